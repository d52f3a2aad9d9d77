"""Taking the record in hand into a pace's statistics, from which the metric and the exact solve come."""

import numpy as np

from hingeprox.core.compile.jit import Floats, inlined, subroutine
from hingeprox.core.compile.vectors import copy, dot
from hingeprox.core.factor import OF_MEAN, OF_SPREAD, UNDERFLOW, include, least_squares, retire
from hingeprox.core.stream.forgetting import fade, raise_floors
from hingeprox.core.stream.state import DIAGONAL, LEARNED, Pace, Scratch, Settings, Setup, Statistics, Tally

LEAST_PULL = 1e-150  # a record with less weight times curvature teaches nothing


@inlined
def is_outgrown(
    pace: Pace, means: Floats, spreads: Floats, pivots: Floats, weight: float, design: Floats, negligible: Floats
) -> bool:
    """Whether this record's features dwarf any pivot. Writes the size below which each is `negligible`."""
    weight *= OF_SPREAD * pace.curvature / pace.mass if pace.mass > 0.0 else 0.0
    of_mean = OF_MEAN * pace.curvature
    outgrown = False
    for j in range(len(pivots)):
        deviation = design[j] - means[j]
        negligible[j] = OF_SPREAD * spreads[j] + weight * deviation**2 + of_mean * means[j] ** 2 + UNDERFLOW
        outgrown |= (pivots[j] > 0.0) & (pivots[j] < negligible[j])
    return outgrown


@inlined
def _retire_outgrown(settings: Settings, statistics: Statistics, k: int, weight: float, scratch: Scratch) -> None:
    """Drop the dwarfed pivots, before their huge coefficients predict the record."""
    pace, pivots, negligible = statistics.paces[k], statistics.pivots[k], scratch.negligible
    if not is_outgrown(pace, statistics.means[k], statistics.spreads[k], pivots, weight, scratch.design, negligible):
        return
    triangle = statistics.triangles[k]
    for j in range(len(pivots)):
        if 0.0 < pivots[j] < negligible[j]:
            pace.residual_squares += retire(triangle, pivots, negligible, j, scratch.incoming, scratch.gains)
            statistics.pivot_floors[k, j] = 0.0
    if settings.metric == LEARNED:
        least_squares(triangle, scratch.gains, scratch.direction)
        copy(statistics.iterates[k], scratch.direction)


@inlined
def _shrink_outgrown(statistics: Statistics, k: int, intercept: int, design: Floats) -> None:
    """The same without a factor: a coefficient learned at a far smaller scale shrinks to the new one."""
    pace, x = statistics.paces[k], statistics.iterates[k]
    means, spreads = statistics.means[k], statistics.spreads[k]
    usual = 1e-2 * pace.curvature / max(pace.effective_records, 1.0)
    outgrown = False
    for j in range(len(x)):  # without a branch, so that it is vectorised
        outgrown |= (spreads[j] > 0.0) & (spreads[j] < usual * (design[j] - means[j]) ** 2)
    for j in range(intercept, len(x) if outgrown else 0):
        brought = usual * (design[j] - means[j]) ** 2
        if 0.0 < spreads[j] < brought:
            shrunk = x[j] * np.sqrt(spreads[j] / brought)
            x[0] += intercept * (x[j] - shrunk) * means[j]
            x[j] = shrunk


@inlined
def prepare(setup: Setup, statistics: Statistics, k: int, weight: float, scratch: Scratch) -> float:
    """Ready pace k for the record, and return its score for it."""
    settings = setup.settings[0]
    if statistics.pivots.shape[1]:
        _retire_outgrown(settings, statistics, k, weight, scratch)
    if settings.metric == DIAGONAL:
        _shrink_outgrown(statistics, k, setup.layout.intercept, scratch.design)
    return dot(statistics.iterates[k], scratch.design)


@subroutine
def track_band(share: float, error: float, tally: Tally) -> None:
    """Follow the half-width of a band around zero that holds this share of the residuals."""
    size = abs(error)
    if tally.band == 0.0:
        tally.band = tally.typical_error = size
        return
    tally.band_records += 1
    pace = max(0.02, 2.0 / np.sqrt(tally.band_records + 3.0))
    tally.typical_error *= np.exp(pace * (0.9 if size > tally.typical_error else -0.3))
    tally.band *= np.exp(pace * (share if size > tally.band else share - 1.0))
    # Tied targets put many residuals at zero exactly, which would otherwise shrink the band for ever.
    tally.band = max(tally.band, 0.02 * tally.typical_error, 1e-60)


@inlined
def update_moments(pace: Pace, means: Floats, spreads: Floats, intercept: int, pull: float, design: Floats) -> None:
    pace.curvature += pull
    pace.level_curvature += pull
    gain = intercept * pull / pace.level_curvature
    kept = pull * (1.0 - gain)
    for j in range(len(means)):
        deviation = design[j] - means[j]
        spreads[j] += kept * deviation * deviation
        means[j] += gain * deviation


@inlined
def update_factor(pace: Pace, triangle: Floats, pivots: Floats, pull: float, aim: float, scratch: Scratch) -> None:
    """Leaves the record's score under the factor's minimiser before it came in `incoming[d]`."""
    incoming, size = scratch.incoming, len(pivots)
    copy(incoming[:size], scratch.design)
    incoming[size] = aim
    pace.residual_squares += include(triangle, pivots, scratch.negligible, incoming, pull, scratch.gains)
    incoming[size] = aim - incoming[size]


@inlined
def accumulate(
    setup: Setup, tally: Tally, statistics: Statistics, k: int, weight: float, pull: float, aim: float, scratch: Scratch
) -> None:
    """Forget a little, then add the quadratic pull·(a·x − aim)² to the statistics."""
    settings, intercept = setup.settings[0], setup.layout.intercept
    pace, spreads, pivots = statistics.paces[k], statistics.spreads[k], statistics.pivots[k]
    ramp = 1.0 - settings.ramp / (tally.learned + 1.0 + settings.ramp)
    decay, forgets = min(pace.slope_decay, ramp), pace.slope_decay < 1.0
    pace.mass = decay * pace.mass + weight
    pace.effective_records = decay * pace.effective_records + 1.0
    if not settings.needs_statistics:
        return
    if decay < 1.0:
        pace.curvature *= decay
        pace.level_curvature *= min(pace.level_decay, ramp)
        pace.residual_squares *= decay
        pace.roughness *= decay
        fade(spreads, statistics.spread_floors[k], decay)
        fade(pivots, statistics.pivot_floors[k], decay)
        if intercept and len(pivots):
            pivots[0] = pace.level_curvature
    if forgets:
        copy(scratch.before, spreads)
    update_moments(pace, statistics.means[k], spreads, intercept, pull, scratch.design)
    if forgets:
        raise_floors(scratch.before, spreads, pull, scratch.changes, statistics.spread_floors[k])
        copy(scratch.before[: len(pivots)], pivots)
    if len(pivots):
        update_factor(pace, statistics.triangles[k], pivots, pull, aim, scratch)
        if forgets:
            raise_floors(scratch.before, pivots, pull, scratch.changes, statistics.pivot_floors[k])
