"""The blocking client and its asyncio twin."""

from typing import Unpack

from sayso_client._api import Api
from sayso_client._approval import Approval
from sayso_client._drivers import arun_flow, run_flow
from sayso_client._fields import Fields
from sayso_client._gate import ApprovalRequest, Gate
from sayso_client._settings import DEFAULT_RETRY_FOR, Settings, load_settings


class Client:
    def __init__(
        self, *, url: str | None = None, api_key: str | None = None, retry_for: float = DEFAULT_RETRY_FOR
    ) -> None:
        """The defaults are SAYSO_URL and SAYSO_API_KEY. `retry_for` is the longest outage to sit out, in seconds."""
        self._settings = load_settings(url, api_key, retry_for)


def settings_of(client: Client | None) -> Settings:
    return client._settings if client else load_settings()


class Sayso(Client):
    """Safe to share between threads, with nothing to close."""

    def require(self, title: str, **fields: Unpack[Fields]) -> Approval:
        """Ask and wait. Returns only if the step may run now, having used the grant; otherwise raises."""
        gate = Gate(self._settings)
        return run_flow(gate.require(ApprovalRequest(title, fields)), gate)

    def ask(self, title: str, **fields: Unpack[Fields]) -> Approval:
        """As `require`, except that a rejected, expired or cancelled approval is returned, and is false."""
        gate = Gate(self._settings)
        return run_flow(gate.ask(ApprovalRequest(title, fields)), gate)

    def request(self, title: str, **fields: Unpack[Fields]) -> Approval:
        """Ask without waiting. Call `consume` before acting on the answer."""
        gate, request = Gate(self._settings), ApprovalRequest(title, fields)
        return run_flow(
            gate.post(request), None if request.has_callers_id else gate
        )  # with its id, the caller can ask again

    def get(self, approval_id: str) -> Approval:
        return run_flow(Api(self._settings).get(approval_id))

    def cancel(self, approval_id: str, *, note: str | None = None) -> Approval:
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
        gate, request = Gate(self._settings), ApprovalRequest(title, fields)
        return await arun_flow(gate.post(request), None if request.has_callers_id else gate)

    async def get(self, approval_id: str) -> Approval:
        return await arun_flow(Api(self._settings).get(approval_id))

    async def cancel(self, approval_id: str, *, note: str | None = None) -> Approval:
        return await arun_flow(Api(self._settings).cancel(approval_id, note))

    async def consume(self, approval_id: str, *, payload: object = None, payload_hash: str | None = None) -> Approval:
        return await arun_flow(Api(self._settings).consume(approval_id, payload, payload_hash))
