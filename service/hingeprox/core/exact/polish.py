"""The exact optimum under the rules and the remembered constraints, or what stands in its way."""

from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact import tolerances
from hingeprox.core.exact.glitches import without_glitches
from hingeprox.core.exact.nearest import Solution, nearest, nearest_with_l1
from hingeprox.core.exact.objective import Frame, diagonal_frame, frame_of
from hingeprox.core.exact.rules import enforce, project
from hingeprox.core.exact.solvers.conflict import minimal_conflict
from hingeprox.core.exact.sources import FreeTolerance, Source
from hingeprox.core.exact.task import Task
from hingeprox.core.exact.unseen import settled
from hingeprox.core.layout import EXTRA, KIND, PREDICTION, RESIDUAL

# The sources of a solve, as a Key numbers them.
RULES, POSTED = 0, 1  # then the memory

_MOST_CONFLICTS = 8
_PROXIMAL_ROUNDS, _NEAR_SHIFT, _FAR_SHIFT = 6, 1e3, 1e7  # shifts are in units of the coefficients
# Against the fit, the tolerance is made so costly that it is in effect minimised first.
_TOLERANCE_AXIS = 1e-3


class Polished(NamedTuple):
    status: Literal["ok", "relaxed", "infeasible"]
    solution: Solution
    task: Task  # as solved: without what was set aside
    frame: Frame
    posed: Task  # before that
    lowest_tolerance: float | None = None
    # Points at which the constraints that matter are tight.
    anchors: tuple[Floats, ...] = ()
    # The sampled constraints were given up. They need not be when it is a range rule that makes it infeasible.
    under_rules_alone: bool = False

    @property
    def obeyed(self) -> Task:
        """The task of which the solution is the optimum."""
        task = self.task
        return task.keeping(task.posted.used & False, task.remembered.used & False) if self.under_rules_alone else task


def optimum(task: Task, frame: Frame, sources: list[Source] | None = None) -> Solution | None:
    """`frame` is the task's own."""
    sources, h = [task.rules, task.posted, task.remembered] if sources is None else sources, task.h
    solve = partial(nearest_with_l1, sources=sources, l1=h.l1, unpenalised=h.unpenalised, hint=task.hint)
    found, shift = settled(frame, solve, h.l1), h.l1 * float(frame.scales[h.unpenalised :].max(initial=0.0)) ** 2
    # Where the data hardly hold a coefficient, ℓ1 shifts the centre so far that the way back loses its digits.
    # Proximal-point rounds hold it near the last answer instead.
    for _ in range(_PROXIMAL_ROUNDS):
        if found is None or not shift > _FAR_SHIFT * (size := np.abs(found.x[h.unpenalised :]).sum() + 1e-16 * shift):
            break
        near = np.c_[np.eye(len(found.x)), found.x][h.unpenalised :]
        held = replace(task, loss=task.loss.plus(near, (task.loss.mass or 1.0) * h.l1 / (_NEAR_SHIFT * size))).frame()
        before, found = found, settled(held, solve, h.l1) or found
        if np.abs(found.x - before.x)[h.unpenalised :].sum() <= 1e-4 * size:
            break
    return found


def lowest_tolerance(task: Task, frame: Frame) -> tuple[float, Floats] | None:
    """The least tolerance that some coefficients meet, and those coefficients.

    Constraints with a tolerance of their own keep it, unless they are themselves the obstacle.
    """
    memory_source = task.remembered
    is_residual = memory_source.entries[:, KIND] != PREDICTION
    if not (is_residual & memory_source.used).any():
        return None
    # The tolerance's axis comes first, since a frame's unseen axes must be its last.
    axes = np.roll(linalg.block_diag(frame.axes, _TOLERANCE_AXIS), 1, axis=1)
    widened = frame_of(np.r_[frame.center, 0.0], axes, np.pad(frame.unseen, ((0, 0), (0, 1))))
    shared = memory_source.entries.copy()
    shared[shared[:, KIND] == RESIDUAL, EXTRA] = np.nan
    for source in (memory_source, replace(memory_source, entries=shared)):
        found = settled(widened, partial(nearest, sources=[task.rules, task.posted, FreeTolerance(source)]))
        if found and (found.x[-1] > 0 or source is not memory_source):
            return max(float(found.x[-1]), 0.0) * (1 + tolerances.ROUNDED_UP), found.x[:-1].copy()
    return None


