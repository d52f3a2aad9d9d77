"""Checkpoints: exact solves that restart the iterate and prune the memories."""

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact import prune
from hingeprox.core.exact.objective import diagonal_frame
from hingeprox.core.exact.polish import RULES
from hingeprox.core.exact.records.refit import Refit
from hingeprox.core.layout import KIND, RESIDUAL
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.kept import Kept
from hingeprox.model.engine.serving import Served, solve_remembered
from hingeprox.model.spec.spec import HalfLife

_FAR_AHEAD = 1000  # constraints for each record
_SHORTEST_REFIT = 4  # rows for each coefficient. Fewer are nearly interpolated
_LONGEST_REFIT = 32_768  # rows. By then the stream's own quadratic is close


def is_due(engine: Engine) -> bool:
    is_full = engine.memory.entry_room <= 0 or engine.memory.shape_room <= 0
    return engine.exact and (is_full or engine.tally["events"] >= engine.tally["next_solve"])


def is_plain_least_squares(engine: Engine) -> bool:
    """Then the iterate is already the optimum."""
    plain = engine.metric == "learned" and engine.spec.loss.kind == "squared" and not engine.settings["step"]
    return bool(plain and not (engine.rules or engine.tally["posted"] or engine.settings["draws"]))


def _stand_in(engine: Engine) -> tuple[Floats, ...]:
    """While residual constraints run far ahead of the records, their own fit is the better guess at where
    the estimate will be, and so at which of them will be tight."""
    if engine.tally["constraints"] < _FAR_AHEAD * engine.records:
        return ()
    entries, size = engine.memory.entries, len(engine.columns)
    entries = entries[entries[:, KIND] == RESIDUAL]
    return (prune.own_fit(engine.setup.layout, entries, size),) if len(entries) >= 10 * size else ()


def _gap(engine: Engine, events: int) -> int:
    """Events until the next solve."""
    drift, is_squared = engine.spec.drift, engine.spec.loss.kind == "squared"
    half_life = drift.half_life if isinstance(drift, HalfLife) else None
    if engine.metric != "learned":
        # Progressive predictions rest on the last solve's offset, which a regulariser soon makes stale.
        return int(max(16, min(events // 8, 65_536 if drift is None else (half_life or 128) / 2)))
    # With a half-life, soon enough to meet a glitch before its entry is forgotten.
    longest = 65_536 if drift is None else 4096 if half_life is None else min(max(4 * half_life, 256), 4096)
    # An iterate that is not recursive least squares gains more from restarts.
    return int(min((7 if is_squared else 1) * events, longest))


def _reanchor(engine: Engine, refit: Refit, x: Floats) -> None:
    """Replace the stream's quadratic, made around poor iterates, by the one that touches the loss at its optimum."""
    records = refit.quadratics.records
    scores = records.design.scores(x)
    band, usual = np.quantile(np.abs(scores - records.design.targets), [engine.settings["band_share"], 0.75]).tolist()
    band = max(band, 0.02 * usual, 1e-60)
    curvatures = np.clip(records.expand(scores, band)[2], 1e-30, 1e30)
    loss = refit.quadratics.with_curvatures(curvatures, 0.0)(x, refit.slopes)
    # The scatter about the quadratic says how smooth curves should be.
    loss.residual_squares = records.weights @ (refit.slopes**2 / (4.0 * curvatures)) - loss.mean_loss(x)
    engine.learner.reanchor(loss, band)


def _follows_the_iterate(engine: Engine, found: Served) -> bool:
    """See `core.stream.scoring`."""
    if engine.metric != "learned" or engine.settings["step"]:
        return False
    sources = {key.source for key in found.solution.multipliers}
    return sources == {RULES} or not engine.tally["constraints"]


def _following(found: Served) -> float:
    """The share of its freedom that the regulariser leaves the estimate."""
    assert found.polished is not None
    task, x = found.polished.task, found.solution.x
    freedom = np.square(task.loss.root() @ found.polished.frame.axes).sum() / max(np.count_nonzero(task.loss.pivots), 1)
    return min(float(np.nan_to_num(freedom)), 1.0) * (np.count_nonzero(x) / len(x) if task.h.l1 else 1.0)


def checkpoint(engine: Engine, retuned: bool = False) -> None:
    """Triggered by counts of events alone, so that batching and reads make no difference."""
    spec, tally, learner, memory = engine.spec, engine.tally, engine.learner, engine.memory
    events, refits = int(tally["events"]), False
    if events >= tally["next_solve"]:
        tally["next_solve"] = events + _gap(engine, events)
        quadrupled = events.bit_length() // 2 != int(tally["next_solve"]).bit_length() // 2
        suits = _SHORTEST_REFIT * engine.freedom <= events <= _LONGEST_REFIT
        refits = quadrupled and suits and spec.drift is None and engine.journal.complete
    if not len(engine.columns) or (is_plain_least_squares(engine) and not retuned):
        return
    kept = Kept(engine, in_fold=True)
    # A refit here is not served, so it need be no closer than the records' own chance leaves it.
    goal = min(max(0.25 * len(engine.columns) / max(engine.records, 1), 1e-3), 0.05)
    task, found = solve_remembered(engine, kept, refits, goal)
    polished = found.polished if found else None
    anchors = _stand_in(engine) + (polished.anchors if polished else (learner.x.copy(),))
    tally["hopeless"] = polished is not None and polished.status == "infeasible"
    tally["expired"] = learner.expired_before()
    with np.errstate(all="ignore"):
        if polished and polished.task.removed and isinstance(spec.drift, HalfLife):
            # For good. Otherwise each glitch would return to the fit when its entry is forgotten.
            learner.replace_loss(polished.task.loss)
            memory.expel(polished.task.removed, engine.records - 30 * spec.drift.half_life)
        if found and found.refit and found.refit.converged:
            _reanchor(engine, found.refit, found.solution.x)
        if retuned:
            tally["cutoffs"] = np.inf
        memory.prune_entries(
            task.remembered, anchors, prune.BACKED_SHARE if engine.journal.complete else prune.KEPT_SHARE
        )
        frame = polished.frame if polished else diagonal_frame(anchors[0], np.ones(len(anchors[0])))
        memory.prune_posted(task.posted, anchors, frame)
        if found:
            learner.shadow(None if _follows_the_iterate(engine, found) else found.solution.x, _following(found))
    if found and not tally["diverged"]:
        engine.restart(anchors[0])
