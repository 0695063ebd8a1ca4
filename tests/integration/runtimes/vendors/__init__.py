"""Strict local stand-ins for the runtimes, written from each vendor's facts and not from Sayso's connectors."""
