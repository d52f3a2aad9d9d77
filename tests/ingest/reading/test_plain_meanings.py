"""Units, nested rows and joined clocks are read only where the spec leaves room for them."""

import json

import pytest

from hingeprox import Model
from hingeprox.ingest import ReadOptions, read_table
from tests.ingest.tables import at

LINE = {"target": "y", "features": ["x"]}


def table_of(body, spec):
    return read_table(body.encode(), Model(spec).encoder.wanted, ReadOptions())


@pytest.mark.parametrize("code", ["-999 mV", "0 ERR", "(1)", "9-"])
@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_missing_code_that_looks_like_a_quantity_is_missing(code, form):
    rows = [{"x": code, "y": 5}] * 3 + [{"x": 1, "y": 2}, {"x": 2, "y": 4}]
    body = json.dumps(rows) if form == "json" else "x,y\n" + "".join(f"{row['x']},{row['y']}\n" for row in rows)
    assert str(table_of(body, LINE | {"missing": [code.upper()]}).numbers[:, 0].tolist()) == "[nan, nan, nan, 1.0, 2.0]"


def test_a_row_of_column_numbers_is_no_row_of_negatives():
    assert table_of("x,y\n(1),(2)\n(3),4\n", LINE).numbers.tolist() == [[-3, 4]]


@pytest.mark.parametrize("spec", [LINE | {"id": "n"}, {"target": "y", "features": {"x": {"impute": True}}}])
def test_an_object_that_is_a_row_is_not_searched_for_others(spec):
    own = {"n": "a", "x": 1} if "id" in spec else {"y": 1}
    table = table_of(json.dumps(own | {"data": [{"x": 5, "y": 6}, {"x": 7, "y": 8}]}), spec)
    assert table.size == 1 and 1 in table.numbers[0]


@pytest.mark.parametrize(
    "body",
    [
        "Date,Hour,y\n2024-01-01,1,0\n2024-01-01,,0\n2024-01-01,24,0\n",
        json.dumps([{"Date": "2024-01-01", "Time": clock, "y": 0} for clock in ("01:00", None, "24:00")]),
    ],
)
@pytest.mark.parametrize("part", ["weekday", "hour"])
def test_a_clock_is_joined_only_if_the_spec_has_a_use_for_it(body, part):
    table = table_of(body, {"target": "y", "time": "Date", "features": {part: {"derive": part}}})
    assert table.times[2] == at(2024, 1, 1 if part == "weekday" else 2)
    assert (table.times[1] == at(2024, 1, 1)) == (part == "weekday")
