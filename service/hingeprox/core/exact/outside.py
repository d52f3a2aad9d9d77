"""Letting a share of the records lie outside the tolerance.

Choosing the best such set is combinatorial. This exempts the farthest from the free fit, solves, and chooses again
at the solution until the choice stands. Each round can only lower the objective. Exempt records stay in the loss.
"""

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact.polish import Polished, polish
from hingeprox.core.exact.sources import Mask
from hingeprox.core.exact.task import Task
from hingeprox.core.layout import KIND, PREDICTION

_MOST_ROUNDS = 12


def polish_allowing(task: Task, allowed: float, stands_for: Floats) -> Polished:
    """Each of the task's entries stands for some records, of which `allowed` in all may lie outside."""
    source = task.remembered
    residuals = np.flatnonzero(source.used & (source.entries[:, KIND] != PREDICTION))

    def bound_at(x: Floats) -> Mask:
        farthest_first = residuals[np.argsort(np.minimum(*source.slacks(x, 0.0)[0].T)[residuals], kind="stable")]
        used = source.used.copy()
        used[farthest_first[np.cumsum(stands_for[farthest_first]) <= allowed * (1 + 1e-12)]] = False
        return used

    if allowed < 1 or not len(residuals):
        return polish(task)
    free = polish(task.keeping(task.posted.used, source.used & (source.entries[:, KIND] == PREDICTION)))
    best = polish(task.keeping(task.posted.used, bound_at(free.solution.x)))
    for _ in range(_MOST_ROUNDS):
        if best.status != "ok" or not best.solution.multipliers:
            break
        used = bound_at(best.solution.x)
        if (used == best.posed.remembered.used).all() or (
            again := polish(task.keeping(task.posted.used, used))
        ).status != "ok":
            break
        best = again
    return best
