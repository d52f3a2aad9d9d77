"""What the requests of one worker share."""

import asyncio
import gc
import importlib
import logging
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from starlette.requests import Request

from hingeprox.api.settings import Settings
from hingeprox.model.warming import warm
from hingeprox.store.errors import Overloaded, StoreUnavailable
from hingeprox.store.fleet import Fleet
from hingeprox.store.link.address import parse_address
from hingeprox.store.watch import Watcher

logger = logging.getLogger(__name__)

T = TypeVar("T")

_SHORT_BYTES = 128 << 10


class Service:
    def __init__(self, settings: Settings, redis_url: str) -> None:
        self.settings = settings
        self.limits = settings.spec_limits()
        self.fleet = Fleet(parse_address(redis_url), settings.store_options())
        self.watcher = Watcher(self.fleet)
        self.serving = asyncio.Event()  # a plain model's kernels are compiled; others may have to wait for theirs
        self.draining = asyncio.Event()
        self.queued_bytes = 0
        self._watchers = 0
        # Few, because a large body takes several times its size while it is parsed. Short bodies have
        # threads of their own, so that they never queue behind an upload.
        self._long_parsers = ThreadPoolExecutor(max(2, min(4, os.cpu_count() or 1)), "long-parser")
        self._short_parsers = ThreadPoolExecutor(2, "short-parser")

    async def start(self) -> None:
        self.fleet.threads.compiling = True
        threading.Thread(target=self._warm, args=(asyncio.get_running_loop(),), name="warm", daemon=True).start()
        with suppress(StoreUnavailable):  # logged, and tried again by each request
            await self.fleet.catalog.count()

    async def close(self) -> None:
        await self.fleet.close()
        for parsers in (self._long_parsers, self._short_parsers):
            parsers.shutdown(wait=False, cancel_futures=True)

    def parse(self, size: int, function: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
        """Run `function`, which works through `size` bytes, off the event loop."""
        parsers = self._short_parsers if size <= _SHORT_BYTES else self._long_parsers
        return asyncio.get_running_loop().run_in_executor(parsers, function, *arguments)

    @contextmanager
    def watching(self) -> Iterator[None]:
        if self._watchers >= self.settings.max_watchers:
            raise Overloaded(f"{self._watchers} long polls and streams are already open, which is the limit")
        self._watchers += 1
        try:
            yield
        finally:
            self._watchers -= 1

    def _warm(self, loop: asyncio.AbstractEventLoop) -> None:
        def serve() -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(self.serving.set)

        try:
            warm(after_plain=serve)
        except Exception:
            logger.exception("the kernels could not be compiled")
            os._exit(1)
        self.fleet.threads.compiling = False
        logger.info("ready")
        with suppress(RuntimeError):  # the interpreter is stopping
            # Otherwise the first large CSV would stall every other request for the time of this import.
            importlib.import_module("polars")
        # A full collection would otherwise walk every object of the libraries, for tens of milliseconds.
        gc.freeze()


def service_of(request: Request) -> Service:
    service: Service = request.scope["service"]
    return service
