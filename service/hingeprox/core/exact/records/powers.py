"""Powers of a number that is far from zero, so nearly collinear that sums of products cannot tell them apart."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from hingeprox.core.compile.jit import Floats
from hingeprox.core.compile.vectors import padded
from hingeprox.core.exact.objective import Quadratic
from hingeprox.core.exact.records.design import Design
from hingeprox.core.factor import OF_SPREAD, UNDERFLOW
from hingeprox.core.layout import AS_GIVEN, CELL, FORM, INVERSE, LOG, POWERS, SECOND, SQRT, TRANSFORM, Layout

_ROUNDING = 1e-30  # of the squares of the values that cancel to leave a pivot
_TRANSFORMS: dict[int, np.ufunc] = {AS_GIVEN: np.positive, LOG: np.log, SQRT: np.sqrt, INVERSE: np.reciprocal}


class PowersDesign(Design):
    """Works from the rows themselves, and keeps each column that `is_power` until it is lost in their rounding."""

    def __init__(self, layout: Layout, entries: Floats, is_power: NDArray[np.bool_]) -> None:
        super().__init__(layout, entries, len(is_power))
        self._is_power = is_power

    def chosen(self, which: NDArray[np.bool_]) -> "PowersDesign":
        return PowersDesign(self.layout, self.entries[which], self._is_power)

    def gram(self, weights: Floats, axes: Floats, carefully: bool = True) -> Floats:
        return super().gram(weights, axes, carefully=True)

    def leverages(self, axes: Floats) -> Floats:
        return np.concatenate([np.square(block).sum(axis=1) for _, block in self.along(axes)])

    def squares(self, weights: Floats) -> Quadratic:
        return self.loss(weights, np.zeros(len(weights)), 1.0)

    def loss(self, weights: Floats, targets: Floats, mass: float) -> Quadratic:
        """Σ weight·(a·x − target)² ÷ mass."""
        upper = _triangle(self._blocks(), weights, targets)
        upper[0, :-1] += upper[0, 0] * self._room[2]
        spreads = np.square(upper[self.layout.intercept :, :-1]).sum(axis=0)
        return _factor(upper, OF_SPREAD * spreads * ~self._is_power, mass)


def least_error(design: Design, axes: Floats, weights: Floats, targets: Floats) -> float:
    """The least Σ weight·(a·x − target)² for x along these axes."""
    upper = _triangle(design.along(axes), weights, targets)
    return _factor(upper, OF_SPREAD * np.square(upper[:, :-1]).sum(axis=0), 1.0).residual_squares


def about_the_middle(design: Design) -> Design:
    """With powers of each number's distance from its median. Given an intercept, they can make the same fits."""
    terms, entries = design.layout.terms.copy(), design.entries.copy()
    for factor in (each for term in terms for each in (term, term[SECOND:]) if each[FORM] == POWERS):
        values = np.nan_to_num(_TRANSFORMS[factor[TRANSFORM]](design.entries[:, factor[CELL]]), posinf=0, neginf=0)
        entries[:, factor[CELL]], factor[TRANSFORM] = values - np.median(values), AS_GIVEN
    return Design(design.layout._replace(terms=terms), entries, design.size)


def _triangle(blocks: Iterable[tuple[slice, Floats]], weights: Floats, targets: Floats) -> Floats:
    """The square R of the weighted rows' QR, with the targets last."""
    upper = None
    for span, block in blocks:
        rows = np.column_stack([block, targets[span]]) * np.sqrt(weights[span, None])
        upper = np.linalg.qr(np.vstack([np.zeros((rows.shape[1],) * 2) if upper is None else upper, rows]), mode="r")
    return np.asarray(upper)


def _factor(upper: Floats, negligible: Floats, mass: float) -> Quadratic:
    """Consumes a `_triangle`. A column is dead if what the earlier ones leave of it is negligible, or rounding."""
    size, squares, alive = len(negligible), np.square(upper).sum(axis=0), list[int]()
    for column in range(size):
        rank = len(alive)
        left = upper[rank : column + 1, column:]
        mix = linalg.solve_triangular(upper[:rank, alive], upper[:rank, column]) if alive else np.zeros(0)
        rounding = _ROUNDING * (squares[column] + mix**2 @ squares[alive])
        if left[:, 0] @ left[:, 0] > max(negligible[column], rounding, UNDERFLOW):
            rotated = np.linalg.qr(left, mode="r")
            left[: len(rotated)], left[len(rotated) :] = rotated, 0.0
            alive.append(column)
        else:
            left[:, 0] = 0.0
    rank, triangle, pivots = len(alive), np.eye(size, padded(size + 1)), np.zeros(size)
    diagonal = upper[np.arange(rank), alive]
    triangle[alive, : size + 1], pivots[alive] = upper[:rank] / diagonal[:, None], diagonal**2
    return Quadratic(triangle, pivots, mass, float(np.square(upper[rank:, size]).sum()))
