"""A primal-dual interior point (Mehrotra, 1992) for a loss with corners.

Every term of the objective is the most of u·r − ½·c·u² over an interval of u, where r is affine in the coefficients.
A record's interval is its loss's. A coefficient under ℓ1 has ±l1. A constraint has zero up to a price too high to
pay: it is a hinge, and joins once it is found violated. A curved one joins by its tangents, while its curvature holds
the coefficients near the latest, as in sequential quadratic programming.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from hingeprox.core import shapes
from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact.nearest import Key
from hingeprox.core.exact.objective import Frame
from hingeprox.core.exact.records.quadratics import Quadratics, Records
from hingeprox.core.exact.sources import Source
from hingeprox.core.exact.task import Task

_MOST_ROUNDS, _MOST_STEPS = 60, 100
_TO_THE_BOUNDARY = 0.995
_FIRST_GOAL, _NEXT_GOAL = 1e-2, 1e-3  # of the gap before constraints are looked for, and of the gap before that
_DAMPING = 1e-12  # of the usual curvature, so that a direction which nothing holds stays finite
_PROHIBITIVE = 1e4  # a hinge's slope, against the objective's
_LEAST_SCALE = 1e-4  # of the objective, however few records make it up
_BALANCED = 1e-7  # of the loss's slope
_SIDES = np.array([[1.0], [-1.0]])


class Found(NamedTuple):
    x: Floats
    slopes: Floats  # each record's u
    curvatures: Floats  # each record's on the path, which is large at a corner and slight elsewhere
    usual_curvature: float
    scale: float  # of the objective
    error: float  # how far below its objective the optimum may lie, as a share of that


def _typical(sizes: Floats, records: Records) -> float:
    """Their mean, but that a few wild ones cannot set it, and that it stays above the targets' rounding."""
    at = 3 * (len(sizes) - 1) // 4
    return max(
        float(records.weights @ np.minimum(sizes, 10.0 * np.partition(sizes, at)[at] + records.rounding)),
        records.rounding,
    )


class _Hinges:
    """The constraints found violated so far, as normals·x ≤ bounds with normals of unit length."""

    def __init__(self, task: Task, frame: Frame) -> None:
        self._sources: list[Source] = [task.rules, task.posted, task.remembered]
        self._frame = frame
        self._alone = 1.0 / np.where(task.column_scales > 0, task.column_scales, 1.0)
        self._keys: set[Key] = set()
        self._curves: dict[Key, shapes.Curved] = {}
        self._tangents: dict[Key, list[tuple[int, float]]] = {}  # each one's place, and its gradient's length
        self.normals, self.bounds = np.zeros((0, len(frame.center))), np.zeros(0)

    def lengths(self, normals: Floats) -> Floats:
        """How far each value moves for a unit of the scores. Moves in which collinear columns cancel do not count,
        since other constraints may forbid them."""
        whitened, alone = (np.linalg.norm(each, axis=1) for each in (normals @ self._frame.axes, normals * self._alone))
        return np.where(alone > 0, np.minimum(whitened, alone), 1.0)

    def _add(self, normals: Floats, bounds: Floats) -> Floats:
        lengths = self.lengths(normals)
        self.normals = np.vstack([self.normals, normals / lengths[:, None]])
        self.bounds = np.r_[self.bounds, bounds / lengths]
        return lengths

    def review(self, x: Floats, multipliers: Floats) -> Floats:
        """Add those that x violates. Returns B, where BᵀB is the curved ones' Hessian in the Lagrangian."""
        for number, source in enumerate(self._sources):
            found = source.violated(x, self._frame, max(2 * len(x), 32))
            keys = [Key(number, *key) for key in found.keys.tolist()]
            if new := [at for at, key in enumerate(keys) if key not in self._keys]:
                self._keys.update(keys)
                normals = found.normals[new]
                self._add(normals.toarray() if sparse.issparse(normals) else normals, found.bounds[new])
            for item, shape in found.curved:
                packed = shapes.pack([shape])
                matrix = shapes.matrix(packed, len(x)).toarray()
                self._curves[Key(number, item, 0, 0)] = shapes.Curved(shape.kind, matrix, packed.offsets, shape.high)
        bends = [self.normals[:0]]
        for key, curve in self._curves.items():
            excess, normal, root, _ = curve.expand(x)
            tangents = self._tangents.setdefault(key, [])
            bends.append(root * np.sqrt(sum(multipliers[place] / length for place, length in tangents)))
            tangents.append((len(self.bounds), self._add(normal[None], np.array([normal @ x - excess]))[0]))
        return np.vstack(bends)


