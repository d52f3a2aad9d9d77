"""A column's fence in hindsight, when its values are all at hand. See `core.wild`."""

import numpy as np
from numpy.typing import NDArray

from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.core.wild import ALARM, LASTING, REACH, SETTLED, USUAL, no_fences, reach

_FEW, _FEW_SHARE = 3, 0.05
_CODE_REACH = 20.0


def is_code(values: Floats, fence: Floats) -> NDArray[np.bool_]:
    """Which values are repeated exactly, very far beyond the fence."""
    _, places, repeats = np.unique(values, return_inverse=True, return_counts=True)
    low, high = fence[:USUAL]
    return np.asarray((repeats[places] > 1) & (np.maximum(low - values, values - high) > _CODE_REACH * (high - low)))


def doubtful(values: Floats) -> Ints:
    """The columns of `values` (n, k) that may hold a wild one: those with a gap far wider than half the values."""
    ordered, half = np.sort(values, axis=0), len(values) // 2
    narrowest = (ordered[half:] - ordered[: len(values) - half]).min(axis=0)
    return np.flatnonzero(~((ordered[1:] - ordered[:-1]).max(axis=0, initial=0.0) < REACH * narrowest))


def _new_level(values: Floats, numbers: Floats, far: Ints, low: float, high: float, is_feature: bool) -> float | None:
    """One of the `far` values that is sound after all, since its like came in a row or too often."""
    for run in np.split(far, np.flatnonzero(np.diff(numbers[far]) != 1) + 1) if len(far) >= LASTING else ():
        if len(run) >= LASTING and len(np.unique(values[run])) > _FEW:
            return float(np.sort(values[run])[len(run) // 2])
    distinct, repeats = np.unique(values[far], return_counts=True)
    distances = np.maximum(low - distinct, distinct - high)
    many = max(_FEW, _FEW_SHARE * (numbers[-1] - numbers[0] + 1))
    # A few exact values that come again and again are error codes, but a feature that is often zero is just off.
    codes = np.argsort(-repeats, kind="stable")[:_FEW]
    is_off = is_feature & (distinct[codes] == 0) & (distances[codes] < _CODE_REACH * (high - low))
    repeats[codes[~is_off]] = 0
    if repeats.sum() > many:
        return float(distinct[np.argmin(np.where(repeats > 0, distances, np.inf))])
    return None


def fence_of(values: Floats, numbers: Floats, known: Floats | None, is_feature: bool) -> Floats:
    """A column's fence in hindsight, from its values and their records' numbers, in order. It grows from a `known`
    fence, or else from the values nearest the median. A fence here has no ALARM."""
    numbers, values = numbers[~np.isnan(values)], values[~np.isnan(values)]
    if not len(values):
        return no_fences(0)[0, :ALARM] if known is None else known
    if known is None:
        usual = np.sort(values)[len(values) // 2]
        others = np.abs(values[values != usual] - usual)
        core = values[np.abs(values - usual) <= (np.sort(others)[(len(others) - 1) // 2] if len(others) else 0.0)]
        known = np.array([core.min(), core.max(), usual, 0.0])
    low, high, usual, varied = known.tolist()
    while True:
        varied = max(varied, int(((values >= low) & (values <= high) & (values != usual)).sum()))
        is_near = np.maximum(low - values, values - high) <= reach(low, high, varied)
        wider = min(low, values[is_near].min(initial=np.inf)), max(high, values[is_near].max(initial=-np.inf))
        if wider == (low, high):
            far = np.flatnonzero(~is_near)
            if not len(far) or (level := _new_level(values, numbers, far, low, high, is_feature)) is None:
                return np.array([low, high, usual, min(varied, SETTLED)])
            wider = min(low, level), max(high, level)
        low, high = wider