def _without_conflicts(task: Task, frame: Frame, reference: Floats) -> tuple[Task, Solution] | None:
    """Set aside a few constraints that are not residuals: from each minimal conflict, the one that
    `reference` is farthest from obeying."""
    shape_count, entries = len(task.posted.used), task.remembered.entries
    used = np.r_[task.posted.used, task.remembered.used]
    optional = np.r_[np.ones(shape_count, dtype=bool), entries[:, KIND] == PREDICTION]

    def can_hold(chosen: list[int]) -> bool:
        kept = used & ~optional
        kept[chosen] = True
        trial = task.keeping(kept[:shape_count], kept[shape_count:])
        return nearest(frame, [trial.rules, trial.posted, trial.remembered]) is not None

    if not (used & optional).any() or not can_hold([]):
        return None
    slacks = task.remembered.slacks(reference, 0.0)[0].min(axis=1)
    distances = np.r_[task.posted.distances(reference, frame)[0], -slacks]
    for _ in range(min(_MOST_CONFLICTS, int((used & optional).sum()))):
        candidates = np.flatnonzero(used & optional)
        conflict = minimal_conflict(candidates[np.argsort(-distances[candidates], kind="stable")].tolist(), can_hold)
        used[conflict[0]] = False
        task = task.keeping(used[:shape_count].copy(), used[shape_count:].copy())
        if found := optimum(task, frame):
            return task, found
    return None


def _misses(source: Source, x: Floats, frame: Frame, share: float = tolerances.NEEDS_REPAIR) -> bool:
    """Whether a linear constraint is violated by more than a solver's rounding."""
    found = source.violated(x, frame, 8)
    if not len(found.bounds):
        return False
    sizes = abs(found.normals) @ np.abs(x) + np.abs(found.bounds)
    return bool((found.normals @ x - found.bounds > share * sizes).any())


def finish(polished: Polished) -> Polished:
    task = polished.task
    sampled: list[Source] = [task.posted, task.remembered]
    x = enforce(task.rules, polished.solution.x)
    if not polished.under_rules_alone and any(_misses(source, x, polished.frame) for source in sampled):
        # The loss was too ill-conditioned for the solvers. Holding the constraints comes before the optimum.
        plain = diagonal_frame(x, 1.0 / np.where(task.column_scales > 0, task.column_scales, 1.0))
        if repaired := nearest(plain, [task.rules, *sampled]):
            x = enforce(task.rules, repaired.x)
    return polished._replace(solution=polished.solution._replace(x=x), anchors=(x, *polished.anchors))


def polish(task: Task) -> Polished:
    frame = task.frame()
    if found := optimum(task, frame):
        polished = finish(Polished("ok", found, task, frame, task))
        # An interior point can take what is barely infeasible for solved.
        x = polished.solution.x
        if not any(_misses(source, x, frame, tolerances.BROKEN) for source in (task.posted, task.remembered)):
            return polished
    under_rules = optimum(task, frame, [task.rules]) or project(task.rules, frame)
    if task.rules.envelopes and task.rules.cuts(enforce(task.rules, under_rules.x), 1, tolerances.RULE_HOLDS):
        # Rules are checked when they are set, but a range covers ever more inputs.
        return polish(replace(task, rules=task.rules.yielding()))._replace(status="infeasible")
    if not (task.posted.used.any() or task.remembered.used.any()):
        return finish(Polished("ok", under_rules, task, frame, task))

    least = lowest_tolerance(task, frame)
    lowest, anchors = (least[0], (least[1],)) if least else (None, ())
    cleaned = without_glitches(task)
    cleaned_frame = frame if cleaned is task else cleaned.frame()
    if cleaned is not task and (found := optimum(cleaned, cleaned_frame)):
        return finish(Polished("relaxed", found, cleaned, cleaned_frame, task, lowest))
    if relaxed := _without_conflicts(cleaned, cleaned_frame, under_rules.x):
        return finish(Polished("relaxed", relaxed[1], relaxed[0], cleaned_frame, task, lowest))
    return finish(Polished("infeasible", under_rules, task, frame, task, lowest, anchors, under_rules_alone=True))
