"""Verdicts that depend on what came before: duplicates, late targets and the cap on levels."""

import math
from array import array
from collections import Counter, OrderedDict
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hingeprox.core.layout import EXTRA, FEATURES, GRADIENT, HIGH, JOINED, KIND, LOW, RECORD, SHAPE, WAITING
from hingeprox.errors import RowError
from hingeprox.model.events.batch import Batch, Outcome
from hingeprox.model.events.identities import shared_identity
from hingeprox.model.spec.spec import Spec
from hingeprox.model.terms.columns import Columns

DUPLICATE_WINDOW = 100_000
_SORTED_FOR_EACH = 16  # identities that can be sorted in the time that one is looked up and remembered
OFFER = 0.0  # in place of the weight of a target that joins its reading if that is waiting, and never waits itself


class Half(NamedTuple):
    """A reading without its target, or the reverse."""

    arrived: float
    values: list[float]  # the row up to its categories. Its kind is RECORD, or WAITING if it is in doubt
    levels: list[str | None]

    def gives_way_to(self, other: "Half") -> bool:
        if self.values[KIND] != WAITING:
            return False
        return self.levels != other.levels or not np.array_equal(self.values[EXTRA:], other.values[EXTRA:], True)


class Gate:
    def __init__(self) -> None:
        self.waiting: OrderedDict[int, Half] = OrderedDict()
        self._order = array("Q")  # identities, oldest first, of which only the last DUPLICATE_WINDOW count

    def __copy__(self) -> "Gate":
        twin = Gate()
        twin._order, twin.waiting = self._order[-DUPLICATE_WINDOW:], self.waiting.copy()
        return twin

    @property
    def learned(self) -> NDArray[np.uint64]:
        return np.frombuffer(self._order[-DUPLICATE_WINDOW:], np.uint64)

    @cached_property
    def _known(self) -> set[int]:
        """Only made once identities are looked up one by one, since it is ten times their size."""
        return set(self._order[-DUPLICATE_WINDOW:])

    @property
    def nbytes(self) -> int:
        width = len(next(iter(self.waiting.values())).values) if self.waiting else 0
        return 120 * min(len(self._order), DUPLICATE_WINDOW) + len(self.waiting) * (300 + 40 * width)

    def knows(self, identity: int) -> bool:
        return identity in self._known

    def remember(self, identity: int) -> None:
        self.waiting.pop(identity, None)
        self._known.add(identity)
        self._order.append(identity)
        if len(self._order) > DUPLICATE_WINDOW:
            self._known.discard(self._order[-DUPLICATE_WINDOW - 1])
            self._trim()

    def _trim(self) -> None:
        if len(self._order) > 2 * DUPLICATE_WINDOW:
            del self._order[:DUPLICATE_WINDOW]

    def remember_if_new(self, identities: NDArray[np.uint64]) -> bool:
        """As `remember` for each, but only if no two are the same and none is known or waiting."""
        identities = identities[identities != 0]
        if self.waiting and not self.waiting.keys().isdisjoint(identities.tolist()):
            return False
        if _SORTED_FOR_EACH * len(identities) < min(len(self._order), DUPLICATE_WINDOW):
            few = identities.tolist()
            if len(set(few) - self._known) < len(few):
                return False
            self._known.update(few)
            self._order.extend(few)
            self._known.difference_update(self._order[-DUPLICATE_WINDOW - len(few) : -DUPLICATE_WINDOW])
            self._trim()
            return True
        both = np.concatenate([self.learned, identities])
        if (np.diff(np.sort(both)) == 0).any():
            return False
        self._know_only(both[-DUPLICATE_WINDOW:])
        return True

    def _know_only(self, identities: NDArray[np.uint64]) -> None:
        self._order = array("Q", identities.tobytes())
        vars(self).pop("_known", None)

    def forget(self, identities: set[int]) -> None:
        learned = self.learned
        self._know_only(learned[~np.isin(learned, np.fromiter(identities, np.uint64))])
        for identity in identities:
            self.waiting.pop(identity, None)

    def doubt(self, identities: set[int]) -> bool:
        """Let a corrected copy replace each of these that is waiting. Returns whether that is news for any."""
        sure = {key: half for key in identities if (half := self.waiting.get(key)) and half.values[KIND] != WAITING}
        self.waiting.update((key, half._replace(values=[WAITING, *half.values[EXTRA:]])) for key, half in sure.items())
        return bool(sure)

    def expire(self, spec: Spec, now: float) -> None:
        late, waiting = spec.late, self.waiting
        while waiting and (
            len(waiting) > late.max_records or now - next(iter(waiting.values())).arrived > late.max_age
        ):
            waiting.popitem(last=False)


