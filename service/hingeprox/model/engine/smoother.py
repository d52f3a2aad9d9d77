"""The roughness of a model's curves, in its statistics and in its exact solves.

Unpenalised splines swing wildly wherever records are few. So each pace's factor also holds the roughness, at about
the weight of one record, which steadies the iterate. An exact solve takes that out, and puts in what the data asks for.
"""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from hingeprox.core import factor
from hingeprox.core.compile.jit import Floats
from hingeprox.core.compile.records import by_name
from hingeprox.core.compile.vectors import padded
from hingeprox.core.exact.objective import Quadratic
from hingeprox.core.exact.records import normal
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.records.quadratics import Records
from hingeprox.core.layout import FEATURES, POWERS, SPLINES
from hingeprox.core.stream.state import Statistics
from hingeprox.model.terms.columns import Columns
from hingeprox.model.terms.factors import is_curved
from hingeprox.model.terms.knots import Carriers
from hingeprox.model.terms.roughness import roughness
from hingeprox.model.terms.smoothness import LIGHTEST, penalty_rows

_LEFT_IN = 1e-6  # the share that is never taken out, since subtracting it all would leave rounding error
_REWEIGHTINGS = 4
_UNTAUGHT = 1e-9  # the records' share of what is known of a direction, below which it is rounding error


def record_curvature(pace: Any) -> float:
    """A typical record's."""
    return float(pace["curvature"] / max(pace["effective_records"], 1.0))


