"""What a model's statistics say of its powers and products: whether rounding may have cost them a column."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact.objective import Quadratic
from hingeprox.core.factor import OF_MEAN
from hingeprox.core.layout import POWERS
from hingeprox.model.terms.columns import Columns

# A pivot's share of its column's spread: too small for sums of products, and too small for the stream's factor.
_DELICATE, _LOST = 1e-7, 1e-15


class Powers(NamedTuple):
    columns: NDArray[np.bool_]
    may_be_lost: bool


def has_powers(columns: Columns) -> bool:
    terms = columns.spec_names.terms if len(columns.layout.terms) else ()
    return any(sum(factor.width for factor in term if factor.form == POWERS) > 1 for term in terms)


def delicate_powers(columns: Columns, loss: Quadratic, variances: Floats) -> Powers | None:
    """None if the statistics tell them apart with digits to spare."""
    pivots, first = loss.pivots, int(columns.intercept)
    parts = pivots[:, None] * loss.triangle[:, : loss.size] ** 2
    spreads, expected, is_power = parts[first:].sum(axis=0), pivots.copy(), np.zeros(loss.size, dtype=bool)
    for term in columns.spec_names.terms:
        numbers = {axis: columns.placed((each,))[0] for axis, each in enumerate(term) if each.form == POWERS}
        # The powers of a constant, or of a copy of another feature, are truly collinear.
        if not numbers or not all(pivots[own] > 0 for own in numbers.values()):
            continue
        placed = columns.placed(term)
        is_power[placed] = True
        is_power[[*numbers.values()]] = False
        for axis, own in numbers.items():
            lower = np.moveaxis(placed, axis, 0)
            if len(numbers) == 2:
                lower = np.vstack([columns.placed((term[1 - axis],)), lower])
            _expect(expected, pivots, lower, variances[own])
    sizes = spreads + OF_MEAN / _LOST * parts[0]
    judged = is_power & (expected > 0) & (sizes > 0)
    least = (expected[judged] / sizes[judged]).min(initial=1.0)
    return Powers(is_power, bool(least < _LOST)) if least < _DELICATE else None


def _expect(expected: Floats, pivots: Floats, rising: NDArray[np.int64], variance: float) -> None:
    """With enough distinct values, each power's pivot is about the last one's times the number's variance."""
    dead = pivots[rising[1:]] == 0
    expected[rising[1:][dead]] = np.maximum(expected[rising[1:]], variance * pivots[rising[:-1]])[dead]
