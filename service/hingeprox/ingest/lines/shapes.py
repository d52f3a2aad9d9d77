"""Lines as their shapes and their numbers. Most lines of a body differ only in their numbers, so a compiled pass
lifts those out, and `syntax` reads each distinct shape once."""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hingeprox.ingest.columns.rows import KeyMatcher
from hingeprox.ingest.kernels import lift_numbers, long_numbers
from hingeprox.ingest.lines.syntax import field_value, lines_in, read_point
from hingeprox.ingest.table import Malformed, Wanted
from hingeprox.ingest.values.cells import coded

LIFTED = "\0"
_REMEMBERED_BYTES, _REMEMBERED_NAMES = 1024, 64


class Lifted(NamedTuple):
    """`starts`, `firsts` and `stamps` are as `lift_numbers` gives them, and `codes` index the distinct `shapes`."""

    codes: NDArray[np.intp]
    shapes: list[bytes]
    numbers: NDArray[np.float64]
    starts: NDArray[np.int64]
    firsts: NDArray[np.int64]
    stamps: NDArray[np.int64]


class Slot(int):
    """Stands for a line's nth number."""


class Shape(NamedTuple):
    """A cell for each wanted name. With none, it is a comment or a blank line."""

    cells: list[Any]
    series: bytes = b""
    is_stamped: bool = False


def lift(block: bytes) -> Lifted:
    """Of whole lines that hold no zero byte."""
    text = np.frombuffer(block, np.uint8)
    shapes, long = np.empty((2, len(text)), np.uint8)
    numbers, lines = np.empty(len(text) // 2 + 1), np.empty((3, np.count_nonzero(text == ord("\n"))), np.int64)
    used, found, long_end = lift_numbers(text, shapes, numbers, long, lines)
    numbers = numbers[: found + 1]
    numbers[-1] = np.nan  # for a cell that was not lifted
    if long_end:
        numbers[np.isinf(numbers)] = long_numbers(long[:long_end])
    return Lifted(*coded(shapes[:used].tobytes().split(b"\n")[:-1]), numbers, *lines)


def shape_reader(wanted: Wanted) -> Callable[[bytes], Shape | None]:
    """A sender's next body has the shapes of its last, so short ones are remembered."""
    read = partial(_read_shape, wanted, KeyMatcher(wanted))
    if len(wanted.names) > _REMEMBERED_NAMES:
        return read
    remembered = _remembering(wanted)
    return lambda shape: (remembered if len(shape) <= _REMEMBERED_BYTES else read)(shape)


@lru_cache(maxsize=16)
def _remembering(wanted: Wanted) -> Callable[[bytes], Shape | None]:
    return lru_cache(maxsize=256)(partial(_read_shape, wanted, KeyMatcher(wanted)))


def _read_shape(wanted: Wanted, matcher: KeyMatcher, shape: bytes) -> Shape | None:
    """None if its lines must each be read as they stand."""
    text, slots = shape.decode(errors="replace"), count()
    found = next(lines_in(text), None)
    if found is None:
        return Shape([])

    def value_of(spelling: str) -> object:
        return Slot(next(slots)) if spelling == LIFTED else field_value(spelling)

    row, series, nanoseconds = read_point(found[1], "ns", wanted.time, value_of)
    cells = matcher.values(row)
    # The kernel only guesses where fields are. It was right if all that it lifted were whole values.
    if isinstance(cells, Malformed) or next(slots) != text.count(LIFTED):
        return None
    # As a time, 20240131 is not 20240131.0.
    return None if wanted.time and type(cells[-1]) is Slot else Shape(cells, series, nanoseconds is not None)


def warm() -> None:
    """Compile the kernel, or load it from the cache."""
    lift(b"")
