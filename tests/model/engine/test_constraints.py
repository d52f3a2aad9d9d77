"""Every constraint holds, or the estimate says which does not."""

import cvxpy as cp
import numpy as np
import polars as pl
import pytest

from benchmarks.problems import load
from harness.oracle import codes, constrained_optimum, drawn, minimise, regression, rmse, spec_for, vector, with_ones
from hingeprox import Model
from tests.reference import data_file

LINE = {"target": "y", "features": ["a", "b"]}


def plane(count, seed=0):
    random = np.random.default_rng(seed)
    features = random.normal(size=(count, 2))
    return features, features @ [5, 1] + 0.1 * random.normal(size=count)


def test_predictions_bounded_before_any_record_on_metro():
    metro = load("metro", data_file("metro_traffic.csv").parent, in_time_order=True)
    model, inputs = Model(metro.spec(noisy=False, tolerance=None)), metro.train.drop(metro.target)
    model.constrain([{"kind": "prediction", "features": row, "min": 0} for row in inputs.to_dicts()])
    model.learn(metro.train)
    assert model.predict(inputs).min() == pytest.approx(0, abs=1e-5)
    assert (model.estimate()["status"], model.estimate()["feasibility"]["checked"]) == ("ok", "all")


@pytest.mark.parametrize("retain", ["16MiB", "200kB"])
def test_a_lone_cap_outlasts_a_crowded_memory(retain):
    model = Model(
        {"target": "y", "features": {"a": {"noise": {"scale": 0.01}}, "b": {}}, "tolerance": 30, "retain": retain}
    )
    model.constrain({"kind": "prediction", "features": [100, 0], "max": 400})
    features, targets = plane(60_000)
    model.learn(features[:20_000], 0 * targets[:20_000])
    model.learn(features[20_000:], 2 * targets[20_000:])
    assert model.predict({"a": 100, "b": 0})[0] == pytest.approx(400)
    assert codes(model) == []


@pytest.mark.parametrize(("retain", "all_kept"), [("16MiB", True), ("50kB", False), (0, False)])
def test_a_bound_among_thousands_of_tighter_ones(retain, all_kept):
    model, others = (
        Model(LINE | {"retain": retain}),
        [{"kind": "linear", "terms": {"b": 1}, "max": 2 + k / 1e4} for k in range(5000)],
    )
    model.constrain([*others[:100], {"kind": "linear", "terms": {"a": 1}, "max": 3}, *others[100:]])
    model.learn(*plane(500))
    feasibility = model.estimate()["feasibility"]
    assert vector(model)[0] == pytest.approx(3)
    assert (feasibility["checked"] == "all", feasibility["dropped"] == 0) == (all_kept, all_kept)
    assert codes(model) == ([] if all_kept else ["constraints_lost"])


@pytest.mark.parametrize(
    "limit", [{"kind": "linear", "terms": {"a": 1}, "max": 3}, {"kind": "prediction", "features": [1, 0], "max": 3}]
)
def test_a_posted_limit_ages_with_a_half_life_but_not_with_auto(limit):
    found = {}
    for name, drift in (("auto", "auto"), ("fixed", {"half_life": 50})):
        model = Model(LINE | {"drift": drift, "intercept": False})
        model.constrain(limit)
        model.learn(*plane(6000))
        found[name] = round(vector(model)[0]), model.estimate()["feasibility"]["expired"], codes(model)
    assert found == {"auto": (3, 0, []), "fixed": (5, 1, ["constraints_lost"])}


def test_a_tolerance_that_bounds_nothing_is_named_and_its_fix_works():
    features, targets = regression(0)
    model = Model(spec_for(4, tolerance=2.8))
    model.learn(features, targets)
    (warning,) = model.estimate()["warnings"]
    assert warning["code"] == "tolerance_unused"
    model.retune(**warning["fix"])
    best = constrained_optimum(with_ones(features), targets, with_ones(features), targets, 2.8)
    assert rmse(model.predict(features) - targets) ** 2 == pytest.approx(best, rel=1e-6)
    assert (codes(model), model.estimate()["constraints"], len(model.estimate()["binding"]) > 0) == ([], 200, True)


@pytest.mark.parametrize("retain", ["16MiB", "100kB"])
def test_a_first_tolerance_binds_past_records(retain):
    plant = load("plant", data_file("power_plant.csv").parent)
    model, fresh = Model(plant.spec(tolerance=None, retain=retain)), Model(plant.spec())
    for each in (model, fresh):
        each.learn(plant.train)
    model.retune(tolerance=37)
    estimate = model.estimate()
    assert estimate["constraints"] == fresh.estimate()["constraints"] and estimate["binding"]
    if retain == "16MiB":
        assert estimate["coefficients"] == fresh.estimate()["coefficients"]
    else:
        assert estimate["feasibility"]["checked"] == "remembered" and estimate["feasibility"]["dropped"] > 0
        assert codes(Model.from_bytes(model.to_bytes())) == ["approximate"]


