"""Rows from a log with one value on each line, in which a device prints the same round of labels again and again."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from hingeprox.ingest.columns.rows import render_row
from hingeprox.ingest.table import Malformed
from hingeprox.ingest.values.cells import shown

_ROUNDS_STUDIED = 3
_MOST_LINES_STUDIED = 2000


class Line(NamedTuple):
    values: dict[str, str]
    time: dict[str, str]  # the column that its stamp makes, if it has one
    follows_rule: bool

    @property
    def label(self) -> str:
        return next(iter(self.values))


class Rounds:
    """The first lines are held until they show the order of a round, so the rows do not depend on the pieces.

    A row ends before a label that it has, or one that comes earlier in the round than its last. So a missing line costs
    only its own row.
    """

    def __init__(self) -> None:
        self.doubt: str | None = None  # if nothing shows which label starts a round
        self._studied: list[Line | Malformed] | None = []
        self._seen: Counter[str] = Counter()
        self._places: dict[str, int] = {}
        self._is_ruled = False
        self._row: dict[str, str] = {}
        self._place = -1

    def add(self, line: Line | Malformed) -> list[object]:
        """The rows that are now finished."""
        if self._studied is None or not (self._studied or isinstance(line, Line)):
            return self._take(line)
        self._studied.append(line)
        if isinstance(line, Line):
            self._seen[line.label] += 1
            if self._seen[line.label] > _ROUNDS_STUDIED:
                return self._settle()
        return self._settle() if len(self._studied) > _MOST_LINES_STUDIED else []

    def finish(self) -> list[object]:
        rows = self._settle() if self._studied else []
        if self._row and self.doubt and self._place < len(self._places) - 1:
            rows.append(Malformed(f"the log ends in the middle of a round: {self.doubt}", render_row(self._row)))
        elif self._row:
            rows.append(self._row)
        self._row, self._place = {}, -1
        return rows

    def _take(self, line: Line | Malformed) -> list[object]:
        if isinstance(line, Malformed):
            return [line]
        rows: list[object] = []
        place = self._places.get(line.label)
        goes_back = (place is not None and place <= self._place) or not self._row.keys().isdisjoint(line.values)
        if self._row and (goes_back or (self._is_ruled and line.follows_rule)):
            rows, self._row, self._place = [self._row], {}, -1
        self._row = line.time | self._row | line.values
        self._place = self._place if place is None else place
        return rows

    def _settle(self) -> list[object]:
        held, self._studied = self._studied or [], None
        lines = [line for line in held if isinstance(line, Line) and self._seen[line.label] > 1]
        ruled = _only_label([(line.label, line.follows_rule) for line in lines[1:]])
        timed = _only_label([(line.label, line.time != before.time) for before, line in pairwise(lines)])
        labels = [line.label for line in lines]
        order = _order(labels, ruled or timed or labels[0]) if labels else []
        self._places, self._is_ruled = {label: place for place, label in enumerate(order)}, bool(ruled)
        if len(order) > 1 and not (ruled or timed):
            self.doubt = (
                f"each row is taken to run from {shown(order[0])} to {shown(order[-1])}. If the device starts a round "
                "with another label, rows mix two rounds: delete the lines above the first whole round"
            )
        return [row for line in held for row in self._take(line)]


def _only_label(marked: list[tuple[str, bool]]) -> str | None:
    """The label that is marked each time it comes, if there is just one."""
    unmarked = {label for label, is_marked in marked if not is_marked}
    always = {label for label, _ in marked} - unmarked
    return always.pop() if len(always) == 1 else None


def _order(labels: list[str], opener: str) -> list[str]:
    """The fullest round. Empty if another contradicts it, as when sensors each report in their own time."""
    starts = [at for at, label in enumerate(labels) if label == opener]
    rounds = [labels[start:end] for start, end in pairwise([*starts, len(labels)])]
    rounds = [each for each in rounds if len(set(each)) == len(each)]
    fullest = max(rounds, key=len, default=[])
    agree = all([one for one in each if one in fullest] == [one for one in fullest if one in each] for each in rounds)
    return fullest if agree else []
