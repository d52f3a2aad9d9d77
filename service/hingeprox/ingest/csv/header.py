"""Finding a CSV file's delimiter and header by the wanted names, and where its data starts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from hingeprox.errors import InvalidInput, LimitExceeded
from hingeprox.ingest.columns.names import MAX_COLUMNS, Match, first_word, fold, locate, match_names
from hingeprox.ingest.csv.alignment import aligned
from hingeprox.ingest.csv.clocks import clock_columns
from hingeprox.ingest.csv.declaration import Declaration, read_declaration
from hingeprox.ingest.csv.fields import DELIMITERS, SPACES, records, split_record
from hingeprox.ingest.csv.headless import NO_HEADER, first_row, is_headless
from hingeprox.ingest.csv.kinds import MAX_SETTINGS_ROWS, Kind, holds_data, is_setting, kind_of
from hingeprox.ingest.table import Wanted
from hingeprox.ingest.values.cells import shown

MAX_TITLE_LINES = 20_000
SAMPLE_ROWS = 100
_MAX_UNITS_ROWS = 4
_PROBED_NAMES = 6

_COMMENT_SIGN = re.compile(r"\A(?:#+|//|%)\s*(?=\S)")
_FAILED_READINGS = frozenset({"n/a", "err", "error", "bad", "invalid", "true", "false"})


@dataclass(frozen=True)
class Header:
    declared: Declaration
    delimiter: str
    line: str
    names: list[str]  # with a blank one for the index that R writes without a name
    positions: list[int | None]  # of `wanted.names`
    date_and_clock: tuple[int, int] | None  # when the time is spread over two columns
    half_of_day: int | None  # the column of its AM or PM
    first_data_line: int
    preamble: frozenset[str]  # the lines above the data, which a joined file repeats
    sample: list[list[str]]  # the first rows, whatever their width

    @cached_property
    def named(self) -> int:
        """The number of columns, not counting those at the end that have no name."""
        return max(at + 1 for at, name in enumerate(self.names) if name.strip() or at == 0)


class _Candidate(NamedTuple):
    delimiter: str
    names: list[str]
    start: int
    end: int
    match: Match = Match([], {})

    @property
    def found(self) -> int:
        return self.match.found


def find_header(lines: Sequence[str], wanted: Wanted) -> Header:
    """The header is the line with most wanted names, and of several the last before the data."""
    declared = read_declaration(lines[0])
    given = bool(wanted.header) and not declared.checked
    delimiter, names, start, end, match = (_given_line if given else _best_line)(lines, wanted, declared)
    below = [(at, after, fields) for at, after, fields in islice(records(lines, delimiter, end), SAMPLE_ROWS) if fields]
    below = [row for row in below if not lines[row[0]].startswith("#")] or below
    rows = [fields for _, _, fields in below]
    units = 0 if declared.checked or given else _count_units_rows(rows, lines[0], match.positions, wanted)
    first_data_line = below[units - 1][1] if units else end
    sample = rows[units:]
    if match.found and sample and not (declared.checked or given):
        names = aligned(names, sample, lines[below[units][0]], wanted, end)
    if not match.found and not given and is_headless(lines):
        raise InvalidInput(NO_HEADER, "header")
    if not (declared.checked or given):
        _check_not_a_reading(lines, start, delimiter, match)
    positions = locate(wanted, names)
    preamble = frozenset(lines[:first_data_line])
    split_time, half = clock_columns(names, positions[-1], sample) if wanted.time else (None, None)
    if wanted.days_only:
        half = None
        # A column named Time still counts, since 24:00 in it means the next day.
        if split_time and split_time[0] == positions[-1] and fold(names[split_time[1]]) != "time":
            split_time = None
    line = delimiter.join(names) if given else lines[start]
    return Header(declared, delimiter, line, names, positions, split_time, half, first_data_line, preamble, sample)


def _check_not_a_reading(lines: Sequence[str], start: int, delimiter: str, match: Match) -> None:
    """In a long file the wanted names are values, so the best line for a header is one of the readings."""
    names, at = (
        split_record(lines, start, delimiter)[0] or [],
        next((at for at in match.positions if at is not None), None),
    )
    if at is None or not holds_data(names[:SAMPLE_ROWS]) or kind_of(names[at]) != Kind.TEXT:
        return
    alike = list({line: None for line in lines if names[at] in line})[:SAMPLE_ROWS]
    rows = [fields for *_, fields in records(alike, delimiter) if fields and len(fields) == len(names)]
    if sum(fields[at] == names[at] and holds_data(fields) for fields in rows) > 3:
        raise InvalidInput(
            f"{shown(names[at])} is a value in column {at + 1}, not a column's name: "
            'if each row is one reading, give the options "names" and "values"',
            "names",
        )


def _given_line(lines: Sequence[str], wanted: Wanted, declared: Declaration) -> _Candidate:
    delimiter, at = first_row(lines, len(wanted.header), (declared.delimiter,) if declared.delimiter else DELIMITERS)
    return _Candidate(delimiter, list(wanted.header), at, at, match_names(wanted.names, wanted.header))


def _best_line(lines: Sequence[str], wanted: Wanted, declared: Declaration) -> _Candidate:
    names = wanted.names
    # A few names from each end of each group are enough to pass over most titles unsplit.
    groups = (wanted.numbers, wanted.texts, names[-1:])
    probes = {first_word(name) for group in groups for name in group[:_PROBED_NAMES] + group[-_PROBED_NAMES:]}
    delimiters = (declared.delimiter,) if declared.delimiter else DELIMITERS
    first = 1 if declared.delimiter else 0
    enough = min(len(names), max(len(wanted.required), 2))
    best: _Candidate | None = None
    data_rows = settings_rows = 0
    for at in range(first, min(len(lines), 2 if declared.checked else MAX_TITLE_LINES)):
        line = lines[at]
        if not line or (best and at < best.end):
            continue
        check_width(line, at)
        # Any sentence can be split at spaces, so such a header has more to prove.
        prose = best is not None and best.delimiter == SPACES
        if best and _is_data(lines, at, best, len(wanted.numbers)):
            # A table of channel settings may have the same names as the real header below it.
            if not data_rows and settings_rows < MAX_SETTINGS_ROWS and _is_settings_row(lines, at, best):
                settings_rows += 1
                continue
            data_rows += 1
            if (best.found == len(names) and not prose) or (best.found >= enough and data_rows >= 20):
                break
        folded = fold(line)
        if any(probe in folded for probe in probes) and (rival := _candidate(lines, at, names, delimiters)):
            repeats = best is not None and settings_rows > 0 and _same_start(rival, best)
            wins_tie = not (data_rows or repeats) or (prose and rival.delimiter != SPACES)
            if best is None or rival.found + wins_tie > best.found:
                best, data_rows, settings_rows = rival, 0, 0
    return best or _likeliest_line(lines, first, delimiters)


def without_comment_sign(name: str) -> str:
    """NumPy, for one, writes its header as a comment."""
    return _COMMENT_SIGN.sub("", name)


def check_width(line: str, at: int) -> None:
    if len(line) > MAX_COLUMNS and max(map(line.count, DELIMITERS[:-1])) > MAX_COLUMNS:
        raise LimitExceeded(f"line {at + 1} has more than {MAX_COLUMNS:,} columns")


def _is_data(lines: Sequence[str], at: int, header: _Candidate, number_count: int) -> bool:
    """Whether most of the wanted numbers' columns hold a number or nothing, and one a number."""
    fields, _ = split_record(lines, at, header.delimiter)
    if not fields or lines[at] == lines[header.start]:
        return False
    numbers = [position for position in header.match.positions[:number_count] if position is not None]
    if not numbers:
        return len(fields) >= len(header.names)
    for shift in {0, len(fields) - len(header.names)} & {-1, 0, 1}:
        kinds = [kind_of(fields[column + shift]) for column in numbers if 0 <= column + shift < len(fields)]
        if Kind.NUMBER in kinds and 2 * (kinds.count(Kind.NUMBER) + kinds.count(Kind.EMPTY)) > len(numbers):
            return True
    return False


