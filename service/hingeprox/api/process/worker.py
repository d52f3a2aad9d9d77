"""One worker process."""

import asyncio
import ctypes
import platform
import socket
import sys

import uvicorn

from hingeprox.api.app import create_app
from hingeprox.api.service import Service
from hingeprox.api.settings import Settings

# Longer than clients and load balancers keep a connection idle, so that it is they who close it.
_KEEP_ALIVE_SECONDS = 75
_M_ARENA_MAX = -8


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, draining: asyncio.Event) -> None:
        super().__init__(config)
        self._draining = draining

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # uvicorn waits for every open answer, and a stream would never finish by itself.
        self._draining.set()
        await super().shutdown(sockets)


def _share_one_heap() -> None:
    """glibc gives each thread a heap. Replicas are loaded by many threads, and the memory of one that was
    evicted could not be reused by the next, so a worker would grow to several times its cache."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def run_worker(settings: Settings, redis_url: str, listener: socket.socket) -> None:
    _share_one_heap()
    service = Service(settings, redis_url)
    config = uvicorn.Config(
        create_app(service),
        lifespan="on",
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=settings.drain_seconds,
    )
    # While a thread parses, the event loop waits this long for the GIL after each of its system calls.
    sys.setswitchinterval(0.0005)
    _Server(config, service.draining).run([listener])
