import json
import random
from dataclasses import replace
from datetime import UTC, datetime
from urllib.parse import parse_qsl

import pandas as pd
import pytest

from hingeprox.errors import InvalidInput
from hingeprox.ingest import ReadOptions, Wanted, read_table
from tests.ingest.tables import at, rows_of
from tests.reference import data_file

AB = Wanted(("a", "b"), (), required=("a", "b"))
LONG = "names=what&values=value"
ROWS = [
    {"x": 1, "b": 2, "qc": 0, "site": "p"},
    {"x": "?", "b": 4, "qc": 9, "site": "q"},
    {"x": 5, "b": 6, "qc": 0, "site": "r"},
]
FORMS = {
    "csv": "x,b,qc,site\n1,2,0.0,p\n?,4,9,q\n5,6,0,r\n",
    "json": json.dumps(ROWS),
    "wrapped": json.dumps({"rows": ROWS}),
    "lines": 'm,site=p x=1,b=2,qc=0i\nm,site=q x="?",b=4,qc=9i\nm,site=r x=5,b=6,qc=0i\n',
    "labels": "x:1,b:2,qc:0,site:p\nx:?,b:4,qc:9,site:q\nx:5,b:6,qc:0,site:r\n",
}


def options(query):
    return ReadOptions.parse(parse_qsl(query))


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_options_work_together_in_every_format(read, text):
    wanted = Wanted(("a", "b", "k"), ("unit",), required=("a", "b", "k", "unit"))
    query = "rename=x=a&set=unit=u 1&set=k=7&"
    assert read(text, wanted, query + "where=qc=0") == [(1, 2, 7, "u 1"), (5, 6, 7, "u 1")]
    assert read(text, wanted, query + "where=qc=0&where=site=q&where=site=r") == [(5, 6, 7, "u 1")]
    table = read_table(text.encode(), wanted, options(query + "where=site=q"))
    assert table.faults.first()[0][:2] == (0, "a") and "?" in table.source(0)


def test_a_renamed_column_no_longer_answers_to_its_old_name(read):
    assert read("a,b\n1,2\n", AB, "rename=a=b&rename=b=a") == [(2, 1)]
    assert read("a,b\n1,2\n", Wanted(("a", "b", "c"), ()), "rename=a=c") == [(None, 2, 1)]


def test_where_keeps_a_line_that_cannot_be_parsed(read):
    assert read("a,b,s\n1,2,x\n3\n4,5,y\n6,7,\n", AB, "where=s=x&where=s=") == [(1, 2), "malformed", (6, 7)]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("where=s", "COLUMN=VALUE"),
        ("where=s=z", 'no row is kept: "s" holds "x"'),
        ("where=q=1", 'no column is named "q"'),
        ("set=a=x", '"x" is not a number'),
        ("set=a=1&set=a=2", "twice"),
        ("rename=a=c", 'needs "a"'),
        ("names=s", '"values"'),
        ("names=s&values=a", "column of times"),
        ("timezone=Mars/Olympus", "not known"),
        ("timezone=../../etc/passwd", "not known"),
        ("header=a,b", "2 names, but the rows have 3"),
        ("&".join(["where=s=x"] * 201), "200 times"),
    ],
)
def test_a_wrong_option_is_refused_with_the_cause(query, cause):
    with pytest.raises(InvalidInput, match=cause):
        read_table(b"a,b,s\n1,2,x\n", AB, options(query))


@pytest.mark.parametrize(
    "text", ["1.5,2\n3,4\n", " \r\n  1.5e0  2\r\n  3  4\r\n", "A title\n\n1,5;2;\n3;4;\n", "x\tx\n1.5\t2\n3\t4\n"]
)
def test_a_header_can_be_given(read, text):
    assert read(text, AB, "header=a,b") == [(1.5, 2), (3, 4)]


def test_a_file_without_a_header_is_told_so_and_loses_no_row(read):
    with pytest.raises(InvalidInput, match=r"no header.*--header"):
        read("1 2\n3 4\n", AB)
    assert read("1,2\n1,2,3\n4,5,6\n", AB, "header=c,a,b") == ["malformed", (2, 3), (5, 6)]