@pytest.mark.parametrize("retain", ["16MiB", "150kB"])
def test_a_long_heavy_tailed_stream_needs_a_share_allowed_outside(retain):
    random = np.random.default_rng(0)
    x = random.normal(size=40_000)
    targets = 20 * x + random.standard_t(3, 40_000)
    model = Model({"target": "y", "features": ["x"], "tolerance": 10, "bound_records": True, "retain": retain})
    model.learn(x, targets)
    assert (
        model.estimate()["status"] == "infeasible" and "allowed_outside" in model.estimate()["feasibility"]["message"]
    )
    model.retune(allowed_outside=0.01)
    assert (model.estimate()["status"], codes(model)) == ("ok", [])
    np.testing.assert_allclose(vector(model), np.polyfit(x, targets, 1), rtol=1e-9)


def test_no_more_than_the_allowed_share_lies_outside():
    random = np.random.default_rng(0)
    x = random.normal(size=1000)
    targets = x + random.exponential(size=1000)
    model = Model({"target": "y", "features": ["x"], "tolerance": 2.0, "bound_records": True, "allowed_outside": 0.03})
    model.learn(x, targets)
    errors = np.abs(model.predict(x) - targets)
    inside = errors <= 2.0 + 1e-9
    assert (model.estimate()["status"], (~inside).sum()) == ("ok", 30)
    best = constrained_optimum(with_ones(x), targets, with_ones(x)[inside], targets[inside], 2.0)
    assert rmse(errors) ** 2 == pytest.approx(best, rel=1e-6)


def test_one_record_that_bends_plant_is_named_and_its_fix_works():
    plant = load("plant", data_file("power_plant.csv").parent)
    frame = pl.read_csv(data_file("power_plant.csv"), infer_schema_length=None)
    model = Model(plant.spec(tolerance=45))
    model.learn(frame.with_columns(pl.col("EP") + 60 * (pl.int_range(pl.len()) == 5000)))
    (warning,) = model.estimate()["warnings"]
    assert (warning["code"], warning["records"]) == ("bent_by_few", [5000])
    model.retune(**warning["fix"])
    assert model.estimate()["fit"]["rmse"] < 4.7 and codes(model) == []


def test_a_row_of_no_weight_counts_for_nothing():
    features, targets = regression(0)
    spec = spec_for(4, weight="w", tolerance=3, bound_records=True)
    rows = [
        dict(zip(spec["features"], row, strict=True)) | {"y": y, "w": 1}
        for row, y in zip(features, targets, strict=True)
    ]
    padded, plain = Model(spec), Model(spec)
    padded.learn([*rows[:100], rows[0] | {"y": 1e6, "w": 0}, *rows[100:]])
    plain.learn(rows)
    for key in ("status", "constraints", "warnings", "coefficients", "fit", "standard_errors"):
        assert padded.estimate()[key] == plain.estimate()[key]
    assert padded.estimate()["metrics"] == pytest.approx(plain.estimate()["metrics"], rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_ok_with_no_warning_is_the_optimum_over_everything_sent(seed):
    """The constraints that will bind come first, while they are loose, and are then crowded out of the memory."""
    random, count = np.random.default_rng(seed), 20_000
    kind = ("squared", "huber", "squared")[seed % 3]
    features = {"a": {"noise": {"scale": 0.02}}, "b": {}}
    retain = ("16MiB", "300kB")[seed // 3]
    model = Model(
        {
            "target": "y",
            "features": features,
            "tolerance": 40,
            "perturbations": 2,
            "loss": {"kind": kind},
            "retain": retain,
        }
    )
    probes, caps = random.normal(size=(300, 2)) * 30, random.uniform(60, 200, 300)
    model.constrain(
        [
            {"kind": "prediction", "features": row, "max": cap}
            for row, cap in zip(probes.tolist(), caps.tolist(), strict=True)
        ]
    )
    inputs = random.normal(size=(count, 2))
    targets = (inputs @ random.normal(0, 4, 2)) * (np.arange(count) > count / 2) + random.normal(size=count)
    model.learn(inputs, targets)
    if codes(model) == [] and model.estimate()["status"] == "ok":
        (perturbed, bounded), x = drawn(model, inputs, targets), cp.Variable(3)
        near = np.argsort(-np.abs(perturbed @ vector(model) - bounded))[:500]
        residuals = with_ones(inputs) @ x - targets
        objective = cp.sum_squares(residuals) / count if kind == "squared" else cp.mean(cp.huber(residuals, 1))
        limits = [with_ones(probes) @ x <= caps, cp.abs(perturbed[near] @ x - bounded[near]) <= 40]
        best = minimise(objective, limits)
        x.value = vector(model)
        assert max(limit.violation().max() for limit in limits) < 1e-6
        assert objective.value <= best * (1 + (1e-6 if kind == "squared" or retain == "16MiB" else 1e-2))
    else:
        assert (kind, retain, codes(model)) == ("huber", "300kB", ["approximate"])
