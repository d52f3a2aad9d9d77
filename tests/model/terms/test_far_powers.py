import numpy as np
import pytest
from numpy.polynomial import Polynomial

from hingeprox import Model


def wave(low, high, distinct=300):
    random = np.random.default_rng(0)
    x = random.choice(np.linspace(low, high, distinct), 300)
    return {
        "x": x,
        "z": random.normal(size=300),
        "y": np.sin(8 * (x - low) / (high - low)) + random.normal(0, 0.01, 300),
    }


def outcome(data, degree, others=None, **options):
    """The RMSE as a multiple of NumPy's, and the warnings."""
    model = Model({"target": "y", "features": {"x": {"degree": degree}} | (others or {})} | options)
    model.learn(data)
    x, y = data["x"], data["y"]
    best = Polynomial.fit(x, y, min(degree, len(set(x)) - 1))(x)
    ratio = np.linalg.norm(model.predict(data) - y) / np.linalg.norm(best - y)
    return ratio, [each["code"] for each in model.estimate()["warnings"]]


@pytest.mark.parametrize(("low", "high", "degree"), [(1990, 2025, 5), (993, 1033, 5), (273, 313, 7), (273, 313, 8)])
def test_powers_far_from_zero_reach_the_optimum(low, high, degree):
    assert outcome(wave(low, high), degree) == (pytest.approx(1, abs=0.005), [])


def test_they_do_so_with_a_robust_loss():
    assert outcome(wave(1990, 2025), 5, loss={"kind": "huber"}) == (pytest.approx(1, abs=0.005), [])


def test_they_do_so_under_a_rule():
    rule = {"kind": "linear", "terms": {"z": 1}, "min": 0, "max": 0}
    assert outcome(wave(273, 313), 8, {"z": {}}, rules=[rule]) == (pytest.approx(1, abs=0.005), [])


@pytest.mark.parametrize(
    ("low", "high", "degree", "options"),
    [
        (1990, 2025, 8, {}),
        (1990, 2025, 8, {"loss": {"kind": "absolute"}}),
        (1.7e9, 1.7e9 + 100, 2, {}),
        (1990, 2025, 5, {"retain": 0}),
        (1990, 2025, 5, {"others": {"z": {"curve": True}}}),
    ],
)
def test_powers_that_rounding_hides_are_warned_of(low, high, degree, options):
    ratio, codes = outcome(wave(low, high), degree, **options)
    assert ratio > 1.01 and codes == ["approximate"]


@pytest.mark.parametrize("options", [{}, {"retain": 0}, {"regularizer": {"l2": 1e-9}}])
@pytest.mark.parametrize(("low", "high", "distinct"), [(1, 4, 4), (293, 313, 3)])
def test_truly_collinear_powers_are_silent(low, high, distinct, options):
    data = wave(low, high, distinct)
    data |= {"copy": 1.8 * data["x"] + 32, "constant": np.full(300, 1013.2)}
    others = {"copy": {"degree": 3}, "constant": {"degree": 3}}
    assert outcome(data, 5, others, **options) == (pytest.approx(1, abs=0.005), [])
