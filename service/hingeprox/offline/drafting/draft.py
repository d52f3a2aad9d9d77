"""From a plain spec and its rows to a spec with terms."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from hingeprox.errors import InvalidInput, LimitExceeded
from hingeprox.ingest import Table, Wanted
from hingeprox.model.spec.spec import TERM_OPTIONS, Spec, parse_spec
from hingeprox.offline.drafting.design import CATEGORY, CURVE, LINE, Design, Plan, options_of
from hingeprox.offline.drafting.judge import MOST_COEFFICIENTS, Judge, Trial
from hingeprox.offline.drafting.lags import with_bent_lags, with_lags
from hingeprox.offline.drafting.rehearsal import model_error
from hingeprox.offline.drafting.rows import gather, wanted_for
from hingeprox.offline.drafting.shapes import Grower, forms_for

_MOST_FEATURES, _FEWEST_ROWS = 100, 20
_PARTS_OF_TIME = ("hour", "weekday", "month")
_ADDED_LATER = TERM_OPTIONS | {"features.lags", "window", "by", "weight", "rules", "intercept", "id", "solver"}
# Lags ask more of whoever predicts, and the target's own ask most. They must cut the RMSE to these shares.
_FEATURE_LAGS, _TARGET_LAGS_ON_A_LINE, _TARGET_LAGS = 0.95, 0.8, 0.5


class Draft(NamedTuple):
    """The errors are cross-validated, and None if the rows are too few."""

    spec: dict[str, Any]
    rows: int
    line_rmse: float | None
    draft_rmse: float | None
    notes: list[str]


def draft_terms(
    document: dict[str, Any],
    read: Callable[[Wanted], Iterable[Table]],
    *,
    time: str | None = None,
    derive: bool = True,
    lags: bool = True,
) -> Draft:
    """`time` names a column of dates. It tells whether the rows are in order, and features may `derive` from it."""
    spec = parse_spec(document)
    _check(spec)
    if time and not spec.time and time != spec.target and time not in spec.features:
        spec = spec.model_copy(update={"time": time})
    taken = (spec.target, spec.time, *spec.features, *(feature.derive for feature in spec.features.values()))
    parts = [part for part in _PARTS_OF_TIME if derive and spec.time and part not in taken]
    rows = gather(spec, read(wanted_for(spec)), parts)
    design, line = Design(rows), Plan({name: CATEGORY if name in rows.categories else LINE for name in spec.features})
    width = design.width(line.terms()) if design.size else 0
    if width > MOST_COEFFICIENTS:
        raise LimitExceeded(f"terms are drafted for up to {MOST_COEFFICIENTS:,} coefficients, not {width:,}")
    if design.size < max(_FEWEST_ROWS, 1.5 * width):
        return Draft(document, design.size, None, None, [f"{design.size} usable rows are too few to judge terms by"])
    bounded = {name for name, each in spec.features.items() if each.changed() & {"noise", "min", "max"}}
    judge = Judge(design, line)
    forms = {name: forms_for(rows, name, name not in bounded) for name in (*spec.features, *parts)}
    grower = Grower(judge, forms)
    static = grower.grow(judge.line)
    if (rejudged := judge.by_single_rows(static)) is not static:
        static = grower.grow(rejudged)
    best = static
    if lags and rows.is_series:
        best = _lagged(judge, grower, static, [name for name in spec.features if CURVE in forms[name]])
    scale = rows.values(spec.target).std()
    line_rmse, static_rmse, rmse = (float(scale * np.sqrt(each.loss)) for each in (judge.line, static, best))
    if (own := model_error(rows, best.plan, best.width)) is not None:
        # A model leaves out one row at a time, which flatters it if neighbours give each other away.
        rmse = max(own, rmse) if judge.holds_out_runs and not best.plan.lags else own
    drafted, notes = _written(document, spec, best.plan), _described(line, best.plan)
    if best.plan.lags:
        needs = "rows in order" + f" and the latest values of {spec.target}" * (spec.target in dict(best.plan.lags))
        notes.append(f"with lags, predictions need {needs}; without lags the RMSE is {static_rmse:.4g}")
    parse_spec(drafted)
    return Draft(drafted, design.size, line_rmse, rmse, notes)


def _check(spec: Spec) -> None:
    if len(spec.features) > _MOST_FEATURES:
        raise LimitExceeded(f"terms are drafted for up to {_MOST_FEATURES} features; name fewer", "features")
    for key in sorted(spec.options() & _ADDED_LATER):
        raise InvalidInput(f"{key}: terms are drafted for a plain spec; add this to the draft afterwards", key)
    if spec.loss.gives_probability:
        raise InvalidInput("loss: terms are judged by their squared error, which does not suit this loss", "loss")


def _lagged(judge: Judge, grower: Grower, static: Trial, may_bend: list[str]) -> Trial:
    best = with_lags(judge, static, static, _FEATURE_LAGS, of_target=False)
    best = with_lags(judge, judge.line, best, _TARGET_LAGS_ON_A_LINE, of_target=True)
    if static is not judge.line:
        best = with_lags(judge, static, best, _TARGET_LAGS, of_target=True)
    if (bent := with_bent_lags(judge, best, _FEATURE_LAGS, may_bend)) is not best:
        best = with_lags(judge, bent, bent, _TARGET_LAGS, of_target=True)
    judge.work /= 2  # the terms that lags bring to light get some work of their own
    return static if best is static else grower.grow(best)


def _written(document: dict[str, Any], spec: Spec, plan: Plan) -> dict[str, Any]:
    given = document["features"]
    features = {name: dict(given[name]) if isinstance(given, dict) else {} for name in spec.features}
    drafted = document | {"features": features}
    for name, form in plan.forms.items():
        if name not in features:
            features[name], drafted["time"] = {"type": CATEGORY, "derive": name}, spec.time
        else:
            features[name] |= options_of(form)
    for name, lag in sorted(plan.lags):
        features.setdefault(name, {}).setdefault("lags", [] if name == spec.target else [0]).append(lag)
    return drafted | ({"interactions": [list(pair) for pair in plan.pairs]} if plan.pairs else {})


def _described(line: Plan, plan: Plan) -> list[str]:
    terms = [f"{form} of {name}" for name, form in plan.forms.items() if form != line.forms.get(name)]
    terms += [" by ".join(pair) for pair in plan.pairs] + [f"{name}[-{lag}]" for name, lag in sorted(plan.lags)]
    return [f"drafted: {', '.join(terms)}" if terms else "no term predicts better than the line"]
