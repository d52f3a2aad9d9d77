"""Records given one call at a time, gathered so that they share a call of the kernel."""

from collections.abc import Sequence
from struct import Struct

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.compile.records import by_name
from hingeprox.core.exact.ahead import Ahead
from hingeprox.core.factor import OF_MEAN, OF_SPREAD, UNDERFLOW
from hingeprox.core.stream import short_cuts
from hingeprox.model.engine.checkpoint import is_plain_least_squares
from hingeprox.model.engine.engine import Engine
from hingeprox.model.fold.intake import Intake

_MOST_CELLS = 8192


def _ahead_of(engine: Engine, table: Floats) -> Ahead | None:
    """If the estimate is the least-squares fit of every record, as it will be after more of them."""
    is_plain = engine.short_cut is short_cuts.least_squares and is_plain_least_squares(engine)
    if not is_plain or engine.columns.curves or engine.spec.screen or not engine.tally["learned"]:
        return None
    statistics = engine.learner.statistics
    curvature = by_name(statistics.paces)["curvature"][0]
    negligible = OF_SPREAD * statistics.spreads[0] + OF_MEAN * curvature * statistics.means[0] ** 2 + UNDERFLOW
    return Ahead(engine.setup.layout, statistics.triangles[0], statistics.pivots[0], negligible, table)


class Backlog:
    """Batching makes no difference to a model, so the delay cannot be seen if every look first calls `settle`."""

    def __init__(self, intake: Intake) -> None:
        self._intake, self._count, self._is_open = intake, 0, False
        self._table = np.zeros((0, 0))
        self._ahead: Ahead | None = None

    def add(self, record: object) -> int | None:
        """The version that the record leads to, or None, with nothing kept, if it needs a closer look."""
        levels: list[str] = []
        if not self._write(self._intake.encoder.clean_row(record, levels), levels):
            return None
        self._count += 1
        version = self._version + self._count
        if self._count == self._most:
            self.settle()
        return version

    def predict(self, record: object) -> Floats | None:
        """What the model would predict once settled, or None if it must be asked."""
        levels: list[str] = []
        if not self._write(self._intake.encoder.clean_inputs(record, levels), levels):
            return None
        ahead = self._ahead or _ahead_of(self._intake.engine, self._table)
        prediction = ahead.predict(self._count) if ahead else None
        self._ahead = None if prediction is None else ahead
        if prediction is None and self._count:
            self.settle()
            return self.predict(record)
        return prediction

    def settle(self) -> None:
        """The caller may then change the engine."""
        count, self._count, self._is_open = self._count, 0, False
        if count:
            self._intake.run([self._table[:count] + 0.0])  # which turns −0.0 into 0.0, as the readers do

    def _open(self) -> None:
        engine = self._intake.engine
        width = engine.columns.inputs.width
        if self._table.shape[1] != width:
            self._most = _MOST_CELLS // width + 1
            self._table = np.empty((self._most, width))
            self._pack, self._buffer, self._row_bytes = Struct(f"{width}d").pack_into, self._table.data, 8 * width
        self._version, self._index, self._is_open = engine.version, engine.columns.index, True
        self._ahead = None

    def _write(self, row: Sequence[float] | None, levels: list[str]) -> bool:
        """Put a row after those that are kept."""
        if row is None:
            return False
        if not self._is_open:
            self._open()
        if levels:
            try:
                row = (*row[: -len(levels)], *map(self._index.__getitem__, levels))
            except KeyError:
                return False
        self._pack(self._buffer, self._count * self._row_bytes, *row)
        return True
