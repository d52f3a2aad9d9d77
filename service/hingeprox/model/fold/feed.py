"""Feeding events to the engine and its journal. Every pause falls on an event, never on a batch's edge."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hingeprox.core import shapes, stillness
from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.core.entries import RECORDS, VERSION, stamp
from hingeprox.core.exact import prune
from hingeprox.core.layout import EXTRA, FEATURES, JOINED, KIND, RECORD, RELEASED
from hingeprox.model.engine.checkpoint import checkpoint, is_due
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.memory import Posted
from hingeprox.model.engine.setup import shape_of
from hingeprox.model.engine.trace import NOT_LATE
from hingeprox.model.fold.surveying import advance
from hingeprox.model.journal.rows import has_formula
from hingeprox.model.journal.segment import formula_bytes
from hingeprox.model.persist.snapshot import dump_engine
from hingeprox.model.terms.formulas import Formula


def _stamped(table: Floats, version: int, records: int) -> Floats:
    entries = np.empty((len(table), table.shape[1] + 2))
    stamp(table, version, records, entries)
    return entries


class _Named:
    """A table's formulas, as the kernel, the memory and the journal each take them."""

    def __init__(self, engine: Engine, table: Floats, formulas: Sequence[Formula]) -> None:
        self._rows = np.flatnonzero(has_formula(table))
        self._formulas = [formulas[int(index)] for index in table[self._rows, EXTRA]]
        table[self._rows, EXTRA] = np.arange(len(self._rows))
        self._shapes = [shape_of(formula, engine.columns) for formula in self._formulas]
        self.packed, self.sizes, loads = shapes.pack(self._shapes), np.zeros(len(table)), np.zeros(len(table) + 1)
        self.sizes[self._rows] = [formula_bytes(formula) for formula in self._formulas]
        loads[self._rows + 1] = [prune.shape_load(shape) for shape in self._shapes] if engine.exact else 0
        self._loads = loads.cumsum()

    def filling(self, at: int, room: int) -> int:
        """The row after the one that fills so much room in the memory."""
        return int(np.searchsorted(self._loads, self._loads[at] + room))

    def take(self, engine: Engine, at: int, entries: Floats) -> dict[int, Formula]:
        """Post those among the entries, which start at row `at`. Returns them by their place there."""
        found = {}
        for index in range(*np.searchsorted(self._rows, [at, at + len(entries)])):
            row = int(self._rows[index]) - at
            formula = found[row] = self._formulas[index]
            if engine.exact:
                counts = int(entries[row, VERSION]), int(entries[row, RECORDS])
                engine.memory.post([Posted(self._shapes[index], formula.kind, formula.name, *counts)])
        return found


def feed(
    engine: Engine, table: Floats, review: Callable[[Engine], None], formulas: Sequence[Formula] = (), ids: Any = None
) -> None:
    """For a table whose levels all have columns, with an id for each row or None. It is changed only where it has
    formulas or missing values."""
    named, at = _Named(engine, table, formulas) if formulas else None, 0
    while at < len(table):
        journal = engine.journal
        if journal.needs_mark and journal.keeps_events:
            journal.begin(engine.version, engine.records, dump_engine(engine))
        most = journal.rows_to_take(len(table) - at, named.sizes[at:] if named else None)
        seen, wild = engine.screen.inspect(table[at : at + most])
        stop = at + seen + (at + seen < len(table) and table[at + seen, KIND] >= JOINED)
        stillness.follow(table[at:stop], len(engine.columns.inputs.numbers), engine.runs)
        _run(engine, table[at:stop], at, wild, named, None if ids is None else ids[at:stop])
        at = stop
        journal.tidy(engine.scores)
        if engine.screen.is_due:
            review(engine)


def _run(engine: Engine, table: Floats, first: int, wild: Ints, named: _Named | None, ids: Any) -> None:
    """Rows that need no review and fit in the journal's tail. Checkpoints find the journal up to date."""
    held = len(wild) > 0 and engine.spec.screen
    late = NOT_LATE if ids is None else engine.trace.link(table, ids, engine.spec.late.max_records)
    gaps = np.isnan(table[:, FEATURES : engine.columns.inputs.first_category]) if engine.settings["imputes"] else None
    if held:
        table, weights = table.copy(), table[:, EXTRA].copy()
        table[wild, EXTRA] = 0.0
    at = 0
    while at < len(table):
        version, records = engine.version, engine.records
        stop = named.filling(first + at, engine.memory.shape_room) - first if named else len(table)
        span = slice(at, at + advance(engine, table[at:stop], named.packed if named else shapes.NO_SHAPES, late[at:]))
        taken, at = table[span], span.stop
        if held:
            taken[:, EXTRA] = weights[span]
        if not engine.journal.keeps_events and engine.screen.stands_in(records):
            engine.screen.note(_stamped(taken, version, records)[taken[:, KIND] == RECORD], held=False)
        if len(wild) and len(among := wild[(wild >= span.start) & (wild < at)]):
            engine.screen.note(_stamped(taken, version, records)[among - span.start], engine.spec.screen)
        formulas = named.take(engine, first + span.start, _stamped(taken, version, records)) if named else {}
        if len(taken):
            engine.journal.append(
                taken,
                version,
                records,
                None if ids is None else ids[span],
                None if gaps is None else gaps[span],
                formulas,
            )
        if is_due(engine):
            checkpoint(engine)
    engine.trace.keep_forecasts(late)


def release(engine: Engine, entries: Floats) -> None:
    """Learn records that were kept out. The journal has them already."""
    table = np.ascontiguousarray(entries[:, :VERSION])
    table[:, KIND], table[:, EXTRA] = RELEASED, engine.learner.faded(table[:, EXTRA], entries[:, RECORDS])
    engine.tally["constraints"] += len(table) * engine.setup.noise.draws * engine.settings["draws"]
    while len(table):
        table = table[advance(engine, table, shapes.NO_SHAPES, NOT_LATE) :]
        if is_due(engine):
            checkpoint(engine)
