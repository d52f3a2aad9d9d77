"""Assembling a table from blocks of cells, whatever format they came in."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hingeprox.errors import InvalidInput, LimitExceeded
from hingeprox.ingest.table import Faults, Labels, Message, Rows, Table, Wanted
from hingeprox.ingest.values.cells import LARGEST_NUMBER, MALFORMED, OVERFLOW, Bad, cell_reader, coded, too_large
from hingeprox.ingest.values.time_column import TimeColumn
from hingeprox.ingest.values.units import Units

# A short body of empty rows must not be able to ask for gigabytes of columns.
MAX_CELLS = 64_000_000
MAX_ROWS = 10_000_000
# Each of these is looked at in Python, and so many say that the body is not in the format it claims.
MAX_MALFORMED = 100_000

_TURN_SECONDS, _YIELD_SECONDS = 2e-3, 1e-5
_NUMERIC_TYPES = frozenset({float, int, bool, type(None)})
# Equal values of these types are one level. True equals 1, but is another level.
_KEY_TYPES = frozenset({str, int, float, type(None)})


class _Fault(NamedTuple):
    rows: Rows
    field: str | None
    reason: str
    message: Message


class Coded(NamedTuple):
    """A column as indices into its distinct values, where −1 is missing."""

    codes: NDArray[np.integer[Any]]
    distinct: Sequence[object]


def _coded(values: Sequence[Any]) -> Coded:
    with suppress(TypeError):  # a value that cannot be hashed
        codes, distinct = coded(values)
        if set(map(type, distinct)) == {str} or set(map(type, values)) <= _KEY_TYPES:
            return Coded(codes, distinct)
    return Coded(np.arange(len(values)), values)


class TableBuilder:
    """Call `start_block` then `read_columns` for each block of rows, and `finish` at the end."""

    def __init__(self, wanted: Wanted, *, bounded: bool = True, units: Units | None = None) -> None:
        self.wanted = wanted
        self.cells = cell_reader(wanted.missing)
        self.size = 0
        self.times = None if wanted.time is None else TimeColumn(wanted.time, self.cells)
        self._max_rows = min(MAX_ROWS, MAX_CELLS // max(len(wanted.names), 1)) if bounded else math.inf
        self._units = units or Units()
        self._start = 0
        self._malformed = 0
        self._turn_ends = time.monotonic() + _TURN_SECONDS
        self._numbers: list[NDArray[np.float64]] = []
        self._codes: list[list[NDArray[np.int32]]] = [[] for _ in wanted.texts]
        self._levels: list[dict[str, int]] = [{} for _ in wanted.texts]
        self._faults: list[_Fault] = []

    def start_block(self, size: int) -> None:
        if self.size and time.monotonic() > self._turn_ends:
            # NumPy drops and retakes the GIL so briefly that a waiting thread can miss it every time.
            time.sleep(_YIELD_SECONDS)
            self._turn_ends = time.monotonic() + _TURN_SECONDS
        self._start = self.size
        self.size += size
        if self.size > self._max_rows:
            raise LimitExceeded(f"the body has more than {self._max_rows:,} rows: send it in parts")
        self._numbers.append(np.empty((len(self.wanted.numbers), size)))

    def reject_malformed(self, messages: Mapping[int, str]) -> None:
        """Fault rows of this block, numbered from its start."""
        if not messages:
            return
        start = self._start
        self._malformed += len(messages)
        if self._malformed > MAX_MALFORMED:
            row, message = next(iter(messages.items()))
            raise InvalidInput(f"more than {MAX_MALFORMED:,} rows are malformed, such as row {start + row}: {message}")
        rows = [start + row for row in messages]
        self._faults.append(_Fault(rows, None, MALFORMED, lambda row: messages[row - start]))

    def read_columns(self, columns: Sequence[Any]) -> None:
        """Fill the block from a sequence of cells for each of `wanted.names`.

        Numbers already parsed may be an array instead, times an array of them and their offsets, and labels a `Coded`.
        """
        first_text = len(self.wanted.numbers)
        for index, column in enumerate(columns[:first_text]):
            if isinstance(column, np.ndarray) and not self._units.may_be_scaled(self.wanted.numbers[index]):
                self._set_numbers(index, column)
            else:
                self._read_numbers(index, column)
        for index, column in enumerate(columns[first_text : first_text + len(self.wanted.texts)]):
            self._set_labels(index, column if isinstance(column, Coded) else _coded(column))
        if self.times and isinstance(columns[-1], np.ndarray):
            self.times.add(*columns[-1])
        elif self.times:
            self.times.read(columns[-1])

    def _set_numbers(self, index: int, values: NDArray[Any] | Sequence[float | None]) -> None:
        self._numbers[-1][index] = values

    def _read_numbers(self, index: int, values: Sequence[Any]) -> None:
        name = self.wanted.numbers[index]
        # A plain number is taken at once, unless others in its column may carry a multiplier.
        types = {object} if self._units.may_be_scaled(name) else set(map(type, values))
        with suppress(OverflowError, ValueError):
            if types <= _NUMERIC_TYPES:
                return self._set_numbers(index, values)
            if types == {str} and (joined := "".join(values)).isascii() and "_" not in joined:
                return self._set_numbers(index, [float(value or "nan") for value in values])
        if name not in self._units.found and not all(np.isnan(block[index]).all() for block in self._numbers[:-1]):
            self._units.settle_as_plain(name)
        number, values = self.cells.number, self._units.bare(name, values, self.cells.missing_words)
        verdicts = [value if type(value) is Bad else number(value) for value in values]
        self._reject_cells(verdicts, None, name)
        self._set_numbers(index, [None if isinstance(verdict, Bad) else verdict for verdict in verdicts])

    def _set_labels(self, index: int, column: Coded) -> None:
        codes, distinct = column
        levels = self._levels[index]
        verdicts = [*map(self.cells.label, distinct), None]
        recode = [levels.setdefault(label, len(levels)) if isinstance(label, str) else -1 for label in verdicts]
        self._codes[index].append(np.array(recode, dtype=np.int32)[codes])
        self._reject_cells(verdicts, codes, self.wanted.texts[index])

    def _reject_cells(self, verdicts: Sequence[object], codes: NDArray[np.integer[Any]] | None, field: str) -> None:
        bad = {at: verdict for at, verdict in enumerate(verdicts) if isinstance(verdict, Bad)}
        start = self._start

        def message(row: int) -> str:
            return bad[row - start if codes is None else int(codes[row - start])].message

        for reason in sorted({verdict.reason for verdict in bad.values()}):
            chosen = np.array([at for at, verdict in bad.items() if verdict.reason == reason])
            rows = chosen if codes is None else np.flatnonzero(np.isin(codes, chosen))
            self._faults.append(_Fault(rows + start, field, reason, message))

    def finish(self, render_row: Callable[[int], str], place: Callable[[int], str] | None = "row {}".format) -> Table:
        """The table. `place` names a row in the refusal of an ambiguous time column."""
        numbers = self._finish_numbers()
        faults = Faults(self.size)
        if self._faults:
            # In the order of the columns, so that a row's first fault does not depend on how it was read.
            order = {name: at for at, name in enumerate((None, *self.wanted.names))}
            for fault in sorted(self._faults, key=lambda fault: order[fault.field]):
                faults.add(*fault)
        texts = [
            Labels(np.concatenate(codes) if codes else np.empty(0, np.int32), list(levels))
            for codes, levels in zip(self._codes, self._levels, strict=True)
        ]
        times = self.times.finish(faults, self.wanted.day_first, place) if self.times else None
        return Table(
            self.size, numbers.T, texts, times, faults, render_row, None, self.times.offsets if self.times else None
        )

    def _finish_numbers(self) -> NDArray[np.float64]:
        blocks = self._numbers or [np.empty((len(self.wanted.numbers), 0))]
        numbers = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
        with np.errstate(invalid="ignore"):
            numbers += 0.0  # turns −0.0 into 0.0, as CellReader.number does
        for value in self.cells.missing_numbers:
            numbers[numbers == value] = np.nan
        large = (numbers > LARGEST_NUMBER) | (numbers < -LARGEST_NUMBER)
        if large.any():
            for name, column, mask in zip(self.wanted.numbers, numbers, large, strict=True):
                rows = np.flatnonzero(mask)
                self._faults.append(_Fault(rows, name, OVERFLOW, _overflow_message(rows, column[rows])))
            numbers[large] = np.nan
        return numbers


def _overflow_message(rows: NDArray[np.intp], values: NDArray[np.float64]) -> Message:
    return lambda row: too_large(float(values[np.searchsorted(rows, row)])).message
