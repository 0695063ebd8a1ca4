import re

from sandbox.service import Refusal
from tests.integration.runtimes.vendors.base import Vendor, iso, only, require


class RunAgents(Vendor):
    kind = "runagents"
    prefix = "/api/v1"
    token = "ra_ws_sample"
    path = "/approvals/requests"

    def routes(self):
        yield "GET", self.path, "list", self._list
        yield "GET", self.path + "/{id}", "read", self._read
        yield "POST", self.path + "/{id}/{verb:approve|reject}", "decide", self._decide

    def authenticate(self, request):
        require("Authorization" not in request.headers, "a workspace key is not a bearer token", 401)
        self.check_credential(request.headers.get("X-RunAgents-API-Key") == self.token)

    def _row(self, gate):
        row = {
            "id": gate.id,
            "status": gate.state.upper(),
            "subject": "requester@example.com",
            "agent_id": "sample-agent",
            "tool_id": gate.title,
            "run_id": gate.run,
            "duration": "4h",
            "reason": gate.note,
            "created_at": iso(gate.created),
        } | gate.fields
        return {key: value for key, value in row.items() if value is not None}

    def _list(self, request, body):
        only(request.query, "status")
        status = request.query.get("status")
        require(status in (None, "PENDING", "APPROVED", "REJECTED", "EXPIRED"), "invalid status")
        return self.junk + [self._row(g) for g in self.gates if g.listed and status in (None, g.state.upper())]

    def _read(self, request, body):
        return self._row(self.find(request.match_info["id"]))

    def _decide(self, request, body):
        approved = request.match_info["verb"] == "approve"
        only(body, "reason", *(("scope", "duration") if approved else ()))
        require(all(isinstance(value, str) for value in body.values()), "every field is a string")
        if approved:  # what RunAgents grants without a scope is unpublished
            require(body.get("scope") in ("once", "run", "agent_user_ttl"), "invalid scope")
        if body.get("scope") == "agent_user_ttl":  # only hours, minutes and seconds are known to work
            require(re.fullmatch(r"(\d+[hms])+", body.get("duration", "")), "invalid duration")
        else:
            require("duration" not in body, "duration can only be used with scope=window")
        gate = self.find(request.match_info["id"])
        if gate.state != "pending":
            raise Refusal("request is not in a mutable state", status=409)
        self.record(gate, approved, body.get("reason"), body)
        return self._row(gate)
