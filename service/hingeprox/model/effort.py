"""A rough price for folding a batch or reading the estimate, to decide where to run it and whether to allow it."""

import math

from hingeprox.core.exact import prune
from hingeprox.core.layout import KIND, RECORD
from hingeprox.errors import InvalidInput
from hingeprox.model.engine.checkpoint import is_plain_least_squares
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.setup import ALWAYS_FACTORED, half_lives, is_wide, takes_sparse_steps
from hingeprox.model.events.batch import Batch
from hingeprox.model.fold.changes import needs_refold
from hingeprox.model.report.fit import CROSS_VALIDATED
from hingeprox.model.spec.spec import Inner, Spec
from hingeprox.model.terms.names import Names

_SOLVE = 0.01


def _seconds_for_a_row(engine: Engine, spec: Spec, size: int, only_records: bool) -> tuple[float, float]:
    """In all, and for one step of the learned metric."""
    factored = not is_wide(spec, engine.columns, size) and (spec.solver.polish or spec.solver.metric == "learned")
    step, inner = 1e-8 * size + 2e-10 * size**2 * factored, spec.solver.inner
    if only_records and not factored and takes_sparse_steps(spec, engine.columns):
        return 2e-7 + 2e-8 * (engine.columns.first_level + engine.columns.inputs.width + len(spec.interactions)), step
    each = 2e-7 + len(half_lives(spec)) * step + 2e-9 * len(engine.setup.rules.weights) / (len(engine.rules) or 1)
    if spec.solver.method == "nhps":
        each += 0.2 * step * (1000 if inner == "theorem" else inner.max_steps if isinstance(inner, Inner) else 0)
    if spec.tolerance is not None and (noisy := sum(each.noise is not None for each in spec.features.values())):
        each += spec.perturbations * (2e-8 * noisy + 0.02 * step)
    return each, step


def seconds_for_records(engine: Engine, count: int) -> float:
    """For records that windows or lags make."""
    solves = bool(count) and engine.exact and not is_plain_least_squares(engine)
    each, _ = _seconds_for_a_row(engine, engine.spec, size := len(engine.columns), only_records=True)
    return count * (5e-7 + each) + solves * _SOLVE * (1 + (size / 50) ** 2)


def _seconds_to_change(engine: Engine, batch: Batch) -> float:
    spec = engine.spec
    if batch.changes is not None:
        try:
            spec = spec.retuned(batch.changes)
            Names(spec)
        except InvalidInput:
            return 0.0
        if not (needs_refold(engine, spec) and (engine.journal.complete or spec.drift != engine.spec.drift)):
            return 1.0
    size = max(len(engine.columns), len(Names(spec).numeric)) + sum(
        feature.max_levels
        for name, feature in spec.features.items()
        if feature.type == "category" and name not in engine.columns.inputs.categories
    )
    return (
        1.0
        + engine.journal.size * (5e-7 + _seconds_for_a_row(engine, spec, size, not engine.tally["posted"])[0])
        + 3e-5 * int(engine.tally["firm"])
    )


def seconds_to_fold(engine: Engine, batch: Batch) -> float:
    """Good to a factor of a few on a current processor."""
    if not batch.has_events:
        return _seconds_to_change(engine, batch)
    columns, rows, size = engine.columns, len(batch.table), len(engine.columns)
    if new_levels := sum(level not in columns.index for level in batch.levels):
        if columns.spec_names.interactions:
            # A batch that was encoded under an earlier spec may name levels that this one cannot have.
            size = max(columns.planned(columns.unknown(batch.levels)).values(), default=size)
        size = min(size + min(new_levels, sum(columns.inputs.max_levels.values())), columns.most)
    only_records = size > ALWAYS_FACTORED and bool((batch.table[:, KIND] == RECORD).all())
    each, step = _seconds_for_a_row(engine, engine.spec, size, only_records)
    seconds = rows * each + 1e-6 * len(batch.ids) + new_levels * (2e-4 + 10 * step)
    for formula in batch.formulas:
        seconds += 3e-5 + 1e-6 * (len(formula.rows) + size * formula.open_ended)
    if _solve_is_near(engine, batch) and engine.exact and not is_plain_least_squares(engine):
        seconds += _SOLVE * (1 + (size / 50) ** 2) * (1 if engine.spec.loss.kind == "squared" else 10)
    if engine.surveyor and not engine.surveyor.has_room(batch.table):
        seconds += _SOLVE + size * step * len(half_lives(engine.spec))  # moving the knots
    if engine.journal.rows_to_take(rows + 1, None) <= rows:
        seconds += _SOLVE  # sealing a segment, and perhaps thinning
    return seconds


def _solve_is_near(engine: Engine, batch: Batch) -> bool:
    return (
        int(engine.tally["events"]) + batch.size >= int(engine.tally["next_solve"])
        or 2 * len(batch.table) >= engine.memory.entry_room
        or (bool(batch.formulas) and engine.memory.shape_room <= (1 - prune.KEPT_SHARE) * prune.SHAPE_CAPACITY)
    )


def seconds_to_read(engine: Engine) -> float:
    """Infinite if there are constraints or curves, since nothing short of the solve tells how hard they are."""
    if not is_plain_least_squares(engine) or engine.columns.curves:
        return math.inf
    rows, width = min(engine.journal.size, CROSS_VALIDATED), engine.columns.inputs.width
    return (
        7e-4
        + 3e-7 * len(engine.columns) ** 2
        + rows * width * (5e-9 + 5e-10 * width)
        + 1e-5 * len(engine.screen.entries)
    )
