import hashlib
import hmac
import json
import uuid

from sandbox.service import Refusal
from tests.integration.runtimes.vendors.base import Vendor, iso, only, require

STEP_STATUS = {"pending": "awaiting_approval", "expired": "failed", "cancelled": "cancelled"}


class Quantum(Vendor):
    kind = "quantum"
    prefix = "/orchestration"
    token = "qe_sk_sandbox_sample"
    secret = "sample-quantum-secret"

    def routes(self):
        yield "GET", "/api/executions/{run}", "read", self._read
        yield "POST", "/api/executions/{run}/approve", "decide", self._decide

    def announcement(self, gate):
        data = {"executionId": gate.run, "stepId": gate.id, "actionLabel": gate.title, "assignTo": "role:mlro"}
        return self.event("workflow.human_approval_pending", **data | {"data": {"amount": 120}} | gate.fields)

    def event(self, name, /, **data):
        envelope = {"id": f"evt_{uuid.uuid4().hex}", "event": name, "occurredAt": iso(self.now()), "orgId": "org_1"}
        return json.dumps(envelope | {"data": data}).encode()

    def sign(self, body, secret=None):
        digest = hmac.new((secret or self.secret).encode(), body, hashlib.sha256).hexdigest()
        return {
            "X-Quantum-Signature": f"sha256={digest}",
            "X-Quantum-Delivery": f"whd_{uuid.uuid4().hex}",
            "X-Quantum-Timestamp": str(int(self.now().timestamp())),
        }

    def _read(self, request, body):
        gates = self.in_run(request.match_info["run"])
        status = STEP_STATUS.get(gates[-1].state, "succeeded")  # also after a rejection, which routes onward
        execution = {"id": gates[0].run, "workflowSlug": "sample-flow", "status": status}
        return {"data": {"execution": execution | {"steps": [self._step(gate) for gate in gates]}}}

    def _step(self, gate):
        decision = {"approved": "approve", "rejected": "reject"}.get(gate.state)
        return {
            "id": gate.id,
            "nodeId": gate.title,
            "type": "human_approval",
            "status": STEP_STATUS.get(gate.state, "succeeded"),
            "output": decision and {"decision": decision, "notes": gate.note, "actorUserId": "usr_sample"},
        }

    def _decide(self, request, body):
        only(body, "decision", "notes")
        require(body.get("decision") in ("approve", "reject"), "decision must be approve or reject")
        require(len(body.get("notes", "")) >= 20, "notes must have at least 20 characters")
        gate = self.in_run(request.match_info["run"])[-1]  # whichever step waits now
        if gate.state != "pending":
            raise Refusal("Execution is not awaiting approval", status=409)
        self.record(gate, body["decision"] == "approve", body["notes"], body)
        return self._read(request, body)
