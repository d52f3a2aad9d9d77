"""Two rows, as different devices and services write them."""

import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hingeprox.cli.files import draft_spec, read_chunks
from hingeprox.errors import InvalidInput
from hingeprox.ingest import Reader, ReadOptions, Wanted, read_table
from hingeprox.ingest.reading.labels import pairs_in
from tests.ingest.tables import at
from tests.ingest.test_fuzz import damaged, fuzz, outcome

AB = Wanted(("a", "b"), (), required=("a", "b"))
OBJECTS = [{"a": 1.5, "b": -2}, {"a": 3, "b": 4}]
ARRAY, LINES = json.dumps(OBJECTS, indent=1), "".join(json.dumps(row) + "\n" for row in OBJECTS)
T0, T1 = "2024-01-01T00:00:00Z", "2024-01-01T01:00:00Z"
FLUX = "#datatype,string,long,dateTime:RFC3339,double,string\n,result,table,_time,_value,_field\n"
BODIES = {
    "home assistant": f"entity_id,state,last_changed\na,1.5,{T0}\na,3,{T1}\nsun,up,{T0}\nb,-2,{T0}\nb,4,{T1}\n",
    "flux": f"{FLUX},,0,{T0},1.5,a\n,,0,{T1},3,a\n\n{FLUX},,1,{T0},-2,b\n,,1,{T1},4,b\n",
    "senml": '[{"bn": "urn:dev:7:", "bt": 1.7e9, "bv": 1, "n": "a", "v": 0.5}, {"n": "b", "v": -3},'
    ' {"n": "a", "t": 5, "v": 2}, {"n": "b", "t": 5, "v": 3}]',
    "senml without times": '[{"n": "a", "v": 1.5}, {"n": "b", "v": -2}, {"n": "a", "v": 3}, {"n": "b", "v": 4}]',
    "under a key": json.dumps({"about": {"a": "volts"}, "links": [{"to": 1}], "feed": OBJECTS}, indent=1),
    "under two keys": json.dumps({"data": {"items": OBJECTS}}),
    "columns": json.dumps({"hourly": {"a": [1.5, 3], "b": [-2, 4]}}),
    "columns and values": '{"results": [{"series": [{"columns": ["a", "b"], "values": [[1.5, -2], [3, 4]]}]}]}',
    "pandas' columns": '{"a": {"0": 1.5, "1": 3}, "b": {"0": -2, "1": 4}}',
    "pandas' index": json.dumps(dict(zip((T0, T1), OBJECTS, strict=True)), indent=1),
    "firebase": json.dumps({"log": {f"-NxAbCdEfGhIjKlMn_0{n}": row for n, row in enumerate(OBJECTS)}}),
    "home assistant's API": json.dumps(
        [
            [
                {"entity_id": name, "state": str(row[name]), "last_changed": at}
                for row, at in zip(OBJECTS, (T0, T1), strict=True)
            ]
            for name in "ab"
        ],
        indent=1,
    ),
    "fence": f"Here it is:\n\n```json\n{ARRAY}\n```\nAnything else?\n",
    "fenced lines": f"```\n{LINES}```\n",
    "fenced csv": "```csv\na,b\n1.5,-2\n3,4\n```\n",
    "comments": f"// exported\n/* by\n hand */\n# today\n{ARRAY}",
    "a comment above one line": f"// exported\n{json.dumps({'feed': OBJECTS})}",
    "line protocol": "# a note\nm,s=x a=1.5 1700000000\nm,s=x b=-2 1700000000\nm,s=x a=3,b=4i 1700000001\n",
    "plotter": "a:1.5,b:-2\r\na:3,b:4\r\n",
    "printed": "a = 1.5 V\tb = -2 °C\na = 3 V\tb = 4 °C\n",
    "one on each line": ">a:1.5\n>b:-2\n>a:3\n>b:4\n",
    "monitor": "09:00:00.001 -> a,b\n09:00:01.001 -> 1.5,-2\n09:00:02.001 -> 3,4\n",
    "monitor and labels": "09:00:01.001 -> a:1.5 b:-2\n09:00:02.001 -> a:3 b:4\n",
    "units": "a;b\n1,5 kW;2-\n3 kW;4\n",
    "accounts": 'a,b\n$1.50,(2.00)\n"$3",4.00\n',
    "units in json": '[{"a": "1.5%", "b": "(2)"}, {"a": "3%", "b": 4}]',
    "monitor and CR": "09:00:00.001 -> a,b\r09:00:01.001 -> 1.5,-2\r09:00:02.001 -> 3,4\r",
    "a title in braces": "{Logger export}\na,b\n1.5,-2\n3,4\n",
    "words above json": f"Export of 1 May\nby the gateway\n{ARRAY}",
    "mosquitto_sub": "".join(f"tele/plug/SENSOR {json.dumps(row)}\n" for row in OBJECTS),
    "an array on each line": "".join(json.dumps([row]) + "\n" for row in OBJECTS),
    "a header among the rows": '{"range": "A1:B3", "values": [["a", "b"], [1.5, -2], [3, 4]]}',
    "fields and data": '{"fields": ["a", "b"], "data": [[1.5, -2], [3, 4]]}',
    "senml's draft": '[{"e": [{"n": "a", "v": 1.5}, {"n": "b", "v": -2}], "bt": 1.7e9},'
    ' {"e": [{"n": "a", "v": 3}, {"n": "b", "v": 4}], "bt": 1.8e9}]',
    "stamped labels": "[2024-01-01 09:00:01] a:1.5 b:-2\n[2024-01-01 09:00:02] a:3 b:4\n",
    "an ESP's log": "I (312) main: a=1.5 b=-2\nI (1312) main: a=3 b=4\n",
    "ruled labels": "a: 1.5\nb: -2\n--------\na: 3\nb: 4\n--------\n",
    "thingsboard": json.dumps(
        {name: [{"ts": 1700000000000 + n, "value": str(row[name])} for n, row in enumerate(OBJECTS)] for name in "ab"}
    ),
    "query strings": "a=1.5&b=-2\na=3&b=4\n",
    "units in a long file": f"entity_id,state,last_changed\na,1.5 V,{T0}\nb,-2 °C,{T0}\na,3 V,{T1}\nb,4 °C,{T1}\n",
    "powers in units": "a,b\n1.5 m s-1,-2 1/min\n3 m s-1,4 1/min\n",
    "spaced signs": "a,b\n1.5 *C,2 -\n3 *C,4\n",
    "titles like labels": "Serial: 12\nModel: 7\nRate: 1\na,b\n1.5,-2\n3,4\n",
}


