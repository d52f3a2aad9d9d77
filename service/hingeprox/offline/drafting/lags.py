"""Growing a plan by lags."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from hingeprox.offline.drafting.design import CATEGORY, CURVE, CURVES, standardised, transformed
from hingeprox.offline.drafting.equations import through
from hingeprox.offline.drafting.judge import MOST_COEFFICIENTS, RIDGE, Judge, Trial

_LONGEST, _MOST_CANDIDATES, _MOST_LAGS = 48, 250, 16
_SIGNIFICANT = 12.0  # an F statistic
_LEAST_GAIN = 0.004  # of the squared error
_COMPLETE = 0.8  # the share of the rows that must have all their lags


def with_lags(judge: Judge, best: Trial, to_beat: Trial, share: float, *, of_target: bool) -> Trial:
    """`best` with lags, if they cut the RMSE of `to_beat` to this share; or else `to_beat`.

    A lag that is not convincing alone stays on trial with the next, since a difference takes two.
    """
    names = [name for name, form in best.plan.forms.items() if form != CATEGORY]
    path = list(_in_order_of_use(judge, best, names + [judge.design.rows.target] * of_target))
    latest, aim = best, share**2 * to_beat.loss
    if not path or path[-1][1] * best.loss > 1.2 * aim:
        return to_beat
    for lag, _ in path:
        plan = replace(latest.plan, lags=(*latest.plan.lags, lag))
        if judge.design.width(plan.terms()) > MOST_COEFFICIENTS or len(plan.lags) > len(best.plan.lags) + 3:
            break
        if judge.is_better(latest := judge.trial(plan, latest), best):
            best = latest
    return best if best.loss < aim and judge.is_better(best, to_beat) else to_beat


def with_bent_lags(judge: Judge, best: Trial, share: float, may_bend: Collection[str]) -> Trial:
    """`best` with curves of lags that no line reveals, such as of a square, if they cut its RMSE to this share."""
    latest, names = best, [name for name in may_bend if best.plan.forms[name] != CATEGORY]
    for (name, lag), left in list(_in_order_of_use(judge, best, names, bent=True)):
        plan = latest.plan if latest.plan.forms[name] in CURVES else latest.plan.with_term({name: CURVE})
        plan = replace(plan, lags=(*plan.lags, (name, lag)))
        is_too_wide = judge.design.width(plan.terms()) > MOST_COEFFICIENTS
        if left > (1 + share**2) / 2 or is_too_wide or not judge.is_better(trial := judge.trial(plan, latest), latest):
            break
        latest = trial
    return latest if latest.loss < share**2 * best.loss else best


def _in_order_of_use(
    judge: Judge, best: Trial, names: list[str], bent: bool = False
) -> Iterator[tuple[tuple[str, int], float]]:
    """Forward selection, on what is left of each lag once the plan's terms and the earlier lags are taken out.

    With each lag comes the share of the squared residuals that then remains. A `bent` lag is judged by its
    distance from its mean.
    """
    rows, forms, size = judge.design.rows, best.plan.forms, judge.design.size
    longest = min(_LONGEST, size // 20, _MOST_CANDIDATES // max(len(names), 1))
    lags = [(name, lag) for lag in range(1, longest + 1) for name in names]
    if not lags or best.loss < 1e-12:
        return
    columns = np.empty((size, len(lags)))
    for at, (name, lag) in enumerate(lags):
        values = standardised(transformed(rows.values(name, lag), forms.get(name, "")))
        columns[:, at] = standardised(np.abs(values)) if bent else values
    cross = through(best.equations.lowers[-1], best.equations.matrix.T @ columns)
    gram = columns.T @ columns - cross.T @ cross
    pull, squares = columns.T @ best.residuals, best.residuals @ best.residuals
    complete = np.ones(size, dtype=bool)
    for _ in range(_MOST_LAGS):
        gains = pull**2 / (gram.diagonal().clip(0) + 100 * RIDGE)
        at = int(gains.argmax())
        if gains[at] < squares * max(_LEAST_GAIN, _SIGNIFICANT / (size + _SIGNIFICANT)):
            return
        name, lag = lags[at]
        complete &= ~np.isnan(rows.columns[name][np.maximum(rows.judged - lag, 0)])
        if complete.mean() < _COMPLETE or lags[at] in best.plan.lags:
            return
        yield lags[at], (squares - gains[at]) / (best.residuals @ best.residuals)
        along = gram[at] / (gram[at, at] + RIDGE)
        pull, gram, squares = pull - along * pull[at], gram - np.outer(along, gram[at]), squares - gains[at]
        pull[at] = 0.0
