import copy
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from hingeprox import river, sklearn


def test_neither_library_is_needed_until_its_regressor_is():
    code = """
import importlib, sys
sys.modules.update(sklearn=None, river=None, pandas=None)
import hingeprox.cli
from hingeprox import Model
for name in ("sklearn", "river"):
    try:
        importlib.import_module(f"hingeprox.{name}")
    except ImportError as error:
        print(error)
"""
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert re.findall("pip install (.*)", said) == ["-U scikit-learn", "river"]


def test_terms_in_both():
    draw = np.random.default_rng(0)
    X = pd.DataFrame({"ohms": draw.uniform(1, 9, 300), "unit": draw.choice(["a", "b"], 300), "wind": draw.random(300)})
    logs, is_b = np.log(X["ohms"]), X["unit"] == "b"
    truth = logs**2 + is_b * logs + np.tanh(6 * X["wind"] - 3)
    y = truth + draw.normal(scale=0.05, size=300)
    features = {"ohms": {"transform": "log", "degree": 2}, "wind": {"curve": {"shape": "increasing"}}}
    terms = {"features": features, "interactions": [("ohms", "unit")]}
    batch, online = sklearn.HingeProxRegressor(**terms).fit(X, y), river.HingeProxRegressor(**terms)
    online.learn_many(X, y)
    assert "ohms^2" in batch.coef_names_
    assert np.abs(batch.predict(X) - truth).max() < 0.1
    assert np.abs(copy.deepcopy(online).predict_many(X) - truth).max() < 0.1


def test_lags_count_records_in_both():
    draw = np.random.default_rng(0)
    valve, flow = draw.normal(size=200), np.zeros(200)
    for at in range(1, 200):
        flow[at] = 0.5 * flow[at - 1] + valve[at] - 2 * valve[at - 1] + draw.normal(scale=0.1)
    X, features = pd.DataFrame({"valve": valve}), {"valve": {"lags": [0, 1]}, "y": {"lags": [1]}}
    design = np.column_stack([valve[1:], valve[:-1], flow[:-1], np.ones(199)])
    *slopes, level = np.linalg.lstsq(design, flow[1:])[0]
    batch, online = sklearn.HingeProxRegressor(features=features).fit(X, flow), river.HingeProxRegressor(features)
    for x, y in zip(X.to_dict("records"), flow, strict=True):
        online.predict_one(x)
        online.learn_one(x, y)
    assert list(batch.coef_) == pytest.approx(slopes)
    assert list(online.weights.values()) == pytest.approx(slopes)
    following = pytest.approx(np.dot(slopes, [1, valve[-1], flow[-1]]) + level)
    assert batch.predict(pd.DataFrame({"valve": [1.0]}))[0] == online.predict_one({"valve": 1.0}) == following
