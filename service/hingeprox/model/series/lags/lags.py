"""A model's lags.

Rows pass a gate and are kept in a journal of their own, as they came. Each takes a version, even if it is rejected.
Those whose lags are all known then go to the engine as records, in which each lag is one more input.
"""

from collections import Counter
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact.sources import Mask
from hingeprox.core.layout import EXTRA, FEATURES, KIND, LOW, WAITING
from hingeprox.ingest import Faults
from hingeprox.model.engine.engine import Engine
from hingeprox.model.events import gate
from hingeprox.model.events.batch import Batch, Outcome
from hingeprox.model.fold.levels import with_columns
from hingeprox.model.fold.refold import feed_at
from hingeprox.model.journal.journal import Journal
from hingeprox.model.persist import parts
from hingeprox.model.persist.container import pack
from hingeprox.model.persist.integrity import check_kept
from hingeprox.model.persist.snapshot import Saved, describe_gate, restore_gate
from hingeprox.model.series.lags.past import UNNAMED, Past
from hingeprox.model.series.lags.rows import leave_gaps, of_rows
from hingeprox.model.series.lags.sharing import with_offers
from hingeprox.model.series.lineup import UNKNOWN
from hingeprox.model.series.stuck import LATEST_ROWS, with_stuck
from hingeprox.model.spec import series
from hingeprox.model.spec.spec import Spec
from hingeprox.model.terms.columns import Columns
from hingeprox.model.terms.inputs import Inputs
from hingeprox.model.terms.names import Names


def unscored(entries: Floats) -> Floats:
    return np.zeros(len(entries))


