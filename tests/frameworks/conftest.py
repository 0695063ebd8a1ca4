import os

from tests.integration.client.conftest import desk  # noqa: F401

# Tests talk to loopback only.
os.environ["LANGSMITH_TRACING_V2"] = "false"
os.environ["OPENAI_AGENTS_DISABLE_TRACING"] = "true"
