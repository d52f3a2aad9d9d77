from itertools import pairwise

import cvxpy as cp
import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from harness import terms
from harness.oracle import LOSSES, rmse
from hingeprox import InvalidInput, Model
from tests.reference import data_file

CURVE = {"curve": True}
SPEC = {"target": "y", "features": {"x": CURVE}}
EVEN = np.random.default_rng(0).uniform(0, 10, 3000)
SKEWED = np.where(EVEN < 7, 0, np.random.default_rng(1).lognormal(0, 1.5, 3000))
MIXED = {
    "target": "y",
    "features": {"x": CURVE | {"impute": True}, "z": {"transform": "log"}, "u": {"type": "category"}},
    "interactions": [["x", "u"]],
}


def noisy(values, scale=0.1):
    return values + np.random.default_rng(2).normal(0, scale, len(values))


def learned(x, y, **spec):
    model = Model(SPEC | spec)
    model.learn({"x": x, "y": y}, strict=True)
    return model


def mixed(count=400):
    random = np.random.default_rng(3)
    x, z, u = np.sort(random.uniform(0, 6, count)), random.uniform(1, 3, count), random.choice(list("ab"), count)
    return {"x": x, "z": z, "u": u, "y": noisy(np.sin(x) * (1 + (u == "a")) + np.log(z))}


def as_rows(data):
    return [dict(zip(data, row, strict=True)) for row in zip(*(each.tolist() for each in data.values()), strict=True)]


