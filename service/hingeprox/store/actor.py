"""All of one worker's traffic with one model.

Requests queue here. Each round makes one call to the store for all that are waiting, so that they share
one fsync, then folds what came back and answers them. Only the round touches the replica, so a read that may
be slow gets a copy of it, and leaves the round.
"""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from contextvars import Context
from dataclasses import dataclass
from typing import Any, TypeVar

from hingeprox.model.events.batch import Outcome
from hingeprox.model.persist.parts import Sealed
from hingeprox.store import metrics
from hingeprox.store.errors import ModelChanged, Overloaded, StoreRefused, StoreUnavailable, TooLarge
from hingeprox.store.log import Log
from hingeprox.store.messages import FORMAT, Cursor, Update, Write
from hingeprox.store.options import StoreOptions
from hingeprox.store.reader import Reader
from hingeprox.store.replica import Estimate, Replica, batches_of
from hingeprox.store.requests import Reading, Stored, Writing, fail, settle, stored

logger = logging.getLogger(__name__)

T = TypeVar("T")

_ROUND_WRITES = 512
_ROUND_BYTES = 8 << 20
_LARGEST_ENTRY_BYTES = 256 << 20  # Redis takes no string over 512 MiB
# Up to these, a trip to a thread costs more than the event loop loses.
_INLINE_SECONDS = 0.002
_INLINE_BYTES = 128 << 10
_ROUND_READ_SECONDS = 0.02  # the most that a round's reads are expected to keep writes waiting


@dataclass
class Threads:
    """Two pools, so that slow reads cannot take the threads that writes need."""

    rounds: Executor
    readers: Executor
    compiling: bool = False  # then any work may have to wait for a kernel, which the event loop must not do

    def spares(self, seconds: float) -> bool:
        """Whether work of this length is better done on the event loop."""
        return seconds <= _INLINE_SECONDS and not self.compiling


