"""Plain least-squares fits of some of the records, by which the others are judged."""

from typing import NamedTuple

import numpy as np

from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.sources import Mask

MOST_COEFFICIENTS = 400  # beyond which such a fit costs too much
_OTHERS, _SUSPECTS = 1024, 256  # in a sample


class Plain(NamedTuple):
    records: Design
    weights: Floats
    axes: Floats
    scores: Floats
    noise: float  # the variance of the fitted records

    @classmethod
    def of(cls, records: Design, weights: Floats) -> "Plain":
        axes, targets = records.squares(weights).whitening(), records.targets
        scores, count = records.scores(axes @ records.total(weights * targets, axes)), np.count_nonzero(weights)
        squares = weights @ (scores - targets) ** 2 * count / max(count - axes.shape[1], 1)
        return cls(records, weights, axes, scores, max(squares, 1e-18 * weights @ targets**2, 1e-200) / weights.sum())

    def errors(self) -> Floats:
        """Each record's, in units of what chance would give."""
        variances = self.noise * (1.0 + self.records.leverages(self.axes))
        return np.asarray((self.scores - self.records.targets) / np.sqrt(variances))

    def moved_by(self, weights: Floats) -> float:
        """How far a fit with these weights lies from this one, squared and in standard errors."""
        return float(self.weights @ (Plain.of(self.records, weights).scores - self.scores) ** 2 / self.noise)


def spread_over(count: int, most: int) -> Ints:
    """Places chosen by the golden ratio, which no period in the records can fall in step with."""
    return np.arange(count) if count <= most else (np.arange(most) * 0.618033988749895 % 1 * count).astype(np.int64)


def sampled(records: Design, weights: Floats, suspects: Mask) -> tuple[Design, Floats, Mask]:
    """Some of the suspects and of the others, with weights that stand for them all, and which are the suspects."""
    chosen, stand_for = [], []
    for which, most in ((~suspects, _OTHERS + 4 * records.size), (suspects, _SUSPECTS)):
        places = np.flatnonzero(which & (weights > 0))
        chosen.append(places[spread_over(len(places), most)])
        stand_for.append(weights[chosen[-1]] * max(len(places) / most, 1.0))
    places = np.concatenate(chosen)
    return Design(records.layout, records.entries[places], records.size), np.concatenate(stand_for), suspects[places]
