"""One sensor that has stuck among several. The engine sees their records interleaved, and so sees no run."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from hingeprox.core import stillness
from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.model.report.warnings import warning

LATEST_ROWS = 50_000  # of all series together, that a read looks through
_MOST_STUCK = 10


def with_stuck(
    estimate: dict[str, Any], rows: Floats, names: Sequence[str], series: Ints, label: Callable[[int], str]
) -> dict[str, Any]:
    """`rows` are laid out as events, oldest first. `names` are of their first inputs, and then of the target."""
    told = {each["field"] for each in estimate["warnings"] if each["code"] == "stuck"}
    # A target that has lags is among the inputs too.
    found = {(code, names[place]): run for code, place, *run in _stuck(rows, series, len(names))}
    warnings = [
        warning(
            "stuck",
            f'"{name}" of {label(code)} used to vary, and has stayed at {value:g} for its last {run:,} records. '
            "Check its sensor, and if it has failed, undo those records.",
            name,
        )
        for (code, name), (value, run) in found.items()
        if name not in told
    ]
    return estimate | {"warnings": [*estimate["warnings"], *warnings[:_MOST_STUCK]]}


def _stuck(rows: Floats, series: Ints, columns: int) -> Iterator[tuple[int, int, float, int]]:
    """Each series, column, value and run. A negative series is none."""
    order = np.argsort(series, kind="stable")
    codes, starts, counts = np.unique(series[order], return_index=True, return_counts=True)
    for at in np.flatnonzero((codes >= 0) & (counts > stillness.LEAST_PATIENCE)).tolist():
        runs = np.zeros((columns, stillness.FIELDS))
        stillness.follow(rows[order[starts[at] : starts[at] + counts[at]]], columns - 1, runs)
        for place in np.flatnonzero(runs[:, stillness.RUN] >= stillness.LEAST_PATIENCE).tolist():
            if stillness.is_stuck(run := runs[place], True):
                yield int(codes[at]), place, run[stillness.VALUE], int(run[stillness.RUN])
