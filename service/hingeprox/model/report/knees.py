"""Suspect records that are sound, since they trace a sharp bend of a curve, such as a sensor's knee.

The fit of the others misses them as it would bad ones. But in the order of the curve's feature they run on from their
neighbours, where bad ones jump.
"""

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.entries import RECORDS
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.sources import Mask
from hingeprox.core.layout import LEVEL, SPLINES
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.kept import Kept
from hingeprox.model.report.faults import has_jumped

_FEWEST = 3  # records
_TOGETHER = 0.25  # of all records, the most that may lie among the middle half of the suspects
_LEAP = 0.5  # a step between neighbours, as a share of the suspects' distance from the usual
# A record's distance from the line through its neighbours, at most and in the root mean square: in units of the
# noise, and as a share of the fit's errors.
_BY_CHANCE, _SMOOTH = np.array([5.0, 2.0]), 0.4
_MEDIAN_OF_NORMAL = 0.6745


def _sizes(values: Floats) -> Floats:
    return np.array([np.abs(values).max(), np.sqrt(np.mean(values**2))])


def _run_on(at: Floats, levels: Floats, heights: Floats, errors: Floats, suspects: Mask) -> bool:
    """For records in order along the curve of each level."""
    joined, (first, last) = np.diff(levels) == 0, np.quantile(np.flatnonzero(suspects), [0.25, 0.75])
    steps, gaps, is_own = np.diff(heights) * joined, np.abs(np.diff(at)) + 1e-300, suspects[1:] | suspects[:-1]
    distance = np.abs(heights[suspects] - np.median(heights)).max()
    if last - first > _TOGETHER * len(at) or np.abs(steps[is_own]).max() >= _LEAP * distance:
        return False
    shares = gaps[:-1] / (gaps[:-1] + gaps[1:])
    kinks = ((1 - shares) * steps[:-1] - shares * steps[1:]) / np.sqrt(1 + shares**2 + (1 - shares) ** 2)
    kinks *= joined[:-1] & joined[1:]
    # Where few records climb the slope, the knee itself is a kink of about one step.
    by_chance = (_BY_CHANCE * np.median(np.abs(kinks)) / _MEDIAN_OF_NORMAL).clip(abs(steps[is_own].mean()))
    misses = _sizes(errors[suspects])
    # A jump across a wide gap makes no kink, but the fit passes through its middle.
    if np.abs((np.diff(errors) * joined)[is_own]).max() > max(np.sqrt(2.0) * by_chance[0], misses[0]):
        return False
    return bool((_sizes(kinks[is_own[1:] | is_own[:-1]]) <= np.maximum(by_chance, _SMOOTH * misses)).all())


def trace_a_curve(engine: Engine, kept: Kept, x: Floats, entries: Floats) -> bool:
    """For the entries of records whose targets are suspect."""
    columns = engine.columns
    if not columns.curves or len(entries) < _FEWEST or engine.spec.loss.gives_probability:
        return False
    others, terms = kept.records.design.entries, columns.spec_names.terms
    rows = np.vstack([entries, others[~np.isin(others[:, RECORDS], entries[:, RECORDS])]])
    design = Design(engine.setup.layout, rows, len(x))
    errors = design.targets - design.scores(x)
    for term in terms:
        if [each.form for each in term] not in ([SPLINES], [SPLINES, LEVEL]):
            continue
        own, at = np.zeros(len(x)), rows[:, term[0].cell]
        for placed in (columns.placed(part) for part in terms if set(part) <= set(term)):
            own[placed] = x[placed]
        levels = rows[:, term[1].cell] if len(term) > 1 else np.zeros(len(rows))
        order, heights = np.lexsort([at, levels]), errors + design.scores(own)
        if _run_on(at[order], levels[order], heights[order], errors[order], order < len(entries)):
            return True
    return False


def explain_the_jump(engine: Engine, kept: Kept, x: Floats) -> bool:
    """Errors also jump when a slow feature reaches a knee."""
    if not (engine.columns.curves and has_jumped(engine)) or engine.screen.held.any():
        return False
    entries = kept.records.design.entries
    return trace_a_curve(engine, kept, x, entries[entries[:, RECORDS] >= engine.tally["jump_record"]])
