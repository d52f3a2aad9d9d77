"""The ways in besides CSV and JSON records: line protocol, constraints as JSON, and the command line."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.problems import load
from benchmarks.speed import peers
from benchmarks.speed.caller import Caller
from benchmarks.speed.in_process import whole
from benchmarks.speed.measure import Options, Row, median_seconds, rates, verdict
from harness.servers import Server

WRITE = "/api/v2/write?bucket={name}"
FIRST_NANOSECOND = 1_700_000_000 * 10**9


def as_lines(frame: pl.DataFrame, like_telegraf: bool = False) -> bytes:
    """A point a second. Telegraf's have several measurements, tags, and fields that the model does not use."""

    def line(at: int, row: dict) -> str:
        series, fields = "plant", ",".join(f"{key}={value}" for key, value in row.items())
        if like_telegraf:
            series = f"{('modbus', 'opcua', 'mqtt_consumer')[at % 3]},host=gateway-{at % 10},site=north\\ hall"
            fields += f',polls={at}i,online=true,quality="OK (0x0)"'
        return f"{series} {fields} {FIRST_NANOSECOND + at * 10**9}\n"

    return "".join(line(at, row) for at, row in enumerate(frame.iter_rows(named=True))).encode()


def post(caller: Caller, spec: dict, route: str, body: bytes, rows: int) -> None:
    path = caller.create(spec)
    caller.call("POST", route.format(path=path, name=path.rpartition("/")[2]), body)
    if (version := caller.call("GET", f"{path}/estimate")["version"]) != rows:
        raise RuntimeError(f"{route}: {version} of {rows} rows were learned")


def other_ways_in(options: Options) -> Iterator[Row]:
    problem = whole(load("plant", options.data))
    frame, spec = pl.concat([problem.train] * 10), problem.spec(noisy=False, tolerance=None)
    count, file = len(frame), options.scratch / "plant.csv"
    constraints = [{"kind": "residual", "target": row.pop(problem.target), "features": row} for row in frame.to_dicts()]
    as_json = json.dumps(constraints).encode()
    del constraints
    pl.concat([frame] * 10).write_csv(file)
    with Server(options.scratch / "other") as server, Caller(server) as caller:

        def send() -> None:
            name = caller.create(spec).rpartition("/")[2]
            command = [sys.executable, "-m", "hingeprox", "send", file, "--model", name, "--url", server.url]
            environment = os.environ | {"HINGEPROX_STATE_DIR": str(options.scratch / "state")}
            subprocess.run(command, env=environment, capture_output=True, check=True)

        constrain = partial(post, caller, problem.spec(noisy=False), "{path}/constraints?strict=true", as_json, count)
        write = partial(post, caller, spec, WRITE)
        ways = {
            "Residual constraints as JSON": (count, 3, constrain),
            "Line protocol": (count, 4, partial(write, as_lines(frame), count)),
            "Line protocol as Telegraf writes it": (count, None, partial(write, as_lines(frame, True), count)),
            "`hingeprox send`, with its start": (10 * count, None, send),
        }
        *ours, river = median_seconds(options.rounds, *(run for *_, run in ways.values()), peers.river(problem))
    for (way, (rows, target, _)), seconds in zip(ways.items(), ours, strict=True):
        yield rates(f"{way}, {rows:,} rows", rows / seconds, "River in process", len(problem.train) / river, target)


def line_protocol_memory(options: Options) -> Iterator[Row]:
    """How far one body raises a new worker's resident memory, with the body itself and what the model keeps.

    The journal and the ids cost the same for any long body. The longer here is nearly the longest that is allowed.
    """
    problem = whole(load("plant", options.data))
    spec = problem.spec(noisy=False, tolerance=None)
    for repeats in (10, 90):
        body = as_lines(frame := pl.concat([problem.train] * repeats))
        with Server(options.scratch / f"lines-{repeats}") as server, Caller(server) as caller:
            post(caller, spec, WRITE, as_lines(frame[:1000]), 1000)
            worker = max(server.children("python"), key=partial(_kilobytes, "VmRSS"))
            Path(f"/proc/{worker}/clear_refs").write_text("5")  # starts the peak afresh
            before = _kilobytes("VmRSS", worker)
            post(caller, spec, WRITE, body, len(frame))
            rise = 1024 * (_kilobytes("VmHWM", worker) - before)
        work, ratio = f"Peak memory for line protocol, {len(frame):,} rows", rise / len(body)
        sizes = f"{rise / 1e6:.0f} MB", f"the body {len(body) / 1e6:.0f} MB"
        yield Row(work, *sizes, f"{ratio:.1f}×", verdict(ratio <= 5, "at most 5×"))


def _kilobytes(measure: str, pid: int) -> int:
    return int(re.search(rf"{measure}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text()).group(1))
