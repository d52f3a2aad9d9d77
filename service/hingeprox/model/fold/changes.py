"""Changing a model's spec, and taking events back. Each either succeeds whole or raises and changes nothing."""

from collections import OrderedDict
from copy import copy
from typing import NamedTuple

import numpy as np

from hingeprox.core.compile.jit import Ints
from hingeprox.core.entries import VERSION
from hingeprox.core.exact.sources import Mask
from hingeprox.core.layout import EXTRA, FEATURES, HIGH, JOINED, KIND, LOW, RECORD, WAITING
from hingeprox.errors import InvalidInput, JournalGap
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.rules import new_engine
from hingeprox.model.events.encoder import signature
from hingeprox.model.events.gate import Gate, Half
from hingeprox.model.fold.recast import Source, recast
from hingeprox.model.fold.refold import refold, retune_in_place, sources_of
from hingeprox.model.fold.refold import rewound as rewound
from hingeprox.model.journal.rows import Rows
from hingeprox.model.spec.spec import Spec
from hingeprox.model.terms.inputs import Inputs

# These have no bearing on what the records taught.
_WITHOUT_REFOLD = frozenset({"late", "retain"})
# These can be changed from now on, when the records are gone.
_IN_PLACE = _WITHOUT_REFOLD | {"tolerance", "rules", "drift", "regularizer", "allowed_outside", "screen"}


def needs_refold(engine: Engine, spec: Spec) -> bool:
    # A client's own gradients were taken at the iterates of the time, so folding them again is a last resort.
    unaffected = _IN_PLACE if engine.own_gradients or not engine.journal.complete else _WITHOUT_REFOLD
    # The statistics cannot be weighed anew, so a new drift starts as far back as the journal goes.
    is_reweighed = spec.drift != engine.spec.drift and engine.journal.start is not None and not engine.own_gradients
    return is_reweighed or not unaffected.issuperset(spec.differences(engine.spec))


def _halves(source: Source, spec: Spec) -> dict[int, Half]:
    """The source's WAITING rows under the spec, by their ids, with no time yet."""
    (batch, usable), first_category = recast(source, spec), Inputs(spec).first_category
    halves = {}
    for identity, row in zip(batch.ids[usable].tolist(), batch.table[usable].tolist(), strict=True):
        levels = [batch.levels[int(code)] if code >= 0 else None for code in row[first_category:]]
        halves[identity] = Half(0.0, [RECORD, *row[EXTRA:first_category]], levels)
    return halves


def waiting_under(gate: Gate, old: Spec, spec: Spec) -> OrderedDict[int, Half]:
    if signature(old) == signature(spec):
        return gate.waiting
    inputs = Inputs(old)
    rows = Rows.blank(len(gate.waiting), inputs.width, len(inputs.numbers))
    names = list({level: None for half in gate.waiting.values() for level in half.levels if level})
    codes = {name: code for code, name in enumerate(names)}
    for row, (identity, half) in enumerate(gate.waiting.items()):
        rows.entries[row] = (
            WAITING,
            *half.values[EXTRA:],
            *(codes[level] if level else -1 for level in half.levels),
            0,
            0,
        )
        rows.ids[row] = identity
    halves = _halves(Source(old, names, rows), spec)
    return OrderedDict(
        (key, halves[key]._replace(arrived=half.arrived)) for key, half in gate.waiting.items() if key in halves
    )


def incomplete(key: str) -> JournalGap:
    cause = "changing it needs every record again, and the journal no longer holds them all"
    return JournalGap(f"{key}: {cause}; create a new model, with a larger retain, and send them to it", key)


def retune(engine: Engine, gate: Gate, spec: Spec) -> None:
    if not needs_refold(engine, spec):
        retune_in_place(engine, spec)
        engine.tally["version"] += 1
        return
    if engine.own_gradients and spec.has_curves:
        raise InvalidInput("features: a curve is learned from records, and this model has taken gradients", "features")
    fresh = new_engine(spec)
    if not engine.journal.complete:
        if keys := [key for key in spec.differences(engine.spec) if key not in _IN_PLACE]:
            raise incomplete(keys[0])
        fresh = rewound(engine, spec=spec)
    waiting = waiting_under(gate, engine.spec, spec)
    refold(fresh, sources_of(engine), engine.version + 1)
    if engine.records and not fresh.records:
        raise InvalidInput(f"this change would reject all {engine.records:,} of the model's records")
    gate.waiting = waiting
    engine.become(fresh)


