"""A loss over its records, and the quadratics that stand in for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from hingeprox.core import losses
from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact.objective import UNSEEN_COST, Frame, Quadratic, frame_of
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.task import Task


@dataclass(frozen=True)
class Records:
    design: Design
    weights: Floats  # summing to 1
    loss: str
    parameter: float

    @cached_property
    def rounding(self) -> float:
        """A residual that is as good as none."""
        sizes = np.abs(self.design.targets)
        return 1e-9 * (float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0) + 1e-100

    def expand(self, scores: Floats, band: float = 0.0) -> Floats:
        """Each record's loss, slope and curvature, as (3, n)."""
        out = np.empty((3, len(scores)))
        losses.expand_all(list(losses.LOSSES).index(self.loss), self.parameter, scores, self.design.targets, band, out)
        return out

    def objective(self, task: Task, x: Floats) -> float:
        return float(self.weights @ self.expand(self.design.scores(x))[0]) + task.penalty(x)


def _cholesky(gram: Floats) -> Floats:
    """With enough on the diagonal to make up for rounding."""
    for share in (1e-14, 1e-11, 1e-8):
        upper, failed = lapack.dpotrf(gram + share * np.trace(gram) * np.eye(len(gram)))
        if not failed:
            return np.asarray(upper)
    return np.diag(np.sqrt(np.abs(gram).sum(axis=1) + 1e-100))


class Quadratics:
    """Makes the quadratics, in coordinates where the records' own sum of squares is the identity."""

    def __init__(self, records: Records, roughness: Floats | None) -> None:
        self.records, self._squares = records, records.design.squares(records.weights)
        if roughness is not None:
            # A spline that few records touch would otherwise stretch the coordinates beyond their digits.
            unit_rows = roughness / np.linalg.norm(roughness, axis=1, keepdims=True)
            self._squares = self._squares.plus(unit_rows, 1.0 / len(records.weights))
        self.axes, self.carefully = self._squares.whitening(), False  # see `Design.gram`

    def frame(self, task: Task) -> Frame:
        """Its first axes move the records' scores as `axes` do, and the others do not move them."""
        frame, seen = self._squares.frame(0.0, task.h.unpenalised, task.column_scales), self.axes.shape[1]
        return frame_of(frame.center, frame.axes * np.where(np.arange(len(frame.center)) < seen, 1.0, UNSEEN_COST))

    def factor(self, curvatures: Floats, least: float) -> Floats:
        gram = self.records.design.gram(self.records.weights * curvatures, self.axes, self.carefully)
        return _cholesky(gram + least * np.eye(len(gram)))

    def with_curvatures(self, curvatures: Floats, least: float) -> Callable[[Floats, Floats], Quadratic]:
        """A function from x and the records' slopes there to the quadratic with these curvatures."""
        design, weights, axes = self.records.design, self.records.weights, self.axes
        upper = self.factor(curvatures, least)

        def around(x: Floats, slopes: Floats) -> Quadratic:
            step = linalg.cho_solve((upper, False), design.total(weights * slopes, axes), check_finite=False)
            return self._squares.reshaped(upper, x - 0.5 * axes @ step)

        return around
