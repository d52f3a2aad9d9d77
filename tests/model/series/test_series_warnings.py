import numpy as np
import pandas as pd
import pytest

from hingeprox import Model

SPEC = {"target": "y", "features": {"x": {"impute": True}, "rain": {}}, "by": "unit"}
MORE = [
    {"id": "t"},
    {"time": "t", "window": {"every": "1h"}},
    {"features": {"x": {"lags": [0, 1]}, "y": {"lags": [1]}}},
]


def three_sensors():
    random, hours = np.random.default_rng(0), pd.date_range("2025-01-01", periods=400, freq="h")
    rows = pd.DataFrame({"t": hours.repeat(3), "unit": [*"abc"] * 400, "x": random.normal(20, 5, 1200).round(1)})
    rows["rain"] = random.exponential(size=1200) * (np.arange(1200) % 400 < 200)
    return rows.assign(y=2 * rows.x + random.normal(size=1200))


def stuck(model):
    return [each["message"] for each in model.estimate()["warnings"] if each["code"] == "stuck"]


@pytest.mark.parametrize("more", MORE)
@pytest.mark.parametrize("column", ["x", "y"])
def test_one_stuck_sensor_among_several_is_named_until_its_rows_are_undone(more, column):
    model, rows = Model(SPEC | more), three_sensors()
    rows.loc[(rows.index >= 900) & (rows.unit == "b"), column] = 21.73
    version = model.learn(rows[:900]).version
    assert not stuck(model)
    model.learn(rows[900:])
    (message,) = stuck(Model.from_bytes(model.to_bytes()))
    assert message.startswith(f'"{column}" of unit=b used to vary, and has stayed at 21.73 for its last 100 records')
    model.undo(version)
    assert not stuck(model)


def test_gaps_and_a_dry_spell_are_not_stuck():
    model, rows = Model(SPEC | MORE[0]), three_sensors()
    rows.loc[(rows.index >= 900) & (rows.unit == "b"), "x"] = np.nan
    assert model.learn(rows).accepted == 1200
    assert not stuck(model)


@pytest.mark.parametrize("faulty", [slice(600, 600), slice(600, 690)])
def test_a_warning_about_windows_names_no_versions_since_those_are_readings(faulty):
    model, rows = Model({"target": "y", "features": ["x"]} | MORE[1]), three_sensors()
    rows.loc[faulty, "y"] *= 1000
    model.learn(rows)
    warnings = model.estimate()["warnings"]
    assert warnings and not any("undo" in each or "version" in each["message"] for each in warnings)


def test_a_wild_lag_offers_no_undo_of_the_sound_row_that_follows():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"x": random.normal(size=300)})
    rows["y"] = rows.x + rows.x.shift(1).fillna(0) + random.normal(0, 0.1, 300)
    rows.loc[200, "x"] = -9999
    model = Model({"target": "y", "features": {"x": {"lags": [0, 1]}}})
    model.learn(rows)
    undos = {each["field"]: each.get("undo") for each in model.estimate()["warnings"]}
    assert undos == {"x": {"after": 200, "through": 201}, "x[-1]": None}
