"""A batch as dense matrices, for methods that pass over a finite data set many times."""

from typing import NamedTuple

import numpy as np

from hingeprox.core import noise, rows, shapes
from hingeprox.core.compile.jit import Floats
from hingeprox.core.layout import EXTRA, FEATURES, HIGH, JOINED, KIND, LOW, PREDICTION, RECORD, RESIDUAL, SHAPE
from hingeprox.core.stream.state import Setup
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.setup import shape_of
from hingeprox.model.events.batch import Batch
from hingeprox.model.fold.levels import with_columns


class Design(NamedTuple):
    """For n records with K perturbations of q noisy features, and m posted constraints on records."""

    names: list[str]  # (d,)
    setup: Setup  # the rules, the regulariser and the noise
    features: Floats  # (n, d)
    targets: Floats  # (n,)
    weights: Floats  # (n,)
    # What each perturbation adds to the noisy numbers; K = 0 if none are drawn.
    shifts: Floats  # (n, K, q)
    normals: Floats  # (m, d), with low ≤ normals·x ≤ high
    low: Floats  # (m,)
    high: Floats  # (m,)
    is_residual: np.ndarray[tuple[int, ...], np.dtype[np.bool_]]  # (m,)
    shapes: shapes.Shapes  # the other posted constraints
    records: Floats  # as rows of events

    def perturbed(self, span: slice) -> Floats:
        """The design vectors of these records' perturbations, (n·K, d)."""
        moved = np.repeat(self.records[span], self.shifts.shape[1], axis=0)
        moved[:, FEATURES + self.setup.noise.features] += self.shifts[span].reshape(len(moved), -1)
        return rows.designs(self.setup.layout, moved, len(self.names))


def design_of(engine: Engine, batch: Batch, first_record: int) -> Design:
    """For a batch that the engine has learned whole, whose first record had this number.

    Records that the screen keeps out are left out.
    """
    setup, size = engine.setup, len(engine.columns)
    table = with_columns(batch, engine.columns.index, engine.columns.inputs.first_category)
    numbers = table[:, FEATURES : FEATURES + setup.layout.numbers]
    np.copyto(numbers, engine.learner.usual, where=np.isnan(numbers))
    dense, kinds = rows.designs(setup.layout, table, size), table[:, KIND] % JOINED
    is_record, is_posted = kinds == RECORD, (kinds == RESIDUAL) | (kinds == PREDICTION)
    counts = first_record + np.cumsum(is_record) - 1
    is_record &= ~engine.screen.is_held(np.column_stack([table, counts, counts]), by_fences=True)
    records, posted = table[is_record], table[is_posted]
    draws = setup.noise.draws * int(engine.settings["draws"])
    shifts = np.empty((len(records), draws, len(setup.noise.features)))
    for index, record in enumerate(counts[is_record].tolist() if draws else ()):
        noise.draw(setup.noise, record, records[index, FEATURES:], shifts[index])
    widths = np.where(np.isnan(posted[:, EXTRA]), engine.spec.tolerance or np.inf, posted[:, EXTRA])
    formulas = [batch.formulas[int(index)] for index in table[kinds == SHAPE, EXTRA]]
    return Design(
        list(engine.columns.names),
        setup,
        dense[is_record],
        records[:, LOW],
        records[:, EXTRA],
        shifts,
        dense[is_posted],
        posted[:, LOW] - widths,
        posted[:, HIGH] + widths,
        kinds[is_posted] == RESIDUAL,
        shapes.pack([shape_of(formula, engine.columns) for formula in formulas]),
        records,
    )
