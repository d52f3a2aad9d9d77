"""Where compiled kernels are kept between runs.

Numba's own cache has three gaps. It notices a change to a kernel's file, but not to a kernel that it calls in
another. It fails at import when no folder is writable. And two processes that write it at once can leave an
index that points at each other's code.
"""

import hashlib
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.misc.appdirs import user_cache_dir

_Function = TypeVar("_Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
# The files whose code or constants a kernel in another file may use.
_SHARED_SOURCES = ("core/*.py", "core/compile/*.py", "core/stream/*.py")
_PREFIX = "hingeprox-kernels-"
_VERSIONS_KEPT = 3  # an older release may still be running beside this one


def _source_digest() -> str:
    sources = sorted(path for pattern in _SHARED_SOURCES for path in _PACKAGE.glob(pattern))
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sources)).hexdigest()[:16]


@cache
def _folder() -> Path | None:
    """The first writable of the places that Numba would try, and in it a folder for this very source."""
    name = _PREFIX + _source_digest()
    for parent in filter(None, (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", user_cache_dir("numba", False))):
        folder = Path(parent, name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()
        except OSError:
            continue
        with suppress(OSError):
            others = sorted(set(folder.parent.glob(f"{_PREFIX}*")) - {folder}, key=os.path.getmtime, reverse=True)
            for old in others[_VERSIONS_KEPT - 1 :]:
                shutil.rmtree(old)
        return folder
    return None


_locked: set[Path] = set()


@contextmanager
def _alone_with(lock: Path) -> Iterator[None]:
    """Numba's lock keeps other threads out, and a kernel's own file other processes."""
    with global_compiler_lock:
        if lock in _locked or sys.platform == "win32":
            yield
            return
        import fcntl

        lock.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(lock, os.O_RDONLY | os.O_CREAT, 0o666)
        _locked.add(lock)
        try:
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            _locked.remove(lock)
            os.close(descriptor)


def is_awaited(kernel: Callable[..., Any]) -> bool:
    """Whether there is a cache, which lacks this kernel."""
    folder, index = _folder(), f"*/{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}-*.nbi"
    return folder is not None and not numba.config.DISABLE_JIT and not any(folder.glob(index))


def compiled(function: _Function, **options: Any) -> _Function:
    """`numba.njit`, cached where that is possible."""
    dispatcher = numba.njit(**options)(function)
    if (folder := _folder()) is None or numba.config.DISABLE_JIT:
        return cast(_Function, dispatcher)
    # Numba reads the setting once, here. It is put back, since the host program may use Numba too.
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = theirs
    dispatcher.compile = _alone_with(folder / f"{function.__module__}.{function.__name__}.lock")(dispatcher.compile)
    return cast(_Function, dispatcher)
