"""A strict local Slack and Microsoft Teams, for the demo, the tests and the benchmarks."""

from sandbox.chat import Dialog, Message, Reaction
from sandbox.server import Sandbox
from sandbox.world import Person

__all__ = ["Dialog", "Message", "Person", "Reaction", "Sandbox"]
