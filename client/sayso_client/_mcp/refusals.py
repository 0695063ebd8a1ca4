"""Why a tool call does not run. Each message is for the model."""


class NotRun(Exception):
    """The tool call may not run."""


class ServerAway(NotRun):
    """The MCP server does not answer just now, so a yes is better kept than used."""
