"""There is no cliff as a model grows, and past the last limit it says so."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from harness.oracle import LOSSES, codes, least_squares, spec_for, vector, with_ones
from hingeprox import Model
from hingeprox.model.engine import setup

FLEET = {"target": "y", "features": {"x": {}, "unit": {"type": "category", "max_levels": 5000}}}


def fleet(sensors, each):
    random = np.random.default_rng(0)
    units, x = np.arange(sensors).repeat(each), 1000 + random.normal(size=sensors * each)
    slopes, offsets = random.normal(1, 0.2, sensors), random.normal(0, 5, sensors)
    return {"x": x, "unit": units, "y": slopes[units] * x + offsets[units] + 0.1 * random.normal(size=len(x))}


def test_correlated_features_beyond_four_hundred_are_exact():
    random = np.random.default_rng(0)
    features = 0.3 * random.normal(size=(1200, 450)) + random.normal(size=(1200, 1))
    targets, model = features @ random.normal(size=450) + random.normal(size=1200), Model(spec_for(450))
    model.learn(features, targets)
    np.testing.assert_allclose(vector(model), least_squares(with_ones(features), targets), atol=1e-8)
    assert codes(model) == []


@pytest.mark.parametrize("shuffled", [False, True])
def test_each_sensor_of_a_fleet_gets_its_own_line(shuffled):
    frame, model = fleet(1100, 5), Model(FLEET | {"interactions": [["x", "unit"]]})
    order = np.random.default_rng(1).permutation(5500) if shuffled else np.arange(5500)
    model.learn({name: column[order] for name, column in frame.items()})
    model = Model.from_bytes(model.to_bytes())
    pairs = zip(frame["x"].reshape(-1, 5) - 1000, frame["y"].reshape(-1, 5), strict=True)
    expected = np.concatenate([np.polyval(np.polyfit(x, y, 1), x) for x, y in pairs])
    np.testing.assert_allclose(model.predict(frame), expected, atol=1e-5, rtol=0)
    average = model.predict({"x": np.full(1100, 900.0), "unit": np.arange(1100)}).mean()
    assert model.predict({"x": 900, "unit": "new"})[0] == pytest.approx(average)
    assert (codes(model), model.estimate()["method"]["polish"]) == ([], "exact")


def test_many_levels_with_weights_and_a_ridge_match_the_closed_form():
    frame, model = fleet(450, 3), Model(FLEET | {"weight": "w", "regularizer": {"l2": 1e-3}})
    weights = np.random.default_rng(1).uniform(0, 2, 1350)
    model.learn(frame | {"w": weights})
    design = with_ones(np.column_stack([frame["x"] - 1000, np.eye(450)[frame["unit"]]]))
    weighted = design.T * weights / weights.sum()
    expected = np.linalg.solve(weighted @ design + np.diag([5e-4] * 451 + [0]), weighted @ frame["y"])
    np.testing.assert_allclose(model.predict(frame), design @ expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("keys", "exact"),
    [
        ({"rules": [{"kind": "linear", "terms": {"x": 1}, "max": 50}]}, True),
        ({"rules": [{"kind": "linear", "terms": {"x": 1}, "min": 50}]}, False),
        ({"retain": "5kB"}, False),
        ({"retain": "5kB", "loss": {"kind": "huber"}}, False),
        ({"loss": {"kind": "absolute"}}, False),
        ({"regularizer": {"l1": 1e-3}}, False),
        ({"drift": "auto"}, False),
        ({"tolerance": 50, "bound_records": True}, False),
        ({"solver": {"polish": False}}, False),
    ],
)
def test_a_fleet_that_is_not_exact_says_so(keys, exact):
    model = Model(FLEET | keys)
    model.learn(fleet(450, 3))
    assert codes(model) == ([] if exact else ["approximate"])


@pytest.mark.parametrize("kind", ["huber", "absolute", "quantile"])
def test_a_fleet_minimises_a_robust_loss(kind):
    frame, (keys, loss) = fleet(210, 12), LOSSES[kind]
    frame["y"] += np.random.default_rng(1).standard_t(2, 2520)
    model = Model(FLEET | {"interactions": [["x", "unit"]], "loss": {"kind": kind} | keys})
    model.learn(frame)
    offsets, slopes = cp.Variable(210)[frame["unit"]], cp.Variable(210)[frame["unit"]]
    best = cp.Problem(cp.Minimize(cp.sum(loss(offsets + cp.multiply(slopes, frame["x"] - 1000), frame["y"]))))
    reached = cp.sum(loss(cp.Constant(model.predict(frame)), frame["y"])).value
    assert reached == pytest.approx(best.solve(cp.CLARABEL), rel=1e-5 if kind == "huber" else 5e-3)
    assert ("approximate" in codes(model)) == (kind != "huber")


@pytest.mark.parametrize("drift", [None, {"half_life": 100}])
def test_a_fleet_that_outgrows_its_journal_is_fitted_to_what_is_left(drift):
    order = np.random.default_rng(1).permutation(42_000)
    frame = {name: column[order] for name, column in fleet(210, 200).items()}
    spec = FLEET | {"interactions": [["x", "unit"]], "drift": drift}
    whole, model = Model(spec), Model(spec | {"retain": "600kB"})
    whole.learn(frame)
    model.learn(frame)
    assert not model.estimate()["journal"]["complete"]
    assert np.std(model.predict(frame) - whole.predict(frame)) < (1e-6 if drift else 0.05)
    assert codes(model) == ([] if drift else ["approximate"])


def test_a_model_that_format_1_stored_as_wide_keeps_its_estimate():
    folder = Path(__file__).parents[2] / "fixtures" / "format-1"
    recorded = json.loads((folder / "wide.json").read_text())
    model = Model.from_bytes(Model.load(recorded["export"]).to_bytes())
    assert model.estimate()["coefficients"] == recorded["coefficients"] and codes(model) == ["approximate"]


def test_a_fleet_under_automatic_drift_stays_near_its_noise():
    random = np.random.default_rng(0)
    units = random.permutation(np.arange(600).repeat(12))
    x = 20 + 5 * random.normal(size=len(units))
    y = random.normal(1, 0.2, 600)[units] * x + random.normal(0, 5, 600)[units] + random.normal(size=len(units))
    model = Model(FLEET | {"interactions": [["x", "unit"]], "drift": "auto"})
    model.learn({"x": x, "unit": units, "y": y})
    assert np.std(model.predict({"x": x, "unit": units}) - y) < y.std() / 2


def shuffled_fleet():
    random = np.random.default_rng(0)
    units = random.permutation(np.arange(300).repeat(60))
    x = 20 + 5 * random.normal(size=len(units))
    y = random.normal(1, 0.2, 300)[units] * x + random.normal(0, 5, 300)[units] + random.normal(size=len(units))
    return {"x": x, "unit": units, "y": y}


def test_steps_on_the_non_zeros_do_as_well_as_steps_on_every_coefficient(monkeypatch):
    def errors():
        frame, model = shuffled_fleet(), Model(FLEET | {"interactions": [["x", "unit"]], "retain": 0})
        model.learn(frame)
        return [np.std(model.predict(frame) - frame["y"]), model.estimate()["recent"]["rmse"]]

    sparse = errors()
    monkeypatch.setattr(setup, "takes_sparse_steps", lambda *_: False)
    assert errors() != sparse == pytest.approx(errors(), rel=0.05) and max(sparse) < 1.6


def test_a_fleet_with_constraints_and_extremes_among_its_records_is_the_same_in_any_batches():
    rows = [dict(zip(("x", "unit", "y"), row, strict=True)) for row in zip(*shuffled_fleet().values(), strict=True)]
    rows[900]["x"], rows[901]["y"], rows[902]["x"] = 1e30, -1e30, 1e-99
    cap = {"kind": "linear", "terms": {"x": 1}, "max": 0.5}
    events = [{"record": row} | ({"constraint": cap} if n % 97 == 0 else {}) for n, row in enumerate(rows[:1500])]
    whole, pieces = (Model(FLEET | {"interactions": [["x", "unit"]]}) for _ in range(2))
    whole.apply(events)
    for start in range(0, 1500, 70):
        pieces.apply(events[start : start + 70])
        pieces = Model.from_bytes(pieces.to_bytes())
    assert pieces.estimate() == whole.estimate() and np.isfinite(list(whole.estimate()["iterate"].values())).all()
