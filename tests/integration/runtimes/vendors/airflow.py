import secrets
from datetime import timedelta

from jsonschema import Draft7Validator

from sandbox.service import Mistake, Refusal
from tests.integration.runtimes.vendors.base import Vendor, iso, only, require

DETAIL = "/api/v2/dags/{dag}/dagRuns/{run}/taskInstances/{task}/{index}/hitlDetails"
TASK_STATE = {"pending": "awaiting_input", "cancelled": "failed", "expired": "failed"}


class Airflow(Vendor):
    """Written from the routes of apache-airflow-core 3.4.0."""

    kind = "airflow"
    username, password = "sayso", "sample-password"
    page_limit = 100  # a larger `limit` is lowered without a word
    not_found = "The Task Instance was not found"

    def routes(self):
        yield "POST", "/auth/token", "login", self._login
        yield "GET", "/api/v2/dags/~/dagRuns/~/hitlDetails", "list", self._list
        yield "GET", "/api/v2/dags/{dag}/dagRuns/{run}/hitlDetails", "list", self._list
        yield "GET", DETAIL, "read", lambda request, body: self._row(self._addressed(request))
        yield "PATCH", DETAIL, "decide", self._decide
        yield "PATCH", DETAIL.removesuffix("/hitlDetails"), "mark", self._mark

    def add(self, run=None, task=None, **fields):
        gate = super().add(run or f"manual__2030-01-01T00:00:00+00:00_{secrets.token_hex(4)}", **fields)
        gate.task = task or {}
        return gate

    def ask_again(self, first):
        """The same try asks another question, which takes the place of the first and of any answer to it."""
        self.gates.remove(first)
        second = self.add(first.run, first.task)
        second.id, second.created = first.id, max(second.created, first.created + timedelta(milliseconds=1))
        return second

    def authenticate(self, request):
        require(request.headers.get("Authorization", "").startswith("Bearer "), "Not authenticated", 401)
        if self.revoked or request.headers["Authorization"] != f"Bearer {self.token}":
            raise Refusal("Token Expired", status=401)

    def success_status(self, name):
        return 201 if name == "login" else 200

    def error_body(self, refusal):
        return {"detail": refusal.error}

    def _login(self, request, body):
        self.check_credential(body == {"username": self.username, "password": self.password})
        return {"access_token": self.token}

    def _row(self, gate):
        chosen = (gate.received or {}).get("chosen_options") or {"approved": ["Approve"], "rejected": ["Reject"]}.get(
            gate.state
        )
        task = {"id": gate.id, "dag_id": "sample_dag", "dag_run_id": gate.run, "task_id": "gate", "map_index": -1}
        task |= {"try_number": 1, "state": TASK_STATE.get(gate.state, "success")}
        return {
            "subject": gate.title,
            "body": "Sample body",
            "options": ["Approve", "Reject"],
            "defaults": None,
            "multiple": False,
            "params": {},
            "assigned_users": [],
            "created_at": iso(gate.created - timedelta(minutes=1)),
            "response_received": bool(chosen),
            "responded_by_user": chosen and {"id": "sample", "name": self.username if gate.received else "sample"},
            "chosen_options": chosen,
            "params_input": (gate.received or {}).get("params_input", {}),
            "task_instance": task | gate.task,
        } | gate.fields

    def _list(self, request, body):
        only(request.query, "response_received", "limit", "offset", "order_by", "state")
        limit, offset = min(int(request.query.get("limit", 50)), self.page_limit), int(request.query.get("offset", 0))
        rows = [self._row(gate) for gate in self.gates if gate.listed]
        if run := request.match_info.get("run"):
            rows = [row for row in rows if row["task_instance"]["dag_run_id"] == run]
        if request.query.get("response_received") == "false":  # still includes tasks that failed unanswered
            rows = [row for row in rows if not row["response_received"]]
        if states := request.query.getall("state", []):
            rows = [row for row in rows if row["task_instance"]["state"] in states]
        rows = self.junk + rows
        return {"hitl_details": rows[offset : offset + limit], "total_entries": len(rows)}

    def _addressed(self, request):
        """The path names a task, so it reaches that task's latest try. In a loop, the query must name the pass."""
        only(request.query, "region_id", "region_index")
        require(len(request.query) != 1, "region_id and region_index must be supplied together")
        for gate in reversed(self.gates):
            task = self._row(gate)["task_instance"]
            path = [task["dag_id"], task["dag_run_id"], task["task_id"], str(task["map_index"])]
            if path != [request.match_info[part] for part in ("dag", "run", "task", "index")]:
                continue
            region = {name: str(task[name]) for name in ("region_id", "region_index") if name in task}
            if region and not request.query:
                raise Refusal("Select a region and index for this task instance", status=400)
            if region == dict(request.query):
                return gate
        raise Refusal(self.not_found, status=404)

    def _decide(self, request, body):
        only(body, "chosen_options", "params_input", "request_created_at", status=422)
        chosen, given = body.get("chosen_options"), body.get("params_input", {})
        require(isinstance(chosen, list) and chosen, "chosen_options is empty", 422)
        gate = self._addressed(request)
        row = self._row(gate)
        if row["response_received"]:
            raise Refusal("Human-in-the-loop detail has already been updated", status=409)
        if body.pop("request_created_at", row["created_at"]) != row["created_at"]:
            raise Refusal("The Human-in-the-loop request was replaced after it was loaded.", status=409)
        if row["assigned_users"] and self.username not in [user["id"] for user in row["assigned_users"]]:
            raise Refusal(f"User={self.username} (id={self.username}) is not a respondent for the task.", status=403)
        require((len(chosen) == 1 or row["multiple"]) and set(chosen) <= set(row["options"]), "Invalid options")
        if row["params"] and given and set(given) != set(row["params"]):
            raise Mistake("Airflow takes this answer, and then fails the task: params_input must match params", "", 400)
        for name, param in row["params"].items() if given else ():
            schema = param.get("schema", {}) if isinstance(param, dict) else {}
            require(Draft7Validator(schema).is_valid(given[name]), f"the task would fail on its param {name}")
        self.record(gate, chosen[0] == row["options"][0], " ".join(map(str, given.values())), body)
        return {"chosen_options": chosen, "params_input": given, "responded_by": {"id": "sayso", "name": "sayso"}}

    def _mark(self, request, body):
        require(body == {"new_state": "failed"}, "only failing a task is expected", 422)
        self._addressed(request).state = "cancelled"
        return {"task_instances": [], "total_entries": 1}