@pytest.mark.parametrize("name", BODIES)
def test_every_form_gives_the_same_rows_and_the_same_draft(read, name, tmp_path):
    assert read(BODIES[name], AB) == read(BODIES[name].encode("utf-16"), AB) == [(1.5, -2), (3, 4)]
    assert draft_spec(tmp_path / "data", "b")["features"] == {"a": {}}


def test_a_dotted_name_reaches_into_objects_and_lists(read):
    rows = [{"m": {"v": [n, n + 1], "on": True}, "m.w": 7} for n in range(2)] + [{"m": 5}]
    wanted = Wanted(("M.v.1", "m.w"), ("m.on",))
    assert read(json.dumps(rows), wanted) == [(1, 7, "true"), (2, 7, "true"), (None, None, None)]


def test_what_was_a_row_stays_one(read):
    assert read('{"a": 1, "b": 2, "log": [{"a": 5, "b": 6}]}', AB) == [(1, 2)]
    assert read(BODIES["flux"], Wanted(("_value",), ("_field",)))[0] == (1.5, "a")
    assert read('{"left": {"a": 1, "b": 2}, "right": {"a": 5, "b": 6}}', AB) == [(None, None)]
    assert read('{"b": 2, "log": [{"a": 5}, {"a": 6}]}', AB) == [(5, 2), (6, 2)]


def test_two_devices_with_one_short_name_are_not_mixed():
    body = b'[{"bn": "x:", "n": "a", "v": 1}, {"n": "b", "v": 2}, {"bn": "y:", "n": "a", "v": 3}]'
    with pytest.raises(InvalidInput, match='"x:a", "y:a"'):
        read_table(body, AB)


def test_mixed_units_refuse_a_file_before_its_first_chunk(read, tmp_path):
    text = "a,b\n" + "1.5 V,2\n" * 200 + "900 mV,2\n"
    with pytest.raises(InvalidInput, match='"a" mixes the units "V" and "mV"'):
        read(text, AB)
    (tmp_path / "data").write_text(text)
    with pytest.raises(InvalidInput, match="mixes"):
        next(read_chunks(tmp_path / "data", AB))


def test_a_unit_among_plain_numbers_costs_its_row(read):
    assert read("a,b\n" + "1,2\n" * 200 + "5 mV,2\n" * 30, AB) == [(1, 2)] * 200 + ["not_a_number"] * 30


