"""Every model that one worker serves, with replicas cached up to a number of bytes."""

import asyncio
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from hingeprox.errors import HingeproxError
from hingeprox.model.events.encoder import Encoder
from hingeprox.store import metrics
from hingeprox.store.actor import Actor, Threads
from hingeprox.store.catalog import Catalog, Description
from hingeprox.store.errors import ModelNotFound, Overloaded, StoreUnavailable, UnreadableModel
from hingeprox.store.link.address import Address
from hingeprox.store.link.connection import Connection
from hingeprox.store.log import Log
from hingeprox.store.options import StoreOptions
from hingeprox.store.replica import Replica

# Far more than there are cores: a short job must not queue behind other models' long ones.
_THREADS = 32
_LISTED_AT_ONCE = 16
_LISTING_PATIENCE_SECONDS = 2.0


class Fleet:
    def __init__(self, address: Address, options: StoreOptions) -> None:
        self._options = options
        self._connection = Connection(address, options)
        self._log = Log(self._connection, options)
        self.threads = Threads(ThreadPoolExecutor(_THREADS, "model"), ThreadPoolExecutor(_THREADS, "reader"))
        self._actors: OrderedDict[str, Actor] = OrderedDict()  # least recently used first
        self._sizes: dict[str, int] = {}
        self._cached_bytes = 0
        self.catalog = Catalog(self._connection, options)

    def actor(self, model_id: str) -> Actor:
        """Use it at once: an idle actor may be dropped at the next await."""
        actor = self._actors.get(model_id)
        if actor is None:
            actor = self._actors[model_id] = Actor(model_id, self._log, self.threads, self._options, self._rest)
        else:
            self._actors.move_to_end(model_id)
        return actor

    def holds(self, model_id: str) -> bool:
        return model_id in self._actors and self._actors[model_id].replica is not None

    async def encoder(self, model_id: str, *, fresh: bool = False) -> tuple[str, Encoder]:
        """The model's incarnation and encoder. Unless `fresh`, the model may since have been replaced."""
        actor = self.actor(model_id)
        if actor.replica is not None and not fresh:
            return _encoder(actor.replica)
        return await actor.read(_encoder, quick=True)

    async def listing(self, after: str | None, limit: int) -> tuple[dict[str, Description], str | None]:
        """A page of models, and the id to continue after. Only those changed since last listed are loaded."""
        ids = await self.catalog.page(after, limit + 1)
        listed: dict[str, Description] = {}
        for start in range(0, min(limit, len(ids)), _LISTED_AT_ONCE):
            some = ids[start : min(limit, start + _LISTED_AT_ONCE)]
            found = await asyncio.gather(*map(self.describe, some))
            listed |= {model_id: known for model_id, known in zip(some, found, strict=True) if known}
        return listed, ids[limit - 1] if len(ids) > limit else None

    async def delete(self, model_id: str) -> None:
        await self.catalog.delete(model_id)
        if model_id in self._actors:
            # Finding the model gone frees its replica.
            with suppress(HingeproxError):
                await self.encoder(model_id, fresh=True)

    async def close(self) -> None:
        if running := [actor.running for actor in self._actors.values() if actor.running]:
            await asyncio.wait(running, timeout=self._options.timeout)
        await self._connection.close()
        for pool in (self.threads.rounds, self.threads.readers):
            pool.shutdown(wait=False, cancel_futures=True)

    async def describe(self, model_id: str) -> Description | None:
        try:
            known = await self.catalog.describe(model_id)
        except ModelNotFound:
            await self.catalog.unlist(model_id)
            return None
        if known.current:
            return known
        try:
            estimate = await asyncio.wait_for(self.actor(model_id).estimate(), _LISTING_PATIENCE_SECONDS)
        except ModelNotFound:
            return None
        except (TimeoutError, Overloaded):
            return known  # one busy model must not hold up the list
        except UnreadableModel:
            return known._replace(summary=None)
        with suppress(StoreUnavailable):
            cursor = estimate.cursor
            await self.catalog.keep_summary(model_id, cursor.created, cursor.marker, estimate.summary)
        return known._replace(summary=estimate.summary, current=True)

    def _rest(self, actor: Actor) -> None:
        size = actor.replica.nbytes if actor.replica else 0
        change = size - self._sizes.get(actor.model_id, 0)
        self._sizes[actor.model_id] = size
        self._cached_bytes += change
        if actor.replica is None:
            self._drop(actor.model_id)
        while self._cached_bytes > self._options.cache_bytes:
            idle = (other for other in self._actors.values() if other.is_idle and other is not actor)
            if (oldest := next(idle, None)) is None:
                break
            self._drop(oldest.model_id)
        if change:
            metrics.CACHED_BYTES.set(self._cached_bytes)

    def _drop(self, model_id: str) -> None:
        del self._actors[model_id]
        self._cached_bytes -= self._sizes.pop(model_id, 0)


def _encoder(replica: Replica) -> tuple[str, Encoder]:
    return replica.cursor.created, replica.model.encoder
