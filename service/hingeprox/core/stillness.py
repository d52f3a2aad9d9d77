"""Telling a column that has stuck from one that is resting, by the runs of equal values that it has had.

A run is too long once it passes the column's patience, which grows with the length of its usual runs. There is no
limit where a column has shown that it rests, as rain does at 0 and humidity at 100.
"""

import numpy as np

from hingeprox.core.compile.jit import Floats, hot, kernel
from hingeprox.core.layout import EXTRA, FEATURES, KIND, LOW, RECORD

# A row for each input and then one for the target. It starts with the present run, and the step that began it.
VALUE, RUN, STEP, PREVIOUS_RUN = range(4)
# Of the runs that have ended: their number, records and the sum of those; then the ordinary runs' records and squares.
_RUNS, _RECORDS, _SUM, _ORDINARY, _SQUARES = range(4, 9)
# Places where it may rest: its lowest and highest values, and where it last stuck. Each has a value, runs and records.
# As Python's integers, each would make Numba compile its own copy of the functions that take a place.
_FLOOR, _CEILING, _HABIT = np.arange(9, 18, 3)
FIELDS = 18

LEAST_PATIENCE = 48.0  # hourly weather can repeat itself for most of two days
_LEAST_RUNS = 50  # before which a column has not shown that it varies
_BRISK, _PER_USUAL_RUN = 3.5, 40.0
_TURNING = 6.0  # where a smooth, rounded signal turns, a run is up to 4.8 times as long as the one before
_SHORT_OF_FULL = 0.11  # a scale may end at 99.9
_GLIDE, _RESTING_SHARE = 0.15, 0.01


@hot
def _has_rested(column: Floats, place: np.integer) -> bool:
    is_often = column[place + 1] >= 2.0 and column[place + 2] >= _RESTING_SHARE * column[_RECORDS]
    return bool(column[VALUE] == column[place] and is_often)


@hot
def _rests(column: Floats, is_number: bool) -> bool:
    """At a place where it has often been; or at a round number that ends its range and that it glided to, as
    sunlight does on the first evening."""
    value = column[VALUE]
    if not is_number or column[_FLOOR] < value < column[_CEILING]:
        return _has_rested(column, _HABIT)
    is_round = value == np.floor(value) or 0.0 < 10.0 * np.ceil(value / 10.0) - value < _SHORT_OF_FULL
    glided = is_round and column[STEP] <= _GLIDE * abs(column[_SUM] / column[_RECORDS] - value)
    return bool(glided or _has_rested(column, _FLOOR) or _has_rested(column, _CEILING))


@hot
def _is_too_long(column: Floats) -> bool:
    if column[RUN] < LEAST_PATIENCE or column[_RUNS] < _LEAST_RUNS:
        return False
    usual = column[_SQUARES] / max(column[_ORDINARY], 1.0)  # the length of the run that a typical record is in
    patience = max(LEAST_PATIENCE + _PER_USUAL_RUN * (usual - _BRISK), _TURNING * column[PREVIOUS_RUN])
    return bool(column[RUN] >= patience)


@hot
def _visit(column: Floats, place: np.integer) -> None:
    if column[place] != column[VALUE]:
        column[place], column[place + 1], column[place + 2] = column[VALUE], 0.0, 0.0
    column[place + 1] += 1.0
    column[place + 2] += column[RUN]


@hot
def _end_run(column: Floats, is_number: bool) -> None:
    """Neither a rest nor a fault makes the column more patient."""
    value, run = column[VALUE], column[RUN]
    column_rests = run > 1.0 and column[_RUNS] > 0.0 and _rests(column, is_number)
    is_ordinary = not (column_rests or _is_too_long(column))
    if is_ordinary:
        column[_ORDINARY] += run
        column[_SQUARES] += run * run
    elif not column_rests:
        _visit(column, _HABIT)
    if value <= column[_FLOOR] or column[_RUNS] == 0.0:
        _visit(column, _FLOOR)
    if value >= column[_CEILING] or column[_RUNS] == 0.0:
        _visit(column, _CEILING)
    column[PREVIOUS_RUN] = run if is_ordinary else 1.0
    column[_RUNS] += 1.0
    column[_RECORDS] += run
    column[_SUM] += run * value


@kernel
def follow(rows: Floats, numbers: int, columns: Floats) -> None:
    """Count the records among these rows. A missing value neither ends a run nor adds to it."""
    last = len(columns) - 1
    for at in range(len(rows)):
        if rows[at, KIND] != RECORD or not rows[at, EXTRA] > 0.0:
            continue
        for j in range(len(columns)):
            column, value = columns[j], rows[at, FEATURES + j if j < last else LOW]
            if value == column[VALUE]:
                column[RUN] += 1.0
            elif not np.isnan(value):
                if column[RUN] > 0.0:
                    _end_run(column, j < numbers or j == last)
                column[VALUE], column[RUN], column[STEP] = value, 1.0, abs(value - column[VALUE])


@kernel
def is_stuck(column: Floats, is_number: bool) -> bool:
    return _is_too_long(column) and not _rests(column, is_number)
