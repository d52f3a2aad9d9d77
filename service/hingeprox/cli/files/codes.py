"""What a draft does about words and codes that stand for a missing reading."""

from typing import Any

from hingeprox.cli.files.reader import Note
from hingeprox.ingest.columns.names import listed
from hingeprox.ingest.csv.describe import is_gap, present_cells, words_among_numbers
from hingeprox.ingest.values.cells import LARGEST_NUMBER, MAX_LABEL_CHARS, parse_float, shown
from hingeprox.ingest.values.codes import find_codes, find_strays
from hingeprox.ingest.values.decimals import COMMA, OTHER, POINT, settle_marks
from hingeprox.ingest.values.units import split_quantity

_MOST_WORDS = 5

_Values = list[float | None]


def numbers_in(cells: list[str]) -> _Values:
    """Each cell's value, near enough to judge its column by."""
    bare = {cell: split[0] for cell in set(cells) if (split := split_quantity(cell))}
    (mark,) = settle_marks([list(bare.values())], ";") or [POINT]
    values = {cell: parse_float(text.replace(OTHER[mark], "").replace(COMMA, POINT)) for cell, text in bare.items()}
    return [
        value if (value := values.get(cell)) is not None and abs(value) <= LARGEST_NUMBER else None for cell in cells
    ]


def gap_words(columns: dict[str, list[str]], levels: set[str], note: Note) -> list[str]:
    """The commonest words among numbers. `missing` holds for every column, so a category's level is not listed."""
    listed_words: dict[str, None] = {}
    for name, cells in columns.items():
        counts = words_among_numbers(present_cells(cells)).most_common(_MOST_WORDS)
        # A stray word is better reported with its row.
        if words := [word for word, count in counts if (count > 1 or is_gap(word)) and len(word) <= MAX_LABEL_CHARS]:
            note(f"{shown(name)} is read as a number, with {listed(words)} for a missing reading")
            listed_words |= {word: None for word in words if word.casefold() not in levels}
    return list(listed_words)


def limit_or_list_codes(columns: dict[str, list[str]], features: dict[str, dict[str, Any]], note: Note) -> list[float]:
    """The codes to list as missing. One that is an ordinary value of another column is kept out by a limit instead."""
    values = {name: numbers_in(cells) for name, cells in columns.items()}
    suspects = {name: find_codes(column) for name, column in values.items()}
    ordinary = {name: {*column} - {None, *suspects[name]} for name, column in values.items()}
    sure = {
        code for name, codes in suspects.items() if name not in features for code in codes
    }  # the target has no limits
    missing = set()
    for name, codes in suspects.items():
        rest = [value for value in values[name] if value is not None and value not in codes]
        for code in codes + (strays := find_strays(rest)):
            rows = [row for row, value in enumerate(values[name]) if value == code]
            what = (
                f"{shown(name)} has {code:g} in {len(rows):,} of {len(values[name]):,} rows, far from its other values"
            )
            if code in (0, *strays) or any(_moves_too(values[other], rows) for other in values if other != name):
                note(f'{what}; if that is an error code, list it under "missing" or give the feature a "min" or "max"')
            elif name in features and code not in sure and any(_is_ordinary(code, each) for each in ordinary.values()):
                side, nearest, tighter = ("max", max(rest), min) if code > rest[0] else ("min", min(rest), max)
                limit = float(f"{code + (nearest - code) / 10:.6g}")
                features[name][side] = tighter(limit, features[name].get(side, limit))
                note(f'{what}: it is taken for an error code, and kept out by a "{side}"')
            else:
                missing.add(code)
                note(f'{what}: it is taken for an error code, and listed under "missing"')
    return sorted(missing)


def _is_ordinary(code: float, values: set[float | None]) -> bool:
    """Whether a column has this value, with others close by."""
    return code in values and any(value is not None and 0 < abs(value - code) < abs(code) / 10 for value in values)


def _moves_too(column: _Values, rows: list[int]) -> bool:
    """Whether another column is out of its usual range in just these rows, and not with one code of its own."""
    inside = [value for row in rows if row < len(column) and (value := column[row]) is not None]
    chosen = set(rows)
    rest = [value for row, value in enumerate(column) if value is not None and row not in chosen]
    if len(set(inside)) < 2 or not rest:
        return False
    low, high = min(rest), max(rest)
    return min(inside) > 2 * high - low or max(inside) < 2 * low - high
