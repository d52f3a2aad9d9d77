"""Easing the curves' penalty, where rules make them bend more than the records do.

Records on a line ask for a curve so stiff that a rule could only tilt the whole of it. So the update of
`terms.smoothness` goes on with the constrained fit's roughness. The noise is still the free fit's, since what a rule
costs is not noise.
"""

from dataclasses import replace

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact.polish import Polished, optimum
from hingeprox.core.layout import KIND, PREDICTION
from hingeprox.model.engine.learner import Learner

_MOST_ROUNDS = 8
_SETTLED = 2.0  # a ratio of weights, which hardly changes a fit


def eased_roughness(learner: Learner, polished: Polished) -> Floats | None:
    """The lighter penalty, if one is called for. A tolerance has no say, or the curves would chase the noise."""
    task, frame, x = polished.obeyed, polished.frame, polished.solution.x
    if learner.smoother is None or task.roughness is None or not polished.solution.multipliers:
        return None
    spare = learner.effective_records() - np.square(task.loss.root() @ frame.axes).sum()
    if not spare >= 1:
        return None
    variance, rows = task.loss.mean_loss(frame.center) / spare, task.roughness
    firm = task.keeping(task.posted.used, task.remembered.used & (task.remembered.entries[:, KIND] == PREDICTION))
    least, shares, eased = learner.least_roughness(task.loss, rows), np.ones(len(rows)), rows
    for _ in range(_MOST_ROUNDS):
        freedoms = learner.smoother.pooled(1.0 - np.square(eased @ frame.axes).sum(axis=1)).clip(1e-12)
        wanted = (variance * freedoms / (learner.smoother.pooled((rows @ x) ** 2) + 1e-300)).clip(least, 1.0)
        if np.abs(np.log(wanted / shares)).max() < np.log(_SETTLED):
            break
        lighter = rows * np.sqrt(wanted)[:, None]
        trial = replace(firm, roughness=lighter, hint=x)
        if (found := optimum(trial, frame := trial.frame())) is None:
            break
        shares, eased, x = wanted, lighter, found.x
    return eased if shares.min() < 1.0 / _SETTLED else None
