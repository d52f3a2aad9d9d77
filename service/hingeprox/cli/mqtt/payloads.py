"""From a message to readings: values under the names of a model's columns."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from hingeprox.cli.mqtt.subscription import MAX_PAYLOAD_BYTES
from hingeprox.errors import InvalidInput
from hingeprox.ingest import ReadOptions
from hingeprox.ingest.columns.names import fold, match_names
from hingeprox.ingest.values.cells import Bad, canonical_label, cell_reader
from hingeprox.ingest.values.dates import read_time
from hingeprox.ingest.values.units import Units, split_quantity
from hingeprox.ingest.zones import find_zone

Row = dict[str, Any]

_MAX_VALUES = 5000
_MAX_NAME_CHARS = 1000
_NAMING_LEVELS = 10
_TIME_KEYS = {"time", "timestamp", "ts", "datetime", "date_time", "last_seen", "received_at", "created_at"}
_SWITCH = {"ON": 1, "OFF": 0}
_BARE = ""  # the key of a value that has no name but its topic's


class Reading(NamedTuple):
    values: Row
    source: str  # its topic, and its name if the topic sends one reading at a time
    series: str  # readings are joined only within one
    time: object  # as its payload gives it, or None


def read_payload(payload: bytes) -> list[Row]:
    """Each object's values by their dotted names, or else the one bare value."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InvalidInput(f"the message is larger than {MAX_PAYLOAD_BYTES // 2**20} MiB")
    try:
        text = payload.decode("utf-8-sig").strip("\0 \t\r\n")
    except UnicodeDecodeError:
        raise InvalidInput("the message is not UTF-8 text") from None
    if not text.startswith(("{", "[", '"')):
        return [{_BARE: text}] if text else []
    try:
        document = json.loads(text)
        items = document if isinstance(document, list) else [document]
        rows = [dict(islice(_leaves(item, _BARE), _MAX_VALUES + 1)) for item in items]
    except RecursionError:
        raise InvalidInput("the message is nested too deeply") from None
    except ValueError as error:
        raise InvalidInput(f"the message cannot be read as JSON: {error}") from None
    if any(len(row) > _MAX_VALUES for row in rows):
        raise InvalidInput(f"an object has more than {_MAX_VALUES:,} values")
    return rows


def _leaves(value: object, name: str) -> Iterator[tuple[str, object]]:
    if len(name) > _MAX_NAME_CHARS:
        raise ValueError(f"a name is longer than {_MAX_NAME_CHARS:,} characters")
    if not isinstance(value, dict | list):
        yield name, value
        return
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _leaves(inner, f"{name}.{key}" if name else str(key))


def seconds_of(time: object) -> float | None:
    """For comparing one payload's time with another's. A time that names no zone is left as it is."""
    reading = read_time(time, cell_reader(()))
    if isinstance(reading, Bad):
        return None
    seconds = reading.month_first if math.isnan(reading.day_first) else reading.day_first
    return None if math.isnan(seconds) else seconds - (0 if math.isnan(reading.offset) else reading.offset)


def names_of(topic: str, key: str) -> list[str]:
    """What a spec may call a value, shortest first: its key, after any number of the topic's last levels."""
    # ESPHome and its like end every topic with the same word.
    stems = dict.fromkeys([topic.removesuffix("/state"), topic])
    tails = [
        "/".join(levels[-count:])
        for levels in (stem.split("/") for stem in stems)
        for count in range(1, min(len(levels), _NAMING_LEVELS) + 1)
    ]
    return tails if key == _BARE else [key, *(f"{tail}.{key}" for tail in tails)]


