import gzip
import json
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest

from harness.servers import eventually
from hingeprox.cli.files.source import BLOCK_BYTES
from tests.clients.relay import LOSE_ANSWER, LOSE_REQUEST
from tests.clients.support import SPEC, assert_learned, readings
from tests.reference import data_file

ROWS = readings(60)


def lines(rows):
    return "".join(f"{row['a']},{row['b']},{row['y']}\n" for row in rows)


def csv(rows):
    return "a,b,y\n" + lines(rows)


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@pytest.fixture
def log(tmp_path, model_id):
    path = tmp_path / f"{model_id}.csv"
    path.write_text(csv(ROWS[:40]))
    return path


@pytest.fixture
def interrupt(cli, relay, log, monkeypatch):
    """Runs a send that dies with its request, or the answer to it, lost."""
    monkeypatch.setattr("hingeprox.cli.commands.send._RETRY_SECONDS", 1e-9)

    def run(fault):
        relay.fail_posts(fault)
        cli("send", log, "--url", relay.url, status=1)

    return run


def days_later(monkeypatch):
    monkeypatch.setattr("hingeprox.cli.sending.sender.time", SimpleNamespace(time=lambda: time.time() + 3 * 86_400))


WRITERS = {
    "csv": lambda path, rows: path.write_text(csv(rows).rstrip()),
    "txt": lambda path, rows: path.write_text(
        "Logger 7\n" + csv(rows).replace(",", ";").replace(".", ","), encoding="utf-16", newline="\r\n"
    ),
    "csv.gz": lambda path, rows: path.write_bytes(gzip.compress(csv(rows).encode())),
    "json": lambda path, rows: path.write_text(json.dumps(rows, indent=1)),
    "ndjson": lambda path, rows: pl.DataFrame(rows).write_ndjson(path),
    "parquet": lambda path, rows: pl.DataFrame(rows).write_parquet(path),
    "xlsx": lambda path, rows: pd.DataFrame(rows).to_excel(path, index=False),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_one_command_gives_an_estimate_and_a_rerun_sends_only_new_rows(cli, client, model_id, tmp_path, suffix):
    path = tmp_path / f"{model_id}.{suffix}"
    for size in (40, 40, 60):
        WRITERS[suffix](path, ROWS[:size])
        done = cli("send", path, "--target", "y", "--json")
        assert json.loads(done.out)["records"] == size
    assert done.err == "20 rows learned, 40 sent before\n"
    assert_learned(client.estimate(model_id), ROWS)


@pytest.mark.parametrize("fault", [LOSE_ANSWER, LOSE_REQUEST])
@pytest.mark.parametrize("late", [False, True])
def test_a_rerun_after_an_interruption_and_growth(cli, client, model, log, interrupt, monkeypatch, fault, late):
    interrupt(fault)
    append(log, lines(ROWS[40:]))
    if late:
        days_later(monkeypatch)
    done = cli("send", log)
    arrived = late and fault == LOSE_ANSWER
    assert done.err == ("20 rows learned, 40 sent before\n" if arrived else "60 rows learned\n")
    assert_learned(client.estimate(model), ROWS)


@pytest.mark.parametrize(("fault", "choice"), [(LOSE_ANSWER, "skip"), (LOSE_REQUEST, "resend")])
def test_an_old_request_that_cannot_be_traced_is_left_to_the_user(
    cli, client, model, log, interrupt, monkeypatch, fault, choice
):
    interrupt(fault)
    client.learn(model, ROWS[40:])
    days_later(monkeypatch)
    assert "rows 0 to 39" in cli("send", log, status=1).err
    cli("send", log, "--unconfirmed", choice)
    assert_learned(client.estimate(model), ROWS)


def test_a_recreated_model_gets_the_whole_file(cli, client, model, log):
    cli("send", log)
    client.delete(model)
    client.create(model, SPEC)
    cli("send", log)
    assert_learned(client.estimate(model), ROWS[:40])


def test_files_are_known_by_content_not_by_name(cli, client, model, log):
    cli("send", log)
    longer = log.with_name("copy.csv")
    longer.write_text(csv(ROWS[:50]))
    cli("send", longer, "-m", model)
    cli("send", log)
    log.write_text(csv(ROWS[50:]))
    cli("send", log)
    assert_learned(client.estimate(model), ROWS)


def test_repeated_rows_and_a_shared_first_row_are_not_mistaken_for_a_rerun(cli, client, model, log):
    cli("send", log)
    other, rows = log.with_name("other.csv"), [ROWS[0]] * 45
    other.write_text(csv(rows))
    cli("send", other, "-m", model)
    assert_learned(client.estimate(model), ROWS[:40] + rows)


@pytest.mark.parametrize("edited", [ROWS[:20] + ROWS[21:], ROWS[:30]])
def test_an_edited_file_is_refused_unless_asked(cli, client, model, log, edited):
    cli("send", log)
    log.write_text(csv(edited))
    assert "--again" in cli("send", log, status=1).err
    cli("send", log, "--again")
    cli("send", log)
    assert_learned(client.estimate(model), ROWS[:40] + edited)


@pytest.mark.parametrize("earlier_errors", [0, 150])
@pytest.mark.parametrize("cut", [3, 9, len(lines(ROWS[40:41]).rpartition(",")[0]) + 1])
def test_a_half_written_row_that_was_rejected_is_sent_when_whole(cli, client, model, log, earlier_errors, cut):
    rest = lines(ROWS[40:])
    append(log, "1,NA,1\n" * earlier_errors + rest[:cut])
    assert f" {earlier_errors + 1} rejected" in cli("send", log).err
    append(log, rest[cut:])
    cli("send", log)
    assert_learned(client.estimate(model), ROWS)


def test_a_row_that_lacked_only_its_trailing_separators_is_not_an_edit(cli, client, model, log):
    text = csv(ROWS).replace("\n", ",,\n")
    log.write_text("".join(text.splitlines(keepends=True)[:41]).rstrip(",\n"))
    cli("send", log)
    log.write_text(text)
    assert cli("send", log).err == "20 rows learned, 40 sent before\n"
    assert_learned(client.estimate(model), ROWS)


def test_a_half_written_row_that_was_learned_is_reported_and_not_doubled(cli, client, model, log):
    append(log, "1,1,0.2")
    cli("send", log)
    append(log, "5\n" + lines(ROWS[40:]))
    assert "row 40 was learned while it was half written" in cli("send", log).err
    assert_learned(client.estimate(model), [*ROWS, {"a": 1, "b": 1, "y": 0.2}])


def test_chunks_are_halved_to_fit_and_resume_between_halves(cli, client, model, log, relay, monkeypatch):
    monkeypatch.setattr("hingeprox.cli.commands.send._RETRY_SECONDS", 1e-9)
    rows = "".join(f'{line},"two\nlines"\n' for line in ["x,0,0"] * 10 + lines(ROWS).split())
    log.write_text("a,b,y,note\n" + rows)
    relay.fault = lambda method, path, body: (
        413 if len(body) > 300 else LOSE_ANSWER if str(ROWS[30]["y"]).encode() in body else None
    )
    assert "row 0, a:" in cli("send", log, "--url", relay.url, status=1).err
    assert 30 < client.estimate(model).records < 60
    cli("send", log)
    assert_learned(client.estimate(model), ROWS)


def test_a_file_of_many_chunks(cli, client, model, log, relay):
    rows = readings(6000)
    text = ["a,b,y,padding\n", *(f"{line},{'x' * (BLOCK_BYTES // 800)}\n" for line in lines(rows).split())]
    for size in (4000, 6000):
        log.write_text("".join(text[: size + 1]))
        cli("send", log, "--url", relay.url)
    assert relay.posts > 2
    assert_learned(client.estimate(model), rows)


def test_follow_through_growth_rotation_and_a_kill(cli, spawn, client, model, log):
    def reaches(records):
        eventually(lambda: client.estimate(model).records >= records)

    following = spawn("send", log, "--follow")
    reaches(40)
    assert "another command is sending" in cli("send", log, status=1).err
    more = lines(ROWS[40:45])
    append(log, more[:-3])
    reaches(44)
    append(log, more[-3:])
    reaches(45)
    rotated = log.rename(log.with_name("old.csv"))
    log.write_text(csv(ROWS[45:50]))
    reaches(50)
    following.kill()
    following.wait()
    append(log, lines(ROWS[50:]))
    cli("send", log)
    cli("send", rotated, "-m", model)
    assert_learned(client.estimate(model), ROWS)


def test_follow_stops_when_its_model_is_replaced(cli, spawn, client, model, log):
    following = spawn("send", log, "--follow")
    eventually(lambda: client.estimate(model).records == 40)
    client.delete(model)
    client.create(model, SPEC)
    append(log, lines(ROWS[40:]))
    assert following.wait(60) == 1
    assert "was replaced" in following.stderr.read()
    cli("send", log)
    assert_learned(client.estimate(model), ROWS)


def test_a_pipe_is_sent_as_it_comes(spawn, client, model_id):
    sending = spawn("send", "-", "-m", model_id, "--target", "y", "--feature", "a", "--feature", "b")
    sending.stdin.write(csv(ROWS[:40]))
    sending.stdin.flush()
    assert "created" in sending.stderr.readline()
    eventually(lambda: client.estimate(model_id).records == 40)
    sending.communicate(lines(ROWS[40:]), timeout=60)
    assert sending.returncode == 0
    assert_learned(client.estimate(model_id), ROWS)


def test_targets_may_come_in_a_later_file(cli, client, model_id, log):
    client.create(model_id, SPEC | {"id": "n"})
    frame = pl.DataFrame(ROWS).with_row_index("n")
    frame.drop("y").write_csv(log)
    assert "60 waiting" in cli("send", log).err
    frame.select("n", "y").write_csv(log)
    cli("send", log)
    assert_learned(client.estimate(model_id), ROWS)


def test_a_decimal_mark_can_be_stated(cli, client, model, log):
    log.write_text("a\tb\ty\n1,250\t1\t2\n2,500\t3\t1\n3,125\t2\t7\n")
    assert "decimal" in cli("send", log, status=1).err
    cli("send", log, "--decimal", "comma")
    rows = [{"a": 1.25, "b": 1, "y": 2}, {"a": 2.5, "b": 3, "y": 1}, {"a": 3.125, "b": 2, "y": 7}]
    assert_learned(client.estimate(model), rows)


def test_a_file_with_no_usable_row_fails(cli, model, log):
    log.write_text("a,b,y\n1,2,broken\n3,4,broken\n")
    done = cli("send", log, status=1)
    assert "row 1, y:" in done.err
    assert done.err.endswith("error: no row could be used\n")


def test_another_target_does_not_reuse_the_model(cli, client, model, log):
    assert "predicts y from a, b" in cli("send", log, "--target", "a", status=1).err
    assert client.estimate(model).records == 0


def test_a_real_loggers_file_gives_least_squares(cli, model_id):
    path = data_file("power_plant.csv")
    frame = pd.read_csv(path).assign(intercept=1.0)
    coefficients = json.loads(cli("send", path, "--target", "EP", "-m", model_id, "--json").out)["coefficients"]
    expected = np.linalg.lstsq(frame[list(coefficients)], frame["EP"])[0]
    assert len(coefficients) == 5
    assert list(coefficients.values()) == pytest.approx(expected, rel=1e-6)


def test_replace_leaves_another_file_that_was_followed_from_its_bare_header(cli, spawn, client, model, tmp_path):
    (live := tmp_path / "live.csv").write_text(csv([]))
    (tmp_path / "old.csv").write_text(csv(ROWS[:30]))
    following = spawn("send", live, "-m", model, "--follow")
    time.sleep(1.5)  # so that it most likely starts before any row
    append(live, lines(ROWS[30:]))
    eventually(lambda: client.estimate(model).records == 30)
    following.terminate()
    following.wait()
    cli("send", "old.csv", "-m", model)
    assert "took out 30 events of old.csv\n" in cli("send", "old.csv", "-m", model, "--replace").err
    assert_learned(client.estimate(model), ROWS)
