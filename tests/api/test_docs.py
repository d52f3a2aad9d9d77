import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from hingeprox.api.settings import Settings

DOCS = Path(__file__).parents[2] / "docs"


def test_the_api_page_s_examples_run(server):
    script = "".join(re.findall(r"```sh\n(.*?)```", (DOCS / "api.md").read_text(), re.DOTALL))
    script = script.replace("http://127.0.0.1:8000/v1/models/demo", f"{server.url}/v1/models/from-the-api-page")
    done = subprocess.run(
        ["sh", "-ec", script], capture_output=True, text=True, check=True, env=os.environ | {"no_proxy": "*"}
    )
    predicted, _ = json.JSONDecoder().raw_decode(done.stdout, done.stdout.index('{"predictions"'))
    assert predicted["predictions"] == [pytest.approx(21)] and '{"undone":1,"version":5}' in done.stdout


def test_every_setting_is_documented():
    page = (DOCS / "operations.md").read_text()
    assert [name for name in Settings.model_fields if not re.search(f"`(HINGEPROX_)?{name.upper()}`", page)] == []
