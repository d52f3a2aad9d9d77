"""A body of line protocol as a table."""

import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import starmap

from hingeprox.errors import InvalidInput
from hingeprox.ingest.columns.builder import TableBuilder
from hingeprox.ingest.columns.names import fold
from hingeprox.ingest.columns.rows import BLOCK_ROWS, KeyMatcher, add_rows
from hingeprox.ingest.lines.syntax import (
    KEY,
    LINE,
    NANOSECONDS,
    SHOWN_LINES,
    Row,
    Span,
    lines_in,
    measurement_of,
    merged,
    read_point,
)
from hingeprox.ingest.table import Table, Wanted
from hingeprox.ingest.values.cells import shown

_SHORTCUT_BYTES = 1 << 13
_BYTES_THAT_REPAY_NUMBA = 1 << 19  # the command line has not loaded it, and reads a long file in pieces of twice this
_MEASUREMENT = frozenset({"measurement", "_measurement"})  # the names by which it can be read as a label

_Point = tuple[Span, Row, bytes | None]  # where it starts, its values, and its series and time


def table_from_lines(body: bytes, wanted: Wanted, *, precision: str = "ns") -> Table:
    """A table whose `keys` identify each point. A line's timestamp, in UTC, fills `wanted.time`."""
    if precision != "auto" and precision not in NANOSECONDS:
        known = ", ".join(NANOSECONDS)
        raise InvalidInput(f"the precision must be {known} or auto, not {shown(precision)}", "precision")
    if _MEASUREMENT.isdisjoint(wanted.texts) and len(body) >= (
        _SHORTCUT_BYTES if "numba" in sys.modules else _BYTES_THAT_REPAY_NUMBA
    ):
        from hingeprox.ingest.lines.alike import table_from_alike

        if (table := table_from_alike(body, wanted, precision)) is not None:
            return table
    return _line_by_line(body, wanted, precision)


def _line_by_line(body: bytes, wanted: Wanted, precision: str) -> Table:
    text = body.decode("utf-8-sig", "replace")
    shared: dict[bytes | None, list[Span]] = {}  # the lines of each point that has several
    asked = _MEASUREMENT.intersection(wanted.texts)

    def read(span: Span, line: re.Match[str] | None) -> _Point:
        row, series, nanoseconds = read_point(line, precision, wanted.time)
        if asked and line and isinstance(row, dict) and asked.isdisjoint(map(fold, row)):
            row |= dict.fromkeys(asked, measurement_of(line))
        return span, row, None if nanoseconds is None else KEY % (series, nanoseconds)

    def source(span: Span, key: bytes | None) -> str:
        return "\n".join(text[start:end].rstrip() for start, end in shared.get(key, [span])[:SHOWN_LINES])

    table = _table(starmap(read, lines_in(text)), wanted, source)
    keys = table.keys or []
    shared |= {key: [] for key, count in Counter(keys).items() if key and count > 1}
    if not shared:
        return table
    # Holding every row in case a later line adds to it would take much memory, so such a body is read again.
    for (span, _), key in zip(lines_in(text), keys, strict=True):
        if key in shared:
            shared[key].append(span)

    def merged_points() -> Iterator[_Point]:
        matcher = KeyMatcher(wanted)
        for (span, line), key in zip(lines_in(text), keys, strict=True):
            if key not in shared:
                yield read(span, line)
            elif span == shared[key][0]:
                rows = (read(part, LINE.match(text, *part))[1] for part in shared[key])
                yield from ((span, row, key) for row in merged(rows, wanted, matcher))

    return _table(merged_points(), wanted, source)


def _table(points: Iterable[_Point], wanted: Wanted, source: Callable[[Span, bytes | None], str]) -> Table:
    builder = TableBuilder(wanted)
    matcher = KeyMatcher(wanted)
    spans: list[Span] = []
    keys: list[bytes | None] = []
    rows: list[object] = []
    for span, row, key in points:
        spans.append(span)
        keys.append(key)
        rows.append(row)
        if len(rows) == BLOCK_ROWS:
            add_rows(builder, matcher, rows)
            rows = []
    add_rows(builder, matcher, rows)
    table = builder.finish(lambda row: source(spans[row], keys[row]), place=None)
    table.keys = keys
    return table