class Smoother:
    def __init__(self, columns: Columns) -> None:
        self._columns, self.sizes = columns, np.ones(columns.layout.numbers)
        curved = filter(is_curved, columns.spec_names.interactions)
        self._multipliers = [each.cell - FEATURES for term in curved for each in term if each.form == POWERS]
        plain = (term for term in columns.spec_names.terms if all(each.form == POWERS for each in term))
        self._plain = [column for term in plain for column in columns.placed(term).ravel()]  # in every record
        self.refresh()

    def refresh(self) -> None:
        self._roughness = roughness(self._columns, self.sizes)
        self.rows = self._roughness.rows

    def resize(self, box: Floats) -> bool:
        """Follow the size of each number that multiplies a curve. Returns whether a `carry` is then needed."""
        sizes = np.abs(box[self._multipliers]).max(axis=1)
        sizes, before = 4.0 ** np.round(0.5 * np.log2(np.where(sizes > 0, sizes, 1.0))), self.sizes[self._multipliers]
        self.sizes[self._multipliers] = sizes
        return bool((sizes != before).any())

    def plain(self, loss: Quadratic, pace: Any) -> Quadratic:
        """A pace's loss without the roughness that its factor holds."""
        return loss.plus(self.rows, (_LEFT_IN - 1.0) * pace["roughness"])

    def steadied(self, loss: Quadratic, pace: Any) -> Quadratic:
        return loss.plus(self.rows, (1.0 - _LEFT_IN) * pace["roughness"])

    def penalty(self, loss: Quadratic, pace: Any) -> Floats:
        """The rows of the penalty for this plain loss."""
        return penalty_rows(loss, *self._roughness, float(pace["effective_records"]), record_curvature(pace) or 1.0)

    def least_shares(self, loss: Quadratic, penalty: Floats, pace: Any) -> Floats:
        """Of each row's weight in this penalty. Those that only settle overlaps keep it all."""
        weights = (loss.mass or 1.0) * np.square(penalty).sum(axis=1) / np.square(self.rows).sum(axis=1)
        shares = np.minimum(LIGHTEST * (record_curvature(pace) or 1.0) / weights, 1.0)
        shares[len(shares) - len(self._roughness.overlaps) :] = 1.0
        return np.asarray(shares)

    def pooled(self, values: Floats) -> Floats:
        """For each row of a penalty, the sum over those that share its smoothness."""
        sizes = [*map(len, self._roughness.bends), len(self._roughness.overlaps)]
        groups = np.arange(len(sizes)).repeat(sizes)
        return np.asarray(np.bincount(groups, values)[groups], dtype=np.float64)

    def reweighted_penalty(self, records: Records) -> Floats:
        """The same for a robust loss, by least squares that the errors of each penalised fit reweight."""
        dense, aims, size = records.design.dense(), records.design.targets, len(self._columns)
        count, curvatures = 1.0 / float(np.square(records.weights).sum()), np.ones(len(aims))
        for _ in range(_REWEIGHTINGS):
            pulls = count * records.weights * curvatures
            unit = float(pulls.sum()) / count
            loss = Quadratic(np.eye(size, padded(size + 1)), np.zeros(size), count, 0.0)
            loss = loss.plus(self._centred(dense, aims, pulls)).plus(self.rows, _LEFT_IN * unit)
            rows = penalty_rows(loss, *self._roughness, count, unit)
            scores = dense @ loss.plus(rows, count).minimiser()
            band = max(float(np.quantile(np.abs(scores - records.design.targets), 0.25)), records.rounding)
            _, slopes, curvatures = records.expand(scores, band)
            aims = scores - 0.5 * slopes / curvatures
        return rows

    def _centred(self, dense: Floats, targets: Floats, weights: Floats) -> Floats:
        """Rows with the same weighted sum of squares, of which only the first has an intercept."""
        rows = np.column_stack([dense, targets])
        means = weights @ rows / weights.sum() * self._columns.intercept
        means[0] = self._columns.intercept
        return np.vstack([means * np.sqrt(weights.sum()), (rows - means) * np.sqrt(weights[:, None])])

    def grow(self, statistics: Statistics) -> None:
        """Steady the curves of new levels."""
        if (size := self.rows.shape[1]) == len(self._columns):
            return
        self.refresh()
        for k, pace in enumerate(by_name(statistics.paces)):
            self._add(statistics, k, self.rows[self.rows[:, size:].any(axis=1)], pace["roughness"])

    def top_up(self, statistics: Statistics) -> None:
        """Make up for forgetting, or for a change in the records' weights."""
        for k, pace in enumerate(by_name(statistics.paces)):
            if not 0.5 * pace["roughness"] <= (unit := record_curvature(pace)) <= 2.0 * pace["roughness"]:
                self._add(statistics, k, self.rows, unit - pace["roughness"])
                pace["roughness"] = unit

    def _add(self, statistics: Statistics, k: int, rows: Floats, weight: float) -> None:
        triangle, pivots, spreads = statistics.triangles[k], statistics.pivots[k], statistics.spreads[k]
        pace, before = by_name(statistics.paces)[k], _minimiser(triangle)
        pace["residual_squares"] = max(pace["residual_squares"] + factor.add_rows(triangle, pivots, rows, weight), 0.0)
        np.maximum(spreads + weight * (rows * rows).sum(axis=0), 0.0, out=spreads)
        statistics.iterates[k] += _minimiser(triangle) - before

    def carry(self, statistics: Statistics, carriers: Carriers) -> None:
        """Restate the statistics for knots that have moved, and start each iterate from its least-squares fit."""
        old_rows = self.rows
        self.refresh()
        for k, pace in enumerate(by_name(statistics.paces)):
            if statistics.pivots[k].any():
                held = Quadratic(statistics.triangles[k], statistics.pivots[k], 1.0, 0.0)
                learned, squares = _without(held, old_rows * np.sqrt(pace["roughness"]))
                self.restate(learned, carriers)
                self.restate(statistics.means[k : k + 1], carriers)
                self._factorise(statistics, k, learned, pace["residual_squares"] + squares)

    def learn(self, statistics: Statistics, records: Design, weights: Floats) -> None:
        """Make the one pace's statistics of the squared loss from these records alone."""
        rows = self._centred(records.dense(), records.targets, weights)
        statistics.means[0] = rows[0, :-1] / np.sqrt(weights.sum())
        self._factorise(statistics, 0, rows, 0.0)

    def _factorise(self, statistics: Statistics, k: int, learned: Floats, squares: float) -> None:
        """From the roughness, and rows with their targets whose sum of squares lacks so many `squares`."""
        triangle, pivots, pace = statistics.triangles[k], statistics.pivots[k], by_name(statistics.paces)[k]
        size, intercept = len(self._columns), int(self._columns.intercept)
        rows = np.vstack(
            [np.column_stack([self.rows, np.zeros(len(self.rows))]) * np.sqrt(record_curvature(pace)), learned]
        )
        triangle[:], pivots[:] = np.eye(*triangle.shape), 0.0
        squares += factor.add_rows(triangle, pivots, rows, 1.0)
        pace["residual_squares"], pace["roughness"] = max(squares, 0.0), record_curvature(pace)
        statistics.spreads[k] = pivots[intercept:] @ triangle[intercept:, :size] ** 2
        np.minimum(statistics.pivot_floors[k], pivots, out=statistics.pivot_floors[k])
        statistics.iterates[k] = _minimiser(triangle)

    def relearned(self, near: Quadratic, pace: Any, records: Design, weights: Floats) -> Quadratic | None:
        """The exact steadied squared loss of these records, found in the coordinates of one that is `near` it."""
        if near.is_nearly_collinear:
            return None
        axes, x, rows = near.whitening(), near.minimiser(), self.rows * np.sqrt(pace["roughness"])
        shifts, bends = np.zeros(len(x)), rows @ np.column_stack([axes, x])
        shifts[self._plain] = near.triangle[0, self._plain] * self._columns.intercept
        sums = normal.products(records, weights, x, axes, shifts) + bends.T @ bends
        (upper, failed), slope = lapack.dpotrf(sums[:-1, :-1]), sums[-1, :-1]
        if failed or not len(upper):
            return None
        step = lapack.dpotrs(upper, slope)[0]
        exact = near.reshaped(upper, x - axes @ step).plus(rows[:0])
        exact.mass, exact.residual_squares = near.mass, float(sums[-1, -1] - slope @ step)
        return exact

    def restate(self, designs: Floats, carriers: Carriers) -> None:
        """Turn design vectors (n, d) on the old knots into those on the new."""
        for term in self._columns.spec_names.terms if designs.any() else ():
            for axis, each in enumerate(term, 1):
                if each.form == SPLINES and each.basis in carriers:
                    placed, carrier = self._columns.placed(term), carriers[each.basis]()
                    designs[:, placed] = (designs[:, placed].swapaxes(axis, -1) @ carrier).swapaxes(axis, -1)


