"""Whether the target's clock and the features' disagree by whole hours, as they do when a zone is wrong."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hingeprox.core.compile.jit import Floats
from hingeprox.model.series.windows.joining import Joined, Joiner
from hingeprox.model.series.windows.means import Means
from hingeprox.model.spec.spec import Spec
from hingeprox.model.spec.window import SECOND

_HOURS = sorted(set(range(-14, 15)) - {0}, key=abs)
_MOST_WINDOWS = 1000
_MOST_INPUTS = 16
_FEWEST_SPARE_WINDOWS = 12
# A shift must leave at most this share of the squared error, explain this much itself, and be no accident.
_ERROR_LEFT = 0.85
_LEAST_R2 = 0.3
_LEAST_EVIDENCE = 20.0  # twice the log of the likelihood ratio
_EXACT = 1e-12


def better_shift(spec: Spec, joiner: Joiner, means: Means, joined: Joined) -> dict[str, Any] | None:
    """`hours` is how far the target's times are ahead. Each R² is a straight line's, over the same windows."""
    assert spec.window is not None
    length, hour = spec.window.length, 3600 * SECOND
    shifts = [hours for hours in _HOURS if hours * hour % length == 0]
    numbers = {name for name, feature in spec.features.items() if feature.type == "number"} - {spec.target}
    inputs = [name for name, source in joiner.sources.items() if source.column in numbers][:_MOST_INPUTS]
    rows = np.flatnonzero(joined.is_complete)
    rows = rows[:: len(rows) // _MOST_WINDOWS + 1]
    if not (shifts and inputs and len(rows)):
        return None
    design = np.column_stack([joined.values[name][rows] for name in inputs])
    windows = np.add.outer([hours * hour // length for hours in shifts], joined.windows[rows]).ravel()
    shifted = joiner.value(means, spec.target, windows, np.tile(joined.series[rows], len(shifts)))[0]
    targets = shifted.reshape(len(shifts), -1)
    known = ~np.isnan(targets)
    spares = known.sum(axis=1) - len(inputs) - 1
    tried = np.flatnonzero(spares >= max(_FEWEST_SPARE_WINDOWS, len(rows) // 3))
    both = np.stack(np.broadcast_arrays(joined.values[spec.target][rows], targets[tried]), axis=1)
    best, least = None, _ERROR_LEFT
    for at, (now, then) in zip(tried.tolist(), _unexplained(design.T, both, known[tried]).tolist(), strict=True):
        if then < min(least * now, 1 - _LEAST_R2) and spares[at] * math.log(now / then) > _LEAST_EVIDENCE:
            best, least = {"hours": shifts[at], "r2": 1 - then, "r2_unshifted": 1 - now}, then / now
    return best


def _unexplained(design: Floats, targets: Floats, known: NDArray[np.bool_]) -> Floats:
    """1 − R² of `targets` (shifts, 2, windows) on `design` (inputs, windows), over each shift's `known` windows."""
    mask, counts = known[:, None], known.sum(axis=1)[:, None, None]

    def centred(values: Floats) -> Floats:
        values = np.where(mask, values, 0.0)
        return np.asarray((values - values.sum(axis=2, keepdims=True) / counts) * mask)

    design, targets = centred(design), centred(targets)
    design /= np.maximum(np.abs(design).max(axis=2, keepdims=True), 1e-300)
    errors = targets - targets @ design.mT @ np.linalg.pinv(design @ design.mT, 1e-13, hermitian=True) @ design
    spreads = np.square(targets).sum(axis=2)
    shares = np.divide(np.square(errors).sum(axis=2), spreads, out=np.ones(spreads.shape), where=spreads > 0)
    return np.asarray(np.maximum(shares, _EXACT))
