"""Far records that are sound after all, because their features account for their targets."""

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.sources import Mask

_LEFT_OVER = 0.2  # the share of a target's distance from the usual that a prediction may miss by
_BY_CHANCE = 5.0  # standard errors
_FEWEST_GROUP = 3  # distinct records; fewer could be a code that merely happens to lie near the fit


def _errors(records: Design, fitted: Mask) -> tuple[Floats, Floats]:
    """Each record's error under the least-squares fit of the other `fitted` ones, and its standard error."""
    weights = fitted.astype(np.float64)
    axes = records.squares(weights).whitening()
    errors = np.abs(records.scores(axes @ records.total(weights * records.targets, axes)) - records.targets)
    leverages, noise = records.leverages(axes), np.sqrt(np.mean(errors[fitted] ** 2))
    left_out = np.where(leverages < 1 - 1e-9, errors / (1 - leverages), np.inf)
    return np.where(fitted, left_out, errors), noise * np.sqrt(1 + leverages)


def explained(records: Design, groups: list[Mask], codes: Mask) -> Mask:
    """The groups, each far in one column, whose targets are unusual and yet well predicted: a rare level, a new
    set point, the top of a skewed range. Records whose target is one of the `codes` cannot vouch for each other."""
    targets, sound, found = records.targets, ~np.any(groups, axis=0), np.zeros(len(codes), dtype=bool)
    if sound.sum() < 3:
        return found
    is_unusual = (targets < targets[sound].min()) | (targets > targets[sound].max())
    if not (groups := [group for group in groups if is_unusual[group].mean() > 0.5]):
        return found
    (alone, chance), distances = _errors(records, sound), np.abs(targets - np.median(targets[sound]))
    for group in groups:
        if len(np.unique(records.entries[group, :-2], axis=0)) < _FEWEST_GROUP:
            errors = np.where(alone <= _BY_CHANCE * chance, alone, np.inf)
        else:
            errors = np.fmin(alone, _errors(records, sound | (group & ~codes))[0])
        if (fits := group & (errors < _LEFT_OVER * distances)).sum() > group.sum() / 2:
            found |= fits
    return found
