"""Data, fixtures and the runner of documentation pages, for the tests of the client and the commands."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hingeprox_client import Client
from tests.clients.relay import Relay

ROOT = Path(__file__).parents[2]
SPEC = {"target": "y", "features": ["a", "b"]}


def readings(size, seed=0):
    a, b, noise = np.random.default_rng(seed).normal(size=(3, size))
    rows = np.column_stack([a, b, 2 * a - 3 * b + 1 + noise]).round(4).tolist()
    return [dict(zip("aby", row, strict=True)) for row in rows]


def assert_learned(estimate, rows):
    """With noisy rows, least squares tells apart one row lost and another doubled."""
    assert estimate.records == len(rows)
    design = [[row["a"], row["b"], 1] for row in rows]
    expected = np.linalg.lstsq(design, [row["y"] for row in rows])[0]
    found = [estimate.coefficients[name] for name in ("a", "b", "intercept")]
    assert found == pytest.approx(expected, abs=1e-6)


def environment(url, folder):
    return {name: value for name, value in os.environ.items() if not name.startswith("HINGEPROX_")} | {
        "HINGEPROX_URL": url,
        "HINGEPROX_STATE_DIR": str(folder / "state"),
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }


def run_page(page, url, folder):
    """Runs a page's sh and python blocks in order. A text block is what the one before it prints.

    In a text block, `...` stands for any words but a warning. A shell block is one that a test cannot run.
    """
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)
    blocks = [block for block in blocks if block[0] not in ("json", "shell")]
    assert {language for language, _ in blocks} <= {"sh", "python", "text"}
    printed = []
    for language, code in blocks:
        if language == "text":
            assert shows(code, printed[-1]), printed[-1]
            continue
        command = ["bash", "-eo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
        done = subprocess.run(
            [*command, code],
            cwd=folder,
            env=environment(url, folder),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=120,
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}"
        printed.append(done.stdout)
    return printed


def shows(shown, printed):
    words = _words(printed, float)
    first, *others = (_words(part, _roughly) for part in shown.split("..."))
    ends = {len(first)} if words[: len(first)] == first else set()
    for part in others:
        starts = range(min(ends, default=len(words) + 1), len(words) + 1)
        ends = {start + len(part) for start in starts if words[start : start + len(part)] == part}
    return len(words) in ends and shown.count("warning:") == printed.count("warning:")


def _words(text, decimal):
    words = re.findall(r"[^\s,]+", text)
    return [decimal(word) if re.fullmatch(r"-?\d+\.\d+(e-?\d+)?", word) else word for word in words]


def _roughly(decimal):
    return pytest.approx(float(decimal), rel=0.01, abs=1e-6)


@pytest.fixture
def client(server):
    with Client(server.url, api_key="") as client:
        yield client


@pytest.fixture
def model(client, model_id):
    return client.create(model_id, SPEC).id


@pytest.fixture
def relay(server):
    with Relay(server.url) as relay:
        yield relay
