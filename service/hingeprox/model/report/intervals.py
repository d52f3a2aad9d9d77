"""Prediction intervals that follow the input.

A radius is the product of three things. The shape says how the size of the errors varies with each input. The level
is a conformal quantile of the latest progressive errors, each divided by its shape. And the reach widens it where the
model extrapolates. A curve that drifts adds a margin where it has been `forgotten`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hingeprox.core import wild
from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.core.exact.records.design import Design
from hingeprox.core.layout import FEATURES, LOW
from hingeprox.core.stream.trace import LATEST_RECORDS
from hingeprox.errors import InvalidInput
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.kept import Kept
from hingeprox.model.engine.serving import Served
from hingeprox.model.report.forgotten import doubt

_WITH_DRIFT, _CHECKED, _LATELY = 500, 1024, 200  # errors
_SHAPED_CELLS, _SHAPED_ROWS, _FEWEST_SHAPED = 2**18, 16_384, 200
_BINS, _BIN_ROWS, _SWEEPS = 12, 100, 2
_WELL_KNOWN = 20  # values
_SURE = 4.0  # standard deviations by which an input's groups must differ for it to count


class _Effect(NamedTuple):
    """The logarithm of one input's factor: for each level, or interpolated between bins of a number."""

    cell: int
    places: Floats
    logs: Floats
    is_category: bool

    def at(self, rows: Floats) -> Floats:
        values = rows[:, self.cell]
        logs = np.asarray(np.interp(values, self.places, self.logs))
        return np.where(np.isin(values, self.places), logs, 0.0) if self.is_category else logs


def _conformal(sizes: Floats, coverage: float) -> float:
    rank = min(math.ceil((len(sizes) + 1) * coverage), len(sizes))
    return float(np.partition(sizes, rank - 1)[rank - 1])


