"""Placing a curve's knots, and carrying what was learned on the old ones over to the new."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from hingeprox.core import splines, survey
from hingeprox.core.compile.jit import Floats
from hingeprox.core.layout import ORDER
from hingeprox.core.splines import KNOTS
from hingeprox.model.terms.factors import BASES_PER_CURVE, COARSER, INTERVALS, Factor

_ROW = KNOTS + INTERVALS + 2 * ORDER - 1
_EVEN, _OUTER = np.linspace(0.0, 1.0, INTERVALS + 1), np.arange(1.0, ORDER)
_EVENNESS = 0.6  # 1 would space the knots evenly, and 0 put them at the quantiles
_FINEST = 1e-11  # the narrowest span, as a share of its distance from zero
_HEAVIEST, _WIDEST = 0.2, 4.0  # what a gap can count for: of the whole mass, and of the gaps' upper quartile
_VOID = 3.0  # a gap so many times as wide as all the others together
_FAINT = 1e-7  # of a record

# The `carrier` of each basis that has moved, worked out only if there is anything to carry.
Carriers = dict[int, Callable[[], Floats]]


class Nodes(NamedTuple):
    """A few hundred rising points that stand for all of a curve's values."""

    values: Floats
    masses: Floats

    @classmethod
    def of(cls, bins: Floats, low: float, high: float) -> "Nodes":
        """Two for each bin, with its mean and variance."""
        masses, means, squares = bins[bins[:, survey.MASS] > 0].T
        spreads = np.sqrt(np.maximum(squares, 0.0) / masses)
        values = np.concatenate([means - spreads, means + spreads]).clip(low, high)
        order = values.argsort(kind="stable")
        return cls(values[order], np.concatenate([masses, masses])[order] / 2)

    def including(self, points: Floats) -> "Nodes":
        """With light ones from the records out to some points that need knots too."""
        if not len(points):
            return self
        values = np.concatenate([self.values, points])
        added = np.linspace(values.min(), values.max(), 256)
        added = added[(added < self.values.min(initial=np.inf)) | (added > self.values.max(initial=-np.inf))]
        values = np.concatenate([self.values, added])
        masses, order = np.r_[self.masses, np.full(len(added), (1.0 + self.masses.sum()) / 512)], values.argsort()
        return Nodes(values[order], masses[order])


