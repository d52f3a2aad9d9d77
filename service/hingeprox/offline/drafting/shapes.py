"""Growing a plan by curves, transforms, powers, categories and interactions.

A candidate is first fitted to the residuals alone, which is cheap. The most promising is then cross-validated.
"""

import heapq
from collections.abc import Iterable, Iterator
from itertools import combinations

import numpy as np

from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.offline.drafting.design import (
    CATEGORY,
    CURVE,
    CURVES,
    DEGREES,
    LINE,
    LOG_CURVE,
    Input,
    Term,
    standardised,
)
from hingeprox.offline.drafting.judge import MOST_COEFFICIENTS, Judge, Trial, least_gain
from hingeprox.offline.drafting.rows import Rows

_MOST_CODES, _FEWEST_PER_CODE = 31, 5
_PLENTY = 200  # rows at each value, with which smoothing adds nothing
_WIDE_RANGE = 30.0  # times the least value. Within less, a curve follows a logarithm by itself
_MOST_PAIRED = 12
_WIDEST_TERM = 520
_PATIENCE = 6  # refusals in a row end a pass
_STALE = 0.5  # so does a fall of the squared error to this share, which brings small terms to light
# A product of features that go together can stand in for a curve of either, so a feature's own form counts for more.
_ALONE = 3.0
_NEARLY = 0.02  # of the squared error

Move = dict[str, str]  # the form of one feature, or the forms of two that interact


def forms_for(rows: Rows, name: str, may_be_category: bool) -> list[str]:
    """The forms that a column could take, of which the last is the most flexible."""
    levels, counts = np.unique(rows.values(name), return_counts=True)
    if name in rows.categories:
        return [CATEGORY] if len(levels) > 1 else []
    if len(levels) < 3 or np.ptp(levels) <= 1e-100:
        return []
    # A transform rejects the rows outside its domain, so every row that was read has a say.
    lowest = np.nanmin(rows.columns[name])
    forms = ["log", "inverse", "sqrt"] if lowest > 1e-30 else ["sqrt"] if lowest >= 0 else []
    forms += list(DEGREES)[: len(levels) - 2]
    forms += [LOG_CURVE] if lowest > 1e-30 and levels[-1] > _WIDE_RANGE * levels[0] else []
    is_code = len(levels) <= _MOST_CODES and counts.sum() >= _FEWEST_PER_CODE * len(levels) and not (levels % 1).any()
    if is_code and may_be_category and (counts >= _FEWEST_PER_CODE).mean() >= 0.75:
        return [CATEGORY] if len(levels) <= 7 or counts.min() >= _PLENTY else [*forms, CURVE, CATEGORY]
    return [*forms, CURVE]


def _go_together(first: Ints, second: Ints) -> bool:
    """As a month and a season do. Most of their interaction would repeat other terms, or rest on no rows."""
    counts = int(first.max()) + 1, int(second.max()) + 1
    return max(counts) <= _MOST_CODES and 2 * len(np.unique(first * counts[1] + second)) <= counts[0] * counts[1]


