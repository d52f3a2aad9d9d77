"""Finding the column that tells a file's sites or devices apart, so that a window does not average them unremarked."""

import re
from collections.abc import Sequence

from hingeprox.cli.files.sample import kept_rows
from hingeprox.ingest import ReadOptions
from hingeprox.ingest.columns.names import fold, listed, position_of
from hingeprox.ingest.csv.describe import present_cells
from hingeprox.ingest.reading.reader import Column
from hingeprox.ingest.values.cells import shown

_NAMES_A_SOURCE = re.compile(
    r"((site|station|location|device|dev|sensor|monitor|instrument|logger|node|unit|probe|serial|mac)[ _.-]?)"
    r"(id|name|no\.?|num(ber)?|code|eui|address)?|id|host|topic|poc"
)
_LEVELS_NAMED = 3


def several_sources(columns: list[Column], options: ReadOptions, read: Sequence[str], by: str | None) -> str | None:
    """A remark, if one of the numbers to be `read` comes under several levels of such a column in this sample."""
    columns = kept_rows(columns, options)
    names, cells = [name for name, _ in columns], dict(columns)

    def find(name: str | None) -> str | None:
        at = position_of(options.old_name(name), names) if name else None
        return None if at is None else names[at]

    if find(by):
        return None
    kinds, taken = find(options.names), {*map(find, (*read, options.names, options.values))}
    for name in read:
        if kinds:
            is_read = [fold(cell) == fold(options.old_name(name)) for cell in cells[kinds]]
        else:
            is_read = list(map(bool, cells.get(find(name) or "", ())))
        for column in (each for each in names if each not in taken and _NAMES_A_SOURCE.fullmatch(fold(each))):
            levels = present_cells([cell for cell, wanted in zip(cells[column], is_read, strict=False) if wanted])
            # A source repeats its name, unlike a row's id or a measured value.
            if 1 < len(levels) <= levels.total() / 4 and not any(re.fullmatch(r"-?\d+[.,]\d+", one) for one in levels):
                return (
                    f"{shown(name)} comes from several of {shown(column)}, such as "
                    f"{listed(list(levels)[:_LEVELS_NAMED])}, and a window averages them together. Keep one with "
                    f"--where '{column}={next(iter(levels))}', or give the spec \"by\": {shown(column)}"
                )
    return None
