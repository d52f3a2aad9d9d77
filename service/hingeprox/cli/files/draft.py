"""Drafting a spec from the start of a data file, and saying what was decided."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from hingeprox.cli.files.codes import gap_words, limit_or_list_codes, numbers_in
from hingeprox.cli.files.reader import Note, no_note
from hingeprox.cli.files.sample import sample_file
from hingeprox.errors import InvalidInput
from hingeprox.ingest import ReadOptions, Wanted, canonical_label
from hingeprox.ingest.columns.names import fold, listed, locate, match_names, position_of
from hingeprox.ingest.csv.clocks import clock_columns
from hingeprox.ingest.csv.describe import present_cells, summarise, units_among
from hingeprox.ingest.csv.header import SAMPLE_ROWS
from hingeprox.ingest.encoding.charsets import is_garbled, wrong_charset
from hingeprox.ingest.reading.options import NO_OPTIONS
from hingeprox.ingest.reading.reader import Column
from hingeprox.ingest.reading.time_parts import parts_in
from hingeprox.ingest.values.cells import shown
from hingeprox.ingest.values.units import Units

_DERIVED = ("hour", "weekday", "month")
_MAX_MISSING = 100
_COUNTER_NAMES = frozenset({"#", "n", "nr", "no", "id", "entry_id", "index", "idx", "row", "record", "seq"})
_WHY_NOT = {"time": "dates", "text": "text that seldom repeats", "empty": "empty"}


def draft_spec(
    path: Path,
    target: str,
    features: Sequence[str] | None = None,
    *,
    charset: str | None = None,
    options: ReadOptions = NO_OPTIONS,
    note: Note = no_note,
    beside: Column | None = None,
    window_time: str | None = None,
) -> dict[str, Any]:
    """A spec for `target`, from the given features or else from every column that could serve as one.

    A feature named hour, weekday or month that is not a column is derived from the first column of dates.
    `note` is told of each column that is left out or made a category, and of each code for a missing value.
    `beside` is the target's column, if that is in another file, and `window_time` the column that windows go by.
    """
    given = tuple(dict.fromkeys(features or ()))
    options = replace(options, charset=charset or options.charset)
    sought = (*([] if beside else [target]), *(name for name in given if name not in _DERIVED))
    columns, is_whole, guessed = sample_file(path, sought or ("",), options, note)
    timing = parts_in(window_time) or _time_columns(columns, window_time)
    columns = [column for column in columns if given or column[0] not in timing] + ([beside] if beside else [])
    names = [name for name, _ in columns]
    kinds = [summarise(*column).kind for column in columns]
    fits = match_names((target, *given), names).positions[1:]
    dated = "time" in kinds or bool(parts_in(options.time))
    derived = [name for name, at in zip(given, fits, strict=True) if at is None and name in _DERIVED and dated]
    plain = (target, *(name for name in given if name not in derived))
    found = dict(zip(plain, locate(Wanted(plain, (), required=plain), names), strict=True))
    positions = {name: at for name, at in found.items() if at is not None}
    target_at = positions.pop(target)
    if not _has_numbers(kinds[target_at], columns[target_at][1]):
        example = shown(summarise(*columns[target_at]).examples[0])
        raise InvalidInput(f"the target {shown(target)} must hold numbers, not values like {example}", target)
    if not given:
        positions = _usable(columns, kinds, target_at, is_whole, bool(window_time), note)
    drafted: dict[str, dict[str, Any]] = {}
    numeric, levels = {target: columns[target_at][1]}, set()
    for name in given or positions:
        if name in derived:
            drafted[name] = {"type": "category", "derive": name}
        elif name == target:
            continue
        elif _has_numbers(kinds[at := positions[name]], columns[at][1]):
            drafted[name], numeric[name] = {}, columns[at][1]
        else:
            drafted[name], present = {"type": "category"}, present_cells(columns[at][1])
            levels |= {level.casefold() for level in present}
            note(f"{shown(name)} is a category, with levels such as {listed(list(present)[:3])}")
    if guessed and (garbled := next(filter(is_garbled, () if given else drafted), None)):
        raise wrong_charset(f"the name {shown(garbled)}", None)
    if not drafted:
        raise InvalidInput(f"no column besides {shown(target)} can serve as a feature: name the features")
    for name, cells in numeric.items():
        (units := Units()).bare(name, cells)  # refuses a mixture
        if unit := units.found.get(name):
            note(f"{shown(name)} is read as a number, in {shown(unit)}")
        elif marks := units_among(present_cells(cells)):
            note(f"{shown(name)} is read as a plain number, so a value with {listed(sorted(marks))} rejects its row")
    spec: dict[str, Any] = {"target": target, "features": drafted, "screen": True}
    if missing := [*limit_or_list_codes(numeric, drafted, note), *gap_words(numeric, levels, note)]:
        spec["missing"] = missing[:_MAX_MISSING]
    if derived:
        spec["time"] = "time" if parts_in(options.time) else options.time or names[kinds.index("time")]
    return spec


def _has_numbers(kind: str, cells: list[str]) -> bool:
    """Unix times are dates, but serve as numbers if they are asked for."""
    return kind in ("number", "empty") or (kind == "time" and 2 * numbers_in(cells).count(None) < len(cells))


def _time_columns(columns: list[Column], time: str | None) -> list[str]:
    """That column, or the date and the time of day of which it is one."""
    names = [name for name, _ in columns]
    at = position_of(time, names) if time else None
    rows = list(islice(zip(*(cells for _, cells in columns), strict=False), SAMPLE_ROWS))
    pair, half = clock_columns(names, at, rows)
    return [names[place] for place in (*(pair or (at,)), half) if place is not None]


def _usable(
    columns: list[Column], kinds: Sequence[str], target_at: int, is_whole: bool, in_windows: bool, note: Note
) -> dict[str, int]:
    """The columns that can serve as features. Refuses a file that has none, with the reason for each."""
    rows = [row for row, value in enumerate(numbers_in(columns[target_at][1])) if value is not None]
    repeats = Counter(name for name, _ in columns)
    usable, left_out = {}, dict[str, list[str]]()
    for at, (name, cells) in enumerate(columns):
        if at == target_at:
            continue
        present = present_cells(cells)
        # A window's readings need not share a row with the target.
        filled = present.total() if in_windows else sum(row < len(cells) and cells[row] in present for row in rows)
        if repeats[name] > 1:
            why = "a repeated name; name the columns anew with --header"
        elif name == "intercept":
            why = "a reserved name; use --rename"
        elif kinds[at] in _WHY_NOT:
            why = _WHY_NOT[kinds[at]]
        elif 2 * filled <= min(len(rows), len(cells)):
            why = "mostly empty; name it with --feature to use it"
            why += ", or join rows by their times with `send --every 1m`" * ("time" in kinds and not in_windows)
        elif _is_counter(name, cells):
            why = "a row counter"
        elif kinds[at] == "category" and len(present) == 1 and is_whole:
            why = "the same in every row"
        else:
            usable[name] = at
            continue
        left_out.setdefault(why, []).append(name)
    reasons = "; ".join(f"{listed(list(dict.fromkeys(names)))} ({why})" for why, names in left_out.items())
    if not usable and reasons:
        raise InvalidInput(f"no column besides {shown(columns[target_at][0])} can serve as a feature: {reasons}")
    if reasons:
        note(f"left out: {reasons}")
    return usable


def _is_counter(name: str, cells: list[str]) -> bool:
    cells = [canonical_label(cell) or "" for cell in cells]
    fewest = 4 if fold(name) in _COUNTER_NAMES else 20
    if len(cells) < fewest or not all(cell.isascii() and cell.isdigit() and len(cell) < 20 for cell in cells):
        return False
    steps = sum(int(after) - int(before) == 1 for before, after in pairwise(cells))
    return 10 * (steps + 1) > 9 * len(cells) and len(set(cells)) == len(cells)
