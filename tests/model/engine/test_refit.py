"""The refit stays exact where its numbers are hard: unlike scales, near collinearity, and too few records."""

import cvxpy as cp
import numpy as np
import pytest

from harness.oracle import LOSSES, codes, minimise, names, spec_for, vector, with_ones
from hingeprox import Model

SIZE = 5


def hard_features(random, trouble):
    """Standard features, and the scales and offsets at which the model sees them."""
    standard = random.normal(size=(3 if trouble == "few" else 40, SIZE))
    if trouble == "collinear":
        standard[:, -1] = standard[:, 0] + 1e-5 * random.normal(size=len(standard))
    powers = (-4, 5) if trouble == "scales" else (-1, 2)
    return standard, 10 ** random.uniform(*powers, SIZE), random.normal(0, 300 if trouble == "scales" else 5, SIZE)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("trouble", ["scales", "collinear", "few"])
@pytest.mark.parametrize("loss", LOSSES)
def test_with_a_lasso_rules_and_a_tolerance(loss, trouble, seed):
    random = np.random.default_rng(seed)
    standard, scales, offsets = hard_features(random, trouble)
    truth, weights = random.normal(0, 2, SIZE), 10 ** random.uniform(-2, 2, len(standard))
    targets = standard @ truth + random.standard_t(3, len(standard))
    targets = 1.0 * (targets > np.median(targets)) if loss == "logistic" else targets
    # CVXPY works on the standard features. Half the truth meets every constraint.
    v, rows, l1 = cp.Variable(SIZE + 1), random.normal(size=(3, SIZE)), (1.0, 0.03, 1e-4)[seed]
    slopes, scores = v[:SIZE] / scales, with_ones(standard) @ v
    level, radius = rows[0] @ truth / 2, 0.55 * np.linalg.norm(truth / scales)
    most = np.logaddexp(*(rows[1:] @ truth / 2)) + 0.1
    rules = [
        {"kind": "linear", "terms": (rows[0] * scales).tolist(), "min": level, "max": level},
        {"kind": "ball", "radius": radius, "names": names(SIZE)},
        {"kind": "logsumexp", "pieces": [{"terms": (row * scales).tolist()} for row in rows[1:]], "max": most},
    ]
    constraints = [
        rows[0] @ v[:SIZE] == level,
        cp.norm(slopes / radius) <= 1,
        cp.log_sum_exp(rows[1:] @ v[:SIZE]) <= most,
    ]
    parameters, form = LOSSES[loss]
    spec = spec_for(SIZE, loss={"kind": loss} | parameters, regularizer={"l1": l1}, rules=rules, weight="w")
    if loss != "logistic":
        spec |= {"tolerance": 1.01 * np.abs(standard @ truth / 2 - targets).max(), "bound_records": True}
        constraints.append(cp.abs(scores - targets) <= spec["tolerance"])
    model = Model(spec)
    model.learn(dict(zip(names(SIZE), ((standard + offsets) * scales).T, strict=True)) | {"y": targets, "w": weights})

    objective = weights / weights.sum() @ form(scores, targets) + l1 * cp.norm1(slopes)
    best, x = minimise(objective, constraints, max_step_fraction=0.9), vector(model)
    v.value = np.r_[x[:SIZE] * scales, x[SIZE] + x[:SIZE] * scales @ offsets]
    assert "approximate" not in codes(model)
    assert objective.value <= best * (1 + 1e-6)
    assert max(np.max(each.violation()) for each in constraints) < 1e-7


@pytest.mark.parametrize("seed", range(6))
def test_a_slight_lasso_with_levels_that_separate_the_classes(seed):
    random = np.random.default_rng(seed)
    x, levels = random.uniform(0, 10, 60), np.arange(60) % 6
    targets = 1.0 * (x + levels % 3 + 0.2 * seed * random.normal(size=60) > 6)
    features = {"x": {}, "c": {"type": "category"}}
    model = Model({"target": "y", "features": features, "loss": {"kind": "logistic"}, "regularizer": {"l1": 1e-6}})
    model.learn({"x": x, "c": levels, "y": targets})
    v, design = cp.Variable(8), with_ones(np.c_[x, np.eye(6)[levels]])
    objective = cp.sum(LOSSES["logistic"][1](design @ v, targets)) / 60 + 1e-6 * cp.norm1(v[:7])
    best, v.value = minimise(objective), vector(model)
    assert not codes(model)
    assert objective.value <= best * (1 + 1e-6)


@pytest.mark.parametrize("share", [0, 0.2])
@pytest.mark.parametrize("loss", ["absolute", "quantile"])
def test_targets_that_are_mostly_zero(loss, share):
    random = np.random.default_rng(0)
    features = random.normal(size=(100, SIZE))
    targets = random.exponential(size=100) * (random.random(100) < share)
    model, v = Model(spec_for(SIZE, loss={"kind": loss} | LOSSES[loss][0])), cp.Variable(SIZE + 1)
    model.learn(features, targets)
    objective = cp.sum(LOSSES[loss][1](with_ones(features) @ v, targets))
    best, v.value = minimise(objective), vector(model)
    assert "approximate" not in codes(model)
    assert objective.value == pytest.approx(best, rel=1e-6, abs=1e-7)


def test_the_tolerance_still_holds_when_a_range_rule_yields():
    random, x = np.random.default_rng(0), np.linspace(0, 20, 200)
    targets = 2 * x + random.exponential(size=len(x))
    tolerance = 0.6 * np.ptp(targets - 2 * x)
    rules = [{"kind": "linear", "terms": {"x0": 1}, "min": 1}, {"kind": "range", "min": 0, "max": 10}]
    model = Model(spec_for(1, loss={"kind": "absolute"}, rules=rules, tolerance=tolerance, bound_records=True))
    model.learn(x, targets)
    errors, v = np.abs(model.predict(x) - targets), cp.Variable(2)
    misses = cp.abs(with_ones(x) @ v - targets)
    assert model.estimate()["status"] == "infeasible"
    assert errors.max() == pytest.approx(tolerance, rel=1e-9)
    assert errors.sum() == pytest.approx(minimise(cp.sum(misses), [misses <= tolerance, v[0] >= 1]), rel=1e-6)
