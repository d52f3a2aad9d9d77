"""Finding the few records that make a tolerance impossible."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.core.entries import RECORDS, capacity
from hingeprox.core.exact.objective import Frame
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.task import Task
from hingeprox.core.layout import EXTRA, KIND, LOW, PREDICTION, RECORD

_MOST_ROUNDS = 24


def _strain(task: Task, frame: Frame, drawn: Ints, records: Design, weights: Floats) -> Floats:
    """How far each residual entry lies outside its tolerance, in a fit that it had no part in. `records` are those
    of the `drawn` entries."""
    source, x = task.remembered, frame.center
    strain = -np.minimum(*source.slacks(x, 0.0)[0].T)
    if drawn.size:
        leverage = weights * records.leverages(task.loss.whitening())
        # With a leverage of 1 the record alone fixes a coefficient, and nothing contradicts it.
        unexplained = np.where(leverage < 1 - 1e-9, 1 - leverage, np.inf)
        strain[drawn] += np.abs(records.scores(x) - records.targets) * leverage / unexplained
    return np.where(source.used & (source.entries[:, KIND] != PREDICTION), strain, -np.inf)


def without_glitches(whole: Task) -> Task:
    """Set aside the entries that lie half a tolerance or more outside it, for as long as they are few.

    Their records leave the loss too. The worst go first, since they distort the fit by which the others are
    judged. Posted copies of one record are known by their target.
    """
    source, size = whole.remembered, whole.loss.size
    removable = Design(source.layout, whole.removable(), size)
    entries, used, numbers = source.entries, source.used.copy(), removable.entries[:, RECORDS]
    task = replace(whole, loss=deepcopy(whole.loss), remembered=replace(source, used=used))
    targets, widths, drawn = entries[:, LOW], source.widths(entries), entries[:, KIND] == RECORD
    weights = removable.entries[:, EXTRA].copy()
    _, own, places = np.intersect1d(np.where(drawn, entries[:, RECORDS], -1), numbers, return_indices=True)
    own_records = Design(source.layout, entries if len(own) == len(entries) else entries[own], size)
    if (allowed := int(0.02 * task.seen)) < 3:
        allowed = max(1, min(len(np.unique(targets[used])) // 20, 3), allowed)
    for _ in range(_MOST_ROUNDS):
        frame = task.frame()
        strain = _strain(task, frame, own, own_records, weights[places])
        gross = strain > 0.5 * widths
        if not gross.any():
            break
        worst = gross & (strain >= 0.5 * strain[gross].max())
        aside = worst | (source.used & ~used)
        count = (aside & drawn).sum() + len(np.unique(targets[aside & ~drawn]))
        if count > allowed or aside.sum() > capacity(entries.shape[1]) // 4:
            break
        used[worst] = False
        missed = np.abs(removable.scores(frame.center) - removable.targets) > widths[worst].min()
        culprits = np.isin(numbers, entries[worst & drawn, RECORDS])
        culprits |= missed & np.isin(removable.targets, targets[worst & ~drawn])
        culprits &= weights > 0
        for design, target, weight in zip(
            removable.dense(culprits), removable.targets[culprits], weights[culprits], strict=True
        ):
            task.loss.remove(design, target, weight)
        weights[culprits] = 0.0
    task = replace(task, removed=tuple(numbers[weights < removable.entries[:, EXTRA]].tolist()))
    return task if (used != source.used).any() else whole
