"""Wild values are named, and with `screen` kept out of the fit."""

import numpy as np
import polars as pl
import pytest

from harness.oracle import codes, least_squares, regression, spec_for, vector, with_ones
from hingeprox import Model
from tests.reference import data_file


def learned(features, targets, **keys):
    model = Model(spec_for(features.shape[1], **keys))
    model.learn(features, targets)
    return model


def screened(model):
    return [each["record"] for each in model.estimate()["screened"]["records"]]


@pytest.mark.parametrize("rows", [[0], [1], [3, 9], [5000], [9567], list(range(20)), list(range(700, 800))])
@pytest.mark.parametrize(("column", "code"), [(0, -9999), (2, 0), (4, 1e30)])
def test_an_error_code_on_plant(column, code, rows):
    table = pl.read_csv(data_file("power_plant.csv"), infer_schema_length=None).to_numpy()
    sound = np.delete(table, rows, axis=0)
    table[rows, column] = code
    model, field = learned(table[:, :4], table[:, 4]), ["x0", "x1", "x2", "x3", "y"][column]
    (warning,), polluted = model.estimate()["warnings"], vector(model)
    assert (warning["code"], warning["field"], warning["records"]) == ("dominant_record", field, rows)

    model.retune(**warning["fix"])
    np.testing.assert_allclose(vector(model), least_squares(with_ones(sound[:, :4]), sound[:, 4]), rtol=1e-8)
    listed = [{"record": row, "field": field, "value": code} for row in rows]
    assert (model.estimate()["screened"], codes(model)) == ({"count": len(rows), "records": listed}, [])
    assert model.estimate()["metrics"]["rmse"] < 4.7

    model.retune(screen=False)
    np.testing.assert_array_equal(vector(model), polluted)


def test_the_bad_rain_reading_on_metro():
    frame = pl.read_csv(data_file("metro_traffic.csv"), infer_schema_length=None)
    model = learned(frame["temp", "rain_1h", "clouds_all"].to_numpy(), frame["traffic_volume"].to_numpy())
    named = {warning["field"]: warning["records"] for warning in model.estimate()["warnings"]}
    assert named["x1"] == [frame["rain_1h"].arg_max()]


@pytest.mark.parametrize("retain", ["16MiB", "20kB", 0])
@pytest.mark.parametrize("at", [50, 6000])
@pytest.mark.parametrize("column", [0, 2])
def test_a_lasting_change_of_level_is_not_wild(column, at, retain):
    table = np.random.default_rng(0).normal(size=(at + 200, 3))
    table[at:, column] += 1000
    model = learned(table[: at + 5, :2], table[: at + 5, 2], screen=True, retain=retain)
    assert screened(model) == list(range(at, at + 5))
    model.learn(table[at + 5 :, :2], table[at + 5 :, 2])
    assert (screened(model), model.records) == ([], at + 200)
    assert codes(model) == ["error_jumped"] * (column == 2)
    np.testing.assert_allclose(vector(model), least_squares(with_ones(table[:, :2]), table[:, 2]), rtol=1e-8)


@pytest.mark.parametrize("retain", ["20kB", 0])
def test_nothing_screened_is_lost_once_the_journal_has_moved_on(retain):
    features, targets = regression(0, n=5000)
    features[100, 1] = 1e6
    model, open_ = learned(features, targets, screen=True, retain=retain), learned(features, targets, retain=retain)
    assert (screened(model), codes(open_)) == ([100], ["dominant_record"])
    model.retune(screen=False)
    np.testing.assert_allclose(vector(model), vector(open_), rtol=1e-8)
    assert (screened(model), codes(model), model.records) == ([], ["dominant_record"], 5000)


