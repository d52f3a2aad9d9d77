"""The fast parser: regular rows of CSV, read in one compiled pass outside the GIL.

It stops at the first row that needs judgement, which `rows.RowSplitter` then gives.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hingeprox.ingest.csv.rows import RowSplitter
from hingeprox.ingest.kernels import EMPTY, NAMED_STAMP, NUMBER, STAMP, TEXT, long_numbers, scan_rows

_LINE_END, _COMMA, _POINT = b"\n,."
_NO_MARK = -1


class Scanned(NamedTuple):
    rows: int
    size: int  # in bytes
    numbers: dict[int, NDArray[np.float64]]  # by position
    cells: dict[int, list[str]]


def scan(block: bytes, splitter: RowSplitter, mark: str | None) -> Scanned:
    """The rows up to the first that needs a closer look. With no decimal `mark` yet, only integers are read."""
    numbers, texts = sorted(splitter.numbers), sorted(splitter.texts)
    roles = np.zeros(splitter.width, np.uint8)
    roles[numbers] |= NUMBER
    roles[texts] |= TEXT
    roles[splitter.padding] |= EMPTY
    for stamp in splitter.stamps.columns:
        roles[stamp.at] |= NAMED_STAMP if stamp.may_start_with_name else STAMP
    text = np.frombuffer(block, np.uint8, block.rfind(b"\n") + 1)
    out = np.empty((len(numbers), min(int(np.count_nonzero(text == _LINE_END)), len(text) // len(roles))))
    copied, long = np.empty((2, len(text)), np.uint8)
    marks = ord(splitter.header.delimiter), ord(mark) if mark else _NO_MARK
    rows, size, copied_end, long_end = scan_rows(text, *marks, roles, out, copied, long)
    out = out[:, :rows]
    if long_end:
        out.T[np.isinf(out.T)] = long_numbers(long[:long_end])
    cells = copied[:copied_end].tobytes().decode().split("\n")
    columns = {at: cells[index : -1 : len(texts)] for index, at in enumerate(texts)}
    return Scanned(rows, size, dict(zip(numbers, out, strict=True)), columns)


def warm() -> None:
    """Compile the parser, or load it from the cache."""
    nothing = np.empty(0, np.uint8)
    scan_rows(np.frombuffer(b"", np.uint8), _COMMA, _POINT, nothing, np.empty((0, 0)), nothing, nothing)
