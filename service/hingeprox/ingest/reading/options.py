"""How to read a source. The same names serve as query parameters, as the client's arguments and as flags."""

import csv
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any, Self

from hingeprox.errors import InvalidInput
from hingeprox.ingest.columns.names import MAX_COLUMNS, fold
from hingeprox.ingest.csv.fields import join_record
from hingeprox.ingest.values.cells import canonical_label
from hingeprox.ingest.zones import find_zone

DESCRIPTIONS = {
    "names": "For a long file: the column that names each row's reading",
    "values": "For a long file: the column that holds each row's reading",
    "where": "COLUMN=VALUE: keep only such rows. Values given for one column are alternatives",
    "rename": "OLD=NEW: a column's or a reading's name here, and in the spec",
    "set": "COLUMN=VALUE: a constant column, such as the sensor's name",
    "time": "The column of times, where it differs from the spec's; or several, as in year+month+day+hour",
    "timezone": "The zone of times that carry none, such as Europe/Paris or -05:00",
    "header": "Names, parted by commas, for a CSV that has none",
    "charset": "For a CSV whose code page cannot be told",
    "decimal": "For a CSV that leaves it unclear",
    "day_first": "For dates that leave it unclear",
}
MAX_REPEATS = 200
_FLAGS = dict.fromkeys(("true", "1", "yes", "on"), True) | dict.fromkeys(("false", "0", "no", "off"), False)
_PAIRS = {"where": "COLUMN=VALUE", "rename": "OLD=NEW", "set": "COLUMN=VALUE"}

Pairs = tuple[tuple[str, str], ...]


@dataclass(frozen=True, repr=False)
class ReadOptions:
    names: str | None = None
    values: str | None = None
    where: Pairs = ()
    rename: Pairs = ()
    set: Pairs = ()
    time: str | None = None
    timezone: str | None = None
    header: tuple[str, ...] = ()
    charset: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    sheet: str | None = None  # of a workbook, which only the command line reads

    @classmethod
    def parse(cls, given: Iterable[tuple[str, str]]) -> Self:
        """From names and texts, as in a query string. Names that are not options are passed over."""
        found: dict[str, Any] = {}
        for name, text in given:
            if name in _PAIRS:
                left, equals, right = text.partition("=")
                if not (left.strip() and equals and (right.strip() or name == "where")):
                    raise InvalidInput(f"{name}: should read {_PAIRS[name]}", name)
                found[name] = (*found.get(name, ()), (left.strip(), right.strip()))
                if len(found[name]) > MAX_REPEATS:
                    raise InvalidInput(f"{name}: may be given {MAX_REPEATS} times at most", name)
            elif name == "header":
                found[name] = _names(text)
            elif name == "day_first":
                found[name] = parse_flag(name, text)
            elif name in cls.__dataclass_fields__:
                found[name] = text if text or name == "decimal" else None
        return cls(**found)

    def __post_init__(self) -> None:
        if (self.names is None) != (self.values is None):
            raise InvalidInput('a long file needs both "names" and "values"', "values" if self.names else "names")
        if self.timezone is not None:
            find_zone(self.timezone)
        for name, columns in (("rename", [new for _, new in self.rename]), ("set", [column for column, _ in self.set])):
            if len({*columns}) < len(columns):
                raise InvalidInput(f"{name}: gives one column twice", name)

    def __repr__(self) -> str:
        """Without the defaults, so that a digest of it outlasts a new option."""
        given = (each.name for each in fields(self) if getattr(self, each.name) != each.default)
        return f"ReadOptions({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"

    def given(self) -> Iterator[tuple[str, str]]:
        """As `parse` takes them."""
        for name, value in vars(self).items():
            if name in _PAIRS:
                yield from ((name, "=".join(pair)) for pair in value)
            elif value not in (None, ()):
                yield name, join_record(list(value), ",") if name == "header" else str(value)

    def filters(self, label: Callable[[str], object] = canonical_label) -> dict[str, frozenset[object]]:
        """The labels that `where` keeps, by the source's name for their column."""
        kept: dict[str, frozenset[object]] = {}
        for column, value in self.where:
            name = self.old_name(column)
            kept[name] = kept.get(name, frozenset()) | {label(value)}
        return kept

    @property
    def reshapes(self) -> bool:
        """Whether the rows or the columns come out other than they went in."""
        return bool(self.names or self.where or self.rename or self.set or self.time or self.timezone)

    def old_name(self, name: str) -> str:
        """What the source calls a column."""
        return next((old for old, new in self.rename if new == name), name)

    def old_names(self, names: Iterable[str], time: str | None) -> dict[str, str]:
        """The same for each wanted name, but for those that are set, or are given another name."""
        renamed = {fold(new): old for old, new in self.rename}
        if time and self.time:
            renamed[fold(time)] = self.old_name(self.time)
        gone = ({fold(old) for old, _ in self.rename} - renamed.keys()) | {fold(name) for name, _ in self.set}
        return {name: renamed.get(fold(name), name) for name in names if fold(name) not in gone}


def parse_flag(name: str, text: str) -> bool:
    if text.lower() not in _FLAGS:
        raise InvalidInput(f"{name}: should be true or false", name)
    return _FLAGS[text.lower()]


def _names(text: str) -> tuple[str, ...]:
    try:
        names = tuple(name.strip() for name in next(csv.reader([text], skipinitialspace=True, strict=True)))
    except csv.Error:
        names = ()
    if not any(names) or len(names) > MAX_COLUMNS:
        raise InvalidInput(f"header: should be up to {MAX_COLUMNS:,} names parted by commas, such as a,b,c", "header")
    return names


NO_OPTIONS = ReadOptions()
REPEATED = frozenset(_PAIRS)
