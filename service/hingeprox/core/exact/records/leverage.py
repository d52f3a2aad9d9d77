"""Each record's error and leverage, from one pass over the records."""

import numpy as np

from hingeprox.core import rows
from hingeprox.core.compile.jit import Floats, Ints, kernel
from hingeprox.core.exact.records.design import Design
from hingeprox.core.layout import FORM, LOW, POWERS, SECOND, START, WIDTH, Layout

_MANY_NUMBERS = 12  # beyond which BLAS gains more than a second pass costs


@kernel
def _measure(
    layout: Layout, entries: Floats, x: Floats, shifts: Floats, matrix: Floats, room: tuple[Ints, Floats], out: Floats
) -> None:
    """Indices are unsigned, which spares each a test for counting from the end."""
    columns, values = room
    for index in range(len(entries)):
        error, form = -entries[index, LOW], 0.0
        for i in range(np.uint64(rows.nonzeros(layout, entries[index], columns, values))):
            column = np.uint64(columns[i])
            error += values[i] * x[column]
            values[i] -= shifts[column]
            line, cross = matrix[column], 0.0
            for j in range(i):
                cross += line[np.uint64(columns[j])] * values[j]
            form += values[i] * (2.0 * cross + line[column] * values[i])
        out[0, index], out[1, index] = error, form


def _shifts(layout: Layout, means: Floats) -> Floats:
    """Centring keeps the digits of the columns that every row has: those of numbers, and of their products."""
    is_shifted = np.zeros(len(means), dtype=bool)
    is_shifted[1 : 1 + layout.numbers] = not len(layout.terms)
    for term in layout.terms.tolist():
        if max(term[FORM], term[SECOND + FORM]) == POWERS:
            is_shifted[term[START] : term[START] + term[WIDTH] * term[SECOND + WIDTH]] = True
    return np.asarray(means * is_shifted * layout.intercept)


def errors_and_leverages(records: Design, x: Floats, axes: Floats, means: Floats) -> tuple[Floats, Floats]:
    """Each row's a·x less its target, and ‖a·axes‖². `means` are near the columns' own."""
    layout, size = records.layout, records.size
    if layout.numbers > _MANY_NUMBERS:
        return records.scores(x) - records.targets, records.leverages(axes)
    out, shifts, centred = np.empty((2, len(records.entries))), _shifts(layout, means), axes.copy()
    centred[0] += shifts @ axes
    room = np.empty(size + 1, dtype=np.int64), np.empty(size + 1)
    _measure(layout, records.entries, x, shifts, centred @ centred.T, room, out)
    return out[0], out[1]
