"""A sensor's file beside its reference's: how each is read, and a spec that joins them over windows of time."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hingeprox.cli.data_source import DataSource, Reading, reference_name
from hingeprox.cli.files import chunk_table, draft_spec
from hingeprox.cli.files.devices import several_sources
from hingeprox.cli.files.reader import open_file
from hingeprox.cli.files.sample import sample_file
from hingeprox.cli.output import count, warn
from hingeprox.errors import InvalidInput
from hingeprox.ingest import ReadOptions, Wanted
from hingeprox.ingest.columns.names import fold, listed, match_names, position_of
from hingeprox.ingest.csv.describe import summarise
from hingeprox.ingest.reading.options import DESCRIPTIONS
from hingeprox.ingest.reading.reader import Column, with_layout
from hingeprox.ingest.reading.time_parts import parts_among, parts_in
from hingeprox.ingest.values.cells import shown
from hingeprox.model.spec.spec import parse_spec
from hingeprox.model.spec.window import SECOND

# The share of its readings that a window needs, as in the US EPA's protocols for testing air sensors.
_COMPLETE = 0.75
_IN_UTC = re.compile(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]|\s*[-+]\s*\d)")
_TIME = "(time)"  # for whatever the option `time` names
_NAME_A_COLUMN = ("names", "values", "where", "rename", "time")


class _Head(NamedTuple):
    """A file's first cells as it has them, and the options that its layout implies if it is a well-known long one."""

    columns: list[Column]
    layout: ReadOptions

    @classmethod
    def of(cls, path: Path, reading: Reading, known: str) -> "_Head":
        dialect = ReadOptions.parse((name, value) for name, value in reading if name not in (*_NAME_A_COLUMN, "set"))
        file = open_file(path, (known,), dialect)
        return cls(file.sample(known), with_layout(dialect, file.format, file.head, (known,)))

    def has(self, name: str) -> bool:
        """As a column, or as one of a long file's readings."""
        names = [column for column, _ in self.columns]
        names += {cell for column, cells in self.columns if column == self.layout.names for cell in cells}
        match = match_names((name.strip(),), names)
        return bool(match.found and not match.rivals)


