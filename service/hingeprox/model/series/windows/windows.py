"""A model's windows.

A window stays open, so that a reading may come at any time and in any order. The model serves what it would know
had it learned every complete open window, in order of time. Only when too many are open are the oldest closed:
each complete one is then learned for good, and any other is dropped.
"""

from collections import Counter
from copy import copy

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.ingest import Faults, Labels, Table
from hingeprox.model.engine.engine import Engine
from hingeprox.model.events.batch import Batch, Encoded, Outcome
from hingeprox.model.events.encoder import Encoder
from hingeprox.model.events.gate import Gate
from hingeprox.model.fold import changes
from hingeprox.model.persist.snapshot import Saved
from hingeprox.model.series.lineup import UNKNOWN, LagPlan
from hingeprox.model.series.windows import intake
from hingeprox.model.series.windows.cells import Cells, cell_numbers
from hingeprox.model.series.windows.clock import Clock
from hingeprox.model.series.windows.joining import Joined, Joiner
from hingeprox.model.series.windows.labels import Labelling
from hingeprox.model.series.windows.means import SHARED
from hingeprox.model.series.windows.outlook import Outlook, learn
from hingeprox.model.series.windows.readings import SERIES, TIME, WINDOW, ReadingEncoder
from hingeprox.model.spec import series
from hingeprox.model.spec.spec import Spec

_CLOSED_AT_ONCE = 0.25  # of the open windows
_TALLIES = ("made", "too_thin", "rejected", "dropped")


