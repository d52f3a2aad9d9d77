"""Finding wanted names among a header's columns or an object's keys."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from hingeprox.errors import InvalidInput
from hingeprox.ingest.table import Wanted
from hingeprox.ingest.values.cells import shown

MAX_COLUMNS = 20_000
_MAX_LOOSE_CHARS = 300
_LISTED_COLUMNS = 30
_UNITS_START = re.compile(r" ?[,(\[]| / |[ /][°%]")
_WORD_END = re.compile(r'[ ,(\["/]')
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))


class Match(NamedTuple):
    """Each name's column, None if there is none; and the rival columns of names that fit several."""

    positions: list[int | None]
    rivals: dict[str, list[str]]

    @property
    def found(self) -> int:
        return len(self.positions) - self.positions.count(None)

    def ambiguity(self) -> InvalidInput:
        name, columns = next(iter(self.rivals.items()))
        return InvalidInput(
            f"{shown(name)} could be any of {listed(columns)}: rename all but one, "
            "or give the spec the exact name of one that is unique",
            name,
        )


def fold(name: str) -> str:
    """A name without its differences of case, spacing and Unicode form."""
    if not name.isascii():
        name = unicodedata.normalize("NFKC", name).translate(_INVISIBLE)
    return " ".join(name.casefold().split())


def first_word(name: str) -> str:
    """A part of a name that every column that it matches starts with."""
    return _WORD_END.split(fold(name[:_MAX_LOOSE_CHARS]), maxsplit=1)[0]


def _spellings(column: str, without_units: bool) -> list[str]:
    """The folded name, or what is left when it is cut at each place where units could start."""
    name = fold(column)
    if not without_units:
        return [name]
    return [name[: start.start()] for start in _UNITS_START.finditer(name) if start.start()]


@lru_cache(maxsize=256)
def _folded(names: tuple[str, ...]) -> dict[str, str]:
    return {name: fold(name) for name in names}


def match_names(names: tuple[str, ...], columns: Sequence[str]) -> Match:
    """Match exactly, then ignoring case and spaces, then ignoring units. No column serves two names."""
    folded = _folded(names)
    fits: dict[str, list[int]] = {}
    free: list[tuple[int, str]] = []
    for position, column in enumerate(columns):
        if column in folded:
            fits.setdefault(column, []).append(position)
        elif len(column) <= _MAX_LOOSE_CHARS:
            free.append((position, column))
    for without_units in (False, True):
        if len(fits) == len(folded):
            break
        sought: dict[str, list[str]] = {}
        for name, key in folded.items():
            if name not in fits:
                sought.setdefault(key, []).append(name)
        unclaimed = []
        for position, column in free:
            keys = [key for key in _spellings(column, without_units) if key in sought]
            if keys and len(sought[keys[-1]]) == 1:
                fits.setdefault(sought[keys[-1]][0], []).append(position)
            else:
                unclaimed.append((position, column))
        free = unclaimed
    rivals = {name: [columns[at] for at in found] for name, found in fits.items() if len(found) > 1}
    return Match([fits[name][0] if name in fits else None for name in names], rivals)


def position_of(name: str, columns: Sequence[str]) -> int | None:
    return match_names((name,), columns).positions[0]


def locate(wanted: Wanted, columns: Sequence[str]) -> list[int | None]:
    """The column of each of `wanted.names`. Refuses a header that is ambiguous or lacks a required name."""
    names = wanted.names
    match = match_names(names, columns)
    if match.rivals:
        raise match.ambiguity()
    if match.found < len(names):
        required = set(wanted.required if match.found else wanted.required or names)
        absent = [name for name, at in zip(names, match.positions, strict=True) if at is None]
        if absent := [name for name in dict.fromkeys(absent) if name in required]:
            found = listed([column for column in columns if column]) or "none"
            raise InvalidInput(f"no column is named {listed(absent)}; the columns found are {found}", absent[0])
    return match.positions


def listed(names: Sequence[str]) -> str:
    rest = f" and {len(names) - _LISTED_COLUMNS} more" if len(names) > _LISTED_COLUMNS else ""
    return ", ".join(map(shown, names[:_LISTED_COLUMNS])) + rest
