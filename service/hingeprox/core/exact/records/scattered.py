"""A second population scattered among the records, such as one sensor of several that reports in another unit.

There may be too many of them to be wild, and each hides the others. What tells them from a long tail is that the
fit of the rest misses nearly all of them by far, where a tail thins out.
"""

from typing import NamedTuple

import numpy as np

from hingeprox.core import wild
from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.records.plain import MOST_COEFFICIENTS, Plain, sampled, spread_over
from hingeprox.core.exact.sources import Mask
from hingeprox.core.layout import FEATURES, LOW

_FOR_QUARTILES = 128  # records
_LONG_TAIL, _FAR = 4.0, 2.5  # beyond a quartile, in interquartile ranges
_ODD, _GROSS = 4.0, 12.0  # errors, in units of the usual one
_FEWEST, _MOST_SHARE, _ROUNDS = 3, 0.25, 5
_MOSTLY = 0.75  # of the suspects
_LAWLESS, _WEIGHTY = 0.2, 0.25  # shares of sums of squares
_DECISIVE, _MATTERS = 225.0, 0.1  # the fit's squared move: in standard errors, and against a record's variance


class Scattered(NamedTuple):
    places: Ints  # among the records
    column: int  # among the watched values


def _far(records: Design, weights: Floats, fences: Floats) -> tuple[Mask, int] | None:
    """The records in the long tails, and the column that has most of them."""
    numbers = records.layout.numbers
    some = np.sort(wild.watched(records.entries[spread_over(len(weights), _FOR_QUARTILES)], numbers), axis=0)
    low, high = some[len(some) // 4], some[3 * len(some) // 4]
    tails = np.maximum(low - fences[:, wild.LOWEST], fences[:, wild.HIGHEST] - high)
    if not len(columns := np.flatnonzero((tails > _LONG_TAIL * (high - low)) & (high > low))):
        return None
    values, low, high = wild.watched(records.entries, numbers)[:, columns], low[columns], high[columns]
    far = (np.maximum(low - values, values - high) > _FAR * (high - low)) & (weights > 0)[:, None]
    return far.any(axis=1), int(columns[far.sum(axis=0).argmax()])


def _merit_a_look(records: Design, weights: Floats, squares: Floats, suspects: Mask, column: int) -> bool:
    """They weigh in the residuals or in their column, and the fit of a sample of the others misses most of them."""
    is_target = column == records.layout.numbers
    values = records.entries[:, LOW if is_target else FEATURES + column]
    sums = (weights * squares, weights * (values - weights @ values / weights.sum()) ** 2)
    if not any(each[suspects].sum() > _WEIGHTY * each.sum() for each in sums):
        return False
    records, weights, suspects = sampled(records, weights, suspects)
    errors = Plain.of(records, weights * ~suspects).errors()[suspects]
    # The target's own tail is missed by any fit.
    return bool(np.median(np.abs(errors)) > (2 * _ODD if is_target else _ODD / 2))


def _have_a_law(scores: Floats, targets: Floats) -> bool:
    """Whether their errors follow from their predictions, as under a wrong unit, rather than being of any size."""
    errors, line = scores - targets, np.column_stack([np.ones(len(scores)), scores - scores.mean()])
    left = errors - line @ np.linalg.lstsq(line, errors, rcond=None)[0]
    return bool(left @ left < _LAWLESS * (errors @ errors))


def find(records: Design, weights: Floats, squares: Floats, fences: Floats) -> Scattered | None:
    """If they decide the fit whose squared residuals these are. A record of weight 0 has no say."""
    count = np.count_nonzero(weights)
    if count < 4 * records.size + 40 or records.size > MOST_COEFFICIENTS or not (far := _far(records, weights, fences)):
        return None
    (suspects, column), weights = far, weights * (count / weights.sum())
    if (found := _among(records, weights, squares, suspects, column)) or column != records.layout.numbers:
        return found
    # Where most targets lie on a plateau, the sound ones off it are in a long tail too.
    missed = suspects & (squares > _ODD**2 * np.median(squares[spread_over(len(squares), _FOR_QUARTILES)]))
    return _among(records, weights, squares, missed, column) if missed.sum() < _MOSTLY * suspects.sum() else None


def _among(records: Design, weights: Floats, squares: Floats, suspects: Mask, column: int) -> Scattered | None:
    count = np.count_nonzero(weights)
    most, first = _MOST_SHARE * count, suspects
    if not (_FEWEST <= suspects.sum() <= most and _merit_a_look(records, weights, squares, suspects, column)):
        return None
    for round_ in range(_ROUNDS):
        rest = Plain.of(records, weights * ~suspects)
        sizes = np.abs(rest.errors()) * (weights > 0)
        # The first fit may still hold some of them.
        before, suspects = suspects, (sizes > _ODD) | (suspects & (round_ == 0))
        if not _FEWEST <= suspects.sum() <= most or np.median(sizes[suspects]) < round_ * _GROSS / _ROUNDS:
            return None
        if round_ and (before == suspects).all():
            break
    # With little noise, sound records where the fit is too stiff are odd too, but far less so.
    places = np.flatnonzero(sizes > max(2 * _ODD, np.median(sizes[first]) / _GROSS))
    is_found = (
        len(places) >= _FEWEST
        and np.median(sizes[suspects]) > _GROSS
        and np.median(np.diff(places)) > 1
        and _have_a_law(rest.scores[places], records.targets[places])
        and rest.moved_by(weights) > max(_DECISIVE, _MATTERS * count)
    )
    return Scattered(places, column) if is_found else None
