"""The served coefficients: the exact solve where there is one, and else the iterate within the rules.

The solve starts from the statistics and the remembered constraints, which is quick and nearly always enough. The
journal then checks its answer against every other constraint, and gives the records for a loss that needs them.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact.nearest import NUMERICAL_FAILURES, Solution
from hingeprox.core.exact.objective import diagonal_frame
from hingeprox.core.exact.outside import polish_allowing
from hingeprox.core.exact.polish import Polished, finish
from hingeprox.core.exact.records.refit import Refit, refit
from hingeprox.core.exact.rules import enforce, project
from hingeprox.core.exact.task import Task
from hingeprox.core.exact.tolerances import REFITTED
from hingeprox.core.layout import KIND, PREDICTION
from hingeprox.model.engine import wide
from hingeprox.model.engine.easing import eased_roughness
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.kept import Kept
from hingeprox.model.engine.memory import Posted

_log = logging.getLogger("hingeprox")


class Served(NamedTuple):
    solution: Solution
    polished: Polished | None = None  # the exact solve behind it
    posted: list[Posted] = []  # noqa: RUF012  (those that its task's `posted` holds; never changed)
    refit: Refit | None = None
    sparse: bool = False  # it is the optimum all the same, from the sparse solve


def _solve(
    engine: Engine, task: Task, posted: list[Posted], stands_for: Floats | None, kept: Kept | None, goal: float
) -> Served | None:
    """Without `stands_for`, the task's entries are only the tightest of the stream's. Without `kept`, the loss is
    the statistics' quadratic. `goal` is a refit's."""
    source, share = task.remembered, engine.spec.allowed_outside
    try:
        with np.errstate(all="ignore"):
            total = (
                task.seen
                if stands_for is None
                else stands_for @ (source.used & (source.entries[:, KIND] != PREDICTION))
            )
            counts = np.ones(len(source.used)) if stands_for is None else stands_for
            polished = polish_allowing(task, share * total, counts)
            if (eased := eased_roughness(engine.learner, polished)) is not None:
                polished = polish_allowing(replace(task, roughness=eased), share * total, counts)
            refitted = None
            if kept and (records := kept.for_refit()):
                refitted = refit(polished.obeyed, records, polished.solution, goal)
                polished = finish(polished._replace(solution=refitted.solution, anchors=polished.anchors[1:]))
    except NUMERICAL_FAILURES:
        _log.exception("the exact solve failed, so the iterate is served")
        return None
    return (
        Served(polished.solution, polished, posted, refitted) if (np.abs(polished.solution.x) < 1e100).all() else None
    )


def solve_remembered(engine: Engine, kept: Kept, refits: bool, goal: float = REFITTED) -> tuple[Task, Served | None]:
    memory = engine.memory
    task = kept.task(memory.entries, memory.posted)
    return task, _solve(engine, task, memory.posted, None, kept if refits else None, goal)


def solve_whole(engine: Engine, kept: Kept) -> Served | None:
    has_sample = engine.journal.complete or engine.journal.chance > 0
    return _solve(engine, kept.whole_task, kept.posted, kept.constraints[1] if has_sample else None, kept, REFITTED)


def _exact(engine: Engine, kept: Kept) -> Served | None:
    if not (engine.tally["posted"] or engine.settings["draws"]):
        return solve_remembered(engine, kept, refits=True)[1]
    # The memory tells neither the share that lies outside, nor all that stands in the way.
    if not (engine.spec.allowed_outside or engine.tally["hopeless"]):
        found = solve_remembered(engine, kept, refits=True)[1]
        if found and found.polished and found.polished.status == "ok":
            with np.errstate(all="ignore"):
                if kept.is_all_remembered or kept.whole_task.allows(found.solution.x, found.polished.frame):
                    return found
    return solve_whole(engine, kept)


def served(engine: Engine, kept: Kept) -> Served:
    if engine.exact and len(engine.columns) and (found := _exact(engine, kept)):
        return found
    rules = engine.rule_source()
    x = (engine.learner.average if engine.settings["averaged"] else engine.learner.x).copy()
    if free := wide.fitted(engine, kept):
        x, broken = free.x, rules.violated(free.x, diagonal_frame(free.x, np.ones(len(x))), 1)
        if not (len(broken.bounds) or broken.curved):
            return Served(Solution(enforce(rules, x), {}), sparse=free.is_optimum)
    if not engine.rules:
        return Served(Solution(x, {}))
    try:
        with np.errstate(all="ignore"):
            return Served(project(rules, engine.learner.frame_around(x, engine.metric)))
    except NUMERICAL_FAILURES:
        return Served(Solution(enforce(rules, x), {}))
