"""A sharp bend in clean data is no fault, and a fault beside one still is."""

import numpy as np
import pytest

from harness.oracle import codes
from hingeprox import Model

COUNT = 2000


def saturating(top, order, seed):
    random = np.random.default_rng(seed)
    x = random.uniform(0, top, COUNT)
    cycle = top * np.abs(np.arange(COUNT) / 537 % 1 * 2 - 1)
    x = {"shuffled": x, "rising": np.sort(x), "falling": -np.sort(-x), "cycling": cycle}[order]
    return {"x": x, "y": np.minimum(x, 2) + random.normal(0, top / 5000, COUNT)}


def learned(data, **keys):
    model = Model({"target": "y", "features": {"x": {"curve": True}}} | keys)
    model.learn(data)
    return model


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("order", ["shuffled", "rising", "falling", "cycling"])
@pytest.mark.parametrize("top", [10, 50])
def test_a_saturating_sensor_raises_no_warning(top, order, seed):
    assert codes(learned(saturating(top, order, seed))) == []


@pytest.mark.parametrize("seed", range(3))
def test_nor_does_one_level_that_saturates(seed):
    data, unit = saturating(50, "shuffled", seed), np.tile(["a", "b"], COUNT // 2)
    data |= {"unit": unit, "y": np.where(unit == "a", data["y"], 4 - data["y"][::-1].clip(1.97))}
    features = {"x": {"curve": True}, "unit": {"type": "category"}}
    assert codes(learned(data, features=features, interactions=[["x", "unit"]])) == []


@pytest.mark.parametrize("order", ["shuffled", "rising", "cycling"])
@pytest.mark.parametrize("bad", [slice(3, None, 12), slice(900, 960), slice(900, 901)])
def test_another_unit_is_still_told(order, bad):
    data = saturating(50, order, 0)
    data["y"][bad] *= 30
    assert "dominant_record" in codes(learned(data))


@pytest.mark.parametrize(("share", "factor"), [(0.04, 3), (0.08, 30), (0.15, 30)])
def test_scattered_targets_in_another_unit_are_told_where_many_records_are_off_the_plateau(share, factor):
    data = saturating(10, "shuffled", 0)
    data["y"][np.random.default_rng(1).random(COUNT) < share] *= factor
    assert codes(learned(data)) == ["dominant_record"]
