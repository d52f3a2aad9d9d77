"""A second population scattered among the records, such as one sensor of several that reports in another unit.

There may be too many of them to be wild, and each hides the others. What tells them from a long tail is that the
fit of the rest misses nearly all of them by far, where a tail thins out.
"""

from typing import NamedTuple

import numpy as np

from hingeprox.core import wild
from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.core.exact.records import bursts
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.records.explained import MOST_COEFFICIENTS
from hingeprox.core.exact.sources import Mask

_FOR_QUARTILES, _FOR_A_FIT = 128, 1024  # records
_LONG_TAIL, _FAR = 4.0, 2.5  # beyond a quartile, in interquartile ranges
_ODD, _GROSS = 4.0, 12.0  # errors, in units of the usual one
_FEWEST, _MOST_SHARE, _ROUNDS = 3, 0.25, 5
_LAWLESS = 0.2  # a share of squared errors
_DECISIVE, _MATTERS = 225.0, 0.1  # the fit's squared move: in standard errors, and against a record's variance


class Scattered(NamedTuple):
    places: Ints  # among the records
    column: int  # among the watched values


def _spread_over(count: int, most: int) -> Ints:
    """By the golden ratio, which no period in the records can fall in step with."""
    return np.arange(count) if count <= most else (np.arange(most) * 0.618033988749895 % 1 * count).astype(np.int64)


def _far(records: Design, weights: Floats, fences: Floats) -> tuple[Mask, int] | None:
    """The records in the long tails, and the column that has most of them."""
    numbers = records.layout.numbers
    some = np.sort(wild.watched(records.entries[_spread_over(len(weights), _FOR_QUARTILES)], numbers), axis=0)
    low, high = some[len(some) // 4], some[3 * len(some) // 4]
    tails = np.maximum(low - fences[:, wild.LOWEST], fences[:, wild.HIGHEST] - high)
    if not len(columns := np.flatnonzero((tails > _LONG_TAIL * (high - low)) & (high > low))):
        return None
    values, low, high = wild.watched(records.entries, numbers)[:, columns], low[columns], high[columns]
    far = (np.maximum(low - values, values - high) > _FAR * (high - low)) & (weights > 0)[:, None]
    return far.any(axis=1), int(columns[far.sum(axis=0).argmax()])


def _misses(records: Design, weights: Floats, suspects: Mask, bar: float) -> bool:
    """Whether the fit of a sample of the others misses most of the suspects. It spares most reads the full fits."""
    others, odd = (np.flatnonzero(which) for which in (~suspects & (weights > 0), suspects))
    others = others[_spread_over(len(others), _FOR_A_FIT + 4 * records.size)]
    chosen = np.r_[others, odd[_spread_over(len(odd), _FOR_QUARTILES)]]
    sample = Design(records.layout, records.entries[chosen], records.size)
    errors = bursts.fitted(sample, 1.0 * (np.arange(len(chosen)) < len(others))).errors[len(others) :]
    return bool(np.median(np.abs(errors)) > bar)


def _have_a_law(scores: Floats, targets: Floats) -> bool:
    """Whether their errors follow from their predictions, as under a wrong unit, rather than being of any size."""
    errors, line = scores - targets, np.column_stack([np.ones(len(scores)), scores - scores.mean()])
    left = errors - line @ np.linalg.lstsq(line, errors, rcond=None)[0]
    return bool(left @ left < _LAWLESS * (errors @ errors))


def find(records: Design, weights: Floats, fences: Floats) -> Scattered | None:
    """If they decide the fit. A record of weight 0 has no say."""
    count = np.count_nonzero(weights)
    if count < 4 * records.size + 40 or records.size > MOST_COEFFICIENTS or not (far := _far(records, weights, fences)):
        return None
    (suspects, column), weights = far, weights * (count / weights.sum())
    # The target's own tail is missed by any fit.
    bar = 2 * _ODD if column == records.layout.numbers else _ODD / 2
    if not (_FEWEST <= suspects.sum() <= _MOST_SHARE * count and _misses(records, weights, suspects, bar)):
        return None
    for round_ in range(_ROUNDS):
        rest = bursts.fitted(records, weights * ~suspects)
        # The first fit may still hold some of them.
        suspects = (np.abs(rest.errors) > _ODD) & (weights > 0) | (suspects & (round_ == 0))
        if not _FEWEST <= suspects.sum() <= _MOST_SHARE * count:
            return None
    places, is_gross = np.flatnonzero(suspects), np.median(np.abs(rest.errors[suspects])) > _GROSS
    moved = (weights * ~suspects) @ (bursts.fitted(records, weights).scores - rest.scores) ** 2 / rest.noise
    places = places[np.abs(rest.errors[places]) > 2 * _ODD]
    if not (len(places) >= _FEWEST and is_gross and moved > max(_DECISIVE, _MATTERS * count)):
        return None
    is_scattered = np.median(np.diff(places)) > 1
    return (
        Scattered(places, column)
        if is_scattered and _have_a_law(rest.scores[places], records.targets[places])
        else None
    )
