import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from river import checks, compose, evaluate, metrics, preprocessing

from hingeprox.river import HingeProxRegressor


@pytest.fixture
def data():
    draw = np.random.default_rng(0)
    X = pd.DataFrame(draw.uniform(-1, 1, (120, 2)), columns=["a", "y"])
    return X, X @ [2, -3] + 1 + draw.uniform(-0.5, 0.5, 120), draw.uniform(0.1, 3, 120)


def least_squares(X, y):
    return np.linalg.lstsq(np.column_stack([X, np.ones(len(X))]), y)[0]


def test_river_s_own_checks():
    assert not HingeProxRegressor()._unit_test_skips()
    checks.check_estimator(HingeProxRegressor())


def test_progressive_validation_is_that_of_least_squares_refitted_at_each_step(data):
    X, y, _ = data
    regressor = HingeProxRegressor()
    regressor.learn_many(X[:10], y[:10])
    found = evaluate.progressive_val_score(
        zip(X[10:].to_dict("records"), y[10:], strict=True), regressor, metrics.MAE()
    )
    errors = [[*X.iloc[at], 1] @ least_squares(X[:at], y[:at]) - y[at] for at in range(10, len(X))]
    assert found.get() == pytest.approx(np.abs(errors).mean())


def test_a_rule_a_tolerance_and_weights_through_a_pickle(data):
    X, y, weights = data
    regressor = HingeProxRegressor(rules=[{"kind": "linear", "terms": {"a": 1}, "max": 1.9}], tolerance=0.55).clone()
    for at, x in enumerate(X[:60].to_dict("records")):
        regressor.learn_one(x, y[at], w=weights[at])
    regressor = pickle.loads(pickle.dumps(regressor))
    regressor.learn_many(X[60:], y[60:], weights[60:])
    slopes, level = cp.Variable(2), cp.Variable()
    residuals = X.to_numpy() @ slopes + level - y.to_numpy()
    cp.Problem(cp.Minimize(weights @ residuals**2), [slopes[0] <= 1.9, cp.abs(residuals) <= 0.55]).solve(cp.CLARABEL)
    assert np.abs(residuals.value).max() == pytest.approx(0.55)
    assert regressor.predict_many(X[5:]).to_dict() == pytest.approx((y + residuals.value)[5:].to_dict(), abs=1e-4)


def test_features_of_a_sparse_stream_are_found_until_discovery_ends(data):
    X, y, _ = data
    X = X.assign(a=X["a"].where(X.index > 2, 0), y=X["y"].where(X.index > 30, 0))
    regressor = HingeProxRegressor(discover=50)
    with pytest.warns(UserWarning, match='"late" is ignored') as caught:
        for at, x in enumerate(X.to_dict("records")):
            regressor.learn_one({name: x[name] for name in x if x[name]} | ({"late": at} if at >= 50 else {}), y[at])
    assert len(caught) == 1
    assert [*regressor.weights.values(), regressor.intercept] == pytest.approx(least_squares(X, y))


def test_text_is_a_category_with_or_without_river_s_encoder(data):
    X, y, _ = data
    rows = X.assign(site=["north", "south", "east"] * 40).to_dict("records")
    encoded = compose.SelectType(float) + (compose.Select("site") | preprocessing.OneHotEncoder(drop_zeros=True))
    plain, piped = HingeProxRegressor(), encoded | HingeProxRegressor()
    for x, target in zip(rows, y, strict=True):
        plain.learn_one(x, target)
        piped.learn_one(x, target)
    assert set(plain.weights) == {"a", "y", "site=north", "site=south", "site=east"}
    assert plain.predict_one(rows[0]) == pytest.approx(piped.predict_one(rows[0]))


def test_a_bad_record_changes_nothing(data):
    X, y, _ = data
    regressor = HingeProxRegressor()
    with pytest.raises(ValueError, match="finite"):
        regressor.learn_one({}, np.nan)
    regressor.learn_many(X[:60], y[:60])
    for x, target in [({"a": None}, 1), ({"a": "high"}, 1), ({"a": 1, "new": 1}, np.inf), ({"new": None}, 1)]:
        with pytest.raises(ValueError, match=r"^(row 0: )?(a|y_|new): "):
            regressor.learn_one(x, target)
    regressor.learn_many(X[60:], y[60:])
    assert [*regressor.weights.values(), regressor.intercept] == pytest.approx(least_squares(X, y))


def test_a_series_is_predicted_as_zero_until_its_lags_are_known():
    xs = np.random.default_rng(0).normal(size=(2, 40))
    regressor, predicted = HingeProxRegressor({"x": {"lags": [2]}}, by="unit"), []
    for unit, x in zip("ab", xs, strict=True):
        for at in range(40):
            predicted.append(regressor.predict_one({"x": x[at], "unit": unit}))
            regressor.learn_one({"x": x[at], "unit": unit}, 1 + 3 * x[at - 2])
    assert predicted[:2] == [0, 0]
    assert predicted[40:] == pytest.approx([0, 0, *(1 + 3 * xs[1, :-2])])
    fresh = pd.DataFrame({"x": [5.0, 6.0, 7.0], "unit": "c"})
    assert regressor.predict_many(fresh).tolist() == pytest.approx([0, 0, 16])
    with pytest.raises(ValueError, match="row 2: x"):
        regressor.predict_many(fresh.assign(x=[5.0, 6.0, "broken"]))
