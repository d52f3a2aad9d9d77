"""The nearest point that obeys many constraints, found by solving for the few that matter."""

from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hingeprox.core import shapes
from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact import tolerances
from hingeprox.core.exact.objective import Frame
from hingeprox.core.exact.solvers.active_set import Failure, Point, refine, solve_by_cuts, solve_linear
from hingeprox.core.exact.solvers.conic import solve_conic
from hingeprox.core.exact.sources import Source, Violated, every

# What a solver or LAPACK may raise on data at the edge of floating point.
NUMERICAL_FAILURES = (ArithmeticError, ValueError, RuntimeError)

_MOST_ROUNDS = 200
_MOST_ORTHANTS = 60


class Key(NamedTuple):
    source: int
    item: int
    side: int  # 0 for an upper bound
    perturbation: int


class Solution(NamedTuple):
    x: Floats
    # Of the constraints that bind: how much the objective would fall for each unit their bound gave way.
    multipliers: dict[Key, float]
    distance: float = 0.0  # ‖u‖


class WorkingSet:
    """The constraints found violated so far, as unit rows in the frame's coordinates."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.dense = not sparse.issparse(frame.axes)
        self.keys: dict[Key, None] = {}
        self.curved: dict[Key, shapes.Curved] = {}  # in the frame's coordinates too
        self._shapes: list[shapes.Shapes] = []  # and as they came
        self._rows: Any = np.zeros((0, len(frame.center)))
        self._bounds, self._lengths, self._duals = np.zeros(0), np.zeros(0), np.zeros(0)
        self._u, self._forces = np.zeros(len(frame.center)), np.zeros(0)
        self._added: list[tuple[Any, Floats]] = []  # normals and bounds, as they came

    def add(self, source: int, found: Violated) -> bool:
        """Its linear constraints. Returns whether any was new."""
        keys = [Key(source, *key) for key in found.keys.tolist()]
        if new := [at for at, key in enumerate(keys) if key not in self.keys]:
            self.keys |= dict.fromkeys(keys)
            normals = found.normals[new]
            self._added.append((normals, found.bounds[new]))
            rows = normals @ self.frame.axes
            lengths = np.sqrt((rows * rows).sum(axis=1))
            lengths[lengths == 0] = 1.0
            if self.dense:
                self._rows = np.vstack([self._rows, rows / lengths[:, None]])
            else:
                self._rows = sparse.vstack([sparse.csr_array(self._rows), sparse.diags_array(1 / lengths) @ rows])
            self._bounds = np.append(self._bounds, (found.bounds[new] - normals @ self.frame.center) / lengths)
            self._lengths = np.append(self._lengths, lengths)
            self._duals = np.append(self._duals, np.zeros(len(new)))
        return bool(new)

    def add_curved(self, source: int, found: Violated) -> bool:
        before, frame = len(self.curved), self.frame
        for item, shape in found.curved:
            if (key := Key(source, item, 0, 0)) not in self.curved:
                self._shapes.append(packed := shapes.pack([shape]))
                rows = shapes.matrix(packed, len(frame.center))
                offsets = rows @ frame.center + packed.offsets
                self.curved[key] = shapes.Curved(shape.kind, rows @ frame.axes, offsets, shape.high)
        return len(self.curved) > before

    def recentre(self, center: Floats, lifted: set[Key]) -> None:
        """Keep what was found for a solve around another centre, in which the `lifted` constraints do not apply."""
        self.frame, self._u = self.frame._replace(center=center), 0 * self._u
        room = np.concatenate([np.zeros(0), *(bounds - normals @ center for normals, bounds in self._added)])
        applies = np.array([key not in lifted for key in self.keys], dtype=bool)
        self._bounds, self._duals = np.where(applies, room / self._lengths, 1e200), self._duals * applies
        for (key, curve), packed in zip(self.curved.items(), self._shapes, strict=True):
            self.curved[key] = curve._replace(offsets=shapes.matrix(packed, len(center)) @ center + packed.offsets)

    def _curved_slopes(self, x: Floats) -> tuple[Floats, Floats]:
        """Each curved constraint's excess at x, and the length of its gradient in the frame."""
        excess, slopes, normal = np.zeros(len(self._shapes)), np.zeros(len(self._shapes)), np.zeros(len(x))
        for index, packed in enumerate(self._shapes):
            excess[index] = shapes.gradient(packed, 0, x, normal) - packed.high[0]
            slopes[index] = np.linalg.norm(normal @ self.frame.axes)
        return excess, np.where(slopes > 0, slopes, np.inf)

    def _scaled(self, unit: float) -> tuple[Any, Floats, list[shapes.Curved]]:
        curves = [curve._replace(matrix=curve.matrix * unit) for curve in self.curved.values()]
        return self._rows, np.minimum(self._bounds / unit, 1e15), curves

    def _by_active_set(self, unit: float) -> Point | Failure:
        rows, bounds, curves = self._scaled(unit)
        if not curves:
            return solve_linear(np.eye(len(self._u)), 0 * self._u, rows, bounds, self._duals)
        forces = np.r_[self._forces, np.zeros(len(curves) - len(self._forces))]
        return refine(Point(self._u / unit, self._duals, forces / unit), rows, bounds, curves)

    def _by_interior_point(self, unit: float) -> tuple[Point | None, float]:
        """Also returns the unit that it ended with."""
        found = solve_conic(*self._scaled(unit))
        if self.curved and not (found and 1e-2 < np.linalg.norm(found.u) < 1e2):
            # A tangent can be far wrong about the distance, and an interior point needs it roughly right.
            better = unit * (float(np.linalg.norm(found.u)) or 1.0) if found else unit * 1e4
            if again := solve_conic(*self._scaled(better)):
                found, unit = again, better
        if not (self.curved and self.dense):
            return found, unit
        if found and isinstance(exact := refine(found, *self._scaled(unit)), Point):
            return exact, unit
        # The interior point may have been misled by the frame's scaling.
        by_cuts = solve_by_cuts(*self._scaled(unit))
        return by_cuts if isinstance(by_cuts, Point) else found, unit

    def solve(self) -> Solution | None:
        # Solvers' tolerances are absolute, so distances are measured against the largest violation.
        unit = float(-self._bounds.min(initial=0.0))
        if self.curved:
            excess, slopes = self._curved_slopes(self.frame.center)
            unit = max(unit, float((excess / slopes).max()))
        unit = unit or 1.0
        if not np.isfinite([unit, abs(self._rows).sum(), self._bounds.sum()]).all():
            raise OverflowError("the constraints are beyond floating point")
        found: Point | Failure | None = self._by_active_set(unit) if self.dense else "unsolved"
        if found == "unsolved":
            found, unit = self._by_interior_point(max(unit, float(np.linalg.norm(self._u))))
        if not isinstance(found, Point):
            return None
        self._u, self._duals, self._forces = found.u * unit, found.duals, found.forces * unit
        x = self.frame.center + self.frame.axes @ self._u
        multipliers = dict(zip(self.keys, (2 * unit * found.duals / self._lengths).tolist(), strict=True))
        if self.curved:
            multipliers |= zip(self.curved, (2 * unit * found.forces / self._curved_slopes(x)[1]).tolist(), strict=True)
        binding = {key: value for key, value in multipliers.items() if value > 0}
        return Solution(x, binding, unit * float(np.linalg.norm(found.u)))


