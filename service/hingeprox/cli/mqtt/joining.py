"""Makes records from the readings of several topics, for a model that has no window to do it."""

from collections.abc import Iterable, Iterator
from itertools import takewhile
from typing import Any, NamedTuple

from hingeprox.cli.mqtt.payloads import Row

_MAX_AGE_SECONDS = 600
_MAX_SERIES = 1000
# A device publishes one round of readings within this time.
ROUND_SECONDS = 1.0
# Once the topics have changed their order, it says nothing until this many records have kept to it.
_STEADY_RECORDS = 8


class Part(NamedTuple):
    values: Row
    arrived: float
    heard: float  # on the joiner's clock
    stamp: float | None = None  # the time that its payload gives


class Joined(NamedTuple):
    topics: str
    values: Row
    arrived: float
    apart: float = 0.0  # seconds, between its parts' stamps


class _Habit(NamedTuple):
    """How a series' last record came about."""

    opener: str  # the topic that spoke first
    records: int  # in a row with that opener
    is_in_step: bool  # its parts had one stamp


class Joiner:
    """A record is made once every column has a new value. Each reading is used once, and a topic's later reading
    replaces its earlier one.

    One lost message would then pair each round's first readings with the last of the round before, for ever. So a
    record waits a moment for a topic to speak again if its parts' stamps differ, if a part is old, or if a part came
    before the topic that opens each round. Age is on a `clock` that runs only while the follower listens, so in a
    backlog only stamps and order can tell.
    """

    def __init__(self, saved: dict[str, Any]) -> None:
        self.clock = 0.0
        self.unpaired = 0
        self._held = {
            series: {topic: Part(*part)._replace(heard=0.0) for topic, part in parts.items()}
            for series, parts in saved.items()
        }
        self._complete: set[str] = set(self._held)  # or, if restored, possibly so
        self._habits: dict[str, _Habit] = {}

    @property
    def waiting(self) -> int:
        return sum(map(len, self._held.values()))

    def saved(self) -> dict[str, Any]:
        return self._held

    def add(
        self, series: str, topic: str, values: Row, arrived: float, columns: list[str], stamp: float | None = None
    ) -> Iterator[Joined]:
        if series in self._complete and not self._is_left_over(series, topic, stamp):
            yield from self._release(series, columns)
        before = self._held.pop(series, {})
        parts = self._held[series] = {
            other: part
            for other, part in before.items()
            if other != topic and arrived - part.arrived <= _MAX_AGE_SECONDS
        }
        self.unpaired += len(before) - len(parts)
        parts[topic] = Part(values, arrived, self.clock, stamp)
        self._complete.discard(series)
        if not (any(map(self._is_old, parts.values())) or _apart(parts.values()) or self._out_of_turn(series)):
            yield from self._release(series, columns)
        elif _covers(parts, columns):
            self._complete.add(series)
        if len(self._held) > _MAX_SERIES:
            quietest = next(iter(self._held))
            self.unpaired += len(self._held.pop(quietest))
            self._complete.discard(quietest)

    def due(self, columns: list[str]) -> Iterator[Joined]:
        """The records that have waited their moment. One whose stamps have come apart waits for the next message."""
        for series in sorted(self._complete):
            parts, habit = self._held[series].values(), self._habits.get(series)
            if all(map(self._is_old, parts)) and not (habit and habit.is_in_step and _apart(parts) > ROUND_SECONDS):
                yield from self._release(series, columns)

    def _is_left_over(self, series: str, topic: str, stamp: float | None) -> bool:
        """Whether the topic's held part is of an earlier round than the others, so that its new one belongs there."""
        parts = self._held[series]
        if (held := parts.get(topic)) is None:
            return False
        others = [part.stamp for other, part in parts.items() if other != topic and part.stamp is not None]
        if others and stamp is not None and held.stamp is not None:
            # Only a far better match counts, since two devices' clocks may be in different zones.
            old_gap, new_gap = abs(held.stamp - others[-1]), abs(stamp - others[-1])
            if 2 * min(old_gap, new_gap) < max(old_gap, new_gap):
                return new_gap < old_gap
        return self._is_old(held) or topic in self._out_of_turn(series)

    def _is_old(self, part: Part) -> bool:
        return self.clock - part.heard > ROUND_SECONDS

    def _out_of_turn(self, series: str) -> list[str]:
        parts, habit = self._held[series], self._habits.get(series)
        if habit is None or habit.records < _STEADY_RECORDS or habit.opener not in parts:
            return []
        return list(takewhile(habit.opener.__ne__, parts))

    def _release(self, series: str, columns: list[str]) -> Iterator[Joined]:
        self._complete.discard(series)
        if _covers(self._held[series], columns):
            parts = self._held.pop(series)
            self._note_habit(series, next(iter(parts)), apart := _apart(parts.values()))
            values = {name: value for part in parts.values() for name, value in part.values.items()}
            yield Joined(", ".join(parts), values, max(part.arrived for part in parts.values()), apart)

    def _note_habit(self, series: str, opener: str, apart: float) -> None:
        last = self._habits.pop(series, None)
        records = _STEADY_RECORDS if last is None else last.records + 1 if last.opener == opener else 1
        self._habits[series] = _Habit(opener, records, apart <= ROUND_SECONDS)
        if len(self._habits) > _MAX_SERIES:
            del self._habits[next(iter(self._habits))]


def _apart(parts: Iterable[Part]) -> float:
    stamps = [part.stamp for part in parts if part.stamp is not None]
    return max(stamps) - min(stamps) if stamps else 0.0


def _covers(parts: dict[str, Part], columns: list[str]) -> bool:
    return all(any(name in part.values for part in parts.values()) for name in columns)
