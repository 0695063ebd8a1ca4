"""The blocking client and its asyncio twin."""

from typing import Unpack

from sayso_client._api import Api
from sayso_client._approval import Approval
from sayso_client._drivers import arun_flow, run_flow
from sayso_client._fields import Fields
from sayso_client._gate import ApprovalRequest, Gate
from sayso_client._settings import DEFAULT_RETRY_FOR, Settings, load_settings


class Client:
    """The constructor and settings that `Sayso` and `AsyncSayso` share."""

    def __init__(
        self, *, url: str | None = None, api_key: str | None = None, retry_for: float = DEFAULT_RETRY_FOR
    ) -> None:
        """`url` and `api_key` default to SAYSO_URL and SAYSO_API_KEY.

        `retry_for` is the longest outage to sit out, in seconds.
        """
        self._settings = load_settings(url, api_key, retry_for)


def settings_of(client: Client | None) -> Settings:
    """Return the client's settings, or the environment's if there is no client."""
    return client._settings if client else load_settings()


class Sayso(Client):
    """The blocking client. It is safe to share between threads, and has nothing to close."""

    def require(self, title: str, **fields: Unpack[Fields]) -> Approval:
        """Ask, wait and use the grant. Return only if the step may run now; otherwise raise."""
        gate = Gate(self._settings)
        return run_flow(gate.require(ApprovalRequest(title, fields)), gate)

    def ask(self, title: str, **fields: Unpack[Fields]) -> Approval:
        """As `require`, except that a rejected, expired or cancelled approval is returned, and is false."""
        gate = Gate(self._settings)
        return run_flow(gate.ask(ApprovalRequest(title, fields)), gate)

    def request(self, title: str, **fields: Unpack[Fields]) -> Approval:
        """Ask without waiting. Call `consume` before acting on the decision."""
        gate = Gate(self._settings)
        request = ApprovalRequest(title, fields)
        if request.has_callers_id:  # after a failure the caller can ask again with that id, so withdraw nothing
            return run_flow(gate.post(request))
        return run_flow(gate.post(request), gate)

    def get(self, approval_id: str) -> Approval:
        return run_flow(Api(self._settings).get(approval_id))

    def cancel(self, approval_id: str, *, note: str | None = None) -> Approval:
        """Withdraw a pending approval."""
        return run_flow(Api(self._settings).cancel(approval_id, note))

    def consume(self, approval_id: str, *, payload: object = None, payload_hash: str | None = None) -> Approval:
        """Use the grant for the payload that is about to be acted on, or raise `GrantUnavailable`."""
        return run_flow(Api(self._settings).consume(approval_id, payload, payload_hash))


class AsyncSayso(Client):
    """`Sayso`, for asyncio."""

    async def require(self, title: str, **fields: Unpack[Fields]) -> Approval:
        gate = Gate(self._settings)
        return await arun_flow(gate.require(ApprovalRequest(title, fields)), gate)

    async def ask(self, title: str, **fields: Unpack[Fields]) -> Approval:
        gate = Gate(self._settings)
        return await arun_flow(gate.ask(ApprovalRequest(title, fields)), gate)

    async def request(self, title: str, **fields: Unpack[Fields]) -> Approval:
        gate = Gate(self._settings)
        request = ApprovalRequest(title, fields)
        if request.has_callers_id:
            return await arun_flow(gate.post(request))
        return await arun_flow(gate.post(request), gate)

    async def get(self, approval_id: str) -> Approval:
        return await arun_flow(Api(self._settings).get(approval_id))

    async def cancel(self, approval_id: str, *, note: str | None = None) -> Approval:
        return await arun_flow(Api(self._settings).cancel(approval_id, note))

    async def consume(self, approval_id: str, *, payload: object = None, payload_hash: str | None = None) -> Approval:
        return await arun_flow(Api(self._settings).consume(approval_id, payload, payload_hash))
