"""Who a runtime is in the audit log, and as the creator of its approvals."""

from bot.domain.people.actor import Actor


def actor_of(runtime: str) -> Actor:
    return Actor(via="runtime", account=f"runtime:{runtime}")
