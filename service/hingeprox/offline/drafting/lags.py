"""Growing a plan by lags."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hingeprox.offline.drafting.design import CATEGORY, TRANSFORMS, standardised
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
    latest, aim, path = best, share**2 * to_beat.loss, list(_in_order_of_use(judge, best, of_target))
    if not path or path[-1][1] * best.loss > 1.2 * aim:
        return to_beat
    for lag, _ in path:
        plan = replace(latest.plan, lags=(*latest.plan.lags, lag))
        if judge.design.width(plan.terms()) > MOST_COEFFICIENTS or len(plan.lags) > len(best.plan.lags) + 3:
            break
        if judge.is_better(latest := judge.trial(plan, latest), best):
            best = latest
    return best if best.loss < aim and judge.is_better(best, to_beat) else to_beat


def _in_order_of_use(judge: Judge, best: Trial, of_target: bool) -> Iterator[tuple[tuple[str, int], float]]:
    """Forward selection, on what is left of each lag once the plan's terms and the earlier lags are taken out.

    With each lag comes the share of the squared residuals that then remains.
    """
    rows, forms, size = judge.design.rows, best.plan.forms, judge.design.size
    names = [name for name, form in forms.items() if form != CATEGORY] + [rows.target] * of_target
    longest = min(_LONGEST, size // 20, _MOST_CANDIDATES // max(len(names), 1))
    lags = [(name, lag) for lag in range(1, longest + 1) for name in names]
    if not lags or best.loss < 1e-12:
        return
    columns = np.empty((size, len(lags)))
    for at, (name, lag) in enumerate(lags):
        columns[:, at] = standardised(TRANSFORMS.get(forms.get(name, ""), np.positive)(rows.values(name, lag)))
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
