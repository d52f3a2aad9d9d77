"""The short cut for a long body: a table from its lines' `shapes`, a column at a time."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, overload

import numpy as np
import orjson
from numpy.typing import NDArray

from hingeprox.ingest.columns.builder import MAX_CELLS, MAX_ROWS, Coded, TableBuilder
from hingeprox.ingest.columns.rows import BLOCK_ROWS, KeyMatcher
from hingeprox.ingest.lines.shapes import LIFTED, Shape, Slot, lift, shape_reader
from hingeprox.ingest.lines.syntax import (
    EARLIEST_SECOND,
    LATEST_SECOND,
    MAX_LINE_CHARS,
    NANOSECONDS,
    SHOWN_LINES,
    Point,
    Row,
    lines_in,
    merged,
    read_point,
)
from hingeprox.ingest.table import Malformed, Table, Wanted
from hingeprox.ingest.values.dates import Reading

_BLOCK_BYTES = 1 << 18
_BOM = b"\xef\xbb\xbf"
_MOST_KEPT_CELLS = 2_000_000  # of shapes, and of rows that were read one by one
_FEWEST_LINE_BYTES = 8  # on average
_NO_SERIES = -1


class _Declined(Exception):
    """The body is for the general reader."""


def table_from_alike(body: bytes, wanted: Wanted, precision: str) -> Table | None:
    """What reading line by line would give, or None."""
    lines = body.count(b"\n") + 1
    most = min(MAX_ROWS, MAX_CELLS // max(len(wanted.names), 1), len(body) // _FEWEST_LINE_BYTES)
    if lines > most or LIFTED.encode() in body or not wanted.names or wanted.time in wanted.numbers + wanted.texts:
        return None
    try:
        return _Points(body, wanted, precision, lines).table()
    except _Declined:
        return None


class _Keys(Sequence[bytes | None]):
    """Each point's key, spelt out only when it is asked for."""

    def __init__(self, names: list[bytes], series: NDArray[np.int32], nanoseconds: NDArray[np.int64]) -> None:
        self._series, self._nanoseconds = series, nanoseconds
        self._starts = np.array([name + b" " for name in (*names, b"")], object)

    def __len__(self) -> int:
        return len(self._series)

    @overload
    def __getitem__(self, rows: int) -> bytes | None: ...
    @overload
    def __getitem__(self, rows: slice) -> list[bytes | None]: ...
    def __getitem__(self, rows: int | slice) -> bytes | list[bytes | None] | None:
        if not isinstance(rows, slice):
            return self[rows : rows + 1 or None][0]
        if not len(series := self._series[rows]):
            return []
        # As KEY spells them, in half the time.
        digits = orjson.dumps(np.array(self._nanoseconds[rows]), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b",")
        keys = self._starts[series] + np.array(digits, object)
        keys[series == _NO_SERIES] = None
        return keys.tolist()  # type: ignore[no-any-return]


