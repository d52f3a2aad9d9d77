"""Warnings of readings that are in the wrong series: several in one, or the two sides of a record in different ones."""

from collections.abc import Iterator

import numpy as np

from hingeprox.ingest.columns.names import listed
from hingeprox.model.report.warnings import Warning_, warning
from hingeprox.model.series.windows.intake import COUNT
from hingeprox.model.series.windows.means import SHARED
from hingeprox.model.series.windows.readings import SERIES, TIME, VALUES
from hingeprox.model.series.windows.windows import Windows

# A clock that is set back now and then is no cause for a warning.
_SAME_TIME_SHARE = 0.01
_SERIES_NAMED = 3


def same_time(windows: Windows) -> Iterator[Warning_]:
    """Judged by the readings that are kept whole. Equal values at one time are duplicates, and are not among them."""
    readings, spec = windows.cells.readings, windows.spec
    for column, name in enumerate(windows.readings.numbers, VALUES):
        rows = np.flatnonzero(~np.isnan(readings[:, column]))
        times, series = readings[rows, TIME], readings[rows, SERIES]
        if (times[1:] > times[:-1]).all():
            continue
        order = np.lexsort((times, series))
        repeats = np.count_nonzero((np.diff(times[order]) == 0) & (np.diff(series[order]) == 0))
        if repeats > _SAME_TIME_SHARE * len(rows):
            message = (
                f'{repeats:,} of {len(rows):,} readings of "{name}" have the time of an earlier one but another value, '
                "and are averaged with it. If they are from several sites or devices, undo them, and keep one with "
                '--where or tell them apart with "by" in the spec. If the times have lost their seconds or AM/PM, '
                "equal readings were counted as duplicates, which biases the means: send them with whole times."
            )
            yield warning("same_time", message, spec.time)
            return


def series_apart(windows: Windows) -> Iterator[Warning_]:
    """Two columns that no series has both of, as when `by` also finds a column in a reference that should be shared."""
    spec, cells, labels = windows.spec, windows.cells, windows.labels.header()["series"]
    owners = {
        name: set(np.unique(cells.keys[cells.totals[:, column, COUNT] > 0, 1]).tolist())
        for column, name in enumerate(windows.readings.numbers)
    }
    named = {name: series for name, series in owners.items() if series and SHARED not in series}
    for name, series in named.items():
        if spec.target in named and series.isdisjoint(named[spec.target]):
            ours, theirs = (
                listed([labels[code - 1] for code in sorted(each)[:_SERIES_NAMED]])
                for each in (series, named[spec.target])
            )
            message = (
                f'No series has every column: "{name}" was read where "{spec.by}" is {ours}, and "{spec.target}" where '
                f'it is {theirs}. A shared reference must name no series: if its "{spec.by}" means something else, '
                f"undo it and send it with --rename '{spec.by}=other'."
            )
            yield warning("no_overlap", message, "by")
            return
