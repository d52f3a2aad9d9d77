"""Records that decide the fit though the screen does not take them for wild: in a burst, scattered, or long gone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.entries import RECORDS
from hingeprox.core.exact.records import bursts, scattered
from hingeprox.core.wild import REACH
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.kept import Kept
from hingeprox.model.engine.serving import Served
from hingeprox.model.report import faults
from hingeprox.model.report.fit import Fit, Residuals
from hingeprox.model.report.influence import decide, or_else
from hingeprox.model.report.knees import trace_a_curve

_LONGEST_START = 0.25  # a share of the records
_LATELY, _FEWEST = 2048, 100  # errors
_VAST, _BIASED = 3.0, 0.4  # the fit's RMSE, and the latest errors' mean, against their root mean square


class Strays(NamedTuple):
    entries: Floats
    column: int  # among the watched values
    are_a_burst: bool
    have_ended: bool = True


def _bursts(engine: Engine, residuals: Residuals, weights: Floats) -> list[Strays]:
    design, drifts, has_jumped = residuals.design, engine.spec.drift is not None, faults.has_jumped(engine)
    groups, found = bursts.far_stretches(design.entries, weights, engine.screen.fences), []
    if not (drifts or engine.spec.loss.gives_probability):
        groups += bursts.ill_fitted(weights * residuals.squares)
        groups += [] if residuals.leverages is None else bursts.pulling(residuals.leverages)
    every = bursts.find(design, weights, groups)
    for first, stop, column, distance, decides in every:
        entries, has_ended = design.entries[first:stop], stop <= len(weights) - bursts.ENDED
        # A long stretch at the start is the time before a lasting change, and drift expects one of those.
        longest = bursts.BRIEF if has_jumped or drifts else _LONGEST_START
        if not decides or (first < bursts.ENDED and entries[-1, RECORDS] > longest * engine.records):
            continue
        if (has_ended and distance >= REACH) if drifts else (has_ended or (distance >= 1 and not has_jumped)):
            found.append(Strays(entries[weights[first:stop] > 0], column, True, has_ended))
    # They move the fit together, so what was passed over as a lasting change may be all that does.
    count = sum(np.count_nonzero(weights[each.first : each.stop]) for each in every)
    return found if 2 * sum(len(each.entries) for each in found) >= count else []


@or_else(())
def strays(engine: Engine, served: Served, kept: Kept, fit: Fit) -> Sequence[Strays]:
    if (residuals := fit.residuals) is None or not len(residuals.weights):
        return ()
    design, weights, screen = residuals.design, residuals.weights * residuals.stands_for, engine.screen
    if not screen.held.all():
        listed = screen.entries[screen.outside(screen.entries).any(axis=1), RECORDS]
        weights = weights * ~np.isin(design.entries[:, RECORDS], listed)
    found = _bursts(engine, residuals, weights)
    if not found and (group := scattered.find(design, weights, residuals.squares, screen.fences)):
        found = [Strays(design.entries[group.places], group.column, False)]
    target, x = len(engine.columns.inputs.numbers), served.solution.x
    found = [each for each in found if not (each.column == target and trace_a_curve(engine, kept, x, each.entries))]
    # They were judged by least squares.
    if found and served.polished and engine.spec.loss.kind != "squared":
        return found if decide(engine, served, kept, np.vstack([each.entries for each in found])) else ()
    return found


def is_bent_by_the_past(engine: Engine, fit: Fit) -> bool:
    """For a model that kept no records: its fit holds vast residuals, and its latest predictions err to one side."""
    if engine.journal.chance or engine.spec.drift is not None or fit.rmse is None:
        return False
    errors = np.diff(engine.trace.latest_pairs(min(_LATELY, engine.trace.scored // 4)))
    size = np.sqrt(np.mean(errors**2)) if len(errors) >= _FEWEST else np.inf
    return bool(fit.rmse > _VAST * size and abs(errors.mean()) > _BIASED * size)
