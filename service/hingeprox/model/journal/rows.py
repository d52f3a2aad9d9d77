"""Rows of the journal, unpacked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hingeprox.core.compile.jit import Floats
from hingeprox.core.layout import FEATURES, GRADIENT, JOINED, KIND, SHAPE


def has_formula(table: Floats) -> NDArray[np.bool_]:
    kinds = table[:, KIND].astype(np.int8) % JOINED
    return np.asarray((kinds == SHAPE) | (kinds == GRADIENT))


class Rows(NamedTuple):
    entries: Floats  # as in `core.entries`, with imputed values filled in
    ids: NDArray[np.uint64]  # 0 for none
    gaps: NDArray[np.bool_]  # (n, numeric inputs): which were missing
    stands_for: Floats  # how many rows of the stream
    formulas: NDArray[Any]  # the `Formula` of each SHAPE or GRADIENT row

    @classmethod
    def blank(cls, count: int, width: int, numbers: int) -> "Rows":
        """Room for rows of events that are `width` wide."""
        ids, gaps = np.zeros(count, dtype=np.uint64), np.zeros((count, numbers), dtype=bool)
        return cls(np.empty((count, width + 2)), ids, gaps, np.ones(count), np.empty(count, dtype=object))

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        return parts[0] if len(parts) == 1 else cls._make(map(np.concatenate, zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.ids)

    def take(self, which: Any) -> "Rows":
        return Rows._make(field[which] for field in self)

    def as_sent(self) -> Floats:
        """A copy of the entries, with NaN for what was missing."""
        entries = self.entries.copy()
        entries[:, FEATURES : FEATURES + self.gaps.shape[1]][self.gaps] = np.nan
        return entries