class Actor:
    def __init__(
        self, model_id: str, log: Log, threads: Threads, options: StoreOptions, on_idle: Callable[["Actor"], None]
    ) -> None:
        self.model_id = model_id
        self.replica: Replica | None = None
        self.running: asyncio.Task[None] | None = None
        self.on_change: Callable[[], None] = lambda: None
        self._log = log
        self._threads = threads
        self._options = options
        self._on_idle = on_idle
        self._writes: deque[Writing] = deque()
        self._reads: list[Reading] = []
        self._reader, self._studies = Reader(threads.readers, self._resume), Reader(threads.readers, self._resume)

    @property
    def is_idle(self) -> bool:
        return not (self.running or self._reader.running or self._studies.running)

    def write(self, write: Write) -> asyncio.Future[Stored]:
        answer = self._admit()
        self._writes.append(Writing(write, answer))
        return answer

    def read(
        self, look: Callable[[Replica], T], *, quick: bool = False, work: float = math.inf, study: Hashable = None
    ) -> asyncio.Future[T]:
        """Run `look` on a replica that holds every write acknowledged so far.

        A `quick` look takes no time. Any other may solve for the estimate, and takes `work` seconds more. A `study`
        names one that takes far longer still: other reads do not queue behind it, and equal ones share an answer.
        """
        answer = self._admit(0 if quick else self._reader.waiting + self._studies.waiting)
        self._reads.append(Reading(look, None if quick else work, study, answer))
        return answer

    def estimate(self) -> asyncio.Future[Estimate]:
        return self.read(Replica.estimate, work=0.0)

    def _admit(self, also_waiting: int = 0) -> asyncio.Future[Any]:
        if len(self._writes) + len(self._reads) + also_waiting >= self._options.max_queued_requests:
            raise Overloaded(f'too many requests are waiting for model "{self.model_id}"')
        self._wake()
        return asyncio.get_running_loop().create_future()

    def _resume(self, reads: list[Reading]) -> None:
        """A reader has finished, and these reads need a newer copy than it had."""
        self._reads += reads
        if self._reads:
            self._wake()
        elif self.is_idle:
            self._on_idle(self)

    def _wake(self) -> None:
        if self.running is None:
            # A context of its own, or its log lines would carry the id of whichever request came first.
            self.running = asyncio.get_running_loop().create_task(self._run(), context=Context())

    async def _run(self) -> None:
        try:
            while self._writes or self._reads:
                reads, self._reads = self._reads, []
                if not await self._serve(reads, writing=True):
                    await self._serve(reads, writing=False)
        finally:
            self.running = None
            if self.is_idle:
                self._on_idle(self)

    async def _serve(self, reads: list[Reading], *, writing: bool) -> bool:
        """One round. False if the store refused its writes, and the reads are still to be answered."""
        # Without a replica there is nothing to check a write against, so that round only loads one.
        held_back = [] if self.replica else list(self._writes)
        writes: list[Writing] = []
        try:
            if writing:
                self._take_writes(writes)
            if writes and writes[0].write.is_bulk:
                await self._bulk_round(writes[0], reads)
            elif writes or reads or held_back:
                await self._round(writes, reads)
        except Exception as error:
            fail((*held_back, *writes), error)
            if isinstance(error, StoreRefused) and writes:
                return False
            fail(reads, error)
            if isinstance(error, StoreUnavailable):
                # Those queued behind would only wait as long again for the same answer.
                fail((*self._writes, *self._reads), error)
            else:
                self.replica = None  # gone from the store, or left half folded
            self._writes = deque(waiting for waiting in self._writes if not waiting.answer.done())
            self._reads = [reading for reading in self._reads if not reading.answer.done()]
        return True

    def _take_writes(self, taken: list[Writing]) -> None:
        """Take one bulk write, or a run of others."""
        size, limit = 0, self._options.max_work_seconds
        while self.replica and self._writes and len(taken) < _ROUND_WRITES and size < _ROUND_BYTES:
            write = self._writes[0].write
            if taken and (write.is_bulk or taken[0].write.is_bulk):
                return
            taken.append(self._writes.popleft())
            if not self.replica.fits(write):
                fail([taken.pop()], ModelChanged())
                continue
            write.work = 0.0 if write.batch is None else self.replica.model.work(write.batch)
            size += len(write.payload)
            if write.work > limit:
                cause = f"this request orders about {write.work:.3g} s of work, over the limit of {limit:g} s"
                has_rows = write.batch is not None and write.batch.has_events
                advice = "send fewer rows at a time" if has_rows else "it needs a higher HINGEPROX_MAX_WORK_SECONDS"
                fail([taken.pop()], TooLarge(f"{cause}; {advice}"))

    async def _round(self, writes: list[Writing], reads: list[Reading]) -> None:
        before, sent = self.replica.cursor if self.replica else Cursor(), [waiting.write for waiting in writes]
        place = (self.model_id, before, self._held)
        update = await (self._log.append(*place, sent) if sent else self._log.read(*place))
        replica, outcomes = await self._catch_up(update, sent)
        if update.created != before.created:
            fail(writes, ModelChanged())
        else:
            for at, (waiting, receipt) in enumerate(zip(writes, update.receipts, strict=True)):
                settle(waiting.answer, stored, replica, waiting.write, outcomes.get(at), receipt)
        replica.covered(update.base)
        await self._answer(replica, reads)
        if update.entries and replica.snapshot_due(update):
            await self._snapshot(replica)

    async def _bulk_round(self, waiting: Writing, reads: list[Reading]) -> None:
        """Fold first and store only the resulting snapshot: a batch of many megabytes would stall the store
        for every other model. If another worker writes meanwhile, the batch is logged after all."""
        write = waiting.write
        assert self.replica is not None and write.batch is not None
        update = await self._log.read(self.model_id, self.replica.cursor, self._held, write.key)
        replica, _ = await self._catch_up(update, [])
        if not replica.fits(write):
            fail([waiting], ModelChanged())
        elif any(update.receipts):
            settle(waiting.answer, stored, replica, write, None, update.receipts[0])
        replica.covered(update.base)
        await self._answer(replica, reads)
        if waiting.answer.done():
            return

        contended = update.entries and update.time - update.entries[-1].time < write.work
        # Only a logged write upgrades an older format.
        worthwhile = update.format == FORMAT and not contended and write.nbytes > update.snapshot_bytes
        if worthwhile and (outcome := await self._commit(replica, write, update.time)):
            return settle(waiting.answer, Stored, outcome)
        if write.nbytes > _LARGEST_ENTRY_BYTES:
            raise TooLarge("this request is too large to log while others write to the model; send it in parts")
        write.payload = await self._in_thread(write.batch.to_bytes)
        self._writes.appendleft(waiting)

    async def _commit(self, replica: Replica, write: Write, now: float) -> Outcome | None:
        marker = None
        try:
            if self._threads.spares(write.work):
                outcome, snapshot = replica.fold_ahead(write, now)
            else:
                outcome, snapshot = await self._in_thread(replica.fold_ahead, write, now)
            marker = await self._log.commit(self.model_id, replica.cursor, write, snapshot, replica.keyed)
        finally:
            if marker is None:
                self.replica = None  # it holds events that the log may not
        if marker is None:
            return None
        replica.committed(marker)
        self.on_change()
        metrics.SNAPSHOTS.inc()
        return outcome

    async def _catch_up(self, update: Update, sent: list[Write]) -> tuple[Replica, dict[int, Outcome]]:
        """The replica with the update folded in, and the outcomes of the writes sent, by their place."""
        received, outcomes = time.monotonic(), {}
        if update.snapshot is not None:
            held, self.replica = self._held(), None
            self.replica = await self._in_thread(Replica, update, held, self._options.retain)
        assert self.replica is not None
        if update.entries:
            outcomes = await self._fold(self.replica, update, sent)
            metrics.FOLD_LAG.observe(max(0.0, update.time - update.entries[-1].time) + time.monotonic() - received)
        if update.entries or update.snapshot:
            self.on_change()
        return self.replica, outcomes

    def _held(self) -> Sealed:
        return self.replica.model.sealed_parts() if self.replica else {}

    async def _fold(self, replica: Replica, update: Update, sent: list[Write]) -> dict[int, Outcome]:
        if sum(len(entry.payload) for entry in update.entries) > _INLINE_BYTES:
            batches = await self._in_thread(batches_of, update, sent)
        else:
            batches = batches_of(update, sent)
            foreign = (batch for batch, entry in zip(batches, update.entries, strict=True) if entry.own is None)
            if self._threads.spares(sum(write.work for write in sent) + sum(map(replica.model.work, foreign))):
                return replica.fold(update, batches)
        return await self._in_thread(replica.fold, update, batches)

    async def _answer(self, replica: Replica, reads: list[Reading]) -> None:
        spare = _ROUND_READ_SECONDS
        for reading in reads:
            if reading.answer.done():
                continue
            if reading.work is None or (reading.look is Replica.estimate and replica.cached_estimate):
                settle(reading.answer, reading.look, replica)
                continue
            solve = replica.model.work_to_read()
            if (work := reading.work + solve) > spare:
                await self._hand_over(replica, reading, solve)
                continue
            spare -= reading.work
            if self._threads.spares(work):
                settle(reading.answer, reading.look, replica)
            else:
                looking = self._in_thread(reading.look, replica)
                await asyncio.wait([looking])
                settle(reading.answer, looking.result)
        reads.clear()  # those handed over must not fail with the rest of the round

    async def _hand_over(self, replica: Replica, reading: Reading, solve: float) -> None:
        reader = self._reader if reading.study is None else self._studies
        if reader.running is None:
            reusable = reader is self._reader and solve > _ROUND_READ_SECONDS
            copy = (reusable and replica.solved_copy) or await self._in_thread(replica.copy)
            if reusable:
                replica.solved_copy = copy
            reader.start(copy)
        reader.add(reading, replica)

    async def _snapshot(self, replica: Replica) -> None:
        snapshot = await self._in_thread(replica.snapshot)
        try:
            if await self._log.snapshot(self.model_id, replica.cursor, snapshot, replica.keyed):
                replica.covered(replica.cursor.position)
                metrics.SNAPSHOTS.inc()
        except StoreUnavailable as error:
            # The log still holds everything, and the next write tries again.
            logger.warning(
                "a snapshot was not confirmed", extra={"fields": {"model": self.model_id, "cause": str(error)}}
            )

    def _in_thread(self, function: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._threads.rounds, function, *arguments)
