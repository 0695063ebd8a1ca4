"""What the stand-ins share: gates, a credential, and the sandbox's injected faults."""

import itertools
import uuid
from dataclasses import dataclass, field
from datetime import datetime

from aiohttp import web

from sandbox.service import Call, Mistake, Refusal, Service
from sandbox.world import parse_object

_numbers = itertools.count(1)


@dataclass(eq=False)
class Gate:
    """One paused step."""

    title: str
    created: datetime
    fields: dict  # laid over the vendor's own record
    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    run: str = field(default_factory=lambda: str(uuid.uuid4()))
    state: str = "pending"
    note: str | None = None
    received: dict | None = None  # the body of the call that decided it
    listed: bool = True
    run_status: str | None = None  # where the run has ended, and left the gate as it was


class Vendor(Service):
    """Calls are named `list`, `read` and `decide`, for `fail` and `count`."""

    kind = ""
    prefix = ""
    token = "sample-token"

    def __init__(self, world, now):
        super().__init__(world)
        self.now = now
        self.gates = []
        self.revoked = False
        self.headers = {}  # on every answer
        self.junk = []  # rows put at the head of a listing
        self.before_decide = None  # runs between a decision's arrival and its check

    async def __aenter__(self):
        app = web.Application()
        for verb, path, name, handle in self.routes():
            app.router.add_route(verb, self.prefix + path, self._endpoint(name, handle))
        app.router.add_route("*", "/{rest:.*}", self._endpoint("unknown", self._no_route))
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.origin = f"http://127.0.0.1:{self._runner.addresses[0][1]}"
        self.url = self.origin + self.prefix
        return self

    async def __aexit__(self, *_):
        self.clear_faults()
        await self._runner.cleanup()
        assert self.refused == []

    def add(self, run=None, name="sample_step", **fields):
        gate = Gate(f"{name}_{next(_numbers):05}", self.now(), fields)
        gate.run = run or gate.run
        self.gates.append(gate)
        return gate

    def pending(self):
        return [gate for gate in self.gates if gate.state == "pending" and gate.listed]

    def count(self, method):
        return sum(call.method == method for call in self.calls)

    def find(self, gate_id, error="not found"):
        for gate in self.gates:
            if gate.id == gate_id:
                return gate
        raise Refusal(error, status=404)

    def in_run(self, run, error="not found"):
        if gates := [gate for gate in self.gates if gate.run == run]:
            return gates
        raise Refusal(error, status=404)

    def record(self, gate, approved, note, body):
        gate.state, gate.note, gate.received = "approved" if approved else "rejected", note, body

    def authenticate(self, request):
        self.check_credential(request.headers.get("Authorization") == f"Bearer {self.token}")

    def check_credential(self, right):
        require(right, "wrong credential", 401)
        if self.revoked:
            raise Refusal("UNAUTHORIZED", status=401)

    def success_status(self, name):
        return 200

    def error_body(self, refusal):
        return {"error": refusal.error}

    def error_response(self, refusal):
        refusal.error = refusal.error or f"http_{refusal.status}"
        return web.json_response(self.error_body(refusal), status=refusal.status)

    def _no_route(self, request, body):
        raise Mistake(f"no route for {request.method} {request.path}", status=404)

    def _endpoint(self, name, handle):
        async def endpoint(request):
            body = parse_object(await request.read()) if request.content_type == "application/json" else None

            def answer():
                if name != "login":
                    self.authenticate(request)
                if name == "decide":
                    require(body is not None, "the body must be a JSON object")
                    race, self.before_decide = self.before_decide, None
                    if race:
                        race()
                return handle(request, body)

            response = await self.serve(request, Call(name, {"url": request.raw_path, "body": body}), answer)
            if response.status == 200:
                response.set_status(self.success_status(name))
            response.headers.update(self.headers)
            return response

        return endpoint


def require(condition, error, status=400):
    if not condition:
        raise Mistake(error, status=status)


def only(keys, *allowed, status=400):
    require(set(keys) <= set(allowed), f"unknown keys {set(keys) - set(allowed)}", status)


def iso(moment):
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