@pytest.mark.parametrize("retain", ["16MiB", 0])
@pytest.mark.parametrize(
    ("x", "truth", "allowed"),
    [
        pytest.param(EVEN, np.sin, 0.012, id="shuffled"),
        pytest.param(np.sort(EVEN), np.sin, 0.012, id="sorted"),
        pytest.param(-np.sort(-EVEN), np.sin, 0.012, id="falling"),
        pytest.param(np.r_[EVEN / 10, EVEN], np.sin, 0.012, id="tenfold"),
        pytest.param(SKEWED, np.log1p, 0.012, id="zeros"),
        pytest.param(np.array([1, 2, 3, 5, 20.0])[(EVEN // 2).astype(int)], np.sin, 0.012, id="five values"),
        pytest.param(np.full(500, 3.0), np.sin, 0.012, id="one value"),
        pytest.param(EVEN[:30] * 0.6, np.sin, 0.07, id="thirty records"),
        pytest.param(1.7e9 + np.arange(3000.0), lambda x: np.sin((x - 1.7e9) / 300), 0.012, id="time stamps"),
        pytest.param(EVEN * 1e-12, lambda x: np.sin(x * 1e12), 0.012, id="tiny"),
    ],
)
def test_awkward_inputs_give_a_sensible_curve_that_goes_straight_on(x, truth, allowed, retain):
    model = learned(x, noisy(truth(x)), retain=retain)
    assert rmse(model.predict({"x": x}) - truth(x)) < allowed
    assert (model.estimate()["status"], model.estimate()["warnings"]) == ("ok", [])
    for end, way in ((x.min(), -1), (x.max(), 1)):
        steps = np.array([0, 1e-2, 1, 100]) * (np.ptp(x) or 1)
        beyond = model.predict({"x": end + way * steps})
        assert beyond == pytest.approx(np.interp(steps, steps[[0, -1]], beyond[[0, -1]]), abs=1e-6)


@pytest.mark.parametrize("kind", ["huber", "absolute", "quantile"])
@pytest.mark.parametrize("count", [15, 30])
def test_a_few_records_give_a_robust_loss_a_sensible_curve(kind, count):
    x = 0.6 * EVEN[:count]
    y = noisy(100 + 2 * np.sin(x)) - 10 * (np.arange(count) == 20)
    model = learned(x, y, loss={"kind": kind} | ({"delta": 0.2} if kind == "huber" else {}))
    assert rmse(model.predict({"x": x}) - 100 - 2 * np.sin(x)) < 0.12


def test_a_line_stays_a_line_and_clean_data_is_followed_closely():
    grid = np.linspace(-10, 20, 50)
    assert learned(EVEN, 2 * EVEN + 1).predict({"x": grid}) == pytest.approx(2 * grid + 1, abs=1e-6)
    assert np.abs(learned(EVEN, np.sin(EVEN)).predict({"x": EVEN}) - np.sin(EVEN)).max() < 1e-3


def test_one_wild_value_does_not_take_the_knots():
    x = np.where(np.arange(3000) == 2000, -9999, EVEN)
    assert rmse(learned(x, noisy(np.sin(EVEN))).predict({"x": EVEN}) - np.sin(EVEN)) < 0.02


@pytest.mark.parametrize("kind", LOSSES)
def test_each_loss_is_minimised_with_its_penalty(kind):
    (keys, loss), x = LOSSES[kind], np.sort(EVEN[:600])
    y = 1.0 * (np.random.default_rng(4).random(600) < expit(3 * np.sin(x))) if kind == "logistic" else noisy(np.sin(x))
    model = learned(x, y, loss={"kind": kind} | keys)
    design = np.column_stack([np.ones(600), terms.design(terms.description(model)["terms"], {"x": x})])
    served = model._solve()
    w, penalty = cp.Variable(design.shape[1]), served.polished.task.roughness
    objective = cp.sum(loss(design @ w, y)) / 600 + cp.sum_squares(penalty @ w)
    best = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    w.value = served.solution.x
    assert objective.value == pytest.approx(best, rel=1e-5)
    errors = model.predict({"x": x}) - (expit(3 * np.sin(x)) if kind == "logistic" else np.sin(x))
    assert errors.std() < (0.07 if kind == "logistic" else 0.035)


@pytest.mark.parametrize("retain", ["16MiB", 0])
def test_a_surface_and_a_curve_that_multiplies_a_number(retain):
    random = np.random.default_rng(5)
    data = dict(zip("xzw", random.uniform(0, 3, (3, 2000)) * [[1], [1], [1e6]], strict=True))
    truth = np.sin(data["x"] * data["z"]) + np.cos(2 * data["x"]) * data["w"] / 1e6
    features, pairs = {"x": CURVE, "z": CURVE, "w": {}}, [["x", "z"], ["w", "x"]]
    model = Model(SPEC | {"features": features, "interactions": pairs, "retain": retain})
    model.learn(data | {"y": noisy(truth)})
    assert rmse(model.predict(data) - truth) < 0.03
    r2 = 1 - np.var(model.predict(data) - noisy(truth)) / np.var(noisy(truth))
    assert model.estimate()["fit"]["r2"] == pytest.approx(r2, abs=1e-6 if retain else 1e-3)
    wider = {name: 2 * values - 1 for name, values in data.items()}
    assert model.predict(wider) == pytest.approx(terms.predictions(model, wider), abs=1e-8)


@pytest.mark.parametrize("drift", ["auto", {"half_life": 100}])
def test_a_curve_follows_drift(drift):
    model = learned(EVEN, noisy(np.where(np.arange(3000) < 1500, np.sin(EVEN), np.cos(EVEN))), drift=drift)
    assert rmse(model.predict({"x": EVEN}) - np.cos(EVEN)) < 0.06


@pytest.mark.parametrize("x", [np.sort(EVEN), 5 + 5 * np.sin(np.arange(3000) / 150)])
@pytest.mark.parametrize("shape", [None, "increasing"])
def test_automatic_drift_keeps_the_stretches_that_a_slow_feature_has_left(x, shape):
    model, y = Model(SPEC | {"features": {"x": {"curve": {"shape": shape}}}, "drift": "auto"}), noisy(np.tanh(x - 3))
    for start, stop in pairwise([0, *range(1500, 3001, 300)]):
        model.learn({"x": x[start:stop], "y": y[start:stop]})
        assert rmse(model.predict({"x": x[:stop]}) - np.tanh(x[:stop] - 3)) < 0.015


@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"retain": 0, "drift": "auto"},
        {"retain": 8192, "loss": {"kind": "huber", "delta": 0.2}},
        {"tolerance": 0.6, "features": MIXED["features"] | {"x": CURVE | {"noise": {"scale": 0.05}, "impute": True}}},
        {"rules": [{"kind": "range", "max": 2}, {"kind": "prediction", "features": [9, 2, "a"], "min": 0}]},
    ],
)
def test_batching_reads_and_restarts_make_no_difference(extra):
    records = as_rows(mixed())
    for record in records[50::7]:
        record["x"] = None
    whole, parts = Model(MIXED | extra), Model(MIXED | extra)
    whole.learn(records)
    cuts = [0, 1, 2, 3, 9, 40, 41, 170, 333, 400]
    for start, stop in pairwise(cuts):
        parts.learn(records[start:stop])
        parts.curves()
        parts = Model.load(parts.export())
    assert parts.to_bytes() == whole.to_bytes()
    assert parts.estimate() == whole.estimate()


