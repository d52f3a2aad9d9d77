import polars as pl
import pytest

from hingeprox.cli.files import draft_spec
from hingeprox.errors import InvalidInput
from hingeprox.model.spec.spec import parse_spec

FRAME = pl.DataFrame(
    {
        "record": range(60),
        "when": [f"2024-01-31 {n % 24:02}:00:00" for n in range(60)],
        "x": [-999.0 if n % 20 == 0 else n * 7 % 31 / 2 for n in range(60)],
        "shift": ["day", "night"] * 30,
        "note": [f"note {n}" for n in range(60)],
        "rare": [1.0] + [None] * 59,
        "y": [n / 4 for n in range(60)],
    }
)


@pytest.fixture
def file(tmp_path):
    FRAME.write_csv(tmp_path / "data")
    return tmp_path / "data"


@pytest.mark.parametrize("form", ["csv", "json", "ndjson", "parquet"])
def test_counters_dates_free_text_and_sparse_columns_are_left_out(form, file):
    getattr(FRAME, f"write_{form}")(file)
    spec = draft_spec(file, "y")
    assert spec == {
        "target": "y",
        "features": {"x": {}, "shift": {"type": "category"}},
        "screen": True,
        "missing": [-999],
    }
    assert parse_spec(spec).target == "y"


def test_named_features_are_typed_and_an_hour_is_derived(file):
    spec = draft_spec(file, "y", ["Shift", "hour"])
    assert spec["features"] == {"Shift": {"type": "category"}, "hour": {"type": "category", "derive": "hour"}}
    assert parse_spec(spec).time == "when"


@pytest.mark.parametrize(
    ("target", "features", "cause"),
    [
        ("z", None, 'no column is named "z"'),
        ("y", ["z"], 'no column is named "z"'),
        ("shift", None, "must hold numbers"),
    ],
)
def test_refusals(target, features, cause, file):
    with pytest.raises(InvalidInput, match=cause):
        draft_spec(file, target, features)


def draft(file, target="y", **columns):
    pl.DataFrame({name: list(map(str, cells)) for name, cells in columns.items()}).write_csv(file)
    notes = []
    return draft_spec(file, target, note=notes.append), "\n".join(notes)


SPREAD = [round(12 + n * 37 % 101 / 7, 1) for n in range(30)]


def spoilt(code, rows):
    return [code if row in rows else value for row, value in enumerate(SPREAD)]


@pytest.mark.parametrize(
    ("code", "rows"),
    [
        (85, (1, 7)),
        (-127, (2, 3)),
        (3276.7, (4, 9)),
        (-40, (5, 6)),
        (999.9, range(22)),
        (-9999, (8,)),
        (-1, (3, 8, 20)),
        ("offline", range(20)),
        ("kaputt", range(12)),
    ],
)
def test_a_code_or_a_word_for_a_gap_is_listed_and_named(file, code, rows):
    spec, notes = draft(file, x=spoilt(code, rows), y=SPREAD[::-1])
    assert (spec["features"], spec["missing"]) == ({"x": {}}, [code])
    assert str(code) in notes


@pytest.mark.parametrize(
    "x",
    [
        [0, 1] * 15,
        [1, 2, 5, 10, 50] * 6,
        spoilt(0, range(10)),
        spoilt(30, (1, 2)),
        [2**n for n in range(15)] * 2,
        [0] * 24 + [0.2, 0.4, 1.5, 3.1, 55.6, 7],
    ],
)
def test_ordinary_columns_have_no_codes(file, x):
    spec, _ = draft(file, x=x, y=SPREAD)
    assert (spec["features"], spec.get("missing")) == ({"x": {}}, None)


def test_a_repeated_value_that_stands_a_little_apart_is_kept_and_named(file):
    spec, notes = draft(file, x=spoilt(35, (3, 9, 14)), y=SPREAD[::-1])
    assert "missing" not in spec and '"x" has 35 in 3 of 30 rows' in notes


def test_a_far_value_that_the_target_follows_is_kept(file):
    x = spoilt(500, (3, 4, 5))
    spec, notes = draft(file, x=x, y=[2 * value + row / 10 for row, value in enumerate(x)])
    assert "missing" not in spec and "500" in notes


def test_a_code_that_is_a_value_elsewhere_becomes_a_limit(file):
    spec, notes = draft(file, x=spoilt(999, (1, 2)), hpa=[990 + n * 7 % 30 for n in range(30)], y=SPREAD[::-1])
    assert "missing" not in spec and max(SPREAD) < spec["features"]["x"]["max"] < 999 and '"max"' in notes


def test_every_column_that_is_left_out_or_made_a_category_is_named(file):
    notes = []
    draft_spec(file, "y", note=notes.append)
    assert all(f'"{name}"' in "".join(notes) for name in ("record", "when", "shift", "note", "rare"))
    spec, notes = draft(file, x=[f"{value:.0f} °C" for value in SPREAD], rank=["1st", "2nd"] * 15, y=SPREAD)
    assert spec["features"] == {"x": {}, "rank": {"type": "category"}} and "°C" in notes


def test_a_repeated_name_and_mixed_units_are_named(file):
    file.write_text("amps,amps,y\n1,2,3\n2,5,4\n")
    with pytest.raises(InvalidInput, match=r'"amps" \(a repeated name'):
        draft_spec(file, "y")
    with pytest.raises(InvalidInput, match='"V" and "mV"'):
        draft(file, x=["1.1 V", "1.3 V", "900 mV"], y=[1, 2, 3])
