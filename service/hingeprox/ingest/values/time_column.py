"""A column of times, whose day and month order is settled by the column as a whole."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hingeprox.errors import InvalidInput
from hingeprox.ingest.table import Faults
from hingeprox.ingest.values.cells import Bad, CellReader, coded, shown
from hingeprox.ingest.values.dates import ABSENT, NOT_A_TIME, SERIAL, read_clock, read_date, read_time
from hingeprox.ingest.values.iso import Times, read_iso

_DIGITS_DATE = re.compile(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)|\d{4}([-/.])\d\d?\3\d\d?", re.ASCII)
_UNIX_LINES = re.compile(r"(?:[1-9]\d{9}(?:\d{3})?+\n)*+", re.ASCII)
_FEW = 16  # cells, below which reading each is quickest
_LONGEST = 64
_HOURS = 24
_FIX = 'write dates as 2024-01-31, or set "day_first" to true or false'


class TimeColumn:
    """Collects times block by block, keeping both readings of dates such as 01/02/2024."""

    def __init__(self, name: str, cells: CellReader) -> None:
        self._name = name
        self._cells = cells
        self._parts: list[NDArray[np.float64]] = []
        self._offsets: list[NDArray[np.float64]] = []
        self._size = 0
        self._serials: dict[int, object] = {}
        self._bad: dict[int, Bad] = {}
        self._either_way: dict[int, object] = {}
        self._month_first: list[float] = []
        self._all_dotted = True

    def add(self, seconds: NDArray[np.float64], offsets: NDArray[np.float64]) -> None:
        self._parts.append(seconds)
        self._offsets.append(offsets)
        self._size += len(seconds)

    def read(self, values: Sequence[Any]) -> None:
        at_once = len(values) >= _FEW and (read_iso(values) or self._read_unix(values) or self._read_halves(values))
        self.add(*(at_once or self._read_each(values)))

    @property
    def offsets(self) -> NDArray[np.float64]:
        offsets = np.concatenate([np.empty(0), *self._offsets])
        if len(behind := np.flatnonzero(offsets < 0)) > 1 and np.ptp(offsets[behind]):
            # In 09:00-10:00, 10:00-11:00 and so on, what looks like an offset is the end of an interval.
            lengths = (np.concatenate(self._parts)[behind] + offsets[behind]) % 86_400
            if len(lengths := lengths[~np.isnan(lengths)]) > 2 and not np.ptp(lengths):
                return np.full(len(offsets), np.nan)
        return offsets

    def _read_unix(self, values: Sequence[Any]) -> Times | None:
        """Unix times since 2001 as text, all in seconds or all in milliseconds."""
        if set(map(type, values)) != {str} or not _UNIX_LINES.fullmatch("\n".join([*values, ""])):
            return None
        if (lengths := set(map(len, values))) not in ({10}, {13}) or max(self._cells.missing_numbers, default=0) >= 1e9:
            return None
        return np.array(values, dtype=np.float64) / (1 if lengths == {10} else 1000), np.zeros(len(values))

    def _read_halves(self, values: Sequence[Any]) -> Times | None:
        """Dates in digits, each with a clock after a space. Both repeat, so each distinct one is read once."""
        if set(map(type, values)) != {str} or max(map(len, values)) > _LONGEST:
            return None
        day_codes, days = coded([value.partition(" ")[0] for value in values])
        clock_codes, clocks = coded([value.partition(" ")[2] for value in values])
        dates = [date for day in days if _DIGITS_DATE.fullmatch(day) and (date := read_date(day))]
        hours = [hour for clock in clocks if (hour := read_clock(clock.lower() or "0"))]
        if len(dates) < len(days) or len(hours) < len(clocks) or len({date.separator for date in dates}) > 1:
            return None
        seconds, offsets = np.array(hours)[clock_codes].T
        day_first, month_first = np.array([date[:2] for date in dates])[day_codes].T + seconds
        if dates[0].separator:
            self._either_way.update(enumerate(values, self._size))
            self._month_first += month_first.tolist()
            self._all_dotted &= dates[0].separator == "."
        return day_first, offsets

    def _read_each(self, values: Sequence[object]) -> Times:
        seconds, offsets = [], []
        for row, value in enumerate(values, self._size):
            reading = read_time(value, self._cells)
            if isinstance(reading, Bad):
                self._bad[row] = reading
                reading = ABSENT
            elif reading.separator == SERIAL:
                self._serials[row] = value
            elif reading.separator:
                self._either_way[row] = value
                self._month_first.append(reading.month_first)
                self._all_dotted &= reading.separator == "."
            seconds.append(reading.day_first)
            offsets.append(reading.offset)
        return np.array(seconds, dtype=np.float64), np.array(offsets, dtype=np.float64)

    def proven_order(self) -> bool | None:
        """Whether the day comes first, if some dates say so and few say otherwise."""
        if not self._either_way:
            return None
        day_first = np.concatenate(self._parts)[list(self._either_way)]
        for_day, for_month = np.isnan(self._month_first).sum(), np.isnan(day_first).sum()
        if for_day > 20 * for_month:
            return True
        return False if for_month > 20 * for_day else None

    def finish(self, faults: Faults, day_first: bool | None, place: Callable[[int], str] | None) -> NDArray[np.float64]:
        """The times. With `place` to name a row, a column that is ambiguous throughout is refused whole."""
        times = np.concatenate(self._parts) if self._parts else np.empty(0)
        faults.add(list(self._bad), self._name, NOT_A_TIME, lambda row: self._bad[row].message)
        if 20 * sum(isinstance(bad.value, int | float) for bad in self._bad.values()) > len(self._serials) > 0:
            times[list(self._serials)] = np.nan
            why = "is taken for an elapsed time, not a date, like other numbers in its column"
            faults.add(list(self._serials), self._name, NOT_A_TIME, lambda row: f"{shown(self._serials[row])} {why}")
        if (hours := _as_calendar_hours(times)) is not None:
            self._parts, self._offsets = [hours], [np.full(len(hours), np.nan)]
            return hours
        if not self._either_way:
            return times
        rows = np.fromiter(self._either_way, np.intp)
        by_day, by_month = times[rows], np.array(self._month_first)
        if place:
            self._check_year_is_last(rows, np.fmax(by_day, by_month), place)
        if day_first is None:
            day_first = self.proven_order()
        if day_first is None and self._all_dotted and not np.isnan(by_day).any():
            day_first = True
        if day_first is None:
            unclear = np.abs(by_day - by_month) > 0
            times[rows] = np.where(unclear, np.nan, np.fmax(by_day, by_month))
            problem = f"could have the day or the month first: {_FIX}"
            if place and unclear.any() and 2 * len(rows) > len(times):
                row = int(rows[unclear][0])
                raise InvalidInput(f"{place(row)}: {shown(self._either_way[row])} {problem}", self._name)
        else:
            times[rows] = by_day if day_first else by_month
            problem = f"is not a date with the {'day' if day_first else 'month'} first"
        unread = rows[np.isnan(times[rows])]
        faults.add(unread, self._name, NOT_A_TIME, lambda row: f"{shown(self._either_way[row])} {problem}")
        return times

    def _check_year_is_last(
        self, rows: NDArray[np.intp], times: NDArray[np.float64], place: Callable[[int], str]
    ) -> None:
        """In 24/01/05, 24/01/06, 24/01/07 it is the day that comes last, though each would pass for a year."""
        steps = np.abs(np.diff(times // 86_400))
        yearly = (steps == 365) | (steps == 366)
        if 2 * yearly.sum() > np.count_nonzero(steps):
            row = int(rows[yearly.argmax()])
            if not re.search(r"\d{4}", str(value := self._either_way[row])):
                problem = "seems to start with a two-digit year: write years with four digits"
                raise InvalidInput(f"{place(row)}: {shown(value)} {problem}", self._name)


def _as_calendar_hours(times: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """2024013123 passes for a Unix time, but a column of those would not skip from each 23 to the next 00."""
    if len(times) <= _HOURS or not 1.9e9 <= times[0] < 2.1e9 or not (times % 100 < _HOURS).all() or (times % 1).any():
        return None
    days, codes = np.unique(times // 100, return_inverse=True)
    dates = [date.day_first for day in days.tolist() if 1.9e7 <= day < 2.1e7 and (date := read_date(f"{day:.0f}"))]
    return np.array(dates)[codes] + 3600 * (times % 100) if len(dates) == len(days) > 1 else None