def test_undo_and_a_changed_spec_give_what_a_fresh_model_would():
    records, fresh = as_rows(mixed()), Model(MIXED)
    fresh.learn(records)
    model = Model(MIXED | {"features": {"x": {}, "z": {}, "u": {"type": "category"}}, "interactions": []})
    model.learn([*records[:100], {"x": 1, "z": -1, "u": "a", "y": 0}])
    model.retune(features=MIXED["features"], interactions=MIXED["interactions"])
    before = model.version
    model.learn([{"x": 50.0 + step, "z": 1, "u": "c", "y": 9} for step in range(20)])
    model.learn(records[100:])
    model.undo(after=before, through=before + 20)
    assert model.estimate()["coefficients"] == fresh.estimate()["coefficients"]


def test_late_targets_give_the_same_curve():
    x, y, ids = EVEN[:500], noisy(np.sin(EVEN[:500])), np.arange(500)
    model = Model(SPEC | {"id": "id"})
    for start in range(0, 500, 25):
        model.learn({"id": ids[start : start + 25], "x": x[start : start + 25]})
        model.learn({"id": ids[start : start + 25], "y": y[start : start + 25]})
    assert model.estimate()["coefficients"] == pytest.approx(learned(x, y).estimate()["coefficients"])
    assert model.estimate()["metrics"]["rmse"] == pytest.approx(0.1, rel=0.3)


def test_the_figures_describe_the_served_curve():
    model, fresh = learned(EVEN[:1000], noisy(np.sin(EVEN))[:1000]), slice(1000, None)
    estimate, errors = model.estimate(), model.predict({"x": EVEN[fresh]}) - noisy(np.sin(EVEN))[fresh]
    assert estimate["recent"]["rmse"] == pytest.approx(rmse(errors), rel=0.05)
    assert estimate["fit"]["cv_rmse"] == pytest.approx(rmse(errors), rel=0.05)
    fitted = rmse(model.predict({"x": EVEN[:1000]}) - noisy(np.sin(EVEN))[:1000])
    assert estimate["fit"]["rmse"] == pytest.approx(fitted, rel=1e-6)


@pytest.mark.parametrize("count", [60, 3000])  # learned again, and restated
@pytest.mark.parametrize("extra", [{}, {"intercept": False}, {"drift": {"half_life": 400}}])
def test_the_statistics_are_exact_after_the_knots_have_moved(count, extra):
    data, weights = mixed(count), np.random.default_rng(7).uniform(0.1, 3, count)
    data["t"] = 1e4 + np.random.default_rng(8).normal(size=count)
    model = Model(MIXED | {"features": MIXED["features"] | {"t": {}}, "weight": "w"} | extra)
    model.learn(data | {"w": weights})
    weights *= 0.5 ** (np.arange(count)[::-1] / 400) if "drift" in extra else 1.0
    squares = np.average((model.predict(data) - data["y"]) ** 2, weights=weights)
    assert model.estimate()["fit"]["rmse"] == pytest.approx(np.sqrt(squares), rel=1e-5)


