"""A spec as the arrays and numbers that the kernels take."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np

from hingeprox.core import noise, shapes
from hingeprox.core.compile.records import by_name, one
from hingeprox.core.entries import capacity
from hingeprox.core.losses import LOSSES
from hingeprox.core.prox import separable
from hingeprox.core.stream import short_cuts, state
from hingeprox.core.stream.forgetting import AUTOMATIC_PACES
from hingeprox.model.engine.schedules import schedules
from hingeprox.model.spec.spec import NEUTRAL_OPTIONS, TERM_OPTIONS, Spec
from hingeprox.model.terms.columns import Columns
from hingeprox.model.terms.formulas import Formula

LARGEST_FACTOR, ALWAYS_FACTORED = 2048, 400  # coefficients

_NOISES = {"gaussian": noise.GAUSSIAN, "uniform": noise.UNIFORM, "relative": noise.RELATIVE}
SHAPES = dict.fromkeys(("linear", "cut", "residual", "prediction", "gradient"), shapes.LINEAR) | {
    "ball": shapes.QUADRATIC,
    "quadratic": shapes.QUADRATIC,
    "logsumexp": shapes.LOGSUMEXP,
}
METRICS = {"euclidean": state.EUCLIDEAN, "diagonal": state.DIAGONAL, "learned": state.LEARNED}


def half_lives(spec: Spec) -> Sequence[tuple[float, float]]:
    """Of the slopes and of the level, for each pace."""
    if spec.drift == "auto":
        return AUTOMATIC_PACES
    return [(math.inf, math.inf) if spec.drift is None else (spec.drift.half_life, spec.drift.half_life)]


def shape_of(formula: Formula, columns: Columns) -> shapes.Shape:
    index = columns.index
    if formula.holds_everywhere:
        return shapes.Shape(shapes.LINEAR, [shapes.Affine([], [])], -math.inf, math.inf)
    if formula.inputs is not None:
        design = columns.design(formula.inputs, formula.coefficients())
        row = shapes.Affine(np.flatnonzero(design).tolist(), design[design != 0].tolist())
        return shapes.Shape(shapes.LINEAR, [row], *formula.bounds)
    rows = [
        shapes.Affine([index[name] for name in weights], list(weights.values()), offset)
        for weights, offset in formula.rows
    ]
    if formula.open_ended:
        named = set(formula.coefficients())
        rows += [shapes.Affine([column], [1.0]) for name, column in index.items() if name not in named]
    return shapes.Shape(SHAPES[formula.kind], rows, *formula.bounds)


def suits_sparse_solve(spec: Spec) -> bool:
    """Whether `core.exact.records.sparse` can minimise its objective. It knows no constraints."""
    return spec.loss.kind == "squared" and not spec.regularizer.l1 and spec.drift != "auto"


def is_wide(spec: Spec, columns: Columns, size: int) -> bool:
    """Whether a model of this size gives up the factor, which costs d² for each record and pace."""
    if size <= ALWAYS_FACTORED or spec.has_curves:
        return False
    if size - columns.first_level > ALWAYS_FACTORED:
        # Mostly levels, for which the sparse solve is far cheaper. Nor is a factor worth keeping only to outgrow it.
        if suits_sparse_solve(spec) and not (spec.rules or spec.tolerance):
            return True
        size = columns.size_with(dict(columns.inputs.max_levels.items()))
    return size**2 * len(half_lives(spec)) > LARGEST_FACTOR**2


def takes_sparse_steps(spec: Spec, columns: Columns) -> bool:
    """For a wide model. It does not depend on how many levels have come, so settings last as they grow."""
    is_plain = spec.options() - NEUTRAL_OPTIONS <= {"features.type", "features.impute", *TERM_OPTIONS}
    return is_plain and spec.intercept and columns.first_level <= ALWAYS_FACTORED


def with_dense_steps(setup: state.Setup) -> state.Setup:
    settings = copy(setup.settings)
    by_name(settings)["first_level"] = 0
    return setup._replace(settings=settings)


def metric_in_use(spec: Spec, wide: bool, own_gradients: bool) -> str:
    if own_gradients:
        return "euclidean"
    # The prox of a regulariser is separable only in a diagonal metric.
    regularized = spec.regularizer.l1 > 0 or spec.regularizer.l2 > 0
    if spec.solver.metric == "learned" and (wide or regularized):
        return "diagonal"
    return spec.solver.metric


def polishes_exactly(spec: Spec, wide: bool, own_gradients: bool) -> bool:
    return spec.solver.polish and not (wide or own_gradients)


def noise_of(spec: Spec, columns: Columns) -> noise.Noise:
    given = [(place, spec.features[name].noise) for place, name in enumerate(columns.inputs.numbers)]
    noisy = {place: each for place, each in given if each is not None and each.scale > 0}
    return noise.Noise(
        np.array(list(noisy), dtype=np.int64),
        np.array([_NOISES[each.kind] for each in noisy.values()], dtype=np.int64),
        np.array([each.scale for each in noisy.values()], dtype=np.float64),
        np.array([spec.features[columns.inputs.numbers[place]].transform is not None for place in noisy], np.int64),
        spec.seed,
        (spec.perturbations if noisy else 0) + spec.bound_records,
        spec.bound_records,
    )


def _settings(
    spec: Spec, columns: Columns, wide: bool, own_gradients: bool, draws: int, slater: dict[str, float]
) -> dict[str, float]:
    loss = LOSSES[spec.loss.kind]
    metric, exact = metric_in_use(spec, wide, own_gradients), polishes_exactly(spec, wide, own_gradients)
    values = schedules(spec, slater)
    return values | {
        "loss": list(LOSSES).index(spec.loss.kind),
        "loss_parameter": spec.loss.parameter,
        "probability": loss.probability,
        "band_share": loss.band_share(spec.loss.parameter),
        "ramp": loss.ramp,
        "metric": METRICS[metric],
        "exact": exact,
        "needs_statistics": exact or metric != "euclidean" or not values["step"],
        "averaged": spec.solver.polish and not exact,
        "first_level": columns.first_level * (metric == "diagonal" and wide and takes_sparse_steps(spec, columns)),
        "capacity": capacity(columns.inputs.width + 2),
        "imputes": any(spec.features[name].impute for name in columns.inputs.numbers),
        "tolerance": spec.tolerance or math.inf,
        "draws": draws > 0 and spec.tolerance is not None,
    }


def short_cut(spec: Spec, settings: Any) -> Callable[..., int] | None:
    """A quicker loop for this model's usual events, if there is one that knows every option in its spec."""
    options = spec.options() - NEUTRAL_OPTIONS
    if (
        options <= {"features.type", "features.noise", "tolerance", *TERM_OPTIONS}
        and settings["exact"]
        and not settings["draws"]
    ):
        return short_cuts.least_squares
    as_printed = spec.solver.changed() <= {"metric", "polish", "step", "penalty", "theory"}
    is_plain = as_printed and not (settings["needs_statistics"] or settings["averaged"] or settings["probability"])
    if is_plain and options <= {"loss", "tolerance", "solver"}:
        return short_cuts.plain_pairs
    return None


