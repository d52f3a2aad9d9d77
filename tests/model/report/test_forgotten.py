"""Where a drifting curve has forgotten its records, its intervals and its band say so."""

import numpy as np
import pytest

from hingeprox import Model


@pytest.mark.parametrize(("noise", "loss"), [(0.1, "squared"), (0.001, "squared"), (0.1, "absolute")])
@pytest.mark.parametrize("path", ["sweep", "rest"])
def test_the_truth_is_covered_there_and_the_present_stays_sharp(path, noise, loss):
    random = np.random.default_rng(0)
    resting = np.r_[random.uniform(0, 10, 3000), random.normal(5, 0.05, 3000)]
    x, grid = np.linspace(0, 10, 6000) if path == "sweep" else resting, np.linspace(0, 10, 99)
    spec = {"features": {"x": {"curve": True}}, "drift": {"half_life": 100}, "loss": {"kind": loss}}
    model = Model({"target": "y"} | spec)
    model.learn({"x": x, "y": np.sin(x) + random.normal(0, noise, 6000)})
    lower, upper = model.interval({"x": grid})
    assert np.mean((lower < np.sin(grid)) & (np.sin(grid) < upper)) >= 0.9
    lower, upper = model.interval({"x": x[-20:]})
    assert np.mean(upper - lower) < 4 * noise + 0.02
    band = model.curves()["curves"]["x"]
    assert np.mean((band["lower"] < np.sin(band["x"])) & (np.sin(band["x"]) < band["upper"])) >= 0.75