@pytest.mark.parametrize(
    "column",
    [
        lambda random: np.arange(600.0),
        lambda random: 1.02 ** np.arange(600),
        lambda random: 1.0 * (np.arange(600) == 400),
        lambda random: random.exponential(size=600) * (random.random(600) < 0.05),
        lambda random: np.repeat([1.0, 10, 100, 1000, 10_000], 120),
        lambda random: random.lognormal(size=600),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_awkward_but_sound_columns_are_left_alone(column, seed):
    random = np.random.default_rng(seed)
    x = column(random)[:, None]
    targets = 2 * x[:, 0] + random.normal(size=600)
    assert (screened(learned(x, targets, screen=True)), codes(learned(x, targets))) == ([], [])


def test_a_far_record_that_agrees_with_the_rest_is_no_trouble():
    x = np.random.default_rng(0).normal(size=(300, 1))
    x[200] = 1000
    assert codes(learned(x, 2 * x[:, 0] + 0.1 * np.sin(99 * x[:, 0]))) == []


@pytest.mark.parametrize(
    "keys", [{"loss": {"kind": "huber"}}, {"drift": {"half_life": 500}}, {"regularizer": {"l1": 0.01}}]
)
def test_a_wild_feature_under_other_settings(keys):
    features, targets = regression(0, n=400)
    clean = learned(np.delete(features, 2, axis=0), np.delete(targets, 2), **keys)
    features[2, 0] = -1e7
    assert codes(learned(features, targets, **keys)) == ["dominant_record"]
    np.testing.assert_allclose(vector(learned(features, targets, screen=True, **keys)), vector(clean), rtol=1e-5)


def test_a_screened_value_does_not_reach_the_imputed_mean():
    model = Model({"target": "y", "features": {"x": {"impute": True}}, "screen": True})
    values = [-9999, None, 1, None, 3, *np.random.default_rng(0).uniform(1, 3, 100).tolist()]
    model.learn([{"x": x, "y": 2 * (x or 2) if x != -9999 else 4} for x in values])
    assert screened(model) == [0] and model.predict({"x": None})[0] == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("screen", [False, True])
@pytest.mark.parametrize("case", ["rare level", "set point", "skewed"])
def test_far_records_that_the_features_explain_are_sound(case, screen):
    random, rows = np.random.default_rng(0), np.arange(1000)
    x = {"rare level": 1.0 * (rows % 40 == 39), "set point": np.where(rows < 960, random.normal(20, 1, 1000), 60)}
    features = np.column_stack([x.get(case, random.lognormal(0, 3, 1000)), random.normal(size=1000)])
    targets = features @ [1000 if case == "rare level" else 2, 1] + random.normal(size=1000)
    model = learned(features, targets, screen=screen)
    assert (screened(model), codes(model)) == ([], [])
    np.testing.assert_allclose(vector(model), least_squares(with_ones(features), targets), rtol=1e-7)


@pytest.mark.parametrize("rows", [range(30), range(3, 1000, 6)])
@pytest.mark.parametrize(("column", "code"), [(0, -200), (4, 0)])
def test_a_common_code_a_few_ranges_away(column, code, rows):
    table = pl.read_csv(data_file("power_plant.csv"), infer_schema_length=None).to_numpy()[:1000]
    table[rows, column] = code
    assert learned(table[:, :4], table[:, 4], screen=True).estimate()["screened"]["count"] == len(rows)
    assert "dominant_record" in codes(learned(table[:, :4], table[:, 4]))


@pytest.mark.parametrize(("count", "column", "value"), [(1000, 0, 150), (1000, 0, 2**32), (1000, 0, 1e30), (15, 4, 0)])
def test_one_record_of_any_size_that_decides_the_fit_is_named(count, column, value):
    table = pl.read_csv(data_file("power_plant.csv"), infer_schema_length=None).to_numpy()[:count]
    table[count // 2, column] = value
    (warning,) = learned(table[:, :4], table[:, 4]).estimate()["warnings"]
    assert (warning["code"], warning["records"]) == ("dominant_record", [count // 2])


@pytest.mark.parametrize("rows", [[0], [1, 4], list(range(20))])
@pytest.mark.parametrize("column", [0, 4])
def test_wild_first_rows_with_no_journal(column, rows):
    table = np.column_stack(regression(0, n=300))
    sound = np.delete(table, rows, axis=0)
    table[rows, column] = -1e7
    (warning,) = learned(table[:, :4], table[:, 4], retain=0).estimate()["warnings"]
    assert (warning["code"], warning["records"]) == ("dominant_record", rows)
    model = learned(table[:, :4], table[:, 4], retain=0, screen=True)
    assert (screened(model), codes(model)) == (rows, [])
    np.testing.assert_allclose(vector(model), least_squares(with_ones(sound[:, :4]), sound[:, 4]), rtol=1e-7)
    assert len(model._engine.screen.entries) == len(rows)
