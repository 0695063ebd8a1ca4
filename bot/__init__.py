"""Sayso: the domain, the use cases, the worker and the ways in. These modules are private."""
