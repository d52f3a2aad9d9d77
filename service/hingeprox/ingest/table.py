"""What is asked of a body, and the columns and faults that come back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hingeprox.errors import RowError
from hingeprox.ingest.zones import LocalClock

MAX_SOURCE_CHARS = 500

Rows = NDArray[np.intp] | Sequence[int]
Message = Callable[[int], str] | str


@dataclass(frozen=True)
class Wanted:
    """The columns to read, by name. A CSV or frame that lacks a `required` one is refused."""

    numbers: tuple[str, ...]
    texts: tuple[str, ...]
    time: str | None = None
    missing: tuple[float | str, ...] = ()
    required: tuple[str, ...] = ()
    day_first: bool | None = None
    keep_empty_rows: bool = False  # in CSV, as faults, so that the rows after them keep their places
    header: tuple[str, ...] = ()  # the names of the columns of a CSV that has none
    joined_later: bool = False  # by their instants, so each reading of a long file stays a row of its own
    days_only: bool = False  # the time of day is of no use, so another column's need not be joined to the date

    @property
    def names(self) -> tuple[str, ...]:
        """The numbers, then the texts, then the time."""
        return self.numbers + self.texts + (() if self.time is None else (self.time,))


class Labels(NamedTuple):
    """A text column: `codes` index the distinct `levels`, and −1 is missing."""

    codes: NDArray[np.int32]
    levels: list[str]


class Malformed(NamedTuple):
    """Stands in a list of rows for a line that could not be parsed."""

    message: str
    text: str = ""


class Faults:
    """The first fault of each row. Messages are only built for the rows that are reported."""

    def __init__(self, size: int) -> None:
        self.mask: NDArray[np.bool_] = np.zeros(size, dtype=np.bool_)
        self.counts: dict[str, int] = {}
        self._groups: list[tuple[NDArray[np.intp], str | None, str, Message]] = []

    def add(self, rows: Rows, field: str | None, reason: str, message: Message) -> None:
        """Record a fault of `rows`. A callable `message` is given the row's number."""
        if not len(rows):
            return
        fresh = np.asarray(rows, dtype=np.intp)
        fresh = fresh[~self.mask[fresh]]
        if not (fresh[1:] > fresh[:-1]).all():
            fresh = np.unique(fresh)
        if fresh.size:
            self.mask[fresh] = True
            self.counts[reason] = self.counts.get(reason, 0) + fresh.size
            self._groups.append((fresh, field, reason, message))

    def of_rows(self, rows: NDArray[np.intp], renamed: Mapping[str | None, str]) -> "Faults":
        """The faults of `rows`, which rise, numbered by their places there."""
        kept, places = Faults(len(rows)), np.full(len(self.mask), -1)
        places[rows] = np.arange(len(rows))
        for faulty, field, reason, message in self._groups:
            found = places[faulty]
            kept.add(found[found >= 0], renamed.get(field, field), reason, _renumbered(message, rows))
        return kept

    def with_reason(self, reason: str) -> NDArray[np.bool_]:
        found = np.zeros_like(self.mask)
        for rows, _, why, _ in self._groups:
            found[rows] |= why == reason
        return found

    def first(self, limit: int = 100) -> list[RowError]:
        """The earliest faults, in row order."""
        if not self._groups or limit <= 0:
            return []
        last = np.flatnonzero(self.mask)[:limit][-1]
        errors = [
            RowError(row, field, message if isinstance(message, str) else message(row), reason)
            for rows, field, reason, message in self._groups
            for row in rows[: np.searchsorted(rows, last, side="right")].tolist()
        ]
        return sorted(errors, key=lambda error: error.row)


def _renumbered(message: Message, rows: NDArray[np.intp]) -> Message:
    return message if isinstance(message, str) else lambda row: message(int(rows[row]))


@dataclass
class Table:
    """The wanted columns of a body. NaN and the code −1 mean missing, which is not a fault."""

    size: int
    numbers: NDArray[np.float64]
    texts: list[Labels]
    times: NDArray[np.float64] | None  # as written, in seconds since 1970
    faults: Faults
    render_row: Callable[[int], str]
    keys: Sequence[bytes | None] | None = None
    offsets: NDArray[np.float64] | None = None  # the seconds by which a time is ahead of UTC, or NaN if it does not say

    def instants(self, zone: str = "UTC", series: NDArray[Any] | None = None) -> NDArray[np.float64]:
        """Each row's Unix time. One with no offset of its own is in `zone`; see `LocalClock`."""
        if self.times is None:
            return np.full(self.size, np.nan)
        return self.times - LocalClock(zone).offsets(self.times, self.offsets, series)

    def source(self, row: int) -> str:
        """The row as it was sent, or nearly, cut to 500 characters."""
        return self.render_row(row)[:MAX_SOURCE_CHARS].encode(errors="replace").decode()
