"""Each curve as points: the prediction across its feature's range, with the other features typical."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.layout import FEATURES, INVERSE, LEVEL, LOG, POWERS, SQRT
from hingeprox.core.splines import KNOTS
from hingeprox.errors import InvalidInput
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.serving import Served
from hingeprox.model.report.forgotten import doubt
from hingeprox.model.report.progress import as_predictions
from hingeprox.model.terms import knots
from hingeprox.model.terms.columns import Columns
from hingeprox.model.terms.description import described_term
from hingeprox.model.terms.factors import Factor

_MOST_POINTS = 1000
_UNDONE: dict[int, Callable[[Floats], Floats]] = {LOG: np.exp, SQRT: np.square, INVERSE: np.reciprocal}


def _spread(engine: Engine, served: Served) -> Floats | None:
    """Axes such that the variance of a·x is ‖a·axes‖², reading the penalty as a prior (Wahba, 1983)."""
    if served.polished is None:
        return None
    loss, frame = served.polished.task.loss, served.polished.frame
    axes = frame.axes[:, : frame.axes.shape[1] - len(frame.unseen)]
    spare = engine.learner.effective_records() - np.sum((loss.root() @ axes) ** 2)
    return axes * np.sqrt(loss.mean_loss(served.solution.x) / spare) if spare >= 1 else None


def _designs(columns: Columns, inputs: dict[str, Floats], count: int) -> Floats:
    """For transformed numbers (count,), and for each category the shares of its levels."""

    def values(factor: Factor) -> Floats:
        given = inputs[factor.name]
        if factor.form == LEVEL:
            return given[None]
        if factor.form == POWERS:
            return np.asarray(given[:, None] ** np.arange(1, factor.width + 1))
        return knots.values_at(columns.layout.knots, factor, given)

    designs = np.full((count, len(columns)), 1.0)
    for term in columns.spec_names.terms:
        first, *others = map(values, term)
        designs[:, columns.placed(term)] = first[:, :, None] * others[0][:, None] if others else first
    return designs


def _typical(engine: Engine) -> dict[str, Floats]:
    assert engine.surveyor is not None
    columns, weights = engine.columns, np.sum(engine.learner.loss().root() ** 2, axis=0)
    typical = dict(zip(columns.inputs.numbers, engine.surveyor.typical()[:, None], strict=True))
    for category, levels in columns.level_columns.items():
        typical[category] = weights[levels] / (weights[levels].sum() or 1.0)
    return typical


def _grid(engine: Engine, curve: Factor, points: int) -> Floats:
    """Between its ends, and closer where the knots are."""
    assert engine.surveyor is not None
    bases = engine.columns.layout.knots
    if not engine.surveyor.has_seen(curve.cell - FEATURES):
        return np.zeros(0)
    breaks = np.unique(knots.inner_knots(bases, curve).clip(*bases[curve.basis, :KNOTS]))
    return np.unique(np.interp(np.linspace(0, len(breaks) - 1, points), np.arange(len(breaks)), breaks))


def curves(engine: Engine, served: Served, points: int, coverage: float) -> dict[str, Any]:
    if not 2 <= points <= _MOST_POINTS:
        raise InvalidInput(f"points: should be from 2 to {_MOST_POINTS}", "points")
    if not 0 < coverage < 1:
        raise InvalidInput("coverage: should lie between 0 and 1, such as 0.9", "coverage")
    columns, x, found = engine.columns, served.solution.x, dict[str, Any]()
    if not columns.curves:
        return {"version": engine.version, "curves": found}
    typical, spread, reach = _typical(engine), _spread(engine, served), -NormalDist().inv_cdf(0.5 - coverage / 2)
    forgotten = doubt(engine, served)

    def traced(inputs: dict[str, Floats], count: int) -> dict[str, Any]:
        designs = _designs(columns, typical | inputs, count)
        scores = designs @ x
        if spread is None:
            return {"y": as_predictions(engine, scores).tolist(), "lower": None, "upper": None}
        radii = reach * np.linalg.norm(designs @ spread, axis=1)
        if forgotten:
            radii = np.hypot(
                radii, forgotten.margins(np.square(designs @ forgotten.axes).sum(axis=1), scores, coverage)
            )
        widths = np.outer([0.0, -1.0, 1.0], radii)
        return dict(zip(("y", "lower", "upper"), as_predictions(engine, scores + widths).tolist(), strict=True))

    for curve in columns.curves:
        grid, undo = _grid(engine, curve, points), _UNDONE.get(curve.transform, np.positive)
        grid = grid[np.argsort(undo(grid))]
        terms = [term for term in columns.spec_names.terms if any(factor.name == curve.name for factor in term)]
        levels = {
            columns.names[column]: traced({curve.name: grid, term[1].name: chosen}, len(grid))
            for term in terms
            if term[-1].form == LEVEL
            for places in [columns.level_columns[term[1].name]]
            for column, chosen in zip(places, np.eye(len(places)), strict=True)
        }
        found[curve.name] = {
            "x": undo(grid).tolist(),
            **traced({curve.name: grid}, len(grid)),
            "shape": engine.spec.features[curve.name].shapes,
            "levels": levels,
            "terms": [described_term(columns, term, x) for term in terms],
        }
    return {"version": engine.version, "curves": found}
