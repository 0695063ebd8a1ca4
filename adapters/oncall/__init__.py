"""The `OnCall` port: who is on call now."""
