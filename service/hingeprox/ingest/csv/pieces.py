"""The driver of CSV: text, whole or as it arrives, as pieces of judged rows in a settled dialect."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

from hingeprox.errors import InvalidInput, LimitExceeded
from hingeprox.ingest.columns.builder import MAX_MALFORMED
from hingeprox.ingest.csv.fields import MAX_LINE_BYTES, SPACES, block_end
from hingeprox.ingest.csv.header import Header, find_header
from hingeprox.ingest.csv.kinds import holds_data
from hingeprox.ingest.csv.rows import FOOTER_ROWS, Block, RowSplitter
from hingeprox.ingest.csv.stamps import awaits_stamps
from hingeprox.ingest.table import Wanted
from hingeprox.ingest.values.cells import cell_reader
from hingeprox.ingest.values.decimals import confirmed_mark, decimal_mark, settle_marks, unclear_marks, unclear_number
from hingeprox.ingest.values.units import Units

HEAD_BYTES = 2 << 20
# Pieces read in Python are short, to hold the GIL and memory briefly.
_PYTHON_BYTES = 1 << 15
_SCANNED_BYTES = 1 << 20
_SHORT_BYTES = 1 << 11  # for the first rows, and to get past an odd one
# Where the scanner stops sooner, the rows are more likely of a form that it lacks than damaged here and there.
_SHORTEST_SCAN = 1024
# A live stream that has shown this many lines without a usable header is not going to show one.
_PATIENCE_LINES = 100

_Read = tuple[int, int, Mapping[int, Any], Mapping[int, list[str]]]  # rows, bytes, numbers and cells


class Piece(NamedTuple):
    """A stretch of text, and its used columns by position."""

    text: memoryview
    first_line: int
    size: int
    numbers: Mapping[int, Any]  # arrays if it was scanned, and otherwise cells
    cells: Mapping[int, list[str]]
    block: Block | None = None  # if it was not scanned
    respelt: frozenset[int] = frozenset()  # the columns of numbers that lost a unit or had a sign moved

    def place(self, row: int) -> str:
        return f"line {self.first_line + 1 + (row if self.block is None else self.block.spans[row][0])}"


class CsvText:
    """Reads blocks of whole LF-ended lines of UTF-8: regular rows at once, and the others line by line.

    `reread` starts the blocks again, to look ahead for evidence. Without it only the present block is looked through.
    To `skim` is to recognise regular rows but keep only their times. It spares the second that loading Numba takes.
    """

    def __init__(
        self,
        blocks: Iterable[bytes],
        wanted: Wanted,
        decimal: str | None = None,
        *,
        reread: Callable[[], Iterable[bytes]] | None = None,
        live: bool = False,
        skim: bool = False,
    ) -> None:
        rest, head = iter(blocks), b""
        for block in rest:
            head += block
            if len(head) > HEAD_BYTES or (live and _shows_header(head, wanted)):
                break
        self.header, start = read_header(head, wanted)
        self.splitter = RowSplitter(self.header, wanted)
        self.wanted, self._reread, self._skims = wanted, reread, skim
        self._blocks = chain([(head, start)], ((block, 0) for block in rest))
        self._present = (head, start, self.header.first_data_line)
        # The command line has taken the units off the rows that it has checked.
        self._units = Units(math.inf if self.header.declared.checked else 1 if live else 2)
        self._units_unchecked = reread is not None
        mark = decimal_mark(decimal or self.header.declared.decimal)
        self.marks = None if mark is None else [mark] * len(wanted.numbers)

    def __iter__(self) -> Iterator[Iterator[Piece]]:
        """The pieces of each block."""
        for stretch in self._stretches():
            self._present = stretch
            yield map(self._settle, self._cut(*stretch))

    def all_pieces(self) -> Iterator[Piece]:
        """As much of the text as can be looked through, without disturbing the reading."""
        stretches = CsvText(self._reread(), self.wanted)._stretches() if self._reread else [self._present]
        return chain.from_iterable(self._cut(*stretch) for stretch in stretches)

    def _stretches(self) -> Iterator[tuple[bytes, int, int]]:
        """Each block, with the offset and the line at which its rows start."""
        text, start, line, held = b"", 0, self.header.first_data_line, b""
        for block in self._blocks:
            line += text.count(b"\n", start)
            text, start = block
            if self.wanted.keep_empty_rows:
                # Empty rows count only once a row follows them.
                end = self.splitter.end_of_rows(text, start)
                text, held = (held + text[start:end], text[end:]) if end > start else (b"", held + text[start:])
                start = 0
            yield text, start, line

    def _cut(self, text: bytes, start: int, line: int) -> Iterator[Piece]:
        footer = len(text)
        for _ in range(2 * FOOTER_ROWS if len(text) > _PYTHON_BYTES else 0):
            footer = max(text.rfind(b"\n", 0, footer), 0)
        # The first rows are read in Python, to settle the decimal mark, and so are the last, for totals.
        python_until, skipped, patience = start + 1, 0, _PYTHON_BYTES
        short = footer - start > 2 * _PYTHON_BYTES
        while start < len(text):
            if start >= python_until and footer - start > _PYTHON_BYTES:
                end = min(block_end(text, start, _SCANNED_BYTES), footer + 1)
                if piece := self._scan(text, start, end, line):
                    yield piece
                    start, line, patience = start + len(piece.text), line + piece.size, _PYTHON_BYTES
                    if start < end:  # at an odd row
                        python_until, short = start + 1, True
                    continue
                # A file that keeps failing is tried ever less often.
                python_until, patience = min(start + patience, end), min(4 * patience, _SCANNED_BYTES)
            end = block_end(text, start, _SHORT_BYTES if short else _PYTHON_BYTES)
            end = len(text) if end > footer and len(text) - end < MAX_LINE_BYTES // 2 else end
            check_length(text, start, end, _PYTHON_BYTES, line)
            lines = text[start:end].decode().split("\n")
            block = self.splitter.split(lines, line, last=end == len(text))
            if (skipped := skipped + len(block.skipped)) > MAX_MALFORMED:
                raise LimitExceeded(f"the body has more than {MAX_MALFORMED:,} comments or repeated headers")
            cells = {at: [fields[at] for fields in block.rows] for at in self.splitter.used}
            missing = cell_reader(self.wanted.missing).missing_words
            numbers = {at: self._units.bare(self.header.names[at], cells[at], missing) for at in self.splitter.numbers}
            respelt = frozenset(at for at in numbers if numbers[at] is not cells[at])
            yield Piece(memoryview(text)[start:end], line, len(block.rows), numbers, cells, block, respelt)
            start, line = end, line + len(lines) - 1
            if short and self.marks is None:
                python_until = start + 1
            short = False

    def _scan(self, text: bytes, start: int, end: int, line: int) -> Piece | None:
        marks, delimiter, block = set(self.marks or ()), self.header.delimiter, text[start:end]
        if len(marks) > 1 or delimiter in (SPACES, *marks) or len(block) > _SCANNED_BYTES + MAX_LINE_BYTES:
            return None
        if not self.splitter.numbers or any(above in block for above in self.splitter.lookalikes):
            return None
        if any(map(self._units.may_be_scaled, self._units.found)):
            return None
        rows, size, numbers, cells = (self._skim if self._skims else self._parse)(block, min(marks, default=None))
        if size < min(_SHORTEST_SCAN, len(block)):
            return None
        return Piece(memoryview(text)[start : start + size], line, rows, numbers, cells)

    def _parse(self, block: bytes, mark: str | None) -> _Read:
        # Imported late, since a short file does not repay loading Numba.
        from hingeprox.ingest.csv.scanner import scan

        return scan(block, self.splitter, mark)

    def _skim(self, block: bytes, mark: str | None) -> _Read:
        size = found.end() if (found := self.splitter.plain_rows(mark).match(block)) else 0
        cells, at = {}, (self.header.date_and_clock or self.header.positions[-1:])[0]
        if self.wanted.time and at is not None:
            lines = block[:size].decode().split("\n")[:-1]
            cells[at] = [line.split(self.header.delimiter, at + 1)[at] for line in lines]
        return block.count(b"\n", 0, size), size, {}, cells

    def _number_cells(self, piece: Piece) -> list[Sequence[str]]:
        positions = self.header.positions[: len(self.wanted.numbers)]
        return [() if at is None or piece.block is None else piece.numbers[at] for at in positions]

    def _settle(self, piece: Piece) -> Piece:
        """Settles the decimal marks when they are first needed, by later rows if need be."""
        if self._units_unchecked and any(self._units.found.values()):
            # A second unit further on refuses the file before any of it is learned.
            self._units_unchecked = False
            deque(self.all_pieces(), maxlen=0)
        if self.marks is None:
            columns = self._number_cells(piece)
            self.marks = settle_marks(columns, self.header.delimiter)
            if self.marks is None and unclear_marks(columns):
                self.marks = self._later_marks()
                if self.marks is None:
                    raise unclear_number(self.wanted.numbers, columns, piece.place)
        return piece

    def _later_marks(self) -> list[str] | None:
        unclear: set[str] = set()
        for columns in map(self._number_cells, self.all_pieces()):
            if marks := settle_marks(columns, self.header.delimiter):
                return marks
            unclear |= unclear_marks(columns)
        mark = confirmed_mark(unclear, self.header.sample)
        return [mark] * len(self.wanted.numbers) if mark else None


def read_header(body: bytes, wanted: Wanted) -> tuple[Header, int]:
    """The header of a body with LF line ends, and the offset of the data."""
    for size in (_PYTHON_BYTES, HEAD_BYTES):
        end = block_end(body, 0, size)
        check_length(body, 0, end, size)
        lines = body[:end].decode().split("\n")
        final = size == HEAD_BYTES or end == len(body)
        try:
            header = find_header(lines, wanted)
        except InvalidInput:
            if final:
                raise
        else:
            if final or len(header.sample) >= 20:
                break
    above = lines[: header.first_data_line]
    return header, min(len(body), sum(len(line.encode()) + 1 for line in above))


def _shows_header(head: bytes, wanted: Wanted) -> bool:
    """Whether a live stream has shown its header, and a row of data that says how to read it."""
    try:
        header, _ = read_header(head, wanted)
    except InvalidInput:
        return head.count(b"\n") > _PATIENCE_LINES
    if any(map(holds_data, header.sample)):
        return not awaits_stamps(header)
    return len(header.sample) > (5 if wanted.numbers else 0)


def check_length(text: bytes, start: int, end: int, size: int, first_line: int = 0) -> None:
    """Refuse a block that its last line has stretched far past the size asked for."""
    if end - start > size + MAX_LINE_BYTES:
        line = first_line + text.count(b"\n", start, start + size) + 1
        raise LimitExceeded(f"line {line} is longer than {MAX_LINE_BYTES >> 20} MiB")
