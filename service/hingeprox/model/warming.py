"""Compiling every kernel, or loading it from the cache, by using each once."""

import atexit
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from hingeprox.core.exact import prune
from hingeprox.core.exact.records import normal
from hingeprox.core.shapes import NO_SHAPES
from hingeprox.core.stream import loop
from hingeprox.ingest.csv import scanner
from hingeprox.ingest.lines import shapes
from hingeprox.kernel_cache import is_awaited
from hingeprox.model.engine.kept import Kept
from hingeprox.model.engine.trace import NOT_LATE
from hingeprox.model.model import Model


def _plain() -> None:
    """What least squares with no constraint needs, which is a fifth of the whole."""
    model = Model({"target": "y", "features": ["x"]})
    model.learn(np.arange(64.0).clip(0, 5), np.arange(64.0) % 3)
    model.predict(np.zeros(2))
    model.estimate()
    scanner.warm()


def _others() -> None:
    curved = Model({"target": "y", "features": {"x": {"curve": True}}})
    curved.learn(np.arange(64.0), np.arange(64.0) % 3)
    curved.curves()
    records = Kept(curved._engine).records.design
    normal.products(records, np.ones(64), np.zeros(records.size), np.eye(records.size), np.zeros(records.size))
    shapes.warm()
    single = Model({"target": "y", "features": ["x"]})
    single.learn({"x": 1, "y": 1})
    single.predict({"x": 1})
    windowed = Model({"target": "y", "features": ["x"], "time": "t", "window": {"every": "1h"}})
    windowed.learn({"t": "2025-01-01 00:00", "x": 1})
    paper = {"metric": "euclidean", "polish": False, "step": {"initial": 0.1}}
    pair = {"record": {"x": 1, "y": 1}, "constraint": {"kind": "residual", "features": [1], "target": 1}}
    Model({"target": "y", "features": ["x"], "tolerance": 1, "solver": paper}).apply(pair)
    # These need the general loop, and so come last.
    rule = {"kind": "ball", "radius": 0.001, "names": ["x"]}
    model = Model({"target": "y", "features": {"x": {"noise": {"scale": 0.1}}}, "tolerance": 0.5, "rules": [rule]})
    model.learn([{"x": x, "y": 9.0 if x == 3 else x / 100} for x in range(8)])
    model.predict({"x": 1})
    model.estimate()
    prune.entries_to_keep(Kept(model._engine).whole_task.remembered, [np.zeros(2)])
    robust = Model({"target": "y", "features": ["x"], "loss": {"kind": "huber"}, "retain": 4096})
    robust.learn(np.arange(200.0).clip(0, 150), np.arange(200.0) % 3)
    robust.estimate()
    Kept(model._engine).records.design.sparse_gram(np.ones(model.records))


def general_loop() -> None:
    engine = Model({"target": "y", "features": ["x"], "drift": "auto"})._engine
    engine.run(np.zeros((0, engine.columns.inputs.width)), NO_SHAPES, NOT_LATE)


def _start_general_loop() -> subprocess.Popen[bytes] | None:
    """It takes as long to compile as all the rest, so another core does that meanwhile, into the cache."""
    if is_awaited(loop.run) and (os.cpu_count() or 1) > 1:
        with suppress(OSError):
            command = [sys.executable, "-P", "-c", "from hingeprox.model.warming import general_loop; general_loop()"]
            helper = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            atexit.register(helper.kill)
            return helper
    return None


def warm(after_plain: Callable[[], object] = lambda: None) -> None:
    helper = _start_general_loop()
    _plain()
    after_plain()
    _others()
    if helper:
        helper.wait()


if __name__ == "__main__":
    warm()
