"""One cell as a wall-clock time, in seconds since 1970, and its offset from UTC if it has one."""

import math
import re
from datetime import date, datetime
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

from hingeprox.ingest.values.cells import Bad, CellReader, parse_float

NOT_A_TIME = "not_a_time"
_DAY = 86_400
_EPOCH = date(1970, 1, 1).toordinal()
_MAX_CHARS = 80
_CENTURY_PIVOT = 69
# Smaller numbers are elapsed times or spreadsheet day counts, not dates after 1973.
_EARLIEST_EPOCH_SECONDS = 1e8
_SERIAL_1970, _SERIAL_2100 = 25_569, 73_051  # Excel counts days from the end of 1899
SERIAL = "serial"
# Hours ahead of UTC. CST, IST and BST are left out: each names several zones.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "aest": 10, "aedt": 11}

_MONTH_NAMES = (
    "january januar janvier janv enero ene",
    "february februar février févr febrero",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet juil julio",
    "august août agosto ago",
    "september sept septembre septiembre",
    "october oktober okt octobre octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in (names[:3], *names.split())}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_NAME = r"[a-zäéû]{3,10}"
_DATE = re.compile(
    _WEEKDAY
    + r"(\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?日?"
    + r"|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"
    + r"|\d\d? \d\d? (?:19|20)\d\d|(?:19|20)\d\d \d\d \d\d"
    + rf"|\d{{4}}[-/ ]{_NAME}[-/ ]\d\d?"
    + rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}\.?,?[-/ ]?(?:\d{{4}}|\d\d)"
    + rf"|{_NAME}\.?[-/ ]\d\d?(?:st|nd|rd|th)?,?[-/ ]\d{{4}}"
    + r"|[12]\d{7})(?:(?:,? at | - |,? |[t_:,-])(.+))?",
    re.ASCII,
)
_CTIME = re.compile(_WEEKDAY + rf"({_NAME} \d\d?) (\d\d:\d\d:\d\d)( [a-z]{{3,4}})? (\d{{4}})", re.ASCII)
_CLOCK_FIRST = re.compile(r"(\d\d?:\d\d(?::[\d.]+)?(?: ?[ap]m)?),? (.+)", re.ASCII)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h-]?(\d\d)(?:[:.-]?(\d\d)(?:(?:[.,]|:(?=\d{3}))(\d+))?)?)? ?(?:([ap])\.? ?m\.?)?"
    r"(?: ?(z|utc|gmt|[a-z]{1,3}t))?"
    # Go and JavaScript name the zone after its offset.
    r"(?: ?([+-])([01]?\d|2[0-4])(?::?([0-5]\d))?(?: [a-z]{3,5}| \([a-z ]+\))?)?",
    re.ASCII,
)
_SPACED_CLOCK = re.compile(r"(?<=\A\d\d) (?=\d\d( \d\d)?\Z)|(?<=\A\d\d \d\d) (?=\d\d\Z)")
_COMPACT = re.compile(r"((?:19|20)\d{6})(\d{4}|\d{6})?", re.ASCII)
_SERIAL_COMMA = re.compile(r"\A(\d{5}),")
_PARTS = re.compile(rf"\d+|{_NAME}", re.ASCII)


class Reading(NamedTuple):
    """A time read day first and month first, NaN where that is no date. Most spellings give one value."""

    day_first: float
    month_first: float
    separator: str = ""  # of a date that starts with a day or a month in digits, or SERIAL
    offset: float = 0.0  # seconds ahead of UTC, NaN if the cell does not say


ABSENT = Reading(math.nan, math.nan)


def read_time(value: object, cells: CellReader) -> Reading | Bad:
    """Both readings of a cell. An offset from UTC is noted, not applied."""
    if isinstance(value, str):
        if len(value) <= _MAX_CHARS and (reading := _read_text(value)):
            return reading
        if cells.is_absent(value):
            return ABSENT
        if (number := parse_float(_SERIAL_COMMA.sub(r"\1.", value))) is not None:
            return _read_number(number, cells)
    elif value is None:
        return ABSENT
    elif isinstance(value, Reading):
        return value
    elif isinstance(value, date):
        if value != value:  # pandas' NaT
            return ABSENT
        seconds = float((value.toordinal() - _EPOCH) * _DAY)
        if isinstance(value, datetime):
            seconds += value.hour * 3600 + value.minute * 60 + value.second + value.microsecond / 1e6
        ahead = value.utcoffset() if isinstance(value, datetime) else None
        return Reading(seconds, seconds, "", math.nan if ahead is None else ahead.total_seconds())
    elif isinstance(value, Real) and not isinstance(value, bool):
        verdict = cells.number(value)
        if not isinstance(verdict, Bad):
            return _read_number(verdict, cells)
    return Bad(NOT_A_TIME, value, "is not a date: write it like 2024-01-31 13:45:00")


