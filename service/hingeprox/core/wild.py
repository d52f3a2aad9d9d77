"""Telling wild values from real ones, a column at a time.

A column's fence is the range of its sound values. A value is wild if it lies several times that range beyond it:
in clean sensor data, a column that has begun to vary does not jump that far.
"""

import numpy as np

from hingeprox.core.compile.jit import Floats, Ints, hot, kernel
from hingeprox.core.layout import EXTRA, FEATURES, KIND, LOW, RECORD

# The columns of a table of fences, which has a row for each numeric input and then one for the target.
# VARIED counts the sound values other than USUAL, and a range wider than ALARM calls for a review.
LOWEST, HIGHEST, USUAL, VARIED, ALARM = range(5)
# What `inspect` counts: records until the next review, wild ones until then, and wild ones in a row.
DUE, PATIENCE, RUN = range(3)

LASTING = 20  # so many far values in a row, and not one repeated code, are a new level
REACH, SETTLED = 4.0, 20.0
_FIRST_ALARM = 3.0  # times the range of the first values


def reach(low: float, high: float, varied: float) -> float:
    """How far beyond its fence a sound value may lie. A range that few values have shown says little."""
    return REACH * max(SETTLED / varied, 1.0) ** 2 * (high - low) if varied >= 2.0 else np.inf


_compiled_reach = hot(reach)


def no_fences(numbers: int) -> Floats:
    return np.tile([np.inf, -np.inf, 0.0, 0.0, np.inf], (numbers + 1, 1))


def watched(entries: Floats, numbers: int) -> Floats:
    """The values that have fences, as (n, numbers + 1)."""
    return np.column_stack([entries[:, FEATURES : FEATURES + numbers], entries[:, LOW]])


@hot
def _is_usual(value: float, fence: Floats) -> bool:
    return bool((fence[LOWEST] <= value) & (value <= fence[HIGHEST]) & (fence[VARIED] >= SETTLED))


@kernel
def inspect(rows: Floats, fences: Floats, counts: Ints, out: Ints) -> tuple[int, int]:
    """Widen the fences by each sound record, and list the wild ones' rows in `out`, until a review is due.

    Returns the rows looked at, and how many were wild.
    """
    found, last = 0, len(fences) - 1
    for at in range(len(rows)):
        row = rows[at]
        if row[KIND] != RECORD or not row[EXTRA] > 0.0:
            continue
        # Nearly every record lies within fences that have settled, and so changes nothing.
        is_wild, is_usual = False, _is_usual(row[LOW], fences[last])
        for j in range(last):
            is_usual &= _is_usual(row[FEATURES + j], fences[j])
        for j in range(0 if is_usual else len(fences)):
            value, low, high = row[FEATURES + j if j < last else LOW], fences[j, LOWEST], fences[j, HIGHEST]
            if value < low or value > high:
                is_wild |= max(low - value, value - high) > _compiled_reach(low, high, fences[j, VARIED])
        if is_wild:
            out[found] = at
            found += 1
        for j in range(0 if is_wild or is_usual else len(fences)):
            value = row[FEATURES + j if j < last else LOW]
            if value < fences[j, LOWEST] or value > fences[j, HIGHEST]:
                if fences[j, LOWEST] == np.inf:
                    fences[j, USUAL] = value
                fences[j, LOWEST], fences[j, HIGHEST] = min(fences[j, LOWEST], value), max(fences[j, HIGHEST], value)
                if fences[j, HIGHEST] - fences[j, LOWEST] > fences[j, ALARM]:
                    counts[DUE] = 1
            if fences[j, VARIED] < SETTLED and (value < fences[j, USUAL] or value > fences[j, USUAL]):
                fences[j, VARIED] += 1.0
                if fences[j, VARIED] == SETTLED:
                    fences[j, ALARM] = _FIRST_ALARM * (fences[j, HIGHEST] - fences[j, LOWEST])
        counts[DUE] -= 1
        counts[PATIENCE] -= is_wild
        counts[RUN] = counts[RUN] + 1 if is_wild else 0
        if counts[DUE] == 0 or counts[PATIENCE] == 0 or counts[RUN] == LASTING:
            return at + 1, found
    return len(rows), found
