"""A CSV body, as a person or a logger saved it, as a table."""

import math
from bisect import bisect_right
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from hingeprox.errors import LimitExceeded
from hingeprox.ingest.columns.builder import MAX_ROWS, TableBuilder
from hingeprox.ingest.csv.clocks import bare_date_or_clock, joined, with_half
from hingeprox.ingest.csv.fields import unify_line_ends
from hingeprox.ingest.csv.pieces import CsvText, Piece
from hingeprox.ingest.encoding.charsets import check_guess, detect_charset, to_utf8
from hingeprox.ingest.table import Table, Wanted
from hingeprox.ingest.values.cells import CellReader
from hingeprox.ingest.values.decimals import COMMA, POINT, labels_with_points, with_points
from hingeprox.ingest.values.units import Units

_STEP_BYTES = 1 << 20


def table_from_csv(
    body: bytes,
    wanted: Wanted,
    *,
    charset: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> Table:
    """Read CSV in any common dialect.

    `decimal` ("point" or "comma") and `day_first` settle what the body itself leaves ambiguous.
    """
    detected = detect_charset(body, wanted.names, charset)
    body = unify_line_ends(to_utf8(body, detected))
    if len(body) > MAX_ROWS and _count_lines(body) > MAX_ROWS:
        raise LimitExceeded(f"the body has more than {MAX_ROWS:,} lines: send it in parts")
    table = _build(CsvText([body], wanted, decimal), day_first)
    check_guess(table, wanted.texts, detected)
    return table


def _count_lines(body: bytes) -> int:
    return sum(body.count(b"\n", start, start + _STEP_BYTES) for start in range(0, len(body), _STEP_BYTES))


def _build(text: CsvText, day_first: bool | None) -> Table:
    orders = (day_first, text.header.declared.day_first, text.wanted.day_first)
    wanted = replace(text.wanted, day_first=next((one for one in orders if one is not None), None))
    builder = TableBuilder(wanted, units=Units(math.inf))  # `text` has settled them
    first_rows: list[int] = []
    places: list[tuple[memoryview, int, bool]] = []
    for piece in chain.from_iterable(text):
        first_rows.append(builder.size)
        places.append((piece.text, piece.first_line, piece.block is None))
        builder.start_block(piece.size)
        builder.reject_malformed(piece.block.broken if piece.block else {})
        builder.read_columns(_wanted_columns(text, piece, builder.cells))

    @lru_cache(maxsize=1)
    def lines_of(index: int) -> tuple[list[str], list[tuple[int, int]] | None]:
        piece, first_line, scanned = places[index]
        lines = str(piece, "utf-8").split("\n")
        return lines, None if scanned else text.splitter.split(lines, first_line).spans

    def find(row: int) -> tuple[int, str]:
        """A row's line number and text."""
        index = bisect_right(first_rows, row) - 1
        (lines, spans), offset = lines_of(index), row - first_rows[index]
        first, after = spans[offset] if spans else (offset, offset + 1)
        return places[index][1] + first + 1, "\n".join(lines[first:after])

    return builder.finish(lambda row: find(row)[1], lambda row: f"line {find(row)[0]}")


def _wanted_columns(text: CsvText, piece: Piece, cells: CellReader) -> list[Any]:
    header, count = text.header, len(text.wanted.numbers)
    blank = [""] * piece.size if None in header.positions else []
    marks = text.marks or [POINT] * count
    has_commas = COMMA in marks or (text.marks is None and header.delimiter == ";")
    columns: list[Any] = []
    for index, at in enumerate(header.positions):
        column: Any
        if index < count:
            column = np.full(piece.size, np.nan) if at is None else piece.numbers[at]
        else:
            column = blank if at is None else piece.cells[at]
        if index < count and not isinstance(column, np.ndarray):
            column = with_points(column, marks[index], cells)
        elif has_commas and count <= index < count + len(text.wanted.texts):
            column = labels_with_points(column)
        columns.append(column)
    if header.date_and_clock:
        days, clocks = (piece.cells[at] for at in header.date_and_clock)
        bare = {cell: "" if cells.is_absent(cell) else bare_date_or_clock(cell) for cell in {*days, *clocks}}
        columns[-1] = [joined(bare[day], bare[clock]) for day, clock in zip(days, clocks, strict=True)]
    if header.half_of_day is not None:
        columns[-1] = list(map(with_half, columns[-1], piece.cells[header.half_of_day]))
    return columns