def _without(held: Quadratic, rows: Floats) -> tuple[Floats, float]:
    """Independent rows, with their targets, of the sum of squares less ‖rows·x‖², and what its constant gains."""
    alive = held.pivots > 0
    root = held.triangle[alive, : held.size + 1] * np.sqrt(held.pivots[alive, None])
    whitened = rows @ held.whitening()
    # The intercept's row is large, and holds no roughness.
    is_rough = whitened.any(axis=0)
    if not is_rough.any():
        return root, 0.0
    whitened, rough = whitened[:, is_rough], root[is_rough]
    upper, order, rank, _ = lapack.dpstrf(np.eye(len(rough)) - whitened.T @ whitened, tol=_UNTAUGHT)
    # LAPACK takes its first pivot however small.
    rank *= bool(upper[0, 0] ** 2 > _UNTAUGHT)
    upper, rough = np.triu(upper[:rank]), rough[order - 1]
    left = upper @ rough
    left[:, -1] = lapack.dtrtrs(upper[:, :rank], rough[:rank, -1], trans=1)[0] if rank else 0.0
    return np.vstack([root[~is_rough], left]), float(rough[:, -1] @ rough[:, -1] - left[:, -1] @ left[:, -1])


def _minimiser(triangle: Floats) -> Floats:
    out = np.zeros(triangle.shape[1])
    factor.least_squares(triangle, np.zeros(len(triangle)), out)
    return out[: len(triangle)]
