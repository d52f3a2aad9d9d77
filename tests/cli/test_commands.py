import json
import os
import pty
import re
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import typer

from hingeprox.cli import app
from hingeprox.cli.options import model_for
from tests.clients.support import SPEC, assert_learned, readings


def test_a_models_life(cli, client, model_id, tmp_path):
    rows = readings(20)
    (tmp_path / "data.json").write_text(json.dumps([*rows, {"a": "broken"}]))
    cli("init", "data.json", "--target", "y", "--feature", "a", "--feature", "b", "-o", "spec.json")
    cli("create", model_id, "--spec", "spec.json")
    cli("send", "data.json", "-m", model_id)
    assert re.search(rf"^{model_id} +ok +20 ", cli("list").out, re.MULTILINE)
    assert model_id in [info["id"] for info in json.loads(cli("list", "--json").out)]
    assert "broken" in cli("show", model_id).out
    assert list(json.loads(cli("show", model_id, "--spec").out)["features"]) == ["a", "b"]

    cli("export", model_id, "-o", f"{model_id}.json")
    assert "--force" in cli("export", model_id, "-o", "spec.json", status=1).err
    assert "--replace" in cli("import", f"{model_id}.json", status=1).err
    cli("delete", model_id)
    assert not list((tmp_path / "state").iterdir())
    cli("show", model_id, status=1)
    cli("import", f"{model_id}.json")
    assert_learned(client.estimate(model_id), rows)
    assert json.loads(cli("show", model_id, "--json").out)["coefficients"] == client.estimate(model_id).coefficients


def test_predictions_keep_their_rows(cli, client, model, relay, tmp_path):
    client.learn(model, readings(300))
    fit = client.estimate(model).coefficients
    (tmp_path / "new.csv").write_text("b,a\n0,0\n1,broken\n2,1\n")
    relay.limit_lines(3)
    done = cli("predict", "new.csv", "-m", model, "--url", relay.url)
    header, first, second, third = (line.split(",") for line in done.out.splitlines())
    assert (header, second) == (["row", "prediction"], ["1", ""])
    expected = [fit["intercept"], fit["a"] + 2 * fit["b"] + fit["intercept"]]
    assert [float(first[1]), float(third[1])] == pytest.approx(expected)
    assert "row 1, a:" in done.err
    bounded = json.loads(cli("predict", "new.csv", "-m", model, "--interval", 0.9, "--json").out.split("\n")[0])
    assert bounded["lower"] < bounded["prediction"] < bounded["upper"]


def test_watch_prints_each_change(spawn, client, model):
    watching = spawn("watch", model, "--json", "--count", 2)
    assert json.loads(watching.stdout.readline())["records"] == 0
    client.learn(model, readings(5))
    assert json.loads(watching.stdout.readline())["records"] == 5
    assert watching.wait(60) == 0


def test_names_are_never_markup_or_escapes(cli, spawn, client, model_id):
    odd = "[/bold][red]\x1b]0;title\x07\n\u202e"
    spelt = r"[/bold][red]\x1b]0;title\x07\n\u202e"
    client.create(model_id, {"target": "y", "features": [odd]})
    client.learn(model_id, [{odd: 1, "y": 2}, {odd: odd, "y": 2}])
    for printed in (cli("show", model_id).out, cli("watch", model_id, "-n", 1).out, cli("send", odd, status=1).err):
        assert spelt in printed
        assert not set(printed) & set("\x1b\x07\u202e")

    screen, terminal = pty.openpty()
    spawn("watch", model_id, "-n", 1, stdout=terminal)
    os.close(terminal)
    drawn = b""
    with suppress(OSError):
        while more := os.read(screen, 4096):
            drawn += more
    os.close(screen)
    assert spelt.encode() in drawn
    assert b"\x1b]" not in drawn


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("show absent", 1, "absent"),
        ("watch absent", 1, "absent"),
        ("show a/b", 1, "not a model id"),
        ("show m --url nowhere", 1, "URL"),
        ("send absent.csv", 1, "absent.csv: No such file"),
        ("send readings-unsent.csv", 1, "--target"),
        ("send readings-unsent.csv --target z", 1, "z"),
        ("send . -m m --target y", 1, "directory"),
        ("send -", 1, "--model"),
        ("send - -m piped --target y", 1, "--feature"),
        ("send empty.csv --target y", 1, "no header"),
        ("create m --spec readings-unsent.csv", 1, "readings-unsent.csv"),
        ("create m --spec misspelt.json", 1, "tolerence"),
        ("import misspelt.json", 1, "export"),
        ("init readings-unsent.csv --target y -o absent/spec.json", 1, "absent/spec.json"),
        ("sned", 2, "Did you mean 'send'"),
        ("init readings-unsent.csv", 2, "--target"),
    ],
)
def test_an_error_is_one_line_that_names_the_cause(cli, tmp_path, arguments, status, cause):
    (tmp_path / "readings-unsent.csv").write_text("a,y\n1,2\n2,5\n")
    (tmp_path / "empty.csv").touch()
    (tmp_path / "misspelt.json").write_text(json.dumps(SPEC | {"tolerence": 1}))
    done = cli(*arguments.split(), status=status)
    assert re.fullmatch(r"error: .*\n", done.err)
    assert cause in done.err
    assert not done.out


def test_an_absent_service_is_one_line(cli):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{not_listening.getsockname()[1]}"
        assert re.fullmatch(f"error: cannot reach {url}: .*\n", cli("list", "--url", url, status=1).err)


@pytest.mark.parametrize(
    ("file", "expected"), [("logs/Büro 2 (east).csv.gz", "Buro-2-east"), ("site.2026.dat", "site.2026")]
)
def test_a_model_is_named_after_its_file(file, expected):
    assert model_for(Path(file), None) == expected


def test_help_does_not_load_the_numerical_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "hingeprox", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "numpy", "polars"}


def test_every_command_and_option_has_help():
    for name, command in typer.main.get_command(app).commands.items():
        assert command.help, name
        assert [parameter.name for parameter in command.params if not parameter.help] == [], name


def test_checking_rows_against_a_spec_loads_no_numba():
    program = "import sys, hingeprox.cli.data_source, hingeprox.model.series.encoder; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
