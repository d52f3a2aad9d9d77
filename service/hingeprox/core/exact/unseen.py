"""Taking back the slight cost that a frame puts on directions the data cannot see."""

from collections.abc import Callable

import numpy as np

from hingeprox.core.exact import tolerances
from hingeprox.core.exact.nearest import Solution
from hingeprox.core.exact.objective import Frame, frame_of

_MOST_ROUNDS = 8
_MOST_CUTS, _CUT = 3, 1e-3


def settled(frame: Frame, solve: Callable[[Frame], Solution | None], l1: float = 0.0) -> Solution | None:
    """Proximal-point rounds: each is centred, in the unseen directions, on the solution before.

    A constraint that can be met there for free, as when one level of a category is pinned, then costs nothing.
    """
    solution, count = solve(frame), len(frame.unseen)
    if solution is None or not count:
        return solution
    enough, last, cuts = 0.0, np.inf, 0
    for _ in range(_MOST_ROUNDS):
        moves = frame.unseen @ (solution.x - frame.center)
        paid = float(np.linalg.norm(moves))
        # Rounding error would look like slow progress, and each cut would magnify it.
        shift = l1 * float(np.abs(frame.axes[:, -count:]).max())
        enough = max(enough, tolerances.CONVERGED * max(solution.distance, paid, shift))
        if paid <= enough or (paid > 0.1 * last and cuts == _MOST_CUTS):
            break
        center, axes, unseen = frame.center + frame.axes[:, -count:] @ moves, frame.axes, frame.unseen
        if paid > 0.1 * last:
            # Slow progress means that the cost is not slight after all.
            axes, unseen = np.hstack([axes[:, :-count], axes[:, -count:] / _CUT]), _CUT * unseen
            cuts, paid = cuts + 1, np.inf
        frame, last = frame_of(center, axes, unseen), paid
        if (better := solve(frame)) is None:
            break
        solution = better
    return solution