def test_rows_may_all_omit_spare_columns_but_not_their_date(read):
    assert read("time,a,b,x,y\n" + "2024-01-01,1,2\n" * 3, AB) == [(1, 2)] * 3
    assert read("time,a,b,x\n7,1,2\n3,1,2\n9,1,2\n2,1,2\n", AB) == ["malformed"] * 4


def test_a_spare_column_may_hold_words_in_a_few_rows(read):
    text = "time,a,b,state\n" + "2024-01-01,1,2\n" * 4 + "2024-01-01,1,2,warming up\n"
    assert read(text, AB) == [(1, 2)] * 5


def test_points_that_are_exported_field_by_field_are_joined(read, tmp_path):
    text = "".join(f"m {name}={sign * n} {1700000000 + n}\n" for name, sign in (("a", 1), ("b", -1)) for n in range(60))
    assert read(text, AB) == [(n, -n) for n in range(60)]
    assert draft_spec(tmp_path / "data", "b", ["a"])["features"] == {"a": {}}


def test_a_date_and_a_time_of_day_are_joined_in_json(read):
    rows = [{"date": "2024-01-31", "time": f"13:4{n}:00", "a": n} for n in range(2)]
    assert read(json.dumps(rows), Wanted(("a",), (), "date")) == [(n, at(2024, 1, 31, 13, 40 + n)) for n in range(2)]


def test_shift_jis_is_read_or_named(read):
    wanted = Wanted(("a",), ("s",))
    assert read("a,s\n1,東京工場\n2,大阪工場\n".encode("cp932"), wanted) == [(1, "東京工場"), (2, "大阪工場")]
    assert read("a,s\n1,くもり\n2,晴れ\n".encode("cp932"), wanted) == [(1, "くもり"), (2, "晴れ")]
    with pytest.raises(InvalidInput, match="charset"):
        read("a,s\n1,x\n2,星\n".encode("cp932"), wanted)


@fuzz
@given(
    st.dictionaries(st.from_regex(r"[a-z][a-z_0-9]{0,5}", fullmatch=True), st.floats(-1e9, 1e9).map(repr), min_size=1),
    st.sampled_from([":", ": ", "=", " = "]),
    st.sampled_from([",", ", ", " ", "\t", ";"]),
)
def test_labelled_values_come_back_as_they_were_written(row, sign, delimiter):
    assert pairs_in(delimiter.join(label + sign + value for label, value in row.items())) == list(row.items())


QUERIES = [
    [],
    [("where", "a=3"), ("set", "b=1")],
    [("header", "a,b")],
    [("names", "a"), ("values", "b"), ("time", "a")],
]


@fuzz
@given(body=damaged([body.encode() for body in BODIES.values()]), query=st.sampled_from(QUERIES))
def test_only_invalid_input_escapes(body, query, tmp_path_factory):
    options, file = ReadOptions.parse(query), tmp_path_factory.getbasetemp() / "fuzzed"
    file.write_bytes(body)
    for wanted in (AB, Wanted(("a",), ("b",), "_time")):
        outcome(lambda wanted=wanted: read_table(body, wanted, options))
        with suppress(InvalidInput):
            assert all(chunk.rows for chunk in read_chunks(file, wanted, options=options))
    with suppress(InvalidInput):
        draft_spec(file, "b", options=options)


def test_a_stream_keeps_its_unit_from_one_line_to_the_next():
    reader = Reader("labels", b"", AB, ReadOptions(), lambda _: [])
    assert [reader.read(b"a: %d V, b: 2\n" % n, last=False).numbers.tolist() for n in (1, 5)] == [[[1, 2]], [[5, 2]]]
    with pytest.raises(InvalidInput, match="mixes"):
        reader.read(b"a: 900 mV, b: 2\n", last=False)


def test_csv_is_not_taken_for_another_format(read):
    assert read("day,a,b\n" + "Jan 5 2024 12:30,1,2\n" * 20, AB) == [(1, 2)] * 20
    assert read(f"entity_id,state,last_changed,a,b\nclimate.hall,heat,{T0},1,2\n", AB) == [(1, 2)]


def test_a_long_file_of_no_known_layout_asks_for_its_options(read):
    with pytest.raises(InvalidInput, match='"names" and "values"'):
        read("t,what,value\n" + "".join(f"{n},a,1\n{n},b,2\n" for n in range(5)), AB)


