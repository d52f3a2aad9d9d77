"""The library against its peers, with no server."""

import statistics
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from benchmarks.problems import Reference, load
from benchmarks.speed import peers
from benchmarks.speed.measure import Options, Row, median_seconds, rates, timed, verdict
from hingeprox import Model


def whole(problem: Reference) -> Reference:
    return replace(problem, train=pl.concat([problem.train, problem.test]))


def estimate_of(spec: dict, records: pl.DataFrame, constraints: pl.DataFrame | None = None) -> dict:
    model = Model(spec)
    model.learn(records, strict=True)
    if constraints is not None:
        model.constrain(constraints, strict=True)
    return model.estimate()


def records(options: Options) -> Iterator[Row]:
    """From making the model to reading its estimate. On the longer stream that fixed cost fades."""
    for name in ("plant", "bike"):
        problem = whole(load(name, options.data))
        spec, frames = problem.spec(noisy=False, tolerance=None), [problem.train, pl.concat([problem.train] * 20)]
        runs = [partial(estimate_of, spec, frame) for frame in frames]
        *ours, river, wabbit = median_seconds(
            3 * options.rounds, *runs, peers.river(problem), peers.vowpal_wabbit(problem)
        )
        count = len(problem.train)
        for frame, seconds in zip(frames, ours, strict=True):
            yield rates(
                f"Records in process, {name}, {len(frame):,} rows", len(frame) / seconds, "River", count / river, 20
            )
        yield rates(f"Records in process, {name}, {count:,} rows", count / ours[0], "Vowpal Wabbit", count / wabbit, 1)


def plain_step(options: Options) -> Iterator[Row]:
    """Full pairs of metro's records and perturbations, as 55 dense columns and an intercept."""
    problem = load("metro", options.data)
    names, copies = problem.names()[:55], problem.perturbed(problem.train, copies=1)
    scale = np.abs(problem.matrix(problem.train)[:, :55]).max(axis=0).clip(min=1)
    clean, noisy = (problem.matrix(frame)[:, :55] / scale for frame in (problem.train, copies))
    solver = {"metric": "euclidean", "polish": False, "penalty": 1e6, "step": {"initial": 0.01, "decay": 1000}}
    spec = {"target": "y", "features": names, "tolerance": problem.tolerance, "solver": solver}
    pairs = [
        {
            "record": dict(zip(names, a, strict=True)) | {"y": b},
            "constraint": {"kind": "residual", "features": p, "target": b},
        }
        for a, p, b in zip(clean.tolist(), noisy.tolist(), problem.train[problem.target], strict=True)
    ]
    model = Model(spec)
    batch = model.encoder.events(pairs).batch
    x = np.ones(batch.table.shape[1])
    ours, dot = median_seconds(5 * options.rounds, lambda: model.fold([batch], [0.0]), lambda: batch.table @ x)
    ratio = f"{ours / dot:.2g}× the time"
    yield Row(
        "Plain HPS step, d = 56",
        f"{len(pairs) / ours:,.0f}/s",
        f"dot product {len(pairs) / dot:,.0f}/s",
        ratio,
        verdict(ours <= 3 * dot, "3× the time"),
    )


def one_at_a_time(options: Options) -> Iterator[Row]:
    problem = whole(load("plant", options.data))
    spec, rows = problem.spec(noisy=False, tolerance=None), problem.train.to_dicts()

    def run() -> None:
        model = Model(spec)
        for row in rows:
            model.predict(row)
            model.learn(row)
        model.estimate()

    ours, river = median_seconds(3 * options.rounds, run, peers.river(problem))
    yield rates("Predict and then learn, one dict at a time, plant", len(rows) / ours, "River", len(rows) / river, 1)


def against_length(options: Options) -> Iterator[Row]:
    metro, plant = load("metro", options.data), load("plant", options.data)

    def run(spec: dict, problem: Reference, passes: int) -> Model:
        model = Model(spec)
        for _ in range(passes):
            model.learn(problem.train)
        model.estimate()
        return model

    for name, spec, problem, lengths in (
        ("Metro with its constraints", metro.spec(), metro, (1, 10, 100)),
        ("Plant with four curves", plant.curved(), plant, (1, 10, 100, 1000)),
    ):
        runs = [partial(run, spec, problem, passes) for passes in lengths]
        for each, seconds in zip(runs, median_seconds(1, *runs), strict=True):
            tracemalloc.start()
            model = each()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            sizes = f"peak {peak / 1e6:.0f} MB, snapshot {len(model.to_bytes()) / 1e6:.2f} MB"
            yield Row(f"{name}, {model.records:,} records", f"{seconds:.2f} s, {sizes}")


def against_width(options: Options) -> Iterator[Row]:
    for size in (5, 50, 400, 500, 5000):
        features = np.random.default_rng(0).normal(size=(min(100_000, 10_000_000 // size), size - 1))
        model = Model({"target": "y", "features": [f"x{j}" for j in range(size - 1)]})
        targets = features.sum(axis=1)
        seconds = statistics.median(
            timed(lambda m=model, a=features, b=targets: m.learn(a, b)) for _ in range(options.rounds)
        )
        cost = f"{1e6 * seconds / len(features):.2g} µs a record, {len(model.to_bytes()) / 1e3:,.0f} kB snapshot"
        yield Row(f"d = {size:,}, {model.estimate()['method']['metric']} metric", cost)
