"""The first cells of a file's columns, as the reading options will leave them."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hingeprox.cli.files.reader import Note, Opened, open_file
from hingeprox.errors import InvalidInput, RowError
from hingeprox.ingest import ReadOptions, Wanted, canonical_label
from hingeprox.ingest.columns.names import MAX_COLUMNS, match_names
from hingeprox.ingest.csv.describe import summarise
from hingeprox.ingest.reading.long import short_name
from hingeprox.ingest.reading.reader import SAMPLE_ROWS, Column, carries_units, names_sought, with_layout

_WHOLE_BYTES = 1 << 18  # a file this short is surely sampled to its end


class Sample(NamedTuple):
    columns: list[Column]
    is_whole: bool
    charset_is_guessed: bool


def sample_file(path: Path, names: tuple[str, ...], options: ReadOptions, note: Note) -> Sample:
    """`names` must be there, and help to find the header and the sheet."""
    file = open_file(path, names, options, note=note)
    options = with_layout(options, file.format, file.head, names)
    columns = file.sample(names_sought(names, options)[0])
    if not columns:
        raise InvalidInput("the file has no header and no row with named values")
    if not any(cells for _, cells in columns) and len(names) == 1:
        raise InvalidInput("the file has a header but no row that can be read")
    is_whole = path.stat().st_size < _WHOLE_BYTES and all(len(cells) < SAMPLE_ROWS for _, cells in columns)
    if options.names:
        columns = _readings(open_file(path, names, options, note=note), columns, options, names)
    else:
        columns = kept_rows(columns, options)
    positions = match_names(tuple(old for old, _ in options.rename), [name for name, _ in columns]).positions
    renamed = dict(zip(positions, (new for _, new in options.rename), strict=True))
    hidden = {*renamed.values(), *dict(options.set)}
    columns = [
        (renamed.get(at, name), cells)
        for at, (name, cells) in enumerate(columns)
        if at in renamed or name not in hidden
    ]
    size = max((len(cells) for _, cells in columns), default=0)
    columns += [(name, [value] * size) for name, value in options.set]
    return Sample(columns, is_whole, file.source.charset.guessed)


def kept_rows(columns: list[Column], options: ReadOptions) -> list[Column]:
    """The rows that `where` keeps, or all if it keeps none so early in the file."""
    values = options.filters()
    positions = match_names(tuple(values), [name for name, _ in columns]).positions
    kept = [
        {row for row, cell in enumerate(columns[at][1]) if canonical_label(cell) in allowed}
        for at, allowed in zip(positions, values.values(), strict=True)
        if at is not None
    ]
    rows = sorted(set.intersection(*kept)) if kept else []
    return [(name, [cells[row] for row in rows if row < len(cells)]) for name, cells in columns] if rows else columns


def _readings(file: Opened, own: list[Column], options: ReadOptions, sought: tuple[str, ...]) -> list[Column]:
    """A column for each kind of reading. The whole file is read, since it may be in order of their names."""
    pair = (str(options.names), str(options.values))
    where = tuple((options.old_name(name), value) for name, value in options.where)
    unjoined = replace(options, where=where, rename=(), set=(), timezone=None)
    readings: dict[str, list[str]] = {}
    errors: list[RowError] = []
    for table in file.tables(Wanted(() if carries_units(own, pair[1]) else pair[1:], pair, required=pair), unjoined):
        errors = errors or table.faults.first(1)
        (name_codes, names), (value_codes, values) = table.texts
        for code, name in enumerate(names[: MAX_COLUMNS - len(readings)]):
            if len(rows := value_codes[name_codes == code]):
                cells = readings.setdefault(name, [])
                cells += [values[at] if at >= 0 else "" for at in rows[: SAMPLE_ROWS - len(cells)].tolist()]
    if not readings:
        raise InvalidInput(errors[0].message if errors else "the file has no readings")
    short = list(map(short_name, readings))
    use_short = options.old_name(sought[0]) not in readings and len(set(short)) == len(short)
    columns = list(zip(short if use_short else readings, readings.values(), strict=True))
    # The ordinary columns are offered only if they are asked for, or hold dates to derive from.
    names = [name for name, _ in columns]
    asked = tuple(name for name in sought if not match_names((options.old_name(name),), names).found)
    found = set(match_names(tuple(map(options.old_name, asked)), [name for name, _ in own]).positions)
    dated = [at for at, column in enumerate(own) if summarise(*column).kind == "time"]
    found |= {next((at for at in dated if own[at][0] == options.time), dated[0])} if dated else set()
    return columns + [column for at, column in enumerate(own) if at in found]
