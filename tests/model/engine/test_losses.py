"""Every loss is minimised: exactly while the journal is complete, and afterwards nearly or with a warning."""

import cvxpy as cp
import numpy as np
import polars as pl
import pytest

from benchmarks.problems import load
from harness.oracle import LOSSES, codes, minimise, regression, rmse, spec_for, vector, with_ones
from hingeprox import Model
from tests.model.engine.test_optimum import random_constraints
from tests.reference import data_file


def targets_for(kind, random, clean):
    if kind == "logistic":
        return 1.0 * (random.logistic(size=len(clean)) < 2 * (clean - clean.mean()) / clean.std())
    return clean + 2 * random.standard_t(2.5, len(clean))


def excess(model, features, targets, loss, l1=0.0):
    """Over CVXPY's objective, as a share. Clarabel is given standardised columns."""
    means, scales = features.mean(axis=0), features.std(axis=0)
    x, found = cp.Variable(features.shape[1] + 1), vector(model)
    objective = cp.mean(loss(with_ones((features - means) / scales) @ x, targets)) + l1 * cp.norm1(x[:-1] / scales)
    best = minimise(objective)
    x.value = np.r_[found[:-1] * scales, found[-1] + found[:-1] @ means]
    return objective.value / best - 1


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", LOSSES)
def test_with_regularisers_and_constraints_in_sorted_order(kind, seed):
    random, (features, clean), (keys, loss) = np.random.default_rng(seed), regression(seed, noise=0), LOSSES[kind]
    targets, weights = targets_for(kind, random, clean), random.integers(0, 3, 200)
    order = np.argsort(targets)
    features, targets, x = features[order], targets[order], cp.Variable(5)
    pairs = random_constraints(random, x, np.linalg.lstsq(with_ones(features), targets)[0])
    chosen = [pairs[index] for index in random.choice([0, 1, 2, 3, 4, 6], seed % 4, replace=False)]
    documents, constraints = [pair[0] for pair in chosen], [pair[1] for pair in chosen]
    l1, l2 = random.choice([0, 0.05]), random.choice([0, 0.05])
    spec = spec_for(4, loss={"kind": kind} | keys, regularizer={"l1": l1, "l2": l2}, weight="w", rules=documents[1:])
    model = Model(spec)
    if documents:
        model.constrain(documents[0])
    model.learn(dict(zip(spec["features"], features.T, strict=True)) | {"y": targets, "w": weights})
    objective = weights @ loss(with_ones(features) @ x, targets) / weights.sum()
    objective += l1 * cp.norm1(x[:4]) + l2 / 2 * cp.sum_squares(x[:4])
    best = minimise(objective, constraints)
    x.value = vector(model)
    assert objective.value <= best * (1 + 1e-6)
    assert max((constraint.violation() for constraint in constraints), default=0) < 1e-7
    assert (model.estimate()["status"], codes(model)) == ("ok", [])


@pytest.mark.parametrize("kind", LOSSES)
def test_with_a_half_life(kind):
    (features, clean), (keys, loss) = regression(1, n=1500, noise=0), LOSSES[kind]
    targets, x = targets_for(kind, np.random.default_rng(1), clean), cp.Variable(5)
    model, weights = (
        Model(spec_for(4, loss={"kind": kind} | keys, drift={"half_life": 100})),
        0.5 ** np.arange(15, 0, -0.01),
    )
    model.learn(features, targets)
    objective = weights @ loss(with_ones(features) @ x, targets) / weights.sum()
    best = minimise(objective)
    x.value = vector(model)
    assert objective.value <= best * (1 + 1e-6)


def test_an_extreme_quantile_on_bike_in_time_order():
    frame = pl.read_csv(data_file("bike_hour.csv"), infer_schema_length=None)
    features, targets = frame["temp", "hum", "windspeed", "hr", "yr"].to_numpy(), frame["cnt"].to_numpy()
    model = Model(spec_for(5, loss={"kind": "quantile", "quantile": 0.99}))
    model.learn(features, targets)
    assert excess(model, features, targets, lambda score, y: cp.maximum(0.99 * (y - score), 0.01 * (score - y))) < 1e-6


