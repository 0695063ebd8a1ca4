import json

from sandbox.service import Refusal
from tests.integration.runtimes.vendors.base import Vendor, require


class N8n(Vendor):
    """A workflow that posts JSON to Sayso, then pauses in a Wait node set to POST."""

    kind = "webhook"
    secret = "sample-webhook-secret"
    signature = "sample%2Ftoken%3d~"  # any re-encoding changes it

    def routes(self):
        yield "POST", "/webhook-waiting/{id}", "decide", self._resume

    def authenticate(self, request):
        self.check_credential(request.raw_path.endswith(f"?signature={self.signature}"))

    def error_body(self, refusal):
        return {"code": refusal.status, "message": refusal.error}

    def announcement(self, gate):
        resume = f"{self.url}/webhook-waiting/{gate.id}?signature={self.signature}"
        body = {"event": "waiting", "execution": gate.id, "title": gate.title, "resumeUrl": resume}
        return json.dumps(body | {"order": {"amount": 120}} | gate.fields).encode()

    def sign(self, body, secret=None):
        return {"X-Sample-Token": secret or self.secret}

    def _resume(self, request, body):
        require(isinstance(body.get("approved"), bool), "the workflow branches on a boolean")
        gate = self.find(request.match_info["id"])
        if gate.state != "pending":  # one status for not there yet, failed and finished
            words = "is running already" if gate.state == "running" else "has finished already"
            raise Refusal(f"The execution {words}", status=409)
        self.record(gate, body["approved"], body.get("note"), body)
        return {"message": "Workflow was started"}
