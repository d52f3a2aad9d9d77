"""The reading options, by each way to a real service."""

import json

import httpx
import openpyxl
import pytest

from hingeprox_client import InvalidRequest

SPEC = {"target": "ref", "features": ["raw"]}
LINE = {"raw": pytest.approx(2), "intercept": pytest.approx(3)}
FLAGS = ["--names", "what", "--values", "value", "--where", "qc=0", "--rename", "volts=raw"]


def readings(hours):
    return [
        {"when": f"2024-01-01 {hour:02}:00", "what": what, "value": value, "qc": qc}
        for hour in hours
        for what, value, qc in (("volts", hour, 0), ("ref", 50, 9), ("ref", 2 * hour + 3, 0))
    ]


def as_csv(rows):
    return "".join(",".join(map(str, cells)) + "\n" for cells in [rows[0], *(row.values() for row in rows)])


def test_every_command_takes_the_options_and_a_grown_file_sends_only_its_new_rows(cli, model_id, tmp_path):
    (tmp_path / "long.csv").write_text(as_csv(readings(range(6))[:-1]))
    cli("init", "long.csv", "--target", "ref", "-o", "spec.json", *FLAGS)
    assert json.loads(cli("fit", "long.csv", "--spec", "spec.json", "--json", *FLAGS).out)["coefficients"] == LINE
    first = cli("send", "long.csv", "-m", model_id, "--target", "ref", *FLAGS).err
    assert "5 rows learned" in first and "1 of the times lack a reading" in first
    (tmp_path / "long.csv").write_text(as_csv(readings(range(8))))
    second = cli("send", "long.csv", "-m", model_id, "--json", *FLAGS)
    assert "3 rows learned, 5 sent before" in second.err and json.loads(second.out)["coefficients"] == LINE
    predicted = cli("predict", "long.csv", "-m", model_id, *FLAGS).out.split()[1:]
    assert [float(line.split(",")[1]) for line in predicted] == pytest.approx(list(range(3, 19, 2)))


def test_the_client_passes_the_options(client, model_id):
    client.create(model_id, SPEC)
    options = {"names": "what", "values": "value", "where": {"qc": [0, 1]}, "rename": {"volts": "raw"}}
    assert client.learn(model_id, readings(range(4)), **options).accepted == 4
    assert client.learn(model_id, as_csv(readings(range(4, 8))).encode(), **options).accepted == 4
    assert client.estimate(model_id).coefficients == LINE
    assert client.predict(model_id, b"7 1\n", header=["a,b", "raw"]).values == pytest.approx([5])
    assert client.predict(model_id, {"x": 2}, rename="x=raw").values == pytest.approx([7])
    with pytest.raises(InvalidRequest, match="apply to records"):
        client.constrain(model_id, {"kind": "residual"}, where="a=1")
    with pytest.raises(TypeError, match="wher"):
        client.learn(model_id, {}, wher="a=1")


def test_short_bodies_of_json_and_points_over_http(client, server, model_id):
    client.create(model_id, SPEC)
    url = f"{server.url}/v1/models/{model_id}/records"
    for body in ({"feeds": [{"raw": 1, "ref": 5}]}, [{"n": "raw", "v": 2}, {"n": "ref", "v": 7}]):
        assert httpx.post(url, json=body).json()["accepted"] == 1
    assert httpx.post(url, content='```json\n{"raw": 3, "ref": 9}\n```').json()["accepted"] == 1
    query = {"bucket": model_id, "where": "site=a", "rename": "v=raw"}
    points = httpx.post(
        f"{server.url}/api/v2/write", params=query, content="m,site=a v=4,ref=11 1\nm,site=b v=0,ref=0 1"
    )
    assert points.headers["Hingeprox-accepted"] == "1"
    assert client.estimate(model_id).coefficients == LINE


def test_a_workbook_says_which_sheet_was_read(cli, model_id, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["ref", "other"])
    for title, slope in (("May", 5), ("June", 2)):
        sheet = book.create_sheet(title)
        for row in [["raw", "ref"], *([n, slope * n + 3] for n in (1, 4, 2, 8))]:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    notes = cli("init", "book.xlsx", "--target", "ref", "--feature", "raw").err
    assert 'the sheet "May"' in notes and "--sheet" in notes and '"June"' in notes
    sent = cli("send", "book.xlsx", "-m", model_id, "--target", "ref", "--sheet", "june", "--json")
    assert json.loads(sent.out)["coefficients"] == LINE
    assert '"May", "June"' in cli("send", "book.xlsx", "-m", model_id, "--sheet", "July", status=1).err


def test_a_sheet_of_notes_that_names_the_columns_is_passed_over(cli, model_id, tmp_path):
    book = openpyxl.Workbook()
    for row in (["raw", "ref"], ["the probe's volts", "the analyser's reading"]):
        book.active.append(row)
    sheet = book.create_sheet("Data")
    for row in [["raw", "ref"], *([n, 2 * n + 3] for n in (1, 4, 2, 8))]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert json.loads(cli("send", "book.xlsx", "-m", model_id, "--target", "ref", "--json").out)["coefficients"] == LINE
