"""Following the range of a model's numbers, and keeping its curves' knots where the records are."""

from functools import cache, partial

import numpy as np

from hingeprox.core import survey
from hingeprox.core.compile.jit import Floats
from hingeprox.core.layout import FEATURES, JOINED, KIND, ORDER, SECOND
from hingeprox.core.splines import KNOTS
from hingeprox.core.survey import BINS, COUNT, HIGHEST, LOWEST, MASS, TOTAL, Survey
from hingeprox.errors import require
from hingeprox.model.terms import knots
from hingeprox.model.terms.columns import Columns
from hingeprox.model.terms.factors import BASES_PER_CURVE, INTERVALS
from hingeprox.model.terms.formulas import Formula

_LOOKED_AHEAD = 4096  # rows
_INNER_ENDS = slice(KNOTS + ORDER - 1, KNOTS + ORDER + INTERVALS, INTERVALS)  # of a curve's knots, in its basis
# Knots move when an interval should be so many, or the second if another curve's are moving anyway.
_STRAINED, _CROWDED = 1.7, 1.3
# Shares of a curve's range. The early margin is divided by the count of records.
_MARGIN, _EARLY_MARGIN, _WIDEST_GROWTH = 0.06, 8.0, 0.3


class Surveyor:
    """Records are learned on the whole span of the knots, which has a margin. Between runs of the kernel the bases'
    ends are drawn in to the values seen. That changes no record's functions, and makes a curve straight beyond them.
    """

    def __init__(self, columns: Columns) -> None:
        self._columns, self._bases = columns, columns.layout.knots
        factors, count = list(columns.spec_names.factors.values())[: columns.layout.numbers], len(columns.curves)
        self._factors = np.array([factor[:SECOND] for factor in factors], dtype=np.int64).reshape(-1, SECOND)
        self._curves = np.array([curve.cell - FEATURES for curve in columns.curves], dtype=np.int64)
        seen, spans = np.tile([np.inf, -np.inf, 0.0, 0.0], (len(factors), 1)), np.tile([np.inf, -np.inf], (count, 1))
        bins, rooms = np.zeros((count, INTERVALS * BINS, 3)), np.zeros((count, INTERVALS))
        self._survey = self._ahead = Survey(seen, bins, spans, rooms, np.zeros(1))
        self._placed_for = spans.copy()  # each curve's range when its knots last moved
        self._points = self._coming = np.zeros((0, len(factors)))

    def _transformed(self, values: object) -> Floats:
        made = np.array(values, dtype=np.float64).reshape(-1, len(self._factors))
        for row in made:
            survey.transform_all(self._factors, row)
        return made

    def _reach(self, *others: Floats) -> Floats:
        """(numbers, 2): the range of the records, the rules' inputs and these other rows."""
        reach = self._survey.seen[:, :COUNT].copy()
        for points in filter(len, (self._points, *others)):
            np.fmin(reach[:, LOWEST], np.fmin.reduce(points), out=reach[:, LOWEST])
            np.fmax(reach[:, HIGHEST], np.fmax.reduce(points), out=reach[:, HIGHEST])
        return reach

    def box(self) -> Floats:
        """The transformed inputs that a range rule covers, as (numbers, 2)."""
        limits = np.array([self._columns.inputs.lowest, self._columns.inputs.highest])
        box = self._reach(self._transformed(np.where(np.isfinite(limits), limits, np.nan)))
        return np.where(np.isfinite(box), box, 0.0)

    def typical(self) -> Floats:
        """The transform of each number's mean."""
        return np.asarray(self._transformed(self._survey.seen[:, TOTAL] / self._survey.seen[:, COUNT].clip(1))[0])

    def has_seen(self, number: int) -> bool:
        return bool(np.isfinite(self._reach()[number, LOWEST]))

    def cover(self, rules: list[Formula]) -> bool:
        """Count the inputs of these rules among those seen. Returns whether the knots need a review."""
        self._points = self._transformed([rule.inputs for rule in rules if rule.inputs])
        self._draw_in()
        reach, spans = self._reach()[self._curves], self._survey.spans
        return bool((reach[:, 0] < spans[:, 0]).any() or (reach[:, 1] > spans[:, 1]).any())

    def _take(self, into: Survey, rows: Floats) -> int:
        return survey.take(into, self._factors, self._curves, self._bases, rows, self._curves.copy())

    def has_room(self, table: Floats) -> bool:
        """Whether these rows need no review."""
        return self._take(Survey._make(array.copy() for array in self._survey), table.copy()) == len(table)

    def look_ahead(self, table: Floats) -> int:
        """How many rows may be run before a review. Call `note` after running any."""
        stop = _LOOKED_AHEAD + (len(table) > _LOOKED_AHEAD and table[_LOOKED_AHEAD, KIND] >= JOINED)
        self._ahead = Survey._make(array.copy() for array in self._survey)
        # A copy, since running the rows fills in their missing values.
        self._coming = table[: self._take(self._ahead, table[:stop])].copy()
        self._open()
        return len(self._coming)

    def note(self, used: int) -> None:
        if used == len(self._coming):
            self._survey = self._ahead
        else:
            self._take(self._survey, self._coming[:used])
        self._coming = self._points
        self._draw_in()

    def recall(self, rows: Floats) -> None:
        """Take these for the records that came before there was a surveyor, and so before any curve."""
        self._survey.patience[0] = np.inf
        self._take(self._survey, rows)

    def _open(self) -> None:
        if len(self._bases):
            self._bases[:, :KNOTS] = self._bases[::BASES_PER_CURVE, _INNER_ENDS].repeat(BASES_PER_CURVE, axis=0)

    def _draw_in(self) -> None:
        self._open()
        ends = self._reach()[self._curves].repeat(BASES_PER_CURVE, axis=0)
        np.copyto(self._bases[:, :KNOTS], ends, where=np.isfinite(ends))

    def review(self, record: Floats | None, patience: float) -> knots.Carriers:
        """Make room for this record, moving knots if need be. Returns the carrier of each basis that moved."""
        state = self._survey
        coming = self._transformed([] if record is None else record[FEATURES : FEATURES + len(self._factors)])
        reach, carriers = self._reach(coming)[self._curves], knots.Carriers()
        self._open()
        plans = {c: self._plan(c, *reach[c].tolist()) for c in np.flatnonzero(np.isfinite(reach[:, 0])).tolist()}
        must_move = any(strain > _STRAINED for *_, strain in plans.values())
        for c, (nodes, demand, strain) in plans.items():
            if must_move and strain > _CROWDED:
                carriers |= self._move(c, nodes, demand)
                self._placed_for[c] = reach[c]
                # A single value has no scale, so the knots around it serve no other.
                state.spans[c] = demand.points[[0, -1]] if len(demand.points) > 2 else reach[c]
        state.rooms[:] = 12.0 + 2.0 * state.bins[:, :, MASS].reshape(-1, INTERVALS, BINS).sum(axis=2)
        state.patience[0] = patience
        self._draw_in()
        return carriers

    def _plan(self, c: int, low: float, high: float) -> tuple[knots.Nodes, knots.Demand, float]:
        state, place = self._survey, self._curves[c]
        count, (was_low, was_high) = state.seen[place, COUNT], self._placed_for[c].tolist()
        nodes = knots.Nodes.of(state.bins[c], *state.seen[place, :COUNT].tolist())
        # A range that has been growing, or that few records have shown, is likely to grow.
        least, extent = min(_MARGIN + _EARLY_MARGIN / (count + 1.0), 1.0), (high - low) or 1.0
        below, above = (
            max(min(2 * grown / extent, _WIDEST_GROWTH), least) for grown in (was_low - low, high - was_high)
        )
        demand = knots.Demand.of(nodes.including(self._points[:, place]), low, high, (below, above))
        if low < state.spans[c, 0] or high > state.spans[c, 1]:
            return nodes, demand, np.inf
        present = knots.inner_knots(self._bases, self._columns.curves[c])
        return nodes, demand, demand.strain(present) if len(demand.points) > 2 else 0.0

    def _move(self, c: int, nodes: knots.Nodes, demand: knots.Demand) -> knots.Carriers:
        curve, old, bins = self._columns.curves[c], self._bases.copy(), self._survey.bins[c]
        self._bases[curve.basis : curve.basis + BASES_PER_CURVE] = knots.bases_on(demand.knots())
        bins[:] = 0.0
        survey.bin_all(self._bases[curve.basis], curve.width, *nodes, bins)
        used = {each for term in self._columns.spec_names.terms for each in term if each.cell == curve.cell}
        return {each.basis: cache(partial(knots.carrier, old, self._bases.copy(), each, nodes)) for each in used}

    def arrays(self) -> dict[str, Floats]:
        arrays = self._survey._asdict() | {"bases": self._bases, "placed_for": self._placed_for}
        return {f"survey.{name}": array for name, array in arrays.items()}

    def check(self) -> None:
        require(not any(np.isnan(array).any() for array in self.arrays().values()), "a number in it is not finite")
        require(np.isfinite(self._bases).all() and np.isfinite(self._survey.bins).all(), "its knots are not finite")
        for factor in (each for curve in self._columns.curves for each in (curve, curve.coarse())):
            require((np.diff(knots.all_knots(self._bases, factor)) > 0).all(), "its knots are out of order")
