"""Which entries a point violates, without drawing every record's perturbations again.

A perturbation shifts a score by z·w, where each |z_j| ≤ 1 depends only on the seed and the record's number, and the
`reach` w_j is a coefficient times the most that noise can add to its feature. So from the extreme shifts at one w,
those at another lie within ‖w − w′‖₁. That holds whatever became of the record meanwhile, so nothing makes it stale.
"""

import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hingeprox.core.compile.jit import Floats, Ints, hot, kernel
from hingeprox.core.compile.vectors import copy, dot, fill
from hingeprox.core.entries import RECORDS
from hingeprox.core.layout import FEATURES, HIGH, KIND, LOW, RECORD, Layout
from hingeprox.core.noise import _LARGEST_NORMAL as LARGEST_NORMAL
from hingeprox.core.noise import RELATIVE, UNIFORM, Noise, draw, extreme_shifts, largest_shift
from hingeprox.core.rows import half_width, numeric_values, score_all

_NUMBER, _MOST, _LEAST, _REACH = range(4)  # a row of `Shifts`
_MOST_CELLS = 2**21  # 16 MiB
_FEWEST_DRAWS = 128  # for each record. Fewer are as quick to draw again
_BLOCK = 512  # entries, which stay in the processor's cache between their scoring and their check
_ROUNDING = 1e-9  # of a bound on the shifts


# As in `MemorySource`: the layout, the noise, the entries, the tolerance, and which are used.
Entries = tuple[Layout, Noise, Floats, float, NDArray[np.bool_]]


class Violations(NamedTuple):
    entry: Ints
    side: Ints  # 0 for the upper bound
    perturbation: Ints  # the worst of that side
    slack: Floats


@hot
def _surely_within(known: Floats, record: float, reach: Floats, upper: float, lower: float, work: Floats) -> bool:
    if known[_NUMBER] != record:
        fill(known, 0.0)
        known[_NUMBER] = record
    before, ones = known[_REACH:], work[len(reach) :]
    for place in range(len(reach)):
        work[place] = abs(reach[place] - before[place])
    moved = dot(ones, work) + _ROUNDING * (abs(known[_MOST]) + abs(known[_LEAST]))
    return bool(upper - known[_MOST] > moved and lower + known[_LEAST] > moved)


@hot
def _rank(worst: Floats, slack: float) -> None:
    """Insert it among the least slacks so far, which are in order."""
    at = len(worst) - 1
    while at > 0 and worst[at - 1] > slack:
        worst[at] = worst[at - 1]
        at -= 1
    worst[at] = slack


@kernel
def _find(
    source: Entries, x: Floats, table: Floats, room: tuple[Floats, Floats, Floats, Floats, Floats], out: Floats
) -> int:
    """Write a row of `Violations` to `out` for each that is among the worst so far, and return how many."""
    layout, noise, entries, tolerance, used = source
    scores, draws, reach, work, worst = room
    count, cut, is_first, is_relative = 0, 0.0, True, False
    for index in range(len(entries)):
        if index % _BLOCK == 0:
            score_all(layout, entries[index : index + _BLOCK], x, scores)
        if not used[index]:
            continue
        entry, prediction = entries[index], scores[index % _BLOCK]
        width = half_width(entry, tolerance)
        upper, lower = entry[HIGH] + width - prediction, prediction - entry[LOW] + width
        most, most_at, least, least_at, slot = 0.0, 0, 0.0, 0, -1
        if entry[KIND] == RECORD:
            if len(table):
                for place in range(len(reach) if is_first or is_relative else 0):
                    feature, kind = noise.features[place], noise.kinds[place]
                    most_added = entry[FEATURES + feature] if kind == RELATIVE else 1.0
                    most_added *= noise.scales[place] * (1.0 if kind == UNIFORM else LARGEST_NORMAL)
                    reach[place] = most_added * x[layout.intercept + feature]
                    is_relative |= kind == RELATIVE
                slot, is_first = int(entry[RECORDS]) % len(table), False
                if _surely_within(table[slot], entry[RECORDS], reach, upper - cut, lower - cut, work):
                    continue
            elif min(upper, lower) - cut > largest_shift(layout, noise, entry, x):
                continue
            draw(noise, int(entry[RECORDS]), numeric_values(layout, entry), draws)
            most, most_at, least, least_at = extreme_shifts(layout, noise, entry, draws, x, prediction)
            if slot >= 0:
                table[slot, _MOST], table[slot, _LEAST] = most, least
                copy(table[slot][_REACH:], reach)
        for side in range(2):
            slack, which = (lower + least, least_at) if side else (upper - most, most_at)
            if slack < cut:
                out[count, 0], out[count, 1], out[count, 2], out[count, 3] = index, side, which, slack
                count += 1
                if len(worst):
                    _rank(worst, slack)
                    cut = worst[-1]
    return count


class Shifts:
    """Each record's extreme shifts when it was last drawn. It changes how fast `violations` is and never what it
    finds, so it is not stored, and copies of a model share it across threads."""

    def __init__(self) -> None:
        self._lock, self._table = threading.Lock(), np.zeros((0, _REACH))
        self._drawn_by: tuple[object, ...] = ()

    def __reduce__(self) -> tuple[type["Shifts"], tuple[()]]:
        return Shifts, ()  # a lock cannot be copied

    @property
    def nbytes(self) -> int:
        return self._table.nbytes

    def violations(self, source: Entries, x: Floats, most: int | None = None) -> Violations:
        """The `most` worst, worst first, or else all in order."""
        layout, noise, entries, *_ = source
        noisy, out = len(noise.features), np.empty((2 * len(entries), 4))
        room = (
            np.empty(_BLOCK),
            np.empty((noise.draws, noisy)),
            np.empty(noisy),
            np.ones(2 * noisy),
            np.zeros(most or 0),
        )
        if noise.draws * noisy < _FEWEST_DRAWS or len(layout.terms) or noise.signed.any():
            found = out[: _find(source, x, self._table[:0], room, out)]
        else:
            with self._lock:
                self._fit(noise, len(entries))
                found = out[: _find(source, x, self._table, room, out)]
        if most:
            found = found[np.argsort(found[:, 3], kind="stable")[:most]]
        index, side, perturbation = found[:, :3].T.astype(np.int64, order="C")
        return Violations(index, side, perturbation, found[:, 3])

    def _fit(self, noise: Noise, count: int) -> None:
        width = _REACH + len(noise.features)
        if (drawn_by := (noise.seed, noise.draws, noise.unperturbed, noise.kinds.tobytes())) != self._drawn_by:
            self._drawn_by, self._table = drawn_by, np.zeros((0, width))
        if len(old := self._table) < min(count, most := _MOST_CELLS // width):
            self._table = np.zeros((min(count + count // 2, most), width))
            self._table[old[:, _NUMBER].astype(np.int64) % len(self._table)] = old
