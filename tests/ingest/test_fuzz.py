"""Whatever the bytes, a reader gives a sound table or raises InvalidInput, and its routes agree."""

import json
import os
from contextlib import suppress
from unittest.mock import patch

import numpy as np
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from hingeprox.cli.files.csv_file import checked_csv
from hingeprox.errors import InvalidInput
from hingeprox.ingest import (
    RowReader,
    Wanted,
    decompress,
    describe_csv,
    read_json,
    read_json_document,
    table_from_csv,
    table_from_json,
    table_from_lines,
    table_from_rows,
)
from hingeprox.ingest.csv import pieces
from hingeprox.ingest.csv.fields import unify_line_ends
from hingeprox.ingest.json import pieces as json_pieces
from hingeprox.ingest.json import reader as json_reader
from tests.ingest.samples import BODIES, WANTED
from tests.ingest.tables import rows_of

fuzz = settings(
    max_examples=int(os.environ.get("HINGEPROX_FUZZ_EXAMPLES", "100")),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

ALL_KINDS = Wanted(("a", "b"), ("s",), "t", (-200, "?"))
CELLS = [
    *["1", "-0", "2.5", "2,5", "1.234", "1,234", " 3", "3 ", "+4", "1e5", "1e", "1.", ".5", ".", "-", "1_0", "0x1"],
    *["", " ", '""', "NA", '"NA"', "NAN", "nan", "inf", "1e999", "-200", "?", "true", "1 000", "9" * 25],
    *['"', '"7"', '"a,b"', 'a"b', '"a""b"', '"a"b', '"a\nb"', "#", "#x", "a", "b", "s", "é", "\0", "\ufeff"],
    *["2024-01-31", "2024-01-31 13:45:00", "31/01/2024", "01/02/24", "12:00", "1706708700"],
    *["1e+", "-1.5E-3", '"2.5"', '"2,5"', "+.5e1", "0.12345678901234567", "na", "nab", "95th", "Jan 5 2024", "A7"],
]
SYNTAX = [*',;\t| \n\r"\\{}[]:=', "\r\n", "sep=;", " checked", "#rejected ", "Total", "TOA5", "null", "1i", "m "]
fragments = st.sampled_from([text.encode() for text in CELLS + SYNTAX]) | st.binary(max_size=2)


@st.composite
def damaged(draw, bodies):
    body = draw(st.sampled_from(bodies))
    for _ in range(draw(st.integers(0, 5))):
        at = draw(st.integers(0, len(body)))
        body = body[:at] + b"".join(draw(st.lists(fragments, max_size=4))) + body[at + draw(st.integers(0, 9)) :]
    return body


SMALL_CSV = [body for body in BODIES.values() if len(body) < 1000]
SMALL_JSON = [b'[{"a": 1, "b": 2.5, "s": "x", "t": "2024-01-31"}, {"a": [3]}]', b'{"a": 1}\n{"s": "\\""}\n', b""]
OTHERS = [b'm,s=x a=1,b=2i,t="01/02/24" 5\nm a=t\n', b"a;b;s;t\n1,5;2;x;31/01/2024\n", b"\x1f\x8b\x08"]


def outcome(read):
    try:
        table = read()
    except InvalidInput as error:
        assert str(error).isprintable()
        return "refused"
    assert not (np.abs(table.numbers) > 1e30).any()
    assert sum(table.faults.counts.values()) == table.faults.mask.sum()
    assert all(error.message.isprintable() for error in table.faults.first())
    assert all(len(table.source(row).encode()) <= 2000 for row in range(table.size))
    rows = rows_of(table)
    assert len(rows) == table.size
    return rows


@fuzz
@given(damaged(SMALL_CSV) | damaged(SMALL_JSON + OTHERS))
def test_only_invalid_input_escapes(body):
    for wanted in (WANTED, ALL_KINDS):
        outcome(lambda wanted=wanted: table_from_csv(body, wanted))
    outcome(lambda: table_from_lines(body, ALL_KINDS))
    for lines in (False, True):
        outcome(lambda lines=lines: table_from_json(body, ALL_KINDS, lines=lines))
    for read in (describe_csv, read_json_document, lambda body: decompress(body, None, 1000)):
        with suppress(InvalidInput):
            read(body)


def read_both_ways(delimiter, rows, changes, wanted):
    for row, column, cell in changes:
        rows[row][column] = cell
    body = "".join(delimiter.join(row) + "\n" for row in [["a", "b", "s", "t", "u"], *rows]).encode()
    with patch.multiple(pieces, _PYTHON_BYTES=100, _SHORT_BYTES=30, _SHORTEST_SCAN=60):
        fast = outcome(lambda: table_from_csv(body, wanted))
        with patch.object(pieces.CsvText, "_scan", lambda *_: None):
            return fast, outcome(lambda: table_from_csv(body, wanted))


dialects = st.sampled_from([(",", "2.5"), (";", "2,5"), (";", "2"), ("\t", "2.5")])
changes = st.lists(st.tuples(st.integers(20, 39), st.integers(0, 4), st.sampled_from(CELLS + SYNTAX)), max_size=4)
# How a stray quote pairs with other quotes depends on where the text is cut, whichever parser reads it.
changes = changes.filter(
    lambda made: all(cell.count('"') % 2 == 0 for *_, cell in made) or sum('"' in cell for *_, cell in made) == 1
)


@fuzz
@given(dialects, changes)
def test_the_scanner_and_python_read_labels_and_times_alike(dialect, changes):
    rows = [["1", dialect[1], "x", "2024-01-31 13:45:00", "y"] for _ in range(60)]
    fast, slow = read_both_ways(dialect[0], rows, changes, ALL_KINDS)
    assert fast == slow


@fuzz
@given(dialects, changes, st.sampled_from(["x", "2024-01-31 13:45:00"]))
@example((",", "2.5"), [(20, 0, "2,5"), (21, 0, "\ufeff")], "2024-01-31 13:45:00")
def test_the_scanner_and_python_read_csv_alike(dialect, changes, unwanted):
    rows = [["-1", dialect[1], "", unwanted, "7"] for _ in range(60)]
    fast, slow = read_both_ways(dialect[0], rows, changes, Wanted(("b", "a"), (), missing=(-200,)))
    assert fast == slow


@fuzz
@given(dialects, changes)
def test_skimming_hands_on_the_rows_that_splitting_does(dialect, changes):
    delimiter, number = dialect
    rows = [["2024-01-31 13:45:00", "x", "1", number, ""] for _ in range(60)]
    for row, column, cell in changes:
        rows[row][column] = cell
    body = unify_line_ends("".join(delimiter.join(row) + "\n" for row in [["t", "s", "a", "b", "u"], *rows]).encode())

    def sent():
        with suppress(InvalidInput):
            return list(checked_csv(pieces.CsvText([body], ALL_KINDS, skim=True)))

    with patch.multiple(pieces, _PYTHON_BYTES=100, _SHORT_BYTES=30, _SHORTEST_SCAN=60):
        skimmed = sent()
        with patch.object(pieces.CsvText, "_scan", lambda *_: None):
            assert skimmed == sent()


values = st.recursive(
    st.sampled_from([*CELLS, "},{", "\\", None, True]) | st.floats() | st.integers(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("a"), inner),
    max_leaves=2,
)
objects = st.dictionaries(st.sampled_from(["a", "A", "b", "s", "t", 'q"']), values, max_size=4)


@fuzz
@given(st.lists(objects | st.fixed_dictionaries({"a": st.floats(), "s": values}), max_size=8), st.booleans())
def test_json_in_pieces_agrees_with_the_standard_library(rows, lines):
    body = ("\n".join(map(json.dumps, rows)) if lines else json.dumps(rows)).encode()
    expected = outcome(lambda: table_from_rows(rows, ALL_KINDS))
    with patch.object(json_pieces, "PIECE_BYTES", 32), patch.object(json_reader, "SHORTCUT_BYTES", 0):
        assert json.dumps(read_json(body, lines=lines)) == json.dumps(rows)
        assert outcome(lambda: table_from_json(body, ALL_KINDS, lines=lines)) == expected


@fuzz
@given(objects.map(lambda row: json.dumps(row).encode()) | damaged([b'{"a": 1, "b": "x", "a": 1}']), st.booleans())
def test_a_lone_object_is_read_as_any_body_is(body, lines):
    def read():
        try:
            return repr(read_json(body, lines=lines))
        except InvalidInput as error:
            return str(error)

    quick = read()
    with patch.object(json_reader, "lone_object", lambda _: None):
        assert quick == read()


@fuzz
@given(objects)
def test_the_row_reader_agrees_with_the_table(row):
    wanted = Wanted(("a", "b"), ("s",), "t", (-200, "?"), day_first=True)
    (expected,), single = rows_of(table_from_rows([row], wanted)), RowReader(wanted).read(row)
    if isinstance(expected, str):
        assert single is None
    else:
        assert tuple(None if value != value else value for value in (*single[0], *single[1], single[2])) == expected