class _Points:
    """For each point: where its line starts, its series and time, its `kind`, which indexes the cells that it shares
    with others, and its own `numbers`, with NaN where a cell is shared."""

    def __init__(self, body: bytes, wanted: Wanted, precision: str, lines: int) -> None:
        self._body, self._wanted, self._precision, self._matcher = body, wanted, precision, KeyMatcher(wanted)
        self._read_shape = shape_reader(wanted)
        self._cells: list[list[Any] | Malformed] = []
        self._shapes: dict[bytes, tuple[Shape | None, int]] = {}  # and their kinds
        self._names: dict[bytes, int] = {}
        self._starts, self._nanoseconds = np.empty(lines, np.int64), np.empty(lines, np.int64)
        self._series, self._kinds = np.empty(lines, np.int32), np.empty(lines, np.int32)
        self._numbers = np.empty((len(wanted.numbers) + len(wanted.texts), lines))
        self._sources: dict[int, list[int]] = {}  # the starts of a merged point's lines, by the first

    def table(self) -> Table:
        start, size, body = len(_BOM) * self._body.startswith(_BOM), 0, self._body
        while start < len(body):
            end = body.find(b"\n", start + _BLOCK_BYTES) + 1 or len(body)
            if end - start > MAX_LINE_CHARS:
                raise _Declined
            size, start = size + self._add(start, end, size), end
        self._select(slice(size))
        self._merge()
        builder = TableBuilder(self._wanted)
        for first in range(0, len(self._kinds), BLOCK_ROWS):
            self._build(builder, slice(first, first + BLOCK_ROWS))
        del self._numbers  # before the builder joins its blocks
        table = builder.finish(partial(_source, body, self._starts, self._sources), place=None)
        table.keys = _Keys(list(self._names), self._series, self._nanoseconds)
        return table

    def _add(self, start: int, end: int, size: int) -> int:
        """Put a block's points after the first `size`, and return how many it has."""
        block = self._body[start:end]
        lifted = lift(block if block.endswith(b"\n") else block + b"\n")
        # The first block also meets each of many series for the first time.
        if size and 2 * len(set(lifted.shapes) - self._shapes.keys()) > max(len(lifted.codes), 1000):
            raise _Declined
        shapes, kinds = zip(*map(self._shape, lifted.shapes), strict=True)
        is_point = np.array([shape is None or bool(shape.cells) for shape in shapes])[lifted.codes]
        codes, firsts, stamps = lifted.codes[is_point], lifted.firsts[is_point], lifted.stamps[is_point]
        rows = slice(size, size + len(codes))
        self._starts[rows], self._kinds[rows] = start + lifted.starts[is_point], np.array(kinds)[codes]
        series = [self._series_of(shape.series) if shape and shape.is_stamped else _NO_SERIES for shape in shapes]
        self._series[rows] = np.array(series)[codes]
        for column, numbers in enumerate(self._numbers):
            cells = (shape.cells[column] if shape and shape.cells else None for shape in shapes)
            slots = np.array([cell if type(cell) is Slot else -1 for cell in cells])[codes]
            numbers[rows] = lifted.numbers[np.where(slots < 0, -1, firsts + slots)]
        self._nanoseconds[rows], is_usual = _nanoseconds(stamps, self._precision, self._wanted.time is not None)
        is_odd = np.array([shape is None for shape in shapes])[codes] | (~is_usual & (self._series[rows] >= 0))
        for row in (size + np.flatnonzero(is_odd)).tolist():
            values, name, nanoseconds = self._read(int(self._starts[row]))
            self._series[row] = _NO_SERIES if nanoseconds is None else self._series_of(name)
            self._nanoseconds[row] = nanoseconds or 0
            self._set(row, values)
        return len(codes)

    def _shape(self, text: bytes) -> tuple[Shape | None, int]:
        if text not in self._shapes:
            shape = self._read_shape(text)
            self._shapes[text] = shape, self._kind_for(shape.cells if shape else [])
        return self._shapes[text]

    def _series_of(self, name: bytes) -> int:
        return self._names.setdefault(name, len(self._names))

    def _kind_for(self, cells: list[Any] | Malformed) -> int:
        if len(self._cells) * (len(self._wanted.names) + 20) > _MOST_KEPT_CELLS:
            raise _Declined
        self._cells.append(cells)
        return len(self._cells) - 1

    def _read(self, start: int) -> Point:
        text = _line_at(self._body, start)
        _, line = next(lines_in(text))
        if line is None and '"' in text:  # a string may run on into later lines
            raise _Declined
        return read_point(line, self._precision, self._wanted.time)

    def _set(self, row: int, values: Row) -> None:
        self._kinds[row], self._numbers[:, row] = self._kind_for(self._matcher.values(values)), np.nan

    def _select(self, rows: slice | NDArray[np.intp]) -> None:
        self._starts, self._nanoseconds, self._series = self._starts[rows], self._nanoseconds[rows], self._series[rows]
        self._kinds, self._numbers = self._kinds[rows], self._numbers[:, rows]

    def _merge(self) -> None:
        """Put the rows of each point that has several lines in place of its first."""
        copies, points = np.ones(len(self._kinds), np.int32), {}
        for rows in _sharing_a_key(self._series, self._nanoseconds):
            starts = self._starts[rows].tolist()
            points[rows[0]] = merged((self._read(start).row for start in starts), self._wanted, self._matcher)
            self._sources[starts[0]] = starts[:SHOWN_LINES]
            copies[rows], copies[rows[0]] = 0, len(points[rows[0]])
            if len(points) * (len(self._wanted.names) + 20) > _MOST_KEPT_CELLS:
                raise _Declined
        if points:
            self._select(np.repeat(np.arange(len(copies)), copies))
            places = copies.cumsum() - copies
            for first, made in points.items():
                for row, values in enumerate(made, int(places[first])):
                    self._set(row, values)

    def _build(self, builder: TableBuilder, rows: slice) -> None:
        kinds, codes = np.unique(self._kinds[rows], return_inverse=True)
        wanted, shared = self._wanted, [self._cells[kind] for kind in kinds.tolist()]
        builder.start_block(len(codes))
        messages = {code: cells.message for code, cells in enumerate(shared) if isinstance(cells, Malformed)}
        broken = np.flatnonzero(np.isin(codes, list(messages))).tolist() if messages else []
        builder.reject_malformed({row: messages[codes[row]] for row in broken})
        blank = [None] * len(wanted.names)
        by_column = list(zip(*(blank if isinstance(cells, Malformed) else cells for cells in shared), strict=True))
        columns = [
            _column(cells, codes, numbers[rows], is_text=at >= len(wanted.numbers))
            for at, (cells, numbers) in enumerate(zip(by_column, self._numbers, strict=False))
        ]
        if wanted.time:
            columns.append(_times(by_column[-1], codes, self._nanoseconds[rows]))
        builder.read_columns(columns)


