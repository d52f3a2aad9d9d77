"""Undo and changes of spec for a model with lags: its rows are run again, between the engine's constraints."""

from itertools import pairwise

import numpy as np

from hingeprox.core.entries import VERSION
from hingeprox.core.layout import EXTRA, KIND, RECORD, WAITING
from hingeprox.errors import JournalGap
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.rules import new_engine
from hingeprox.model.events.batch import Batch
from hingeprox.model.events.encoder import signature
from hingeprox.model.events.gate import Gate
from hingeprox.model.fold import changes
from hingeprox.model.fold.recast import Source, recast
from hingeprox.model.fold.refold import fold_again, jumps, refold, sources_in, sources_of
from hingeprox.model.persist.container import reading, unpack
from hingeprox.model.series.lags.lags import Lags, unscored
from hingeprox.model.series.lags.rows import GAP, NO_TARGET, of_rows
from hingeprox.model.spec import series
from hingeprox.model.spec.spec import Spec
from hingeprox.model.terms.columns import Columns

# The keys that decide which rows there are, and what their lags are.
_OF_ROWS = frozenset({"target", "features", "missing", "weight", "id", "by", "time", "day_first"})


def undo(engine: Engine, lags: Lags, after: int, through: int, now: float) -> tuple[Lags, int]:
    """The lags afterwards, and how many events were taken out."""
    changes.check_undoable(after, lags.oldest_undoable(engine))
    kept, events = _rows_of(lags), sources_of(engine)
    rows = changes.without([_as_read(source) for source in kept], lags.rows_spec, after, through)
    others = changes.without(_constraints(events), engine.spec, after, through)
    if not (rows.is_less or others.is_less):
        rows.only_doubt(engine, lags.gate)
        return lags, 0
    # The engine goes back to `after` by its own journal, and the rows that came later are given their lags anew.
    fresh, again = changes.rewound(engine), _rewound(lags)
    refold(fresh, changes.without(events, engine.spec, after, engine.version + 1).sources, after)
    later = changes.without(others.sources, engine.spec, 0, after).sources
    left = [source._replace(spec=was.spec) for source, was in zip(rows.sources, kept, strict=True)]
    _run_again(fresh, again, left, later, engine.version + 1, learned_through=after)
    again.gate = lags.gate
    rows.tell(again.gate, now)
    engine.become(fresh)
    return again, rows.undone + others.undone


def retune(engine: Engine, gate: Gate, lags: Lags | None, spec: Spec) -> tuple[Lags | None, Gate]:
    """For a model that has lags or `by` before the change, or after it. Returns its lags and its engine's gate."""
    old = lags.spec if lags else engine.spec
    keys = [key for key in spec.differences(old) if key in _OF_ROWS]
    keys += ["loss"] * (spec.loss.gives_probability != old.loss.gives_probability)
    if lags and not keys:
        changes.retune(engine, gate, series.of_records(spec))
        lags.spec, lags.rows_spec = spec, of_rows(spec)
        lags.journal.resize(spec.retained_bytes, unscored)
        return lags, gate
    fresh, again = new_engine(series.of_records(spec)), Lags(spec)
    if not (engine.journal.complete and (lags is None or lags.journal.complete)):
        raise changes.incomplete(keys[0])
    events, old_gate = sources_of(engine), lags.gate if lags else gate
    rows = _rows_of(lags) if lags else _records(events)
    if spec.id and spec.by != old.by and any(source.rows.size for source in rows):
        raise JournalGap("by: the journal's ids were made under the old one; create a new model", "by")
    again.gate, waiting = old_gate, changes.waiting_under(old_gate, of_rows(old), again.rows_spec)
    _run_again(fresh, again, rows, _constraints(events), engine.version + 1)
    again.gate.waiting = waiting
    engine.become(fresh)
    return (again, Gate()) if series.applies(spec) else (None, again.gate)


def _rows_of(lags: Lags) -> list[Source]:
    """Each under the spec that its user gave."""
    return sources_in(lags.journal, lags.spec, lags.columns.names)


def _as_read(source: Source) -> Source:
    return source._replace(spec=of_rows(source.spec))


def _records(sources: list[Source], wanted: bool = True) -> list[Source]:
    """With their halves, or else all but those."""
    kinds = (np.isin(source.rows.entries[:, KIND], (RECORD, WAITING)) for source in sources)
    return [source._replace(rows=source.rows.take(each == wanted)) for source, each in zip(sources, kinds, strict=True)]


def _constraints(sources: list[Source]) -> list[Source]:
    return _records(sources, wanted=False)


def _rewound(lags: Lags) -> Lags:
    again, start = Lags(lags.spec), lags.journal.start
    if start and start.mark and not lags.journal.complete:
        again.journal, again.columns = lags.journal.rewound(), Columns(lags.rows_spec, lags.columns.levels)
        with reading():
            again.past.restore(unpack(start.mark.data)[2])
    return again


def _recast(lags: Lags, source: Source) -> tuple[Batch, bool]:
    """The source's rows under the lags' spec, and whether nothing of them was lost."""
    entries, old = source.rows.entries.copy(), of_rows(source.spec)
    marks = np.minimum(entries[:, EXTRA], 0.0)
    entries[marks < 0, EXTRA] = 1.0
    batch, usable = recast(Source(old, source.names, source.rows._replace(entries=entries)), lags.rows_spec)
    batch.table[marks < 0, EXTRA] = marks[marks < 0]
    levels, faults = lags.new_levels(batch)
    is_lost = ~usable | faults.mask | ((marks == NO_TARGET) & (old.target != lags.spec.target))
    is_same = signature(old, limits=False) == signature(lags.rows_spec, limits=False)
    rows = lags.numbered(batch, levels, is_lost | (marks == GAP))
    rows.table[entries[:, KIND] == WAITING, KIND] = WAITING  # a half takes no version, even as a gap
    return rows, is_same and not (is_lost & (marks != GAP)).any()


def _run_again(
    engine: Engine, lags: Lags, rows: list[Source], constraints: list[Source], version: int, learned_through: int = -1
) -> None:
    """Leaves the engine at this version. What the spec leaves out of the rows is kept aside."""
    runs: list[tuple[float, Batch | Source]] = []
    holds_all = True
    for source in (source for source in rows if source.rows.size):
        (batch, is_whole), versions = _recast(lags, source), source.rows.entries[:, VERSION]
        holds_all &= is_whole
        for start, stop in pairwise([*jumps(batch.table, versions), batch.size]):
            runs.append((versions[start], Batch(batch.table[start:stop], stop - start, ids=batch.ids[start:stop])))
    for source in constraints:
        entries = source.rows.entries
        for start, stop in pairwise([*jumps(entries, entries[:, VERSION]), len(entries)]):
            runs.append((entries[start, VERSION], source._replace(rows=source.rows.take(slice(start, stop)))))
    for first, run in sorted(runs, key=lambda each: each[0]):
        if isinstance(run, Batch):
            lags.run(engine, run, int(first), learned_through)
        else:
            fold_again(engine, run)
    engine.tally["version"] = version
    if not holds_all:
        lags.journal.keep_aside(rows, version, unscored)
