"""The normal equations of each fold, factored so that columns come and go at the cost of their own border."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from hingeprox.core.compile.jit import Floats, Ints

_PANEL = 16  # columns that LAPACK works on at a time


class Equations(NamedTuple):
    """Of w columns and their penalty: with each fold held out in turn, and last with none. So there are f of each."""

    matrix: sparse.csr_array  # (rows, w)
    lowers: list[Floats]  # (w, w) Cholesky factors
    rights: Floats  # (f, w)

    @classmethod
    def of_no_columns(cls, rows: int, count: int) -> "Equations":
        return cls(sparse.csr_array((rows, 0)), [np.zeros((0, 0))] * count, np.zeros((count, 0)))

    def only(self, columns: Ints) -> "Equations":
        """For rising columns. What the others' part of each factor said of them is rotated into their own."""
        others, lowers = np.setdiff1d(np.arange(self.matrix.shape[1]), columns), []
        if not len(others):
            return self
        for rows in (lower[columns] for lower in self.lowers):
            own, rest = rows.take(columns, axis=1).T, rows.take(others, axis=1).T
            lowers.append(lapack.dtpqrt(0, min(_PANEL, len(columns)), own, rest, overwrite_a=True)[0].T)
        return Equations(self.matrix[:, columns], lowers, self.rights[:, columns])


class Border:
    """Some more columns, k of them. Add their `penalty` before using it."""

    def __init__(self, base: Equations, matrix: sparse.csr_array, targets: Floats, folds: Ints) -> None:
        self._base, self._matrix = base, matrix
        count, (rows, width) = len(base.lowers) - 1, matrix.shape
        # With a set of columns for each fold, one product gives every fold's sums.
        shifted = matrix.indices + width * np.repeat(folds, np.diff(matrix.indptr))
        folded = sparse.csr_array((matrix.data, shifted, matrix.indptr), shape=(rows, count * width)).T.tocsr()
        cross = _held_out((folded @ base.matrix).toarray().reshape(count, width, -1))
        own = _held_out((folded @ matrix).toarray().reshape(count, width, width))
        self._rights = _held_out((folded @ targets).reshape(count, width))
        sides = np.concatenate([cross, base.rights[:, None]], axis=1)
        solved = np.array([through(lower, side.T).T for lower, side in zip(base.lowers, sides, strict=True)])
        self._through, self._explained = solved[:, :-1], solved[:, -1]
        # What is left of the new columns' equations once the old columns have done their best.
        self.left = own - self._through @ self._through.transpose(0, 2, 1)
        self.pulls = self._rights - (self._through @ self._explained[:, :, None])[:, :, 0]
        self.squares = float(targets @ targets - self._explained[-1] @ self._explained[-1])
        self.penalty = np.zeros((width, width))

    def fits(self) -> Floats:
        """Each fit's prediction of every row, (rows, f)."""
        old, new = [], []
        for k, lower in enumerate(self._base.lowers):
            new.append(linalg.cho_solve((cholesky(self.left[k] + self.penalty), True), self.pulls[k]))
            old.append(through(lower, self._explained[k] - new[-1] @ self._through[k], trans=1))
        return np.asarray(self._base.matrix @ np.transpose(old) + self._matrix @ np.transpose(new))

    def joined(self) -> Equations:
        base = self._base
        lowers = [
            np.block([[lower, np.zeros(below.T.shape)], [below, cholesky(left + self.penalty)]])
            for lower, below, left in zip(base.lowers, self._through, self.left, strict=True)
        ]
        matrix = sparse.hstack([base.matrix, self._matrix], format="csr")
        return Equations(matrix, lowers, np.hstack([base.rights, self._rights]))


def _held_out(sums: Floats) -> Floats:
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total - sums, total])


def through(lower: Floats, right: Floats, trans: int = 0) -> Floats:
    """lower⁻¹·right, or with its transpose."""
    return linalg.solve_triangular(lower, right, trans, lower=True, check_finite=False) if len(lower) else right


def cholesky(system: Floats) -> Floats:
    """The lower factor, with enough on the diagonal to make up for rounding."""
    try:
        return np.asarray(linalg.cholesky(system.T, check_finite=False).T)
    except linalg.LinAlgError:
        sizes = np.abs(np.linalg.eigvalsh(system))
        return np.linalg.cholesky(system + (2 * sizes[0] + 1e-12 * sizes[-1] + 1e-100) * np.eye(len(system)))
