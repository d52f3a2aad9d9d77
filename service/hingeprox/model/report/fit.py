"""How well the served coefficients fit the records, and how well the records determine them."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from hingeprox.core import shapes
from hingeprox.core.compile.jit import Floats
from hingeprox.core.entries import RECORDS
from hingeprox.core.exact import tolerances
from hingeprox.core.exact.polish import POSTED, RULES, Polished
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.records.leverage import errors_and_leverages
from hingeprox.core.exact.records.powers import PowersDesign
from hingeprox.core.layout import KIND, PREDICTION
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.kept import Kept
from hingeprox.model.engine.serving import Served
from hingeprox.model.report.progress import as_predictions
from hingeprox.model.report.rounding import has_lost_powers

# Beyond so many rows, the ratio of leave-one-out to fitted error is taken from the latest.
CROSS_VALIDATED = 65_536
_DECISIVE, _FEWEST_SPARE = 15.0, 8  # standard errors; records beyond the coefficients
_PINNED = 1e-7  # a standard error below this share of the unconstrained one is of a coefficient that cannot move


class Sensitivity(NamedTuple):
    """How the coefficients respond to the targets, with the constraints that bind held as equalities."""

    axes: Floats  # (d, d): a record's leverage is its share of the weight times ‖a·axes‖²
    responses: Floats  # (d, d): the coefficients' covariance is responses·responsesᵀ times the variance of a mean
    freedom: float  # the effective number of coefficients


class Residuals(NamedTuple):
    """Of the served coefficients, on the records that are held."""

    design: Design
    weights: Floats  # what each has in the loss now; 0 if it was set aside
    stands_for: Floats
    squares: Floats
    leverages: Floats | None = None


class Fit(NamedTuple):
    rmse: float | None = None
    r2: float | None = None
    cv_rmse: float | None = None
    standard_errors: Floats | None = None  # NaN where there is none
    decisive: Floats | None = None  # the entry of a record that alone moves the coefficients far
    is_borne_out: bool = True  # by the records' own residuals, as far as they were looked at
    residuals: Residuals | None = None
    has_lost_powers: bool = False

    def document(self) -> dict[str, Any]:
        figures = {"rmse": self.rmse, "r2": self.r2, "cv_rmse": self.cv_rmse}
        return {name: value if value is not None and math.isfinite(value) else None for name, value in figures.items()}


def _held_normals(polished: Polished) -> Floats | None:
    """None if a record's own constraint binds: leaving out that one record would then change everything."""
    task, x, normals = polished.task, polished.solution.x, []
    everywhere = {each.rule for each in task.rules.envelopes}
    for key in polished.solution.multipliers:
        if key.source == RULES and key.item in everywhere:
            continue
        if key.source in (RULES, POSTED):
            normals.append(np.zeros(len(x)))
            shapes.gradient((task.rules if key.source == RULES else task.posted).shapes, key.item, x, normals[-1])
        elif task.remembered.entries[key.item, KIND] == PREDICTION:
            normals.append(Design(task.remembered.layout, task.remembered.entries, len(x)).dense([key.item])[0])
        else:
            return None
    normals += [cuts.normals for _, cuts in task.rules.cuts(x, len(x), -tolerances.RULE_HOLDS)]
    zeros = np.flatnonzero((x == 0) & (task.h.l1 > 0)).tolist()
    return np.vstack([np.zeros((0, len(x))), *normals, *(np.eye(1, len(x), column) for column in zeros)])


def sensitivity(polished: Polished) -> Sensitivity | None:
    axes, normals = polished.frame.axes, _held_normals(polished)
    if normals is None:
        return None
    if len(normals):
        rows = normals @ axes
        held = linalg.orth((rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)).T, rcond=1e-10)
        axes = axes - axes @ held @ held.T
    seen = polished.task.loss.root() @ axes
    return Sensitivity(axes, axes @ seen.T, float((seen * seen).sum()))


def _residuals(engine: Engine, served: Served, kept: Kept, found: Sensitivity | None = None) -> Residuals:
    (design, weights, stands_for), polished, x = kept.records, served.polished, served.solution.x
    if polished and polished.task.removed:
        weights = weights * ~np.isin(design.entries[:, RECORDS], polished.task.removed)
    if not (polished and found and len(weights)):
        return Residuals(design, weights, stands_for, (as_predictions(engine, design.scores(x)) - design.targets) ** 2)
    loss = polished.task.loss
    if kept.powers:
        errors = design.scores(x) - design.targets
        forms = PowersDesign(design.layout, design.entries, kept.powers.columns).leverages(found.axes)
    else:
        errors, forms = errors_and_leverages(design, x, found.axes, loss.triangle[0, : loss.size])
    return Residuals(design, weights, stands_for, errors * errors, forms * weights / loss.mass)


