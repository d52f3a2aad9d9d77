"""The loop over events: one iteration of `hps` for each."""

import numpy as np

from hingeprox.core.compile.jit import Floats, inlined, kernel, subroutine
from hingeprox.core.compile.reference import by_reference
from hingeprox.core.compile.vectors import add_scaled, copy, dot
from hingeprox.core.layout import EXTRA, GRADIENT, JOINED, KIND, LOW, RECORD, RELEASED, RESIDUAL, SHAPE, WAITING
from hingeprox.core.rows import expand, numeric_values
from hingeprox.core.shapes import Shapes, gradient
from hingeprox.core.stream.constraint_step import alone, take_drawn, take_posted, take_rules
from hingeprox.core.stream.forgetting import blend, reweigh, trust_in
from hingeprox.core.stream.hps import Turn, gradient_step
from hingeprox.core.stream.memory import count_posted
from hingeprox.core.stream.metric import regularize, separable_steps
from hingeprox.core.stream.moments import LEAST_PULL, prepare, track_band
from hingeprox.core.stream.schedule import scheduled_step
from hingeprox.core.stream.scoring import FORECAST, forecast, note_score
from hingeprox.core.stream.sparse_step import take_sparse
from hingeprox.core.stream.state import Scratch, Settings, Setup, State, Statistics
from hingeprox.core.stream.trace import WARM_UP, is_bounded, is_runaway, note_event


@kernel
def run(
    given: tuple[Setup, State, Statistics, Scratch], rows: Floats, shapes: Shapes, late: Floats, enough: int
) -> int:
    """Apply the events in `rows` until `enough` rows are used or an exact solve is due. Returns the rows used.

    Records' missing values are filled in. The extra of a SHAPE or GRADIENT row is its index in `shapes`.
    `late` is empty, or as in `scoring.forecast`.
    """
    setup, state, statistics = by_reference(given[0]), by_reference(given[1]), by_reference(given[2])
    scratch, posted, rules = by_reference(given[3]), by_reference(shapes), by_reference(setup.rules)
    settings, tally = setup.settings[0], state.tally[0]
    at = 0
    while at < min(len(rows), enough) and not _needs_attention(settings, state):
        first, kind, step = rows[at], rows[at, KIND], scheduled_step(settings, tally)
        if kind == WAITING:
            forecast(setup, state, statistics, first, late[at:], scratch)
            at += 1
            continue
        is_pair = at + 1 < len(rows) and rows[at + 1, KIND] >= JOINED
        is_record = kind == RECORD and first[EXTRA] > 0.0
        forecasted = late[at, FORECAST] if len(late) else np.nan
        if settings.imputes and kind == RECORD:
            _impute(setup, state, statistics, first)
        if settings.first_level and is_record and not is_pair and first[EXTRA] > LEAST_PULL:
            take_sparse(setup, state, statistics, first, forecasted, scratch)
            tally.records += 1
            note_event(tally, state.history, state.x)
            at += 1
            continue

        copy(scratch.previous, state.x)
        turn, moved = alone(state.x, step), kind == GRADIENT
        if is_record or kind in (GRADIENT, RELEASED):
            turn = _take_objective(setup, state, statistics, first, posted, forecasted, step, scratch)
            moved |= settings.has_prox != 0
        if is_pair or RESIDUAL <= kind <= SHAPE:
            moved |= take_posted(setup, state, statistics, rows[at + is_pair], posted, turn, scratch)
            turn = alone(state.x, step)
            count_posted(tally, rows[at + is_pair])
        if is_record and settings.draws:
            moved |= take_drawn(setup, state, statistics, first, posted, turn, scratch)
            tally.constraints += setup.noise.draws
        if len(setup.stepped_rules):
            moved |= take_rules(setup, state, statistics, rules, step, scratch)

        _settle(settings, state, statistics, moved, scratch)
        if kind != RELEASED:
            tally.records += kind in (RECORD, GRADIENT)
            tally.gradients += kind == GRADIENT
            note_event(tally, state.history, state.x)
        at += 1 + is_pair
    return at


@subroutine
def _needs_attention(settings: Settings, state: State) -> bool:
    tally = state.tally[0]
    is_full = tally.memory_load >= settings.capacity or tally.remembered + 2 > len(state.memory)
    return settings.exact != 0 and (tally.events >= tally.next_solve or is_full)