def _as_half(rows: Rows, which: Ints, is_reading: Mask) -> None:
    """Turn these records back into their readings, or else their targets."""
    entries, numbers = rows.entries, rows.gaps.shape[1]
    entries[which, KIND], entries[which, HIGH], entries[which[is_reading], LOW] = WAITING, np.nan, np.nan
    targets = which[~is_reading]
    entries[targets, EXTRA], entries[targets, FEATURES:VERSION], entries[targets, FEATURES : FEATURES + numbers] = (
        1.0,
        -1,
        np.nan,
    )


class Remains(NamedTuple):
    """What is left of some sources, once `undone` events are taken out."""

    sources: list[Source]
    undone: int
    forgotten: set[int]
    returning: dict[int, Half]  # the halves that wait again
    bordering: set[int]  # the halves just before and after, which may have come with the undone events

    @property
    def is_less(self) -> bool:
        return bool(self.undone or self.forgotten)

    def tell(self, gate: Gate, now: float) -> None:
        gate.forget(self.forgotten | self.returning.keys())
        gate.waiting.update((identity, half._replace(arrived=now)) for identity, half in self.returning.items())
        gate.doubt(self.bordering)

    def only_doubt(self, engine: Engine, gate: Gate) -> None:
        """Where nothing is taken out."""
        engine.tally["version"] += gate.doubt(self.bordering)


def check_undoable(after: int, oldest: int) -> None:
    if after < oldest:
        cause = f"the journal no longer holds the events after version {after}"
        raise JournalGap(f"{cause}: the oldest version that can be undone to is {oldest}", "after", oldest)


def without(given: list[Source], spec: Spec, after: int, through: int) -> Remains:
    sources, undone, forgotten, bordering = [], 0, set(), set()
    first_halves: dict[int, tuple[bool, bool]] = {}  # by id: whether it was the reading, and whether it is undone
    returning: dict[int, Half] = {}
    for source in given:
        rows = Rows._make(map(copy, source.rows))
        kinds, versions = rows.entries[:, KIND], rows.entries[:, VERSION]
        # A half is no event. One that came just before the first or after the last may be another upload's.
        is_half = kinds == WAITING
        taken = (versions >= after + is_half) & (versions < through)
        undone += int((taken & ~is_half & (kinds < JOINED)).sum())
        bordering |= set(rows.ids[is_half & ((versions == after) | (versions == through))].tolist())
        for row in np.flatnonzero(is_half).tolist():
            first_halves[int(rows.ids[row])] = bool(np.isnan(rows.entries[row, LOW])), bool(taken[row])
        forgotten |= set(rows.ids[taken].tolist())
        joined = np.flatnonzero((kinds == RECORD) & np.isin(rows.ids, np.array(list(first_halves), dtype=np.uint64)))
        was_reading, first_taken = (
            np.array([first_halves[key] for key in rows.ids[joined].tolist()], dtype=bool).reshape(-1, 2).T
        )
        # Where only one half of a record is undone, the other waits again.
        parted = first_taken != taken[joined]
        _as_half(rows, joined[parted], (was_reading != first_taken)[parted])
        returning |= _halves(source._replace(rows=rows.take(joined[parted])), spec)
        sources.append(source._replace(rows=rows.take(~taken)))
    return Remains(sources, undone, forgotten, returning, bordering)


def undo(engine: Engine, gate: Gate, after: int, through: int, now: float) -> int:
    """Returns how many events were taken out. Unless the version has risen, nothing has changed."""
    check_undoable(after, engine.journal.oldest_undoable(engine.version))
    remains = without(sources_of(engine), engine.spec, after, through)
    if remains.is_less:
        refold(fresh := rewound(engine), remains.sources, engine.version + 1)
        remains.tell(gate, now)
        engine.become(fresh)
    else:
        remains.only_doubt(engine, gate)
    return remains.undone
