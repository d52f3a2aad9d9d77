"""A draft's error as a model reports it. A model places its knots as rows come, and skips those that lack a lag."""

from dataclasses import replace
from typing import Any

from hingeprox.core.compile.jit import Floats
from hingeprox.model.model import Model
from hingeprox.offline.drafting.design import CATEGORY, CURVES, Input, Plan, options_of
from hingeprox.offline.drafting.rows import Rows

_MOST_WORK = 1e9  # rows times the square of the width. In a wide draft, no one curve's knots matter much


def model_error(rows: Rows, plan: Plan, width: int) -> float | None:
    """The `cv_rmse` of a model that has learned the judged rows. None if it needs no telling, or takes too long."""
    if not (plan.lags or CURVES.keys() & plan.forms.values()) or len(rows.judged) * width**2 > _MOST_WORK:
        return None
    rows = replace(rows, judged=rows.judged[rows.having(plan.lags)])
    names = {term[0]: f"x{at}" for at, term in enumerate(plan.terms()) if len(term) == 1}
    columns: dict[str, Floats | list[str]] = {"y": rows.values(rows.target)}
    for each, name in names.items():
        values = rows.values(each.name, each.lag)
        columns[name] = list(map(str, values.tolist())) if each.form == CATEGORY else values
    spec: dict[str, Any] = {
        "target": "y",
        "features": {name: options_of(each.form) for each, name in names.items()},
        "interactions": [[names[Input(name, plan.forms[name])] for name in pair] for pair in plan.pairs],
    }
    model = Model(spec)
    model.learn(columns)
    error: float | None = model.estimate()["fit"]["cv_rmse"]
    return error
