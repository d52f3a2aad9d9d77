"""JSON and NDJSON bodies as rows or as a table."""

import struct
from bisect import bisect_right
from collections.abc import Callable
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from hingeprox.errors import InvalidInput, LimitExceeded
from hingeprox.ingest.columns.builder import MAX_MALFORMED, MAX_ROWS, TableBuilder
from hingeprox.ingest.columns.names import match_names
from hingeprox.ingest.columns.rows import KeyMatcher, add_rows, render_row
from hingeprox.ingest.encoding.charsets import json_to_utf8
from hingeprox.ingest.json.pieces import json_blocks
from hingeprox.ingest.json.text import Scalar, decode_flat, has_key_count, lone_object
from hingeprox.ingest.table import Malformed, Table, Wanted
from hingeprox.ingest.values.units import Units

SHORTCUT_BYTES = 4096
_MAX_SHAPE_BYTES = 1 << 16


def read_json(body: bytes, *, lines: bool, max_depth: int = 32) -> list[object]:
    """The rows of an object, an array or NDJSON. A broken NDJSON line becomes a `Malformed`."""
    if (lone := lone_object(body)) is not None:
        return [lone]
    rows: list[object] = []
    malformed = 0
    for block, _ in json_blocks(json_to_utf8(body), lines, max_depth, _no_shortcut):
        rows += block
        if (malformed := malformed + list(map(type, block)).count(Malformed)) > MAX_MALFORMED:
            raise InvalidInput(f"more than {MAX_MALFORMED:,} rows are not valid JSON")
        if len(rows) > MAX_ROWS:
            raise LimitExceeded(f"the body has more than {MAX_ROWS:,} rows: send it in parts")
    return rows


def _no_shortcut(piece: bytes, lines: bool) -> list[object] | None:
    return None


def table_from_json(
    body: bytes, wanted: Wanted, *, lines: bool, max_depth: int = 32, units: Units | None = None
) -> Table:
    """The same table as from `read_json`'s rows, without a dict for each row where rows are alike."""
    builder = TableBuilder(wanted, units=units)
    keys = KeyMatcher(wanted)
    parsers: dict[int, Callable[[], list[object]]] = {}

    def shortcut(piece: bytes, lines: bool) -> Structs | None:
        return _decode_alike(piece, lines, wanted) if max_depth >= 2 else None

    for block, parse in json_blocks(json_to_utf8(body), lines, max_depth, shortcut):
        parsers[builder.size] = parse
        if isinstance(block, Structs):
            add_structs(builder, block)
        else:
            add_rows(builder, keys, block)
    return builder.finish(renderer(parsers))


def renderer(parsers: dict[int, Callable[[], list[object]]]) -> Callable[[int], str]:
    """For the rows of blocks, each of which can be parsed again, by the number of its first row."""
    starts = list(parsers)

    @lru_cache(maxsize=1)
    def rows_of(block: int) -> list[object]:
        return parsers[starts[block]]()

    def render(row: int) -> str:
        block = bisect_right(starts, row) - 1
        return render_row(rows_of(block)[row - starts[block]])

    return render


class Shape(NamedTuple):
    """Decoders for flat rows with one set of keys, and a getter for each wanted name."""

    row: type
    array: msgspec.json.Decoder[Any]
    line: msgspec.json.Decoder[Any]
    getters: list[Callable[[Any], Any] | None]
    typed: list[bool]


class Structs(NamedTuple):
    rows: list[Any]
    shape: Shape


def _decode_alike(piece: bytes, lines: bool, wanted: Wanted) -> Structs | None:
    """Decode a piece whose rows are flat and have the keys of its first."""
    if len(piece) < SHORTCUT_BYTES:
        return None
    try:
        first = decode_flat(piece[piece.find(b"{") : piece.find(b"}", 0, _MAX_SHAPE_BYTES) + 1])
        shape = shape_of(tuple(first), wanted)
        if shape is None:
            return None
        rows = list(map(shape.line.decode, filter(None, piece.splitlines()))) if lines else shape.array.decode(piece)
    except msgspec.DecodeError:
        return None
    return Structs(rows, shape) if has_key_count(piece, len(rows) * len(first)) else None


@lru_cache(maxsize=64)
def shape_of(keys: tuple[str, ...], wanted: Wanted) -> Shape | None:
    match = match_names(wanted.names, keys)
    if match.rivals:
        return None
    count = len(wanted.numbers)
    numbers = set(match.positions[:count]) - set(match.positions[count:])
    fields = [(f"f{at}", float | None if at in numbers else Scalar) for at in range(len(keys))]
    try:
        row: Any = msgspec.defstruct(
            "Row", fields, rename={f"f{at}": key for at, key in enumerate(keys)}, forbid_unknown_fields=True, gc=False
        )
    except ValueError:  # a key that holds a quote or a control character
        return None
    return Shape(
        row,
        msgspec.json.Decoder(list[row]),
        msgspec.json.Decoder(row),
        [None if at is None else attrgetter(f"f{at}") for at in match.positions],
        [at in numbers for at in match.positions],
    )


def floats_of(rows: list[Any], getter: Callable[[Any], float | None]) -> NDArray[np.float64]:
    """With NaN for null."""
    try:
        return np.frombuffer(struct.pack(f"{len(rows)}d", *map(getter, rows)))
    except struct.error:  # NumPy takes None too, but nearly twice the time
        return np.fromiter(map(getter, rows), np.float64, len(rows))


def add_structs(builder: TableBuilder, block: Structs) -> None:
    rows, shape = block
    builder.start_block(len(rows))
    columns: list[Any] = []
    for getter, typed in zip(shape.getters, shape.typed, strict=True):
        if getter is None:
            columns.append([None] * len(rows))
        elif typed:
            columns.append(floats_of(rows, getter))
        else:
            columns.append(list(map(getter, rows)))
    builder.read_columns(columns)
