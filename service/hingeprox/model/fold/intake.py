"""The way in: batches, in the log's order, through the gate to the engine."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.errors import InvalidInput
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.timeline import Stamp
from hingeprox.model.events import gate
from hingeprox.model.events.batch import FORMAT, STALE, Batch, Outcome
from hingeprox.model.events.encoder import Encoder
from hingeprox.model.fold import changes
from hingeprox.model.fold.feed import feed
from hingeprox.model.fold.levels import feed_batch, with_columns
from hingeprox.model.fold.refold import review


class Intake(ABC):
    def __init__(self, engine: Engine, screen: gate.Gate, encoder: Encoder) -> None:
        self.engine, self.gate, self.encoder = engine, screen, encoder

    @abstractmethod
    def retune(self, changed: dict[str, Any]) -> None: ...

    def undo(self, after: int | None, through: int | None, now: float) -> int:
        latest = self.engine.version
        last = latest if through is None else through
        for name, version in (("after", after), ("through", last)):
            if not isinstance(version, Integral) or isinstance(version, bool):
                raise InvalidInput(f"{name}: should be a version, which is a whole number", name)
        if not 0 <= (after := int(after or 0)) <= last <= latest:
            raise InvalidInput(f"after and through should satisfy 0 ≤ after ≤ through ≤ {latest}, the version", "after")
        # With no end given, the halves that came after the latest event go too.
        undone = self._take_out(after, int(last) + (through is None), now)
        if self.engine.version == latest:
            raise InvalidInput(f"there is no event between versions {after} and {last} to take out", "after")
        return undone

    def _take_out(self, after: int, through: int, now: float) -> int:
        return changes.undo(self.engine, self.gate, after, through, now)

    def fold(self, batches: Sequence[Batch], times: Sequence[float], logged: bool = False) -> list[Outcome]:
        """Neighbours that the gate need not see share one call of the kernel. `logged` times go into the history."""
        engine, outcomes = self.engine, []
        tables: list[Floats] = []
        version = engine.version
        stamps: list[Stamp] = [(version, math.nan)]
        for batch, now in zip(batches, times, strict=True):
            if self._is_plain(batch):
                columns = engine.columns
                tables.append(
                    with_columns(batch, columns.index, columns.inputs.first_category) if batch.levels else batch.table
                )
                version += batch.size
                outcomes.append(Outcome.learned(batch.size, version))
                stamps.append((version, now))
                continue
            self.run(tables)
            self._stamp(stamps, logged)
            # Whoever sent events to a release with no journal did not expect them to be kept.
            engine.journal.paused = batch.format < FORMAT
            outcomes.append(self._fold_one(batch, now))
            engine.journal.paused = False
            self._stamp([(version, math.nan), (engine.version, now)], logged)
            tables, version, stamps = [], engine.version, [(engine.version, math.nan)]
        self.run(tables)
        self._stamp(stamps, logged)
        return outcomes

    def _stamp(self, stamps: list[Stamp], logged: bool) -> None:
        if logged and stamps[-1][0] > stamps[0][0]:
            self.engine.timeline = self.engine.timeline.after(stamps, self.engine.trace.versions)

    def run(self, tables: list[Floats]) -> None:
        """For tables of whole records and constraints on records, whose category cells hold columns."""
        if tables:
            # The kernels are compiled for writable tables, and write only to impute.
            borrowed = len(tables) == 1 and tables[0].flags.carray and not self.engine.settings["imputes"]
            feed(self.engine, tables[0] if borrowed else np.concatenate(tables), review)

    def _is_current(self, batch: Batch) -> bool:
        return (
            batch.signature in (0, self.encoder.signature) and batch.table.shape[1] == self.engine.columns.inputs.width
        )

    def _is_plain(self, batch: Batch) -> bool:
        engine, index = self.engine, self.engine.columns.index
        if (
            batch.formulas
            or len(batch.ids)
            or batch.is_series
            or batch.needs_tolerance
            or batch.format < FORMAT
            or not self._is_current(batch)
        ):
            return False
        too_early = gate.cannot_impute_yet(engine.spec, engine.trace.predicted > 0)
        return not too_early and all(level in index for level in batch.levels)

    def _fold_one(self, batch: Batch, now: float) -> Outcome:
        engine = self.engine
        try:
            if batch.changes is not None:
                self.retune(batch.changes)
                return Outcome.learned(0, engine.version)
            if batch.undoing is not None:
                return Outcome.learned(self.undo(batch.undoing[0], batch.undoing[1], now), engine.version)
        except InvalidInput as error:
            return Outcome.refused(error, engine.version)
        if not self._is_current(batch):
            cause = InvalidInput("the spec changed while these rows were on their way; send them again")
            return Outcome.refused(cause, engine.version)._replace(cause=STALE)
        return self._take(batch, now)

    def _take(self, batch: Batch, now: float) -> Outcome:
        engine = self.engine
        outcome, has_records = Outcome.learned(batch.size, 0), engine.trace.predicted > 0
        passed: Batch | None = batch
        if len(batch.ids) or gate.may_reject(batch, engine.spec, engine.columns, has_records):
            self.gate, passed, outcome = gate.screen(self.gate, batch, engine.spec, engine.columns, has_records, now)
        if passed is not None and passed.size:
            feed_batch(engine, passed, review)
        return outcome._replace(version=engine.version)
