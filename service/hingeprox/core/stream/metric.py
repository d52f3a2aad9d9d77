"""The two steps of the method in a metric: Euclidean, diagonal or learned."""

import numpy as np

from hingeprox.core.compile.jit import Floats, inlined, subroutine
from hingeprox.core.compile.vectors import add_scaled, copy, dot, fill
from hingeprox.core.factor import back_substitute, forward_substitute
from hingeprox.core.prox import Separable, hinge_prox, hinge_step, prox, scaled
from hingeprox.core.stream.state import DIAGONAL, EUCLIDEAN, LEARNED, Pace, Scratch, Setup, Statistics, Tally


@subroutine
def _one_record(pace: Pace, spread: float) -> float:
    """The information given to a direction that the data has not explored."""
    records = max(pace.effective_records, 1.0)
    if spread > 0.0:
        return float(spread / records)
    return float(pace.curvature / records) if pace.curvature > 0.0 else 1.0


@subroutine
def automatic_scale(pace: Pace, size: int) -> float:
    """Steps of 1/t stall where features are correlated, so these fall as t^(−2/3)."""
    return float(1.5 * np.cbrt(max(pace.effective_records / size, 1.0)))


@subroutine
def separable_steps(setup: Setup, tally: Tally, statistics: Statistics, k: int, step: float, out: Floats) -> None:
    """Write each coordinate's step to `out` (d,). In the diagonal metric they apply to centred features."""
    settings, intercept = setup.settings[0], setup.layout.intercept
    if settings.metric == EUCLIDEAN and (step > 0.0 or tally.squared_gradients > 0.0):
        # A client's own gradients carry no curvature: distance over gradients (Ivgi, Hinder and Carmon).
        fill(out, step if step > 0.0 else max(tally.farthest, 1e-4) / np.sqrt(tally.squared_gradients))
        return
    pace, means, spreads = statistics.paces[k], statistics.means[k], statistics.spreads[k]
    scale = 0.5 * step * (pace.mass if pace.mass > 0.0 else 1.0) if step > 0.0 else automatic_scale(pace, len(out))
    if settings.metric == EUCLIDEAN:
        total = intercept * pace.curvature
        for j in range(intercept, len(out)):
            total += spreads[j] + pace.curvature * means[j] ** 2
        fill(out, scale * len(out) / total if total > 1e-200 else 1.0)
        return
    unexplored = _one_record(pace, 0.0)
    for j in range(len(out)):
        out[j] = scale / (spreads[j] if spreads[j] > 1e-200 else unexplored)
    if intercept and pace.level_curvature > 0.0:
        out[0] = (scale if step > 0.0 else 0.5) / pace.level_curvature


@subroutine
def _is_centred(setup: Setup) -> bool:
    return bool(setup.settings[0].metric == DIAGONAL and setup.layout.intercept)


@subroutine
def _level_offset(means: Floats, x: Floats) -> float:
    """What centring the features adds to the intercept."""
    return dot(means[1:], x[1:])


@inlined
def _learned_direction(
    statistics: Statistics, k: int, step: float, normal: Floats, whitened: Floats, out: Floats
) -> float:
    """Write the step along `normal` (d,) in the learned metric to `out`, and return normal·out."""
    pace, pivots, spreads = statistics.paces[k], statistics.pivots[k], statistics.spreads[k]
    scale = 0.5 * step * pace.mass if step > 0.0 and pace.mass > 0.0 else 0.5
    copy(whitened, normal)
    forward_substitute(statistics.triangles[k], whitened)
    reach = 0.0
    for j in range(len(whitened)):
        component = whitened[j]
        whitened[j] = scale * component / (pivots[j] if pivots[j] > 0.0 else _one_record(pace, spreads[j]))
        reach += component * whitened[j]
    back_substitute(statistics.triangles[k], whitened, out)
    return reach


