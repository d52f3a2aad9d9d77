"""Giving a batch's levels their columns, each at the event that is the first to use it."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.layout import EXTRA, GRADIENT, JOINED, KIND, WAITING
from hingeprox.model.engine.engine import Engine
from hingeprox.model.events.batch import Batch
from hingeprox.model.fold.feed import feed
from hingeprox.model.journal.rows import has_formula


def with_columns(batch: Batch, index: dict[str, int], first_category: int) -> Floats:
    """A copy of the table whose category cells hold columns; −1 for a level that has none."""
    table = batch.table.copy()
    if batch.levels:
        columns = np.array([*(index.get(level, -1) for level in batch.levels), -1], dtype=np.float64)
        table[:, first_category:] = columns[table[:, first_category:].astype(np.intp)]
    return table


def _first_appearances(engine: Engine, batch: Batch) -> dict[int, list[str]]:
    """The levels that each event is the first to use, by the event's first row."""
    table, known = batch.table, engine.columns.index
    found: list[tuple[int, int, str]] = []
    if unknown := [code for code, level in enumerate(batch.levels) if level not in known]:
        codes = table[:, engine.columns.inputs.first_category :].astype(np.intp)
        codes[table[:, KIND] == WAITING] = -1
        first = np.full(len(batch.levels) + 1, codes.size)
        np.minimum.at(first, codes.ravel(), np.arange(codes.size))
        cells = [(int(first[code]), batch.levels[code]) for code in unknown if first[code] < codes.size]
        found += [(cell // codes.shape[1], cell % codes.shape[1], level) for cell, level in cells]
    if batch.formulas:
        for row in np.flatnonzero(has_formula(table)).tolist():
            names = batch.formulas[int(table[row, EXTRA])].coefficients()
            found += [(row, place, name) for place, name in enumerate(engine.columns.unknown(names))]
    first_rows: dict[str, int] = {}
    for row, _, level in sorted(found):
        first_rows.setdefault(level, row - int(table[row, KIND] >= JOINED))
    by_row = defaultdict(list)
    for level, row in first_rows.items():
        by_row[row].append(level)
    return by_row


def feed_batch(
    engine: Engine, batch: Batch, review: Callable[[Engine], None], versions: dict[int, int] | None = None
) -> None:
    """`versions` sets the model's version at some rows, for events that are folded again."""
    arrivals, first_category, versions = (
        _first_appearances(engine, batch),
        engine.columns.inputs.first_category,
        versions or {},
    )
    new = [level for levels in arrivals.values() for level in levels]
    index = engine.columns.index | engine.columns.planned(new)
    is_changed = batch.levels or batch.formulas or engine.settings["imputes"] or not batch.table.flags.carray
    table = with_columns(batch, index, first_category) if is_changed else batch.table
    ids: Any = batch.ids
    if len(ids) != len(table):
        ids = ids[np.cumsum(table[:, KIND] < JOINED) - 1] if len(ids) else None
    switch = []
    if batch.formulas and not engine.own_gradients:
        switch = np.flatnonzero(table[:, KIND] == GRADIENT)[:1].tolist()
    starts = sorted({0, *arrivals, *switch, *versions})
    for start, stop in zip(starts, [*starts[1:], len(table)], strict=True):
        if start in arrivals or start in switch:
            engine.add_levels(arrivals.get(start, []), own_gradients=start in switch)
        if start in versions:
            engine.tally["version"] = versions[start]
        if new and ids is not None:
            # A waiting reading may name a level before any event has.
            levels = table[start:stop, first_category:]
            levels[levels >= len(engine.columns)] = -1
        feed(engine, table[start:stop], review, batch.formulas, None if ids is None else ids[start:stop])
