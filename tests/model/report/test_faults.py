"""`stuck` and `error_jumped`: soon told, cleared on recovery, and quiet on sound data."""

import numpy as np
import polars as pl
import pytest

from benchmarks import problems
from hingeprox import Model
from hingeprox.model.report.faults import faults_of
from tests.reference import data_file

MODES = [{}, {"screen": True}, {"drift": "auto"}, {"drift": {"half_life": 200}, "screen": True}, {"retain": 0}]


def told(model):
    warnings = model.estimate()["warnings"]
    return {(each["code"], each["field"]) for each in warnings if each["code"] in ("stuck", "error_jumped")}


def sensors(count, seed=0):
    random = np.random.default_rng(seed)
    a, b = random.normal(20, 5, count), random.normal(50, 10, count).round()
    return pl.DataFrame({"a": a, "b": b, "y": 400 + 2 * a - 0.3 * b + random.normal(size=count)})


def started(count=1000, **options):
    model = Model({"target": "y", "features": ["a", "b"]} | options)
    model.learn(sensors(count))
    return model


def assert_always_quiet(spec, frame, step=8):
    """A jump outlasts the step. A run need not, so the ends of the long ones are looked at too."""
    model, stops = Model(spec), set(range(step, len(frame), step))
    for name in frame.columns:
        lengths = frame[name].rle().struct.field("len").to_numpy()
        stops |= set(lengths.cumsum()[lengths >= 40].tolist())
    stops = sorted(stops | {len(frame)})
    batch = model.encoder.records(frame.to_dicts()).batch
    for start, stop in zip([0, *stops], stops, strict=False):
        model.fold([type(batch)(batch.table[start:stop], stop - start, batch.levels)], [0.0])
        assert not faults_of(model._engine), stop
    assert model.records == len(frame)


@pytest.mark.parametrize("options", MODES)
@pytest.mark.parametrize(("field", "value"), [("a", 21.5), ("b", 0.0), ("y", 425.0), ("a", -9999.0)])
def test_a_stuck_column_is_told_within_50_records_and_clears_each_time(options, field, value):
    model = started(**options)
    for seed in (1, 2):
        model.learn(sensors(50, seed).with_columns(pl.lit(value).alias(field)))
        assert ("stuck", field) in told(model)
        model.learn(sensors(1, seed))
        assert ("stuck", field) not in told(model)
        model.learn(sensors(200, seed + 2))


def test_a_column_is_told_once_whatever_its_lags():
    model = started(features={"a": {}, "b": {"lags": [2, 0, 1]}})
    model.learn(sensors(60, 1).with_columns(b=50.0))
    assert {field for code, field in told(model) if code == "stuck"} == {"b"}


def test_a_stuck_category_is_told_and_a_missing_value_is_not_a_stuck_one():
    features = {"a": {"impute": True}, "b": {"type": "category"}}
    model = started(features=features)
    model.learn(sensors(60, 1).with_columns(a=None))
    assert not told(model)
    model.learn(sensors(50, 2).with_columns(b=50.0))
    assert ("stuck", "b") in told(model)


@pytest.mark.parametrize("options", MODES)
@pytest.mark.parametrize("before", [150, 5000])
def test_a_tenfold_target_is_told_from_its_20th_record_until_it_recovers(options, before):
    model, faulty = started(before, **options), sensors(100, 1).with_columns(pl.col("y") * 10)
    model.learn(faulty[:19])
    for row in faulty[19:].iter_rows(named=True):
        model.learn(row)
        assert told(model) == {("error_jumped", "y")}
    model.learn(sensors(800, 2))
    assert not told(model)


def test_the_advice_names_a_version_that_mends_the_model():
    model, sound = started(), started().estimate()["coefficients"]
    model.learn(sensors(50, 1).with_columns(pl.col("y") * 10))
    (warning,) = [each for each in model.estimate()["warnings"] if each["code"] == "error_jumped"]
    assert "after about version 1000;" in warning["message"]
    model.undo(after=1000)
    assert not told(model)
    assert model.estimate()["coefficients"] == pytest.approx(sound)


def test_a_few_spikes_are_no_jump():
    frame = sensors(2000).with_columns(y=pl.when(pl.int_range(2000) % 500 >= 495).then(4000.0).otherwise("y"))
    assert_always_quiet({"target": "y", "features": ["a", "b"], "screen": True}, frame, step=5)


@pytest.mark.parametrize("options", MODES)
def test_batching_and_restarts_make_no_difference(options):
    frame = pl.concat([sensors(300), sensors(60, 1).with_columns(y=pl.col("y") * 10, a=20.0)])
    whole, pieces = (Model({"target": "y", "features": ["a", "b"]} | options) for _ in range(2))
    whole.learn(frame)
    for piece in frame.iter_slices(35):
        pieces.learn(piece)
        pieces = Model.load(pieces.export())
    assert told(whole) == {("stuck", "a"), ("error_jumped", "y")}
    assert pieces.estimate()["warnings"] == whole.estimate()["warnings"]


