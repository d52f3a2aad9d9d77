"""The records and constraints that a model still holds, in its journal or its memory."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hingeprox.core import shapes
from hingeprox.core.compile.jit import Floats
from hingeprox.core.entries import RECORDS, VERSION
from hingeprox.core.exact.objective import Quadratic
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.records.powers import PowersDesign
from hingeprox.core.exact.records.quadratics import Records
from hingeprox.core.exact.sources import Mask, MemorySource, ShapeSource
from hingeprox.core.exact.task import Task
from hingeprox.core.layout import EXTRA, JOINED, KIND, PREDICTION, RECORD, RESIDUAL
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.memory import Posted
from hingeprox.model.engine.powers import Powers, delicate_powers, has_powers
from hingeprox.model.engine.setup import shape_of
from hingeprox.model.spec.spec import HalfLife

_FADED = 30  # half-lives, after which a record has a billionth of its weight
_RECORDS_FOR_A_REFIT = 10  # for each coefficient, if they are only a sample


class Weighted(NamedTuple):
    design: Design
    weights: Floats  # what each has in the loss now
    stands_for: Floats


def _where(mask: Mask, *arrays: Floats) -> tuple[Floats, ...]:
    """Views, where the chosen rows are one run."""
    first, count = int(mask.argmax()) if len(mask) else 0, np.count_nonzero(mask)
    run = slice(first, first + count)
    return tuple(array[run] if mask[run].all() else array.compress(mask, axis=0) for array in arrays)


class Kept:
    """Unpacks the journal, or its `latest` rows, once it is needed. Valid until the next event."""

    def __init__(self, engine: Engine, latest: int | None = None, in_fold: bool = False) -> None:
        self._engine, self._latest, self._in_fold = engine, latest, in_fold

    def forget(self) -> None:
        """Free what was unpacked, which is several times the journal's size."""
        self.__dict__ = {name: self.__dict__[name] for name in ("_engine", "_latest", "_in_fold")}

    @cached_property
    def _entries(self) -> Floats:
        return self._engine.journal.entries(self._latest)

    @cached_property
    def _is_learned(self) -> Mask:
        entries, screen = self._entries, self._engine.screen
        learned = (entries[:, KIND] == RECORD) & (entries[:, EXTRA] > 0)
        # In a fold the fences may already have seen later rows of the batch.
        return np.asarray(learned & ~screen.is_held(entries, by_fences=not self._in_fold) if screen.count else learned)

    def learned(self) -> Floats:
        """The entries of the records that are in the fit."""
        return _where(self._is_learned, self._entries)[0]

    @cached_property
    def records(self) -> Weighted:
        engine, entries, learned = self._engine, self._entries, self._is_learned
        weights = entries[:, EXTRA]
        if isinstance(drift := engine.spec.drift, HalfLife):
            # Only a record with weight makes the others fade.
            idle_after = np.cumsum(((entries[:, KIND] == RECORD) & ~learned)[::-1])[::-1]
            half_lives = (engine.records - 1 - entries[:, RECORDS] - idle_after) / drift.half_life
            learned, weights = learned & (half_lives < _FADED), weights * 0.5 ** np.maximum(half_lives, 0.0)
        entries, weights, stands_for = _where(learned, entries, weights, engine.journal.stands_for(len(entries)))
        if not engine.columns.curves and self.powers:
            return Weighted(PowersDesign(engine.setup.layout, entries, self.powers.columns), weights, stands_for)
        return Weighted(Design(engine.setup.layout, entries, len(engine.columns)), weights, stands_for)

    @cached_property
    def powers(self) -> Powers | None:
        engine = self._engine
        if not (engine.exact and has_powers(engine.columns)):
            return None
        return delicate_powers(engine.columns, self._streamed_loss, engine.learner.tie_breakers() ** 2)

    @property
    def represents_the_stream(self) -> bool:
        """Whether the records stand for all that the loss still weighs."""
        engine, journal, drift = self._engine, self._engine.journal, self._engine.spec.drift
        if journal.complete:
            return True
        since = engine.records - journal.whole_since(engine.records)
        has_faded = isinstance(drift, HalfLife) and since > _FADED * drift.half_life
        return has_faded or (journal.chance > 0 and journal.size >= _RECORDS_FOR_A_REFIT * len(engine.columns))

    @property
    def makes_the_statistics(self) -> bool:
        """Whether they are the weighted sums of squares of just these records."""
        engine = self._engine
        is_plain = engine.spec.loss.kind == "squared" and engine.spec.drift != "auto" and self._latest is None
        return is_plain and engine.journal.complete and not (engine.screen.unlisted or len(engine.memory.expelled))

    def for_refit(self, without: Floats | tuple[float, ...] = ()) -> Records | None:
        """The records of a loss that has no sufficient statistics, but for those with the numbers `without`."""
        spec = self._engine.spec
        if spec.loss.kind == "squared" or spec.drift == "auto" or not self.represents_the_stream:
            return None
        design, weights, stands_for = self.records
        weights = weights * stands_for * (~np.isin(design.entries[:, RECORDS], without) if len(without) else 1.0)
        if not weights.all():
            design, weights = design.chosen(weights > 0), weights[weights > 0]
        return Records(design, weights / weights.sum(), spec.loss.kind, spec.loss.parameter) if len(weights) else None

    def removable(self) -> Floats:
        """See `Task`."""
        engine, remembered = self._engine, self._engine.memory.entries
        entries = np.vstack([self._entries[self._is_learned], remembered[remembered[:, KIND] == RECORD]])
        entries = entries[np.unique(entries[:, RECORDS], return_index=True)[1]]
        can_leave = engine.spec.loss.kind == "squared" and engine.spec.drift != "auto"
        weights = entries[:, EXTRA] * can_leave * ~np.isin(entries[:, RECORDS], engine.memory.expelled)
        entries[:, EXTRA] = engine.learner.faded(weights, entries[:, RECORDS])
        return entries

    @cached_property
    def constraints(self) -> tuple[Floats, Floats]:
        """The constraints on records, as entries in order, and how many of the stream's each stands for."""
        engine, journal, remembered = self._engine, self._engine.journal, self._engine.memory.entries
        if not (engine.tally["posted"] or engine.settings["draws"]):
            return remembered[:0], np.zeros(0)
        entries, held = self._entries, self._is_learned & bool(engine.settings["draws"])
        stands_for = journal.stands_for(len(entries))
        if not journal.complete:
            # Format 1 kept a few records to show, which may have come before any tolerance.
            held &= stands_for > 0
        if engine.tally["posted"]:
            kinds = entries[:, KIND].astype(np.int8) & (JOINED - 1)
            held = held | (kinds == RESIDUAL) | (kinds == PREDICTION)
        entries, stands_for = _where(held, entries, stands_for)
        if engine.tally["posted"] and (entries[:, KIND] >= JOINED).any():
            entries = entries.copy()
            entries[:, KIND] %= JOINED
        if journal.complete:
            return entries, stands_for
        keys, known = (2 * each[:, VERSION] + (each[:, KIND] != RECORD) for each in (remembered, entries))
        older = remembered[~np.isin(keys, known)]
        # The sample already stands for the records among these.
        older_stands = np.where(older[:, KIND] == RECORD, float(not journal.chance), 1.0)
        order = np.argsort(np.r_[older[:, VERSION], entries[:, VERSION]], kind="stable")
        return np.vstack([older, entries])[order], np.r_[older_stands, stands_for][order]

    @cached_property
    def posted(self) -> list[Posted]:
        """The constraints on named coefficients, in order."""
        engine = self._engine
        found = {each.version: each for each in engine.memory.posted}
        if engine.tally["firm"] > len(found) + (self.constraints[0][:, KIND] == PREDICTION).sum():
            for formula, version, records in engine.journal.formulas():
                if formula.kind != "gradient" and version not in found:
                    shape = shape_of(formula, engine.columns)
                    found[version] = Posted(shape, formula.kind, formula.name, version, records)
        return [found[version] for version in sorted(found)]

    @property
    def is_all_remembered(self) -> bool:
        memory, entries = self._engine.memory, self.constraints[0]
        same = np.array_equal(entries[:, VERSION], memory.entries[:, VERSION])
        return same and len(self.posted) == len(memory.posted)

    @cached_property
    def _streamed_loss(self) -> Quadratic:
        return self._engine.learner.loss()

    @cached_property
    def _loss(self) -> Quadratic:
        columns, loss = self._engine.columns, self._streamed_loss
        if columns.curves or not (self.powers or (columns.inputs.transformed and loss.is_nearly_collinear)):
            return loss
        if self.makes_the_statistics and len(self.records.weights):
            design, weights, _ = self.records
            loss = design.loss(weights, design.targets, loss.mass) if isinstance(design, PowersDesign) else loss
            design.refine(loss, weights)
        return loss

    @cached_property
    def _roughness(self) -> Floats | None:
        return self._engine.learner.roughness(self._loss, None if self._in_fold else self.for_refit)

    @cached_property
    def _rules(self) -> ShapeSource:
        return self._engine.rule_source()

    def task(self, entries: Floats, posted: list[Posted]) -> Task:
        """The exact solve under these sampled constraints."""
        engine = self._engine
        spec, setup, learner = engine.spec, engine.setup, engine.learner
        # With `auto`, the pace says how fast the records go stale, which is no reason to drop a user's other limits.
        since, only_residuals_age = learner.expired_before(), spec.drift == "auto"
        posted_records = np.array([each.records for each in posted], dtype=np.int64)
        current = entries[:, RECORDS] >= since if since else np.ones(len(entries), dtype=bool)
        if only_residuals_age:
            current |= entries[:, KIND] == PREDICTION
        tolerance = spec.tolerance or math.inf
        return Task(
            loss=self._loss,
            roughness=self._roughness,
            h=setup.h,
            column_scales=learner.tie_breakers(),
            rules=self._rules,
            posted=ShapeSource(
                shapes.pack([each.shape for each in posted]), (posted_records >= since) | only_residuals_age
            ),
            remembered=MemorySource(setup.layout, setup.noise, entries, tolerance, current, engine.memory.shifts),
            removable=self.removable,
            seen=min(float(engine.tally["learned"] or engine.tally["constraints"]), learner.horizon()),
            hint=learner.x,
        )

    @cached_property
    def whole_task(self) -> Task:
        return self.task(self.constraints[0], self.posted)
