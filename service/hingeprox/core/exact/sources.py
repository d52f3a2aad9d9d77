"""Collections of constraints that can say which of them a point violates."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hingeprox.core import rows, shapes
from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.core.entries import perturb, scan
from hingeprox.core.envelope import Cuts, Envelope
from hingeprox.core.exact import tolerances
from hingeprox.core.exact.objective import Frame
from hingeprox.core.exact.violations import Shifts, Violations
from hingeprox.core.layout import EXTRA, HIGH, KIND, LOW, RECORD, Layout
from hingeprox.core.noise import Noise

Mask = NDArray[np.bool_]


class Violated(NamedTuple):
    """Half-spaces normals·x ≤ bounds, worst first, and the violated curved constraints."""

    normals: Any  # (n, d), dense or sparse
    bounds: Floats
    keys: Ints  # (n, 3): the constraint's index in its source, its side, its perturbation
    curved: list[tuple[int, shapes.Shape]]


_NOTHING = Violated(None, np.zeros(0), np.zeros((0, 3), dtype=np.int64), [])


class Source(Protocol):
    def violated(self, x: Floats, frame: Frame, most: int) -> Violated: ...


@dataclass(frozen=True, eq=False)
class ShapeSource:
    """An envelope has the place of one of the shapes, which is then unbounded."""

    shapes: shapes.Shapes
    used: Mask
    envelopes: tuple[Envelope, ...] = ()

    def cuts(self, x: Floats, most: int, tolerance: float) -> list[tuple[int, Cuts]]:
        """Those of the envelopes that x violates, each with its place."""
        used = (each for each in self.envelopes if self.used[each.rule])
        return [(each.rule, cuts) for each in used for cuts in each.violated(x, most, tolerance) if len(cuts.bounds)]

    def yielding(self) -> "ShapeSource":
        """Without its first envelope that is in use."""
        used = self.used.copy()
        used[next(each.rule for each in self.envelopes if used[each.rule])] = False
        return replace(self, used=used)

    def distances(self, x: Floats, frame: Frame) -> tuple[Floats, Mask, Mask]:
        """Each constraint's rough distance outside its bounds, whether it is violated, and whether below."""
        measured = np.empty((len(self.used), 3))
        shapes.measure(self.shapes, x, frame.scales, measured)
        values, sizes, reaches = measured.T
        above, below = values - self.shapes.high, self.shapes.low - values
        excess = np.maximum(above, below)
        return excess / np.maximum(reaches, 1e-200), self.used & (excess > tolerances.HOLDS * sizes), below > above

    def violated(self, x: Floats, frame: Frame, most: int) -> Violated:
        found = self._violated_shapes(x, frame, most)
        for rule, (normals, bounds, sides, numbers) in self.cuts(x, most, tolerances.HOLDS):
            keys = np.vstack([found.keys, np.column_stack([np.full(len(sides), rule), sides, numbers])])
            if len(found.bounds):
                normals = np.vstack(
                    [found.normals.toarray() if sparse.issparse(found.normals) else found.normals, normals]
                )
            found = Violated(normals, np.r_[found.bounds, bounds], keys, found.curved)
        return found

    def _violated_shapes(self, x: Floats, frame: Frame, most: int) -> Violated:
        if not self.used.any():
            return _NOTHING
        packed = self.shapes
        distances, violated, below = self.distances(x, frame)
        worst_first = np.flatnonzero(violated)[np.argsort(-distances[violated], kind="stable")]
        is_linear = packed.kinds[worst_first] == shapes.LINEAR
        linear = worst_first[is_linear][:most]
        curved = [(int(index), shapes.unpack(packed, index)) for index in worst_first[~is_linear][:8]]
        if not len(linear):
            return _NOTHING._replace(curved=curved)
        signs, first = np.where(below[linear], -1.0, 1.0), packed.first_row[linear]
        normals = shapes.matrix(packed, len(x))[first]
        normals.data *= np.repeat(signs, np.diff(normals.indptr))
        bounds = signs * (np.where(below[linear], packed.low[linear], packed.high[linear]) - packed.offsets[first])
        return Violated(normals, bounds, np.column_stack([linear, below[linear], 0 * linear]), curved)


def every(packed: shapes.Shapes, envelopes: tuple[Envelope, ...] = ()) -> ShapeSource:
    return ShapeSource(packed, np.ones(len(packed.kinds), dtype=bool), envelopes)


def has_default_tolerance(entries: Floats) -> Mask:
    return np.asarray((entries[:, KIND] == RECORD) | np.isnan(entries[:, EXTRA]))


@dataclass(frozen=True, eq=False)
class MemorySource:
    layout: Layout
    noise: Noise
    entries: Floats
    tolerance: float
    used: Mask
    shifts: Shifts
    _obeying: set[bytes] = field(default_factory=set, init=False)  # points that need no second scan

    def _draws(self) -> Floats:
        return np.empty((self.noise.draws, len(self.noise.features)))

    def widths(self, entries: Floats) -> Floats:
        return np.where(has_default_tolerance(entries), self.tolerance, entries[:, EXTRA])

    def slacks(self, x: Floats, beyond: float = np.inf) -> tuple[Floats, Ints]:
        """For each entry and side, the least slack and the perturbation that has it: both (n, 2)."""
        slacks, which = np.empty((len(self.entries), 2)), np.empty((len(self.entries), 2), dtype=np.int64)
        scan(self.layout, self.noise, self.entries, x, self.tolerance, beyond, self._draws(), slacks, which)
        return slacks, which

    def violations(self, x: Floats, most: int | None = None) -> Violations:
        return self.shifts.violations(
            (self.layout, self.noise, self.entries, float(self.tolerance), self.used), x, most
        )

    def broken(self, x: Floats) -> Mask:
        """Which used entries x violates by more than a solver's rounding."""
        index, _, _, slack = self.violations(x)
        size = np.abs(rows.designs(self.layout, self.entries[index[:64]], len(x))) @ np.abs(x)
        broken = np.zeros(len(self.entries), dtype=bool)
        broken[index[-slack > tolerances.RULE_HOLDS * size.max(initial=0.0)]] = True
        return broken

    def violated(self, x: Floats, frame: Frame, most: int) -> Violated:
        if not len(self.entries) or x.tobytes() in self._obeying:
            return _NOTHING
        index, side, which, slack = self.violations(x, most)
        entries = self.entries[index]
        perturb(self.layout, self.noise, entries, which, self._draws())
        bounds = np.where(side, -entries[:, LOW], entries[:, HIGH]) + self.widths(entries)
        normals = rows.designs(self.layout, entries, len(x)) * (1.0 - 2.0 * side)[:, None]
        real = -slack > tolerances.HOLDS * (np.abs(normals) @ np.abs(x) + np.abs(bounds))
        if len(index) < most and not real.any():
            self._obeying.add(x.tobytes())
        return Violated(normals[real], bounds[real], np.column_stack([index, side, which])[real], [])


@dataclass(frozen=True, eq=False)
class FreeTolerance:
    """The memory's constraints, with the model's tolerance as one more variable, the last."""

    inner: MemorySource

    def violated(self, x: Floats, frame: Frame, most: int) -> Violated:
        found = replace(self.inner, tolerance=float(x[-1])).violated(x, frame, most)
        if found is _NOTHING:
            return found
        free = has_default_tolerance(self.inner.entries[found.keys[:, 0]])
        found.normals[free, -1] = -1.0
        found.bounds[free] -= x[-1]
        return found
