"""Start-up time, resident memory and stored size."""

import re
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.problems import load
from benchmarks.speed.caller import Caller, body_of
from benchmarks.speed.measure import Options, Row, timed, verdict
from harness.servers import Server


def _resident_megabytes(server: Server) -> float:
    """Of the largest process, which is the worker."""
    statuses = (Path(f"/proc/{pid}/status").read_text() for pid in server.children("python"))
    return max(int(re.search(r"VmRSS:\s+(\d+)", status).group(1)) for status in statuses) * 1024 / 1e6


def _seconds_to_ready(options: Options) -> float:
    server = Server(options.scratch / "start")
    try:
        return timed(server.start)
    finally:
        server.kill()


def first_start(options: Options) -> Iterator[Row]:
    """With no kernel compiled. Each figure counts from the start of the process."""
    plant = load("plant", options.data)
    body, started = body_of(plant.train, "CSV"), time.perf_counter()
    server = Server(options.scratch / "first", env={"NUMBA_CACHE_DIR": str(options.scratch / "no-kernels")})
    try:
        with Caller(server.start(wait_for="/healthz")) as caller:
            for name, spec in (("", plant.spec(noisy=False, tolerance=None)), (" under constraints", plant.spec())):
                caller.send_and_read(caller.create(spec), body)
                seconds = time.perf_counter() - started
                yield Row(f"First start to an estimate{name}", f"{seconds:.0f} s", target=verdict(seconds < 15, "15 s"))
    finally:
        server.kill()


def footprint(options: Options) -> Iterator[Row]:
    warm = statistics.median(_seconds_to_ready(options) for _ in range(options.rounds))
    yield Row("Start until ready, kernels cached", f"{warm:.1f} s", target=verdict(warm < 3, "3 s"))
    command = [sys.executable, "-m", "hingeprox", "--help"]
    seconds = statistics.median(
        timed(lambda: subprocess.run(command, capture_output=True, check=True)) for _ in range(5)
    )
    yield Row("`hingeprox --help`", f"{seconds:.2f} s")

    with Server(options.scratch / "footprint") as server, Caller(server) as caller, server.store() as store:
        idle = _resident_megabytes(server)
        yield Row("An idle worker", f"{idle:.0f} MB", target=verdict(idle < 300, "300 MB"))
        plant, metro = load("plant", options.data), load("metro", options.data)
        for name, spec, records in (
            ("plant, 10 records", plant.spec(noisy=False), plant.train[:10]),
            ("plant, no constraints", plant.spec(noisy=False), plant.train),
            ("metro with its constraints", metro.spec(), metro.train),
        ):
            before = set(store.keys())
            caller.send_and_read(caller.create(spec), body_of(records, "CSV"))
            size = sum(store.memory_usage(key, samples=0) for key in set(store.keys()) - before)
            yield Row(f"In Redis: {name}", f"{size / 1e3:,.0f} kB")
        yield Row("The worker after those", f"{_resident_megabytes(server):.0f} MB")