def _read_number(number: float, cells: CellReader) -> Reading | Bad:
    if number != number or number in cells.missing_numbers:
        return ABSENT
    compact = _COMPACT.fullmatch(f"{number:.0f}") if number.is_integer() else None
    if compact and (reading := _read_text(f"{compact[1]} {compact[2] or '0000'}")):
        return reading
    for per_second in (1.0, 1e3, 1e6, 1e9):
        if _EARLIEST_EPOCH_SECONDS <= (seconds := number / per_second) < _EARLIEST_EPOCH_SECONDS * 1000:
            return Reading(seconds, seconds)
    if _SERIAL_1970 <= number < _SERIAL_2100:
        seconds = (number - _SERIAL_1970) * _DAY
        # Five decimals of a day, as spreadsheets often show, only come within half a second.
        seconds = round(seconds, 0 if round(number, 7) == number else 3)
        return Reading(seconds, seconds, SERIAL, math.nan)
    problem = "is not a date: a number must be Unix time after 1973 (in seconds, ms, µs or ns) or Excel's serial date"
    return Bad(NOT_A_TIME, int(number) if number.is_integer() else number, problem)


def _read_text(text: str) -> Reading | None:
    text = " ".join(text.lower().split())
    if found := _DATE.fullmatch(text):
        day, clock = read_date(found[1]), read_clock(_SPACED_CLOCK.sub(":", found[2] or "0"))
    elif found := _CTIME.fullmatch(text):
        day, clock = read_date(f"{found[1]} {found[4]}"), read_clock(found[2])
        clock = clock and (clock[0], 3600 * _ZONES.get((found[3] or "").strip(), math.nan))
    elif (found := _CLOCK_FIRST.fullmatch(text)) and (rest := _DATE.fullmatch(found[2])) and not rest[2]:
        day, clock = read_date(rest[1]), read_clock(found[1])
    else:
        return None
    if day is None or clock is None:
        return None
    return Reading(day.day_first + clock[0], day.month_first + clock[0], day.separator, clock[1])


@lru_cache(maxsize=4096)
def read_date(text: str) -> Reading | None:
    parts = _PARTS.findall(text)
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        return None
    first, second, third = parts
    if not first.isdigit():
        seconds = _midnight(third, first, second)
    elif len(first) == 4:
        seconds = _midnight(first, second, third)
    elif not second.isdigit():
        seconds = _midnight(third, second, first)
    else:
        reading = Reading(_midnight(third, second, first), _midnight(third, first, second), text[len(first)])
        return None if math.isnan(reading.day_first) and math.isnan(reading.month_first) else reading
    return None if math.isnan(seconds) else Reading(seconds, seconds)


def _midnight(year: str, month: str, day: str) -> float:
    number = int(year)
    if len(year) == 2:
        number += 1900 if number >= _CENTURY_PIVOT else 2000
    try:
        found = date(number, int(month) if month.isdigit() else _MONTHS.get(month, 0), int(day))
    except ValueError:
        return math.nan
    return float((found.toordinal() - _EPOCH) * _DAY)


@lru_cache(maxsize=4096)
def read_clock(text: str) -> tuple[float, float] | None:
    """Seconds since midnight and ahead of UTC, from lower-case text."""
    found = _CLOCK.fullmatch(text)
    if not found:
        return None
    hour, minute, second = int(found[1]), int(found[2] or 0), int(found[3] or 0)
    if found[5]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if found[5] == "p" else 0)
    whole = hour * 3600 + minute * 60 + second
    # Loggers write the end of a day as 24:00, and a leap second as :60.
    if minute > 59 or second > 60 or whole > _DAY:
        return None
    ahead = 3600 * _ZONES.get(found[6], math.nan)
    if found[7]:
        ahead = (-60 if found[7] == "-" else 60) * (60 * int(found[8]) + int(found[9] or 0))
    return whole + (float(f"0.{found[4]}") if found[4] else 0.0), ahead