def test_logistic_with_a_slight_lasso_on_air():
    air = load("air", data_file("air_quality.csv").parent)
    features, readings = air.train[air.numbers].to_numpy(), air.train[air.target].to_numpy()
    targets, model = (
        1.0 * (readings > np.median(readings)),
        Model(spec_for(8, loss={"kind": "logistic"}, regularizer={"l1": 1e-6})),
    )
    model.learn(features, targets)
    assert excess(model, features, targets, LOSSES["logistic"][1], 1e-6) < 1e-6


@pytest.mark.parametrize("code", [-9999, 1e12])
@pytest.mark.parametrize("kind", ["huber", "absolute"])
def test_a_robust_loss_shrugs_off_error_codes_that_come_first(kind, code):
    table = pl.read_csv(data_file("power_plant.csv"), infer_schema_length=None).to_numpy()[:300]
    model = Model(spec_for(4, loss={"kind": kind}))
    model.learn(table[:, :4], np.where(np.arange(300) < 20, code, table[:, 4]))
    assert rmse(model.predict(table[20:, :4]) - table[20:, 4]) < 5.2
    assert codes(model) == []


@pytest.mark.parametrize("kind", LOSSES)
def test_data_that_a_line_fits_or_separates_perfectly(kind):
    x, model = np.arange(40.0), Model(spec_for(1, loss={"kind": kind}))
    targets = 1.0 * (x > 20) if kind == "logistic" else 2 * x + 1
    model.learn(x, targets)
    np.testing.assert_allclose(model.predict(x), targets, atol=1e-6)
    assert codes(model) == []


@pytest.mark.parametrize(("retain", "warned"), [("100kB", False), ("2kB", True), (0, True)])
@pytest.mark.parametrize("kind", ["huber", "quantile"])
def test_past_the_journal_it_is_near_or_says_that_it_may_not_be(kind, retain, warned):
    (features, clean), (keys, loss) = regression(2, n=16_000, d=2, noise=0), LOSSES[kind]
    targets = targets_for(kind, np.random.default_rng(2), clean) + np.linspace(0, 10, 16_000)
    model = Model(spec_for(2, loss={"kind": kind} | keys, retain=retain))
    model.learn(features, targets)
    assert not model.estimate()["journal"]["complete"]
    assert codes(model) == ["approximate"] or (not warned and excess(model, features, targets, loss) < 0.01)


@pytest.mark.parametrize(("seed", "is_rare"), [(8, False), (9, True), (21, True)])
def test_an_unlucky_sample_is_approximate(seed, is_rare):
    random = np.random.default_rng(seed)
    features = random.normal(size=(20_000, 2))
    if is_rare:
        features[:, 1] = np.isin(np.arange(20_000), random.choice(20_000, 8))
    targets = features @ [2, 200 if is_rare else 1] + random.normal(size=20_000)
    model = Model(spec_for(2, loss={"kind": "quantile", "quantile": 0.9}, retain="160KiB" if is_rare else "64KiB"))
    model.learn(features, targets)
    assert "approximate" in codes(model)


@pytest.mark.parametrize("kind", ["absolute", "quantile"])
def test_uncentred_columns_with_levels_and_a_ridge(kind):
    table, (keys, loss) = pl.read_csv(data_file("power_plant.csv"), infer_schema_length=None)[:200], LOSSES[kind]
    features = {name: {} for name in table.columns[:4]} | {"c": {"type": "category"}}
    spec = {"target": "EP", "features": features, "intercept": False, "regularizer": {"l2": 0.1}}
    model, levels, x = Model(spec | {"loss": {"kind": kind} | keys}), np.arange(200) % 3, cp.Variable(7)
    model.learn(table.with_columns(c=levels))
    design = np.column_stack([table.to_numpy()[:, :4], np.eye(3)[levels]])
    objective = cp.mean(loss(design @ x, table["EP"].to_numpy())) + 0.05 * cp.sum_squares(x)
    best = minimise(objective)
    x.value = vector(model)
    assert objective.value <= best * (1 + 1e-6) and codes(model) == []
