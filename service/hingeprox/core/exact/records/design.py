"""Records as a design matrix that is never held whole."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hingeprox.core import rows
from hingeprox.core.compile.jit import Floats, Ints, hot, kernel
from hingeprox.core.exact.objective import Quadratic
from hingeprox.core.layout import LOW, Layout

_BLOCK_CELLS = 2**16
_SAMPLED = 64
_REFINEMENTS = 5
_FLAT = 1e-13  # an eigenvalue of the correlations below this share of the largest is collinearity
_DOUBTFUL = 1e-10  # and one below this may be the rounding of a long sum, so it is measured again from the rows

# A row's non-zero columns and their values, and the shift that centres each column.
_Room = tuple[Ints, Floats, Floats]


@hot
def _centred_row(layout: Layout, entry: Floats, room: _Room) -> np.uint64:
    """Indices here are unsigned, which spares each a test for counting from the end."""
    columns, values, shifts = room
    count = np.uint64(rows.nonzeros(layout, entry, columns, values))
    for i in range(count):
        values[i] -= shifts[np.uint64(columns[i])]
    return count


@kernel
def _add_gram(layout: Layout, entries: Floats, room: _Room, weights: Floats, out: Floats) -> None:
    """Each product goes to one side of the diagonal or the other, and the diagonal is halved."""
    columns, values, _ = room
    for index in range(len(entries)):
        for i in range(_centred_row(layout, entries[index], room)):
            line, weighted = out[np.uint64(columns[i])], weights[index] * values[i]
            line[np.uint64(columns[i])] += 0.5 * weighted * values[i]
            for j in range(i):
                line[np.uint64(columns[j])] += weighted * values[j]


@kernel
def _add_rows(layout: Layout, entries: Floats, room: _Room, weights: Floats, out: Floats) -> None:
    columns, values, shifts = room
    for index in range(len(entries)):
        weight = weights[index]
        for i in range(np.uint64(rows.nonzeros(layout, entries[index], columns, values))):
            column = np.uint64(columns[i])
            out[column] += weight * (values[i] - shifts[column])


@kernel
def _forms(layout: Layout, entries: Floats, room: _Room, matrix: Floats, out: Floats) -> None:
    columns, values, _ = room
    for index in range(len(entries)):
        total = 0.0
        for i in range(_centred_row(layout, entries[index], room)):
            line, cross = matrix[np.uint64(columns[i])], 0.0
            for j in range(i):
                cross += line[np.uint64(columns[j])] * values[j]
            total += values[i] * (2.0 * cross + line[np.uint64(columns[i])] * values[i])
        out[index] = total


@kernel
def _count_present(layout: Layout, entries: Floats, room: _Room, out: Floats) -> None:
    columns, values, _ = room
    for index in range(len(entries)):
        for i in range(rows.nonzeros(layout, entries[index], columns, values)):
            out[columns[i]] += 1.0


@kernel
def _list(layout: Layout, entries: Floats, room: _Room, ends: Ints, all_columns: Ints, all_values: Floats) -> None:
    columns, values, shifts = room
    for index in range(len(entries)):
        count = rows.nonzeros(layout, entries[index], columns, values)
        for i in range(count):
            all_columns[ends[index] + i], all_values[ends[index] + i] = columns[i], values[i] - shifts[columns[i]]
        ends[index + 1] = ends[index] + count


class Design:
    """Sums of products are taken over centred columns, which keeps their digits, and cost a row's non-zeros."""

    def __init__(self, layout: Layout, entries: Floats, size: int) -> None:
        self.layout, self.entries, self.size = layout, entries, size

    @cached_property
    def targets(self) -> Floats:
        return self.entries[:, LOW].copy()

    def dense(self, which: Any = slice(None)) -> Floats:
        return rows.designs(self.layout, np.ascontiguousarray(self.entries[which]), self.size)

    def chosen(self, which: Any) -> "Design":
        return Design(self.layout, self.entries[which], self.size)

    def along(self, axes: Floats) -> Iterator[tuple[slice, Floats]]:
        """a·axes, some rows at a time."""
        centred = self._centred(axes)
        return ((span, block @ centred) for span, block in self._blocks())

    def scores(self, x: Floats) -> Floats:
        out = np.empty(len(self.entries))
        rows.score_all(self.layout, self.entries, x, out)
        return out

    @cached_property
    def counts(self) -> Floats:
        """How many rows have each column."""
        out = np.zeros(self.size)
        _count_present(self.layout, self.entries, self._scratch(out), out)
        return out

    def gram(self, weights: Floats, axes: Floats, carefully: bool = False) -> Floats:
        """Σ weight·b·bᵀ, where b = a·axes. Making each b first is slower, but keeps nearly collinear columns apart."""
        if carefully:
            return sum(((b.T * weights[span]) @ b for span, b in self.along(axes)), np.zeros((axes.shape[1],) * 2))
        centred = self._centred(axes)
        return np.asarray(centred.T @ self._gram(weights) @ centred)

    def total(self, weights: Floats, axes: Floats) -> Floats:
        """Σ weight·b."""
        return self.centred_total(weights) @ self._centred(axes)

    def centred_total(self, weights: Floats) -> Floats:
        out = np.zeros(self.size)
        _add_rows(self.layout, self.entries, self._room, weights, out)
        return out

    def sparse_gram(self, weights: Floats) -> tuple[Any, Any]:
        """Σ weight·a·aᵀ of the centred columns, and the matrix that turns their coefficients into the model's."""
        gram = sparse.csr_array((self.size, self.size))
        for start in range(0, len(self.entries), _BLOCK_CELLS):
            block = Design(self.layout, self.entries[start : start + _BLOCK_CELLS], self.size)
            ends, count = np.zeros(len(block.entries) + 1, dtype=np.int64), int(block.counts.sum())
            columns, values = np.empty(count, dtype=np.int64), np.empty(count)
            _list(self.layout, block.entries, self._room, ends, columns, values)
            matrix = sparse.csr_array((values, columns, ends), shape=(len(block.entries), self.size))
            gram += matrix.T @ (sparse.diags_array(weights[start : start + _BLOCK_CELLS]) @ matrix)
        first = sparse.csr_array(([1.0], ([0], [0])), shape=(self.size, 1))
        return gram, sparse.eye_array(self.size) - first @ sparse.csr_array(self._room[2][None])

    def leverages(self, axes: Floats) -> Floats:
        """Each row's ‖b‖²."""
        out, centred = np.empty(len(self.entries)), self._centred(axes)
        if self._is_dense:
            for span, block in self._blocks():
                whitened = block @ centred
                out[span] = np.einsum("ij,ij->i", whitened, whitened)
        else:
            _forms(self.layout, self.entries, self._room, centred @ centred.T, out)
        return out

    def squares(self, weights: Floats) -> Quadratic:
        """Σ weight·(a·x)²."""
        gram = self._gram(weights)
        scales = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
        spreads, directions = np.linalg.eigh(gram / scales / scales[:, None])
        for at in np.flatnonzero((spreads > _FLAT * spreads[-1]) & (spreads < _DOUBTFUL * spreads[-1])):
            move = directions[:, at] / scales
            move[0] -= self._room[2] @ move
            spreads[at] = weights @ self.scores(move) ** 2
        seen = spreads > _FLAT * spreads[-1]
        root = (directions[:, seen] * np.sqrt(spreads[seen])).T * scales * (np.diag(gram) > 0)
        return Quadratic.of_root(root + np.outer(root[:, 0], self._room[2]))

    def refine(self, loss: Quadratic, weights: Floats) -> None:
        """Correct the minimiser of the rows' squared loss by their residuals."""
        axes = loss.whitening()
        for _ in range(_REFINEMENTS):
            errors = self.scores(loss.minimiser()) - self.targets
            loss.triangle[:, loss.size] -= loss.triangle[:, : loss.size] @ (axes @ self.total(weights * errors, axes))
        loss.residual_squares = float(weights @ errors**2)

    def _scratch(self, shifts: Floats) -> _Room:
        return np.empty(self.size + 1, dtype=np.int64), np.empty(self.size + 1), shifts

    @cached_property
    def _some(self) -> "Design":
        sampled = np.ascontiguousarray(self.entries[:: len(self.entries) // _SAMPLED + 1])
        return Design(self.layout, sampled, self.size)

    @cached_property
    def _room(self) -> _Room:
        """Only a column that every row has can be shifted, and only if there is an intercept to take it up."""
        some = self._some
        shifts = np.sort(some.dense(), axis=0)[len(some.entries) // 2] * self.layout.intercept
        shifts[0] = 0.0
        shifts *= some.counts == len(some.entries)
        is_plain = not len(self.layout.terms) and not shifts[1 + self.layout.numbers :].any()
        return self._scratch(shifts if is_plain or not shifts.any() else shifts * (self.counts == len(self.entries)))

    @cached_property
    def _is_dense(self) -> bool:
        """Then BLAS is quicker than skipping the zeros."""
        return bool(self.size > 8 and self._some.counts.sum() > 0.4 * self.size * len(self._some.entries))

    def _centred(self, axes: Floats) -> Floats:
        centred = axes.copy()
        centred[0] += self._room[2] @ axes
        return centred

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        stride = max(_BLOCK_CELLS // self.size, 256)
        for start in range(0, len(self.entries), stride):
            yield (span := slice(start, start + stride)), self.dense(span) - self._room[2]

    def _gram(self, weights: Floats) -> Floats:
        gram = np.zeros((self.size, self.size))
        if self._is_dense:
            return sum(((block.T * weights[span]) @ block for span, block in self._blocks()), gram)
        _add_gram(self.layout, self.entries, self._room, weights, gram)
        return gram + gram.T
