"""Least squares a few records ahead of a factor, for a prediction that need not wait for a whole solve."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numba import typeof

from hingeprox.core.compile.jit import Floats, kernel, subroutine
from hingeprox.core.compile.vectors import fill, padded
from hingeprox.core.factor import forward_substitute, include, least_squares
from hingeprox.core.layout import EXTRA, LOW, Layout
from hingeprox.core.rows import expand, score

_MOST_LEVERAGE = 1e4  # far below that of a record which makes the stream retire a pivot
_INCOMING, _GAINS, _NEGLIGIBLE, _PIVOTS, _TRIANGLE = range(5)  # the rows of `state`


@subroutine
def _is_familiar(layout: Layout, state: Floats, row: Floats, weight: float) -> bool:
    """Whether the row lies among the records so far. Then all their least-squares fits predict it alike, and
    learning it changes no column from dead to alive or back."""
    size = len(state) - _TRIANGLE
    left, pivots, leverage = state[_INCOMING][:size], state[_PIVOTS], 0.0
    expand(layout, row, left)
    forward_substitute(state[_TRIANGLE:], left)
    for j in range(size):
        unexplained = max(weight, 1.0) * left[j] * left[j]
        if pivots[j] > 0.0:
            leverage += unexplained / pivots[j]
        elif not unexplained <= state[_NEGLIGIBLE, j]:
            return False
    return leverage <= _MOST_LEVERAGE


@kernel
def _predict(layout: Layout, state: Floats, rows: Floats, start: int, stop: int, out: Floats) -> bool:
    size = len(state) - _TRIANGLE
    triangle, pivots, incoming, gains = state[_TRIANGLE:], state[_PIVOTS][:size], state[_INCOMING], state[_GAINS]
    for at in range(start, stop):
        if rows[at, EXTRA] == 0.0:
            continue
        if not _is_familiar(layout, state, rows[at], rows[at, EXTRA]):
            return False
        fill(incoming, 0.0)
        expand(layout, rows[at], incoming[:size])
        incoming[size] = rows[at, LOW]
        include(triangle, pivots, state[_NEGLIGIBLE], incoming, rows[at, EXTRA], gains)
    if not _is_familiar(layout, state, rows[stop], 1.0):
        return False
    least_squares(triangle, gains, incoming)
    out[0] = score(layout, rows[stop], incoming)
    return bool(np.isfinite(out[0]))


@cache
def _entry() -> Callable[..., bool]:
    """Called directly, since finding it by the types of its arguments takes longer than it runs."""
    table = np.zeros((1, 1))
    return _predict.compile(tuple(map(typeof, (Layout(0, 0, 0), table, table, 0, 0, table[0]))))  # type: ignore


class Ahead:
    """A private copy of a factor, which follows a table of records as that is filled."""

    def __init__(self, layout: Layout, triangle: Floats, pivots: Floats, negligible: Floats, rows: Floats) -> None:
        """The factor is as in `core.factor.include`."""
        self._layout, self._rows, self._learned, self._predict = layout, rows, 0, _entry()
        self._state = state = np.zeros((_TRIANGLE + len(pivots), padded(len(pivots) + 1)))
        state[_TRIANGLE:], state[[_NEGLIGIBLE, _PIVOTS], : len(pivots)] = triangle, (negligible, pivots)

    def predict(self, at: int) -> Floats | None:
        """For this row, given those before it. After None, which says that only a solve can tell, it is spent."""
        out, start, self._learned = np.empty(1), self._learned, at
        return out if self._predict(self._layout, self._state, self._rows, start, at, out) else None
