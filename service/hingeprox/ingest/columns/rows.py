"""Rows given as dicts."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np

from hingeprox.ingest.columns.builder import TableBuilder
from hingeprox.ingest.columns.names import MAX_COLUMNS, match_names
from hingeprox.ingest.table import Malformed, Table, Wanted
from hingeprox.ingest.values.cells import LARGEST_NUMBER, Bad, cell_reader, shown
from hingeprox.ingest.values.dates import read_time
from hingeprox.ingest.values.units import Units

BLOCK_ROWS = 8192
_CACHED_SHAPES = 32
_CACHED_SHAPE_CHARS = 8192
_NO_KEY = object()
_NESTED = frozenset({dict, list})
_PLAIN, _TEXT, _EXACT_INTEGERS = frozenset({float, int, np.float64}), frozenset({str}), 2.0**53
_MAX_DEPTH = 32
_MAX_PATH_CHARS = 512
_MAX_ITEMS = 256  # of a list, that a dotted name can reach


def flattened(row: Mapping[Any, Any], prefix: str = "", depth: int = _MAX_DEPTH) -> dict[str, Any]:
    """The values within nested objects and lists, under dotted names.

    >>> flattened({"meter": {"volts": [230, 231]}, "ok": True})
    {'meter.volts.0': 230, 'meter.volts.1': 231, 'ok': True}
    """
    flat: dict[str, Any] = {}
    for key, value in row.items():
        if type(value) in _NESTED and depth and len(prefix) + len(str(key)) < _MAX_PATH_CHARS:
            inner = value if type(value) is dict else dict(enumerate(value[:_MAX_ITEMS]))
            flat |= flattened(inner, f"{prefix}{key}.", depth - 1)
        else:
            flat[f"{prefix}{key}"] = value
        if len(flat) > MAX_COLUMNS:
            break
    return flat


class KeyMatcher:
    """Picks the wanted values out of rows, remembering how recent sets of keys were matched."""

    def __init__(self, wanted: Wanted) -> None:
        self._names = wanted.names
        self._is_dotted = any("." in name for name in self._names)
        self._shapes: dict[tuple[object, ...], list[object] | Malformed] = {}

    def values(self, row: object) -> list[Any] | Malformed:
        """The row's value for each of `wanted.names`, None where it has no such key."""
        if type(row) is not dict:
            if isinstance(row, Malformed):
                return row
            if not isinstance(row, Mapping):
                found = "a list" if isinstance(row, list) else "null" if row is None else shown(row)
                return Malformed(f"a row must be an object of names and values, not {found}")
            row = dict(row)
        try:
            return [row[name] for name in self._names]
        except KeyError:
            if self._is_dotted and not _NESTED.isdisjoint(map(type, row.values())):
                row = flattened(row) | row
            shape = tuple(row)
        keys = self._shapes.get(shape) or self._match(shape)
        return keys if isinstance(keys, Malformed) else [row.get(key) for key in keys]

    def _match(self, shape: tuple[object, ...]) -> list[object] | Malformed:
        if len(shape) > MAX_COLUMNS:
            return Malformed(f"the row has more than {MAX_COLUMNS:,} keys")
        columns = [str(key) for key in shape]
        match = match_names(self._names, columns)
        keys: list[object] | Malformed = [_NO_KEY if at is None else shape[at] for at in match.positions]
        if match.rivals:
            keys = Malformed(str(match.ambiguity()))
        if sum(map(len, columns)) <= _CACHED_SHAPE_CHARS:
            if len(self._shapes) >= _CACHED_SHAPES:
                self._shapes.clear()
            self._shapes[shape] = keys
        return keys


