"""Long files, in which each row is one reading, as rows of the readings that share a time."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hingeprox.errors import InvalidInput, LimitExceeded, RowError
from hingeprox.ingest.columns.builder import TableBuilder
from hingeprox.ingest.columns.names import MAX_COLUMNS, fold, listed, match_names
from hingeprox.ingest.columns.rows import render_row
from hingeprox.ingest.reading.options import ReadOptions
from hingeprox.ingest.table import Table, Wanted
from hingeprox.ingest.values.cells import MALFORMED, NOT_A_LABEL, shown
from hingeprox.ingest.values.dates import NOT_A_TIME
from hingeprox.ingest.values.units import Units

MAX_WAITING_CELLS = 8_000_000
UNMATCHED = "unmatched"
_CELLS_FOR_A_ROW = 5  # what a waiting row costs besides its values
_PATH = re.compile(r".*[:/]")


def short_name(name: str) -> str:
    """SenML's names start with their device's, as in urn:dev:ow:10e2073a:temp."""
    return _PATH.sub("", name)


def _spelling(unit: str) -> str:
    """The same for µg/m³ and UG/M3."""
    return fold(unit).replace("μ", "u").replace(" ", "").replace("^", "")


@dataclass(slots=True)
class _Row:
    cells: list[Any]  # for each wanted number and text, None until it is read
    label: str | None  # of its time
    time: float
    offset: float
    fault: tuple[str | None, str, str] | None = None  # field, reason and message

    @property
    def when(self) -> str | None:
        # The label may be only the date, or only the time of day.
        return self.label if math.isnan(self.time) or not self.time else str(np.datetime64(round(self.time), "s"))


class Joiner:
    """Readings make a row if they have the same time, and the same labels in any other wanted columns.

    A wanted name may be a reading's or an ordinary column's. A row is given out as soon as it is whole, so the
    result does not depend on how the source is cut, and a file in order of time is read in constant memory.
    """

    def __init__(self, wanted: Wanted, options: ReadOptions, has_units: bool, unit_column: str | None) -> None:
        """Values with units are read as text, so that each kind of reading can be held to a unit of its own."""
        names, values = str(options.names), str(options.values)
        time = wanted.time or options.old_name(str(options.time))
        self._wanted, self._time = wanted, time
        self._columns = wanted.numbers + wanted.texts
        # The time is also read as text, since a count or an elapsed time joins readings as well as a date does.
        texts = (*wanted.texts, *filter(None, [unit_column]), *[values] * bool(wanted.texts or has_units), time, names)
        numbers, required = (*wanted.numbers, *[values] * (not has_units)), (names, values, time)
        self._values, self._units = values, Units() if has_units else None
        self.source = replace(wanted, numbers=numbers, texts=texts, time=time, required=required)
        self._unit_column, self._stated_units = unit_column, dict[int, str]()
        self._names: dict[str, None] = {}
        self._readings: dict[int, str] = {}  # the name of the reading that fills each column
        self._filled: set[int] = set()
        self._waiting: dict[object, _Row] = {}

    def series(self, table: Table) -> NDArray[np.int64]:
        """A number for each reading's name that is the same in every piece."""
        codes, levels = table.texts[-1]
        return np.array([*map(hash, levels), 0])[codes]

    def join(self, table: Table, last: bool) -> Table:
        ready = self._add(table)
        if len(self._waiting) * (len(self._columns) + _CELLS_FOR_A_ROW) > MAX_WAITING_CELLS:
            raise LimitExceeded(f"over {len(self._waiting):,} times still lack a reading: send the file in parts")
        if last:
            self._check_names()
            ready += map(self._unfinished, self._waiting.values())
        return self._table(ready)

    def _match(self, levels: list[str]) -> list[int]:
        """The column that each name fills, or −1."""
        if not self._names.keys() >= set(levels):
            self._names |= dict.fromkeys(levels)
            if len(names := list(self._names)) > MAX_COLUMNS:
                raise LimitExceeded(f"the file names more than {MAX_COLUMNS:,} kinds of reading")
            whole, short = (match_names(self._columns, each) for each in (names, list(map(short_name, names))))
            for at, column in enumerate(self._columns):
                match = short if whole.positions[at] is None else whole
                if (found := match.positions[at]) is None:
                    continue
                if column in match.rivals or self._readings.setdefault(at, names[found]) != names[found]:
                    alike = [name for name in names if match_names((column,), [name, short_name(name)]).found]
                    raise InvalidInput(f"{shown(column)} could be any of {listed(alike)}: give its exact name", column)
        filling = {name: at for at, name in self._readings.items()}
        return [*(filling.get(level, -1) for level in levels), -1]

    def _add(self, table: Table) -> list[_Row]:
        wanted, count = self._wanted, len(self._wanted.numbers)
        targets = np.array(self._match(table.texts[-1].levels))[table.texts[-1].codes]
        rows = np.flatnonzero((targets >= 0) | table.faults.with_reason(MALFORMED))
        faults = {error.row: error for error in table.faults.of_rows(rows, {}).first(len(rows))}
        labels = [np.array([*levels, None], dtype=object)[codes[rows]].tolist() for codes, levels in table.texts]
        if self._unit_column:
            self._check_units(targets[rows].tolist(), labels[len(wanted.texts)])
        numbers = table.numbers[rows]
        # The wanted columns that the file has as ordinary ones.
        others = [(at, numbers[:, at].tolist()) for at in range(count) if not np.isnan(numbers[:, at]).all()]
        tags = [(count + at, cells) for at, cells in enumerate(labels[: len(wanted.texts)]) if any(cells)]
        self._filled.update(at for at, _ in others + tags)
        times, offsets = (np.asarray(values)[rows].tolist() for values in (table.times, table.offsets))
        values = [label or math.nan for label in labels[-3]] if self._units else numbers[:, -1].tolist()
        ready = []
        for index, (at, value) in enumerate(zip(targets[rows].tolist(), values, strict=True)):
            time, offset, error = times[index], offsets[index], faults.get(index)
            when = time - (offset if offset == offset else 0) if time == time else labels[-2][index]
            key = (when, *(cells[index] for _, cells in tags)) if tags else when
            fault = error and self._fault(error, at)
            alone = at < 0 or when is None or wanted.joined_later
            if alone or (row := self._waiting.get(key)) is None:
                row = _Row([None] * len(self._columns), labels[-2][index], time, offset)
            for place, cells in others + tags:
                row.cells[place] = cells[index]
            if at >= 0:
                value = value if at < count else labels[-3][index] or math.nan
                if (earlier := row.cells[at]) is not None and earlier != value and earlier == earlier:
                    advice = 'choose one series with the option "where"'
                    fault = fault or (self._columns[at], MALFORMED, f"has two readings at {shown(row.when)}: {advice}")
                row.cells[at] = value
            row.fault = row.fault or fault or (None if when is not None else (self._time, "missing", "is missing"))
            if alone or None not in row.cells:
                ready.append(row)
                if not alone:
                    self._waiting.pop(key, None)
            else:
                self._waiting[key] = row
        return ready

    def _check_units(self, targets: list[int], units: list[str | None]) -> None:
        for at, unit in dict.fromkeys(zip(targets, units, strict=True)):
            if unit and 0 <= at < len(self._wanted.numbers):
                first, name = self._stated_units.setdefault(at, unit), self._columns[at]
                if _spelling(first) != _spelling(unit):
                    raise InvalidInput(
                        f"the readings of {shown(name)} mix the units {shown(first)} and {shown(unit)}: export them in "
                        'one unit, or list the units to keep with the option "where"',
                        name,
                    )

    def _fault(self, error: RowError, at: int) -> tuple[str | None, str, str] | None:
        if error.reason == NOT_A_TIME and not self._wanted.time:
            return None
        if error.reason == NOT_A_LABEL and error.field == self._time:  # as a point's timestamp is not
            return None
        if error.field != self._values:
            return error.field, error.reason, error.message
        return (self._columns[at], error.reason, error.message) if at < len(self._wanted.numbers) else None

    def _check_names(self) -> None:
        absent = [name for at, name in enumerate(self._columns) if at not in self._readings.keys() | self._filled]
        needed = [name for name in absent if name in self._wanted.required or not self._readings]
        if needed and self._names:
            found = listed(list(self._names))
            raise InvalidInput(f"no reading is named {listed(needed)}; the readings found are {found}", needed[0])

    def _unfinished(self, row: _Row) -> _Row:
        for name, cell in zip(self._columns, row.cells, strict=True):
            if cell is None and name in self._wanted.required:
                row.fault = (
                    name,
                    UNMATCHED,
                    f"has no reading at {shown(row.when)}, and only a window joins unequal times",
                )
        return row

    def _table(self, rows: list[_Row]) -> Table:
        wanted, builder = self._wanted, TableBuilder(self._wanted, bounded=False, units=self._units)
        builder.start_block(len(rows))
        columns: list[Any] = [[row.cells[at] for row in rows] for at in range(len(self._columns))]
        if wanted.time:
            columns.append(np.array([[row.time for row in rows], [row.offset for row in rows]]))
        builder.read_columns(columns)

        def render(at: int) -> str:
            cells = zip((self._time, *self._columns), (rows[at].when, *rows[at].cells), strict=True)
            return render_row({name: cell for name, cell in cells if cell is not None})

        table = builder.finish(render)
        kinds: dict[tuple[str | None, str], list[int]] = {}
        for at, row in enumerate(rows):
            if row.fault:
                kinds.setdefault(row.fault[:2], []).append(at)
        for (field, reason), faulty in kinds.items():
            table.faults.add(faulty, field, reason, lambda at: (rows[at].fault or ("", "", ""))[2])
        return table