def _leave_one_out(polished: Polished, kept: Kept, fit: Fit, spare: float) -> Fit:
    """Adds `cv_rmse`, through its ratio to the fitted error on the records that are held, and `decisive`."""
    assert fit.residuals is not None
    (design, own_weights, stands_for, squares, leverages), loss = fit.residuals, polished.task.loss
    if leverages is None or not (rmse := fit.rmse):
        return fit._replace(cv_rmse=0.0 if fit.rmse == 0 else None)
    # A record that alone fixes a coefficient, such as the only one of its level, cannot be left out.
    can_leave, weights = leverages < 1 - 1e-9, own_weights * stands_for
    left_out, total = np.where(can_leave, squares / (1.0 - leverages) ** 2, 0.0), weights.sum()
    fitted = weights @ squares / total
    if kept.makes_the_statistics and not polished.task.removed and math.isclose(total, loss.mass):
        rounding = 1e-9 * loss.spread(True) + 1e-24 * loss.spread(False)
        fit = fit._replace(is_borne_out=not fitted > 1.02 * rmse**2 + rounding)
    if not (fitted and (others := total - weights[~can_leave].sum()) > 0):
        return fit
    # Cook's distance: the squared move of the coefficients without a record, in the standard errors without it.
    worst = int((left_out * leverages * own_weights).argmax())
    share = left_out[worst] * own_weights[worst] / loss.mass
    noise = max(rmse**2 - share * (1.0 - leverages[worst]), 1e-12 * loss.spread(True))
    is_decisive = spare > _FEWEST_SPARE and share * leverages[worst] * spare > _DECISIVE**2 * noise > 0
    # At the top of a skewed range, an error that is large in itself may be a small share of what was predicted.
    is_decisive = (
        is_decisive and left_out[worst] > 0.2 * (design.targets[worst] - weights @ design.targets / total) ** 2
    )
    decisive = design.entries[worst].copy() if is_decisive else None
    return fit._replace(cv_rmse=rmse * math.sqrt(weights @ left_out / others / fitted), decisive=decisive)


def _from_statistics(engine: Engine, served: Served, polished: Polished, kept: Kept) -> Fit:
    loss, count = polished.task.loss, engine.learner.effective_records() - len(polished.task.removed)
    squares, total = loss.mean_loss(polished.solution.x), loss.spread(engine.spec.intercept)
    found = sensitivity(polished)
    spare = count - (found.freedom if found else np.count_nonzero(loss.pivots))
    residuals = _residuals(engine, served, kept, found)
    fit = Fit(math.sqrt(squares), 1.0 - squares / total if total > 0 and spare > 0.5 else None, residuals=residuals)
    if found is None or spare < 0.5:
        return fit._replace(is_borne_out=found is None or not found.freedom > 1.1 * loss.size + 1)
    responses = np.linalg.norm(found.responses, axis=1)
    errors = np.where(responses > _PINNED * polished.frame.scales, responses * math.sqrt(squares / spare), np.nan)
    return _leave_one_out(polished, kept, fit._replace(standard_errors=errors), spare)


def _from_records(engine: Engine, kept: Kept, residuals: Residuals) -> Fit:
    targets = residuals.design.targets
    if not kept.represents_the_stream or not (weights := residuals.weights * residuals.stands_for).any():
        return Fit()
    weights = weights / weights.sum()
    squares = float(weights @ residuals.squares)
    total = float(weights @ (targets - engine.spec.intercept * (weights @ targets)) ** 2)
    r2 = 1.0 - squares / total if total > 0 and len(weights) > engine.freedom else None
    return Fit(math.sqrt(squares), r2, residuals=residuals)


def _figures(engine: Engine, served: Served, kept: Kept) -> Fit:
    """With `auto` drift there is none: no one set of weights says which records the estimate should fit."""
    if engine.spec.drift == "auto" or not engine.tally["learned"]:
        return Fit()
    with np.errstate(all="ignore"):
        if not (served.polished and engine.spec.loss.kind == "squared"):
            return _from_records(engine, kept, _residuals(engine, served, kept))
        if not served.polished.task.loss.mass > 0:
            return Fit()
        latest = kept if engine.journal.size <= CROSS_VALIDATED else Kept(engine, CROSS_VALIDATED)
        return _from_statistics(engine, served, served.polished, latest)


def fit_of(engine: Engine, served: Served, kept: Kept) -> Fit:
    fit = _figures(engine, served, kept)
    with np.errstate(all="ignore"):
        # Leverages are then rounding too.
        return fit._replace(has_lost_powers=True, decisive=None) if has_lost_powers(engine, served, kept) else fit
