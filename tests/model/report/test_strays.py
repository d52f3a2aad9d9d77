"""Records that decide the fit are named even when there are too many, or they lie too near, to be wild."""

import numpy as np
import pytest

from harness.oracle import codes, spec_for
from hingeprox import Model


def learned(features, targets, **keys):
    model = Model(spec_for(features.shape[1], **keys))
    model.learn(features, targets)
    return model


def sensors(count):
    random = np.random.default_rng(0)
    features = random.uniform([2, 30], [37, 80], (count, 2))
    return np.column_stack([features, 500 + features @ [-2, 0.3] + 4 * random.normal(size=count)])


@pytest.mark.parametrize("keys", [{}, {"drift": {"half_life": 2000}}, {"screen": True}])
@pytest.mark.parametrize(("column", "every"), [(2, 8), (0, 8)])
def test_one_sensor_of_several_in_another_unit(column, every, keys):
    table = sensors(3000)
    table[3::every, column] *= 10
    (warning,) = learned(table[:, :2], table[:, 2], **keys).estimate()["warnings"]
    assert (warning["code"], warning["field"]) == ("dominant_record", ["x0", "x1", "y"][column])
    assert len(warning["records"]) == 100 and all(record % every == 3 for record in warning["records"])


def test_a_robust_loss_that_shrugs_them_off_says_nothing():
    table = sensors(3000)
    table[3::12, 2] *= 10
    assert codes(learned(table[:, :2], table[:, 2], loss={"kind": "absolute"})) == []


@pytest.mark.parametrize("count", [1500, 9000])
@pytest.mark.parametrize("screen", [False, True])
def test_a_burst_that_a_model_with_no_journal_cannot_name(count, screen):
    table = sensors(count)
    assert codes(learned(table[:, :2], table[:, 2], retain=0, screen=screen)) == []
    table[500:550, 2] *= 10
    assert codes(learned(table[:, :2], table[:, 2], retain=0, screen=screen)) == ["dominant_record"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", ["heavy tails", "skewed errors", "mostly nothing", "errors in proportion"])
def test_long_tails_are_no_second_population(case, seed):
    random, count = np.random.default_rng(seed), 3000
    x = random.lognormal(size=(count, 1))
    targets = {
        "heavy tails": x[:, 0] + random.standard_t(2, count),
        "skewed errors": x[:, 0] + random.lognormal(0, 1.5, count),
        "mostly nothing": 0.01 * x[:, 0] + random.exponential(30, count) * (random.random(count) < 0.15),
        "errors in proportion": x[:, 0] * random.lognormal(0, 0.25, count),
    }[case]
    assert codes(learned(x, targets)) == []


@pytest.mark.parametrize("curve", [False, True])
def test_rounding_error_on_a_constant_target_is_no_trouble(curve):
    random = np.random.default_rng(0)
    features = {"x": {"curve": True} if curve else {}, "z": {}, "site": {"type": "category"}}
    model = Model({"target": "y", "features": features})
    model.learn([{"x": random.normal(), "z": random.normal(), "site": "ab"[at % 2], "y": 5} for at in range(100)])
    assert codes(model) == []
