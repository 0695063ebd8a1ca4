"""Connectors: each translates one runtime to the `Connector` port."""
