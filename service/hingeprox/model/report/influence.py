"""What the estimate would be without a few records, or with half of the journal's sample."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.entries import RECORDS, VERSION
from hingeprox.core.exact.nearest import NUMERICAL_FAILURES
from hingeprox.core.exact.polish import POSTED, Polished, optimum
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.records.plain import MOST_COEFFICIENTS, Plain
from hingeprox.core.exact.records.refit import refit
from hingeprox.core.layout import EXTRA, FEATURES, KIND, LOW, POWERS, PREDICTION, RECORD
from hingeprox.core.stream.trace import WARM_UP
from hingeprox.core.wild import HIGHEST, LOWEST, watched
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.kept import Kept
from hingeprox.model.engine.serving import Served
from hingeprox.model.report.knees import trace_a_curve

_Given = ParamSpec("_Given")
_Answer = TypeVar("_Answer")

_BENT = 1.4  # the ratio of RMSEs, with and without a few records' constraints
_FEW = 5
_SELDOM = 3  # records: fewer cannot be halved to any purpose
_LATELY, _LONGEST_BLEND = 100, 12_000  # records: for errors, and for `auto` to get over vast ones
_HARMLESS = 0.1  # a robust fit's squared move, against twice its mean squared error
_VAST = 1e8  # squares of a column's wild values, against those of all its others
_BEYOND_CHANCE = 25.0  # a move of five standard errors
_HALVED_ROWS, _MOST_HALVINGS = 20_000, 8  # one halving can land near the optimum by chance
_DECIDED = 0.25  # a coefficient's change, as a share of itself


def or_else(default: Any) -> Callable[[Callable[_Given, _Answer]], Callable[_Given, _Answer]]:
    """The answer where the numbers are beyond the solvers, so that a read never fails."""

    def guard(function: Callable[_Given, _Answer]) -> Callable[_Given, _Answer]:
        def guarded(*arguments: _Given.args, **keywords: _Given.kwargs) -> _Answer:
            try:
                return function(*arguments, **keywords)
            except NUMERICAL_FAILURES:
                return cast(_Answer, default)

        return guarded

    return guard


def _differs(engine: Engine, wild: Floats, x: Floats, without: Floats, moved: float, error: float) -> bool:
    """`moved` and `error` are mean squares over the other records: of the change, and of the residual without it."""
    if (
        not engine.learner.effective_records() * moved
        <= (_BEYOND_CHANCE + len(x)) * error + 1e-18 * (wild[:, LOW] ** 2).min()
    ):
        return True
    names = [
        name
        for name, far in zip(engine.columns.inputs.numbers, engine.screen.outside(wild).sum(axis=0), strict=False)
        if far
    ]
    columns, factors = engine.columns, engine.columns.spec_names.factors
    own = [column for name in names if factors[name].form == POWERS for column in columns.placed((factors[name],))]
    return bool((np.abs(x - without)[own] > _DECIDED * np.abs(without[own])).any())


def dominant(engine: Engine, served: Served, kept: Kept) -> Floats:
    """The wild records that are in the fit, if they decide it."""
    if not len(engine.screen.entries):
        return engine.screen.entries
    wild, polished = engine.screen.entries[~engine.screen.held], served.polished
    wild = wild[engine.screen.outside(wild).any(axis=1)]
    horizon = _LONGEST_BLEND if engine.spec.drift == "auto" else 8 * engine.learner.horizon()
    wild = wild[wild[:, RECORDS] >= engine.records - horizon]
    if polished:
        wild = wild[~np.isin(wild[:, RECORDS], [*polished.task.removed, *engine.memory.expelled])]
    if not engine.screen.outside(wild)[:, :-1].any() and trace_a_curve(engine, kept, served.solution.x, wild):
        return wild[:0]
    return wild if not len(wild) or polished is None or decide(engine, served, kept, wild) else wild[:0]


def _still_errs(engine: Engine, wild: Floats) -> bool:
    """Whether the latest predictions are worse than a plain fit of the latest sound records."""
    count = _LATELY + 10 * len(engine.columns)
    entries = Kept(engine, count + len(wild)).learned()
    entries = entries[~np.isin(entries[:, RECORDS], wild[:, RECORDS])][-count:]
    if len(wild) < 2 or len(entries) < count or len(engine.columns) > MOST_COEFFICIENTS:
        return False
    plain = Plain.of(Design(engine.setup.layout, entries, len(engine.columns)), np.ones(count))
    errors = np.abs(np.diff(engine.trace.latest_pairs(_LATELY)))
    return bool(np.median(errors) > 0.9 * np.sqrt(plain.noise))  # it is 0.67 for normal errors


@or_else(True)
def decide(engine: Engine, served: Served, kept: Kept, wild: Floats) -> bool:
    """Whether the fit would be different without these records."""
    assert served.polished is not None
    polished, task, x = served.polished, served.polished.obeyed, served.solution.x
    in_features = bool(engine.screen.outside(wild)[:, :-1].any())
    if engine.spec.drift == "auto":
        # It gives a lone spike next to no weight, once it has warmed up.
        recent = wild[wild[:, RECORDS] >= engine.learner.expired_before(), RECORDS]
        return bool((np.diff(recent) == 1).any() or (recent < WARM_UP * len(x)).any() or _still_errs(engine, wild))
    if served.refit and (others := kept.for_refit(without=wild[:, RECORDS])):
        without, design = refit(task, others, served.solution).solution.x, others.design
        moved = float(others.weights @ design.scores(x - without) ** 2)
        error = (
            4.0
            if engine.spec.loss.gives_probability
            else 2.0 * float(others.weights @ (design.scores(without) - design.targets) ** 2)
        )
        # A robust loss lets each wild target count once, like any other large error.
        allowance = len(wild) ** 2 / len(others.weights) if not in_features else 0.0
        allowance = min(allowance, _HARMLESS * len(others.weights) / _BEYOND_CHANCE)
        return _differs(engine, wild, x, without, moved, error * (1.0 + allowance))
    if engine.spec.loss.kind != "squared":
        return in_features
    loss, weights = deepcopy(task.loss), engine.learner.faded(wild[:, EXTRA], wild[:, RECORDS])
    for design, target, weight in zip(
        Design(engine.setup.layout, wild, len(x)).dense(), wild[:, LOW], weights, strict=True
    ):
        loss.remove(design, target, weight)
    # Taking out a record that held nearly all of a column leaves only rounding error.
    values, fences = watched(wild, engine.setup.layout.numbers), engine.screen.fences
    is_vast = (
        weights @ ((values - fences[:, LOWEST]) / (fences[:, HIGHEST] - fences[:, LOWEST])) ** 2 > _VAST * loss.mass
    )
    if is_vast.any():
        return True
    if (loss.pivots < 1e-10 * task.loss.pivots).any() or loss.residual_squares < 1e-10 * task.loss.residual_squares:
        return True
    x, without = polished.frame.center, replace(task, loss=loss).frame().center
    moved = float(np.sum((loss.root() @ (x - without)) ** 2))
    return _differs(engine, wild, x, without, moved, loss.mean_loss(without))


@or_else(None)
def bending(polished: Polished) -> tuple[Floats, float] | None:
    """The entries of a few records whose constraints cost far more than the rest, and the ratio of the RMSEs."""
    task, solution, source = polished.task, polished.solution, polished.task.remembered
    if not any(key.source > POSTED for key in solution.multipliers) or not task.loss.mass > 0:
        return None
    bent, entries, used = task.loss.mean_loss(solution.x), source.entries, source.used.copy()
    if not bent > _BENT**2 * task.loss.mean_loss(polished.frame.center):
        return None
    # Posted copies of one record are known by their target.
    owners = np.where(entries[:, KIND] == RECORD, entries[:, VERSION] + 1j, entries[:, LOW])
    misses = np.abs(Design(source.layout, entries, len(solution.x)).scores(polished.frame.center) - entries[:, LOW])
    for _ in range(max(1, min(_FEW, int(0.02 * task.seen)))):
        tight = [
            key.item for key in solution.multipliers if key.source > POSTED and entries[key.item, KIND] != PREDICTION
        ]
        if not tight:
            return None
        used &= owners != owners[max(tight, key=misses.__getitem__)]
        if (eased := optimum(task.keeping(task.posted.used, used), polished.frame)) is None:
            return None
        solution = eased
        if bent > _BENT**2 * (left := task.loss.mean_loss(solution.x)):
            return entries[source.used & ~used], float(np.sqrt(bent / left)) if left else np.inf
    return None


def _lacks_rare_values(engine: Engine, entries: Floats) -> bool:
    """Whether some number that has varied in the stream all but stands still in these entries."""
    numbers = slice(FEATURES, FEATURES + engine.setup.layout.numbers)
    values, has_varied = entries[:, numbers], np.ptp(engine.screen.extremes(numbers.stop)[:, numbers], axis=0) > 0
    usual = np.median(values[:: len(values) // 64 + 1], axis=0)
    return bool((has_varied & ((values != usual).sum(axis=0) < _SELDOM)).any())


@or_else(np.inf)
def sampling_excess(engine: Engine, served: Served, kept: Kept) -> float:
    """Roughly how far above the optimum a refit on a sample is, as a share: as far as half the sample is above it."""
    assert served.polished is not None
    records, (_, weights, stands_for) = kept.for_refit(), kept.records
    assert records is not None
    sampled = (stands_for > 1)[weights * stands_for > 0]
    if records.weights[sampled].sum() < 1e-4:
        return 0.0
    if (records.design.counts < _SELDOM).any() or _lacks_rare_values(engine, records.design.entries):
        return np.inf
    task, places, objectives = served.polished.obeyed, np.arange(len(sampled)), []
    for bit in range(min(max(_HALVED_ROWS // len(sampled), 1), _MOST_HALVINGS)):
        halved = np.where(sampled, 2.0 * ((places >> bit) % 2) + 1e-9, 1.0) * records.weights
        half = refit(task, replace(records, weights=halved / halved.sum()), served.solution).solution.x
        objectives.append(records.objective(task, half))
    return float(np.mean(objectives)) / (records.objective(task, served.solution.x) or 1e-300) - 1.0
