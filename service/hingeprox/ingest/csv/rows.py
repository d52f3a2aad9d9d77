"""Telling a CSV file's data rows from comments, repeated headers, totals and damaged lines."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from hingeprox.errors import InvalidInput
from hingeprox.ingest.columns.names import MAX_COLUMNS, first_word, fold, match_names
from hingeprox.ingest.csv.declaration import read_rejection
from hingeprox.ingest.csv.fields import MAX_LINE_BYTES, SPACES, records, split_record
from hingeprox.ingest.csv.header import Header
from hingeprox.ingest.csv.kinds import Kind, holds_data, kind_of
from hingeprox.ingest.csv.shifts import ShiftJudge, is_remark
from hingeprox.ingest.csv.stamps import Stamps, suit_names
from hingeprox.ingest.table import Wanted
from hingeprox.ingest.values.cells import ABSENT_WORDS, shown

FOOTER_ROWS = 10
_NUMBER_STARTS = frozenset("0123456789-+")
_DIGITS = re.compile("[0-9]+")
_TOTAL = re.compile(r"(grand |sub ?)?totals?|sum|summe|gesamt")
_STATISTIC = re.compile(r"mean|average|avg|median|min(imum)?|max(imum)?|count|std?\.? ?(dev)?\.?|mittelwert")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")


class Block(NamedTuple):
    """Data rows. A broken row has blank fields, and its message under its index."""

    rows: list[list[str]]
    spans: list[tuple[int, int]]  # each row's lines
    broken: dict[int, str]
    skipped: list[int]  # comments and repeated headers


class RowSplitter:
    """Splits lines into data rows, each with at least the fields up to the last wanted one."""

    def __init__(self, header: Header, wanted: Wanted) -> None:
        self.header = header
        self._wanted = wanted
        self._checked = header.declared.checked
        count = len(wanted.numbers)
        self.numbers = {at for at in header.positions[:count] if at is not None}
        clocks = (*(header.date_and_clock or ()), header.half_of_day)
        self.texts = {at for at in (*header.positions[count:], *clocks) if at is not None}
        self.used = self.numbers | self.texts
        self._probe = min(self.numbers or self.used)
        self.width = len(header.names) if self._checked else self._usual_width()
        self.stamps = Stamps(header, wanted, self.width)
        # Columns without a name that are left empty: a value there has come from further left.
        self.padding = range(header.named, self.width if self._is_padded() else 0)

    def _usual_width(self) -> int:
        """The number of fields of a row that needs no further thought."""
        names, sample = self.header.names, self.header.sample
        if not sample or len(sample[0]) == len(sample[-1]) == len(names):
            return len(names)
        width = Counter(map(len, sample)).most_common(1)[0][0]
        rows = [fields for fields in sample if len(fields) == width]
        if width > len(names):
            trailing = not any("".join(fields[len(names) :]).strip() for fields in rows)
            outvoted = 4 * sum(len(fields) == len(names) for fields in sample) < len(rows)
            return width if trailing and outvoted else len(names)
        # LabVIEW, for one, names a last column for comments and leaves it out of rows that have none.
        optional = all(not name.strip() or is_remark(name) for name in names[width:])
        # Others write a serial number on the first row alone.
        once = len(sample[0]) == len(names) and len(rows) == len(sample) - 1 >= 3
        # And some name spare columns that no row fills, or that a few fill with words.
        spare = len(rows) >= 3 and self.header.delimiter != SPACES and suit_names(rows, names)
        spare = spare and all(len(fields) == width or _adds_words(fields, rows[0]) for fields in sample)
        return width if (optional or once or spare) and width > max(self.used) else len(names)

    def _is_padded(self) -> bool:
        named = self.header.named
        if self._checked or self.width <= named:
            return False
        tails = ["".join(row[named:]).strip() for row in self.header.sample if len(row) == self.width]
        return 2 * tails.count("") > len(tails)

    def split(self, lines: Sequence[str], first_line: int = 0, *, last: bool = False) -> Block:
        """The rows of `lines`, which start at the file's line `first_line` and may be its `last`."""
        block = Block([], [], {}, [])
        width, probe, padding, preamble = self.width, self._probe, self.padding, self.header.preamble
        blank = [""] * max(width, len(self.header.names))
        keep_empty, stamped = self._wanted.keep_empty_rows, bool(self.stamps.columns)
        for start, end, fields in records(lines, self.header.delimiter, blanks=keep_empty):
            if keep_empty and fields is not None and not "".join(fields).strip():
                # A bare line is only spacing, unless it is how a single column writes an empty cell.
                if (len(fields) <= 1 < width and not lines[start].strip()) or (end == len(lines) and not lines[start]):
                    continue
                block.broken[len(block.rows)] = "the row is empty"
                fields = blank
            elif (
                fields is None
                or len(fields) != width
                or fields[probe].lstrip()[:1] not in _NUMBER_STARTS
                or fields[0][:1] == "#"
                or lines[start] in preamble
                or (padding and any(fields[padding.start :]))
            ):
                if not self._checked and self._is_furniture(lines[start], fields, first_line + start):
                    block.skipped.append(start)
                    continue
                if problem := self._problem(lines[start], fields):
                    block.broken[len(block.rows)] = problem
                    fields = blank
            if stamped and fields and fields is not blank and (label := self.stamps.label(fields)):
                block.broken[len(block.rows)] = (
                    f"the row is labelled {shown(label)} and lacks the date or count that readings have, "
                    "so it is taken for a setting or a summary"
                )
                fields = blank
            block.rows.append(fields or blank)
            block.spans.append((start, end))
        if last and not self._checked:
            self._reject_summaries(block, blank)
        return block

    @cached_property
    def lookalikes(self) -> list[bytes]:
        """The lines above the data that would pass for rows if repeated, such as a header of wavelengths."""
        split = {line: split_record([line], 0, self.header.delimiter)[0] or [] for line in self.header.preamble}
        wide = {line: fields for line, fields in split.items() if len(fields) == self.width}
        return [line.encode() for line, fields in wide.items() if line[:1].isdigit() or holds_data(fields)]

    def plain_rows(self, mark: str | None) -> re.Pattern[bytes]:
        """Matches a run of rows that `split` would give just as they are, and whose numbers have no mark but `mark`."""
        delimiter = re.escape(self.header.delimiter)
        fields = [rf'[^{delimiter}"\n]*+'] * self.width
        for at, _ in self.stamps.columns:
            fields[at] = "[0-9][{}]*+".format(re.escape("0123456789+-.:/ TZ".replace(self.header.delimiter, "")))
        for at in self.numbers:
            fields[at] = f"[-+]?[0-9][0-9{mark or ''}]*+(?:[eE][-+]?[0-9]++)?+"
        for at in self.padding:
            fields[at] = ""
        return re.compile(f"(?:(?!#){delimiter.join(fields)}\n)*+".encode())

    def end_of_rows(self, text: bytes, start: int) -> int:
        """Where only empty rows, comments and repeats of the header are left."""
        end = len(text)
        while end > start:
            last = text.rfind(b"\n", 0, end - 1) + 1
            if end - last > MAX_LINE_BYTES or not self._is_filler(text[last:end].decode().rstrip("\n")):
                break
            end = last
        return end

    def _is_filler(self, line: str) -> bool:
        fields, _ = split_record([line], 0, self.header.delimiter)
        if fields is None or line.count('"') % 2:
            return False
        if not "".join(fields).strip().strip("\x1a\0"):
            return True
        comment = self._is_commented(line) and not self._could_be_data(fields)
        return not self._checked and (comment or line == self.header.line)

    def _is_furniture(self, line: str, fields: list[str] | None, at: int) -> bool:
        """Whether a line is a comment, an end-of-file mark, or a repeat of the lines above the data."""
        line = line.removeprefix("\ufeff")
        if line == self.header.line or not line.strip("\x1a\0 "):
            return True
        if line in self.header.preamble:
            return not self._could_be_data(fields)
        if self._is_commented(line) and not self._could_be_data(fields):
            if fields:
                self._names_columns([fields[0].lstrip("# "), *fields[1:]], at)
            return True
        if fields is None or (len(fields) == self.width and fields[self._probe].lower() in ABSENT_WORDS):
            return False
        return self._names_columns(fields, at)

    def _is_commented(self, line: str) -> bool:
        return line.startswith("#") and not self._hashes_are_data and not _SPREADSHEET_ERROR.match(line)

    def _could_be_data(self, fields: list[str] | None) -> bool:
        if fields is None or len(fields) != self.width:
            return False
        return (
            not self.numbers
            or any(kind_of(fields[at]) == Kind.NUMBER for at in self.numbers)
            or (fields[0].startswith("#") and holds_data(fields))
        )

    @cached_property
    def _hashes_are_data(self) -> bool:
        sample = self.header.sample
        return bool(sample) and sample[0][0].startswith("#") and self._could_be_data(sample[0])

    def _names_columns(self, fields: list[str], at: int) -> bool:
        """Whether the fields repeat the header. Refuses a header that moves or replaces wanted columns."""
        if len(fields) > MAX_COLUMNS or self._first_words.isdisjoint(map(first_word, fields)):
            return False
        if len(fields) == len(self.header.names) - 1 and not self.header.names[0]:
            fields = ["", *fields]
        match = match_names(self._wanted.names, fields)
        pairs = [(old, new) for old, new in zip(self.header.positions, match.positions, strict=True) if old is not None]
        if all(old == new for old, new in pairs):
            for column in self.numbers:
                before, after = self.header.names[column], fields[column]
                # Serial numbers may differ between the parts of a joined file, but not units.
                if _DIGITS.sub("", fold(before)) != _DIGITS.sub("", fold(after)):
                    change = f"{shown(after)} in place of {shown(before)}"
                    raise InvalidInput(f"line {at + 1} is a second header with {change}: send each table by itself")
            return True
        complete = len(pairs) > 1 and all(new is not None for _, new in pairs)
        alike = (
            match.found
            and self.numbers
            and len(fields) == self.width
            and all(map(str.strip, fields[1 : self.header.named]))
        )
        if (complete or alike) and not holds_data(fields):
            raise InvalidInput(f"line {at + 1} is a second header with other columns: send each table by itself")
        return False

    @cached_property
    def _first_words(self) -> set[str]:
        return set(map(first_word, self._wanted.names))

    def _problem(self, line: str, fields: list[str] | None) -> str | None:
        if self._checked and (message := read_rejection(line)):
            return message
        if fields is None:
            return (
                "the row has a quote that is never closed, or text after a closing one: double a quote inside a field"
            )
        if len(fields) == self.width and not (self.padding and "".join(fields[self.padding.start :]).strip()):
            if not self._checked and 0 not in self.used and self._is_commented(line):
                return "the row starts with #, so it may have been commented out: delete it, or the #"
            return None
        if not self._checked and len(fields) <= MAX_COLUMNS and self._judge.is_unshifted(fields):
            return None
        if len(fields) == self.width:
            return "the row has a value under no name, so its fields may have shifted"
        if len(fields) < self.width:
            return f"the row has {len(fields)} of {self.width} fields, so it is cut short or has lost one"
        return (
            f"the row has {len(fields)} fields, not {self.width}, and they may have shifted: "
            "name the extra column, or quote the field that holds the delimiter"
        )

    @cached_property
    def _judge(self) -> ShiftJudge:
        return ShiftJudge(self.header, self.width, self.numbers, self.used)

    def _reject_summaries(self, block: Block, blank: list[str]) -> None:
        """A spreadsheet's closing rows of totals would otherwise be learned as readings."""
        for index in reversed(range(len(block.rows))[-FOOTER_ROWS:]):
            if index in block.broken:
                continue
            if not (word := self._summary_word(block.rows[index])):
                return
            block.broken[index] = f"the row is labelled {word}, so it is taken for a summary of those above"
            block.rows[index] = blank

    def _summary_word(self, fields: list[str]) -> str | None:
        """The row's first cell, if it is a word such as Total that does not belong in its column."""
        at, text = next(((at, field) for at, field in enumerate(fields) if field.strip()), (0, ""))
        if not _is_summary(text):
            return None
        above = [row[at] for row in self.header.sample if len(row) == len(fields)]
        kinds = {kind_of(cell) for cell in above if not _is_summary(cell)}
        word = text.strip(" :").lower()
        if not kinds or above.count(text) > 1 or (Kind.TEXT in kinds and not _TOTAL.fullmatch(word)):
            return None
        return word


def _adds_words(fields: list[str], usual: list[str]) -> bool:
    """Whether a row has the usual one's kinds of field, and then words where that ends in a number."""
    kinds, expected = list(map(kind_of, fields)), list(map(kind_of, usual))
    extra = set(kinds[len(usual) :])
    is_wordy = bool(extra) and extra <= {Kind.TEXT, Kind.EMPTY}
    return is_wordy and kinds[: len(usual)] == expected and expected[-1] == Kind.NUMBER


def _is_summary(cell: str) -> bool:
    word = cell.strip(" :").lower()
    return bool(_TOTAL.fullmatch(word) or _STATISTIC.fullmatch(word))