def cannot_impute_yet(spec: Spec, has_records: bool) -> bool:
    return not has_records and any(feature.impute for feature in spec.features.values())


def may_reject(batch: Batch, spec: Spec, columns: Columns, has_records: bool) -> bool:
    if (batch.needs_tolerance and spec.tolerance is None) or cannot_impute_yet(spec, has_records):
        return True
    named = batch.levels + [name for formula in batch.formulas for name in formula.coefficients()]
    new = columns.unknown(named)
    return bool(new) and columns.overfull(new) is not None


class _Screening:
    """One batch's way through the gate, event by event, so that batching makes no difference."""

    def __init__(self, gate: Gate, batch: Batch, spec: Spec, columns: Columns, has_records: bool, now: float):
        self.gate, self.spec, self.columns, self.has_records, self.now = gate, spec, columns, has_records, now
        self.batch = replace(batch, table=batch.table.copy(), levels=list(batch.levels))
        self.first_category = columns.inputs.first_category
        self.new_levels: set[str] = set()
        self.promised: Counter[str | None] = Counter()
        self.errors: list[RowError] = []
        self.reasons: Counter[str] = Counter()
        self.duplicates = self.waiting = 0

    def _levels(self, row: int) -> list[str | None]:
        codes = self.batch.table[row, self.first_category :].tolist()
        return [self.batch.levels[int(code)] if code >= 0 else None for code in codes]

    def join(self, row: int, identity: int) -> bool:
        """Complete a half from the one that waits for it, or else let it wait."""
        cells = self.batch.table[row]
        half = Half(self.now, cells[: self.first_category].tolist(), self._levels(row))
        is_reading = math.isnan(half.values[LOW])
        other = self.gate.waiting.get(identity) or (self._shared_target(half, identity) if is_reading else None)
        if other is None and not is_reading and cells[EXTRA] == OFFER:
            return False
        is_repeat = other is not None and math.isnan(other.values[LOW]) == is_reading
        if other is None or (is_repeat and other.gives_way_to(half)):
            self.gate.waiting.pop(identity, None)
            self.gate.waiting[identity] = half
            self.gate.expire(self.spec, self.now)
            self.waiting += 1
            cells[KIND] = WAITING
            return False
        if is_repeat:
            self.duplicates += 1
            return False
        reading, target = (half, other) if is_reading else (other, half)
        cells[EXTRA : self.first_category] = reading.values[EXTRA:]
        cells[LOW] = cells[HIGH] = target.values[LOW]
        for column, level in enumerate(reading.levels, self.first_category):
            cells[column] = -1 if level is None else len(self.batch.levels)
            self.batch.levels += [] if level is None else [level]
        return True

    def _shared_target(self, reading: Half, identity: int) -> Half | None:
        level = reading.levels[self.columns.inputs.categories.index(self.spec.by)] if self.spec.by else None
        shared = self.gate.waiting.get(shared_identity(identity, level)) if level else None
        return None if shared is None or math.isnan(shared.values[LOW]) else shared

    def objection(self, rows: range) -> tuple[str, str, str] | None:
        """The field, message and reason for which an event cannot be learned."""
        table, named = self.batch.table, []
        for row in rows:
            kind = table[row, KIND] % JOINED
            if kind in (SHAPE, GRADIENT):
                named += self.batch.formulas[int(table[row, EXTRA])].coefficients()
                continue
            named += filter(None, self._levels(row))
            if math.isnan(table[row, EXTRA]) and self.spec.tolerance is None:
                return ("tolerance", "a residual constraint needs a tolerance, its own or the spec's", "missing")
            if not self.has_records and (gaps := np.isnan(table[row, FEATURES : self.first_category])).any():
                name = self.columns.inputs.numbers[int(gaps.argmax())]
                return name, "is missing, and there is no record yet to impute it from", "missing"
        new = set(self.columns.unknown(named)) - self.new_levels
        if new and (full := self.columns.overfull(sorted(new), self.promised)):
            return full[0], f"has a new level beyond {full[1]}", "too_many_levels"
        self.new_levels |= new
        self.promised.update(map(self.columns.inputs.category_of, new))
        self.has_records |= bool(table[rows[0], KIND] == RECORD and table[rows[0], EXTRA] > 0)
        return None


