"""Translation to and from outside systems, one each. No rules live here."""