class Collocation:
    """The target is read from the reference alone, if there is one, and everything else from the sensor's file."""

    def __init__(self, sensor: Path, reference: Path | None, reading: Reading, for_reference: list[str]) -> None:
        self._sensor, self._reference = sensor, reference
        self._zone = dict(reading).get("timezone")
        self._heads: dict[tuple[Path, bool], _Head] = {}
        self._own, self._theirs = list(reading), [_option(text) for text in for_reference]
        if any(DataSource(path, ()).is_stream for path in (sensor, reference) if path):
            raise InvalidInput(
                "--reference and --every are for files; for a pipe or a broker, put a window in the spec"
            )
        if reference is not None:
            self._share_options(reference)

    def draft(self, target: str, features: list[str] | None, every: str, min_count: int | None) -> dict[str, Any]:
        sensor = self._source(self._sensor, self._own, (features or [""])[0])
        reference = None if self._reference is None else self._reference_source(target, target)
        beside = None if reference is None else (reference_name(target), _cells_of(reference, target))
        spec = draft_spec(
            sensor.path,
            beside[0] if beside else target,
            features,
            options=sensor.options,
            note=warn,
            beside=beside,
            window_time=sensor.options.time,
        )
        if fold(target) not in map(fold, spec["features"]):
            spec["target"] = target
        time = "time" if parts_in(sensor.options.time) else sensor.options.time
        spec |= {"time": time, "window": {"every": every}} | ({"timezone": self._zone} if self._zone else {})
        window = parse_spec(spec).window
        assert window is not None
        read = [name for name, feature in spec["features"].items() if "derive" not in feature]
        seconds = window.length / SECOND
        needed = dict.fromkeys(read, min_count) if min_count else _most_of(sensor, read, seconds)
        needed[spec["target"]] = _most_of(reference or sensor, [target], seconds)[target]
        spec["window"]["min_count"] = needed = {name: least for name, least in needed.items() if least > 1}
        for least in sorted(set(needed.values())):
            names = listed([name for name in needed if needed[name] == least])
            warn(f"a window needs {count(least, 'reading')} of {names}")
        return spec

    def sources(self, spec: dict[str, Any], wanted: Wanted, target: str | None) -> list[tuple[DataSource, Wanted]]:
        """Each file with the columns to take from it. `target` is what the reference calls the spec's."""
        if not spec.get("window"):
            raise InvalidInput("the model has no window to join the files by; create another, with --every")
        self._zone = self._zone or spec["timezone"]
        own = tuple(name for name in wanted.numbers if self._reference is None or name != spec["target"])
        sources = [(self._source(self._sensor, self._own, (*own, "")[0]), replace(wanted, numbers=own))]
        if self._reference is not None:
            reference = self._reference_source(
                target or spec["target"].removeprefix(reference_name("")), spec["target"]
            )
            texts = (spec["by"],) if spec["by"] else ()
            sources.insert(0, (reference, replace(wanted, numbers=(spec["target"],), texts=texts)))
        for source, columns in sources:
            try:
                head = self._head(source.path, self._own if source is sources[-1][0] else self._theirs)
            except InvalidInput:  # the spec's names may still find its header
                continue
            options = replace(source.options, names=head.layout.names, values=head.layout.values)
            options = source.options if source.options.names else options
            if remark := several_sources(head.columns, options, columns.numbers, spec["by"]):
                warn(f"warning: {source.path}: {remark}")
        return sources

    def _share_options(self, reference: Path) -> None:
        """An option that names a column goes to each file that has that column."""
        for option in [each for each in self._own if each[0] in _NAME_A_COLUMN]:
            column = ((option[0] == "time" and parts_in(option[1])) or option[1].split("="))[0]
            if self._head(reference, self._theirs).has(column):
                self._theirs.insert(0, option)
                if not self._head(self._sensor, self._own).has(column):
                    self._own.remove(option)

    def _head(self, path: Path, reading: Reading, known: str = "") -> "_Head":
        """Sampled once. If that shows no such column, one that is `known` may help to find the header or the rows."""
        key = (path, reading is self._own)
        if key not in self._heads:
            self._heads[key] = _Head.of(path, reading, "")
        if known and not self._heads[key].has(known):
            with suppress(InvalidInput):  # it may be a reading's name, or another's for the column
                self._heads[key] = _Head.of(path, reading, known)
        return self._heads[key]

    def _reference_source(self, column: str, target: str) -> DataSource:
        assert self._reference is not None
        if "names" not in dict(self._theirs):
            self._theirs += _long_layout(self._head(self._reference, self._theirs), column)
        renaming = [] if column == target else [("rename", f"{column}={target}")]
        return self._source(self._reference, self._theirs, column, renaming)

    def _source(self, path: Path, reading: list[tuple[str, str]], known: str, more: Reading = ()) -> DataSource:
        """Its column of times is always named, so that its rows are rewritten with only the wanted columns."""
        if "time" not in dict(reading):
            reading.append(("time", self._time_column(path, reading, known)))
        zone = "UTC" if self._zone and _IN_UTC.search(dict(reading)["time"]) else self._zone
        is_own = reading is self._theirs and "timezone" in dict(reading)
        return DataSource(path, [*reading, *more, *([("timezone", zone)] if zone and not is_own else [])])

    def _time_column(self, path: Path, reading: Reading, known: str) -> str:
        columns, layout = self._head(path, reading, known)
        if not columns:
            raise InvalidInput(f"{path} has no header and no row with named values")
        if layout.time:
            return layout.time
        dated = [name for name, cells in columns if summarise(name, cells).kind == "time"]
        if parts := not dated and parts_among([name for name, _ in columns]):
            return parts
        if not dated:
            raise InvalidInput(
                f"{path} has no column of dates; name one of {listed([name for name, _ in columns])} with --time"
            )
        # Unless the zone is known, the other file's times are most likely local.
        is_zoned = self._zone not in (None, "UTC")
        chosen = min(dated, key=lambda name: bool(_IN_UTC.search(name)) != is_zoned)
        if len(dated) > 1:
            warn(f"{path}: the times are taken from {shown(chosen)}; --time chooses another column")
        return chosen


def _option(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or name not in (*DESCRIPTIONS, "sheet"):
        raise InvalidInput(f"--reference-option should name a reading option, as in timezone=UTC, not {shown(text)}")
    return name, value


def _long_layout(head: _Head, target: str) -> list[tuple[str, str]]:
    """The options that read a file in which the target is no column, but a value in one."""
    columns = head.columns
    names = [name for name, cells in columns if target in cells]
    values = [name for name, _ in columns if fold(name) in ("value", "sample measurement", "reading")]
    if head.layout.names or head.has(target) or len(names) != 1 or len(values) != 1:
        return []
    warn(f"the reference is read as a long file, with names in {shown(names[0])} and values in {shown(values[0])}")
    return [("names", names[0]), ("values", values[0])]


def _cells_of(source: DataSource, name: str) -> list[str]:
    columns = sample_file(source.path, (name,), source.options, warn).columns
    at = position_of(name, names := [column for column, _ in columns])
    if at is None:
        raise InvalidInput(f"{source.path} has no {shown(name)}; it has {listed(names)}")
    return columns[at][1]


def _most_of(source: DataSource, names: list[str], seconds: float) -> dict[str, int]:
    """How many of each column's readings make a window complete enough. 1 unless they come at a steady rate."""
    needed, wanted = dict.fromkeys(names, 1), Wanted((), tuple(names), time=_TIME, joined_later=True)
    if not names or (chunk := next(source.chunks(wanted), None)) is None:
        return needed
    table = chunk_table(chunk, wanted)
    instants = table.instants()
    for name, labels in zip(names, table.texts, strict=True):
        steps = np.diff(np.unique(instants[(labels.codes >= 0) & ~np.isnan(instants)]))
        if len(steps) and np.mean(np.abs(steps / (usual := float(np.median(steps))) - 1) < 0.1) >= 0.75:
            needed[name] = max(math.ceil(_COMPLETE * math.floor(seconds / usual + 0.01)), 1)
    return needed
