"""The normal equations of a step in least squares, from one pass over the records."""

import numpy as np

from hingeprox.core import rows
from hingeprox.core.compile.jit import Floats, Ints, kernel
from hingeprox.core.exact.records.design import Design
from hingeprox.core.layout import LOW, Layout


@kernel
def _add_products(
    layout: Layout, entries: Floats, weights: Floats, x: Floats, shifts: Floats, room: tuple[Ints, Floats], out: Floats
) -> None:
    """Each product goes to one side of the diagonal or the other, and the diagonal is halved."""
    columns, values = room
    for index in range(len(entries)):
        count, error = rows.nonzeros(layout, entries[index], columns, values), -entries[index, LOW]
        for i in range(count):
            error += values[i] * x[columns[i]]
            values[i] -= shifts[columns[i]]
        columns[count], values[count] = len(x), error
        for i in range(count + 1):
            line, weighted = out[columns[i]], weights[index] * values[i]
            line[columns[i]] += 0.5 * weighted * values[i]
            for j in range(i):
                # Unsigned, so that Numba does not check whether it counts from the end.
                line[np.uint64(columns[j])] += weighted * values[j]


def products(records: Design, weights: Floats, x: Floats, axes: Floats, shifts: Floats) -> Floats:
    """Σ weight·b·bᵀ, where b is a·axes followed by the record's error under x.

    The sums keep their digits by being taken about `shifts`, which must be 0 for a column that some record lacks, and
    for every column if there is no intercept.
    """
    size = records.size
    sums, room = np.zeros((size + 1, size + 1)), (np.empty(size + 1, dtype=np.int64), np.empty(size + 1))
    _add_products(records.layout, records.entries, weights, x, shifts, room, sums)
    centred = np.zeros((size + 1, axes.shape[1] + 1))
    centred[:size, :-1], centred[size, -1] = axes, 1.0
    centred[0, :-1] += shifts @ axes
    return np.asarray(centred.T @ (sums + sums.T) @ centred)
