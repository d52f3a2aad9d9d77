"""Making and resizing the kernels' arrays."""

from collections.abc import Sequence

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.compile.records import by_name, one
from hingeprox.core.compile.vectors import aligned_zeros, padded
from hingeprox.core.layout import Layout
from hingeprox.core.noise import Noise
from hingeprox.core.stream.state import Pace, Scratch, Setup, Statistics


def widened(array: Floats, width: int) -> Floats:
    wider = np.zeros((*array.shape[:-1], width))
    kept = min(width, array.shape[-1])
    wider[..., :kept] = array[..., :kept]
    return wider


def empty_statistics() -> Statistics:
    vectors = (np.zeros((1, 0)) for _ in range(6))
    return Statistics._make((one(Pace), *vectors, np.zeros((1, 0, 0))))


def grown_setup(setup: Setup, layout: Layout, size: int) -> Setup:
    """New columns are unbounded, and in no rule."""
    h, unbounded = setup.h, np.full(size - len(setup.h.lower), np.inf)
    h = h._replace(lower=np.concatenate([h.lower, -unbounded]), upper=np.concatenate([h.upper, unbounded]))
    return setup._replace(layout=layout, h=h, slater=np.zeros(size))


def grown_statistics(statistics: Statistics, size: int, factored: bool) -> Statistics:
    """New columns have been zero in every record so far, which is what zeros in the statistics say."""
    paces, iterates, means, spreads, spread_floors, pivots, pivot_floors, old = statistics
    before, after = pivots.shape[1], size if factored else 0
    triangles = aligned_zeros(len(paces), after, padded(after + 1) if after else 0)
    if before and after:
        triangles[:, :before, :before], triangles[:, :before, after] = old[:, :, :before], old[:, :, before]
    for column in range(before, after):
        triangles[:, column, column] = 1.0
    vectors = (widened(array, size) for array in (iterates, means, spreads, spread_floors))
    return Statistics._make((paces, *vectors, widened(pivots, after), widened(pivot_floors, after), triangles))


def with_paces(statistics: Statistics, source: int, half_lives: Sequence[tuple[float, float]]) -> Statistics:
    """Every new pace starts from what pace `source` knows."""
    copies = Statistics._make(np.asarray(array)[[source] * len(half_lives)] for array in statistics)
    paces = by_name(copies.paces)
    paces["slope_decay"], paces["level_decay"] = 0.5 ** (1 / np.array(half_lives).T)
    paces["share"] = 1 / len(half_lives)
    return copies


def scratch(size: int, noise: Noise) -> Scratch:
    incoming, direction, *others = aligned_zeros(len(Scratch._fields) - 2, padded(size + 1))
    columns, draws = np.empty(size, dtype=np.int64), np.zeros((noise.draws, len(noise.features)))
    return Scratch._make((incoming, direction, *(row[:size] for row in others), columns, draws))
