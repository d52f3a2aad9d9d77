"""The sampled constraints that a model remembers: a bounded set of the tightest."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from hingeprox.core import shapes
from hingeprox.core.compile.jit import Floats
from hingeprox.core.entries import VERSION, capacity
from hingeprox.core.exact import prune
from hingeprox.core.exact.objective import Frame
from hingeprox.core.exact.sources import MemorySource, ShapeSource
from hingeprox.core.exact.violations import Shifts
from hingeprox.core.layout import KIND, PREDICTION, RECORD, RESIDUAL
from hingeprox.errors import require


class Posted(NamedTuple):
    """A constraint on named coefficients."""

    shape: shapes.Shape
    kind: str
    name: str | None
    version: int
    records: int


class Memory:
    """Constraints on records are `entries`, which the kernel admits. The others are `posted`."""

    def __init__(self, tally: Any, row_width: int) -> None:
        self._tally, self._buffer = tally, np.zeros((2, row_width + 2))
        self.capacity = capacity(row_width + 2)
        self.expelled = np.zeros(0)
        self.unchecked = False  # whether records became constraints after it could have admitted them
        self.posted: list[Posted] = []
        self.shape_room = prune.SHAPE_CAPACITY
        self.shifts = Shifts()

    def __len__(self) -> int:
        return int(self._tally["remembered"]) + len(self.posted)

    @property
    def entries(self) -> Floats:
        return self._buffer[: self._tally["remembered"]]

    @property
    def entry_room(self) -> int:
        return self.capacity - int(self._tally["memory_load"])

    @property
    def nbytes(self) -> int:
        return self._buffer.nbytes + self.shifts.nbytes + 60 * (prune.SHAPE_CAPACITY - self.shape_room)

    def buffer(self) -> Floats:
        """The entries, with room for the kernel to admit those of one more event."""
        if (short := int(self._tally["remembered"]) + 2 - len(self._buffer)) > 0:
            more = max(short, len(self._buffer) + 62)
            self._buffer = np.vstack([self._buffer, np.zeros((more, self._buffer.shape[1]))])
        return self._buffer

    def make_room(self, expelled: int) -> None:
        """For arrays that are about to be restored."""
        self.buffer()
        self.expelled = np.zeros(expelled)

    def post(self, posted: list[Posted]) -> None:
        self.posted += posted
        self.shape_room -= sum(prune.shape_load(each.shape) for each in posted)

    def clear(self) -> None:
        self._tally["remembered"] = self._tally["memory_load"] = 0
        self.posted, self.shape_room = [], prune.SHAPE_CAPACITY

    def expel(self, numbers: Sequence[float], since: float) -> None:
        """Note that the records with these numbers have left the loss. Those before `since` no longer matter."""
        self.expelled = np.union1d(self.expelled[self.expelled >= since], numbers)

    def prune_entries(self, source: MemorySource, anchors: tuple[Floats, ...], share: float) -> None:
        """Drop the entries that `source` does not use, and if it is still crowded, the loosest at the anchors."""
        tally, entries = self._tally, source.entries
        if not source.used.all():
            tally["cutoffs"], entries = np.inf, entries[source.used]
        if prune.entry_loads(entries).sum() >= prune.KEPT_SHARE * self.capacity + 2:
            current = replace(source, entries=entries, used=source.used[source.used])
            kept, tally["cutoffs"] = prune.entries_to_keep(current, anchors, share)
            entries = entries.compress(kept, axis=0)
        self._buffer[: len(entries)] = entries
        tally["remembered"], tally["memory_load"] = len(entries), prune.entry_loads(entries).sum()

    def prune_posted(self, source: ShapeSource, anchors: tuple[Floats, ...], frame: Frame) -> None:
        loads = np.array([prune.shape_load(each.shape) for each in self.posted], dtype=np.float64) * source.used
        kept = source.used
        if loads.sum() >= prune.SHAPE_CAPACITY:
            kept = kept & prune.shapes_to_keep(source, loads, anchors, frame)
        self.posted, self.shape_room = list(compress(self.posted, kept)), prune.SHAPE_CAPACITY - int(loads[kept].sum())

    def arrays(self) -> dict[str, Any]:
        return {"memory": self.entries, "expelled": self.expelled}

    def check(self, size: int, draws: bool) -> None:
        entries, tally = self.entries, self._tally
        kinds = [RESIDUAL, PREDICTION, *([RECORD] if draws else [])]
        require(np.isin(entries[:, KIND], kinds).all(), "its memory is garbled")
        require(tally["memory_load"] == prune.entry_loads(entries).sum(), "its memory's load is wrong")
        require((np.diff(np.r_[0, entries[:, VERSION], tally["version"]]) >= 0).all(), "its memory is out of order")
        require(self.shape_room > 0, "it remembers too much")
        for shape, *_ in self.posted:
            require(shape.rows and shape.kind in shapes.KINDS, "a constraint is empty")
            for row in shape.rows:
                in_range = all(isinstance(column, int) and 0 <= column < size for column in row.columns)
                require(in_range and len(row.columns) == len(row.weights), "a constraint has no such coefficient")
