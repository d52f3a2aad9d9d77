"""The totals of each series' windows and the latest readings: their room, and the ways to take some out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.errors import require
from hingeprox.model.series.windows import intake
from hingeprox.model.series.windows.intake import CELLS, COUNT, FORGOTTEN, LAST, TOTALS, WRITTEN, Store
from hingeprox.model.series.windows.readings import SERIES, TIME, VALUES, VERSION, WINDOW

_RING_NUMBERS = 1 << 20
_MOST_TOTALS = 2_000_000  # open windows times columns
_SERIES_STRIDE = 1 << 50
_COUNTS = {"version_steps": VERSION, "window_steps": WINDOW, "series_steps": SERIES}  # in the order of their columns


def cell_numbers(windows: NDArray[Any], series: NDArray[Any]) -> Ints:
    """One number for a cell, which sorts by series and then by window."""
    return np.asarray(series.astype(np.int64) * _SERIES_STRIDE + windows.astype(np.int64))


def packed(readings: Floats) -> dict[str, NDArray[Any]]:
    """Their whole numbers change little from one to the next, so those are stored as steps, in the smallest type."""
    arrays = {"readings": readings[:, TIME:], "first_counts": readings[:1, :TIME]}
    for name, column in _COUNTS.items():
        steps = np.diff(readings[:, column])
        arrays[name] = steps.astype(np.min_scalar_type(-int(np.abs(steps).max(initial=0)) - 1))
    return arrays


def unpacked(arrays: dict[str, NDArray[Any]]) -> Floats:
    steps = np.column_stack([arrays[name] for name in _COUNTS])
    return np.hstack([np.vstack([arrays["first_counts"], steps]).cumsum(axis=0), arrays["readings"]])


def _room(needed: int, limit: int) -> int:
    return min(max(2 * needed, 16), limit)


def _free_index(entries: int) -> Ints:
    return np.full(1 << entries.bit_length(), -1)


class Cells:
    """Windows before `first_open` are closed, and take no more readings."""

    def __init__(self, columns: int, max_open: int) -> None:
        self.first_open = -_SERIES_STRIDE
        self.max_open = max(min(max_open, _MOST_TOTALS // columns), 4)
        self._ring_limit = _RING_NUMBERS // (VALUES + columns)
        self._stock(np.zeros((0, 2), np.int64), np.zeros((0, columns, TOTALS)), np.zeros((0, VALUES + columns)), 0)

    def __copy__(self) -> "Cells":
        twin = Cells.__new__(Cells)
        twin.__dict__ |= self.__dict__
        twin._store = Store._make(array.copy() for array in self._store)
        return twin

    @property
    def keys(self) -> Ints:
        return self._store.keys[: self._store.counts[CELLS]]

    @property
    def totals(self) -> Floats:
        return self._store.totals[: self._store.counts[CELLS]]

    @property
    def _settled(self) -> Floats:
        return self._store.settled[: self._store.counts[CELLS]]

    @property
    def readings(self) -> Floats:
        """Those still kept whole, oldest first."""
        ring, written = self._store.ring, self._store.counts[WRITTEN]
        return ring[:written] if written <= len(ring) else np.roll(ring, -(written % len(ring)), axis=0)

    @property
    def forgotten(self) -> int:
        """Every reading after this version is still kept whole."""
        return int(self._store.counts[FORGOTTEN])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._store)

    def values(self, column: int) -> Floats:
        """Every single value of a column that is still held."""
        settled, whole = self._settled[:, column], self.readings[:, VALUES + column]
        return np.concatenate([settled[settled[:, COUNT] != 0, LAST], whole[~np.isnan(whole)]])

    def has_room(self, cells: int) -> bool:
        return len(self.keys) + cells <= self._cell_limit

    def take(self, readings: Floats, verdicts: NDArray[np.int8], version: int) -> int:
        """How many of the readings got a verdict. Fewer than all, if windows must be closed to make room."""
        done = 0
        while True:
            store, start = self._store, done
            may_turn = len(store.ring) == self._ring_limit
            done += intake.take(store, readings[done:], verdicts[done:], version, self.first_open, may_turn)
            version += int(np.count_nonzero(verdicts[start:done] == intake.TAKEN))
            if done == len(readings):
                return done
            coming = len(readings) - done
            if store.counts[WRITTEN] == len(store.ring) and not may_turn:
                self._stock(self.keys, self._settled, self.readings, self.forgotten, coming)
            elif self.has_room(1):
                self._widen()
            else:
                return done

    def close(self, first_open: int, reach: int, version: int) -> None:
        """Close the windows before `first_open`. Those within `reach` of it stay, for the open ones to look back on."""
        windows, readings = self.keys[:, 0], self.readings
        is_closed = windows < first_open
        near = np.flatnonzero(is_closed & (windows >= first_open - reach))
        kept = ~is_closed
        kept[near[np.argsort(windows[near], kind="stable")[-self.max_open :]]] = True
        settled = np.where(is_closed[:, None, None], self.totals, self._settled)
        self.first_open = first_open
        self._stock(self.keys[kept], settled[kept], readings[readings[:, WINDOW] >= first_open], version)

    def remove(self, after: int, through: int) -> int:
        """Take out the readings of these versions, none of which is forgotten, and return how many there were."""
        readings = self.readings
        left = readings[(readings[:, VERSION] <= after) | (readings[:, VERSION] > through)]
        used = np.isin(cell_numbers(*self.keys.T), cell_numbers(left[:, WINDOW], left[:, SERIES]))
        used |= self._settled[:, :, COUNT].any(axis=1)
        self._stock(self.keys[used], self._settled[used], left, self.forgotten)
        return len(readings) - len(left)

    def arrays(self) -> dict[str, NDArray[Any]]:
        marks = np.array([self.first_open, self.forgotten])
        return {"marks": marks, "keys": self.keys, "settled": self._settled} | packed(self.readings)

    def restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        """The kernel trusts every reading to have its cell."""
        keys, settled, readings = arrays["keys"], arrays["settled"], unpacked(arrays)
        self.first_open, forgotten = map(int, arrays["marks"])
        shapes = (len(keys), 2), (len(keys), *self._settled.shape[1:]), (len(readings), self._store.ring.shape[1])
        require((keys.shape, settled.shape, readings.shape) == shapes, "its windows do not fit the spec")
        is_within = (
            len(readings) <= self._ring_limit and np.count_nonzero(keys[:, 0] >= self.first_open) <= self.max_open
        )
        require(is_within and abs(self.first_open) <= _SERIES_STRIDE, "it has too many windows")
        is_finite = np.isfinite(settled).all() and np.isfinite(readings[:, :VALUES]).all()
        require(is_finite and not np.isinf(readings).any(), "a reading is not finite")
        named = np.concatenate([keys, readings[:, [WINDOW, SERIES]]])
        is_sane = (np.abs(named[:, 0]) < _SERIES_STRIDE / 2).all() and (np.abs(named[:, 1]) < 2**13).all()
        require(is_sane, "a window is out of range")
        numbers = cell_numbers(*named.T)
        is_once = len(np.unique(numbers)) == len(np.unique(numbers[: len(keys)])) == len(keys)
        require(is_once, "its windows are garbled")
        self._stock(keys, settled, readings, forgotten)

    def _stock(self, keys: Ints, settled: Floats, readings: Floats, forgotten: int, coming: int = 0) -> None:
        self._cell_limit = self.max_open + int(np.count_nonzero(keys[:, 0] < self.first_open))
        rows, columns = _room(len(readings) + coming, self._ring_limit), settled.shape[1]
        self._store = Store(
            np.array([len(keys), 0, forgotten]),
            *self._cell_arrays(keys, settled, settled),
            ring=np.zeros((rows, VALUES + columns)),
            newest=_free_index(rows * columns // 2),
            older=np.zeros((rows, columns), np.int64),
        )
        intake.restock(self._store, np.array(readings, np.float64))

    def _widen(self) -> None:
        store = self._store
        wider = self._cell_arrays(self.keys, self.totals, self._settled)
        self._store = Store(store.counts, *wider, store.ring, store.newest, store.older)
        intake.restock(self._store, store.ring[:0])

    def _cell_arrays(self, keys: Ints, totals: Floats, settled: Floats) -> tuple[Ints, Floats, Floats, Ints]:
        room = _room(len(keys), self._cell_limit)
        shape = (room, *totals.shape[1:])
        arrays = np.zeros((room, 2), np.int64), np.zeros(shape), np.zeros(shape)
        for array, used in zip(arrays, (keys, totals, settled), strict=True):
            array[: len(keys)] = used
        return (*arrays, _free_index(2 * room))