class Grower:
    def __init__(self, judge: Judge, forms: dict[str, list[str]]) -> None:
        self._judge, self._design, self._forms = judge, judge.design, forms
        self._loss_when_smoothed = 1.0
        self._smoothers: dict[Term, tuple[Floats, float]] = {}

    def grow(self, best: Trial) -> Trial:
        refused: list[Move] = []
        self._loss_when_smoothed = best.loss
        while not self._judge.is_spent:
            start = best
            best = self._take(best, [*self._singles(best), *self._pairs(best)], refused)
            if best is start:
                break
        return self._simplified(best)

    def _simplified(self, best: Trial) -> Trial:
        """A curve that was taken early may do no better than a simpler form, now that the rest is known."""
        judge = self._judge
        for name in [name for name, form in best.plan.forms.items() if form in CURVES]:
            simpler: list[Trial] = []
            for form in (LINE, *(form for form in self._forms_of(name, best) if form not in (*CURVES, CATEGORY))):
                if judge.is_spent:
                    break
                trial = judge.trial(best.plan.with_term({name: form}), best)
                if trial.loss < (1 + _NEARLY) * best.loss and not judge.is_better(best, trial):
                    simpler.append(trial)
                    if form == LINE:
                        break
            best = min(simpler, key=lambda trial: trial.loss, default=best)
        return best

    def _forms_of(self, name: str, best: Trial) -> list[str]:
        """Powers go astray beyond the data, so they stand in for a curve only where that would widen interactions."""
        interacts = any(name in pair for pair in best.plan.pairs)
        return [form for form in self._forms[name] if interacts or form not in DEGREES]

    def _singles(self, best: Trial) -> Iterator[Move]:
        return ({name: form} for name in self._forms for form in self._forms_of(name, best))

    def _pairs(self, best: Trial) -> Iterator[Move]:
        """Among the features that do most, and those whose plain product looks best."""
        plan, rows = best.plan, self._design.rows
        now = {name: forms[-1] for name, forms in self._forms.items() if forms} | plan.forms
        names = [name for name in now if np.ptp(rows.values(name))]
        rich = {name: (self._forms[name] or [now[name]])[-1] if now[name] == LINE else now[name] for name in names}
        ranked = sorted(names, key=lambda name: -self._explained((Input(name, rich[name]),), self._judge.targets)[0])
        pairs = list(combinations([name for name in names if name in ranked[:_MOST_PAIRED]], 2))
        if len(names) > _MOST_PAIRED:
            plain = np.column_stack([standardised(rows.values(name)) for name in names])
            products = np.abs(np.triu(plain.T @ (plain * best.residuals[:, None]), 1))
            tops = (divmod(int(at), len(names)) for at in np.argsort(-products, axis=None)[:_MOST_PAIRED])
            pairs += [(names[a], names[b]) for a, b in tops if a < b]
        codes = {name: np.unique(rows.values(name), return_inverse=True)[1] for name in names}
        for a, b in dict.fromkeys(pairs):
            if _go_together(codes[a], codes[b]):
                continue
            for first, second in dict.fromkeys((x[a], y[b]) for x in (now, rich) for y in (now, rich)):
                yield {a: first, b: second}

    def _take(self, best: Trial, moves: Iterable[Move], refused: list[Move]) -> Trial:
        """Promise mostly falls as terms are added, so only the head of the queue is looked at anew."""
        judge = self._judge
        queue = sorted((-self._promise(move, best), k, move) for k, move in enumerate(moves) if move not in refused)
        enough, stale = len(refused) + _PATIENCE, _STALE * best.loss
        while queue and queue[0][0] < 0 and len(refused) < enough and best.loss > stale and not judge.is_spent:
            _, k, move = heapq.heappop(queue)
            if (promise := self._promise(move, best)) <= 0:
                continue
            if queue and promise < -queue[0][0]:
                heapq.heappush(queue, (-promise, k, move))
            elif judge.is_better(trial := judge.trial(best.plan.with_term(move), best), best):
                best, enough = trial, len(refused) + _PATIENCE
                if best.loss < self._loss_when_smoothed / 2:
                    best, self._loss_when_smoothed = judge.resmoothed(best), best.loss
            else:
                refused.append(move)
        return best

    def _promise(self, move: Move, best: Trial) -> float:
        """How much of the squared error it may remove, as a multiple of what it must."""
        plan, design = best.plan.with_term(move), self._design
        if plan == best.plan or self._judge.is_spent or best.loss < 1e-12:
            return 0.0
        for name, form in move.items():
            now = best.plan.forms.get(name, LINE)
            is_step_back = now == CATEGORY or form == LINE or (now in CURVES and form not in (*CURVES, CATEGORY))
            if form != now and (is_step_back or (form == CATEGORY and name in dict(plan.lags))):
                return 0.0
            if form == LOG_CURVE and now not in (*CURVES, "log") and not self._needs_log(name, best.residuals):
                return 0.0
        term, width = plan.term(tuple(move)), design.width(plan.terms())
        if design.width([term]) > _WIDEST_TERM or width > MOST_COEFFICIENTS:
            return 0.0
        # A feature's form is that of its lags too.
        lagged = [(Input(name, move[name], lag),) for name, lag in plan.lags if list(move) == [name]]
        explained, freedom = np.sum([self._explained(each, best.residuals) for each in (term, *lagged)], axis=0)
        # What the plan can already do has left nothing in the residuals, by chance or otherwise.
        freedom *= 0.7
        gain = explained / (best.residuals @ best.residuals + 1e-30) - (freedom + 2) / design.size
        least = least_gain(best.width, width)
        return float(gain / least) * (_ALONE if len(move) == 1 else 1.0) if gain > least / 4 else 0.0

    def _needs_log(self, name: str, values: Floats) -> bool:
        """A logarithm rejects later rows at zero, so the plain curve comes first unless it leaves clearly more."""
        logged, plain = (values @ values - self._explained((Input(name, of),), values)[0] for of in (LOG_CURVE, CURVE))
        return bool(logged < (1 - _NEARLY) * plain)

    def _explained(self, term: Term, values: Floats) -> tuple[float, float]:
        """The sum of squares that the term alone explains, and its degrees of freedom."""
        block = self._design.block(term)
        if term not in self._smoothers:
            matrix = block.matrix()
            gram = (matrix.T @ matrix).toarray()
            inverse = np.linalg.inv(gram + 1e-3 * np.eye(block.width) + (0 if block.penalty is None else block.penalty))
            self._smoothers[term] = inverse, float(np.sum(inverse * gram))
            self._judge.work += block.values.size * (30 + 3 * block.values.shape[1]) + 0.15 * block.width**3
        inverse, freedom = self._smoothers[term]
        pull = np.bincount(block.places.ravel(), (block.values * values[:, None]).ravel(), block.width)
        self._judge.work += 15 * block.values.size + 3e5
        return float(pull @ inverse @ pull), freedom