class Windows:
    def __init__(self, spec: Spec) -> None:
        assert spec.window is not None
        self.spec, self.readings, self._records = spec, ReadingEncoder(spec), Encoder(series.of_records(spec))
        self.cells, self.labels = (
            Cells(len(self.readings.columns), spec.window.max_open),
            Labelling(spec, self.readings),
        )
        self.clock, self.joiner = Clock(spec.window, spec.timezone), Joiner(spec, self.readings, self.cells)
        self.closed = Counter(dict.fromkeys(_TALLIES, 0))
        self._outlook, self._lag_plan = Outlook(), LagPlan(spec)

    def __copy__(self) -> "Windows":
        twin = Windows(self.spec)
        twin.cells, twin.closed = copy(self.cells), self.closed.copy()
        twin.joiner = Joiner(self.spec, twin.readings, twin.cells)
        twin.labels.restore(self.labels.header(), twin.cells)
        return twin

    @property
    def size(self) -> int:
        """In windows, each series' counted apart."""
        return len(self.cells.keys)

    @property
    def nbytes(self) -> int:
        return self.cells.nbytes + self.labels.nbytes + self._outlook.nbytes

    def work(self, batch: Batch) -> tuple[float, int]:
        """Its own seconds, and the most records that it may make."""
        closes = not self.cells.has_room(batch.size)
        return 5e-4 + 1e-7 * batch.size * len(self.joiner.sources), closes * (self.size + batch.size)

    def shown(self, engine: Engine) -> Engine:
        """The engine as it would be, had it learned the complete open windows."""
        return self._outlook.of(engine, lambda: self.encode(self.joiner.join(self.joiner.means())).batch)

    def take(self, engine: Engine, batch: Batch, now: float) -> Outcome:
        """Each accepted reading takes a version, as does the record of each window that is closed."""
        if batch.strict and self._may_reject(batch) and (tried := copy(self)._take(batch, engine.version)[0]).rejected:
            return tried.as_refusal(engine.version)
        outcome, closed = self._take(batch, engine.version)
        self._outlook.readings_came(engine.version, outcome.version, changed_engine=bool(closed))
        for version, records in closed:
            learn(engine, records, version)
        engine.tally["version"] = outcome.version
        return outcome.as_refusal(engine.version) if outcome.rejected == batch.size > 0 else outcome

    def oldest_undoable(self, engine: Engine) -> int:
        return max(self.cells.forgotten, engine.journal.oldest_undoable(engine.version))

    def undo(self, engine: Engine, after: int, through: int, now: float) -> int:
        """Takes out readings and the engine's own events alike, and returns how many."""
        changes.check_undoable(after, self.oldest_undoable(engine))
        version = engine.version
        if undone := changes.undo(engine, Gate(), after, through, now) + self.cells.remove(after, through):
            self.labels.forget_unused(self.cells)
            engine.tally["version"] = version + 1
        return undone

    def pasts(self, names: list[str | None]) -> Floats:
        """Each series' windows, up to the latest in which every lagged column has a value."""
        plan = self._lag_plan
        pasts = plan.no_past(len(names))
        if plan.depth:
            codes = np.array([self.labels.series_of(name) for name in names], np.int64)
            values = self.joiner.latest(plan.columns, codes, plan.depth)
            pasts = np.where(np.isnan(values), UNKNOWN, values)
        return pasts

    def encode(self, joined: Joined) -> Encoded:
        """The complete windows as records, by time and then by the series' name."""
        rows = np.flatnonzero(joined.is_complete)
        rows = rows[np.lexsort((self.labels.ranks()[joined.series[rows]], joined.windows[rows]))]
        wanted, values = self._records.wanted, joined.values
        numbers = np.column_stack([values[name][rows] for name in wanted.numbers])
        texts = [Labels(values[name][rows].astype(np.int32), self.labels.of(name)) for name in wanted.texts]
        times = None if wanted.time is None else self.clock.local_starts(joined.windows[rows])
        return self._records.records(Table(len(rows), numbers, texts, times, Faults(len(rows)), str))

    def saved(self) -> Saved:
        header = {"spec": self.spec.document(), "closed": dict(self.closed)} | self.labels.header()
        return Saved(header, self.cells.arrays(), {})

    def restore(self, saved: Saved) -> None:
        self.cells.restore(saved.arrays)
        self.labels.restore(saved.header, self.cells)
        self.closed = Counter({name: int(saved.header["closed"][name]) for name in _TALLIES})

    def _may_reject(self, batch: Batch) -> bool:
        is_late = (self.clock.windows(batch.table[:, TIME]) < self.cells.first_open).any()
        return bool(is_late or self.labels.may_overflow(batch.levels) or not self.cells.has_room(batch.size))

    def _take(self, batch: Batch, version: int) -> tuple[Outcome, list[tuple[int, Batch]]]:
        """Also gives the records of the windows that had to close, and the version before them."""
        faults, readings = Faults(batch.size), batch.table.copy()
        readings[:, WINDOW] = self.clock.windows(readings[:, TIME])
        self.labels.number(readings, batch.levels, faults)
        rows = np.flatnonzero(~faults.mask)
        readings = readings[rows] if faults.counts else readings
        verdicts, closed, done, waiting = np.empty(len(rows), np.int8), [], 0, 0
        while True:
            start, done = done, done + self.cells.take(readings[done:], verdicts[done:], version)
            taken = start + np.flatnonzero(verdicts[start:done] == intake.TAKEN)
            version += len(taken)
            waiting += self._waiting(readings[taken, WINDOW], readings[taken, SERIES])
            if done == len(rows):
                break
            closed.append((version, records := self._close_oldest(version)))
            version += records.size
        late = f"is in a window that was closed when more than {self.cells.max_open} were open"
        faults.add(rows[verdicts == intake.TOO_LATE], self.spec.time, "too_late", late)
        errors = [error._replace(row=batch.source(error.row)) for error in faults.first()]
        accepted, duplicates, _ = np.bincount(verdicts, minlength=3).tolist()
        counts = accepted, duplicates, waiting, int(faults.mask.sum())
        return Outcome(*counts, version, errors, faults.counts, None, []), closed

    def _waiting(self, windows: Floats, owners: Floats) -> int:
        """How many of these readings are in no complete window."""
        if not len(windows):
            return 0
        joined = self.joiner.join(self.joiner.means(int(windows.min()), int(windows.max())))
        made = joined.windows[joined.is_complete]
        served = [cell_numbers(made, each) for each in (joined.series[joined.is_complete], np.full(len(made), SHARED))]
        return len(windows) - int(np.isin(cell_numbers(windows, owners), served).sum())

    def _close_oldest(self, version: int) -> Batch:
        windows = self.cells.keys[:, 0]
        last = int(np.quantile(windows[windows >= self.cells.first_open], _CLOSED_AT_ONCE, method="lower"))
        joined = self.joiner.join(self.joiner.means(last=last))
        census = joined.census((records := self.encode(joined)).rejected)
        census["dropped"] += census.pop("unmatched")
        self.closed.update(census)
        self.cells.close(last + 1, self.joiner.reach, version + records.batch.size)
        return records.batch
