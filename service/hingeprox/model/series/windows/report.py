"""What a model says of its windows."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from hingeprox.core.layout import EXTRA, FEATURES, KIND, LOW, RECORD
from hingeprox.model.report.warnings import Warning_, warning
from hingeprox.model.series.stuck import LATEST_ROWS, with_stuck
from hingeprox.model.series.windows.intake import COUNT, EARLIEST, LATEST
from hingeprox.model.series.windows.joining import Joined
from hingeprox.model.series.windows.mixups import same_time, series_apart
from hingeprox.model.series.windows.shift import better_shift
from hingeprox.model.series.windows.windows import Windows

# A long stream drops a few in its outages, which is no cause for a warning.
_DROPPED_SHARE = 0.1
_UNDOING = re.compile(r"undo the events after (about )?version \d+( through \d+)?")

_Spans = dict[str, tuple[float, float] | None]


def with_windows(estimate: dict[str, Any], windows: Windows) -> dict[str, Any]:
    joined = windows.joiner.join(means := windows.joiner.means())
    counts = Counter(census := joined.census(windows.encode(joined).rejected))
    counts.update(windows.closed)
    spans, shift = _spans(windows), better_shift(windows.spec, windows.joiner, means, joined)
    written = {name: span and [*map(windows.clock.written, span)] for name, span in spans.items()}
    report = {**counts, "spans": written, "better_shift": shift}
    estimate = _with_stuck(estimate, windows, joined) if windows.spec.by else estimate
    return estimate | {
        "warnings": [*_warnings(windows, report, spans), *map(_without_versions, estimate["warnings"])],
        "waiting": census["too_thin"] + census["unmatched"],
        "windows": report,
    }


def _without_versions(told: Warning_) -> Warning_:
    """The engine numbers windows as it learns them. To undo its versions would take out unrelated readings."""
    message = _UNDOING.sub("undo the readings of those windows", told["message"])
    return {key: value for key, value in told.items() if key != "undo"} | {"message": message}


def _with_stuck(estimate: dict[str, Any], windows: Windows, joined: Joined) -> dict[str, Any]:
    """Over the complete open windows."""
    spec, chosen = windows.spec, np.flatnonzero(joined.is_complete)
    chosen = chosen[np.argsort(joined.windows[chosen], kind="stable")][-LATEST_ROWS:]
    names = [
        name for name in windows.readings.numbers if name in joined.values and name not in (spec.target, spec.weight)
    ]
    rows = np.zeros((len(chosen), FEATURES + len(names)))
    rows[:, KIND], rows[:, EXTRA] = RECORD, 1.0
    for place, name in (*enumerate(names, FEATURES), (LOW, spec.target)):
        # The mean of equal readings varies in its last digits with their number.
        rows[:, place] = joined.values[name][chosen].astype(np.float32)
    labels = [f"{spec.by}={label}" for label in windows.labels.header()["series"]]
    return with_stuck(estimate, rows, [*names, spec.target], joined.series[chosen] - 1, labels.__getitem__)


def _spans(windows: Windows) -> _Spans:
    """The first and last instant of each column, in the windows that are still held."""
    spans: _Spans = {}
    for column, name in enumerate(windows.readings.columns):
        totals = windows.cells.totals[windows.cells.totals[:, column, COUNT] > 0, column]
        spans[name] = (float(totals[:, EARLIEST].min()), float(totals[:, LATEST].max())) if len(totals) else None
    return spans


def _warnings(windows: Windows, report: dict[str, Any], spans: _Spans) -> Iterator[Warning_]:
    spec, known = windows.spec, {name: span for name, span in spans.items() if span}
    if len(known) == len(spans) and not (report["made"] or report["too_thin"] or report["rejected"]):
        early, late = min(known, key=lambda name: known[name][1]), max(known, key=lambda name: known[name][0])
        if known[early][1] < known[late][0]:
            ranges = ", and ".join(
                '"{}" runs from {} to {}'.format(name, *report["spans"][name]) for name in (early, late)
            )
            yield warning(
                "no_overlap", f"No window has every column: {ranges}. Check the dates and the zones.", spec.time
            )
    if spec.by and not report["made"]:
        yield from series_apart(windows)
    yield from same_time(windows)
    if shift := report["better_shift"]:
        hours = f"{abs(shift['hours'])} hour{'s' * (abs(shift['hours']) > 1)}"
        message = (
            f'With "{spec.target}" moved {hours} {"earlier" if shift["hours"] > 0 else "later"}, R² would be '
            f"{shift['r2']:.3f} and not {shift['r2_unshifted']:.3f}. If the sources' time zones differ, undo one and "
            "send it again with its timezone, as `send --replace` does. If the delay is real, give the features lags."
        )
        yield warning("clock_shift", message, "timezone")
    if report["dropped"] > _DROPPED_SHARE * report["made"]:
        message = (
            f"{report['dropped']:,} windows were dropped while they still lacked a column, since only "
            f"{windows.cells.max_open:,} can be open. Send the sources in step, or raise window.max_open."
        )
        yield warning("windows_dropped", message, "window")
