"""A date in one column, its time of day in another, and AM or PM in a third."""

import re
from collections.abc import Sequence

from hingeprox.ingest.columns.names import fold
from hingeprox.ingest.csv.kinds import is_clock, is_date

_HOUR_NAMES = frozenset({"hour", "stunde", "heure", "hora", "ora"})
_CLOCK_NAMES = _HOUR_NAMES | {"time", "zeit", "uhrzeit", "tijd", "tid", "clock"}
_DATE_NAMES = frozenset({"date", "datum", "fecha", "data", "dato", "day"})
_WORD = re.compile(r"[^\W_]+")
_CAMEL = re.compile("(?<=[a-z])(?=[A-Z])")
# A workbook gives a date the time of midnight, and a time of day a date in 1899.
_WORKBOOK_FILLING = re.compile(r"\A1899-12-3[01] |(?<=-\d\d) 00:00:00(\.0+)?\Z")
_SERIAL_AND_FRACTION = re.compile(r"(\d{5}) 0(?:[.,](\d+))?")
_HALF = re.compile(r"(?i)([ap])\.? ?m\.?")
_HALF_NAME = re.compile(r"a\.?m\.?[ _/-]?(or )?p\.?m\.?|meridi(em|an)")
_ENDING_CLOCK = re.compile(r"(?:\A|[ T])(\d\d?)(?:[:.]\d\d){0,2}(?:[.,]\d+)?\Z")


def bare_date_or_clock(cell: str) -> str:
    return _WORKBOOK_FILLING.sub("", cell.strip())


def joined(day: str, clock: str) -> str:
    """One cell from two bare ones.

    >>> joined("2024-01-31", "1345"), joined("45322", "0,5"), joined("45322", "")
    ('2024-01-31 1345', '45322.5', '')
    """
    both = f"{day} {clock}" if day and clock else ""
    serial = len(day) == 5 and _SERIAL_AND_FRACTION.fullmatch(both)
    return f"{serial[1]}.{serial[2] or 0}" if serial else both


def clock_columns(
    names: Sequence[str], at: int | None, sample: Sequence[Sequence[str]]
) -> tuple[tuple[int, int] | None, int | None]:
    """For the time in column `at`: its date and time of day if they are two columns, and the column of AM and PM."""
    pair = _date_and_clock(names, at, sample)
    return pair, _half_of_day(names, pair[1] if pair else at, sample)


def _date_and_clock(names: Sequence[str], at: int | None, sample: Sequence[Sequence[str]]) -> tuple[int, int] | None:
    """The pair of columns, if the time is one of a date and a time of day that are named alike or stand together."""
    if at is None:
        return None

    def role(place: int) -> tuple[bool, bool, list[str]]:
        words = _WORD.findall(fold(_CAMEL.sub(" ", names[place][:100])))
        rest = [word for word in words if word not in _CLOCK_NAMES and word not in _DATE_NAMES]
        return not _DATE_NAMES.isdisjoint(words), not _CLOCK_NAMES.isdisjoint(words), rest

    is_day, is_hour, rest = role(at)
    twins = [place for place in range(len(names)) if (is_day or is_hour) and role(place)[2] == rest]
    for other in (*sorted(twins, key=lambda place: abs(place - at - 0.5)), at + 1, at - 1):
        if other == at or not 0 <= other < len(names):
            continue
        for pair in [(at, other)] * role(other)[1] + [(other, at)] * (is_hour and role(other)[0]):
            cells = [
                [bare_date_or_clock(fields[place]) for place in pair] for fields in sample if len(fields) > max(pair)
            ]
            if any(is_clock(clock) and is_date(f"{day} {clock}") for day, clock in cells):
                return pair
            if _are_numbered_clocks(names[pair[1]], cells):
                return pair
    return None


def _half_of_day(names: Sequence[str], clock_at: int | None, sample: Sequence[Sequence[str]]) -> int | None:
    """The column of AM and PM that stands beside a twelve-hour clock, or is named for them."""
    if clock_at is None:
        return None
    for place, name in enumerate(names):
        if abs(place - clock_at) == 1 or (len(name) < 12 and _HALF_NAME.fullmatch(fold(name))):
            rows = [fields for fields in sample if len(fields) > max(place, clock_at)]
            clocks = [bare_date_or_clock(row[clock_at]) for row in rows if _HALF.fullmatch(row[place].strip())]
            hours = [int(found[1]) for found in map(_ENDING_CLOCK.search, clocks) if found]
            if 2 * len(hours) > len(rows) and max(hours) <= 12 and "shift" not in fold(name):
                return place
    return None


def with_half(time: str, half: str) -> str:
    """
    >>> with_half("2024-01-31 1:45", "p.m."), with_half("2024-01-31 13:45", "PM"), with_half("2024-01-31 1:45", "")
    ('2024-01-31 1:45 p.m.', '2024-01-31 13:45', '')
    """
    clock = _ENDING_CLOCK.search(time := time.strip())
    if not clock or int(clock[1]) > 12:
        return time
    return f"{time} {half.strip()}" if half.strip() else ""


def _are_numbered_clocks(name: str, cells: list[list[str]]) -> bool:
    """Hours, HHMM, HHMMSS or a spreadsheet's fractions of a day. A number proves little, so all must fit."""
    name = fold(name).partition("(")[0].strip()
    cells = [[day, clock] for day, clock in cells if day and clock[:1].isdigit()]
    if name not in _CLOCK_NAMES or not cells or not all(is_date(joined(day, clock)) for day, clock in cells):
        return False
    is_padded = {len(clock) for _, clock in cells} in ({4}, {6})
    return name in _HOUR_NAMES or is_padded or len(cells[0][0]) == 5
