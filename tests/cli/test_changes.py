"""Warnings and their fixes, retune and undo."""

import json
import shlex

import pytest

from hingeprox.cli.output import estimate_lines
from hingeprox_client import Client, TooLarge
from tests.cli.test_send import append, csv, interrupt, lines, log  # noqa: F401
from tests.clients.relay import LOSE_ANSWER, LOSE_REQUEST
from tests.clients.support import SPEC, assert_learned, readings

ROWS = readings(200)
WILD = [*ROWS[:150], ROWS[150] | {"a": -9999}, *ROWS[151:]]


def test_a_warning_comes_first_and_its_fix_is_one_command(cli, client, model, server, monkeypatch):
    client.learn(model, WILD)
    assert "dominant_record" in next(line for line in cli("list").out.splitlines() if line.startswith(f"{model} "))
    watched = cli("watch", model, "-n", 1)
    assert "warning dominant_record" in watched.out and "Record 150" in watched.err
    monkeypatch.delenv("HINGEPROX_URL")
    warning, fix, undo, status, *_ = cli("show", model, "--url", server.url).out.splitlines()
    assert warning.startswith("warning: Record 150") and status.startswith("ok, 200 records, rmse")
    assert undo == f"  or: hingeprox undo {model} --url {server.url} --after 150 --through 151"
    cured = cli(*shlex.split(fix.removeprefix("  fix: hingeprox "))).out.splitlines()
    assert cured[0].startswith("ok, ") and cured[1] == "1 wild record kept out of the fit: record 150 (a -9999)"
    assert client.info(model).warnings == [] and client.info(model).fit == client.estimate(model).fit


def test_what_to_do_about_an_infeasible_tolerance_is_printed(cli, client, model):
    client.learn(model, [*ROWS, *(row | {"y": row["y"] + 1} for row in ROWS)])
    printed = cli("retune", model, "tolerance=0.01", "bound_records=true").out
    assert client.estimate(model).feasibility["message"] in printed and "allowed_outside" in printed


def test_an_older_service_s_estimate_is_read_and_printed(client, model):
    client.learn(model, ROWS)
    now = client.estimate(model)
    later = ("warnings", "fit", "standard_errors", "screened", "journal")
    older = type(now)._read({key: value for key, value in now.document.items() if key not in later})
    assert older.coefficients == now.coefficients and not any(getattr(older, key) for key in later)
    assert now.journal["complete"] and estimate_lines(older.document, None)[0].startswith("ok, 200 records, rmse")


def test_retune_takes_json_text_and_a_file(cli, client, model, tmp_path):
    client.learn(model, ROWS)
    (tmp_path / "changes.json").write_text(json.dumps({"features": ["a"], "drift": "auto"}))
    cli("retune", model, 'loss={"kind":"huber"}', "retain=1MiB", "drift=null", "--spec", "changes.json")
    spec = client.info(model).spec
    assert (spec["loss"]["kind"], spec["retain"], spec["drift"], [*spec["features"]]) == ("huber", "1MiB", None, ["a"])
    for arguments, cause in [
        ([], "say what"),
        (["screen"], "KEY=VALUE"),
        (["loss={kind:huber}"], "quotes"),
        (["tolerance=NaN"], "tolerance"),
        (["model=x"], "unknown key"),
        (["target=z"], "journal"),
    ]:
        assert cause in cli("retune", model, *arguments, status=1).err
    assert client.info(model).spec == spec