class _Path:
    """The terms are the records, then the coefficients under ℓ1, then the hinges. Row 0 of `rooms` is how far each u
    may rise and row 1 how far it may fall. On the path, r − c·u = prices[0] − prices[1], and prices·rooms is even."""

    def __init__(self, task: Task, quadratics: Quadratics, x: Floats, low: float, high: float, c: float) -> None:
        self._task, self._quadratics, self._records, self.x = task, quadratics, quadratics.records, x
        frame, self._count = quadratics.frame(task), len(self._records.weights)
        self._axes, self._hinges, self._c = frame.axes, _Hinges(task, frame), c
        design, penalised = self._records.design, np.eye(len(x))[task.h.unpenalised :]
        # The objective's quadratic part is ½·‖smooth·x‖², and the curved constraints' is ½·‖bends·(x − anchor)‖².
        rough = penalised[:0] if task.roughness is None else np.sqrt(2.0) * task.roughness
        self._smooth = np.vstack([rough, np.sqrt(task.h.l2) * penalised[: len(x) * (task.h.l2 > 0)]])
        self._bends, self._anchor = penalised[:0], x
        lengths = self._hinges.lengths(penalised[: len(x) * (task.h.l1 > 0)])
        self._lasso, self._weight = penalised[: len(lengths)] / lengths[:, None], 1.0 / (self._count + len(x))
        limits = task.h.l1 * lengths / self._weight
        self._widths = np.hstack([np.repeat([[high], [-low]], self._count, axis=1), [limits, limits]])
        self._residuals = design.scores(x) - design.targets
        self._slope = max(high, -low)
        self._spread = max(_typical(np.abs(self._residuals), self._records), task.penalty(x) / self._slope)
        self._slope = min(self._slope, self._spread / c) if c else self._slope
        pull = float(np.linalg.norm(self._smooth @ x @ (self._smooth @ self._axes)))
        self._price = _PROHIBITIVE * ((self._slope + pull) / self._weight + limits.max(initial=0.0))
        self._duals, self._rooms = np.zeros(self._widths.shape[1]), self._widths
        self.restart(self._slope * self._spread)

    @property
    def scale(self) -> float:
        records, residuals = self._records, self._residuals[: self._count]
        losses = records.expand(residuals + records.design.targets)[0]
        return max(_typical(losses, records), _LEAST_SCALE * float(records.weights @ losses)) + self._task.penalty(
            self.x
        )

    @property
    def has_new_hinges(self) -> bool:
        return len(self._lasso) + len(self._hinges.bounds) > len(self._rows)

    def review(self) -> float:
        """Look for violated constraints. Returns roughly how much of the objective they may change."""
        hinges, duals = self._hinges, self._rooms[1, self._widths.shape[1] :]
        held_back = float(np.square(self._bends @ (self.x - self._anchor)).sum())
        self._bends, self._anchor = hinges.review(self.x, self._weight * duals), self.x
        if duals.max(initial=0.0) > 0.9 * self._price:
            self._price *= 100.0
        excess = (hinges.normals @ self.x - hinges.bounds).max(initial=0.0)
        return max((self._slope + self._weight * float(duals.sum())) * float(excess), held_back)

    def restart(self, level: float) -> None:
        """Step back from the boundary, to a gap of about `level`."""
        design, hinges, fixed = self._records.design, self._hinges, self._widths.shape[1]
        self._rows = np.vstack([self._lasso, hinges.normals])
        self._whitened, self._quadratic = self._rows @ self._axes, np.vstack([self._smooth, self._bends]) @ self._axes
        self._weights = np.r_[self._records.weights, np.full(len(self._rows), self._weight)]
        self._softness = np.r_[np.full(self._count, self._c), np.zeros(len(self._rows))]
        self._residuals = np.r_[design.scores(self.x) - design.targets, self._rows @ self.x]
        self._residuals[fixed:] -= hinges.bounds
        share = min(level / (self._slope * self._spread), 1.0)
        duals, rooms = (1 - share) * self._duals[:fixed], (1 - share) * self._rooms[:, :fixed] + share * self._widths
        unexplained = self._residuals[:fixed] - self._softness[:fixed] * duals
        prices = np.maximum(_SIDES * unexplained, 0.0) + level / self._widths.max(axis=0)
        # A hinge keeps the pull that it had, and starts as if it held.
        slacks = np.maximum(-self._residuals[fixed:], 0.0) + level / self._slope
        pulls, before = level / slacks, self._rooms[1, fixed:]
        pulls[: len(before)] = np.clip(before, pulls[: len(before)], 0.5 * self._price)
        slacks[: len(before)] += level * (1.0 / pulls[: len(before)] - 1.0 / self._slope)
        self._duals, self._rooms = np.r_[duals, pulls], np.hstack([rooms, [self._price - pulls, pulls]])
        self._prices = np.hstack([prices, [level / (self._price - pulls), slacks]])
        self._unbalanced = 1.0

    def follow(self, goal: float) -> float:
        """Until the gap is within this share of the objective. Returns the share that was reached."""
        scale = self.scale
        for _ in range(_MOST_STEPS):
            gap = float((self._prices * self._rooms).sum(axis=0) @ self._weights)
            if gap <= goal * scale and self._unbalanced <= goal and gap <= goal * (scale := self.scale):
                break
            self._step(gap)
        unbalanced = self._imbalance()
        if unbalanced > max(10 * goal, _BALANCED) and not self._quadratics.carefully:
            # Rounding has bent the steps.
            self._quadratics.carefully = True
            self.restart(min(unbalanced, 1.0) * self._slope * self._spread)
            return self.follow(goal)
        return max(gap / scale, 0.1 * unbalanced)

    def _imbalance(self) -> float:
        """What is left of the gradient in directions that no tight hinge holds, as a share of the loss's slope."""
        usual, gradient = self._slope / self._spread, self._gradient(self._duals)
        upper = self._with_other_terms(np.sqrt(usual) * np.eye(len(self.x)), self._yields())
        return float(np.sqrt(usual) * np.linalg.norm(lapack.dtrtrs(upper, gradient, trans=1)[0])) / self._slope

    def _yields(self) -> Floats:
        """How far each u moves for a unit of its r."""
        ratios = self._prices / self._rooms
        return np.asarray(1.0 / (self._softness + ratios[0] + ratios[1]))

    def _with_other_terms(self, upper: Floats, yields: Floats) -> Floats:
        """The Hessian's factor, from that of the records' part."""
        rows = self._whitened * np.sqrt(self._weight * yields[self._count :, None])
        rows = np.vstack([self._quadratic, rows])
        return lapack.dtpqrt(0, min(len(upper), 16), upper, rows)[0] if len(rows) else upper

    def _gradient(self, duals: Floats) -> Floats:
        """The Lagrangian's, in the frame."""
        forces, seen = self._weights * duals, self._quadratics.axes
        pull = self._smooth @ self.x @ self._smooth + self._bends @ (self.x - self._anchor) @ self._bends
        gradient = pull @ self._axes + forces[self._count :] @ self._whitened
        gradient[: seen.shape[1]] += self._records.design.total(forces[: self._count], seen)
        return np.asarray(gradient)

    def _step(self, gap: float) -> None:
        rooms, prices, weights, design = self._rooms, self._prices, self._weights, self._records.design
        inverse, yields, seen = 1.0 / rooms, self._yields(), self._quadratics.axes.shape[1]
        damping, ratios = _DAMPING * self._slope / self._spread, prices * inverse
        upper = np.sqrt(damping) * np.eye(len(self.x))
        upper[:seen, :seen] = self._quadratics.factor(yields[: self._count], damping)
        upper = self._with_other_terms(upper, yields)
        unexplained, aims = self._residuals - self._softness * self._duals, np.zeros((2, 1))
        for is_corrector in (False, True):
            excess = unexplained - aims[0] + aims[1]
            step = -lapack.dpotrs(upper, self._gradient(self._duals + excess * yields))[0]
            move = self._axes @ step
            moves = np.concatenate([design.scores(move), self._whitened @ step])
            rises = (moves + excess) * yields
            room_steps = -_SIDES * rises
            price_steps = aims - ratios * room_steps - prices
            nearest_end = -min((room_steps * inverse).min(), (price_steps / prices).min())
            share = _TO_THE_BOUNDARY / max(nearest_end, _TO_THE_BOUNDARY)
            if not is_corrector:
                products = room_steps * price_steps
                reached = 1.0 - share + share**2 * (products @ weights).sum() / gap
                aims = (0.5 * gap / weights.sum() * reached**3 - products) * inverse
        self.x, self._unbalanced = self.x + share * move, self._unbalanced * (1.0 - share)
        self._residuals += share * moves
        self._prices += share * price_steps
        self._duals += share * rises
        self._rooms += share * room_steps

    def found(self, error: float) -> Found:
        slopes, curvatures = self._duals[: self._count], 0.5 * self._yields()[: self._count]
        return Found(self.x, slopes, curvatures, self._slope / self._spread, self.scale, error)


def interior_point(
    task: Task, quadratics: Quadratics, x: Floats, dual: tuple[float, float, float], goal: float
) -> Found:
    """From any x, to within a share `goal` of the objective. The constraints may be missed by about as much."""
    is_free = not (task.rules.used.any() or task.posted.used.any() or task.remembered.used.any())
    path, next_goal = _Path(task, quadratics, x, *dual), goal if is_free else _FIRST_GOAL
    for _ in range(_MOST_ROUNDS):
        reached = path.follow(max(next_goal, goal))
        scale, change = path.scale, path.review()
        if change > max(reached, 10 * goal) * scale:
            path.restart(change)
        elif next_goal <= goal:
            break
        elif path.has_new_hinges:
            path.restart(reached * scale)
        next_goal = min(_NEXT_GOAL * max(min(reached, next_goal), change / scale), _FIRST_GOAL)
    return path.found(max(reached, change / scale))
