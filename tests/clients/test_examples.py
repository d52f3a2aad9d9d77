import ast
import gzip
import json
import re
import subprocess
import sys
import tomllib

import httpx
import pytest

from tests.clients.support import ROOT, environment, run_page

CLIENTS = ROOT / "clients"


def test_the_curl_walkthrough(server, client, tmp_path):
    before = {info.id for info in client.models()}
    script, variables = CLIENTS / "curl/walkthrough.sh", environment(server.url, tmp_path)
    printed = subprocess.check_output(["sh", script], env=variables, text=True, timeout=60)
    answers = [json.loads(line) for line in printed.splitlines() if line.startswith("{")]
    _, _, csv, first, repeat, _, estimate, predicted = answers
    assert (csv["accepted"], csv["rejected"]) == (3, 1)
    assert first == repeat
    assert estimate["records"] == 6
    assert estimate["coefficients"] == pytest.approx({"volts": 100, "load": 5, "intercept": 200}, rel=1e-4)
    assert predicted["predictions"] == pytest.approx([360], rel=1e-4)
    assert {info.id for info in client.models()} == before


def test_the_telegraf_example_fits_its_spec_and_the_service(server, client, model_id):
    """Sends the example's message as Telegraf's influxdb_v2 output would, twice. Telegraf is not run."""
    text = (CLIENTS / "telegraf/mqtt.conf").read_text()
    config = tomllib.loads(text)
    (source,), (sink,) = config["inputs"]["mqtt_consumer"], config["outputs"]["influxdb_v2"]
    message = json.loads(re.search(r'\{".*\}', text)[0])
    nanoseconds = message.pop(source["json_time_key"]) * {"unix_ms": 10**6}[source["json_time_format"]]
    tags = "".join(f",{key}={message.pop(key)}" for key in source["tag_keys"])
    fields = ",".join(f"{key}={value}" for key, value in message.items() if not isinstance(value, str))
    line = f"mqtt_consumer{tags},topic=sensors/7/air {fields} {nanoseconds}\n"

    client.create(model_id, json.loads((CLIENTS / "telegraf/spec.json").read_text()))
    for _ in range(2):
        answer = httpx.post(
            f"{server.url}/api/v2/write",
            params={"org": sink["organization"], "bucket": model_id},
            headers={
                "Authorization": "Token none",
                "Content-Encoding": sink["content_encoding"],
                "Content-Type": "text/plain; charset=utf-8",
            },
            content=gzip.compress(line.encode()),
            trust_env=False,
        )
        assert answer.status_code == 204
    estimate = client.estimate(model_id)
    assert estimate.records == 1
    assert "site=roof" in estimate.coefficients


def test_the_client_imports_only_what_it_declares():
    imported = set()
    for path in (CLIENTS / "hingeprox_client").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    outside = {name.partition(".")[0] for name in imported} - sys.stdlib_module_names - {"hingeprox_client"}
    declared = tomllib.loads((CLIENTS / "pyproject.toml").read_text())["project"]["dependencies"]
    assert outside == {re.match(r"\w+", requirement)[0] for requirement in declared} == {"httpx"}


def test_the_code_of_the_client_s_readme_runs(server, tmp_path):
    assert run_page("clients/README.md", server.url, tmp_path)
