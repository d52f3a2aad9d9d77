"""Folding the journal's events again: under a new spec, without some of them, or with some found to be wild."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.entries import VERSION
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.sources import Mask
from hingeprox.core.layout import EXTRA, JOINED, KIND, RECORD, WAITING
from hingeprox.core.wild import REACH
from hingeprox.errors import JournalGap, require
from hingeprox.model.engine.checkpoint import checkpoint
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.kept import Kept
from hingeprox.model.engine.rules import check_rules, new_engine, rule_formulas
from hingeprox.model.engine.screen import LONGEST_WATCH, REVIEWED
from hingeprox.model.events import gate
from hingeprox.model.events.batch import Batch
from hingeprox.model.events.encoder import Encoder, signature
from hingeprox.model.fold.feed import release
from hingeprox.model.fold.levels import feed_batch
from hingeprox.model.fold.recast import Source, recast
from hingeprox.model.journal.journal import Journal
from hingeprox.model.journal.rows import Rows
from hingeprox.model.persist.integrity import check_journal
from hingeprox.model.persist.snapshot import load_engine
from hingeprox.model.spec.spec import Spec


def retune_in_place(engine: Engine, spec: Spec) -> None:
    if not spec.screen and engine.screen.unlisted:
        raise JournalGap(
            "screen: more records were kept out than the model still holds, so they cannot come back", "screen"
        )
    rules = rule_formulas(spec, Encoder(spec))
    engine.retune(spec, rules, check_rules(spec, rules, engine.columns))
    if not spec.screen:
        release(engine, engine.screen.release_all())
    if engine.exact:
        checkpoint(engine, retuned=True)


def rewound(engine: Engine, levels: Sequence[str] = (), spec: Spec | None = None) -> Engine:
    """A new engine, as this one was at its journal's start, but with columns for these levels in this order."""
    spec, start = spec or engine.spec, engine.journal.start
    if engine.journal.complete:
        return new_engine(spec, levels)
    assert start is not None and start.mark is not None
    fresh = load_engine(start.mark.data)
    fresh.journal = engine.journal.rewound()
    require(signature(fresh.spec, limits=False) == signature(spec, limits=False), "a mark is of another spec")
    check_journal(fresh)
    fresh.screen.rewind(fresh.records)
    if later := [level for level in levels if level not in fresh.columns.index]:
        fresh.add_levels(later)
    if fresh.spec != spec:
        retune_in_place(fresh, spec)
    return fresh


def sources_in(journal: Journal, spec: Spec, names: list[str]) -> list[Source]:
    """Every event from the journal's start, in order, each in the fullest form that is kept."""
    if journal.start is None:
        return []
    sources = [Source(origin.spec, origin.names, origin.segment.rows()) for origin in journal.origins]
    rows, first = journal.rows(), max(journal.start.version, journal.origins_end)
    return [*sources, Source(spec, names, rows.take(rows.entries[:, VERSION] >= first))]


def sources_of(engine: Engine) -> list[Source]:
    return sources_in(engine.journal, engine.spec, engine.columns.names)


def jumps(table: Floats, versions: Floats) -> list[int]:
    """The first row, and each other whose version does not follow from the row before."""
    starts = np.flatnonzero(table[:, KIND] < JOINED)
    counted = table[starts[:-1], KIND] != WAITING
    return list(starts[np.r_[True, np.diff(versions[starts]) != counted][: len(starts)]].tolist())


def feed_at(engine: Engine, batch: Batch, versions: Floats) -> Mask:
    """Feed each row at its version, but for those that the engine cannot take. Returns which were fed."""
    passed = gate.unobjectionable(batch, engine.spec, engine.columns, engine.trace.predicted > 0)
    if passed.any():
        ids = batch.ids[passed[batch.table[:, KIND] < JOINED]] if batch.ids.any() else batch.ids[:0]
        batch, versions = replace(batch, table=batch.table[passed], ids=ids), versions[passed]
        feed_batch(engine, batch, review, {row: int(versions[row]) for row in jumps(batch.table, versions)})
    return passed