def build_setup(spec: Spec, columns: Columns, rules: shapes.Shapes, wide: bool, own_gradients: bool) -> state.Setup:
    size, theory, simulator = len(columns), spec.solver.theory, noise_of(spec, columns)
    metric = metric_in_use(spec, wide, own_gradients)
    slater = columns.spec_names.vector(theory.slater.point, "solver.theory.slater.point") if theory else {}
    lower = upper = None
    stepped = np.flatnonzero(np.isfinite(rules.low) | np.isfinite(rules.high))
    if metric != "learned" and len(stepped):
        lower, upper, bounds = shapes.box(rules, size)
        if metric == "diagonal" and spec.intercept:
            # Centring mixes the slopes into the intercept, so its bounds are not a box there.
            lower[0], upper[0] = -np.inf, np.inf
            bounds = bounds[rules.columns[rules.first_weight[rules.first_row[bounds]]] > 0]
        stepped = np.setdiff1d(stepped, bounds)
    h = separable(size, spec.regularizer.l1, spec.regularizer.l2, spec.intercept, lower, upper)
    has_prox = metric != "learned" and (h.l1 > 0 or h.l2 > 0 or h.boxed)
    settings = one(
        state.Settings, has_prox=has_prox, **_settings(spec, columns, wide, own_gradients, simulator.draws, slater)
    )
    point = np.array([slater.get(name, 0.0) for name in columns.names] if slater else np.zeros(size))
    return state.Setup(settings, columns.layout, h, simulator, rules, stepped, point)