@inlined
def _take_objective(
    setup: Setup,
    state: State,
    statistics: Statistics,
    row: Floats,
    posted: Shapes,
    forecasted: float,
    step: float,
    scratch: Scratch,
) -> Turn:
    """Move the iterate to z_t, and on to the prox of h. A constraint that is violated starts again from z_t."""
    settings, weight = setup.settings[0], 1.0
    if row[KIND] == GRADIENT:
        _take_gradient(setup, state, statistics, posted, int(row[EXTRA]), step, scratch)
    else:
        score, weight = _take_record(setup, state, statistics, row, step, scratch)
        note_score(settings, state, score, forecasted, row[LOW], step, row[KIND] == RECORD)
        if step > 0.0:
            state.tally[0].diverged |= is_runaway(state.tally[0], dot(scratch.previous, scratch.design))
    copy(scratch.center, state.x)
    if settings.has_prox:
        regularize(setup, state.tally[0], statistics, weight, step, scratch, state.x)
    return Turn(scratch.previous, scratch.center, weight, step, settings.fixed_inner_loop != 0)


@inlined
def _take_record(
    setup: Setup, state: State, statistics: Statistics, row: Floats, step: float, scratch: Scratch
) -> tuple[float, float]:
    """Predict the record, then step each pace against it. Returns its score, and the regulariser's weight."""
    settings, tally, paces, design = setup.settings[0], state.tally[0], statistics.paces, scratch.design
    target, weight = row[LOW], row[EXTRA]
    expand(setup.layout, row, design)
    if paces[len(paces) - 1].slope_decay < 1.0:
        for j in range(len(design)):
            scratch.changes[j] = design[j] - state.last_design[j] if tally.learned else 0.0
        copy(state.last_design, design)
    trust = 1.0
    if len(paces) > 1 and not settings.ramp and tally.learned >= WARM_UP * len(design):
        trust = trust_in(statistics, tally, dot(state.x, design) - target)
        weight *= trust
    shift = dot(state.offset, design) if tally.shadowed else np.inf
    # An offset taken while a feature was still tiny can dwarf every target.
    shadowed = abs(shift) <= 20.0 * max(tally.highest_target, -tally.lowest_target)
    blended, regularizer_weight = shift if shadowed else 0.0, 0.0
    for k in range(len(paces)):
        own = scratch.incoming[len(design)] = prepare(setup, statistics, k, weight, scratch)
        if k == 0 and settings.band_share and weight > 0.0:
            track_band(settings.band_share, dot(state.x, design) - target, tally)
        own_weight = gradient_step(setup, tally, statistics, k, own, target, weight, step, scratch)
        blended += paces[k].share * (tally.following * scratch.incoming[len(design)] if shadowed else own)
        if k == tally.leader:
            regularizer_weight = own_weight
    if len(paces) > 1:
        reweigh(statistics, tally, trust)
        blend(statistics, state.x)
    else:
        copy(state.x, statistics.iterates[0])
    return blended, regularizer_weight


@inlined
def _impute(setup: Setup, state: State, statistics: Statistics, row: Floats) -> None:
    tally, values, usual = state.tally[0], numeric_values(setup.layout, row), state.usual
    gain = max(1.0 / (tally.learned + 1.0), 1.0 - statistics.paces[tally.leader].slope_decay) * (row[EXTRA] > 0.0)
    for j in range(len(values)):
        if np.isnan(values[j]):
            values[j] = usual[j]
        usual[j] += gain * (values[j] - usual[j])


@inlined
def _take_gradient(
    setup: Setup, state: State, statistics: Statistics, posted: Shapes, index: int, step: float, scratch: Scratch
) -> None:
    tally, x, direction = state.tally[0], state.x, scratch.design
    gradient(posted, index, x, direction)
    tally.squared_gradients += dot(direction, direction)
    tally.farthest = max(tally.farthest, np.sqrt(dot(x, x)))
    separable_steps(setup, tally, statistics, tally.leader, step, scratch.steps)
    add_scaled(x, -scratch.steps[0], direction)


@inlined
def _settle(settings: Settings, state: State, statistics: Statistics, moved: bool, scratch: Scratch) -> None:
    """End an event: keep the last finite iterate, and pass what the prox did on to every pace."""
    tally, x = state.tally[0], state.x
    if tally.diverged or not is_bounded(x):
        tally.diverged = settings.step > 0.0
        copy(x, scratch.previous)
        for k in range(len(statistics.paces)):
            copy(statistics.iterates[k], x)
    elif moved and len(statistics.paces) == 1:
        copy(statistics.iterates[0], x)
    elif moved:
        change = scratch.blend
        blend(statistics, change)
        add_scaled(change, -1.0, x)
        for k in range(len(statistics.paces)):
            add_scaled(statistics.iterates[k], -1.0, change)
    if settings.averaged:
        pace = statistics.paces[tally.leader]
        gain = max(5.0 / (tally.events + 5.0), min(4.0 * (1.0 - pace.level_decay), 1.0))
        for j in range(len(x)):
            state.average[j] += gain * (x[j] - state.average[j])