def nearest(frame: Frame, sources: Sequence[Source], hint: Floats | None = None) -> Solution | None:
    """The point of least ‖u‖ that obeys every source, or None if there is none.

    What a `hint` near the solution violates is a good first guess at the constraints that matter.
    """
    return _generate(WorkingSet(frame), sources, hint)


def _generate(working: WorkingSet, sources: Sequence[Source], hint: Floats | None = None) -> Solution | None:
    frame, most = working.frame, max(2 * len(working.frame.center), 32)
    solution = working.solve() if working.keys or working.curved else Solution(frame.center.copy(), {})
    for attempt in range(_MOST_ROUNDS):
        if solution is None:
            return None
        found = [source.violated(solution.x, frame, most) for source in sources]
        # A curved constraint makes every solve several, so it waits until the linear ones hold.
        if not any(sum(map(add, count(), found)) for add in (working.add, working.add_curved)):
            break
        if attempt == 0 and hint is not None:
            for number, source in enumerate(sources):
                working.add(number, source.violated(hint, frame, most))
        solution = working.solve()
    return solution


def nearest_with_l1(
    frame: Frame, sources: Sequence[Source], l1: float, unpenalised: int, hint: Floats | None = None
) -> Solution | None:
    """The same with l1·‖w‖₁ added. That is linear within an orthant, so walk from orthant to orthant."""
    solution = _generate(working := WorkingSet(frame), sources, hint)
    if solution is None or l1 == 0:
        return solution
    signs = np.where(solution.x < 0, -1.0, 1.0)
    signs[:unpenalised] = 0.0
    penalised = range(unpenalised, len(signs))
    walls = shapes.pack([shapes.Shape(shapes.LINEAR, [shapes.Affine([j], [1.0])], 0.0, 0.0) for j in penalised])
    for _ in range(_MOST_ORTHANTS):
        positive = signs[unpenalised:] > 0
        walls = walls._replace(low=np.where(positive, 0.0, -np.inf), high=np.where(positive, np.inf, 0.0))
        behind = {Key(len(sources), item, int(not above), 0) for item, above in enumerate(positive.tolist())}
        working.recentre(frame.center - 0.5 * l1 * frame.axes @ (frame.axes.T @ signs), behind)
        inside = _generate(working, [*sources, every(walls)])
        if inside is None:
            break
        at_zero = {
            key.item + unpenalised: pull for key, pull in inside.multipliers.items() if key.source == len(sources)
        }
        inside.x[list(at_zero)] = 0.0
        own = {key: pull for key, pull in inside.multipliers.items() if key.source < len(sources)}
        solution = inside._replace(multipliers=own)
        # Crossing zero swings the ℓ1 slope by 2·l1, so only a stronger pull gains by it.
        crossing = [j for j, pull in at_zero.items() if pull > 2 * l1 * (1 + tolerances.CROSSES_ZERO)]
        if not crossing:
            break
        signs[crossing] *= -1.0
    return solution
