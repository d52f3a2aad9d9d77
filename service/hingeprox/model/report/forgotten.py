"""How far a drifting model's curves may be out, along the stretches whose records it has forgotten.

The smoothness and the noise are those of the records that remain, which may lie on a straight stretch. So the margin
rests on neither, but on how few records' worth is known of a place, and on the range of all targets, old ones too.
"""

import math
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.serving import Served

_SLACK = 0.01  # the roughness's weight, in records
_SPREAD = 0.03  # of the targets' range, for a leverage of 1
_REMEMBERED = 2.0  # a leverage: that of half a record
_LOG_ODDS = 5.0  # either way, for the range of a classifier's scores


class Doubt(NamedTuple):
    axes: Floats  # a row's leverage is ‖a·axes‖²
    usual: float  # the leverage up to which the measured errors speak for a row
    lowest: float
    highest: float

    def margins(self, leverages: Floats, scores: Floats, coverage: float) -> Floats:
        """No wider than it takes to cover every target seen."""
        unit = -NormalDist().inv_cdf(0.5 - coverage / 2) * _SPREAD * (self.highest - self.lowest)
        widest = np.maximum(scores - self.lowest, self.highest - scores)
        return np.asarray(np.fmin(unit * np.sqrt((leverages - self.usual).clip(0.0)), widest))


def doubt(engine: Engine, served: Served) -> Doubt | None:
    learner, polished = engine.learner, served.polished
    if learner.smoother is None or polished is None or math.isinf(learner.half_life[0]) or not learner.record_share:
        return None
    lowest, highest = float(engine.tally["lowest_target"]), float(engine.tally["highest_target"])
    if engine.spec.loss.gives_probability:
        lowest, highest = -_LOG_ODDS, _LOG_ODDS
    frame = replace(polished.task, roughness=learner.smoother.rows * math.sqrt(_SLACK * learner.record_share)).frame()
    axes = frame.axes[:, : frame.axes.shape[1] - len(frame.unseen)]
    # With hardly more records than coefficients, every new row has a high leverage.
    spare = 1.0 - np.square(polished.task.loss.root() @ axes).sum() / max(learner.effective_records(), 1.0)
    return Doubt(axes * math.sqrt(learner.record_share), _REMEMBERED / max(spare, 0.1) ** 2, lowest, highest)
