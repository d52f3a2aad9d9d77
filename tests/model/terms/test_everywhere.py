"""Shapes and ranges, which hold at every input."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest

from harness import terms
from harness.oracle import rmse
from hingeprox import InvalidInput, Model, RuleConflict

SIGNS = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}
CURVE, CATEGORY = {"curve": True}, {"type": "category"}
RATED = {"name": "rated", "kind": "range", "min": 0, "max": 1}


def binding(model):
    return [(each["name"], each["side"]) for each in model.estimate()["binding"] if each["source"] == "rule"]


def turbine(count, seed=0):
    random = np.random.default_rng(seed)
    wind = random.weibull(2, count) * 8
    truth = np.clip((wind / 12) ** 3, 0, 1)
    return wind, truth, truth + random.normal(0, 0.05, count)


@pytest.mark.parametrize(
    ("shape", "extra"),
    [
        *((shape, {}) for shape in SIGNS),
        (["increasing", "concave"], {"loss": {"kind": "absolute"}}),
        ("convex", {"drift": "auto", "retain": 0}),
    ],
)
def test_a_shape_holds_far_and_finely_from_the_first_record(shape, extra):
    random = np.random.default_rng(1)
    x = random.uniform(0, 10, 200)
    y = np.sin(x) + random.normal(0, 0.3, 200)
    model = Model({"target": "y", "features": {"x": {"curve": {"shape": shape}}}} | extra)
    for start, stop in ((0, 1), (1, 2), (2, 3), (3, 8), (8, 200)):
        model.learn({"x": x[start:stop], "y": y[start:stop]})
        for grid, each in product((np.linspace(-1, 11, 5001), np.linspace(-1e3, 1e3, 201)), np.ravel(shape)):
            order, sign = SIGNS[each]
            assert (sign * np.diff(model.predict({"x": grid}), order)).min() > -1e-9
    names = [name for name, _ in binding(model)]
    assert len(set(names)) == len(names) > 0
    assert set(names) <= {f"x {each}" for each in np.ravel(shape)}


def test_a_shape_that_the_data_has_costs_nothing():
    x = np.linspace(0.1, 1, 200)
    model = Model({"target": "y", "features": {"x": {"curve": {"shape": ["increasing", "convex"]}}}})
    model.learn({"x": x, "y": x**2})
    assert binding(model) == []
    assert model.predict({"x": x}) == pytest.approx(x**2, abs=1e-5)


def test_a_power_curve_is_as_good_as_the_best_on_a_fine_grid():
    wind, truth, power = turbine(1500)
    model = Model({"target": "y", "features": {"wind": {"curve": {"shape": "increasing"}}}, "rules": [RATED]})
    model.learn({"wind": wind, "y": power})
    grid = np.linspace(wind.min(), wind.max(), 400)
    served = model.predict({"wind": np.linspace(wind.min(), wind.max(), 100_001)})
    assert served.min() > -1e-9 and served.max() < 1 + 1e-9
    assert ("rated", "max") in binding(model)
    assert rmse(model.predict({"wind": wind}) - truth) < 0.01

    described, solved = terms.description(model)["terms"], model._solve()
    design, fine = (np.column_stack([0 * at + 1, terms.design(described, {"wind": at})]) for at in (wind, grid))
    w = cp.Variable(design.shape[1])
    objective = cp.sum_squares(design @ w - power) / 1500 + cp.sum_squares(solved.polished.task.roughness @ w)
    best = cp.Problem(cp.Minimize(objective), [cp.diff(fine @ w) >= 0, fine @ w >= 0, fine @ w <= 1]).solve(cp.CLARABEL)
    w.value = solved.solution.x
    assert objective.value == pytest.approx(best, rel=1e-3)


def steep_line(seed):
    random = np.random.default_rng(seed)
    x = random.uniform(0, 10, 2000)
    return {"x": x, "y": 10 * x + random.normal(0, 0.1, 2000)}


@pytest.mark.parametrize("seed", [1, 4])
@pytest.mark.parametrize(
    ("feature", "top", "extra"),
    [
        (CURVE, 90, {}),
        (CURVE | {"max": 100}, 100, {}),
        ({"curve": {"shape": "increasing"}, "max": 20}, 100, {"retain": 0}),
        (CURVE | {"max": 100}, 100, {"loss": {"kind": "absolute"}}),
        (CURVE | {"max": 100}, 100, {"drift": {"half_life": 200}}),
    ],
)
def test_a_range_clips_a_line_and_does_not_tilt_it(feature, top, extra, seed):
    model = Model({"target": "y", "features": {"x": feature}, "rules": [RATED | {"max": top}]} | extra)
    model.learn(steep_line(seed))
    grid = np.linspace(0.1, 9.9, 200)
    assert rmse(model.predict({"x": grid}) - np.minimum(10 * grid, top)) < 0.25
    assert model.estimate()["warnings"] == []


@pytest.mark.parametrize("is_posted", [False, True])
def test_a_limit_at_one_point_bends_a_line_only_there(is_posted):
    limit = {"kind": "prediction", "features": [0], "min": 10}
    model = Model({"target": "y", "features": {"x": CURVE}, "rules": [] if is_posted else [limit]})
    model.learn(steep_line(1))
    if is_posted:
        model.constrain(limit)
    assert model.predict({"x": [0, 3, 6, 9]}) == pytest.approx([10, 30, 60, 90], abs=0.3)


def test_a_range_on_lines_and_levels_is_the_optimum_over_the_corners():
    random = np.random.default_rng(2)
    a, b, u = *random.uniform(0, 1, (2, 200)), random.choice(list("pqr"), 200)
    y = a - b + (u == "p") + random.normal(0, 0.1, 200)
    model = Model({"target": "y", "features": {"a": {"min": -1, "max": 1}, "b": {}, "u": CATEGORY}, "rules": [RATED]})
    model.learn({"a": a, "b": b, "u": u, "y": y})
    corners = [[*ends, *level] for ends in product((-1, 1), (b.min(), b.max())) for level in np.eye(3)]
    design, w = np.column_stack([a, b, u[:, None] == np.array(list("pqr"))]), cp.Variable(5)
    cp.Problem(cp.Minimize(cp.sum_squares(design @ w - y)), [cp.abs(np.array(corners) @ w - 0.5) <= 0.5]).solve(
        cp.CLARABEL
    )
    assert model.predict({"a": a, "b": b, "u": u}) == pytest.approx(design @ w.value, abs=1e-5)
    assert 0 <= model.predict({"a": 0, "b": 0.5, "u": "new"})[0] <= 1


@pytest.mark.parametrize(("loss", "z"), [("squared", CURVE), ("logistic", {})])
def test_a_range_and_a_shape_hold_through_interactions(loss, z):
    def inputs(count, seed):
        random = np.random.default_rng(seed)
        values = dict(zip("xzw", random.uniform(0.8, 3.2, (3, count)).clip(1, 3), strict=True))
        return values | {"u": random.choice(list("ab"), count)}

    features = {"x": {"curve": {"shape": "increasing"}}, "z": z, "w": {"degree": 3}, "u": CATEGORY}
    spec = {"features": features, "interactions": [["x", "z"], ["x", "u"], ["w", "u"]], "loss": {"kind": loss}}
    model, data = Model({"target": "y", "rules": [RATED | {"min": 0.2, "max": 0.8}]} | spec), inputs(300, 0)
    y = np.sin(data["x"] * data["z"]) * (data["u"] == "a") + np.cos(2 * data["w"]) + data["x"] - 1.5
    model.learn(data | {"y": y.clip(0, 1)})
    probes = inputs(50_000, 1)
    served = model.predict(probes)
    assert 0.2 - 1e-9 < served.min() < 0.21 and 0.79 < served.max() < 0.8 + 1e-9
    assert (model.predict(probes | {"x": probes["x"] + 0.01}) - served).min() > -1e-9
    assert model.estimate()["status"] == "ok"


@pytest.mark.parametrize("extra", [{}, {"retain": 0}, {"solver": {"polish": False}}])
def test_a_range_can_be_added_later(extra):
    wind, _, power = turbine(500)
    model = Model({"target": "y", "features": {"wind": {"degree": 2}}} | extra)
    model.learn({"wind": wind, "y": power})
    model.retune(rules=[RATED])
    served = Model.load(model.export()).predict({"wind": np.linspace(wind.min(), wind.max(), 5000)})
    assert served.min() > -1e-9 and served.max() < 1 + 1e-9
    assert binding(model)


def test_a_range_that_the_inputs_outgrow_is_infeasible():
    steep = {"name": "steep", "kind": "linear", "terms": {"x": 1}, "min": 1}
    with pytest.raises(RuleConflict) as refusal:
        Model({"target": "y", "features": {"x": {"min": 0, "max": 2}}, "rules": [steep, RATED]})
    assert refusal.value.rules == ["steep", "rated"]
    model = Model({"target": "y", "features": ["x"], "rules": [steep, RATED]})
    model.learn({"x": [0, 0.5], "y": [0, 0.5]})
    assert model.estimate()["status"] == "ok"
    model.learn({"x": 2, "y": 1})
    assert model.estimate()["status"] == "infeasible"
    assert model.estimate()["coefficients"]["x"] >= 1


def test_rules_at_points_hold_on_a_curve_before_and_beyond_the_data():
    points = {-5: 3, 30: 0, 35: 2, 40: 1}
    rules = [{"kind": "prediction", "features": [at], "min": value, "max": value} for at, value in points.items()]
    model, (wind, truth, power) = Model({"target": "y", "features": {"wind": CURVE}, "rules": rules}), turbine(1000)
    assert model.predict({"wind": list(points)}) == pytest.approx(list(points.values()), abs=1e-8)
    model.learn({"wind": wind, "y": power})
    assert model.predict({"wind": list(points)}) == pytest.approx(list(points.values()), abs=1e-8)
    assert rmse(model.predict({"wind": wind}) - truth) < 0.02
    with pytest.raises(RuleConflict, match="wind increasing"):
        model.retune(features={"wind": {"curve": {"shape": "increasing"}}})


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"features": {"x": {"transform": "log", "min": 0}}}, "unbounded"),
        ({"features": ["x"], "intercept": False, "rules": [RATED | {"min": 0.5}]}, "intercept"),
        ({"features": dict.fromkeys("abcd", CURVE), "interactions": [*map(list, combinations("abcd", 2))]}, "interact"),
    ],
)
def test_a_range_that_cannot_be_kept_is_refused(spec, cause):
    with pytest.raises(InvalidInput, match=cause):
        Model({"target": "y", "rules": [RATED]} | spec)


def test_a_range_is_no_event():
    with pytest.raises(InvalidInput, match="among the spec's rules"):
        Model({"target": "y", "features": ["x"]}).constrain(RATED)