def fold_again(engine: Engine, source: Source) -> bool:
    """Returns whether the engine's journal now holds all that the source does."""
    batch, usable = recast(source, engine.spec)
    table, versions = batch.table, source.rows.entries[:, VERSION]
    is_first = table[:, KIND] < JOINED
    event_of_row = np.cumsum(is_first) - 1
    usable = (np.bincount(event_of_row, ~usable) == 0)[event_of_row]
    batch.table, batch.ids, versions = table[usable], batch.ids[usable & is_first], versions[usable]
    batch.needs_tolerance = bool(np.isnan(batch.table[:, EXTRA]).any())
    batch.size = len(batch.ids)
    passed = feed_at(engine, batch, versions)
    return bool(usable.all() and passed.all()) and signature(source.spec, limits=False) == signature(
        engine.spec, limits=False
    )


def refold(engine: Engine, sources: list[Source], version: int) -> None:
    """Fold the sources into a new engine, and leave it at this version. What its spec leaves out is kept aside."""
    holds_all = [fold_again(engine, source) for source in sources if source.rows.size]
    engine.tally["version"] = version
    if not all(holds_all):
        engine.journal.keep_aside(sources, version, engine.scores)


def _fold_screened(engine: Engine, fresh: Engine, rows: Rows) -> None:
    """Become the `fresh` engine, once it has been fed these rows knowing of every burst."""
    journal = engine.journal
    fresh.screen.foresee(engine.screen.bursts, fresh.records)
    refold(fresh, [Source(engine.spec, engine.columns.names, rows)], engine.version)
    fresh.screen.coming = engine.screen.coming  # this engine may itself be folding again
    fresh.journal.origins, fresh.journal.origins_end = journal.origins, journal.origins_end
    engine.become(fresh)


def _keep_out_bursts(engine: Engine) -> None:
    journal, screen = engine.journal, engine.screen
    latest = Kept(engine, 2 * LONGEST_WATCH, in_fold=True).learned()[-2 * LONGEST_WATCH :]
    if engine.own_gradients or not len(latest):
        return
    # A model that drifts expects changes, so only wild values make a burst.
    least_distance = 1.0 if engine.spec.drift is None else REACH
    ended = screen.ended_bursts(Design(engine.setup.layout, latest, len(engine.columns)), least_distance)
    if not len(ended):
        return
    screen.condemn(ended, Kept(engine, in_fold=True).learned())
    if engine.spec.screen and (start := journal.start) and start.records <= ended[-1, 0]:
        # The rest of the batch already names its levels by their columns.
        fresh, rows = rewound(engine, engine.columns.levels), journal.rows()
        _fold_screened(engine, fresh, rows.take(rows.entries[:, VERSION] >= start.version))


def review(engine: Engine) -> None:
    """Judge again which records are wild, and with `screen`, act on any change."""
    journal, screen = engine.journal, engine.screen
    is_everything = is_whole = journal.complete and journal.size <= REVIEWED
    rows = journal.rows(REVIEWED)
    if not journal.keeps_events and screen.stands_in(engine.records):
        inputs = engine.columns.inputs
        rows = Rows.blank(engine.records, inputs.width, len(inputs.numbers))._replace(entries=screen.entries)
        is_everything, is_whole = True, engine.tally["events"] == engine.records and not engine.tally["posted"]
    latest = rows.take(slice(-REVIEWED, None)).as_sent()
    verdict = screen.review(latest[(latest[:, KIND] == RECORD) & (latest[:, EXTRA] > 0)], is_everything, engine.columns)
    if engine.spec.screen and is_whole and (verdict.condemned or len(verdict.released)):
        fresh = new_engine(engine.spec, engine.columns.levels)
        fresh.screen.fences, fresh.screen.settled = screen.fences, True
        _fold_screened(engine, fresh, rows)
        engine.screen.continue_from(screen)
    elif len(verdict.released):
        release(engine, verdict.released)
    if journal.keeps_events and engine.screen.is_watching(engine.records, from_the_start=engine.spec.screen):
        _keep_out_bursts(engine)