def _column(cells: Sequence[Any], codes: NDArray[np.intp], numbers: NDArray[np.float64], is_text: bool) -> Any:
    """As `TableBuilder.read_columns` takes it."""
    types = set(map(type, cells))
    if is_text and Slot not in types:
        return Coded(codes, cells)
    is_own = ~np.isnan(numbers)
    if is_text or str in types:
        return np.where(is_own, numbers.astype(object), np.array(cells, object)[codes]).tolist()
    return np.where(is_own, numbers, np.array(cells, np.float64)[codes])


def _times(cells: Sequence[Any], codes: NDArray[np.intp], nanoseconds: NDArray[np.int64]) -> Any:
    """A shape with a timestamp has a reading of zero in its place, and a row that was read by itself its own."""
    is_stamped = np.array([type(cell) is Reading for cell in cells])[codes]
    own = np.array([cell.day_first if type(cell) is Reading else np.nan for cell in cells])[codes]
    # Since 1973, adding the fraction rounds as dividing the whole would.
    seconds = np.where(own == 0, nanoseconds // 10**9 + nanoseconds % 10**9 / 1e9, own)
    if is_stamped.all():
        return np.array([seconds, np.zeros(len(seconds))])
    pairs = zip(seconds.tolist(), codes.tolist(), strict=True)
    return [Reading(time, time) if time == time else cells[code] for time, code in pairs]


def _nanoseconds(
    stamps: NDArray[np.int64], precision: str, is_used: bool
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """And which of them need no closer look."""
    units: Any = NANOSECONDS.get(precision)
    if units is None:
        coarser = [NANOSECONDS[name] for name in ("s", "ms", "us")]
        units = np.select([stamps < LATEST_SECOND * 10**9 // unit for unit in coarser], coarser, 1)
    nanoseconds = stamps * units
    is_usual = (stamps >= 0) & (stamps < (2**63 - 1) // units)
    return nanoseconds, is_usual & (nanoseconds >= is_used * EARLIEST_SECOND * 10**9)


def _sharing_a_key(series: NDArray[np.int32], nanoseconds: NDArray[np.int64]) -> Iterator[list[int]]:
    """The rows of each key that has several, in order."""
    if (nanoseconds[1:] > nanoseconds[:-1]).all():
        return
    order = np.lexsort((series, nanoseconds))
    series, nanoseconds = series[order], nanoseconds[order]
    repeats = (series[1:] == series[:-1]) & (nanoseconds[1:] == nanoseconds[:-1]) & (series[1:] != _NO_SERIES)
    edges = np.flatnonzero(np.diff(repeats, prepend=False, append=False))
    for first, last in zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True):
        yield order[first : last + 1].tolist()


def _line_at(body: bytes, start: int) -> str:
    return body[start : body.find(b"\n", start) + 1 or len(body)].decode(errors="replace").removesuffix("\n")


def _source(body: bytes, starts: NDArray[np.int64], merged_lines: dict[int, list[int]], row: int) -> str:
    first = int(starts[row])
    return "\n".join(_line_at(body, start).strip() for start in merged_lines.get(first, [first]))
