"""Data frames, and mappings of names to arrays."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hingeprox.errors import InvalidInput
from hingeprox.ingest.columns.builder import Coded, TableBuilder
from hingeprox.ingest.columns.names import locate
from hingeprox.ingest.columns.rows import render_row
from hingeprox.ingest.table import Table, Wanted
from hingeprox.ingest.values.cells import shown
from hingeprox.ingest.values.iso import join_seconds

_NUMERIC_KINDS = "biuf"
_DENSE_RANGE = 1 << 16


@dataclass
class _Categories:
    """A pandas categorical column."""

    codes: NDArray[np.integer[Any]]
    values: list[object]

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice) -> "_Categories":
        return _Categories(self.codes[rows], self.values)

    def to_list(self) -> list[object]:
        return [None if code < 0 else self.values[code] for code in self.codes.tolist()]


def table_from_frame(frame: object, wanted: Wanted) -> Table:
    """A table from a pandas or Polars data frame, or a mapping of names to one-dimensional arrays."""
    named = _named_columns(frame)
    positions = locate(wanted, [name for name, _ in named])
    found = {at: _as_column(*named[at]) for at in positions if at is not None}
    sizes = {len(column) for column in found.values()}
    if len(sizes) > 1:
        lengths = ", ".join(f"{shown(named[at][0])} has {len(column)}" for at, column in found.items())
        raise InvalidInput(f"the columns differ in length: {lengths}")
    size = max(sizes, default=0)
    builder = TableBuilder(wanted, bounded=False)
    builder.start_block(size)
    columns: list[object] = []
    for index, at in enumerate(positions):
        column = np.full(size, np.nan) if at is None else found[at]
        if index < len(wanted.numbers):
            columns.append(_numbers(column, builder.cells.missing_numbers))
        elif index < len(wanted.numbers) + len(wanted.texts):
            columns.append(_labels(column))
        else:
            columns.append(_times(column, _in_utc(named[at][1]) if at is not None else None))
    builder.read_columns(columns)
    return builder.finish(
        lambda row: render_row({named[at][0]: _cells(column[row : row + 1])[0] for at, column in found.items()})
    )


def _is(value: object, library: str, kind: str) -> bool:
    """An `isinstance` that never imports the library."""
    return library in sys.modules and isinstance(value, getattr(sys.modules[library], kind, ()))


def _named_columns(frame: Any) -> list[tuple[str, Any]]:
    if _is(frame, "polars", "DataFrame"):
        return [(column.name, column) for column in frame.get_columns()]
    if _is(frame, "pandas", "DataFrame"):
        named = [(str(name), column) for name, column in frame.items()]
        indices = [name for name in frame.index.names if name is not None and name not in frame.columns]
        return named + [(str(name), frame.index.get_level_values(name).to_series()) for name in indices]
    if isinstance(frame, Mapping):
        return [(str(name), column) for name, column in frame.items()]
    raise InvalidInput(f"expected a data frame or a mapping of names to arrays, not {type(frame).__name__}")


def _as_column(name: str, column: Any) -> Any:
    """A NumPy array, a Polars series, categories or a list."""
    if _is(column, "polars", "Series"):
        return column
    if _is(column, "pandas", "Series"):
        if column.dtype.name == "category":
            return _Categories(column.cat.codes.to_numpy(), column.cat.categories.tolist())
        if getattr(column.dtype, "tz", None) is not None:
            column = column.dt.tz_localize(None)
        if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
            return column.to_numpy()
        return column.astype(object).to_numpy(dtype=object, na_value=None).tolist()
    if isinstance(column, list | tuple | range):
        return list(column)
    if np.ma.is_masked(column) and column.ndim == 1:
        return column.tolist()
    array = np.asarray(column)
    if array.ndim != 1:
        raise InvalidInput(f"the column {shown(name)} must be a one-dimensional array", name)
    return array


def _cells(column: Any) -> list[Any]:
    if isinstance(column, list):
        return column
    if not isinstance(column, np.ndarray):
        return list(column.to_list())
    # At nanosecond resolution, tolist gives bare integers.
    if column.dtype.kind in "Mm":
        column = column.astype(f"{column.dtype.kind}8[us]")
    return list(column.astype(str).tolist() if column.dtype.kind == "S" else column.tolist())


def _numbers(column: Any, missing: frozenset[float]) -> NDArray[Any] | list[Any]:
    if _is(column, "polars", "Series") and (column.dtype.is_float() or _is_machine_integer(column)):
        column = column.to_numpy() if column.dtype.is_float() else column.cast(float).to_numpy()
    if not isinstance(column, np.ndarray) or column.dtype.kind not in _NUMERIC_KINDS:
        return _cells(column)
    if column.dtype == np.float32 and missing:
        # −999.9 in single precision is not the spec's −999.9.
        with np.errstate(over="ignore"):
            codes = np.array(list(missing), dtype=np.float32)
        return np.where(np.isin(column, codes), np.nan, column)
    return column


def _is_machine_integer(series: Any) -> bool:
    return bool(series.dtype.is_integer()) and "128" not in str(series.dtype)


def _labels(column: Any) -> Coded | list[Any]:
    if isinstance(column, _Categories):
        return Coded(column.codes, column.values)
    if _is(column, "polars", "Series"):
        if column.dtype.is_float() or (_is_machine_integer(column) and not column.null_count()):
            column = column.to_numpy()
        elif column.dtype.is_integer() or str(column.dtype).startswith(("String", "Categorical", "Enum")):
            return _code_strings(column.cast(str))
    if not isinstance(column, np.ndarray) or column.dtype.kind not in _NUMERIC_KINDS or not column.size:
        return _cells(column)
    if column.dtype.kind == "i" and int(column.max()) - (lowest := int(column.min())) < _DENSE_RANGE:
        offsets = column.astype(np.intp) - lowest
        used = np.bincount(offsets) > 0
        return Coded((np.cumsum(used) - 1)[offsets], (np.flatnonzero(used) + lowest).tolist())
    distinct, codes = np.unique(column, return_inverse=True)
    return Coded(codes, list(distinct))


def _code_strings(series: Any) -> Coded:
    """A Polars series of strings as indices into its distinct values."""
    import polars as pl

    distinct = series.drop_nulls().unique(maintain_order=True)
    codes = series.cast(pl.Enum(distinct)).to_physical().cast(pl.Int32).fill_null(-1)
    return Coded(codes.to_numpy(), distinct.to_list())


def _in_utc(column: Any) -> NDArray[Any] | None:
    """A column of times that have a zone, in UTC."""
    if _is(column, "polars", "Series") and getattr(column.dtype, "time_zone", None):
        return np.asarray(column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy())
    if _is(column, "pandas", "Series") and getattr(column.dtype, "tz", None) is not None:
        return np.asarray(column.dt.tz_convert(None).to_numpy())
    return None


def _times(column: Any, in_utc: NDArray[Any] | None) -> NDArray[np.float64] | list[Any]:
    if _is(column, "polars", "Series") and str(column.dtype).startswith("Date"):
        column = (column.dt.replace_time_zone(None) if str(column.dtype) != "Date" else column).to_numpy()
    if not isinstance(column, np.ndarray) or column.dtype.kind != "M":
        return _cells(column)
    whole, second = column.astype("datetime64[s]"), np.timedelta64(1, "s")
    offsets = np.full(len(column), np.nan) if in_utc is None else (column - in_utc) / second
    # NaT makes the fraction NaN, and so the sum.
    return np.array([join_seconds(whole.astype(np.int64), (column - whole) / second), offsets])