class RowReader:
    """Reads one dict without NumPy's overheads, to the same values as `table_from_rows`."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self._keys = KeyMatcher(wanted)
        self._cells = cell_reader(wanted.missing)
        self._first_text = len(wanted.numbers)
        self._end_of_texts = len(wanted.numbers) + len(wanted.texts)
        self._pick = itemgetter(*wanted.names) if len(wanted.names) > 1 and wanted.time is None else None

    def whole(self, row: object) -> tuple[Sequence[float], Sequence[str | None]] | None:
        """The numbers and texts of a row in which none is bad or missing. A number may be an int, or −0.0."""
        if self._pick and type(row) is dict:
            try:
                values = self._pick(row)
                numbers, missing = values[: self._first_text], self._cells.missing_numbers
                is_plain = _PLAIN.issuperset(map(type, numbers)) and math.hypot(*numbers) < _EXACT_INTEGERS
            except (KeyError, OverflowError):
                is_plain = False
            if is_plain and (not missing or missing.isdisjoint(numbers)):
                if numbers is values:
                    return numbers, ()
                texts: list[Any] = list(map(self._cells.label, values[self._first_text :]))
                return (numbers, texts) if _TEXT.issuperset(map(type, texts)) else None
        read = self.read(row)
        return None if read is None or math.isnan(sum(read[0])) or None in read[1] else read[:2]

    def read(self, row: object) -> tuple[list[float], list[str | None], float] | None:
        """The numbers, the texts and the time; or None for a row that only a table can judge."""
        values = self._keys.values(row)
        if isinstance(values, Malformed):
            return None
        cells = self._cells
        missing = cells.missing_numbers
        numbers = []
        for value in values[: self._first_text]:
            if type(value) is not float or value in missing or not 0.0 < abs(value) <= LARGEST_NUMBER:
                value = cells.number(value)
                if isinstance(value, Bad):
                    return None
            numbers.append(value)
        texts = []
        for value in values[self._first_text : self._end_of_texts]:
            label = cells.label(value)
            if isinstance(label, Bad):
                return None
            texts.append(label)
        seconds = math.nan if self._wanted.time is None else self._time(values[-1])
        return None if seconds is None else (numbers, texts, seconds)

    def _time(self, value: object) -> float | None:
        reading = read_time(value, self._cells)
        if isinstance(reading, Bad):
            return None
        if not reading.separator:
            return reading.day_first
        if self._wanted.day_first is None:
            # The order of day and month depends on the other rows.
            return reading.day_first if reading.day_first == reading.month_first else None
        seconds = reading.day_first if self._wanted.day_first else reading.month_first
        return None if math.isnan(seconds) else seconds


def table_from_rows(rows: Sequence[object], wanted: Wanted, units: Units | None = None) -> Table:
    """A table from dicts. Any other item is a malformed row. `units` carries those found from one table to the next."""
    builder = TableBuilder(wanted, units=units)
    keys = KeyMatcher(wanted)
    for start in range(0, len(rows), BLOCK_ROWS):
        add_rows(builder, keys, rows[start : start + BLOCK_ROWS])
    return builder.finish(lambda row: render_row(rows[row]))


def add_rows(builder: TableBuilder, keys: KeyMatcher, rows: Sequence[Any]) -> None:
    """Read `rows` as the builder's next block."""
    if rows:
        builder.start_block(len(rows))
        builder.read_columns(_columns(builder, keys, rows))


def _columns(builder: TableBuilder, keys: KeyMatcher, rows: Sequence[Any]) -> Sequence[Sequence[Any]]:
    names = builder.wanted.names
    if set(map(type, rows)) == {dict}:
        with suppress(KeyError):
            return [list(map(itemgetter(name), rows)) for name in names]
    picked = list(map(keys.values, rows))
    broken = {at: row.message for at, row in enumerate(picked) if isinstance(row, Malformed)}
    builder.reject_malformed(broken)
    blank = [None] * len(names)
    return list(zip(*[blank if isinstance(row, Malformed) else row for row in picked], strict=True))


def render_row(row: object) -> str:
    """A row as JSON, near enough to how it was sent."""
    if isinstance(row, Malformed):
        return row.text
    if isinstance(row, dict):
        # JSON encoders write these as null, which would hide why the row was rejected.
        row = {
            key: str(value) if isinstance(value, float) and not math.isfinite(value) else value
            for key, value in row.items()
        }
    with suppress(TypeError, ValueError, OverflowError, RecursionError):
        return msgspec.json.encode(row, enc_hook=str).decode()
    with suppress(ValueError):
        return reprlib.repr(row)
    return shown(row)
