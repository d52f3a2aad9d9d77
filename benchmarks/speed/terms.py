"""Curves and fleets, with no server."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.problems import load
from benchmarks.speed import peers
from benchmarks.speed.in_process import estimate_of, whole
from benchmarks.speed.measure import Options, Row, median_seconds, rates, verdict
from hingeprox import Model

_FLEET = {
    "target": "y",
    "features": {"x": {}, "unit": {"type": "category", "max_levels": 5000}},
    "interactions": [["x", "unit"]],
}
_READINGS = 20_000


def curves(options: Options) -> Iterator[Row]:
    problem = whole(load("plant", options.data))
    run, count = partial(estimate_of, problem.curved(), problem.train), len(problem.train)
    ours, gam, tree = median_seconds(options.rounds, run, peers.pygam(problem), peers.hoeffding_tree(problem))
    work = f"Four curves in process, plant, {count:,} rows"
    yield rates(work, count / ours, "pyGAM", count / gam, 20)
    yield rates(work, count / ours, "Hoeffding tree", count / tree, 50)


def _fleet(sensors: int) -> tuple[Model, dict]:
    """A model that has met every sensor, and readings from them all."""
    random = np.random.default_rng(0)
    units, x = random.permutation(_READINGS) % sensors, random.normal(20, 5, _READINGS)
    y = random.normal(1, 0.2, sensors)[units] * x + random.normal(0, 5, sensors)[units] + random.normal(size=len(x))
    model, readings = Model(_FLEET), {"x": x, "unit": units, "y": y}
    model.learn(readings)
    return model, readings


def fleet(options: Options) -> Iterator[Row]:
    """A record has four non-zeros at either size, so its cost should be the same."""
    tracemalloc.start()
    model, readings = _fleet(5000)
    polish, peak = model.estimate()["method"]["polish"], tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    work = "Fleet of 5,000 sensors, each with its own line"
    yield Row(work, f"{polish}, peak {peak:.0f} MB", target=verdict(polish == "exact" and peak < 200, "200 MB"))
    small, few = _fleet(500)
    ours, peer = median_seconds(options.rounds, partial(model.learn, readings), partial(small.learn, few))
    costs = (f"{1e6 * seconds / _READINGS:.3g} µs a record" for seconds in (ours, peer))
    met = verdict(ours < 1.5 * peer, "1.5× the time")
    yield Row(work, next(costs), f"500 sensors {next(costs)}", f"{ours / peer:.2g}× the time", met)
