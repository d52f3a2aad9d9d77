"""How rough each curved term is, as a sum of squares of its coefficients that is zero for a straight line."""

from typing import NamedTuple

import numpy as np

from hingeprox.core.compile.jit import Floats, Ints, kernel
from hingeprox.core.compile.vectors import dot
from hingeprox.core.layout import POWERS, SPLINES
from hingeprox.model.terms.columns import Columns
from hingeprox.model.terms.factors import Factor, is_curved
from hingeprox.model.terms.knots import all_knots

_NEARBY, _ABRUPT, _SLACKEST = 2, 10.0, 1e-4


class Roughness(NamedTuple):
    """Independent rows on the coefficients."""

    bends: list[Floats]  # in groups (r, d) that share one smoothness
    # What another term does as well, such as a curve's constant. Penalising it changes no prediction.
    overlaps: Floats

    @property
    def rows(self) -> Floats:
        return np.vstack([*self.bends, self.overlaps])


@kernel
def _write_rows(steps: Floats, rows: Floats) -> None:
    """Changes in the slope of the coefficients against their knots' means, then the constant and the straight line.

    Rows have unit length, so that a curve may turn faster where its knots are closer. With even knots they are
    the second differences of Eilers and Marx (1996).
    """
    width, total = len(rows), 0.0
    for j in range(1, width):
        rows[-1, j] = rows[-1, j - 1] + steps[j - 1]
        total += rows[-1, j]
    for j in range(width):
        rows[-2, j], rows[-1, j] = 1.0, rows[-1, j] - total / width
    for j in range(width):
        scale = 1.0
        if j < width - 2:
            rows[j, j], rows[j, j + 1], rows[j, j + 2] = steps[j + 1], -steps[j + 1] - steps[j], steps[j]
            # A wide gap in the data should not tie down the slopes at its edges.
            local = nearby = min(steps[j], steps[j + 1])
            for step in steps[max(j - _NEARBY, 0) : j + 2 + _NEARBY]:
                nearby = min(nearby, step)
            scale = min(max(_ABRUPT * nearby / local, _SLACKEST), 1.0)
        scale /= np.sqrt(dot(rows[j], rows[j]))
        for k in range(width):
            rows[j, k] *= scale


def _of_curve(bases: Floats, factor: Factor) -> tuple[Floats, Floats]:
    """Its bends, and its constant and straight line."""
    knots, rows = all_knots(bases, factor), np.zeros((factor.width, factor.width))
    _write_rows(knots[4:-1] - knots[1:-4], rows)
    return rows[:-2], rows[-2:]


def _of_surface(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """The bends along both axes, then the planes."""
    (_, along, left), (_, across, right) = np.linalg.svd(first[0]), np.linalg.svd(second[0])
    sizes = np.hypot(*np.ix_(np.pad(along, (0, 2)), np.pad(across, (0, 2)))).ravel()
    return (sizes[:, None] * np.kron(left, right))[sizes > 0], np.asarray(np.kron(first[1], second[1])[:3])


def _spread(rows: Floats, strands: Ints, size: int) -> Floats:
    """The rows, for each strand of columns in turn."""
    spread = np.zeros((len(strands), len(rows), size))
    for block, columns in zip(spread, strands, strict=True):
        block[:, columns] = rows
    return spread.reshape(-1, size)


def roughness(columns: Columns, sizes: Floats) -> Roughness:
    """A curve that multiplies levels or powers has a strand for each. `sizes` are the numbers' typical ones."""
    bends, overlaps, has_constant = [], [np.zeros((0, len(columns)))], columns.intercept
    for term in filter(is_curved, columns.spec_names.terms):
        placed, curves = columns.placed(term), [_of_curve(columns.layout.knots, f) for f in term if f.form == SPLINES]
        if len(curves) == 2:
            (own, plain), strands = _of_surface(*curves), placed.reshape(1, -1)
        else:
            own, plain = curves[0][0], curves[0][1][: int(has_constant)]
            strands = np.atleast_2d(placed.T if term[0].form == SPLINES else placed)
        has_constant, groups = True, [(strands, 1.0)] if len(strands) else []
        if number := next((each for each in term if each.form == POWERS), None):
            size = sizes[columns.inputs.numbers.index(number.name)]
            groups = [(strand[None], size**power) for power, strand in enumerate(strands, 1)]
        bends += [_spread(scale * own, group, len(columns)) for group, scale in groups]
        overlaps += [_spread(scale * plain, group, len(columns)) for group, scale in groups]
    return Roughness(bends, np.vstack(overlaps))