def _is_settings_row(lines: Sequence[str], at: int, header: _Candidate) -> bool:
    fields, _ = split_record(lines, at, header.delimiter)
    if fields is None or 0 in header.match.positions or not is_setting(fields[0]):
        return False
    return Kind.TIME not in map(kind_of, fields)


def _same_start(one: _Candidate, other: _Candidate) -> bool:
    return fold(one.names[0].strip('\ufeff"')) == fold(other.names[0])


def _candidate(lines: Sequence[str], at: int, names: tuple[str, ...], delimiters: Sequence[str]) -> _Candidate | None:
    options = []
    for delimiter in delimiters:
        fields, end = split_record(lines, at, delimiter)
        if fields and len(fields) <= MAX_COLUMNS:
            if fields[0] not in names:
                fields[0] = without_comment_sign(fields[0])
            options.append(_Candidate(delimiter, fields, at, end, match_names(names, fields)))
            if len(fields) > 1 and delimiter != SPACES and set(names) <= set(fields):
                return options[-1]
    # Spaces also part the words of a name, so they give way to a delimiter that suits the rows better.
    if len(options) > 1 and options[-1].delimiter == SPACES and options[-1].found:
        rivals = [_agreement(lines, option) for option in options[:-1] if len(option.names) > 1]
        if max(rivals, default=0) > _agreement(lines, options[-1]):
            options.pop()
    most = max((option.found for option in options), default=0)
    tied = [option for option in options if option.found == most]
    if not most:
        return None
    return tied[0] if len(tied) == 1 else max(tied, key=lambda option: _agreement(lines, option))


def _agreement(lines: Sequence[str], header: _Candidate) -> int:
    """How many of the next rows are as wide as the header and hold data."""
    rows = [fields for _, _, fields in islice(records(lines[header.end : header.end + 8], header.delimiter), 8)]
    return sum(len(fields) == len(header.names) and holds_data(fields) for fields in rows if fields)


def _likeliest_line(lines: Sequence[str], first: int, delimiters: Sequence[str]) -> _Candidate:
    """With no name found, the widest early line, for the refusal to list."""
    options = [
        _Candidate(delimiter, fields, start, end)
        for delimiter in delimiters
        for start, end, fields in islice(records(lines[:MAX_TITLE_LINES], delimiter, first), 5)
        if fields and (delimiter != SPACES or len(delimiters) == 1)
    ]
    if not options:
        raise InvalidInput("the CSV has no header: it needs a line that names the columns")
    return max(options, key=lambda option: len(option.names))


def _count_units_rows(rows: list[list[str]], first_line: str, positions: list[int | None], wanted: Wanted) -> int:
    """Rows of words between the header and the first row with a number."""
    if first_line.lstrip('"').startswith("TOA5") and rows and rows[0][0] == "TS":
        return min(len(rows), 2)
    count = len(wanted.numbers)
    for above, fields in enumerate(rows[: _MAX_UNITS_ROWS + 1]):
        if fields == [f"({number})" for number in range(1, len(fields) + 1)]:
            continue  # the columns' numbers, not negatives
        if holds_data(fields) or any(field.strip().lower() in _FAILED_READINGS for field in fields):
            return above
        filled = [at is not None and at < len(fields) and bool(fields[at].strip()) for at in positions]
        if any(filled[count : count + len(wanted.texts)]) and not any(filled[:count]):
            return above
    return 0
