"""Named feature values as the inputs of an event table."""

import calendar
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hingeprox.core.layout import FEATURES
from hingeprox.errors import InvalidInput
from hingeprox.ingest import Labels, Table, Wanted
from hingeprox.model.events.checks import check_range
from hingeprox.model.spec.spec import Spec
from hingeprox.model.terms.names import Names

DERIVED_LEVELS = {
    "hour": [str(hour) for hour in range(24)],
    "weekday": ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"],
    "month": [str(month) for month in range(1, 13)],
}


def derive(part: str, times: NDArray[np.float64]) -> Labels:
    known = np.abs(times) < 1e15
    hours = np.floor(np.where(known, times, 0.0) / 3600).astype(np.int64)
    if part == "hour":
        codes = hours % 24
    elif part == "weekday":
        codes = (hours // 24 + calendar.THURSDAY) % 7
    else:
        codes = hours.astype("datetime64[h]").astype("datetime64[M]").astype(np.int64) % 12
    return Labels(np.where(known, codes, -1).astype(np.int32), DERIVED_LEVELS[part])


class Features:
    """A table read with `wanted` has the numeric features first, and the given categories first."""

    def __init__(self, spec: Spec) -> None:
        self.names = Names(spec)
        self._spec, self.inputs = spec, self.names.inputs
        self.derived = {name: part for name in self.inputs.categories if (part := spec.features[name].derive)}
        self.given_categories = [name for name in self.inputs.categories if name not in self.derived]
        self.has_curves = spec.has_curves
        self._lowest, self._highest = np.array(self.inputs.lowest), np.array(self.inputs.highest)

    def wanted(self, numbers: Sequence[str] = (), texts: Sequence[str] = (), required: bool = True) -> Wanted:
        spec = self._spec
        time = spec.time if self.derived else None
        needed = [name for name, feature in spec.features.items() if not (feature.impute or feature.derive)]
        return Wanted(
            numbers=(*self.inputs.numbers, *numbers),
            texts=(*self.given_categories, *texts),
            time=time,
            missing=tuple(spec.missing),
            required=(*needed, *numbers, *([time] if time else [])) if required else (),
            day_first=spec.day_first,
            days_only=bool(time) and "hour" not in self.derived.values() and not spec.window,
        )

    def by_name(self, values: object) -> object:
        """A list of values in the spec's order as a map."""
        if not isinstance(values, list):
            return values
        if self.derived:
            raise InvalidInput("should be a map by name, since some features come from the time", "features")
        if len(values) != len(self._spec.features):
            raise InvalidInput(f"has {len(values)} values for {len(self._spec.features)} features", "features")
        return dict(zip(self._spec.features, values, strict=True))

    def none_given(self, table: Table) -> NDArray[np.bool_]:
        absent = np.isnan(table.numbers[:, : len(self.inputs.numbers)]).all(axis=1)
        for name, labels in zip(self.given_categories, table.texts, strict=False):
            absent &= (labels.codes < 0) | (name == self._spec.by)
        if len(self.derived) == len(self._spec.features) and table.times is not None:
            absent &= np.isnan(table.times)
        return np.asarray(absent)

    def encode(
        self, table: Table, *, as_measured: bool, exempt: NDArray[np.bool_] | None = None
    ) -> tuple[NDArray[np.float64], list[str]]:
        """An event table with its feature columns filled, and the levels they index. Adds to the faults.

        Measured values are held to the features' ranges and may be imputed; a constraint's are not.
        """
        count = len(self.inputs.numbers)
        numbers, events = table.numbers[:, :count], np.zeros((table.size, self.inputs.width))
        events[:, FEATURES : FEATURES + count] = numbers

        def require(name: str, absent: NDArray[np.bool_]) -> None:
            if not (as_measured and self._spec.features[name].impute):
                column = self._spec.time if name in self.derived else name
                rows = np.flatnonzero(absent if exempt is None else absent & ~exempt)
                table.faults.add(rows, column, "missing", "is missing")

        absent = np.isnan(numbers)
        if absent.any():
            for place in np.flatnonzero(absent.any(axis=0)):
                require(self.inputs.numbers[place], absent[:, place])
        if as_measured:
            for place in np.flatnonzero(np.isfinite(self._lowest) | np.isfinite(self._highest)):
                name = self.inputs.numbers[place]
                check_range(numbers[:, place], self._spec.features[name], name, table.faults)
        for name in self.inputs.transformed:
            self._check_domain(table, name)

        levels: list[str] = []
        given = iter(table.texts)
        for column, name in enumerate(self.inputs.categories, FEATURES + count):
            derived = name in self.derived and table.times is not None
            codes, labels = derive(self.derived[name], np.asarray(table.times)) if derived else next(given)
            events[:, column] = codes + len(levels)
            if (unset := codes < 0).any():
                events[unset, column] = -1
                require(name, unset)
            self._check_labels(table, name, codes, labels)
            levels += [f"{name}={label}" for label in labels]
        return events, levels

    def _check_domain(self, table: Table, name: str) -> None:
        values = table.numbers[:, self.inputs.numbers.index(name)]
        outside, needs = self.inputs.unusable(name, values)
        table.faults.add(
            np.flatnonzero(outside), name, "out_of_range", lambda row: f"{values[row]:.15g} should be {needs}"
        )

    def _check_labels(self, table: Table, name: str, codes: NDArray[np.int32], labels: Sequence[str]) -> None:
        for mark in (f":{second.name}=" for first, second in self.names.pairs if first.name == name):
            if marked := [code for code, label in enumerate(labels) if mark in label]:
                cause = f'holds "{mark}", and so reads as the name of an interaction'
                table.faults.add(np.flatnonzero(np.isin(codes, marked)), name, "invalid", cause)
