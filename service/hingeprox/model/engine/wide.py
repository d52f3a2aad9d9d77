"""The fit of a model with too many levels for a factor, from the records in its journal."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact.nearest import NUMERICAL_FAILURES
from hingeprox.core.exact.records import sparse
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.records.quadratics import Records
from hingeprox.core.layout import LOW
from hingeprox.core.losses import LOSSES
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.kept import Kept
from hingeprox.model.engine.setup import LARGEST_FACTOR

_MOST_ROUNDS = 30
# Shares of the objective that a round gains. A loss with a corner crawls, so it stops sooner and proves nothing.
_SETTLED, _CRAWLING = 1e-7, 1e-4


class Fitted(NamedTuple):
    x: Floats
    is_optimum: bool


def fitted(engine: Engine, kept: Kept) -> Fitted | None:
    """Without the rules. None where the iterate is all there is."""
    spec, columns = engine.spec, engine.columns
    if not _is_suited(engine) or not kept.represents_the_stream:
        return None
    design, weights, stands_for = kept.records
    records = Records(design, weights * stands_for / (weights @ stands_for), spec.loss.kind, spec.loss.parameter)
    try:
        with np.errstate(all="ignore"):
            found = _minimised(engine, records)
    except NUMERICAL_FAILURES:
        return None
    if found is None or not (np.abs(found.x) < 1e100).all():
        return None
    # Rounding decides how a category shares its level with the intercept, unless a ridge does.
    has_gaps = (design.entries[:, columns.inputs.first_category : columns.inputs.width] < 0).any()
    x = found.x if spec.regularizer.l2 or has_gaps else columns.centred(found.x)
    return Fitted(x, found.is_optimum and bool((stands_for == 1).all()))


def _is_suited(engine: Engine) -> bool:
    spec, columns, counts = engine.spec, engine.columns, engine.columns.level_counts
    if not (engine.wide and spec.solver.polish and engine.tally["learned"]) or engine.own_gradients:
        return False
    if engine.tally["constraints"] or spec.regularizer.l1 or spec.drift == "auto" or spec.loss.gives_probability:
        return False
    # What is left when the largest category has been eliminated.
    rest = min([len(columns), *(columns.size_with(counts - Counter({name: counts[name] - 1})) for name in counts)])
    return rest <= LARGEST_FACTOR


def _minimised(engine: Engine, records: Records) -> Fitted | None:
    """By least squares, which any other loss then reweights."""
    design, h, ties = records.design, engine.setup.h, engine.learner.tie_breakers()
    x, dual = sparse.least_squares(design, records.weights, h, ties), LOSSES[records.loss].dual
    if x is None or dual is None:
        return None if x is None else Fitted(x, True)
    is_smooth, aimed, objective = dual(records.parameter)[2] > 0, design.entries.copy(), np.inf
    for rounds in range(_MOST_ROUNDS):
        scores = design.scores(x)
        typical = float(np.abs(scores - design.targets) @ records.weights)
        band = 0.0 if is_smooth else typical * max(0.5**rounds, 1e-4)
        losses, slopes, curvatures = records.expand(scores, band)
        before, objective = objective, records.weights @ losses + 0.5 * h.l2 * (x[h.unpenalised :] ** 2).sum()
        if not abs(before - objective) > (_SETTLED if is_smooth else _CRAWLING) * objective:
            return Fitted(x, is_smooth)
        aimed[:, LOW] = scores - 0.5 * slopes / curvatures
        moved = Design(design.layout, aimed, design.size)
        if (following := sparse.least_squares(moved, records.weights * curvatures, h, ties)) is None:
            break
        x = following
    return Fitted(x, False)
