"""A rough price for folding a batch or reading the estimate, to decide where to run it and whether to allow it."""

import math

from hingeprox.core import prune
from hingeprox.model.batch import Batch
from hingeprox.model.checkpoint import is_plain_least_squares
from hingeprox.model.engine import Engine

_SOLVE = 0.01


def seconds_to_fold(engine: Engine, batch: Batch) -> float:
    """Good to a factor of a few on a current processor."""
    if batch.changes is not None:
        return 1.0
    tally, problem, rows = engine.tally, engine.problem, len(batch.table)
    settings = problem.settings[0]
    new_levels = sum(level not in engine.columns.index for level in batch.levels)
    size = len(engine.columns) + min(new_levels, sum(engine.columns.spec_names.max_levels.values()))
    step = 1e-8 * size + 2e-10 * min(size, 400) ** 2 * (engine.statistics.pivots.size > 0 or not len(engine.columns))
    each = 1e-7 + len(engine.statistics.paces) * step
    inner_steps = 1000 if settings["theorem_inner"] else int(settings["inner_steps"])
    each += 0.2 * step * inner_steps * settings["nested"] + 2e-9 * len(problem.rules.weights) / (len(engine.rules) or 1)
    if settings["draws"]:
        each += problem.noise.draws * (2e-8 * len(problem.noise.features) + 0.02 * step)
    seconds = rows * each + 1e-6 * len(batch.ids) + new_levels * (2e-4 + 10 * step)
    for formula in batch.formulas:
        seconds += 3e-5 + 1e-6 * (len(formula.rows) + size * formula.open_ended)
    solve_is_near = (
        tally["version"] + batch.size >= tally["next_solve"]
        or tally["memory_load"] + 2 * rows >= settings["capacity"]
        or (batch.formulas and engine.posted_load >= prune.KEPT_SHARE * prune.SHAPE_CAPACITY)
    )
    if solve_is_near and engine.exact and not is_plain_least_squares(engine):
        seconds += _SOLVE * (1 + (size / 50) ** 2)
    return float(seconds)


def seconds_to_read(engine: Engine) -> float:
    """Infinite if there are constraints, since nothing short of the solve tells how hard they are."""
    return 7e-4 + 3e-7 * len(engine.columns) ** 2 if is_plain_least_squares(engine) else math.inf
