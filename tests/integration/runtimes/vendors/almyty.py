from datetime import timedelta

from sandbox.service import Refusal
from tests.integration.runtimes.vendors.base import Vendor, iso, only, require

CODES = {400: "BAD_REQUEST", 401: "UNAUTHORIZED", 403: "FORBIDDEN", 404: "NOT_FOUND"}


class Almyty(Vendor):
    kind = "almyty"
    token = "almyty_sample"
    cap = 200
    quorum = 1
    shows_runs = True  # false for a key without `agents:read`

    def routes(self):
        yield "GET", "/approvals", "list", self._list
        yield "GET", "/approvals/{id}", "read", self._read
        yield "GET", "/agents/{agent}/runs/{run}", "read_run", self._read_run
        yield "POST", "/approvals/{id}/{verb:approve|reject}", "decide", self._decide

    def authenticate(self, request):
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        self.check_credential(self.token in (bearer, request.headers.get("X-API-Key")))

    def success_status(self, name):
        return 201 if name == "decide" else 200

    def error_body(self, refusal):
        code = CODES.get(refusal.status, "INTERNAL_ERROR")
        return {"error": {"code": code, "message": refusal.error, "statusCode": refusal.status}}

    def _row(self, gate):
        return {
            "id": gate.id,
            "organizationId": "sample-org",
            "teamId": None,
            "visibility": "org",
            "runId": gate.run,
            "agentId": "sample-agent",
            "toolCallId": "call_1",
            "reason": gate.title,
            "payload": {"amount": 120},
            "status": gate.state,
            "decidedBy": "sample-user" if gate.state in ("approved", "rejected") else None,
            "decisionReason": gate.note,
            "expiresAt": iso(gate.created + timedelta(hours=24)),
            "createdAt": iso(gate.created),
        } | gate.fields

    def _list(self, request, body):
        return {"success": True, "data": (self.junk + [self._row(gate) for gate in self.pending()[::-1]])[: self.cap]}

    def _read(self, request, body):
        return {"success": True, "data": self._row(self.find(request.match_info["id"]))}

    def _read_run(self, request, body):
        """Cancelling a run leaves its approval as it was."""
        if not self.shows_runs:
            raise Refusal("Forbidden resource", status=403)
        gate = self.in_run(request.match_info["run"], "Run not found")[-1]
        require(request.match_info["agent"] == self._row(gate)["agentId"], "Run not found", 404)
        status = {"pending": "waiting_approval", "approved": "running"}.get(gate.state, "cancelled")
        return {"success": True, "data": {"id": gate.run, "status": gate.run_status or status}}

    def _decide(self, request, body):
        """Like almyty, this does not look at `expiresAt`."""
        only(body, "decisionReason")
        gate, approved = self.find(request.match_info["id"]), request.match_info["verb"] == "approve"
        if gate.state != "pending":
            raise Refusal(f"approval already {gate.state}", status=400)
        if approved and self.quorum > 1:
            if gate.received is not None:
                raise Refusal("caller has already approved this request", status=400)
            gate.received = body
        else:
            self.record(gate, approved, body.get("decisionReason"), body)
        return self._read(request, body)