@pytest.mark.parametrize("options", MODES[:3])
@pytest.mark.parametrize(("per_day", "start"), [(96, 0.0), (288, 0.3), (1440, 0.1), (1440, 0.6)])
def test_nights_showers_shifts_and_rounded_sensors_are_no_fault(options, per_day, start):
    random, count = np.random.default_rng(per_day), 6000
    days = start + np.arange(count) / per_day
    sun = (900 * np.sin(2 * np.pi * days) * random.uniform(0.8, 1, count)).clip(0)
    wet = np.repeat(random.random(count // 20) < 0.15, 20)
    columns = {
        "sun": sun,
        "air": (15 + 6 * np.sin(2 * np.pi * days - 0.5) + days / 10).round(1),
        "humidity": (85 + 25 * np.cos(2 * np.pi * days) + random.normal(size=count)).clip(0, 99.9).round(1),
        "rain": wet * random.exponential(1, count).round(1),
        "weekend": 1.0 * (days % 7 >= 5),
        "day": days // 1,
    }
    frame = pl.DataFrame(columns | {"y": sun * (0.2 + days / 5000) * random.normal(1, 0.03, count)})
    assert_always_quiet({"target": "y", "features": list(columns)} | options, frame)


@pytest.mark.parametrize("options", [{}, {"drift": "auto", "screen": True}])
@pytest.mark.parametrize("name", ["plant", "bike", "metro", "air"])
def test_public_data_in_time_order_is_quiet(name, options):
    problem = problems.load(name, data_file("power_plant.csv").parent, in_time_order=True)
    assert_always_quiet(problem.spec(noisy=False, tolerance=None) | options, problem.train, step=16)


@pytest.mark.parametrize("factor", [10, 0.1])
@pytest.mark.parametrize("before", [50, 1000])
@pytest.mark.parametrize("seed", range(4))
def test_a_leap_is_told_though_the_model_follows_it_at_once(seed, before, factor):
    model, frame = Model({"target": "y", "features": ["a", "b"], "drift": "auto"}), sensors(before + 30, seed)
    model.learn(
        frame.with_columns(y=pl.col("y") * pl.when(pl.int_range(before + 30) < before).then(1).otherwise(factor))
    )
    assert told(model) == {("error_jumped", "y")}


@pytest.mark.parametrize("seed", range(3))
def test_a_classifier_whose_first_records_are_separable_has_no_jump(seed):
    random = np.random.default_rng(seed)
    x = np.r_[random.choice([-6.0, 6.0], 300), np.zeros(600)] + random.normal(size=900)
    frame = pl.DataFrame({"x": x, "y": 1.0 * (random.random(900) < 1 / (1 + np.exp(-2 * x)))})
    model, has_risen = Model({"target": "y", "features": ["x"], "loss": {"kind": "logistic"}}), False
    for piece in frame.iter_slices(30):
        model.learn(piece)
        has_risen |= model._engine.tally["jump_length"] > 0
        assert not told(model)
    assert has_risen


@pytest.mark.parametrize("options", [{}, {"drift": "auto"}])
def test_errors_that_rise_with_a_foretold_target_are_no_jump(options):
    random = np.random.default_rng(0)
    x = random.uniform(1, 2, 1500) * np.exp(3.5 * np.exp(-(((np.arange(1500) - 1000) / 60) ** 2)))
    frame = pl.DataFrame({"x": x, "y": x * random.normal(2, 0.3, 1500)})
    assert_always_quiet({"target": "y", "features": ["x"]} | options, frame)


@pytest.mark.parametrize("options", MODES)
def test_a_tenfold_skewed_target_is_told_before_the_usual_error_is_known(options):
    random = np.random.default_rng(0)
    features = random.lognormal(0, 0.5, (80, 8))
    targets = features.prod(axis=1) ** 0.3 * np.where(np.arange(80) < 50, 1, 10)
    model = Model({"target": "y", "features": list("abcdefgh")} | options)
    model.learn(features, targets)
    assert told(model) == {("error_jumped", "y")}


def test_a_smooth_peak_is_no_jump_unless_it_lasts():
    rows = np.arange(2000)
    frame, rise = sensors(2000).with_columns(y=pl.col("y") + 3 * np.sin(rows / 7)), ((rows - 1500) / 12).clip(0, 1)
    peak = frame.with_columns(y=pl.col("y") + 30 * rise * ((1560 - rows) / 12).clip(0, 1))
    assert_always_quiet({"target": "y", "features": ["a", "b"]}, peak)
    model = Model({"target": "y", "features": ["a", "b"]})
    model.learn(frame.with_columns(y=pl.col("y") + 30 * rise)[:1750])
    assert told(model) == {("error_jumped", "y")}
