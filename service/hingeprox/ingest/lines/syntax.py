"""What a line says, and what the lines of one point say together."""

import re
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

from hingeprox.ingest.columns.rows import KeyMatcher
from hingeprox.ingest.table import Malformed, Wanted
from hingeprox.ingest.values.cells import shown
from hingeprox.ingest.values.dates import Reading

NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "minute": 60 * 10**9, "hour": 3600 * 10**9}
# InfluxDB 3 takes a timestamp's unit to be the coarsest that puts it before this second, in 2128.
LATEST_SECOND = 5 * 10**9
EARLIEST_SECOND = 10**8  # in 1973
MAX_LINE_CHARS = 1 << 20
_MAX_STRING_CHARS = 1 << 16
_CACHED_SERIES_CHARS = 512
SHOWN_LINES = 20
KEY = b"%b %d"  # of a point: its series and its nanoseconds

_KEY = r"(?:[^\\,= \n]++|\\.)++"
_STRING = r'"(?:[^"\\]++|\\[\s\S])*+"'
_VALUE = rf'{_STRING}|[^ ,"\r\n]++'
LINE = re.compile(
    rf"((?:[^\\ \n]++|\\.)++) ++({_KEY}=(?:{_VALUE})(?:,{_KEY}=(?:{_VALUE}))*+)"
    r"(?: ++(-?[0-9]{1,19}))?[ \t\r]*+(?=\n|\Z)"
)
_FIELD = re.compile(rf"({_KEY})=({_VALUE}),?")
_SERIES_PART = r"(?:[^\\,]++|\\.)++"
_SERIES = re.compile(rf"({_SERIES_PART})((?:,{_KEY}={_SERIES_PART})*+)")
_TAG = re.compile(rf",({_KEY})=({_SERIES_PART})")
_NEXT_POINT = re.compile(r"(?:\s++|#[^\n]*+)*+")
_INTEGER = re.compile(r"-?[0-9]{1,19}i|[0-9]{1,20}u")
_KEY_ESCAPE = re.compile(r"\\([,= ])")
_STRING_ESCAPE = re.compile(r'\\(["\\])')
_BOOLEANS = {
    **dict.fromkeys(("t", "T", "true", "True", "TRUE"), True),
    **dict.fromkeys(("f", "F", "false", "False", "FALSE"), False),
}
_SHAPE = 'a line must read measurement[,tag=value] field=value[,field=value] [timestamp], with "quoted" strings'


Span = tuple[int, int]
Row = dict[str, object] | Malformed


class Point(NamedTuple):
    row: Row
    series: bytes = b""
    nanoseconds: int | None = None


def merged(lines: Iterable[Row], wanted: Wanted, matcher: KeyMatcher) -> list[Row]:
    """The union of one point's lines, in which the later value of a field wins, as in InfluxDB.

    A line with no new field repeats the row, and so is counted as a duplicate. One that changes a label
    starts another row, since the label may be a record's id.
    """
    rows: list[Row] = []
    point: dict[str, object] = {}
    fields: set[str] = set()
    for line in lines:
        values = matcher.values(line)
        if isinstance(line, Malformed) or isinstance(values, Malformed):
            rows.append(line)
            continue
        given = {name: value for name, value in zip(wanted.names, values, strict=True) if value is not None}
        if any(point[name] != given[name] for name in wanted.texts if name in point and name in given):
            point, fields = {}, set()
        if not fields or fields.issuperset(line):
            rows.append(point)
        point |= given
        fields.update(line)
    return rows


def lines_in(text: str) -> Iterator[tuple[Span, re.Match[str] | None]]:
    """Each point's place, and its parts if it is well formed. Only a string may run over a line end."""
    start = 0
    while (gap := _NEXT_POINT.match(text, start)) and (start := gap.end()) < len(text):
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        line = None
        if end - start <= MAX_LINE_CHARS:
            limit = end + _MAX_STRING_CHARS
            line = LINE.match(text, start, limit)
            if line and line.end() == limit < len(text):
                line = None
        end = line.end() if line else end
        yield (start, end), line
        start = end


def read_point(
    line: re.Match[str] | None, precision: str, time: str | None, value_of: Callable[[str], object] | None = None
) -> Point:
    """`value_of` stands in for `field_value`."""
    if line is None:
        return Point(Malformed(_SHAPE))
    series_text, fields, timestamp = line.groups()
    series = (_cached_series if len(series_text) <= _CACHED_SERIES_CHARS else _series)(series_text)
    if series is None:
        return Point(Malformed(f"{shown(series_text)} is not a measurement followed by tag=value pairs"))
    name, tags = series
    row: dict[str, object] = dict(tags)
    for key, spelling in _FIELD.findall(fields):
        value = (value_of or field_value)(spelling)
        if value is None:
            return Point(Malformed(f"the field {shown(key)} has the invalid value {shown(spelling)}"))
        row[_unescape(key)] = value
    if timestamp is None:
        return Point(row)
    count = int(timestamp)
    nanoseconds = count * NANOSECONDS[_likely_precision(count) if precision == "auto" else precision]
    if abs(nanoseconds) >= 1 << 63:
        return Point(Malformed(f"the timestamp {timestamp} is out of range: check the precision"))
    if time is not None:
        seconds = nanoseconds / 10**9
        if 0 < seconds < EARLIEST_SECOND and (message := _wrong_precision(count, seconds)):
            return Point(Malformed(message))
        row[time] = Reading(seconds, seconds)
    return Point(row, name, nanoseconds)


def measurement_of(line: re.Match[str]) -> str:
    found = _SERIES.match(line[1])
    return _unescape(found[1]) if found else ""


def _likely_precision(count: int) -> str:
    return next((name for name in ("s", "ms", "us") if abs(count) * NANOSECONDS[name] < LATEST_SECOND * 10**9), "ns")


def _wrong_precision(count: int, seconds: float) -> str | None:
    """Why a time near 1970 is not believed, if another unit would make it a likely date."""
    likely = _likely_precision(count)
    meant = count * NANOSECONDS[likely] / 10**9
    if meant < EARLIEST_SECOND:
        return None
    read_as, meant_as = (datetime.fromtimestamp(each, UTC).date() for each in (seconds, meant))
    return f"the timestamp {count} falls on {read_as}: check the precision, as precision={likely} gives {meant_as}"


def _series(text: str) -> tuple[bytes, dict[str, str]] | None:
    """The series' name, the same in whatever order its tags come, and the tags."""
    found = _SERIES.fullmatch(text)
    if not found:
        return None
    tags = sorted(_TAG.findall(found[2]))
    name = found[1] + "".join(f",{key}={value}" for key, value in tags)
    return name.encode(), {_unescape(key): _unescape(value) for key, value in tags}


_cached_series = lru_cache(maxsize=1024)(_series)


def _unescape(text: str) -> str:
    return _KEY_ESCAPE.sub(r"\1", text) if "\\" in text else text


def field_value(spelling: str) -> object:
    if spelling[0] == '"':
        return _STRING_ESCAPE.sub(r"\1", spelling[1:-1])
    if spelling[-1] in "iu":
        return int(spelling[:-1]) if _INTEGER.fullmatch(spelling) else None
    if len(spelling) > 15 and _INTEGER.fullmatch(spelling + "u"):
        return int(spelling)  # an id keeps the digits that a float would lose
    try:
        return float(spelling) if spelling.isascii() and "_" not in spelling else None
    except ValueError:
        return _BOOLEANS.get(spelling)
