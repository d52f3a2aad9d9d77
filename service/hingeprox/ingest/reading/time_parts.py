"""Times whose year, month, day and so on are columns of their own."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hingeprox.ingest.columns.names import fold
from hingeprox.ingest.table import Table
from hingeprox.ingest.values.dates import NOT_A_TIME

_NAMES = ("year|yr|yy(yy)?", "month|mon?|mm", "day|dd|dy", "hour|hr|hh", "min(ute)?|mn|mm", "sec(ond)?|ss")
_BOUNDS = np.array([(1000, 2999), (1, 12), (1, 31), (0, 24), (0, 59), (0, 59.999999)])
_FEWEST = 3


def parts_in(option: str | None) -> tuple[str, ...]:
    """The columns that a `time` option such as year+month+day names. No columns if it names only one."""
    parts = tuple(part.strip() for part in (option or "").split("+"))
    return parts if _FEWEST <= len(parts) <= len(_NAMES) and all(parts) else ()


def parts_among(columns: Sequence[str]) -> str | None:
    """The `time` option for columns whose names say that they are such parts.

    >>> parts_among(["No", "Year", "Month", "Day", "Hour", "pm"]), parts_among(["month", "day"])
    ('Year+Month+Day+Hour', None)
    """
    found: list[str] = []
    for pattern in _NAMES:
        fits = [name for name in columns if name not in found and re.fullmatch(f"#?({pattern})", fold(name))]
        if not fits:
            break
        found.append(fits[0])
    return "+".join(found) if len(found) >= _FEWEST else None


def with_times(table: Table, parts: tuple[str, ...]) -> Table:
    """Its last numbers, which are the `parts`, become its times. Hour 24 is the end of its day."""
    given = np.zeros((table.size, len(_NAMES)))
    given[:, : len(parts)] = table.numbers[:, -len(parts) :]
    is_absent = np.isnan(given).any(axis=1)
    is_time = ((given >= _BOUNDS[:, 0]) & (given <= _BOUNDS[:, 1])).all(axis=1) & (given[:, :-1] % 1 == 0).all(axis=1)
    year, month, day, *clock = np.where(is_time[:, None], given, _BOUNDS[:, 0]).T
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype(np.int64)
    seconds = np.dot((3600, 60, 1), clock)
    is_time &= (days.astype("datetime64[M]") == months) & (seconds <= 86_400)

    def message(row: int) -> str:
        return f"{' '.join(f'{part:g}' for part in given[row, : len(parts)])} is not a date with a year of four digits"

    table.faults.add(np.flatnonzero(~is_time & ~is_absent), "+".join(parts), NOT_A_TIME, message)
    times = np.where(is_time, 86_400 * days.astype(np.int64) + seconds, np.nan)
    return replace(table, numbers=table.numbers[:, : -len(parts)], times=times, offsets=np.full(table.size, np.nan))