class Demand(NamedTuple):
    """The share of the knots that should lie below each of some rising points."""

    points: Floats
    shares: Floats

    @classmethod
    def of(cls, nodes: Nodes, low: float, high: float, margins: tuple[float, float]) -> "Demand":
        """For values from low to high, with margins beyond them as shares of their range."""
        if not high - low > _FINEST * max(-low, high) + 1e-30:
            return cls(low + (abs(low) or 1.0) * np.array([-0.5, 0.5]), np.array([0.0, 1.0]))
        points, masses = np.concatenate([[low], nodes.values, [high]]), np.concatenate([[1.0], nodes.masses, [1.0]])
        is_gap = points[1:] - points[:-1] > 1e-3 * _FINEST * np.abs(points[1:])
        # Neither a pile of equal values nor a stretch with none should take the knots.
        points, masses = points[np.concatenate([[True], is_gap])], np.minimum(masses[1:], masses[:-1])[is_gap]
        gaps, masses = points[1:] - points[:-1], np.minimum(masses, _HEAVIEST * masses.sum())
        widths = np.minimum(gaps, _WIDEST * np.sort(gaps)[(len(gaps) - 1) * 3 // 4])
        extent = widths.sum()
        shares = np.concatenate(
            [[0.0], (_EVENNESS * widths / extent + (1 - _EVENNESS) * masses / masses.sum()).cumsum()]
        )
        # A margin is no wider, and gets no more knots, than the like stretch inside it.
        inside = np.abs(np.interp([1.5 * margins[0], 1.0 - 1.5 * margins[1]], shares, points) - [low, high])
        below, above = np.minimum(np.multiply(margins, extent), inside) + _FINEST * np.abs([low, high])
        inside = np.interp([low + below, high - above], points, shares)
        shares = np.concatenate([[-min(inside[0], margins[0])], shares, [1.0 + min(1.0 - inside[1], margins[1])]])
        demand = cls(np.concatenate([[low - below], points, [high + above]]), shares)
        for void in np.flatnonzero(gaps > _VOID * extent)[::-1][:2] + 1:
            demand = demand._fenced(void, 0.02 * extent)
        return cls(demand.points, (demand.shares - demand.shares[0]) / (demand.shares[-1] - demand.shares[0]))

    def _fenced(self, void: int, pad: float) -> "Demand":
        """With a knot just inside each edge of the gap after this point, unless only wild values lie beyond it."""
        points, shares = self
        beyond = np.array([shares[void] - shares[0], shares[-1] - shares[void + 1]])
        left, right = np.where(beyond > 3 / INTERVALS, 1.7 / INTERVALS, 0.0)
        edges, level = [points[void] + pad, points[void + 1] - pad], shares[void] + left
        later = shares[void + 1 :] - shares[void + 1] + level + right
        return Demand(np.insert(points, void + 1, edges), np.concatenate([shares[: void + 1], [level, level], later]))

    def knots(self) -> Floats:
        knots = np.interp(_EVEN, self.shares, self.points)
        knots[0], knots[-1] = self.points[0], self.points[-1]
        is_apart = (knots[1:] - knots[:-1] > 1e-3 * _FINEST * np.abs(knots[1:]) + 1e-40).all()
        return knots if is_apart else knots[0] + (knots[-1] - knots[0]) * _EVEN

    def strain(self, knots: Floats) -> float:
        """How many intervals the most crowded of the present ones should be."""
        shares = np.interp(knots, self.points, self.shares)
        return float((shares[1:] - shares[:-1]).max() * INTERVALS)


def with_outer_knots(inner: Floats) -> Floats:
    """Continued past each end, at the spacing of that end."""
    before, after = (inner[0] - inner[1]) * _OUTER[::-1], (inner[-1] - inner[-2]) * _OUTER
    return np.concatenate([inner[0] + before, inner, inner[-1] + after])


def bases_on(knots: Floats) -> Floats:
    """The rows of a curve and of its surfaces, as `core.splines` takes them."""
    bases = np.zeros((BASES_PER_CURVE, _ROW))
    for basis, inner in zip(bases, (knots, knots[::COARSER]), strict=True):
        row = np.concatenate([inner[[0, -1]], with_outer_knots(inner)])
        basis[: len(row)] = row
    return bases


def before_any_record(curves: int) -> Floats:
    return np.tile(bases_on(_EVEN), (curves, 1))


def all_knots(bases: Floats, factor: Factor) -> Floats:
    return np.asarray(bases[factor.basis, KNOTS : KNOTS + factor.width + ORDER])


def inner_knots(bases: Floats, factor: Factor) -> Floats:
    return all_knots(bases, factor)[ORDER - 1 : 1 - ORDER]


def values_at(bases: Floats, factor: Factor, points: Floats) -> Floats:
    values = np.zeros((len(points), factor.width))
    splines.evaluate_all(bases[factor.basis], points, values)
    return values


def carrier(old: Floats, new: Floats, factor: Factor, nodes: Nodes) -> Floats:
    """T such that a past record's new functions are its old ones times T.

    That is exact where the old functions can make the new, as they can at a few distinct values. Otherwise it is
    the regression of one on the other, whose error is uncorrelated with what is kept and so biases no estimate.
    """
    if not len(nodes.values):
        return np.eye(factor.width)
    knots = inner_knots(old, factor)
    between = (knots[:-1, None] + np.outer(knots[1:] - knots[:-1], [0.1, 0.4, 0.6, 0.9])).ravel()
    points = np.concatenate([nodes.values, between.clip(nodes.values[0], nodes.values[-1])])
    roots = np.sqrt(np.concatenate([nodes.masses, np.full(len(between), _FAINT)]))[:, None]
    before, after = values_at(old, factor, points) * roots, values_at(new, factor, points) * roots
    pivots = np.zeros(factor.width, dtype=np.int32)
    return np.asarray(lapack.dgelsy(before, after, pivots, 1e-11, 4096)[1][: factor.width])
