"""What can be tried of the Dockerfile and compose.yml without a Docker engine."""

import json
import re
import sys

import yaml

from tests.integration.client.support import ROOT
from tests.support.stage import free_port, run_command


async def test_the_images_health_check_goes_past_a_proxy_and_fails_once_sayso_stops(sayso):
    _, *arguments = json.loads(re.search(r"^HEALTHCHECK CMD (.*)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)[1])
    arguments = [each.replace(":8000", f":{sayso.port}") for each in arguments]
    environment = dict.fromkeys(("HTTP_PROXY", "http_proxy"), f"http://127.0.0.1:{free_port()}")

    assert (await run_command(*arguments, program=sys.executable, env=environment))[0] == 0
    await sayso.stop()
    assert (await run_command(*arguments, program=sys.executable, env=environment))[0] == 1


def test_compose_mounts_the_configurations_folder_where_the_image_looks_for_the_file():
    (mount,) = yaml.safe_load((ROOT / "compose.yml").read_text())["services"]["sayso"]["volumes"]
    working_folder = re.search(r"^WORKDIR (.*)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)[1]
    assert (mount["source"], mount["target"]) == ("./config", working_folder)
