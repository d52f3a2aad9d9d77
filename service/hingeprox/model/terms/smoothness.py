"""How smooth each curve should be, from the loss's quadratic alone.

Each group of penalty rows gets the weight that maximises the restricted likelihood, by the fixed-point update of
Wood and Fasiolo (2017): weight = variance · degrees of freedom / roughness.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact.objective import Quadratic

_MOST_ROUNDS = 50
_SETTLED = 0.01  # degrees of freedom
# In units of one record's curvature. The upper is for each record, and makes a straight line.
LIGHTEST, _HEAVIEST = 1e-5, 1e5
_FEWEST_SPARE = 3  # records beyond those that straight lines need, below which nothing tells of a bend


def _inverse_root(matrix: Floats) -> Floats:
    """A root R of the inverse, which is R·Rᵀ."""
    upper, failed = lapack.dpotrf(matrix)
    if failed:
        # Rounding has left a direction that the records hardly see with no curvature at all.
        sizes, directions = np.linalg.eigh(np.nan_to_num(matrix))
        return np.asarray(directions / np.sqrt(sizes.clip(1e-14 * sizes[-1] + 1e-100)))
    return np.asarray(lapack.dtrtri(upper, overwrite_c=True)[0])


def penalty_rows(loss: Quadratic, groups: Sequence[Floats], fixed: Floats, records: float, unit: float) -> Floats:
    """Rows B such that ‖B·x‖² is the penalty to add to the mean loss.

    `unit` is a typical record's curvature, which is also the weight of the `fixed` rows.
    """
    mass, sizes = loss.mass or 1.0, [len(group) for group in groups]
    rows = np.vstack([*groups, fixed]) * np.sqrt(unit)
    weights = _weights(loss.plus(rows), rows[: sum(sizes)], sizes, records + len(fixed))
    return np.asarray(rows * np.sqrt(np.r_[weights.repeat(sizes), np.ones(len(fixed))] / mass)[:, None])


def _weights(trial: Quadratic, rows: Floats, sizes: list[int], records: float) -> Floats:
    """The `trial` holds the loss, and the rows at weight 1."""
    starts, heaviest = np.cumsum([0, *sizes[:-1]]), _HEAVIEST * max(records, 1.0)
    spare = records + len(rows) - np.count_nonzero(trial.pivots)
    if spare < _FEWEST_SPARE:
        return np.full(len(sizes), heaviest)
    # With all else at its best, the trial's sum of squares is least + (z − bends)ᵀ·stiffness·(z − bends) in z = B·x.
    bends, whitened, least = rows @ trial.minimiser(), rows @ trial.whitening(), trial.residual_squares
    root = _inverse_root(whitened @ whitened.T)
    stiffness = root @ root.T
    pull, weights, freedoms = stiffness @ bends, np.ones(len(sizes)), np.zeros(len(sizes))
    for _ in range(_MOST_ROUNDS):
        each = weights.repeat(sizes)
        root = _inverse_root(stiffness + np.diag(each - 1.0))
        z, before = root @ (pull @ root), freedoms
        freedoms = np.add.reduceat(1.0 - each * np.einsum("ij,ij->i", root, root), starts).clip(1e-12)
        if np.abs(freedoms - before).max() < _SETTLED:
            break
        squares = max(least + float((z - bends) @ stiffness @ (z - bends) - z @ z), 1e-14 * least)
        variance = squares / max(spare - freedoms.sum(), 1.0)
        weights = ((variance * freedoms + 1e-200) / (np.add.reduceat(z * z, starts) + 1e-300)).clip(LIGHTEST, heaviest)
    return weights