class Columns:
    """The columns that a model reads, and how to find them in a message.

    The options that change names and rows apply here and not in the service, since joining needs their result.
    """

    def __init__(self, spec: Mapping[str, Any], options: ReadOptions) -> None:
        features = {name: feature for name, feature in spec["features"].items() if not feature.get("derive")}
        self._id, self._time, self._by = spec["id"], spec["time"], spec.get("by") or ""
        measured = dict.fromkeys(filter(None, [*features, spec["target"], spec["weight"]]))
        names = {fold(name): name for name in [*measured, self._id, self._time, self._by] if name}
        self._constants = {names[fold(name)]: value for name, value in options.set if fold(name) in names}
        self.measured = [name for name in measured if name not in self._constants]
        self._required = [name for name in self.measured if not features.get(name, {}).get("impute")]
        self._numbers = {name for name in self.measured if features.get(name, {}).get("type") != "category"}
        self._units = Units(fewest=1)
        self._cells = cell_reader(tuple(spec.get("missing") or ()))
        self._has_window = bool(spec.get("window"))
        self._zone = find_zone(options.timezone or spec.get("timezone") or "UTC")
        self._old_names = options.old_names(filter(None, [*measured, self._id, self._time, self._by]), self._time)
        self._long = tuple(options.old_name(name) for name in (options.names, options.values) if name)
        self._filters = options.filters()
        self._sought = tuple(dict.fromkeys([*self._old_names.values(), *self._filters]))

    def reading(self, topic: str, row: Row) -> Reading | None:
        """None if the row is not to be kept, or measures nothing that the model reads."""
        source = topic
        if self._long:
            found, _ = _find(self._long, topic, row)
            if len(found) == len(self._long):
                name = str(found[self._long[0]])[:_MAX_NAME_CHARS]
                row, source = row | {name: found[self._long[-1]]}, f"{topic} ({name})"
        found, from_topic = _find(self._sought, topic, row)
        if any(canonical_label(found.get(column)) not in kept for column, kept in self._filters.items()):
            return None
        values = {name: found[old] for name, old in self._old_names.items() if old in found}
        levels = {name: value for name, value in values.items() if self._old_names[name] in from_topic}
        if not any(name in values and name not in levels for name in self.measured):
            return None
        for name in self._numbers.intersection(values):
            values[name] = self._number(name, values[name])
        time = values.get(self._time) or next((row[key] for key in row if row[key] and fold(key) in _TIME_KEYS), None)
        return Reading(values | self._constants, source, str([values.get(self._by), *levels.values()]), time)

    def _number(self, name: str, value: object) -> object:
        """Without its column's unit, which the service would judge anew by whatever messages share a request."""
        if not isinstance(value, str):
            if isinstance(value, int | float):
                self._units.settle_as_plain(name)
            return value
        if value in _SWITCH or self._cells.is_absent(value):
            return _SWITCH.get(value, value)
        with suppress(InvalidInput):
            (bare,) = self._units.bare(name, [value])
            if not (split_quantity(bare) or ("", ""))[1]:
                return bare
        # Text that is never a number, so that the service rejects the row and keeps its place.
        return f"{value} (earlier values are in {self._units.found.get(name) or 'no unit'})"

    def needs_joining(self, values: Row) -> bool:
        """Whether the service could make nothing of these values alone."""
        has_id = values.get(self._id) is not None
        return not (self._has_window or has_id or all(name in values for name in self._required))

    def stamped(self, values: Row, arrived: float) -> Row:
        if self._time is None or values.get(self._time) is not None:
            return values
        return values | {self._time: datetime.fromtimestamp(arrived, self._zone).isoformat()}


def _find(names: tuple[str, ...], topic: str, row: Row) -> tuple[Row, Row]:
    """The values of the names that a message has, and those among them that its topic gives."""
    keys, from_topic = _match(names, topic, tuple(row))
    return {name: row[key] for name, key in keys.items()} | from_topic, from_topic


@lru_cache(maxsize=256)
def _match(names: tuple[str, ...], topic: str, keys: tuple[str, ...]) -> tuple[dict[str, str], Row]:
    offered = {name: key for key in keys for name in names_of(topic, key)}
    parts = {"topic": topic} | {f"topic.{at}": level for at, level in enumerate(topic.split("/"), 1)}
    candidates = list(dict.fromkeys([*offered, *parts]))
    match = match_names(names, candidates)
    if match.rivals:
        raise match.ambiguity()
    found = {name: candidates[at] for name, at in zip(names, match.positions, strict=True) if at is not None}
    in_payload = {name: offered[called] for name, called in found.items() if called in offered}
    return in_payload, {name: parts[called] for name, called in found.items() if called not in offered}
