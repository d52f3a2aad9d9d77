"""Kernels compile and run whatever state their cache is in. Each test has a copy of the package to itself."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hingeprox

# `gradient` calls `fill` in another file. The last line counts what came from the cache.
PROGRAM = """
import numpy as np
from hingeprox.core import shapes
from hingeprox.ingest.csv import scanner
packed, out = shapes.pack([shapes.Shape(shapes.LINEAR, [shapes.Affine([0], [2.0])], 0, 1)]), np.zeros(2)
shapes.gradient(packed, 0, np.ones(4)[::{stride}], out)
print(*out, sum(shapes.gradient.stats.cache_hits.values()))
"""


@pytest.fixture
def package(tmp_path):
    source = Path(hingeprox.__file__).parent
    return shutil.copytree(source, tmp_path / "hingeprox", ignore=shutil.ignore_patterns("__pycache__"))


def start(package, cache, stride=1):
    places = {"PYTHONPATH": package.parent, "NUMBA_CACHE_DIR": cache, "HOME": cache, "XDG_CACHE_HOME": cache}
    command = [sys.executable, "-c", PROGRAM.format(stride=stride)]
    return subprocess.Popen(command, env=os.environ | places, stdout=subprocess.PIPE, text=True)


def printed(process):
    return process.communicate(timeout=120)[0].split()


def test_with_nowhere_to_write_they_are_compiled_each_time(package):
    # Files in the place of folders, since permissions do not stop root.
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    assert printed(start(package, package / "errors.py" / "cache")) == ["2.0", "0.0", "0"]


def test_processes_that_compile_at_once_share_a_cache_that_no_upgrade_outlives(package, tmp_path):
    cache = tmp_path / "cache"
    together = [printed(process) for process in [start(package, cache, stride) for stride in (1, 2, 1)]]
    assert sorted(together) == [["2.0", "0.0", "0"], ["2.0", "0.0", "0"], ["2.0", "0.0", "1"]]
    assert printed(start(package, cache, 2)) == ["2.0", "0.0", "1"]

    callee = package / "core" / "compile" / "vectors.py"
    written = callee.stat()
    callee.write_text(callee.read_text().replace("target[j] = value", "target[j] = value + 1"))
    os.utime(callee, (written.st_atime, written.st_mtime))
    assert printed(start(package, cache)) == ["3.0", "1.0", "0"]


WARMING = """
import gc
from numba.core.registry import CPUDispatcher
from hingeprox import Model
from hingeprox.core.stream import loop
from hingeprox.model.warming import warm

def compiled():
    return {each: len(each.signatures) for each in gc.get_objects() if type(each) is CPUDispatcher}

def plain_job():
    before = compiled()
    model = Model({"target": "y", "features": {"x": {}, "unit": {"type": "category"}}, "screen": True})
    model.learn([{"x": x % 7, "unit": x % 2, "y": x % 5} for x in range(5000)])
    print(model.estimate()["status"], compiled() == before, len(loop.run.signatures))

warm(plain_job)
print(*(each.__name__ for each, count in compiled().items() if not count and each.targetoptions.get("nogil")))
"""


def test_a_plain_model_is_served_before_the_general_loop_is_compiled_and_then_every_kernel_is():
    early, never = subprocess.check_output([sys.executable, "-c", WARMING], text=True).splitlines()
    assert early == "ok True 0"
    assert set(never.split()) <= {"mix", "draw", "prox", "hinge_prox"}  # which the service calls only from kernels
