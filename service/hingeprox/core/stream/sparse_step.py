"""The squared loss's gradient step in the diagonal metric, at the cost of a record's non-zeros.

Centring a column moves it at every record. A level's column is nearly always zero, so here it is taken about zero,
and its coefficient, spread and average change only when the level comes.
"""

import numpy as np

from hingeprox.core.compile.jit import Floats, subroutine
from hingeprox.core.layout import EXTRA, LOW
from hingeprox.core.rows import nonzeros
from hingeprox.core.stream.metric import automatic_scale
from hingeprox.core.stream.scoring import note_score
from hingeprox.core.stream.state import Scratch, Setup, State, Statistics

_LONGEST_MOVE = 1e50  # a longer one could overflow


@subroutine
def take_sparse(
    setup: Setup, state: State, statistics: Statistics, row: Floats, forecasted: float, scratch: Scratch
) -> None:
    """For a model with an intercept and one pace that never forgets. The intercept is the first non-zero."""
    settings, pace, x, weight = setup.settings[0], statistics.paces[0], state.x, row[EXTRA]
    columns, values, direction = scratch.columns, scratch.design, scratch.direction
    means, spreads = statistics.means[0], statistics.spreads[0]
    count, before = nonzeros(setup.layout, row, columns, values), pace.curvature
    usual = 1e-2 * before / max(pace.effective_records, 1.0)
    pace.effective_records += 1.0
    pace.mass += weight
    pace.curvature += weight
    pace.level_curvature += weight
    gain, scale = weight / pace.level_curvature, automatic_scale(pace, len(x))
    score = reach = offset = longest = 0.0
    for i in range(1, count):
        j = columns[i]
        is_level = j >= settings.first_level
        if is_level:  # the other steps centre it
            spreads[j], means[j] = spreads[j] + before * means[j] ** 2, 0.0
        deviation = values[i] - means[j]
        if 0.0 < spreads[j] < usual * deviation**2:  # it was learned at a far smaller scale
            shrunk = x[j] * np.sqrt(spreads[j] / (usual * deviation**2))
            x[0], x[j] = x[0] + (x[j] - shrunk) * means[j], shrunk
        own_gain = 0.0 if is_level else gain
        spreads[j] += weight * (1.0 - own_gain) * deviation**2
        means[j] += own_gain * deviation
        direction[i] = scale * (values[i] - means[j]) / spreads[j] if spreads[j] > 1e-200 else 0.0
        score += x[j] * values[i]
        reach += (values[i] - means[j]) * direction[i]
        offset += means[j] * direction[i]
        longest = max(longest, abs(direction[i]))
    score += x[0]
    force = 2.0 * weight * (score - row[LOW])
    # Implicit, and yielding to the level, as in `metric.descend`.
    move = force * min(2.0 - 2.0 * gain, 1.0) / (1.0 + 2.0 * weight * reach)
    direction[0], move = -offset, move if abs(move) * (longest + abs(offset)) < _LONGEST_MOVE else 0.0
    x[0] -= gain * (score - row[LOW])
    for i in range(count):
        j = columns[i]
        x[j] -= move * direction[i]
        statistics.iterates[0, j] = x[j]
        share, whole = weight * values[i] ** 2, spreads[j]
        if j < settings.first_level or not whole > 0.0:
            share, whole = 1.0, state.tally[0].events + 1.0
        state.average[j] += 5.0 * share / (whole + 4.0 * share) * (x[j] - state.average[j])
    note_score(settings, state, score, forecasted, row[LOW], 0.0, True)
