"""The nearest point by DAQP, a dual active-set solver: fast, and exact to rounding."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Literal, NamedTuple

import daqp
import numpy as np
from scipy import optimize

from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact import tolerances
from hingeprox.core.shapes import Curved

Failure = Literal["infeasible", "unsolved"]

_NEWTON_STEPS, _MOST_CUTS = 30, 60
_PATIENCE = 5  # Newton steps that are no shorter than an earlier one
_LARGEST_SECOND_OPINION = 128


class Exit(IntEnum):
    """DAQP's exit flags. Only the first two say anything of the problem; after the others, another solver may."""

    OPTIMAL = 1
    INFEASIBLE = -1
    SOFT_OPTIMAL = 2  # with soft constraints, of which there are none here
    CYCLE = -2
    UNBOUNDED = -3
    ITERATION_LIMIT = -4
    NONCONVEX = -5
    OVERDETERMINED_START = -6
    TIME_LIMIT = -7
    UNSUPPORTED = -8


class Point(NamedTuple):
    u: Floats
    duals: Floats  # of the linear rows
    forces: Floats  # of the curved constraints: each multiplier times the length of its gradient


def _contradict(rows: Floats, bounds: Floats) -> bool:
    """Whether some mean of the unit rows is 0·u ≤ a negative bound, which proves it (Farkas's lemma)."""
    columns, wanted = np.vstack([rows.T, bounds]), np.r_[np.zeros(rows.shape[1]), -1.0]
    sizes = np.maximum(np.abs(bounds), 1.0)
    try:
        shares = optimize.nnls(columns / sizes, wanted)[0] / sizes
    except (RuntimeError, ValueError):
        return False
    cancels = np.abs(shares @ rows).max(initial=0.0) <= tolerances.ROWS_CANCEL * shares.sum()
    return bool(cancels and shares @ bounds < -tolerances.BOUNDS_CONTRADICT * (shares @ sizes))


def solve_linear(hessian: Floats, slope: Floats, rows: Floats, bounds: Floats, duals: Floats) -> Point | Failure:
    """Minimise ½·uᵀ·hessian·u + slope·u with rows·u ≤ bounds, starting from the rows with positive `duals`."""
    unbounded, warm = np.full(len(bounds), -1e30), (duals > 0).astype(np.int32)
    # Rows that DAQP takes for dependent may only be nearly so, which a stricter threshold tells apart.
    usual = {"primal_tol": tolerances.ACTIVE_SET_FEASIBLE}
    strict = usual | dict.fromkeys(("sing_tol", "zero_tol"), tolerances.ACTIVE_SET_DEPENDENT)
    # Where far more rows are tight than there are coefficients, rounding alone can make some of them disagree.
    lenient = {"primal_tol": tolerances.ACTIVE_SET_DEGENERATE}
    for start, settings in ((warm, usual), (0 * warm, strict), (0 * warm, lenient)):
        u, _, flag, info = daqp.solve(hessian, slope, rows, bounds, unbounded, start, **settings)
        allowed = tolerances.ACTIVE_SET_ACCEPTED * min(max(1.0, np.abs(u).max()), 1e3)
        if flag == Exit.OPTIMAL and (rows @ u - bounds).max() < max(allowed, 2 * settings["primal_tol"]):
            return Point(u, info["lam"], np.zeros(0))
        if flag == Exit.INFEASIBLE and settings is usual and _contradict(rows, bounds):
            return "infeasible"
    # DAQP also reports nearly parallel rows as infeasible, so it is believed only where a check would be slow.
    return "infeasible" if flag == Exit.INFEASIBLE and len(slope) > _LARGEST_SECOND_OPINION else "unsolved"


def _tangents(curves: Sequence[Curved], u: Floats) -> tuple[Floats, Floats, Floats]:
    """Unit rows and bounds of the curves' tangents at u, and their Hessians in the same scale."""
    expansions = [each.expand(u) for each in curves]
    excess, gradients = np.array([each.excess for each in expansions]), np.array([each.gradient for each in expansions])
    hessians = np.array([each.root.T @ each.root for each in expansions])
    lengths = np.linalg.norm(gradients, axis=1)
    lengths[lengths == 0] = 1.0
    rows = gradients / lengths[:, None]
    return rows, rows @ u - excess / lengths, hessians / lengths[:, None, None]


def refine(point: Point, rows: Floats, bounds: Floats, curves: Sequence[Curved]) -> Point | Failure:
    """Newton steps to an exact solution. Tangents allow more than their curves, so their contradiction is final."""
    moves: list[float] = []
    for _ in range(_NEWTON_STEPS):
        tangents, limits, hessians = _tangents(curves, point.u)
        bend, limits = np.tensordot(point.forces, hessians, axes=1), np.r_[bounds, limits]
        duals = np.r_[point.duals, point.forces]
        found = solve_linear(np.eye(len(bend)) + bend, -bend @ point.u, np.vstack([rows, tangents]), limits, duals)
        if not isinstance(found, Point):
            return found
        moves.append(np.abs(found.u - point.u).max())
        point = Point(found.u, found.duals[: len(bounds)], found.duals[len(bounds) :])
        if moves[-1] <= tolerances.CONVERGED * np.abs(point.u).max():
            return point
        if len(moves) - np.argmin(moves) > _PATIENCE:
            break
    return "unsolved"


def solve_by_cuts(rows: Floats, bounds: Floats, curves: Sequence[Curved]) -> Point | Failure:
    """Minimise ½‖u‖² by adding tangents until Newton steps can finish. Slow, but indifferent to scaling."""
    size, count = rows.shape[1], len(bounds)
    u, cut_rows, cut_bounds, duals = np.zeros(size), rows, bounds, np.zeros(count)
    for attempt in range(1, _MOST_CUTS + 1):
        tangents, limits, _ = _tangents(curves, u)
        cut_rows, cut_bounds = np.vstack([cut_rows, tangents]), np.r_[cut_bounds, limits]
        found = solve_linear(np.eye(size), np.zeros(size), cut_rows, cut_bounds, np.r_[duals, 0 * limits])
        if not isinstance(found, Point):
            return found
        u, duals = found.u, found.duals
        rough = Point(u, duals[:count], duals[count:].reshape(attempt, -1).sum(axis=0))
        if attempt % 10 == 0 and (exact := refine(rough, rows, bounds, curves)) != "unsolved":
            return exact
    return "unsolved"
