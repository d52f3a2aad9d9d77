"""The objective as a squared distance, so that every exact solve is a search for a nearest point."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from hingeprox.core import factor
from hingeprox.core.compile.jit import Floats
from hingeprox.core.compile.vectors import padded

# What it costs to move along a direction that the data cannot see, against one that it can.
UNSEEN_COST = 1e-3
_COLLINEAR = 1e-22  # a pivot below this share of its column's sum of squares
_NEARLY_COLLINEAR, _ROUNDING = 1e-9, 1e-14


class Frame(NamedTuple):
    """Coefficients are center + axes·u, and the objective is ‖u‖² plus a constant."""

    center: Floats  # (d,)
    axes: Any  # (d, d), dense or sparse
    scales: Floats  # (d,) how far each coefficient moves for a unit of u
    # The last k axes are directions that the data cannot see. They are really free, and have a slight cost
    # only to keep the frame finite. This (k, d) matrix gives those entries of u from x − center.
    unseen: Floats


def frame_of(center: Floats, axes: Any, unseen: Floats | None = None) -> Frame:
    squares = axes.multiply(axes) if sparse.issparse(axes) else axes * axes
    scales = np.sqrt(np.asarray(squares.sum(axis=1)).ravel())
    return Frame(center, axes, scales, np.zeros((0, len(center))) if unseen is None else unseen)


def diagonal_frame(center: Floats, scales: Floats, means: Floats | None = None) -> Frame:
    """With `means`, the first coefficient is an intercept that makes up for moves of the others."""
    size = len(center)
    axes = sparse.diags_array(scales, format="csr")
    if means is not None:
        others = np.arange(1, size)
        axes += sparse.csr_array((-means[1:] * scales[1:], (0 * others, others)), shape=(size, size))
    return frame_of(center, axes.toarray() if size <= 400 else axes)


class Quadratic:
    """The mean loss as a quadratic: a private copy of one pace's factor."""

    def __init__(self, triangle: Floats, pivots: Floats, mass: float, residual_squares: float) -> None:
        self.triangle, self.pivots = triangle.copy(), pivots.copy()
        self.mass, self.residual_squares = mass, residual_squares
        self.size = len(pivots)
        # Added to the minimiser, where the estimate blends several paces.
        self.displacement = np.zeros(self.size)

    @classmethod
    def of_root(cls, root: Floats) -> "Quadratic":
        """‖root·x‖², for any (n, d) matrix."""
        upper, size = np.asarray(np.linalg.qr(root, mode="r")), root.shape[1]
        made, incoming = cls(np.eye(size, padded(size + 1)), np.zeros(size), 1.0, 0.0), np.zeros(padded(size + 1))
        negligible = _COLLINEAR * (upper * upper).sum(axis=0)
        for row in upper:
            incoming[:size] = row
            factor.include(made.triangle, made.pivots, negligible, incoming, 1.0, np.zeros(size))
        return made

    def minimiser(self) -> Floats:
        out = np.zeros(self.triangle.shape[1])
        factor.least_squares(self.triangle, np.zeros(self.size), out)
        return out[: self.size] + self.displacement

    def root(self) -> Floats:
        """A matrix M with loss(x) = ‖M·(x − minimiser)‖² + constant."""
        return np.asarray(self.triangle[:, : self.size] * np.sqrt(self.pivots / (self.mass or 1.0))[:, None])

    def mean_loss(self, x: Floats) -> float:
        excess = self.root() @ (x - self.minimiser())
        return max(self.residual_squares, 0.0) / (self.mass or 1.0) + float(excess @ excess)

    def spread(self, centred: bool) -> float:
        """The mean loss of predicting the targets' mean, or if not `centred`, zero."""
        explained = (self.pivots * self.triangle[:, self.size] ** 2)[int(centred) :].sum()
        return float(max(self.residual_squares, 0.0) + explained) / (self.mass or 1.0)

    @property
    def is_nearly_collinear(self) -> bool:
        """Then sums of products of its columns lose their digits, and its first records may have lost some."""
        squares = self.pivots[1:] @ self.triangle[1:, : self.size] ** 2
        return bool(((self.pivots > 0) & (self.pivots < _NEARLY_COLLINEAR * squares)).any())

    def whitening(self) -> Floats:
        """W (d, k), for the k columns that are alive, such that ‖a·W‖² = aᵀH⁻¹a."""
        alive = self.pivots > 0
        return np.asarray(self._inverse()[:, alive] / np.sqrt(self.pivots[alive]))

    def reshaped(self, upper: Floats, minimiser: Floats) -> "Quadratic":
        """‖upper·u‖², where u (k,) is x − minimiser in the coordinates of `whitening`."""
        alive = np.flatnonzero(self.pivots > 0)
        root = upper @ (self.triangle[alive, : self.size] * np.sqrt(self.pivots[alive, None]))
        made, diagonal = Quadratic(self.triangle, self.pivots, 1.0, 0.0), root[np.arange(len(alive)), alive]
        made.pivots[alive], made.triangle[alive, : self.size] = diagonal**2, root / diagonal[:, None]
        made.triangle[:, self.size], made.displacement = 0.0, minimiser
        return made

    def remove(self, design: Floats, target: float, weight: float) -> None:
        incoming = np.zeros(self.triangle.shape[1])
        incoming[: self.size], incoming[self.size] = design, target
        negligible = np.where(self.pivots > 0, 1e-14 * self.pivots, np.inf)
        gains = np.zeros(self.size)
        self.residual_squares += factor.include(self.triangle, self.pivots, negligible, incoming, -weight, gains)
        self.mass -= weight

    def plus(self, rows: Floats, weight: float = 1.0) -> "Quadratic":
        """With weight·‖rows·x‖² added to the sum that the loss is the mean of. A negative weight takes it out."""
        made = Quadratic(self.triangle, self.pivots, self.mass, self.residual_squares)
        made.triangle[:, self.size] += self.triangle[:, : self.size] @ self.displacement
        made._retire_rounding()
        made.residual_squares += factor.add_rows(made.triangle, made.pivots, rows, weight)
        if weight > 0:
            made._retire_rounding()
        return made

    def _retire_rounding(self) -> None:
        """Taking rows out can leave a collinear column a pivot of rounding error, and so a vast coefficient."""
        squares = self.pivots[1:] @ self.triangle[1:, : self.size] ** 2
        for column in np.flatnonzero((self.pivots > 0) & (self.pivots < _ROUNDING * squares)):
            row, weight = self.triangle[column : column + 1, : self.size + 1].copy(), self.pivots[column]
            row[0, column] = self.pivots[column] = self.triangle[column, column + 1 :] = 0.0
            self.residual_squares += factor.add_rows(self.triangle, self.pivots, row, weight)

    def frame(self, l2: float, unpenalised: int, column_scales: Floats) -> Frame:
        """The frame of the loss plus ½·l2·‖w‖².

        Where the data leaves coefficients undetermined, the centre has the least ‖column_scales·x‖.
        """
        center, identity = self.minimiser(), np.eye(self.size)
        if l2 > 0:
            root, ridge = self.root(), np.sqrt(l2 / 2) * identity
            ridge[:unpenalised] *= self.mass == 0
            stacked = np.block([[root, (root @ center)[:, None]], [ridge, np.zeros((self.size, 1))]])
            upper = linalg.qr(stacked, mode="r")[0][: self.size]
            axes = linalg.solve_triangular(upper[:, :-1], identity)
            return frame_of(linalg.solve_triangular(upper[:, :-1], upper[:, -1]), axes)
        inverse, alive = self._inverse(), self.pivots > 0
        axes = inverse[:, alive] * np.sqrt((self.mass or 1.0) / self.pivots[alive])
        if alive.all():
            return frame_of(center, axes)
        basis, coordinates = np.linalg.qr(column_scales[:, None] * inverse[:, ~alive])
        free = linalg.solve_triangular(coordinates, inverse[:, ~alive].T, trans=1).T
        unseen = basis.T * column_scales
        axes = np.hstack([axes - free @ (unseen @ axes), free / UNSEEN_COST])
        return frame_of(center - free @ (unseen @ center), axes, UNSEEN_COST * unseen)

    def _inverse(self) -> Floats:
        """Of the triangle. LAPACK itself, since SciPy's checks take longer than a small solve."""
        if not self.size:
            return np.zeros((0, 0))
        inverse: Floats = np.triu(lapack.dtrtri(self.triangle[:, : self.size].T, lower=1, unitdiag=1)[0].T, 1)
        np.fill_diagonal(inverse, 1.0)
        return inverse
