"""The exact optimum of a loss that is not squared, from its records.

A smooth loss takes Newton steps, each an exact solve of its quadratic with the regulariser and the constraints. One
with corners takes an interior point, and then one such solve, which has exact zeros and meets its bounds exactly.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hingeprox.core import losses
from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact import tolerances
from hingeprox.core.exact.nearest import Solution
from hingeprox.core.exact.objective import Quadratic
from hingeprox.core.exact.polish import optimum
from hingeprox.core.exact.records.corners import Found, interior_point
from hingeprox.core.exact.records.quadratics import Quadratics, Records
from hingeprox.core.exact.task import Task

_MOST_ITERATIONS = 200
_PERFECT = 1e-5  # of `Records.rounding`
# The least and most curvature of the last solve, as shares of the usual. Each try holds the coefficients harder.
_FIRMNESS = ((1e-3, 1e7), (1e2, 1e7), (1e6, 1e6))


class Refit(NamedTuple):
    solution: Solution
    slopes: Floats  # each record's, which at a corner is the one that balances the others
    converged: bool
    quadratics: Quadratics


def refit(task: Task, records: Records, start: Solution, goal: float = tolerances.REFITTED) -> Refit:
    """To within a share `goal` of the objective. `start` obeys the constraints. The task's own loss is not used."""
    quadratics, dual = Quadratics(records, task.roughness), losses.LOSSES[records.loss].dual
    if dual is None:
        return _newton(task, quadratics, start, goal)
    errors = records.design.scores(start.x) - records.design.targets
    if max(np.abs(errors).max(), task.penalty(start.x)) <= _PERFECT * records.rounding:
        return Refit(start, 0 * errors, True, quadratics)
    found = interior_point(task, quadratics, start.x, dual(records.parameter), goal)
    solution, error = _settle(task, quadratics, start, found)
    converged = error <= max(20 * goal, tolerances.REFIT_ACCEPTED)
    if not (converged or records.objective(task, solution.x) < records.objective(task, start.x)):
        solution = start
    return Refit(solution, found.slopes, converged, quadratics)


def _minimise(task: Task, loss: Quadratic, near: Floats) -> Solution | None:
    task = replace(task, loss=loss, hint=near)
    return optimum(task, task.frame())


def _newton(task: Task, quadratics: Quadratics, best: Solution, goal: float) -> Refit:
    records = quadratics.records
    design, objective = records.design, records.objective(task, best.x)
    for _ in range(_MOST_ITERATIONS):
        scores = design.scores(best.x)
        _, slopes, cautious = records.expand(scores)
        reach = 1e-5 * (1.0 + np.abs(scores - design.targets))
        curvatures = (records.expand(scores + reach)[1] - records.expand(scores - reach)[1]) / (4.0 * reach)
        # Far from its target a record may have a slope but no curvature, and so throw the step anywhere.
        curvatures = np.maximum(curvatures, 1e-3 * cautious)
        loss = quadratics.with_curvatures(curvatures, 1e-14)(best.x, slopes)
        if (found := _minimise(task, loss, best.x)) is None:
            break
        promised = loss.mean_loss(best.x) - loss.mean_loss(found.x) + task.penalty(best.x) - task.penalty(found.x)
        if promised < -tolerances.REFIT_ACCEPTED * objective - 1e-10:
            break  # the solve has failed, since `best` is feasible and better
        for share in 0.5 ** np.arange(40):
            x = found.x if share == 1 else best.x + share * (found.x - best.x)
            if (reached := records.objective(task, x)) <= objective - 1e-4 * share * promised:
                best, objective = found._replace(x=x), reached
                break
        else:
            return Refit(
                found._replace(x=best.x), slopes, promised <= tolerances.REFIT_ACCEPTED * objective + 1e-10, quadratics
            )
        if promised <= goal * objective + 1e-12:
            return Refit(best, records.expand(design.scores(best.x))[1], True, quadratics)
    return Refit(best, slopes, False, quadratics)


def _settle(task: Task, quadratics: Quadratics, best: Solution, found: Found) -> tuple[Solution, float]:
    """With the slopes of the optimum, any quadratic around it has the same optimum and the same multipliers.

    Also returns how far above the optimum it may be, as a share of the objective.
    """
    records = quadratics.records
    wanted, excess = records.objective(task, found.x), np.inf
    for least, most in _FIRMNESS:
        curvatures = np.clip(found.curvatures, least * found.usual_curvature, most * found.usual_curvature)
        exact = _minimise(task, quadratics.with_curvatures(curvatures, 0.0)(found.x, found.slopes), found.x)
        if exact and (above := (records.objective(task, exact.x) - wanted) / found.scale) < excess:
            best, excess = exact, above
        if excess <= max(10 * found.error, 100 * tolerances.REFITTED):
            break
    return best, (excess + found.error) * found.scale / max(wanted, 1e3 * records.rounding, found.scale)