def test_the_points_are_predictions_at_typical_inputs():
    data, model = mixed(), Model(MIXED)
    assert model.curves()["curves"]["x"]["x"] == []
    model.learn(data)
    curve = model.curves(points=20)["curves"]["x"]
    assert (len(curve["x"]), curve["x"][0], curve["x"][-1]) == (20, data["x"].min(), data["x"].max())
    at = {level: model.predict({"x": curve["x"], "z": [data["z"].mean()] * 20, "u": [level] * 20}) for level in "ab"}
    assert curve["levels"]["u=a"]["y"] == pytest.approx(at["a"])
    share = np.mean(data["u"] == "a")
    assert curve["y"] == pytest.approx(share * at["a"] + (1 - share) * at["b"], abs=1e-6)
    assert [term["name"] for term in curve["terms"]] == ["x", "x:u"]


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_the_band_covers_the_true_curve(loss):
    covered = []
    for seed in range(8):
        x = np.exp(EVEN[200 * seed : 200 * seed + 200])
        y = np.sin(np.log(x)) + np.random.default_rng(seed).normal(0, 0.3, 200)
        model = learned(x, y, features={"x": CURVE | {"transform": "log"}}, loss={"kind": loss})
        curve = model.curves()["curves"]["x"]
        truth = np.sin(np.log(curve["x"]))
        covered.append(np.mean((curve["lower"] <= truth) & (truth <= curve["upper"])))
    assert 0.85 < np.mean(covered) < 0.98


def test_what_a_curve_cannot_take_is_refused():
    model = Model(SPEC)
    with pytest.raises(InvalidInput, match="give it a shape"):
        model.constrain({"kind": "linear", "terms": {"x": 1}, "min": 0})
    with pytest.raises(InvalidInput, match="learns from records"):
        model.apply({"gradient": {"intercept": 1}})


def test_lags_take_curves_and_interactions():
    x, u = EVEN[:600], np.random.default_rng(6).choice(list("ab"), 600)
    truth = np.sin(np.roll(x, 1)) * (1 + (u == "a")) + np.sqrt(np.roll(x, 2))
    features = {"x": CURVE | {"lags": [1, 2]}, "u": {"type": "category"}}
    model = Model(SPEC | {"features": features, "interactions": [["x[-1]", "u"]]})
    model.learn({"x": x[:500], "u": u[:500], "y": noisy(truth)[:500]})
    assert rmse(model.predict({"x": x[500:], "u": u[500:]}) - truth[500:]) < 0.06
    assert [term["name"] for term in model.curves()["curves"]["x[-1]"]["terms"]] == ["x[-1]", "x[-1]:u"]


def test_collinear_products_whose_levels_arrive_late():
    frame = pl.read_csv(data_file("bike_hour.csv"), infer_schema_length=None)
    frame = frame[np.sort(np.random.default_rng(0).permutation(len(frame))[:12_165])]
    features = {name: {} for name in ("season", "yr", "mnth", "hr", "holiday", "weekday", "workingday", "weathersit")}
    features |= {name: {} for name in ("temp", "atemp", "hum", "windspeed")}
    features |= {name: {"type": "category"} for name in ("mnth", "weekday", "weathersit")}
    features |= {name: {"curve": True} for name in ("hr", "temp", "atemp")}
    pairs = "hr*workingday hr*temp hr*yr season*hr mnth*hum hr*weathersit hr*weekday atemp*workingday atemp*yr"
    pairs += " mnth*hr mnth*yr hr*hum season*mnth"
    model = Model({"target": "cnt", "features": features, "interactions": [pair.split("*") for pair in pairs.split()]})
    model.learn(frame)
    error = np.sqrt(np.mean((model.predict(frame) - frame["cnt"].to_numpy()) ** 2))
    assert model.estimate()["fit"]["rmse"] == pytest.approx(error, rel=2e-3) and error < 60