@inlined
def descend(
    setup: Setup,
    tally: Tally,
    statistics: Statistics,
    k: int,
    step: float,
    force: float,
    pull: float,
    miss: float,
    scratch: Scratch,
) -> float:
    """Step pace k's iterate against the gradient force·a of the record that it has just accumulated, whose
    quadratic is least `miss` away from its score. Returns the share of the step that damping left."""
    x, means, direction = statistics.iterates[k], statistics.means[k], scratch.direction
    if setup.settings[0].metric == LEARNED:
        back_substitute(statistics.triangles[k], scratch.gains, direction)
        add_scaled(x, miss * (step * statistics.paces[k].mass if step > 0.0 else 1.0), direction)
        return 1.0
    steps, centred, features = scratch.steps, _is_centred(setup), scratch.gains
    separable_steps(setup, tally, statistics, k, step, steps)
    copy(features, scratch.design)
    if centred:
        add_scaled(features, -1.0, means)
    for j in range(len(x)):
        direction[j] = steps[j] * features[j]
    # An automatic step is implicit. A centred level is not damped with the slopes: it then stays the targets'
    # mean, whose error many slopes would otherwise try to explain.
    damping = 1.0 if step > 0.0 else 1.0 / (1.0 + 2.0 * pull * dot(features, direction))
    # Where the level takes over half of the error, the slopes yield, or the two would overshoot and diverge.
    left = min(max(2.0 - 4.0 * pull * steps[0], 0.0), 1.0) if centred and step == 0.0 else 1.0
    add_scaled(x, -force * damping * left, direction)
    if centred:
        x[0] -= force * (steps[0] - damping * left * _level_offset(means, direction))
    return damping


@inlined
def regularize(
    setup: Setup, tally: Tally, statistics: Statistics, weight: float, step: float, scratch: Scratch, x: Floats
) -> None:
    """Move x to its prox of weight·h, which is the hinge-prox where the constraint holds."""
    means = statistics.means[tally.leader]
    separable_steps(setup, tally, statistics, tally.leader, step, scratch.steps)
    offset = _level_offset(means, x) if _is_centred(setup) else 0.0
    prox(x, scratch.steps, scaled(setup.h, weight), x)
    if _is_centred(setup):
        x[0] += offset - _level_offset(means, x)


@inlined
def prepare_prox(setup: Setup, tally: Tally, statistics: Statistics, step: float, scratch: Scratch) -> None:
    """Work out the steps that `prox_in_metric` reads. They hold for a whole inner loop."""
    if setup.settings[0].metric != LEARNED:
        separable_steps(setup, tally, statistics, tally.leader, step, scratch.steps)


@inlined
def prox_in_metric(
    setup: Setup,
    tally: Tally,
    statistics: Statistics,
    step: float,
    center: Floats,
    low: float,
    high: float,
    penalty: float,
    h: Separable,
    scratch: Scratch,
    out: Floats,
) -> None:
    """Write the hinge-prox of `center`, for the tangent low ≤ scratch.normal·u ≤ high, to `out`."""
    normal, steps = scratch.normal, scratch.steps
    if setup.settings[0].metric == LEARNED:
        copy(out, center)
        level = dot(normal, center)
        if level < low or level > high:
            reach = _learned_direction(statistics, tally.leader, step, normal, scratch.gains, scratch.direction)
            hinge_step(out, 1.0, scratch.direction, level, low, high, reach, penalty)
        return
    if not _is_centred(setup):
        hinge_prox(center, steps, normal, low, high, penalty, h, out)
        return
    means, shifted, shifted_normal = statistics.means[tally.leader], scratch.shifted, scratch.shifted_normal
    copy(shifted, center)
    shifted[0] += _level_offset(means, center)
    copy(shifted_normal, normal)
    add_scaled(shifted_normal[1:], -normal[0], means[1:])
    hinge_prox(shifted, steps, shifted_normal, low, high, penalty, h, out)
    out[0] -= _level_offset(means, out)
