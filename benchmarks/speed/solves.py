"""The exact solve: reads between records, a loss with corners, and a tolerance that nothing meets."""

from collections.abc import Callable, Iterator
from functools import partial

import cvxpy as cp
import numpy as np
from scipy import sparse
from sklearn.linear_model import QuantileRegressor

from benchmarks.problems import independent_columns, load
from benchmarks.speed.in_process import estimate_of
from benchmarks.speed.measure import Options, Row, median_seconds, verdict
from hingeprox import Model

QUANTILE = 0.9


def record_then_read(model: Model, records: list[dict], status: str) -> Callable[[], None]:
    """Each call takes the next record."""
    waiting = iter(records)

    def run() -> None:
        model.learn(next(waiting))
        estimate = model.estimate()
        if estimate["status"] != status or not estimate["binding"]:
            raise RuntimeError(f"the read is {estimate['status']}, with {len(estimate['binding'])} binding")

    return run


def times(work: str, ours: float, peer_name: str, peer: float, target: float) -> Row:
    wanted = verdict(ours <= target * peer, f"{target:g}× the time")
    return Row(work, f"{1e3 * ours:.1f} ms", f"{peer_name} {1e3 * peer:.1f} ms", f"{ours / peer:.2g}× the time", wanted)


def wide_read(options: Options) -> Iterator[Row]:
    """The errors have a standard deviation of 1.1 with the noise, so about 15 constraints bind."""
    count, size, turns, random = 3000, 100, 10 * options.rounds, np.random.default_rng(0)
    features, names = random.normal(size=(count + turns, size)), [f"x{j}" for j in range(size)]
    targets = features @ random.normal(size=size) + random.normal(size=len(features))
    model = Model({"target": "y", "features": {name: {"noise": {"scale": 0.05}} for name in names}, "tolerance": 3.8})
    model.learn(features[:count], targets[:count])
    later = [dict(zip([*names, "y"], row, strict=True)) for row in np.c_[features, targets][count:].tolist()]
    refit = partial(np.linalg.lstsq, np.c_[features, np.ones(len(features))][:count], targets[:count])
    ours, peer = median_seconds(turns, record_then_read(model, later, "ok"), refit)
    yield times(f"One record, then a read: {size} noisy features, {count:,} records", ours, "lstsq", peer, 1)


def quantile(options: Options) -> Iterator[Row]:
    """From making the model to reading its estimate."""
    problem, found = load("bike", options.data), {}
    design, targets = problem.matrix(problem.train), problem.train[problem.target].to_numpy()
    spec = problem.spec(noisy=False, tolerance=None, loss={"kind": "quantile", "quantile": QUANTILE})
    columns = sparse.csc_array(design[:, independent_columns(design)])

    def cvxpy() -> float:
        errors = targets - columns @ cp.Variable(columns.shape[1])
        return cp.Problem(cp.Minimize(cp.sum(0.5 * cp.abs(errors) + (QUANTILE - 0.5) * errors))).solve(cp.CLARABEL)

    sides = {
        "ours": partial(estimate_of, spec, problem.train),
        "CVXPY": cvxpy,
        "scikit-learn": partial(
            QuantileRegressor(quantile=QUANTILE, alpha=0, fit_intercept=False).fit, columns, targets
        ),
    }
    ours, *peers = median_seconds(options.rounds, *(lambda side=s: found.update({side: sides[side]()}) for s in sides))
    peer, name = min(zip(peers, list(sides)[1:], strict=True))
    errors = targets - design @ [found["ours"]["coefficients"][key] for key in problem.names()]
    gap = abs(np.maximum(QUANTILE * errors, (QUANTILE - 1) * errors).sum() / found["CVXPY"] - 1)
    met = verdict(peer >= 5 * ours and gap <= 1e-6, "5×")
    yield Row("Quantile loss, bike", f"{ours:.3f} s, gap {gap:.0e}", f"{name} {peer:.2f} s", f"{peer / ours:.2g}×", met)


def infeasible_read(options: Options) -> Iterator[Row]:
    """The ball binds with either tolerance."""
    problem, turns, reads = load("bike", options.data), 3 * options.rounds, []
    ball = {"kind": "ball", "radius": 200, "names": problem.numbers}
    for tolerance, status in ((200, "infeasible"), (problem.tolerance, "ok")):
        model = Model(problem.spec(tolerance=tolerance, rules=[ball]))
        model.learn(problem.train)
        reads.append(record_then_read(model, problem.test[:turns].to_dicts(), status))
    ours, feasible = median_seconds(turns, *reads)
    yield times("One record, then a read: bike, a ball rule, an infeasible tolerance", ours, "feasible", feasible, 5)
