"""An interval follows the input."""

import numpy as np
import pytest

from benchmarks.problems import load
from hingeprox import Model
from tests.reference import data_file

LINE = {"target": "y", "features": ["x"]}


def covered(model, inputs, targets):
    low, high = model.interval(inputs)
    return (low <= targets) & (targets <= high)


def test_every_hour_of_bike_is_covered():
    bike = load("bike", data_file("bike_hour.csv").parent)
    model = Model(bike.spec(noisy=False, tolerance=None))
    model.learn(bike.train)
    hits, hours = covered(model, bike.test, bike.test["cnt"].to_numpy()), bike.test["hr"].to_numpy()
    # An hour has about 220 rows to test on, so even exact coverage would stray by two points.
    assert all(0.85 <= hits[hours == hour].mean() <= 0.96 for hour in range(24))


@pytest.mark.parametrize("keys", [{}, {"loss": {"kind": "huber"}}, {"drift": "auto"}, {"retain": "60kB"}])
def test_every_fifth_of_a_number_is_covered(keys):
    random = np.random.default_rng(0)
    x = random.uniform(0, 10, 25_000)
    targets = x + random.normal(size=len(x)) * (0.3 + (x - 5) ** 2 / 10)
    model = Model(LINE | keys)
    model.learn(x[:5000], targets[:5000])
    hits = covered(model, x[5000:], targets[5000:])
    assert all(0.85 <= hits[x[5000:] // 2 == fifth].mean() <= 0.95 for fifth in range(5))


def test_even_noise_gives_one_width_which_grows_beyond_the_data():
    random = np.random.default_rng(0)
    x, model = random.uniform(0, 1, (3000, 2)), Model({"target": "y", "features": ["a", "b"]})
    x[:, 1] = x[:, 0] + 1e-3 * x[:, 1]
    model.learn(x, x[:, 0] + random.normal(size=3000))
    low, high = model.interval(np.array([[0.1, 0.1], [0.9, 0.9], [2, 2], [9, 9], [0.1, 0.9]]))
    inside, also_inside, beyond, far, unseen_pair = high - low
    assert (inside, also_inside) == pytest.approx((2 * 1.645,) * 2, rel=0.06)
    assert 1.3 * inside < beyond < far / 3 and unseen_pair > 10 * inside


@pytest.mark.parametrize("retain", ["20kB", 0])
@pytest.mark.parametrize(
    "change", [{"regularizer": {"l2": 3}}, {"rules": [{"kind": "linear", "terms": {"x": 1}, "max": 1}]}]
)
def test_it_covers_after_a_change_that_was_made_without_the_records(change, retain):
    x, noise = np.random.default_rng(0).normal(size=(2, 8000))
    model, y = Model({"target": "y", "features": ["x"], "retain": retain}), 3 * x + noise
    model.learn(x[:4000], y[:4000])
    model.retune(**change)
    lower, upper = model.interval(x[4000:])
    assert np.mean((lower <= y[4000:]) & (y[4000:] <= upper)) == pytest.approx(0.9, abs=0.04)
