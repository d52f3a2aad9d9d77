"""The rows that a draft is judged on."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.ingest import Table, Wanted
from hingeprox.model.events.features import Features, derive
from hingeprox.model.spec.spec import Spec

MOST_READ = 200_000
_MOST_JUDGED, _MOST_CELLS = 20_000, 500_000
_WILD = 3.0  # times the span of the other values
_REGULAR = 0.9  # of the steps in time


@dataclass
class Rows:
    """Columns hold every row that was read, in order, and NaN for a gap. A category's values number its levels."""

    target: str
    columns: dict[str, Floats]
    categories: set[str]
    judged: Ints
    is_series: bool

    def values(self, name: str, lag: int = 0) -> Floats:
        """In the judged rows. A gap takes the value before it."""
        column = self.columns[name]
        known = ~np.isnan(column)
        if not known.all():
            column = column[np.maximum.accumulate(np.where(known, np.arange(len(column)), known.argmax()))]
        return column[np.maximum(self.judged - lag, 0)]

    def having(self, lags: Iterable[tuple[str, int]]) -> NDArray[np.bool_]:
        """Which judged rows have all these lags, as a model needs."""
        has_all = np.ones(len(self.judged), dtype=bool)
        for name, lag in lags:
            has_all &= (self.judged >= lag) & ~np.isnan(self.columns[name][np.maximum(self.judged - lag, 0)])
        return has_all


def wanted_for(spec: Spec) -> Wanted:
    return replace(Features(spec).wanted([spec.target]), time=spec.time, days_only=False)


def gather(spec: Spec, tables: Iterable[Table], parts_of_time: Iterable[str]) -> Rows:
    """From tables that were read with `wanted_for`."""
    wanted, parts = wanted_for(spec), list[dict[str, Floats]]()
    levels: dict[str, dict[str, int]] = {name: {} for name in wanted.texts}
    derived = {name: name for name in parts_of_time} | Features(spec).derived
    times, room = [np.zeros(0)], MOST_READ
    for table in tables:
        part: dict[str, Floats] = dict(zip(wanted.numbers, table.numbers.T, strict=True))
        for (name, known), (codes, labels) in zip(levels.items(), table.texts, strict=True):
            part[name] = np.array([*(known.setdefault(label, len(known)) for label in labels), np.nan])[codes]
        if table.times is not None:
            times.append(table.times[:room])
            for name, unit in derived.items():
                part[name] = np.where(np.isnan(table.times), np.nan, derive(unit, table.times).codes)
        parts.append({name: np.where(table.faults.mask, np.nan, values)[:room] for name, values in part.items()})
        if (room := room - table.size) <= 0:
            break
    names, categories = [*wanted.numbers, *levels, *derived], {*levels, *derived}
    columns = {name: np.concatenate([np.zeros(0), *(part[name] for part in parts)]) for name in names}
    usable = np.ones(len(columns[spec.target]), dtype=bool)
    for name, values in columns.items():
        feature, gaps = spec.features.get(name), np.isnan(values)
        if feature and feature.min is not None:
            values[values < feature.min] = np.nan
        if feature and feature.max is not None:
            values[values > feature.max] = np.nan
        if feature and feature.impute and not np.isnan(values).all():
            values[gaps] = -1 if name in categories else np.nanmean(values)
        usable &= ~np.isnan(values)
    for name in wanted.numbers:
        usable &= ~_is_wild(columns[name])
    judged, most = np.flatnonzero(usable), min(_MOST_JUDGED, _MOST_CELLS // len(columns))
    is_series = _is_series(np.concatenate(times), columns[spec.target][judged])
    if len(judged) > most:
        judged = np.sort(np.random.default_rng(0).choice(judged, most, replace=False))
    return Rows(spec.target, columns, categories, judged, is_series)


def _is_wild(values: Floats) -> NDArray[np.bool_]:
    """A few glitches would otherwise decide every comparison."""
    rising = np.sort(values[~np.isnan(values)])
    few = 1 + len(rising) // 500
    if len(rising) < 20 or (low := rising[few]) == (high := rising[-1 - few]):
        return np.zeros(len(values), dtype=bool)
    return np.asarray((values < low - _WILD * (high - low)) | (values > high + _WILD * (high - low)))


def _is_series(times: Floats, targets: Floats) -> bool:
    """Whether the row before may be the moment before. Rows that were sorted by their target give it away."""
    rises, steps = np.diff(targets), np.diff(times[~np.isnan(times)])
    if (rises >= 0).all() or (rises <= 0).all():
        return False
    if not len(steps):
        return True
    if (usual := np.median(steps)) == 0:  # a clock that is coarser than the rows
        return bool((steps >= 0).all())
    return bool(np.mean(np.abs(steps - usual) <= usual / 2) >= _REGULAR)