ABC = Wanted(("a", "b", "c"), ())
ROUNDS = [f"{name} = {n}\n" for n in range(8) for name in "abc"]


def test_a_missing_line_costs_only_its_own_round(read):
    for lost in range(1, len(ROUNDS) - 1):
        rows = [(n, n, n) for n in range(8)]
        rows[lost // 3] = tuple(None if place == lost % 3 else lost // 3 for place in range(3))
        assert read("".join(ROUNDS[:lost] + ROUNDS[lost + 1 :]), ABC) == rows


@pytest.mark.parametrize("form", ["\n{line}", "-----\r\n{line}", "stamped"])
def test_a_rule_or_a_new_stamp_shows_where_a_round_starts(read, form):
    lines = [form.format(line=line) if line[0] == "a" else line for line in ROUNDS]
    lines = [f"2024-01-01 09:00:0{line[4]} {line}" for line in ROUNDS] if form == "stamped" else lines
    assert read("".join(lines[1:]), ABC) == [(None, 0, 0), *((n, n, n) for n in range(1, 8))]


def test_a_log_that_may_start_within_a_round_says_so(tmp_path):
    (path := tmp_path / "log").write_text("".join(ROUNDS[1:]))
    notes = []
    list(read_chunks(path, ABC, note=notes.append))
    (error,) = read_table(path.read_bytes(), ABC).faults.first()
    assert all('from "b" to "a"' in said for said in (error.message, *notes)) and len(notes) == 1


@pytest.mark.parametrize("form", ["{},2\n", '{{"a": "{}", "b": 2}}\n'])
def test_a_multiplier_among_plain_numbers_is_refused(read, tmp_path, form):
    def text(*cells):
        return "a,b\n" * (form[1] == "}") + "".join(map(form.format, cells))

    (path := tmp_path / "scaled").write_text(text(*["1.010 K"] * 90, "645", "1.2 K"))
    for reading in (lambda: read_table(path.read_bytes(), AB), lambda: list(read_chunks(path, AB))):
        with pytest.raises(InvalidInput, match='such as "645", with numbers in "K"'):
            reading()
    assert read(text("293 K", "294 K", "295 K", "0", "-1"), AB) == [(a, 2) for a in (293, 294, 295, 0, -1)]
    assert read(text(*["293 K", "NA"] * 40), AB) == [(293, 2), (None, 2)] * 40


def test_a_reading_of_a_long_file_keeps_its_unit(read):
    text = f"t,what,value,Unit\n{T0},a,1,µg/m³\n{T0},b,2,%\n{T0},c,0,V\n{T1},c,0,mV\n{T1},b,4,\n{T1},a,3,"
    assert read(f"{text}ug/m3\n", AB, "names=what&values=value") == [(1, 2), (3, 4)]
    with pytest.raises(InvalidInput, match='"a" mix the units "µg/m³" and "ppb"'):
        read(f"{text}ppb\n", AB, "names=what&values=value")
    with pytest.raises(InvalidInput, match='"Cel" and "K"'):
        read('[{"bu": "Cel", "n": "a", "v": 1}, {"n": "b", "v": 2}, {"n": "a", "u": "K", "t": 1, "v": 274}]', AB)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,time,half,a\n", "2024-01-31,{},{},1\n"),
        ("time,a,AM/PM\n", "2024-01-31 {},1,{}\n"),
        ("", '{{"time": "2024-01-31 {}", "ampm": "{}", "a": 1}}\n'),
    ],
)
def test_am_or_pm_in_a_column_of_its_own(read, header, row):
    text = header + "".join(row.format(clock, half) for half in ("AM", "pm") for clock in ("12:10", "01:10"))
    assert read(text, Wanted(("a",), (), "time")) == [(1, at(2024, 1, 31, hour, 10)) for hour in (0, 1, 12, 13)]


def test_a_measurement_may_name_a_reading(read):
    text = "".join(f"{name},s=x value={row[name]} 170000000{n}\n" for n, row in enumerate(OBJECTS) for name in "ab")
    assert read(text, AB, "names=measurement&values=value") == [(1.5, -2), (3, 4)]


def test_a_flag_on_a_few_numbers_is_not_called_their_unit(tmp_path):
    (path := tmp_path / "data").write_text("a,b\n20.2s,1\n" + "".join(f"{n * n}.5,{n}\n" for n in range(9)))
    notes = []
    draft_spec(path, "b", note=notes.append)
    assert notes == ['"a" is read as a plain number, so a value with "s" rejects its row']
