"""Cross-validating plans. Each starts from another's sums of products, and pays only for the terms that it adds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.offline.drafting.design import Block, Design, Plan, Term, standardised
from hingeprox.offline.drafting.equations import Border, Equations, cholesky

MOST_COEFFICIENTS = 1000
_LEAST_GAIN, _FOR_THE_WIDEST = 0.001, 0.025  # of the squared error
RIDGE = 1e-5  # of a record: it only settles what the rows leave open
_FOLDS, _FEWEST_RUNS = 5, 25
_SURE = 2.0  # standard errors
_MOST_WORK = 5e9  # in steps of about a nanosecond; a clock would make the draft depend on the machine


@dataclass
class Trial:
    plan: Plan
    places: dict[Term, Ints]
    width: int
    border: Border
    errors: Floats  # of each row, while its fold was held out
    residuals: Floats  # of the fit to all rows

    @cached_property
    def equations(self) -> Equations:
        """Only a trial that others start from needs them."""
        joined = self.border.joined()
        del self.border  # it holds on to those of the trial before
        return joined

    @property
    def loss(self) -> float:
        return float(np.mean(self.errors**2))


def least_gain(before: int, after: int) -> float:
    """What a change of width must be worth. A record takes time to learn as the square of the width."""
    return _LEAST_GAIN + _FOR_THE_WIDEST * max(after**2 - before**2, 0) / MOST_COEFFICIENTS**2


class Judge:
    """Neighbouring rows whose errors are alike are held out together, so that none gives another away."""

    def __init__(self, design: Design, line: Plan) -> None:
        self.design, self.work = design, 0.0
        self.targets = standardised(design.rows.values(design.rows.target))
        self._hold_out_runs(1)
        self.line = self.trial(line)
        if (length := _run_length(self.line.residuals)) > 1:
            self._hold_out_runs(length)
            self.line = self.trial(line)

    def _hold_out_runs(self, length: int) -> None:
        self.holds_out_runs = length > 1
        self._runs = np.arange(self.design.size) // length
        self._folds = (np.random.default_rng(0).permutation(int(self._runs[-1]) + 1) % _FOLDS)[self._runs]

    def by_single_rows(self, best: Trial) -> Trial:
        """In rows sorted by a feature, errors are alike only until its bend is drafted. Then runs are not needed."""
        if not self.holds_out_runs or self.is_spent or _run_length(best.residuals) > 1:
            return best
        self._hold_out_runs(1)
        self.line = self.trial(self.line.plan)
        return self.trial(best.plan)

    @property
    def is_spent(self) -> bool:
        return self.work > _MOST_WORK

    def is_better(self, new: Trial, old: Trial) -> bool:
        """By enough to matter, and by more than chance. Absolute errors tell that sooner where tails are heavy."""
        gains = (np.bincount(self._runs, np.abs(old.errors) ** k - np.abs(new.errors) ** k) for k in (1, 2))
        is_sure = any(gain.mean() * np.sqrt(len(gain) - 1) > _SURE * gain.std() for gain in gains)
        return is_sure and new.loss < (1 - least_gain(old.width, new.width)) * old.loss - 1e-12

    def resmoothed(self, known: Trial) -> Trial:
        """A curve that was added while the errors were large is too stiff once they are small."""
        curved = [term for term in known.places if any(self.design.factor(each).penalty is not None for each in term)]
        return self.trial(known.plan, known, curved) if curved else known

    def trial(self, plan: Plan, known: Trial | None = None, anew: Sequence[Term] = ()) -> Trial:
        size, terms = self.design.size, plan.terms()
        old = {term: at for term, at in known.places.items() if term in terms and term not in anew} if known else {}
        new = {term: self.design.block(term) for term in terms if term not in old}
        edges = np.cumsum([0, *map(len, old.values()), *(block.width for block in new.values())])
        places = {term: np.arange(*ends) for term, ends in zip([*old, *new], pairwise(edges), strict=True)}
        kept, width = int(edges[len(old)]), int(edges[-1])
        base = Equations.of_no_columns(size, _FOLDS + 1)
        if known:
            base = known.equations.only(np.concatenate(list(old.values())))
            self.work += (kept < known.width) * kept**2 * (60 + 0.5 * (known.width - kept))
        added = sparse.hstack([block.matrix() for block in new.values()], format="csr")
        border = Border(base, added, self.targets, self._folds)
        border.penalty += RIDGE * np.eye(width - kept)
        if curved := [(places[term] - kept, block) for term, block in new.items() if block.penalty is not None]:
            border.penalty += _smoothing(border, curved, size)
        errors = self.targets[:, None] - border.fits()
        self.work += width**2 * (20 + 0.25 * (width - kept))
        self.work += (base.matrix.nnz + added.nnz) * (5 + 4 * added.nnz / size)
        self.work += 2e6 + 3e5 * len(new) + bool(curved) * (width - kept) ** 3 * 0.4
        return Trial(plan, places, width, border, errors[np.arange(size), self._folds], errors[:, -1])


def _smoothing(border: Border, curved: list[tuple[Ints, Block]], size: int) -> Floats:
    """The new terms' penalty, weighted by restricted maximum likelihood as a model's is. Old terms keep theirs."""
    own, pull, squares = border.left[-1] + border.penalty, border.pulls[-1], border.squares
    bends = [(np.ix_(at, at), at, np.asarray(block.penalty)) for at, block in curved]
    ranks = [np.linalg.matrix_rank(bend, hermitian=True) for _, _, bend in bends]
    weights, penalty = np.ones(len(bends)), np.zeros_like(own)
    for _ in range(6):
        for weight, (square, _at, bend) in zip(weights, bends, strict=True):
            penalty[square] = weight * bend
        inverse = linalg.cho_solve((cholesky(own + penalty), True), np.eye(len(own)), check_finite=False)
        fit = inverse @ pull
        variance = max(float(squares - fit @ pull), 1e-12) / size
        for k, (square, at, bend) in enumerate(bends):
            freedom = max(ranks[k] - weights[k] * np.sum(inverse[square] * bend), 1e-6)
            weights[k] = np.clip(variance * freedom / max(fit[at] @ bend @ fit[at], 1e-30), 1e-4, 1e6)
    return np.asarray(penalty)


def _run_length(residuals: Floats) -> int:
    """Ten times as many rows as it takes for a residual to be forgotten."""
    size, longest = len(residuals), max(len(residuals) // _FEWEST_RUNS, 1)
    faint = max(0.2, 2 / np.sqrt(size)) * (residuals @ residuals)
    memory = next((lag for lag in range(1, longest) if residuals[lag:] @ residuals[:-lag] <= faint), longest)
    return 1 if memory == 1 else min(10 * memory, longest)
