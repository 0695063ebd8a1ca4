"""`sayso-mcp`: a gate in front of any MCP server."""
