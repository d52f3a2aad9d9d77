"""A model's windows under a changed spec."""

import numpy as np

from hingeprox.core.compile.jit import Floats
from hingeprox.errors import JournalGap
from hingeprox.ingest import Faults, Wanted, table_from_frame
from hingeprox.model.persist.snapshot import Saved
from hingeprox.model.series.windows.cells import packed
from hingeprox.model.series.windows.intake import TOTALS
from hingeprox.model.series.windows.readings import SERIES, TIME, VALUES, WINDOW
from hingeprox.model.series.windows.windows import Windows
from hingeprox.model.spec.spec import Spec


def regrouped(old: Windows, spec: Spec) -> Windows:
    """New ones, as they would be had the spec always been this. Raises JournalGap if that cannot be known."""
    new, key = Windows(spec), next(iter(spec.differences(old.spec)))
    if not old.size and not old.cells.forgotten:
        return new
    _check_holds(old, new)
    saved, has_closed = old.saved(), any(old.closed.values())
    is_regrouped = _grouping(old) != _grouping(new)
    if (is_regrouped and old.cells.forgotten) or (has_closed and _joining(old) != _joining(new)):
        cause = "changing it needs every reading again, and the model no longer holds them all"
        raise JournalGap(f"{key}: {cause}; create a new model, and send them to it", key)
    saved = _read_again(old, new, saved) if is_regrouped else saved
    if (needed := np.count_nonzero(saved.arrays["keys"][:, 0] >= old.cells.first_open)) > new.cells.max_open:
        raise JournalGap(f"window: the readings fill {needed} windows, and {new.cells.max_open} may be open", "window")
    for name in new.readings.categories:
        if len(old.labels.of(name)) > spec.features[name].max_levels:
            raise JournalGap(f'features: "{name}" already has more levels than its max_levels', "features")
    new.restore(saved)
    return new


def _check_holds(old: Windows, new: Windows) -> None:
    for key in ("by", "timezone"):
        if getattr(old.spec, key) != getattr(new.spec, key):
            raise JournalGap(
                f"{key}: the readings were placed by the old one; undo them first, or create a new model", key
            )
    absent = {*new.readings.numbers} - {*old.readings.numbers} | {*new.readings.categories} - {*old.readings.categories}
    if absent:
        cause = f'the model has no readings of "{min(absent)}" of that type, since the spec did not read them'
        raise JournalGap(f"features: {cause}; create a new model", "features")


def _grouping(windows: Windows) -> object:
    """What decides the totals."""
    spec = windows.spec
    limits = {name: (each.min, each.max) for name, each in spec.features.items() if {each.min, each.max} != {None}}
    logistic = spec.loss.gives_probability and spec.target
    return windows.readings.columns, spec.window and spec.window.length, spec.missing, limits, logistic, spec.weight


def _joining(windows: Windows) -> object:
    """What decides the records, given the totals."""
    window = windows.spec.window
    assert window is not None
    return window.held_windows, [(source, window.needed(source.column)) for source in windows.joiner.sources.values()]


def _read_again(old: Windows, new: Windows, saved: Saved) -> Saved:
    """Every reading is still whole."""
    readings, wanted = old.cells.readings, new.readings.wanted
    columns = dict(zip(old.readings.columns, readings[:, VALUES:].T, strict=True))
    frame = {name: columns[name] for name in wanted.numbers}
    table = table_from_frame(frame, Wanted(wanted.numbers, (), missing=wanted.missing, keep_empty_rows=True))
    values = np.column_stack(
        [table.numbers, *(_kept(columns[name], old.labels.of(name), wanted) for name in new.readings.categories)]
    )
    new.readings.check(values.T, faults := Faults(len(readings)))
    readings = np.hstack([readings[:, :VALUES], values])[~faults.mask]
    readings[:, WINDOW] = new.clock.windows(readings[:, TIME])
    keys = np.unique(readings[:, [WINDOW, SERIES]].astype(np.int64), axis=0)
    settled = np.zeros((len(keys), values.shape[1], TOTALS))
    return saved._replace(arrays=saved.arrays | {"keys": keys, "settled": settled} | packed(readings))


def _kept(codes: Floats, labels: list[str], wanted: Wanted) -> Floats:
    """A category's codes, but for the labels that now mean a gap."""
    read = table_from_frame({"label": labels}, Wanted((), ("label",), missing=wanted.missing, keep_empty_rows=True))
    return np.where(np.isin(codes, np.flatnonzero(read.texts[0].codes < 0)), np.nan, codes)
