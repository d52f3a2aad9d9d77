"""Whether rounding has kept a model with powers from its optimum."""

import numpy as np

from hingeprox.core.exact.records.powers import about_the_middle, least_error
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.kept import Kept
from hingeprox.model.engine.serving import Served
from hingeprox.model.report.influence import or_else

_EXCESS = 0.01  # of the squared error
_EXACT = 1e-12  # of the targets' own squares


@or_else(True)
def has_lost_powers(engine: Engine, served: Served, kept: Kept) -> bool:
    """The records are fitted again in powers that keep their digits. Without records, the statistics must say."""
    if (polished := served.polished) is None or (powers := kept.powers) is None:
        return False
    spec, task = engine.spec, polished.task
    if spec.drift == "auto" or not (spec.intercept and kept.represents_the_stream and len(kept.records.weights)):
        pivots = task.loss.pivots[powers.columns]
        return powers.may_be_lost and not (kept.makes_the_statistics and not engine.columns.curves and pivots.all())
    if served.refit:
        records, axes = served.refit.quadratics.records, served.refit.quadratics.axes
        design, weights, targets = records.design, records.weights, served.refit.slopes
    else:
        design, weights, stands_for = kept.records
        weights, targets = weights * stands_for, design.targets
        axes = (task.loss if task.roughness is None else task.loss.plus(task.roughness, task.loss.mass)).whitening()
    best = least_error(about_the_middle(design), np.eye(design.size), weights, targets)
    is_held_back = served.solution.multipliers or task.removed or spec.regularizer.l1 or spec.regularizer.l2
    if is_held_back or engine.columns.curves or spec.loss.kind != "squared":
        reached = least_error(design, axes, weights, targets)
    else:
        reached = float(weights @ (design.scores(served.solution.x) - targets) ** 2)
    # A fit to a sample gains by chance.
    chance = 0.0 if engine.journal.complete else 3 * design.size * (weights @ weights) / weights.sum() ** 2
    spread = weights @ (targets - np.average(targets, weights=weights)) ** 2
    return bool(reached > (1 + _EXCESS + chance) * best + _EXACT * (spread + _EXACT * weights @ targets**2))