@pytest.mark.parametrize("seed", range(5))
def test_a_long_file_in_any_order_is_what_pandas_pivots(read, seed):
    draw = random.Random(seed)
    readings = [
        (f"2024-01-01 {hour:02}:00", site, what, draw.randint(0, 999) / 8)
        for hour in range(12)
        for site in "pq"
        for what in "abc"
        if draw.random() < 0.9
    ]
    draw.shuffle(readings)
    frame = pd.DataFrame(readings, columns=["when", "site", "what", "value"])
    wide = frame.pivot(index=["when", "site"], columns="what", values="value")[["a", "b"]].dropna(how="all")
    rows = read(frame.to_csv(index=False), replace(AB, texts=("site",)), LONG)
    assert sorted(row for row in rows if row != "unmatched") == sorted(
        (a, b, site) for (_, site), a, b in wide.dropna().itertuples()
    )
    assert rows.count("unmatched") == len(wide) - len(wide.dropna())


def test_readings_may_be_labels_bad_repeated_or_in_conflict(read):
    lines = ["1,a,1", "1,a,1", "1,door,open", "1,other,?", "2,a,?", "2,door,shut", "3,a,1", "3,a,2", "3,door,7", ",a,5"]
    wanted = Wanted(("a",), ("door",), required=("a", "door"))
    rows = read("\n".join(["time,what,value", *lines, ""]), wanted, LONG)
    assert rows == [(1, "open"), "not_a_number", "malformed", "missing"]
    with pytest.raises(InvalidInput, match='no reading is named "b"; the readings found are "a", "door"'):
        read("\n".join(["time,what,value", *lines, ""]), AB, LONG)


def test_readings_that_are_joined_later_stay_apart(read):
    text = "t,what,value\n2024-01-01 00:00:01,a,1\n2024-01-01 00:00:01,b,2\n2024-01-01 00:00:03,c,3\n"
    second = at(2024, 1, 1, 0, 0, 1)
    assert read(text, Wanted(("a", "b"), (), "t", joined_later=True), LONG) == [(1, None, second), (None, 2, second)]


def test_the_repeated_hour_of_a_long_file_makes_two_rows(read):
    lines = [f"2024-10-27 0{hour}:00,{what},{n}" for what in "ab" for n, hour in enumerate((1, 2, 2, 3))]
    text = "\n".join(["stamp,what,value", *lines, ""])
    assert read(text, AB, f"{LONG}&timezone=Europe/Paris") == [(n, n) for n in range(4)]


def test_the_public_reference_and_sensor_share_their_instants():
    query = "names=Param&values=Value&where=QC Code=0&time="
    wanted, body = Wanted(("PM2.5-88101",), (), "Time"), data_file("collocated_reference.csv").read_bytes()
    in_utc = read_table(body, wanted, options(query + "Time (UTC)"))
    local = read_table(body, wanted, options(query + "Date (LST)&timezone=-05:00"))
    assert (local.size, local.faults.counts) == (730, {})
    assert local.instants().tolist() == in_utc.instants().tolist() == (local.times + 5 * 3600).tolist()
    sensor = read_table(data_file("collocated_sensor_2.csv").read_bytes(), Wanted(("PM2.5",), (), "Time"))
    assert rows_of(sensor)[0] == (7.7, at(2019, 8, 1, 7, 12))
    assert sensor.instants("Etc/GMT+5")[0] == at(2019, 8, 1, 12, 12)


def test_a_time_may_be_in_several_columns(read):
    cells = ["2024,2,29,7,30", "2024,12,31,24,0", "2023,2,29,7,0", "24,1,1,0,0", "2024,1,1.5,0,0", "2024,1,1,,0"]
    body = "Year,Mo,Day,hh,mn,a\n" + "".join(f"{time},5\n" for time in cells)
    rows = read(body, Wanted(("a",), (), "t", required=("a", "t")), "time=year%2Bmo%2Bday%2Bhh%2Bmn")
    seconds = [datetime(*parts, tzinfo=UTC).timestamp() for parts in ((2024, 2, 29, 7, 30), (2025, 1, 1))]
    assert rows == [(5, seconds[0]), (5, seconds[1]), *["not_a_time"] * 3, (5, None)]
