"""JSON whose rows all have one form, in which a flat object stands beside some numbers, without a dict for each."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from hingeprox.errors import InvalidInput
from hingeprox.ingest.columns.builder import TableBuilder
from hingeprox.ingest.encoding.charsets import json_to_utf8
from hingeprox.ingest.json.pieces import json_blocks
from hingeprox.ingest.json.reader import SHORTCUT_BYTES, Structs, add_structs, floats_of, renderer, shape_of
from hingeprox.ingest.json.text import has_key_count
from hingeprox.ingest.table import Table, Wanted

_FIRST_ROW_BYTES = 1 << 13
_DEPTH = 3


class Form(NamedTuple):
    """The keys of a row: of its object, of texts that are the same in all, and of numbers that it may have."""

    inner: str
    constants: tuple[tuple[str, str], ...]
    numbers: tuple[str, ...]


class Nested(NamedTuple):
    """The inner objects, whose sources are their whole rows; and a row of `numbers` for each key, NaN where absent."""

    table: Table
    numbers: NDArray[np.float64]


class _Block(NamedTuple):
    inner: Structs
    numbers: NDArray[np.float64]


def read_nested(body: bytes, wanted: Wanted, form: Form, *, lines: bool, max_depth: int = 32) -> Nested | None:
    """None if the body is short, or if any row might not be of the form."""
    if len(body) < SHORTCUT_BYTES or max_depth < _DEPTH:
        return None
    builder, numbers = TableBuilder(wanted), []
    parsers: dict[int, Callable[[], list[object]]] = {}
    with suppress(InvalidInput):  # the general reader says what is wrong
        for block, parse in json_blocks(json_to_utf8(body), lines, max_depth, partial(_decode, wanted, form)):
            if not isinstance(block, _Block):
                return None
            parsers[builder.size] = parse
            add_structs(builder, block.inner)
            numbers.append(block.numbers)
        return Nested(builder.finish(renderer(parsers)), np.concatenate(numbers, axis=1))
    return None


def _decode(wanted: Wanted, form: Form, piece: bytes, lines: bool) -> _Block | None:
    """A piece whose rows all have the keys of its first."""
    try:
        start = piece.index(b"{")
        first, _ = json.JSONDecoder().raw_decode(piece[start : start + _FIRST_ROW_BYTES].decode(errors="replace"))
        if not isinstance(inner := first.get(form.inner), dict) or not (shape := shape_of(tuple(inner), wanted)):
            return None
        given = tuple(name for name in form.numbers if name in first)
        array, line = _decoders(shape.row, form._replace(numbers=given))
        rows = list(map(line.decode, filter(None, piece.splitlines()))) if lines else array.decode(piece)
    except (ValueError, RecursionError):
        return None
    if not has_key_count(piece, len(rows) * (len(inner) + 1 + len(form.constants) + len(given))):
        return None
    numbers = np.full((len(form.numbers), len(rows)), np.nan)
    for name in given:
        numbers[form.numbers.index(name)] = floats_of(rows, attrgetter(name))
    return _Block(Structs(list(map(attrgetter(form.inner), rows)), shape), numbers)


@lru_cache(maxsize=64)
def _decoders(inner: type, form: Form) -> tuple[msgspec.json.Decoder[Any], msgspec.json.Decoder[Any]]:
    """For an array of rows, and for one."""
    fields: list[Any] = [(form.inner, inner), *((name, float | None) for name in form.numbers)]
    fields += [(name, Literal[text]) for name, text in form.constants]
    row: Any = msgspec.defstruct("Outer", fields, forbid_unknown_fields=True, gc=False)
    return msgspec.json.Decoder(list[row]), msgspec.json.Decoder(row)
