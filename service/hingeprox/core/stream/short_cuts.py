"""Loops for the commonest events of two kinds of model, where the general loop has nothing else to do.

Each takes events from the first row on for as long as it is sure of them, returns the rows used, and gives what
`loop.run` would. `model.engine.setup` names the specs that they serve.
"""

import numpy as np

from hingeprox.core import losses
from hingeprox.core.compile.jit import Floats, kernel
from hingeprox.core.compile.reference import by_reference
from hingeprox.core.compile.vectors import add_scaled, copy, dot
from hingeprox.core.factor import back_substitute
from hingeprox.core.layout import EXTRA, FEATURES, JOINED, KIND, LOW, RECORD, RESIDUAL
from hingeprox.core.prox import hinge_step
from hingeprox.core.rows import expand, half_width
from hingeprox.core.stream.hinges import residual_tangent
from hingeprox.core.stream.memory import count_posted
from hingeprox.core.stream.moments import LEAST_PULL, is_outgrown, update_factor, update_moments
from hingeprox.core.stream.schedule import scheduled_step
from hingeprox.core.stream.scoring import note_score
from hingeprox.core.stream.state import Scratch, Setup, State, Statistics
from hingeprox.core.stream.trace import is_bounded, is_runaway, is_warm, note_event, note_prediction

# A longer move could overflow, and is left to the general loop, which can undo it.
_LONGEST_MOVE = 1e50


@kernel
def least_squares(given: tuple[Setup, State, Statistics, Scratch], rows: Floats) -> int:
    """Recursive least squares for records that come alone: the general loop's bits, in three quarters of its time.

    It compiles in a tenth of the time, so a new service can serve a plain model long before any other.
    """
    layout, state, statistics, scratch = given[0].layout, given[1], given[2], by_reference(given[3])
    settings, tally, pace, x = given[0].settings[0], state.tally[0], statistics.paces[0], state.x
    means, spreads = statistics.means[0], statistics.spreads[0]
    pivots, triangle, design = statistics.pivots[0], statistics.triangles[0], scratch.design
    at, last = 0, min(len(rows), tally.next_solve - tally.events)
    while at < last and rows[at, KIND] == RECORD and (at + 1 == len(rows) or rows[at + 1, KIND] < JOINED):
        row = rows[at]
        target, weight = row[LOW], row[EXTRA]
        expand(layout, row, design)
        if not weight > LEAST_PULL or is_outgrown(pace, means, spreads, pivots, weight, design, scratch.negligible):
            break
        score = dot(x, design)
        pace.latest_loss = 2.0 * (score - target) * (score - target)
        pace.mass += weight
        pace.effective_records += 1.0
        update_moments(pace, means, spreads, layout.intercept, weight, design)
        update_factor(pace, triangle, pivots, weight, target, scratch)
        back_substitute(triangle, scratch.gains, scratch.direction)
        copy(scratch.previous, x)
        add_scaled(x, target - score, scratch.direction)
        if not is_bounded(x):
            copy(x, scratch.previous)
        note_score(settings, state, score, np.nan, target, 0.0, True)
        tally.records += 1
        note_event(tally, state.history, x)
        at += 1
    copy(statistics.iterates[0], x)
    return at


@kernel
def plain_pairs(given: tuple[Setup, State, Statistics, Scratch], rows: Floats) -> int:
    """Algorithm 1 as printed, for a record and a residual constraint."""
    setup, state, normal = given[0], given[1], given[3].normal
    settings, tally, x, intercept = setup.settings[0], state.tally[0], state.x, setup.layout.intercept
    slopes, at = x[intercept:], 0
    while at + 1 < len(rows) and rows[at, KIND] == RECORD and rows[at + 1, KIND] == JOINED + RESIDUAL:
        record, constraint = rows[at], rows[at + 1]
        features, perturbed = record[FEATURES:], constraint[FEATURES:]
        step, level = scheduled_step(settings, tally), x[0] * intercept
        score, residual = level + dot(slopes, features), level + dot(slopes, perturbed) - constraint[LOW]
        slope = losses.expand(settings.loss, settings.loss_parameter, score, record[LOW], 0.0)[1]
        move = -step * record[EXTRA] * slope
        if tally.diverged or not (record[EXTRA] > 0.0 and abs(move) < _LONGEST_MOVE) or is_runaway(tally, score):
            break
        note_prediction(tally, state.latest, score, record[LOW], is_warm(tally, len(x)))
        add_scaled(slopes, move, features)
        x[0] += move * intercept

        low, high, steepness = residual_tangent(residual, constraint[LOW], half_width(constraint, settings.tolerance))
        level = x[0] * intercept + dot(slopes, perturbed)
        if level < low or level > high:
            expand(setup.layout, constraint, normal)
            limit = min(settings.penalty * steepness, _LONGEST_MOVE / step)
            hinge_step(x, step, normal, level, low, high, step * dot(normal, normal), limit)
        tally.records += 1
        count_posted(tally, constraint)
        note_event(tally, state.history, x)
        at += 2
    copy(given[2].iterates[0], x)
    return at