def screen(
    gate: Gate, batch: Batch, spec: Spec, columns: Columns, has_records: bool, now: float
) -> tuple[Gate, Batch | None, Outcome]:
    """The gate afterwards, the events to learn with the halves that wait, and the outcome but for its version."""
    # A waiting reading can bring a level of its own.
    doubtful = may_reject(batch, spec, columns, has_records) or bool(
        columns.inputs.categories and np.isnan(batch.table[:, HIGH]).any()
    )
    if not doubtful and not np.isnan(batch.table[:, HIGH]).any():
        gate.expire(spec, now)
        if gate.remember_if_new(batch.ids):
            return gate, replace(batch, sources=np.arange(batch.size, dtype=np.uint32)), Outcome.learned(batch.size, 0)
    screening = _Screening(copy(gate) if doubtful and batch.strict else gate, batch, spec, columns, has_records, now)
    table, passed = screening.batch.table, screening.gate
    passed.expire(spec, now)
    starts = [*np.flatnonzero(table[:, KIND] < JOINED).tolist(), len(table)]
    is_half = np.isnan(table[:, HIGH]).tolist()
    identities = batch.ids.tolist() or [0] * batch.size
    kept = np.zeros(batch.size, dtype=bool)
    for event, identity in enumerate(identities):
        row = starts[event]
        if identity and passed.knows(identity):
            screening.duplicates += 1
        elif is_half[row] and not screening.join(row, identity):
            kept[event] = table[row, KIND] == WAITING
        elif doubtful and (objection := screening.objection(range(row, starts[event + 1]))):
            screening.reasons[objection[2]] += 1
            if len(screening.errors) < 100:
                screening.errors.append(RowError(batch.source(event), *objection))
        else:
            kept[event] = True
            if identity:
                passed.remember(identity)

    rejected = screening.reasons.total()
    counts = (int(kept.sum()), screening.duplicates, screening.waiting, rejected)
    outcome = Outcome(*counts, 0, screening.errors, dict(screening.reasons), None, [])
    if rejected and (batch.strict or rejected == batch.size):
        return gate, None, outcome.as_refusal(0)
    screening.batch.keep(kept, np.repeat(np.arange(batch.size), np.diff(starts)))
    return passed, screening.batch, outcome


def unobjectionable(batch: Batch, spec: Spec, columns: Columns, has_records: bool) -> NDArray[np.bool_]:
    """Which rows would pass, of a batch that has been through a gate before."""
    passes = np.ones(len(batch.table), dtype=bool)
    if may_reject(batch, spec, columns, has_records):
        screening = _Screening(Gate(), batch, spec, columns, has_records, 0.0)
        for start, stop in pairwise([*np.flatnonzero(batch.table[:, KIND] < JOINED).tolist(), len(batch.table)]):
            passes[start:stop] = batch.table[start, KIND] == WAITING or not screening.objection(range(start, stop))
    return passes
