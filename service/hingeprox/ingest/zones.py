"""Times as written in a zone, as true instants."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from hingeprox.errors import InvalidInput

_Seconds = NDArray[np.float64]

_HOUR, _DAY = 3600, 86_400
_FIXED = re.compile(r"(?:UTC|GMT)?(?:([-+ ])(0?\d|1[0-4])(?::?([0-5]\d))?)?|Z", re.IGNORECASE)
_EPOCH = datetime(1970, 1, 1)
_CALENDAR = (-6e10, 2.5e11)  # the seconds that a datetime can hold


def find_zone(name: str) -> tzinfo:
    """A zone such as Europe/Paris, or a fixed offset such as -05:00 or UTC+1."""
    # In a query string, a plus sign arrives as a space.
    if name and (fixed := _FIXED.fullmatch(name)):
        ahead = timedelta(hours=int(fixed[2] or 0), minutes=int(fixed[3] or 0))
        return timezone(-ahead if fixed[1] == "-" else ahead) if ahead else UTC
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        advice = "give a name such as America/New_York, or an offset such as -05:00"
        raise InvalidInput(f"the time zone {name[:60]!a} is not known: {advice}", "timezone") from None


class LocalClock:
    """The offsets from UTC of one source's times, given in order, a piece at a time.

    The hour that occurs twice when clocks go back is told apart by where the times step back. A time that
    the clocks skip is read as if they had not yet changed.
    """

    def __init__(self, zone: str) -> None:
        self._zone = find_zone(zone)
        # For each series: the last time before the repeated hour, and the times in it so far.
        self._latest: dict[object, tuple[float, _Seconds]] = {}

    def offsets(self, times: _Seconds, given: _Seconds | None = None, series: NDArray[Any] | None = None) -> _Seconds:
        """Seconds ahead of UTC, where `given` has none. `series` tells apart sensors whose rows are interleaved."""
        first, second = self._both(np.clip(np.nan_to_num(times), *_CALENDAR))
        repeated = (first > second) & (True if given is None else np.isnan(given))
        if not isinstance(self._zone, timezone):
            names = np.zeros(len(times)) if series is None else series
            for name in {*np.unique(names[repeated]).tolist(), *self._latest}:
                rows = np.flatnonzero((names == name) & ~np.isnan(times))
                late = rows[self._second_pass(name, times[rows], repeated[rows])]
                first[late] = second[late]
        return first if given is None else np.where(np.isnan(given), first, given)

    def _both(self, times: _Seconds) -> _Seconds:
        """Each time's offset before and after a change of the clocks. They differ only during one."""

        def at(moments: _Seconds, fold: int) -> _Seconds:
            distinct, places = np.unique(moments, return_inverse=True)
            clocks = ((_EPOCH + timedelta(seconds=each)).replace(fold=fold) for each in distinct.tolist())
            return np.array([(self._zone.utcoffset(clock) or timedelta()).total_seconds() for clock in clocks])[places]

        if isinstance(self._zone, timezone):
            return np.full((2, len(times)), self._zone.utcoffset(None).total_seconds())
        days = times // _DAY * _DAY
        both = np.array([at(days - _DAY, 0), at(days + 2 * _DAY, 0)])
        changing = both[0] != both[1]
        both[:, changing] = [at(times[changing] // 60 * 60, fold) for fold in (0, 1)]
        return both

    def _second_pass(self, name: object, times: _Seconds, repeated: NDArray[np.bool_]) -> NDArray[np.bool_]:
        before, held = self._latest.pop(name, (np.nan, np.empty(0)))
        times = np.concatenate([[before], held, times, [np.nan]])
        repeated = np.concatenate([[False], np.ones(len(held), bool), repeated, [False]])
        late = np.zeros(len(times), bool)
        for start, end in (np.flatnonzero(np.diff(repeated)) + 1).reshape(-1, 2).tolist():
            run = times[start:end]
            newest_first = not times[start - 1] < run[0] and (times[end] < run[-1] or times[start - 1] > run[0])
            newest_first &= not times[end] > run[-1]
            steps = np.diff(run) * (-1 if newest_first else 1)
            # Hourly readings never step back: they only repeat.
            turn = int(steps.argmin()) + 1 if (steps < 0).any() else len(run) if steps.any() else (len(run) + 1) // 2
            # A source that starts in the repeated hour, and goes straight on past it, starts in the second.
            if turn == len(run) and np.isnan(times[start - 1]) and 0 < times[end] - run[-1] <= _HOUR:
                turn = 0
            late[start:end] = (np.arange(len(run)) >= turn) != newest_first
            if end == len(times) - 1:
                self._latest[name] = (times[start - 1], run)
        return late[1 + len(held) : -1]
