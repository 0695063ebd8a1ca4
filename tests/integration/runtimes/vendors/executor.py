from datetime import timedelta

from sandbox.service import Refusal
from tests.integration.runtimes.vendors.base import Vendor, only, require

FUNCTION_FAILED = 560


class Executor(Vendor):
    """Convex's HTTP API, with the two public functions."""

    kind = "executor"
    workspace = "sample-workspace"
    cap = 500
    timeout = timedelta(hours=24)
    failure = None  # (status, message) with which both functions throw

    def routes(self):
        yield "POST", "/api/query", "list", self._list
        yield "POST", "/api/mutation", "decide", self._decide

    def error_body(self, refusal):
        if refusal.status in (200, FUNCTION_FAILED):
            return {"status": "error", "errorMessage": refusal.error, "logLines": []}
        return {"code": refusal.error, "message": refusal.detail}

    def _arguments(self, body, path, *names):
        only(body, "path", "args", "format")
        require(body["path"] == path and body.get("format") == "json", "no such public function", FUNCTION_FAILED)
        only(body["args"], "workspaceId", "sessionId", *names, status=FUNCTION_FAILED)
        require(body["args"].get("workspaceId") == self.workspace, "ArgumentValidationError", FUNCTION_FAILED)
        if self.failure:
            raise Refusal(self.failure[1], status=self.failure[0])
        return body["args"]

    def _row(self, gate):
        created = int(gate.created.timestamp() * 1000)
        status = "failed" if gate.state == "cancelled" else "running"
        status = "timed_out" if self.now() >= gate.created + self.timeout else status  # waiting stops no clock
        task = {"id": gate.run, "status": status, "runtimeId": "sample", "createdAt": created}
        task["timeoutMs"] = self.timeout // timedelta(milliseconds=1)
        row = {"id": gate.id, "taskId": gate.run, "toolPath": gate.title, "input": {"amount": 120}}
        return row | {"status": "pending", "createdAt": created, "task": task} | gate.fields

    def _list(self, request, body):
        self._arguments(body, "workspace:listPendingApprovals")
        # An approval stays pending, and listed, after its task has ended.
        rows = [self._row(gate) for gate in self.gates if gate.state in ("pending", "cancelled") and gate.listed]
        return {"status": "success", "value": (self.junk + rows)[: self.cap], "logLines": []}

    def _decide(self, request, body):
        arguments = self._arguments(body, "executor:resolveApproval", "approvalId", "decision", "reason")
        require(arguments["decision"] in ("approved", "denied"), "ArgumentValidationError", FUNCTION_FAILED)
        value = None
        for gate in self.gates:
            if gate.id == arguments["approvalId"] and gate.state in ("pending", "cancelled"):
                row = self._row(gate)
                self.record(gate, arguments["decision"] == "approved", arguments.get("reason"), arguments)
                value = {"task": row.pop("task"), "approval": row | {"status": arguments["decision"]}}
        return {"status": "success", "value": value, "logLines": []}
