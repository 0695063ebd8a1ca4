"""Starts awaithumans, in its own environment, with its Slack client pointed at the sandbox."""

import os

from awaithumans.cli.main import app
from awaithumans.server.channels.slack import client
from slack_sdk.web.async_client import AsyncWebClient

client._build_client = lambda token: AsyncWebClient(token=token, base_url=os.environ["SANDBOX_SLACK_URL"])
app()
