"""Running events past the surveyor, and what follows when it moves the knots."""

from hingeprox.core.compile.jit import Floats
from hingeprox.core.layout import KIND, RECORD
from hingeprox.core.shapes import Shapes
from hingeprox.model.engine.checkpoint import checkpoint
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.kept import Kept

# Up to so many records, and records times coefficients squared, cost less to learn again than to restate.
_FEW, _QUICKLY_LEARNED = 700, 5e6


def advance(engine: Engine, table: Floats, posted: Shapes, late: Floats) -> int:
    """As `Engine.run`, but a record that calls for a review of the knots gets that first, and no row is used."""
    if (surveyor := engine.surveyor) is None:
        return engine.run(table, posted, late)
    if count := surveyor.look_ahead(table):
        used = engine.run(table[:count], posted, late)
        surveyor.note(used)
        return used
    _review(engine, table[0])
    return 0


def _review(engine: Engine, record: Floats) -> None:
    kept, learner, size = Kept(engine, in_fold=True), engine.learner, len(engine.columns)
    # A record that is being released is in the journal before it is learned.
    is_settled = learner.smoother and engine.tally["learned"] and record[KIND] == RECORD
    # With drift most reviews move no knot, and so have nothing to restate.
    are_few = engine.spec.drift is None and engine.records <= max(size, min(_FEW, _QUICKLY_LEARNED / size**2))
    if is_settled and are_few and kept.makes_the_statistics:
        with learner.afresh(kept.records.design, kept.records.weights):
            engine.review_knots(record)
        checkpoint(engine)
    elif engine.review_knots(record) and is_settled:
        if kept.makes_the_statistics:
            learner.relearn(kept.records.design, kept.records.weights)
        checkpoint(engine)
