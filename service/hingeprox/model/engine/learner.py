"""What the records have taught: the iterate, and the statistics of each pace of forgetting."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import compress
from typing import Any

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.compile.records import by_name
from hingeprox.core.exact.objective import Frame, Quadratic, diagonal_frame
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.records.quadratics import Records
from hingeprox.core.losses import LOSSES
from hingeprox.core.stream import allocation
from hingeprox.core.stream.state import Statistics
from hingeprox.errors import require
from hingeprox.model.engine.smoother import Smoother, record_curvature
from hingeprox.model.terms.columns import Columns
from hingeprox.model.terms.knots import Carriers

# A sampled constraint is forgotten when its record's weight has fallen to 3%.
_HALF_LIVES_KEPT = 5
_FEW = 64  # records
_AS_GOOD = 1.1  # times the least recent loss

HalfLives = Sequence[tuple[float, float]]


class Learner:
    def __init__(self, tally: Any, columns: Columns, half_lives: HalfLives) -> None:
        self._tally, self._columns, self._half_lives = tally, columns, half_lives
        self.statistics = allocation.with_paces(allocation.empty_statistics(), 0, half_lives)
        self.x, self.average, self.offset, self.last_design = np.zeros((4, 0))
        self.usual = np.zeros(len(columns.inputs.numbers))
        # Records before this one were weighed under another drift.
        self.drift_since = 0
        self.smoother = Smoother(columns) if columns.curves else None

    @property
    def _paces(self) -> Any:
        return by_name(self.statistics.paces)

    @property
    def _leader(self) -> int:
        """The pace that has predicted best lately. One that has forgotten a curve's other stretches predicts as
        well as any while its feature keeps away from them, so curves take the longest memory that is nearly as good."""
        if self.smoother is None or len(self._half_lives) == 1:
            return int(self._tally["leader"])
        losses, lives = self._paces["recent_loss"], self._half_lives
        good = np.flatnonzero(losses <= _AS_GOOD * losses.min()).tolist()
        return int(max(good, key=lambda pace: (lives[pace][0], -losses[pace]), default=0))

    @property
    def _served_shares(self) -> Floats:
        return np.asarray(np.eye(len(self._half_lives))[self._leader] if self.smoother else self._paces["share"])

    @property
    def half_life(self) -> tuple[float, float]:
        """Of the slopes and of the level, at the pace that has predicted best lately."""
        return self._half_lives[self._leader]

    @property
    def record_share(self) -> float:
        """A typical record's curvature in the mean loss."""
        pace = self._paces[self._leader]
        return record_curvature(pace) / float(pace["mass"] or 1.0)

    def grow(self, factored: bool) -> None:
        size, vectors = len(self._columns), (self.x, self.average, self.offset, self.last_design)
        self.x, self.average, self.offset, self.last_design = (allocation.widened(vector, size) for vector in vectors)
        self.statistics = allocation.grown_statistics(self.statistics, size, factored)
        if self.smoother:
            self.smoother.grow(self.statistics)
            self._tally["steadied"] = 3 * len(self.smoother.rows) // 4

    def follow_knots(self, carriers: Carriers, box: Floats) -> bool:
        """After a review of the knots, for numbers within this box. Returns whether the statistics were restated."""
        assert self.smoother is not None
        if restated := self.smoother.resize(box) or bool(carriers):
            self.smoother.carry(self.statistics, carriers)
            self.smoother.restate(self.last_design[None], carriers)
            self._tally["following"], self.offset[:] = 1.0, 0.0
        else:
            self.smoother.top_up(self.statistics)
        self.x[:] = self._paces["share"] @ self.statistics.iterates
        return restated

    @contextmanager
    def afresh(self, records: Design, weights: Floats) -> Iterator[None]:
        """Hold no statistics while the knots move, and then make them from these records, as for `relearn`."""
        assert self.smoother is not None
        self.statistics.pivots[:] = 0.0
        yield
        self.smoother.learn(self.statistics, records, weights)
        self.restart(self.statistics.iterates[0], exact=True)

    def relearn(self, records: Design, weights: Floats) -> None:
        """Make restated statistics exact, for the squared loss at one pace."""
        assert self.smoother is not None
        if exact := self.smoother.relearned(self._quadratic(0), self._paces[0], records, weights):
            self._hold(exact)
            self.restart(exact.minimiser(), exact=True)

    def change_paces(self, half_lives: HalfLives) -> None:
        # The first pace is the one that has forgotten least.
        source = 0 if len(half_lives) == 1 and half_lives[0][0] == np.inf else self._leader
        self.statistics, self._half_lives = allocation.with_paces(self.statistics, source, half_lives), half_lives
        self.statistics.iterates[:] = self.x
        self._tally["leader"], self.drift_since = 0, int(self._tally["records"])

    def restart(self, x: Floats, exact: bool) -> None:
        """Move the iterate to x. Paces keep their differences."""
        iterates, shares = self.statistics.iterates, self._served_shares
        own = self._minimisers() if len(shares) > 1 and exact else iterates
        iterates[:] = x + (own - shares @ own)
        self.x[:] = self.average[:] = x

    def flatten(self) -> None:
        """Keep only the level. A fit that still interpolates has wild slopes, which steps in a cruder metric take
        very long to mend."""
        iterates = self.statistics.iterates
        levels = (iterates * self.statistics.means).sum(axis=1)
        iterates[:] = 0.0
        iterates[:, : self._columns.intercept] = levels[:, None]
        self.x[:] = self._paces["share"] @ iterates

    def loss(self) -> Quadratic:
        return self.smoother.plain(self._held(), self._paces[self._leader]) if self.smoother else self._held()

    def roughness(self, loss: Quadratic, for_refit: Callable[[], Records | None] | None) -> Floats | None:
        """The curves' penalty that suits this `loss()`. A robust loss's first quadratics were made around poor
        iterates and tell of far too much noise, so while there are few records it is judged by them instead."""
        if self.smoother is None:
            return None
        if for_refit and self._tally["learned"] <= _FEW and (records := for_refit()) and LOSSES[records.loss].dual:
            return self.smoother.reweighted_penalty(records)
        return self.smoother.penalty(loss, self._paces[self._leader])

    def least_roughness(self, loss: Quadratic, penalty: Floats) -> Floats:
        """The least share of its weight that each row of this penalty must keep."""
        assert self.smoother is not None
        return self.smoother.least_shares(loss, penalty, self._paces[self._leader])

    def _held(self) -> Quadratic:
        """What the factors hold, which steadies any curves."""
        loss, shares = self._quadratic(self._leader), self._served_shares
        if len(shares) > 1:
            loss.displacement = shares @ self._minimisers() - loss.minimiser()
        return loss

    def replace_loss(self, loss: Quadratic) -> None:
        """For a model with one pace."""
        self._hold(self.smoother.steadied(loss, self._paces[0]) if self.smoother else loss)

    def _hold(self, loss: Quadratic) -> None:
        self.statistics.triangles[0], self.statistics.pivots[0] = loss.triangle, loss.pivots
        self._paces["mass"], self._paces["residual_squares"] = loss.mass, max(loss.residual_squares, 0.0)
        if self._columns.intercept:
            self._paces["level_curvature"] = loss.pivots[0]

    def reanchor(self, loss: Quadratic, band: float) -> None:
        """Take this quadratic for the mean loss so far, in a model with one pace."""
        loss.triangle[:, loss.size] = loss.triangle[:, : loss.size] @ loss.displacement
        loss.displacement = np.zeros(loss.size)
        loss.residual_squares *= self._paces["mass"][0]
        loss.pivots *= self._paces["mass"][0]
        loss.mass = float(self._paces["mass"][0])
        self.replace_loss(loss)
        self._tally["band"] = self._tally["typical_error"] = band

    def shadow(self, served: Floats | None, following: float = 1.0) -> None:
        """Score records by the served estimate, `following` the least-squares fit; or else by the iterate."""
        self._tally["shadowed"], self._tally["following"] = served is not None, following
        # From the fit that breaks ties as the served one does, or what is invisible now would show up later.
        self.offset[:] = (
            0.0 if served is None else served - following * self._held().frame(0.0, 0, self.tie_breakers()).center
        )
        if not np.isfinite(self.offset).all():
            self.shadow(None)

    def effective_records(self) -> float:
        """How many records of equal weight would say as much as the faded ones do."""
        total, decay = (float(self._paces[key][self._leader]) for key in ("effective_records", "slope_decay"))
        return total * (1.0 + decay) / (2.0 - (1.0 - decay) * total)

    def expired_before(self) -> int:
        """Sampled constraints that came before so many records are forgotten."""
        return int(max(self._tally["expired"], np.ceil(self._tally["records"] - self.horizon())))

    def faded(self, weights: Floats, numbers: Floats) -> Floats:
        """What is left in the first pace of the weights of the records with these numbers, or 0 if unknown."""
        left = weights * self._paces["slope_decay"][0] ** (self._tally["records"] - numbers - 1)
        return np.where(numbers >= self.drift_since, left, 0.0)

    def horizon(self) -> float:
        """The age in records at which a sampled constraint is forgotten."""
        lives, losses = self._half_lives, self._paces["recent_loss"]
        if len(lives) == 1:
            return _HALF_LIVES_KEPT * lives[0][0]
        # Forgetting cannot be undone, so it follows the slowest pace that still predicts nearly as well.
        plausible = compress(lives, losses <= 1.25 * losses.min())
        return _HALF_LIVES_KEPT * max(20.0, *(level for _, level in plausible))

    def tie_breakers(self) -> Floats:
        """Whatever the intercept can take is left to it."""
        scales = self._columns.tie_breakers(self._column_scales())
        if self._columns.intercept and self._paces["mass"][0] > 0:
            scales[0] = 0.0
        return scales

    def frame_around(self, x: Floats, metric: str) -> Frame:
        """The metric of the iterate, centred on x."""
        if metric == "euclidean":
            return diagonal_frame(x, np.ones(len(x)))
        if metric == "learned":
            return self._held().frame(0.0, 0, self.tie_breakers())._replace(center=x)
        means = self.statistics.means[self._leader] if self._columns.intercept else None
        return diagonal_frame(x, 1.0 / self._column_scales(), means)

    def arrays(self) -> dict[str, Any]:
        arrays = {
            "x": self.x,
            "average": self.average,
            "offset": self.offset,
            "last_design": self.last_design,
            "usual": self.usual,
        }
        arrays |= {"sizes": self.smoother.sizes} if self.smoother else {}
        arrays |= {f"pace.{name}": self._paces[name] for name in self._paces.dtype.names}
        return arrays | {name: getattr(self.statistics, name) for name in Statistics._fields[1:]}

    def check(self) -> None:
        require(self._tally["leader"] < len(self._paces), "it has no such pace")
        require(all(np.isfinite(array).all() for array in self.arrays().values()), "a number in it is not finite")
        sums = (self._paces.view(np.float64), self.statistics.spreads)
        require(all((array >= 0).all() for array in sums), "a sum of squares is negative")

    def _quadratic(self, pace: int) -> Quadratic:
        mass, squares = (float(self._paces[key][pace]) for key in ("mass", "residual_squares"))
        return Quadratic(self.statistics.triangles[pace], self.statistics.pivots[pace], mass, squares)

    def _minimisers(self) -> Floats:
        return np.array([self._quadratic(pace).minimiser() for pace in range(len(self._paces))])

    def _column_scales(self) -> Floats:
        """Each column's standard deviation, or where it has none, something of its size."""
        leader, statistics = self._leader, self.statistics
        curvature = self._paces["curvature"][leader] or 1.0
        scales, sizes = np.sqrt(statistics.spreads[leader] / curvature), np.abs(statistics.means[leader])
        scales = np.where(scales > 1e-14 * sizes + 1e-90, scales, np.where(sizes > 1e-90, sizes, 1.0))
        if self._columns.intercept:
            scales[0] = 1.0
        return np.asarray(scales)
