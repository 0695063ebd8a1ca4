"""Connectors: each translates one runtime to the `Runtime` port."""
