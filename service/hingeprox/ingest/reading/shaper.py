"""The reading options as a change to what is asked of a source, and a change to the tables that come back.

So they work alike on every format, and no parser knows of them.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hingeprox.errors import InvalidInput
from hingeprox.ingest.columns.names import fold, listed
from hingeprox.ingest.columns.rows import table_from_rows
from hingeprox.ingest.reading.long import Joiner
from hingeprox.ingest.reading.options import ReadOptions
from hingeprox.ingest.reading.time_parts import parts_in, with_times
from hingeprox.ingest.table import Labels, Table, Wanted
from hingeprox.ingest.values.cells import MALFORMED, cell_reader, shown
from hingeprox.ingest.zones import LocalClock

_VALUES_NOTED = 30


class Shaper:
    """Read each piece of one source with `source`, and give the tables to `shape` in order."""

    def __init__(self, wanted: Wanted, options: ReadOptions, has_units: bool, unit_column: str | None) -> None:
        """A long file's units may be in its values, or in a column of their own."""
        if options.day_first is not None:
            wanted = replace(wanted, day_first=options.day_first)
        self._wanted, self._options = wanted, options
        self.source = replace(wanted, header=options.header) if options.header else wanted
        if not options.reshapes:
            return
        self._constants = self._read_constants()
        self._old_names = self._find_old_names()
        numbers, texts, required = (
            tuple(self._old_names[name] for name in names if name in self._old_names)
            for names in (wanted.numbers, wanted.texts, wanted.required)
        )
        time = self._old_names.get(wanted.time) if wanted.time else None
        own = replace(self.source, numbers=numbers, texts=texts, time=time, required=required)
        self._parts = parts_in(time) if options.time else ()
        if self._parts and options.names:
            raise InvalidInput("time: a long file's time must be one column, or a date beside a time of day", "time")
        if self._parts:
            required = (*(name for name in required if name != time), *self._parts)
            own = replace(own, numbers=numbers + self._parts, time=None, required=required)
        self._joiner = Joiner(own, options, has_units, unit_column) if options.names else None
        own = self._joiner.source if self._joiner else own
        self._filters = options.filters(cell_reader(wanted.missing).label)
        self.source = replace(own, texts=(*own.texts, *self._filters), required=(*own.required, *self._filters))
        if not self.source.names:
            raise InvalidInput("the options leave no column to be read")
        self._clock = LocalClock(options.timezone) if options.timezone else None
        self._seen: dict[str, dict[str, None]] | None = {column: {} for column in self._filters}  # until a row is kept

    def _read_constants(self) -> Table:
        table = table_from_rows([dict(self._options.set)], self._wanted)
        for error in table.faults.first():
            raise InvalidInput(f"set: {error.field or 'a column'}: {error.message}", "set")
        return table

    def _find_old_names(self) -> dict[str, str]:
        """The source's name for each wanted one that is to be read from it."""
        options, wanted = self._options, self._wanted
        old_names, constant = options.old_names(wanted.names, wanted.time), {fold(name) for name, _ in options.set}
        for name in wanted.names:
            if name not in old_names and name in wanted.required and fold(name) not in constant:
                raise InvalidInput(f"rename: the spec needs {shown(name)}, which is given another name", "rename")
        return old_names

    def shape(self, table: Table, *, last: bool) -> Table:
        """The rows that are ready. A long file's others wait for their remaining readings, or for the `last` piece."""
        if not self._options.reshapes:
            return table
        table = self._filtered(with_times(table, self._parts) if self._parts else table, last)
        if self._clock and table.times is not None:
            series = self._joiner.series(table) if self._joiner else None
            table.offsets = self._clock.offsets(table.times, table.offsets, series)
        return self._as_wanted(self._joiner.join(table, last) if self._joiner else table)

    def _filtered(self, table: Table, last: bool) -> Table:
        if not self._filters:
            return table
        texts, keep = table.texts[: -len(self._filters)], np.ones(table.size, bool)
        for (column, values), (codes, levels) in zip(self._filters.items(), table.texts[len(texts) :], strict=True):
            keep &= np.array([level in values for level in (*levels, None)])[codes]
            if self._seen is not None and table.size and len(self._seen[column]) <= _VALUES_NOTED:
                self._seen[column] |= dict.fromkeys(levels[:_VALUES_NOTED] or [""])
        # A line that cannot be parsed may have been one to keep.
        rows = np.flatnonzero(keep | table.faults.with_reason(MALFORMED))
        if keep.any():
            self._seen = None
        if last and self._seen and any(self._seen.values()):
            holds = "; ".join(f"{shown(column)} holds {listed(list(seen))}" for column, seen in self._seen.items())
            raise InvalidInput(f"where: no row is kept: {holds}", "where")
        return _rows_of(replace(table, texts=texts), rows)

    def _as_wanted(self, table: Table) -> Table:
        """Under the spec's names, with the columns that were not read filled in."""
        wanted, constants, size = self._wanted, self._constants, table.size
        numbers = np.repeat(constants.numbers, size, axis=0)
        numbers[:, [name in self._old_names for name in wanted.numbers]] = table.numbers
        read = iter(table.texts)
        texts = [
            next(read) if name in self._old_names else Labels(np.repeat(codes, size), levels)
            for name, (codes, levels) in zip(wanted.texts, constants.texts, strict=True)
        ]
        faults = table.faults.of_rows(np.arange(size), {old: new for new, old in self._old_names.items()})
        table = replace(table, numbers=numbers, texts=texts, faults=faults)
        if wanted.time not in self._old_names:
            table.times, table.offsets = (
                None if values is None else np.repeat(values, size) for values in (constants.times, constants.offsets)
            )
        return table


def _rows_of(table: Table, rows: NDArray[np.intp]) -> Table:
    return Table(
        len(rows),
        table.numbers[rows],
        [Labels(codes[rows], levels) for codes, levels in table.texts],
        None if table.times is None else table.times[rows],
        table.faults.of_rows(rows, {}),
        lambda row: table.render_row(int(rows[row])),
        None if table.keys is None else [table.keys[row] for row in rows.tolist()],
        None if table.offsets is None else table.offsets[rows],
    )
