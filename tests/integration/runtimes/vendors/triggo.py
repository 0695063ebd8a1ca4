from datetime import timedelta

from sandbox.service import Refusal
from tests.integration.runtimes.vendors.base import Vendor, iso, only, require

RUN_STATUS = {
    "pending": "waiting_for_approval",
    "approved": "running",
    "rejected": "cancelled",
    "cancelled": "cancelled",
    "expired": "timed_out",
}
FILTERS = ("needs_approval", "action_slug", "status", "source", "has_incident", "date_from", "date_to")


class Triggo(Vendor):
    kind = "triggo"
    token = "trg_sample"
    describes_approvals = True  # the names of an approval's fields in a run are unpublished, so these are a guess

    def __init__(self, world, now):
        super().__init__(world, now)
        self.headers = {"x-ratelimit-limit": "1000", "x-ratelimit-remaining": "999", "x-ratelimit-reset": "0"}

    def routes(self):
        yield "GET", "/api/v1/runtime/runs", "list", self._list
        yield "GET", "/api/v1/runtime/runs/{run}", "read", self._read
        yield "POST", "/api/v1/runtime/runs/{run}/approve", "decide", self._decide

    def error_body(self, refusal):
        return {"code": refusal.error, "error": refusal.detail}

    def _list(self, request, body):
        only(request.query, *FILTERS, "limit", "offset")
        limit, offset = int(request.query.get("limit", 20)), int(request.query.get("offset", 0))
        require(1 <= limit <= 100, "BAD_REQUEST")
        gates = self.pending() if request.query.get("needs_approval") == "true" else self.gates
        rows = self.junk + [{"run_id": gate.run} | self._run(gate) for gate in gates]
        return {"runs": rows[offset : offset + limit], "total": len(rows), "limit": limit, "offset": offset}

    def _run(self, gate):
        first = self.in_run(gate.run)[0]
        run = {"action_slug": first.title, "source": "action", "created_at": iso(first.created)}
        return run | {"status": RUN_STATUS[gate.state]}

    def _read(self, request, body):
        gate = self.in_run(request.match_info["run"], "RUN_NOT_FOUND")[-1]
        run = {"id": gate.run, "runId": gate.run} | self._run(gate)
        if not self.describes_approvals:
            return run | (gate.fields if gate.state == "pending" else {})
        approval = {
            "id": gate.id,
            "status": "pending" if gate.state == "cancelled" else gate.state,
            "description": gate.title,
            "inputs": {"amount": 120},
            "comment": gate.note,
            "expires_at": iso(gate.created + timedelta(hours=1)),
        }
        return run | {"approval": approval | gate.fields}

    def _decide(self, request, body):
        only(body, "decision", "comment")
        require(body.get("decision") in ("approved", "rejected"), "BAD_REQUEST")
        # Triggo cuts a longer comment without a word, counting as JavaScript does.
        require(len(body.get("comment", "").encode("utf-16-le")) <= 2000, "the comment would be cut")
        gate = self.in_run(request.match_info["run"], "RUN_NOT_FOUND")[-1]
        if gate.state != "pending":
            raise Refusal("BAD_REQUEST", "Approval already resolved", 400)
        self.record(gate, body["decision"] == "approved", body.get("comment"), body)
        return {"run_id": gate.run, "status": RUN_STATUS[gate.state], "decision": gate.state}