def test_undo_takes_out_one_send_at_a_time_and_its_rows_can_be_sent_again(cli, client, model_id, log):  # noqa: F811
    log.write_text(csv(ROWS[:40]))
    cli("send", log, "--target", "y")
    append(log, lines(row | {"y": 0} for row in ROWS[40:60]))
    cli("send", log)
    cli("send", log)  # sends nothing, so it is not the latest
    client.learn(model_id, ROWS[100:110])
    assert f"took out 20 events of {log}" in cli("undo", model_id).err
    log.write_text(csv(ROWS[:70]))
    assert "30 rows learned, 40 sent before" in cli("send", log).err
    assert_learned(client.estimate(model_id), ROWS[:70] + ROWS[100:110])
    for _ in range(2):
        cli("undo", model_id)
    assert_learned(client.estimate(model_id), ROWS[100:110])
    assert "--after" in cli("undo", model_id, status=1).err
    assert "70 rows learned" in cli("send", log).err
    cli("undo", model_id, "--after", 60, "--through", 70)
    assert_learned(client.estimate(model_id), ROWS[:70])


def test_undo_spares_what_others_wrote_during_the_send(cli, client, model, log, monkeypatch):  # noqa: F811
    others, learn = [], Client.learn
    log.write_text(csv(ROWS[100:]))

    def interleaved(self, model, body, **options):
        if body.count(b"\n") > 30:
            raise TooLarge("so that the send makes several requests")
        others.extend(some := ROWS[len(others) : len(others) + 10])
        learn(client, model, some)
        return learn(self, model, body, **options)

    monkeypatch.setattr(Client, "learn", interleaved)
    cli("send", log, "--model", model)
    assert "took out 100 events" in cli("undo", model).err and len(others) == 40
    assert_learned(client.estimate(model), others)


@pytest.mark.parametrize("fault", [LOSE_ANSWER, LOSE_REQUEST])
def test_undo_covers_a_request_that_was_never_answered(cli, client, model, log, interrupt, fault):  # noqa: F811
    interrupt(fault)
    cli("undo", model)
    assert client.info(model).records == 0
    assert "40 rows learned" in cli("send", log).err
    assert client.info(model).records == 40


def test_a_send_that_is_too_old_stays_learned_and_is_not_sent_again(cli, client, model_id, log):  # noqa: F811
    client.create(model_id, SPEC | {"retain": "4kB"})
    cli("send", log)
    client.learn(model_id, readings(2000))
    assert "oldest version" in cli("undo", model_id, status=1).err
    assert "40 sent before" in cli("send", log).err and client.info(model_id).records == 2040


def test_an_undone_file_of_waiting_rows_can_be_corrected(cli, client, model_id, log):  # noqa: F811
    client.create(model_id, {"target": "y", "features": ["a"], "id": "n"})
    for scale in (9, 1):
        log.write_text("n,a\n" + "".join(f"{n},{n * scale}\n" for n in range(1, 6)))
        assert "5 waiting" in cli("send", log, "--model", model_id).err
        if scale == 9:
            cli("undo", model_id)
    client.learn(model_id, [{"n": n, "y": 2 * n} for n in range(1, 6)])
    assert client.estimate(model_id).coefficients["a"] == pytest.approx(2)


def test_a_pipe_can_be_undone(cli, spawn, client, model):
    assert spawn("send", "-", "--model", model).communicate(csv(ROWS), timeout=120)[1].startswith("200 rows learned")
    assert "200 events of a pipe" in cli("undo", model).err


def test_undo_takes_out_a_windowed_send_whole(cli, client, model_id, log):  # noqa: F811
    client.create(model_id, SPEC | {"time": "t", "window": {"every": "1h"}})
    timed = [f"2024-01-{1 + n // 48:02}T{n // 2 % 24:02}:{n % 2 * 30:02},{lines([row])}" for n, row in enumerate(ROWS)]
    estimates = []
    for count in (100, 200):
        log.write_text("t,a,b,y\n" + "".join(timed[:count]))
        cli("send", log)
        estimates.append(client.estimate(model_id))
    for command, expected in ((("undo", model_id), estimates[0]), (("send", log), estimates[1])):
        assert "duplicate" not in cli(*command).err
        now = client.estimate(model_id)
        assert (now.records, now.coefficients) == (expected.records, pytest.approx(expected.coefficients))
