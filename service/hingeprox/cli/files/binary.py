"""Parquet files and Excel workbooks, as CSV."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hingeprox.errors import InvalidInput
from hingeprox.ingest import Wanted
from hingeprox.ingest.columns.names import listed, locate, position_of
from hingeprox.ingest.csv.declaration import Declaration
from hingeprox.ingest.csv.fields import join_record
from hingeprox.ingest.csv.kinds import holds_data
from hingeprox.ingest.csv.pieces import read_header
from hingeprox.ingest.values.cells import shown

if TYPE_CHECKING:
    import polars as pl

_CHUNK_CELLS = 200_000
# Each read decodes whole row groups, so reads are longer than chunks.
_CHUNKS_PER_READ = 10


def is_parquet(path: Path) -> bool:
    return _magic(path).startswith(b"PAR1\x15")


def is_workbook(path: Path) -> bool:
    return _magic(path).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _magic(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(8)


@contextmanager
def _reading_parquet() -> Iterator[None]:
    import polars as pl

    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InvalidInput(f"the Parquet file cannot be read: {str(error).partition(chr(10))[0]}") from None


def _scan(path: Path) -> "pl.LazyFrame":
    import polars as pl

    return pl.scan_parquet(path.resolve(), glob=False, hive_partitioning=False)


def _is_scalar(dtype: "pl.DataType") -> bool:
    return not dtype.is_nested() and not str(dtype).startswith(("Binary", "Duration", "Object"))


def _as_text(column: "pl.Series", keep_zone: bool = False) -> "pl.Series":
    if getattr(column.dtype, "time_zone", None) and not keep_zone:
        column = column.dt.replace_time_zone(None)
    return column.cast(str).str.replace_all(r"\r\n?|\n", " ")


def parquet_sample(path: Path, rows: int) -> list[tuple[str, list[str]]]:
    """The first cells of each column that holds scalars."""
    with _reading_parquet():
        columns = [column for column in _scan(path).head(rows).collect() if _is_scalar(column.dtype)]
        return [(column.name, _as_text(column).fill_null("").to_list()) for column in columns]


def parquet_csv(path: Path, wanted: Wanted, keep_zones: bool) -> Iterator[tuple[bytes, bytes, int]]:
    """The wanted columns, after an unnamed one of row numbers that keeps an empty row from being blank."""
    import polars as pl

    with _reading_parquet():
        schema = _scan(path).collect_schema()
        positions = sorted({at for at in locate(wanted, schema.names()) if at is not None})
        names = [schema.names()[at] for at in positions]
        for name in names:
            if not _is_scalar(schema[name]):
                raise InvalidInput(f"the column {shown(name)} holds {schema[name]}, not numbers or text", name)
        line = join_record(["", *names], ",").replace("\n", " ")
        top = f"{Declaration(',', checked=True).line()}\n{line}\n".encode()
        total, size = _scan(path).select(pl.len()).collect().item(), path.stat().st_size
        step = max(_CHUNK_CELLS // (len(names) + 1), 1)
        for start in range(0, total, step * _CHUNKS_PER_READ):
            frame = _scan(path).select(pl.nth(positions)).slice(start, step * _CHUNKS_PER_READ).collect()
            for index, part in enumerate(frame.iter_slices(step)):
                first = start + index * step
                text = pl.DataFrame({str(at): _as_text(column, keep_zones) for at, column in enumerate(part)})
                body = text.with_row_index("row", first).write_csv(include_header=False).encode()
                yield top, body, size * (first + len(part)) // total


def workbook_blocks(path: Path, wanted: Wanted, chosen: str | None, note: Callable[[str], None]) -> list[bytes]:
    """The `chosen` sheet, or else the first that has most of the wanted columns, as CSV. A sheet is read whole."""
    import fastexcel

    best: tuple[int, str, list[bytes]] | None = None
    try:
        book = fastexcel.read_excel(path.read_bytes())
        titles = book.sheet_names
        if chosen is not None and (at := position_of(chosen, titles)) is None:
            raise InvalidInput(f"no sheet is named {shown(chosen)}; the sheets are {listed(titles)}", "sheet")
        for title in titles if chosen is None else titles[at:][:1]:
            texts, numbers = (
                book.load_sheet(title, header_row=None, skip_rows=0, dtypes=dtype).to_polars()
                for dtype in ("string", "float")
            )
            if not texts.is_empty():
                blocks = _sheet_blocks(texts, numbers)
                found = _count_found(blocks[0], wanted)
                if best is None or found > best[0]:
                    best = (found, title, blocks)
                if found == len(wanted.names):
                    break
    except fastexcel.FastExcelError as error:
        cause = str(error).partition("\n")[0]
        raise InvalidInput(f"the file is not a readable Excel workbook: {cause}") from None
    if best is None:
        raise InvalidInput("the workbook is empty" if chosen is None else f"the sheet {shown(chosen)} is empty")
    if chosen is None and (others := [title for title in titles if title != best[1]]):
        note(f"read the sheet {shown(best[1])} alone; to read another, add --sheet with one of {listed(others)}")
    return best[2]


def _count_found(text: bytes, wanted: Wanted) -> int:
    """A sheet of notes may name the columns too, but has no readings below them."""
    try:
        header, _ = read_header(text, replace(wanted, required=()))
    except InvalidInput:
        return 0
    return sum(at is not None for at in header.positions) if any(map(holds_data, header.sample)) else 0


def _sheet_blocks(texts: "pl.DataFrame", numbers: "pl.DataFrame") -> list[bytes]:
    import polars as pl

    columns = []
    for text, number in zip(texts, numbers, strict=True):
        # As text, a number is rounded to nine decimals. Text that merely holds digits must keep them all.
        gap = (text.cast(pl.Float64, strict=False) - number).abs()
        rounded = ((gap > 0) & (gap < 1e-6)).fill_null(False)
        columns.append(number.cast(str).zip_with(rounded, _as_text(text)))
    sheet = pl.DataFrame(columns)
    parts = sheet.iter_slices(max(_CHUNK_CELLS // sheet.width, 1000))
    return [part.write_csv(include_header=False).encode() for part in parts]
