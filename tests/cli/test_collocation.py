"""Windows and lags as users meet them: two files, two measurements, and the public answers."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hingeprox import Model
from tests.model.series.test_windows import SPEC, joined, sources
from tests.reference import data_file

ONE_COMMAND = ("send", "sensor.csv", "--reference", "ref.csv", "--target", "ref", "--every", "1h")


def write(sensor, reference):
    sensor.to_csv("sensor.csv", index=False)
    reference.to_csv("ref.csv", index=False)


def assert_answer(printed, table):
    estimate, table = json.loads(printed) if isinstance(printed, str) else printed, table.dropna()
    expected = np.linalg.lstsq(table[["raw", "rh"]].assign(one=1.0), table.ref, rcond=None)[0]
    assert estimate["records"] == len(table)
    assert list(estimate["coefficients"].values()) == pytest.approx(expected)


def test_one_command_takes_only_the_target_from_the_reference_and_a_longer_export_counts_once(cli, model_id):
    sensor, reference = sources()
    write(sensor[:600].assign(ref=0.0), reference.assign(rh=1e3))
    options = ("--model", model_id, "--min-count", 8, "--feature", "raw", "--feature", "rh")
    assert "windows made" in cli(*ONE_COMMAND, *options).out
    sensor[300:].to_csv("later.csv", index=False)
    done = cli("send", "later.csv", "--model", model_id, "--json")
    assert "300 duplicate" in done.err
    assert_answer(done.out, joined(sensor, reference))


def test_a_wrong_zone_is_named_undone_and_put_right(cli, model_id):
    sensor, reference = sources(start=pd.Timestamp("2024-11-02", tz="America/New_York"))
    local, utc = sensor.t.dt.tz_localize(None), reference.t.dt.tz_convert("UTC").dt.tz_localize(None)
    write(sensor.assign(t=local), reference.assign(t=utc))
    options = ("--model", model_id, "--min-count", 8, "--timezone", "America/New_York")
    assert "moved 5 hours earlier" in cli(*ONE_COMMAND, *options).out
    assert "0 windows made, 0 too thin, 0 unmatched" in cli("undo", model_id).out
    done = cli(*ONE_COMMAND, *options, "--reference-option", "timezone=UTC", "--json")
    assert_answer(done.out, joined(sensor, reference))


def test_no_overlap_is_an_error_with_both_ranges(cli, model_id):
    write(sources()[0], sources(start=pd.Timestamp("2023-01-01"))[1])
    error = cli(*ONE_COMMAND, "--model", model_id, status=1).err.splitlines()[-1]
    assert '"ref" runs from 2023-01-01' in error and "to 2024-05-04" in error
    assert "needs --every" in cli(*ONE_COMMAND[:-2], status=1).err


def test_fit_joins_two_files(cli):
    write(*sources())
    Path("spec.json").write_text(json.dumps(SPEC))
    assert_answer(
        cli("fit", "sensor.csv", "--reference", "ref.csv", "--spec", "spec.json", "--json").out, joined(*sources())
    )


def test_rows_that_wait_are_not_called_learned(cli, model_id):
    write(*sources())
    Path("spec.json").write_text(json.dumps({"target": "ref", "features": ["raw"], "id": "t"}))
    assert cli("send", "sensor.csv", "--spec", "spec.json", "--model", model_id).err.startswith("0 rows learned, ")


def test_undo_takes_out_a_whole_file_with_lags(cli, model_id):
    Path("spec.json").write_text(json.dumps({"target": "y", "features": {"x": {"lags": [0, 2]}}}))
    Path("log.csv").write_text("x,y\n" + "".join(f"{x * x % 7 if x != 9 else 'bad'},{x}\n" for x in range(20)))
    command = ("send", "log.csv", "--spec", "spec.json", "--model", model_id)
    first = cli(*command)
    assert first.err.startswith("16 rows learned, 1 rejected, 3 used only as lags")
    assert "took out 20 events" in cli("undo", model_id).err
    assert cli(*command) == first


def test_line_protocol_joins_measurements_and_fields_that_come_apart(server, model_id):
    sensor, reference = sources()
    with server.client() as http:
        http.put(f"/v1/models/{model_id}", json=SPEC).raise_for_status()
        for name, frame, field in [("air", sensor, "raw"), ("station", reference, "ref"), ("air", sensor, "rh")] * 2:
            points = frame[["t", field]].dropna().itertuples(index=False)
            body = "\n".join(f"{name},site=a {field}={value!r} {time.value}" for time, value in points)
            assert http.post(f"/api/v2/write?bucket={model_id}", content=body).status_code == 204
        assert_answer(http.get(f"/v1/models/{model_id}/estimate").json(), joined(sensor, reference))


def test_the_public_collocation(cli, model_id):
    files = data_file("collocated_sensor_3.csv"), "--reference", data_file("collocated_reference.csv")
    columns = "--target", "PM2.5-88101", "--feature", "PM2.5", "--feature", "RH", "--where", "QC Code=0"
    estimate = json.loads(cli("send", *files, *columns, "--every", "1h", "--model", model_id, "--json").out)
    assert estimate["records"] == 708
    assert list(estimate["coefficients"].values()) == pytest.approx([0.74560, -0.00379, 4.96435], abs=1e-5)


def test_the_debutanizer():
    rows = pd.DataFrame(np.loadtxt(data_file("debutanizer.txt")), columns=[*"abcdefg", "y"])
    lagged = {"e": {"lags": [0, 1, 2, 3]}, "y": {"lags": [1, 2, 3, 4]}}
    model = Model({"target": "y", "features": {name: {} for name in "abcdefg"} | lagged})
    model.learn(rows[:1000])
    assert np.sqrt(np.mean((model.predict(rows[1000:]) - rows.y[1000:]) ** 2)) == pytest.approx(0.00529, abs=1e-5)


def write_in_two_zones():
    sensor, reference = sources(start=pd.Timestamp("2024-06-02", tz="Europe/Paris"))
    local, utc = sensor.t.dt.tz_localize(None), reference.t.dt.tz_convert("UTC")
    write(sensor.assign(t=local), reference.assign(t=utc))
    return joined(sensor, reference)


def test_another_zone_is_refused_until_it_replaces_the_first(cli, client, model_id):
    expected, command = write_in_two_zones(), (*ONE_COMMAND, "--model", model_id, "--min-count", 8)
    assert "--replace" in cli(*command).out
    version, command = client.info(model_id).version, (*command, "--timezone", "Europe/Paris")
    error = cli(*command, status=1).err
    assert "sensor.csv was sent before without --timezone Europe/Paris" in error and "--replace" in error
    assert client.info(model_id).version == version
    assert_answer(cli(*command, "--replace", "--json").out, expected)
    assert client.info(model_id).spec["timezone"] == "Europe/Paris"
    assert_answer(cli(*command, "--json").out, expected)
    assert_answer(cli("send", "sensor.csv", "--model", model_id, "--timezone", "Europe/Paris", "--json").out, expected)


def test_replacing_a_grown_copy_leaves_the_reference_that_came_with_it(cli, model_id):
    expected, whole = write_in_two_zones(), Path("sensor.csv").read_text()
    Path("copy.csv").write_text(whole)
    for lines in (100, 300):
        Path("sensor.csv").write_text("".join(whole.splitlines(True)[:lines]))
        cli(*ONE_COMMAND, "--model", model_id, "--min-count", 8)
    command = ("send", "copy.csv", "--model", model_id, "--timezone", "Europe/Paris", "--json")
    assert "copy.csv was sent before without --timezone" in cli(*command, status=1).err
    assert_answer(cli(*command, "--replace").out, expected)


def test_a_changed_option_is_named_unless_it_chooses_other_rows(cli, client, model_id):
    Path("log.csv").write_text("site,x,y\n" + "".join(f"{'abc'[x % 3]},{x},{2 * x}\n" for x in range(30)))
    command = ("send", "log.csv", "--model", model_id, "--target", "y", "--feature", "x")
    cli(*command, "--where", "site=a")
    for wider in (("--where", "site=a", "--where", "site=b"), ()):
        error = cli(*command, *wider, status=1).err
        assert "--where site=" in error and "has changed" not in error
    assert "those rows stay" in cli(*command, "--where", "site=b").err
    assert "0 rows learned, 10 sent before" in cli(*command, "--where", "site=b", "--decimal", "point").err
    assert "took out 20 events" in cli(*command, "--replace").err
    assert client.info(model_id).records == 30


def test_another_min_count_is_refused_with_the_command_that_sets_it(cli, model_id):
    write(*sources())
    cli(*ONE_COMMAND, "--model", model_id, "--min-count", 2)
    command = (*ONE_COMMAND[:-1], "60m", "--model", model_id, "--min-count", 8, "--json")
    cli(*shlex.split(cli(*command, status=1).err.partition("run: hingeprox")[2]))
    assert_answer(cli(*command).out, joined(*sources()))
    assert "--no-lags needs --auto" in cli("send", "ref.csv", "--target", "ref", "--no-lags", status=1).err


LONG_LAYOUTS = {
    "Home Assistant": ("entity_id,state,last_changed", "{name},{value},{time}"),
    "Flux": (
        ",result,table,_start,_stop,_time,_value,_field",
        ",,0,2024-01-01T00:00:00Z,2025-01-01T00:00:00Z,{time},{value},{name}",
    ),
}


@pytest.mark.parametrize("layout", LONG_LAYOUTS)
def test_a_long_file_whose_stamps_differ_is_pointed_to_windows(cli, client, model_id, layout):
    header, row = LONG_LAYOUTS[layout]
    rows = [
        row.format(name=name, value=slope * (hour * hour % 11) + shift, time=f"2024-03-01T{hour:02}:00:00.{shift}Z")
        for name, slope, shift in (("raw", 1, 0), ("ref", 2, 3))
        for hour in range(12)
    ]
    Path("long.csv").write_text("\n".join([header, *rows, ""]))
    command, line = ("send", "long.csv", "--target", "ref", "--json"), {"raw": 2, "intercept": 3}
    assert "--every" in cli(*command, "--model", model_id, status=1).err
    for more in (("--model", model_id), ("--model", f"{model_id}-2", "--reference", "long.csv", "--feature", "raw")):
        assert json.loads(cli(*command, *more, "--every", "1m").out)["coefficients"] == pytest.approx(line)
    client.create(f"{model_id}-3", {"target": "ref", "features": ["raw"], "time": "t", "window": {"every": "1m"}})
    assert client.learn(f"{model_id}-3", Path("long.csv").read_bytes()).accepted == 24


def test_an_empty_model_is_drafted_anew_only_if_send_drafted_it(cli, client, model_id):
    write(*sources())
    client.create(model_id, {"target": "ref", "features": ["raw", "rh"]})
    assert "has no window of 1h" in cli(*ONE_COMMAND, "--model", model_id, status=1).err


@pytest.mark.parametrize("features", [(), ("--feature", "raw", "--feature", "rh")])
def test_json_rows_under_a_key(cli, model_id, features):
    for name, frame in zip(("sensor", "ref"), sources(), strict=True):
        rows = frame.to_json(orient="records", date_format="iso", double_precision=15)
        Path(f"{name}.json").write_text(f'{{"meta": {{"made": "2030-01-01T00:00:00Z"}}, "data": {rows}}}')
    command = [word.replace(".csv", ".json") for word in ONE_COMMAND]
    assert_answer(cli(*command, *features, "--model", model_id, "--min-count", 8, "--json").out, joined(*sources()))


def test_a_clock_in_several_columns_is_found_and_is_no_feature(cli, model_id):
    sensor, reference = sources()
    parts = {name: getattr(sensor.t.dt, name.lower()) for name in ("Year", "Month", "Day", "Hour", "Minute", "Second")}
    write(sensor.drop(columns="t").assign(**parts), reference)
    assert_answer(cli(*ONE_COMMAND, "--model", model_id, "--min-count", 8, "--json").out, joined(sensor, reference))


@pytest.mark.parametrize("delay", ["0s", "1s"])
def test_two_devices_in_one_file_are_named(cli, model_id, delay):
    sensor, reference = sources()
    other = sensor.assign(device=2, raw=2 * sensor.raw, t=sensor.t + pd.Timedelta(delay))
    write(pd.concat([sensor.assign(device=1), other]), reference)
    command = (*ONE_COMMAND, "--min-count", 8, "--feature", "raw", "--feature", "rh", "--json", "--model")
    mixed = cli(*command, model_id)
    assert "--where 'device=1'" in mixed.err and ("same_time" in mixed.out) == (delay == "0s")
    done = cli(*command, f"{model_id}-1", "--where", "device=1")
    assert "warning" not in done.err and "same_time" not in done.out
    assert_answer(done.out, joined(sensor, reference))


def test_readings_that_share_a_cut_off_time_are_explained(cli, model_id):
    rows = (f"2024-01-01 {hour:02}:00,{hour * hour + more},{hour}\n" for hour in range(9) for more in (0, 0, 0, 4))
    Path("log.csv").write_text("t,raw,ref\n" + "".join(rows))
    done = cli("send", "log.csv", "--target", "ref", "--feature", "raw", "--every", "1h", "--model", model_id)
    assert "18 duplicate" in done.err and '9 of 18 readings of "raw"' in done.out and "biases the means" in done.out


def test_a_reference_that_by_finds_a_column_in_is_named(cli, client, model_id):
    sensor, reference = sources()
    write(sensor, reference.assign(Unit="ppb"))
    client.create(model_id, SPEC | {"by": "unit"})
    cli("send", "sensor.csv", "--model", model_id, "--set", "unit=a")
    said = cli("send", "ref.csv", "--model", model_id).out
    assert '"ref" where it is "ppb"' in said and "--rename 'unit=other'" in said
    done = cli("send", "ref.csv", "--model", model_id, "--rename", "unit=other", "--replace", "--json")
    assert_answer(done.out, joined(sensor, reference))


def test_two_measurements_are_pointed_to_windows(cli, model_id):
    Path("two.lp").write_text("".join(f"s raw={n * n} 170000000{n}\nm ref={n} 170000000{n}\n" for n in range(9)))
    for features in ((), ("--feature", "raw")):
        assert "--every" in cli("send", "two.lp", "--target", "ref", *features, "--model", model_id, status=1).err