class Lags:
    """It also serves a spec with `by` and an id alone, whose rows have no lags."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.rows_spec = spec, of_rows(spec)
        self.gate, self.past, self.columns = gate.Gate(), Past(spec), Columns(self.rows_spec)
        self.journal = Journal(spec.retained_bytes, self.columns.inputs)
        self.journal.chance = 0.0  # a sample of rows would be of no use
        # Where each of a record's cells is, in a row that is followed by its lags.
        inputs, made = self.columns.inputs, Inputs(series.of_records(spec))
        names = [*inputs.numbers, *inputs.categories, *self.past.plan.inputs]
        places = {name: place for place, name in enumerate(names, FEATURES)}
        self._cells = [*range(FEATURES), *(places[name] for name in (*made.numbers, *made.categories))]
        self._first_category = made.first_category

    def __copy__(self) -> "Lags":
        twin = Lags(self.spec)
        twin.gate, twin.past, twin.journal = copy(self.gate), copy(self.past), copy(self.journal)
        twin.columns = Columns(self.rows_spec, self.columns.levels)
        return twin

    @property
    def size(self) -> int:
        """In rows that are kept."""
        return self.journal.size

    @property
    def nbytes(self) -> int:
        return self.gate.nbytes + self.past.nbytes + self.journal.footprint + 200 * len(self.columns)

    def work(self, batch: Batch) -> tuple[float, int]:
        """Its own seconds, and the most records that it may make."""
        rejected, plan = np.count_nonzero(batch.table[:, EXTRA] < 0), self.past.plan
        remembered = min(batch.size, len(batch.levels) + 1) * plan.depth * len(plan.columns)
        return 5e-4 + 2e-6 * len(batch.ids) + 5e-5 * float(rejected) + 1e-8 * remembered, batch.size

    def oldest_undoable(self, engine: Engine) -> int:
        return max(journal.oldest_undoable(engine.version) for journal in (engine.journal, self.journal))

    def reported(self, estimate: dict[str, Any]) -> dict[str, Any]:
        lags = {"lags": {"unlearned": self.past.unlearned}} if self.past.plan.depth else {}
        estimate = estimate | {"waiting": len(self.gate.waiting)} | lags
        if not self.spec.by:
            return estimate
        inputs, latest = self.columns.inputs, self.journal.rows(LATEST_ROWS).take(slice(-LATEST_ROWS, None))
        rows, names = latest.entries.copy(), [*inputs.numbers, self.spec.target]
        rows[:, FEATURES : inputs.first_category][latest.gaps] = np.nan
        owners = rows[:, inputs.first_category + inputs.categories.index(self.spec.by)].astype(np.int64)
        return with_stuck(estimate, rows, names, owners, self.columns.names.__getitem__)

    def pasts(self, names: list[str | None]) -> Floats:
        index, unseen = self.columns.index, UNNAMED - 1
        return self.past.of(
            [UNNAMED if name is None else index.get(f"{self.spec.by}={name}", unseen) for name in names]
        )

    def take(self, engine: Engine, batch: Batch, now: float) -> Outcome:
        """Rows that the encoder rejected are not counted again. `waiting` is every accepted row that made no record."""
        levels, faults = self.new_levels(batch)
        errors = [error._replace(row=batch.source(error.row)) for error in faults.first()]
        outcome = Outcome(0, 0, 0, int(faults.mask.sum()), engine.version, errors, faults.counts, None, [])
        if outcome.rejected and batch.strict:
            return outcome.as_refusal(engine.version)
        rows = self.numbered(batch, levels, faults.mask)
        is_given, origins = rows.table[:, EXTRA] >= 0, np.arange(batch.size)
        if len(rows.ids):
            rows, origins = with_offers(rows, self.gate, self.columns.inputs, self.spec.by)
            self.gate, passed, _ = gate.screen(self.gate, rows, self.rows_spec, self.columns, True, now)
            assert passed is not None
            rows, origins = self.numbered(passed, [], np.zeros(passed.size, bool)), origins[passed.sources]
        is_accepted, is_learned = np.zeros((2, batch.size), bool)
        is_accepted[origins], is_learned[origins[self.run(engine, rows, engine.version)]] = is_given[origins], True
        accepted, learned, given = (int(each.sum()) for each in (is_accepted, is_learned, is_given))
        return outcome._replace(
            accepted=accepted, duplicates=given - accepted, waiting=accepted - learned, version=engine.version
        )

    def new_levels(self, batch: Batch) -> tuple[list[str], Faults]:
        """Those that there is room for, and the faults of the rows that have any other."""
        inputs, index, faults = self.columns.inputs, self.columns.index, Faults(batch.size)
        codes, admitted = batch.table[:, inputs.first_category :], dict[str, None]()
        if not all(level in index for level in batch.levels):
            counts, refused = Counter(self.columns.level_counts), []
            used, first = np.unique(codes, return_index=True)
            for code in used[np.argsort(first)].astype(int).tolist():
                if code < 0 or (level := batch.levels[code]) in index or level in admitted:
                    continue
                if counts[category := inputs.category_of(level)] < inputs.max_levels[str(category)]:
                    counts[category], admitted[level] = counts[category] + 1, None
                else:
                    refused.append(code)
            for (name, cap), column in zip(inputs.max_levels.items(), codes.T, strict=True):
                rows = np.flatnonzero(np.isin(column, refused) & (batch.table[:, EXTRA] >= 0))
                faults.add(rows, name, "too_many_levels", f"has a new level beyond the limit of {cap}")
        return list(admitted), faults

    def numbered(self, batch: Batch, new_levels: list[str], rejected: Mask) -> Batch:
        """With its category cells holding columns."""
        for level in new_levels:
            self.columns.add(level)
        table = with_columns(batch, self.columns.index, self.columns.inputs.first_category)
        leave_gaps(table, rejected, self.columns.inputs.first_category)
        return Batch(table, len(table), self.columns.names, ids=batch.ids)

    def run(self, engine: Engine, rows: Batch, version: int, learned_through: int = -1) -> Mask:
        """Rows that have passed the gate, the first at this version. Returns which of them made a record.

        Any that the engine has had already, on its way to version `learned_through`, only leave their lags."""
        journal, at, is_learned = self.journal, 0, np.zeros(rows.size, bool)
        ids = rows.ids if len(rows.ids) else np.zeros(rows.size, np.uint64)
        while at < rows.size:
            if journal.needs_mark and journal.keeps_events:
                journal.begin(version, version, pack({}, self.past.arrays()))
            piece = slice(at, at := at + journal.rows_to_take(rows.size - at, None))
            table = rows.table[piece]
            is_whole = table[:, KIND] != WAITING
            self._keep(table, ids[piece], version)
            versions, version = version + is_whole.cumsum() - is_whole, version + int(is_whole.sum())
            lags = self.past.advance(table, ids[piece], self.spec.late.max_records)
            # A reading that waits goes too, so that its late target is scored against what was predicted then.
            fed = (lags != UNKNOWN).all(axis=1) & np.where(is_whole, table[:, EXTRA] >= 0, np.isnan(table[:, LOW]))
            fed &= versions + is_whole > learned_through
            records = self._records(table[fed], lags[fed])
            fed[fed] = feed_at(engine, replace(records, ids=ids[piece][fed]), versions[fed])
            is_learned[piece] = fed & is_whole
        engine.tally["version"] = max(version, learned_through)
        return is_learned

    def _keep(self, table: Floats, ids: Any, version: int) -> None:
        gaps = np.isnan(table[:, FEATURES : self.columns.inputs.first_category])
        if gaps.any():
            table = table.copy()
            table[:, FEATURES : self.columns.inputs.first_category][gaps] = 0.0
        self.journal.append(table, version, version, ids, gaps, {})
        self.journal.tidy(unscored)

    def _records(self, table: Floats, lags: Floats) -> Batch:
        records = np.hstack([table, lags]).take(self._cells, axis=1)
        codes = records[:, self._first_category :]
        used, places = np.unique(np.append(codes, -1), return_inverse=True)
        codes[:] = places[:-1].reshape(codes.shape) - 1
        return Batch(records, len(records), [self.columns.names[int(column)] for column in used[1:]])

    def saved(self) -> Saved:
        (journal, tail, named), (waiting, halves) = parts.describe(self.journal), describe_gate(self.gate)
        header = {"spec": self.spec.document(), "levels": self.columns.levels, "journal": journal} | waiting
        return Saved(header, tail | halves | self.past.arrays(), named)

    def restore(self, saved: Saved) -> None:
        header, arrays, named = saved
        self.columns = columns = Columns(self.rows_spec, header["levels"])
        self.gate = restore_gate(header, arrays, columns)
        self.past.restore(arrays)
        parts.restore(self.journal, header["journal"], arrays, named)
        check_kept(self.journal, columns, lambda spec: Names(of_rows(spec)))
