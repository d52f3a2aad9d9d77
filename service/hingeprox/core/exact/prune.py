"""Which remembered constraints to keep when a memory is full."""

from collections.abc import Sequence

import numpy as np

from hingeprox.core import rows, shapes
from hingeprox.core.compile.jit import Floats, Ints, allocating_kernel
from hingeprox.core.entries import BLOCKS, DRAWN_LOAD, VERSION, capacity
from hingeprox.core.exact.objective import Frame
from hingeprox.core.exact.sources import Mask, MemorySource, ShapeSource
from hingeprox.core.layout import FEATURES, KIND, LOW, RECORD, RESIDUAL, Layout
from hingeprox.core.noise import mix

KEPT_SHARE = 0.75
BACKED_SHARE = 0.5  # while the journal has the others too, so that pruning may be rarer
_MOST_LONE = 256
SHAPE_CAPACITY = 262_144  # in units of `shape_load`


def entry_loads(entries: Floats) -> Floats:
    return np.where(entries[:, KIND] == RECORD, float(DRAWN_LOAD), 1.0)


def shape_load(shape: shapes.Shape) -> int:
    return 48 + sum(4 + len(row.columns) for row in shape.rows)


def _order(values: Floats) -> Ints:
    """Least first, to within their last bits. Those hold the index, since sorting is far quicker than a stable
    `argsort`, and an unstable one would break ties differently on each processor."""
    low_bits = (1 << len(values).bit_length()) - 1
    keys = np.fmax(np.fmin(values, 1e300), -1e300).view(np.int64) & ~low_bits | np.arange(len(values))
    return np.sort(keys.view(np.float64)).view(np.int64) & low_bits


def _best(ranks: Floats, loads: Floats, room: float) -> Mask:
    order = _order(ranks)
    kept = np.zeros(len(ranks), dtype=bool)
    kept[order[np.cumsum(loads[order]) <= room]] = True
    return kept


def own_fit(layout: Layout, entries: Floats, size: int) -> Floats:
    """Least squares on residual constraints, as if they were records."""
    designs = rows.designs(layout, entries, size)
    scales = np.maximum(np.abs(designs).max(axis=0), 1e-30)
    designs /= scales
    gram = designs.T @ designs
    ridge = 1e-11 * len(entries) * np.eye(size)
    return np.asarray(np.linalg.solve(gram + ridge, designs.T @ entries[:, LOW]) / scales)


@allocating_kernel
def _groups(layout: Layout, entries: Floats) -> Ints:
    """Each entry's first copy. Posted entries with the same target and levels are taken for copies of one record."""
    groups, keys = np.arange(len(entries)), np.zeros(len(entries), dtype=np.uint64)
    firsts = np.full(2 * len(entries), -1)  # a hash table
    for index in range(len(entries)):
        if entries[index, KIND] != RESIDUAL:
            continue
        key = mix(np.float64(entries[index, LOW]).view(np.uint64))
        for j in range(layout.categories):
            key = key * np.uint64(1_000_003) + np.uint64(entries[index, FEATURES + layout.numbers + j] + 1)
        keys[index], slot = key, int(mix(key) >> np.uint64(33)) % len(firsts)
        while firsts[slot] >= 0 and keys[firsts[slot]] != key:
            slot = (slot + 1) % len(firsts)
        if firsts[slot] < 0:
            firsts[slot] = index
        groups[index] = firsts[slot]
    return groups


@allocating_kernel
def _priorities(
    layout: Layout, entries: Floats, size: int, tightest_first: Ints, sides: Ints, groups: Ints
) -> tuple[Floats, Floats]:
    """Rank the entries for keeping, lowest first. Also returns each one's place within its group, from 1.

    The tightest overall come first, but every stretch of the stream and every category level keeps its own
    tightest too: those are the ones that come to bind when later data moves the estimate. A group, the copies
    of one record, counts once, and its looser members rank ever later.
    """
    oldest = entries[0, VERSION]
    span = entries[-1, VERSION] + 1.0 - oldest
    levels = size - layout.intercept - layout.numbers
    by_side, by_block, by_level = np.zeros(2), np.zeros((BLOCKS, 2)), np.zeros((size, 2))
    by_group, ranks, places = np.zeros((len(entries), 2)), np.zeros(len(entries)), np.zeros(len(entries))
    for index in tightest_first:
        side, block = sides[index], int(BLOCKS * (entries[index, VERSION] - oldest) / span)
        by_group[groups[index], side] += 1.0
        places[index] = by_group[groups[index], side]
        is_first = places[index] == 1.0
        by_side[side] += is_first
        by_block[block, side] += is_first
        rank = min(by_side[side], 4.0 * BLOCKS * max(by_block[block, side] - 0.9, 0.1))
        for j in range(layout.categories):
            level = int(entries[index, FEATURES + layout.numbers + j])
            if level >= 0:
                by_level[level, side] += is_first
                rank = min(rank, 2.0 * levels * max(by_level[level, side] - 0.5, 0.5))
        ranks[index] = rank * places[index]
    return ranks, places


def entries_to_keep(source: MemorySource, anchors: Sequence[Floats], share: float = KEPT_SHARE) -> tuple[Mask, Floats]:
    """Also returns, for each side, the least slack of a record that was dropped whole: a newcomer must be
    tighter than that."""
    entries, groups, rankings = source.entries, _groups(source.layout, source.entries), []
    for anchor in anchors:
        slacks = source.slacks(anchor)[0]
        sides = (slacks[:, 1] < slacks[:, 0]).astype(np.int64)
        tightest_first = _order(np.minimum(slacks[:, 0], slacks[:, 1]))
        rankings.append((*_priorities(source.layout, entries, len(anchor), tightest_first, sides, groups), slacks))
    ranks = np.min([ranking[0] for ranking in rankings], axis=0)
    kept = _best(ranks, entry_loads(entries), share * capacity(entries.shape[1]))
    _, places, slacks = rankings[0]
    dropped = np.flatnonzero(~kept & (places == 1))
    return kept, np.array([slacks[dropped, side].min(initial=np.inf) for side in range(2)])


def shapes_to_keep(source: ShapeSource, loads: Floats, anchors: Sequence[Floats], frame: Frame) -> Mask:
    """The tightest. That on each set of coefficients goes first, so that no crowd displaces a lone one."""
    packed, measured = source.shapes, [source.distances(anchor, frame) for anchor in anchors]
    order = _order(-np.max([distances for distances, _, _ in measured], axis=0))
    owners = np.repeat(np.arange(len(loads)), np.diff(packed.first_weight[packed.first_row]))
    keys = np.bincount(owners, np.sign(packed.weights) * np.sqrt(np.pi + packed.columns), len(loads))
    keys = np.where(measured[0][2], -keys, keys)[order]
    ranks = np.empty(len(loads))
    ranks[order] = np.arange(len(loads)) + 1.0
    ranks[order[np.sort(np.unique(keys, return_index=True)[1])[:_MOST_LONE]]] = 0.0
    return _best(ranks, loads, KEPT_SHARE * SHAPE_CAPACITY)