def _groups(values: Floats, is_category: bool) -> tuple[Floats, Ints]:
    """Where each group lies, and each value's group."""
    if is_category:
        return np.unique(values, return_inverse=True)
    count = min(_BINS, len(values) // _BIN_ROWS)
    edges = np.unique(np.sort(values)[len(values) * np.arange(1, count) // count])
    # A value that fills a bin of its own, such as a pile of zeros, is set apart from both neighbours.
    groups = np.searchsorted(edges, values, side="right") + ((values > edges[0]) & (edges[0] == values.min()))
    counts = np.bincount(groups)
    return np.bincount(groups, values)[counts > 0] / counts[counts > 0], (np.cumsum(counts > 0) - 1)[groups]


def _shifts(logs: Floats, groups: Ints, coverage: float) -> Floats | None:
    """How far each group's quantile of the rising `logs` lies from the common one, shrunk by its uncertainty. None
    if by chance."""
    counts, step = np.bincount(groups), min(0.05, (1 - coverage) / 2)
    below, common, above = logs[[round((coverage + offset) * (len(logs) - 1)) for offset in (-step, 0, step)]]
    variance = coverage * (1 - coverage)
    within = np.bincount(groups[: np.searchsorted(logs, common, side="right")], minlength=len(counts))
    chi = ((within - coverage * counts) ** 2 / (variance * counts)).sum()
    freedom = len(counts) - 1
    if not (freedom and above > below and chi > freedom + _SURE * math.sqrt(2 * freedom) + _SURE):
        return None
    ordered = logs[np.argsort(groups.astype(np.uint16), kind="stable")]
    ranks = np.minimum(np.ceil(coverage * counts), counts) - 1
    own = ordered[np.cumsum(counts) - counts + ranks.astype(np.intp)] - common
    noise = variance / counts * ((above - below) / (2 * step)) ** 2
    between = max(float(np.average(own**2 - noise, weights=counts)), 0.0)
    # A quantile of a handful is little more than their largest.
    return np.asarray(own * between / (between + noise) * (counts * (1 - coverage) >= 1))


def _shape(rows: Floats, sizes: Floats, first_category: int, width: int, coverage: float) -> list[_Effect]:
    """By backfitting: each input in turn explains what the others have left."""
    if len(rows) < _FEWEST_SHAPED or not sizes.any():
        return []
    logs, effects = np.log(np.maximum(sizes, 1e-6 * sizes.mean())), []
    grouped = {cell: _groups(rows[:, cell], cell >= first_category) for cell in range(FEATURES, width)}
    order = np.argsort(logs)
    for _ in range(_SWEEPS):
        for cell, (places, groups) in grouped.items():
            if (shifts := _shifts(logs[order], groups[order], min(max(coverage, 0.5), 0.95))) is not None:
                effects.append(_Effect(cell, places, shifts, cell >= first_category))
                logs = logs - (shifts[groups] if cell >= first_category else effects[-1].at(rows))
                order = np.argsort(logs)
        if not effects:
            break
    return effects


def _factors(effects: list[_Effect], rows: Floats) -> Floats:
    return np.exp(sum((effect.at(rows) for effect in effects), np.zeros(len(rows))))


def _level(sizes: Floats, coverage: float) -> float:
    """If far too many of the latest have exceeded it, the errors have grown, and only those count."""
    level, lately, missed = _conformal(sizes, coverage), sizes[-_LATELY:], _LATELY * (1 - coverage)
    has_grown = missed >= 2 and (lately > level).sum() > missed + 2.5 * math.sqrt(missed * coverage)
    return _conformal(lately, coverage) if has_grown else level


def _worsening(engine: Engine, served: Served) -> float:
    """How much larger the served fit's errors are than the progressive ones, as far as the statistics tell."""
    squares, _ = engine.trace.error_sums
    if not (served.polished and squares and engine.spec.loss.kind == "squared" and engine.spec.drift is None):
        return 1.0
    return math.sqrt(max(served.polished.task.loss.mean_loss(served.solution.x) * engine.trace.scored / squares, 1.0))


def _reach(engine: Engine, served: Served, rows: Floats) -> Floats:
    """Grows with a row's leverage, and with its distance beyond the values seen, as a share of their range."""
    fences, squares = engine.screen.fences[:-1], np.ones(len(rows))
    # A model that was stored with no fences has seen more than they show.
    known = fences[:, wild.VARIED] >= (1 if engine.journal.chance else _WELL_KNOWN)
    known &= fences[:, wild.HIGHEST] > fences[:, wild.LOWEST]
    values, (low, high) = rows[:, FEATURES + np.flatnonzero(known)], fences[known, : wild.USUAL].T
    squares += ((np.maximum(low - values, values - high).clip(0.0) / (high - low)) ** 2).sum(axis=1)
    if served.polished and engine.spec.loss.kind == "squared" and len(rows):
        frame = served.polished.frame
        seen = frame.axes[:, : frame.axes.shape[1] - len(frame.unseen)]
        leverages = Design(engine.setup.layout, rows, len(frame.center)).leverages(seen)
        squares += leverages / max(engine.learner.effective_records(), 1.0)
    return np.sqrt(np.nan_to_num(squares, nan=1.0, posinf=1e200))


def radii(engine: Engine, served: Served, coverage: float) -> Callable[[Floats], Floats] | str:
    """A function from rows of events to their radii, or why there is none."""
    if not 0 < coverage < 1:
        raise InvalidInput("interval: should lie between 0 and 1, such as 0.9", "interval")
    if engine.spec.loss.gives_probability:
        raise InvalidInput("interval: the logistic loss predicts a probability, which has no interval", "interval")
    needed = max(20, math.ceil(coverage / (1 - coverage) - 1e-9))
    if needed > LATEST_RECORDS:
        return f"an interval of {coverage:g} needs {needed} errors, and a model keeps {LATEST_RECORDS}"
    # Errors made with fewer records than coefficients say nothing of later ones.
    usable = engine.trace.predicted - engine.freedom
    if usable < needed:
        return f"too little data for an interval of {coverage:g}: it needs {needed - usable} more records"

    inputs, drifts = engine.columns.inputs, engine.spec.drift is not None
    predictions, targets = engine.trace.latest_pairs(usable).T
    progressive, window = np.abs(predictions - targets), max(_WITH_DRIFT, needed) if drifts else LATEST_RECORDS
    most = min(_SHAPED_ROWS, max(_SHAPED_CELLS // inputs.width, _CHECKED))
    rows = Kept(engine, most).learned()[-most:]
    fitted = np.abs(Design(engine.setup.layout, rows, len(engine.columns)).scores(served.solution.x) - rows[:, LOW])
    shared, effects = min(len(rows), len(targets)), []
    if shared >= min(len(targets), _WITH_DRIFT) and (rows[-shared:, LOW] == targets[-shared:]).all():
        # With drift the served estimate is not meant to fit older records.
        seen, sizes = (rows[-shared:], progressive[-shared:]) if drifts else (rows, fitted)
        if effects := _shape(seen, sizes, inputs.first_category, inputs.width, coverage):
            progressive = progressive[-shared:] / _factors(effects, rows[-shared:])
    level = _level(progressive[-window:], coverage)
    checked = min(window, _CHECKED)
    # Progressive predictions lag behind a constraint that has begun to bind or a spec that was changed without a
    # refold, and only approximate a refit.
    if len(rows) < needed:
        level *= _worsening(engine, served)
    elif served.solution.multipliers or served.refit or not (engine.journal.complete or drifts):
        level = max(level, _conformal(fitted[-checked:] / _factors(effects, rows[-checked:]), coverage))
    forgotten = doubt(engine, served)

    def radii_at(given: Floats) -> Floats:
        usual = level * _factors(effects, given) * _reach(engine, served, given)
        if forgotten is None or not len(given):
            return usual
        design = Design(engine.setup.layout, given, len(engine.columns))
        margins = forgotten.margins(design.leverages(forgotten.axes), design.scores(served.solution.x), coverage)
        return np.hypot(usual, margins)

    return radii_at
