"""Strict local on-call sources."""

from aiohttp import web


class LocalServer:
    async def __aenter__(self):
        app = web.Application()
        app.add_routes(self.routes())
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}"
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()


class PagerDutyServer(LocalServer):
    """GET /oncalls: pages of at most 100, and no e-mail unless users are included."""

    def __init__(self):
        self.on_call, self.end, self.status, self.headers, self.requests = [], None, 200, {}, 0

    @property
    def settings(self):
        return {"url": self.url, "token": "sample-token", "schedule": "P1234AB"}

    def routes(self):
        return [web.get("/oncalls", self._list)]

    async def _list(self, request):
        self.requests += 1
        query = request.query
        limit, offset = int(query.get("limit", 25)), int(query.get("offset", 0))
        if request.headers.get("Authorization") != "Token token=sample-token":
            return web.json_response({"error": {"code": 2006}}, status=401)
        if request.headers.get("Accept") != "application/vnd.pagerduty+json;version=2" or limit > 100:
            return web.json_response({"error": {"code": 2001}}, status=400)
        if self.status != 200:
            return web.json_response({"error": {"code": 2020}}, status=self.status, headers=self.headers)
        shifts = [("P1234AB", email) for email in self.on_call] + [("POTHER1", "other-schedule@example.com")]
        entries = [
            {
                "schedule": {"id": schedule, "type": "schedule_reference"},
                "user": {"id": "PUSER12"} | ({"email": email} if "users" in query.getall("include[]", []) else {}),
                "escalation_level": 1,
                "end": self.end,
            }
            for schedule, email in shifts
            if schedule in query.getall("schedule_ids[]", [schedule])
        ]
        return web.json_response({"oncalls": entries[offset : offset + limit], "more": offset + limit < len(entries)})


class CalendarServer(LocalServer):
    def __init__(self):
        self.feed, self.needs, self.moved_to, self.heard = "", {}, None, []

    def publish(self, *events, head=()):
        lines = ["BEGIN:VCALENDAR", "VERSION:2.0", "PRODID:-//Sample//EN", *head]
        for event in events:
            lines += ["BEGIN:VEVENT", "DTSTAMP:20300101T000000Z", *event, "END:VEVENT"]
        self.feed = "\r\n".join([*lines, "END:VCALENDAR", ""])

    def routes(self):
        async def feed(request):
            self.heard.append(request.headers)
            if any(request.headers.get(name) != value for name, value in self.needs.items()):
                raise web.HTTPForbidden
            if self.moved_to:
                raise web.HTTPFound(self.moved_to)
            return web.Response(text=self.feed, content_type="text/calendar")

        return [web.get("/secret-path.ics", feed)]
