"""The service against its peers: one worker on the embedded store, which syncs before each answer."""

import itertools
import json
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import polars as pl

from benchmarks.problems import PERTURBATIONS, drawn_constraints, load
from benchmarks.speed import peers
from benchmarks.speed.caller import CONTENT_TYPES, Caller, body_of
from benchmarks.speed.in_process import estimate_of, whole
from benchmarks.speed.measure import Options, Row, median_seconds, medians, rates, timed, verdict
from benchmarks.speed.services import peer_service, requests_per_second
from harness.servers import Server


def constrained(options: Options) -> Iterator[Row]:
    problem, found = load("bike", options.data), {}
    design, targets = problem.matrix(problem.train), problem.train[problem.target].to_numpy()
    perturbed, body = drawn_constraints(problem), body_of(problem.train, "CSV")
    copies = problem.perturbed(problem.train).with_columns(
        **{name: perturbed[:, j] for j, name in enumerate(problem.numbers)}
    )
    solve = peers.cvxpy(design, targets, perturbed, problem.tolerance)
    with Server(options.scratch / "constrained") as server, Caller(server) as caller:
        sides = {
            "in process": lambda: estimate_of(problem.spec(), problem.train),
            "through HTTP": lambda: caller.send_and_read(caller.create(problem.spec()), body),
            "in process, constraints posted": lambda: estimate_of(problem.spec(noisy=False), problem.train, copies),
            "CVXPY": solve,
        }
        runs = (lambda side=side: found.update({side: sides[side]()}) for side in sides)
        *ours, peer = median_seconds(options.rounds, *runs)
    for side, seconds, target in zip(sides, ours, (250, 30, 100), strict=False):
        x = np.array([found[side]["coefficients"][name] for name in problem.names()])
        gap = abs(np.mean((design @ x - targets) ** 2) / found["CVXPY"] - 1)
        worst = np.abs(perturbed @ x - targets.repeat(PERTURBATIONS)).max() / problem.tolerance
        met = verdict(peer / seconds >= target and gap <= 1e-4 and worst <= 1 + 1e-6, f"{target}×")
        yield Row(
            f"Bike problem {side}",
            f"{seconds:.3f} s, gap {gap:.0e}",
            f"CVXPY {peer:.1f} s",
            f"{peer / seconds:.0f}×",
            met,
        )


def bulk(options: Options) -> Iterator[Row]:
    problem = whole(load("plant", options.data))
    spec, river, count = problem.spec(noisy=False, tolerance=None), peers.river(problem), len(problem.train)
    with Server(options.scratch / "bulk") as server, Caller(server) as caller:
        for (form, target), repeats in itertools.product((("CSV", 8), ("JSON", 3)), (1, 20)):
            body = body_of(pl.concat([problem.train] * repeats), form)

            def upload(body: bytes = body, form: str = form) -> float:
                path = caller.create(spec)
                return timed(lambda: caller.send_and_read(path, body, form))

            ours, peer = medians(3 * options.rounds, upload, lambda: timed(river))
            work = f"Bulk {form}, plant, {repeats * count:,} rows"
            yield rates(work, repeats * count / ours, "River in process", count / peer, target)


def singles(options: Options) -> Iterator[Row]:
    problem = load("plant", options.data)
    record = json.dumps(problem.train.row(0, named=True))
    with Server(options.scratch / "singles") as server, Caller(server) as caller, peer_service(options.scratch) as peer:
        path = caller.create(problem.spec(noisy=False, tolerance=None))
        caller.send_and_read(path, body_of(problem.train, "CSV"))

        def loaded(url: str, connections: int, body: str | None = record) -> Callable[[], float]:
            return partial(requests_per_second, url, connections, options.seconds, options.scratch, body)

        # Many short turns, each next to its peer's, since the machine's speed changes within seconds.
        records, turns = f"{server.url}{path}/records", 3 * options.rounds
        polling = loaded(f"{server.url}{path}/estimate", 32, None)
        many, echo, polls = medians(turns, loaded(records, 32), loaded(f"{peer}/echo", 32), polling)
        one, river = medians(turns, loaded(records, 1), loaded(f"{peer}/river", 1))
    yield rates("Single records, 32 connections", many, "FastAPI echo", echo, 0.75)
    yield rates("Single records, one connection", one, "River in Redis", river, 1)
    yield rates("Polling an unchanged estimate", polls, "FastAPI echo", echo, 0.75)


def latency(options: Options) -> Iterator[Row]:
    metro = load("metro", options.data)
    with Server(options.scratch / "latency") as server, Caller(server) as caller, Caller(server) as uploader:
        path = caller.create(metro.spec())
        caller.send_and_read(path, body_of(metro.train, "CSV"))
        bodies = [json.dumps(row).encode() for row in metro.test[: 40 * options.rounds].iter_rows(named=True)]
        seconds = statistics.median(
            timed(lambda body=body: caller.send_and_read(path, body, "JSON")) for body in bodies
        )
        yield Row(
            "One record, then a polished read, on metro",
            f"median {1e3 * seconds:.1f} ms",
            target=verdict(seconds < 0.02, "20 ms"),
        )

        for form in CONTENT_TYPES:
            body = body_of(pl.concat([metro.train] * 8), form)
            with ThreadPoolExecutor(1) as pool:
                uploads = [
                    pool.submit(uploader.send_and_read, caller.create(metro.spec()), body, form)
                    for _ in range(options.rounds)
                ]
                waits = []
                while not uploads[-1].done():
                    start = time.perf_counter()
                    caller.call("GET", f"{path}/estimate")
                    waits.append(time.perf_counter() - start)
                    time.sleep(0.005)
                for upload in uploads:
                    upload.result()
            worst = np.percentile(waits, 99)
            work = f"Polling during {len(body) / 1e6:.0f} MB {form} uploads to another model"
            yield Row(work, f"p99 {1e3 * worst:.1f} ms", target=verdict(worst < 0.05, "50 ms"))
