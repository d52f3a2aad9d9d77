"""Choosing how to read a file by what it holds."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from hingeprox.cli.files.binary import is_parquet, is_workbook, parquet_csv, parquet_sample, workbook_blocks
from hingeprox.cli.files.chunk import CSV, NDJSON, Chunk, chunk_table
from hingeprox.cli.files.csv_file import checked_csv, table_as_csv
from hingeprox.cli.files.json_file import is_named_json, json_lines
from hingeprox.cli.files.source import Source
from hingeprox.errors import InvalidInput
from hingeprox.ingest import Reader, ReadOptions, Table, Wanted
from hingeprox.ingest.csv.pieces import HEAD_BYTES, CsvText
from hingeprox.ingest.encoding.charsets import check_guess
from hingeprox.ingest.reading.formats import Format, format_of
from hingeprox.ingest.reading.long import UNMATCHED
from hingeprox.ingest.reading.options import NO_OPTIONS
from hingeprox.ingest.reading.reader import SAMPLE_ROWS, Column, is_by_field, names_sought, sample_of

_FIELDS_BYTES = 64 << 20  # of line protocol that is in order of field

Note = Callable[[str], None]
_Part = tuple[bytes, bytes]  # the lines above the rows if they are CSV, and the rows


def no_note(text: str) -> None:
    """For callers who want no remarks on how a file was read."""


def read_chunks(
    path: Path | None,
    wanted: Wanted,
    *,
    follow: bool = False,
    charset: str | None = None,
    decimal: str | None = None,
    options: ReadOptions = NO_OPTIONS,
    note: Note = no_note,
    as_they_are: bool = False,
) -> Iterator[Chunk]:
    """A file, or standard input for None, as chunks of at least one row. A rerun gives the same chunks.

    The options are applied here, so the chunks need none. From a pipe, or with `follow`, whole lines are yielded as
    they come. Following ends when the file is truncated or another takes its name. JSON objects that are to be
    sent `as_they_are` are not searched for rows.
    """
    options = replace(options, charset=charset or options.charset, decimal=decimal or options.decimal)
    file, first_row = open_file(path, wanted.required or wanted.names, options, follow=follow, note=note), 0
    for top, rows in file.parts(wanted, options, note, as_they_are):
        if rows:
            position = file.source.position
            chunk = Chunk(top + rows, CSV if top else NDJSON, rows.count(b"\n"), first_row, position, len(top))
            if file.source.charset.guessed and wanted.texts and not rows.isascii():
                check_guess(chunk_table(chunk, wanted), wanted.texts, file.source.charset, first_row)
            yield chunk
            first_row += chunk.rows


@dataclass
class Opened:
    """A file whose format is known. It can be read once."""

    source: Source
    format: Format
    head: bytes
    sample: Callable[[str], list[Column]]
    pieces: Callable[[Reader], Iterable[_Part]]

    def _reader(self, wanted: Wanted, options: ReadOptions) -> Reader:
        # The pieces are UTF-8 by now.
        return Reader(self.format, self.head, wanted, replace(options, charset=None), self.sample)

    def tables(self, wanted: Wanted, options: ReadOptions) -> Iterator[Table]:
        reader = self._reader(wanted, options)
        return self._tables(reader, self.pieces(reader))

    def _tables(self, reader: Reader, pieces: Iterable[_Part]) -> Iterator[Table]:
        for top, rows in pieces:
            if rows:
                table = reader.read(top + rows, last=False)
                check_guess(table, reader.wanted.texts, self.source.charset)
                yield table
        yield reader.finish()

    def parts(self, wanted: Wanted, options: ReadOptions, note: Note, as_they_are: bool) -> Iterator[_Part]:
        """The rows as they are written if the service can read them so, and otherwise rewritten as plain CSV."""
        if not self.head.strip() and self.format == "ndjson":
            return
        reader = self._reader(wanted, options)
        if (as_they_are and self.format == "ndjson") or reader.keeps_rows(self.head):
            yield from self.pieces(reader)
            return
        done, said = 0, None
        for table in self._tables(reader, self.pieces(reader)):
            if reader.doubt and not said:
                note(said := f"warning: {reader.doubt}")
            # These may find their other readings as the file grows, so they must not count as sent.
            unmatched = table.faults.with_reason(UNMATCHED)
            if unmatched.any():
                example = next(error for error in table.faults.first(table.size) if error.reason == UNMATCHED)
                cause = f"{example.field} {example.message}; for one, give `send` a length such as --every 1m"
                if not done and unmatched.all():
                    raise InvalidInput(f"no time has every reading: {cause}", example.field)
                note(f"{unmatched.sum():,} of the times lack a reading and are left out: {cause}")
            yield table_as_csv(table, wanted, ~unmatched, done)
            done += table.size - int(unmatched.sum())


def open_file(
    path: Path | None, names: tuple[str, ...], options: ReadOptions, *, follow: bool = False, note: Note = no_note
) -> Opened:
    """`names` are columns that the file should have."""
    names = names_sought(names, options)
    source = Source(path, names, follow=follow, charset=options.charset)
    if options.sheet is not None and not (path and is_workbook(path)):
        raise InvalidInput("--sheet is for workbooks, and this file is not one")
    if path is None or not (is_parquet(path) or is_workbook(path)):
        return _open_text(source, names, options)
    if follow:
        raise InvalidInput("only a text file can be followed, not Parquet or a workbook")
    return _open_parquet(source, path) if is_parquet(path) else _open_workbook(source, path, names, options, note)


def _open_parquet(source: Source, path: Path) -> Opened:
    def pieces(reader: Reader) -> Iterator[_Part]:
        keep_zones = reader.options.reshapes or reader.source.joined_later
        for top, rows, source.position in parquet_csv(path, reader.source, keep_zones):
            yield top, rows

    names = ",".join(name for name, _ in parquet_sample(path, 0)).encode()
    return Opened(source, "csv", names, lambda _: parquet_sample(path, SAMPLE_ROWS), pieces)


def _open_workbook(source: Source, path: Path, names: tuple[str, ...], options: ReadOptions, note: Note) -> Opened:
    sheet = workbook_blocks(path, Wanted(names, (), required=names, header=options.header), options.sheet, note)

    def pieces(reader: Reader) -> Iterator[_Part]:
        for done, part in enumerate(
            checked_csv(CsvText(sheet, reader.source, options.decimal, reread=lambda: sheet, skim=True))
        ):
            source.position = path.stat().st_size * (done + 1) // len(sheet)
            yield part

    return Opened(source, "csv", sheet[0], lambda known: sample_of(sheet[0], "csv", options, known), pieces)


def _open_text(source: Source, names: tuple[str, ...], options: ReadOptions) -> Opened:
    head, blocks = source.text()
    format = "csv" if options.header and head.strip() else "json" if is_named_json(source) else format_of(head, names)
    if format in ("json", "ndjson"):
        format, blocks = "ndjson", filter(None, json_lines(head, blocks, source))
        head = next(blocks, b"")
        blocks = chain([head], blocks)
    else:
        blocks = source.whole_lines(blocks, quoted=format == "csv")
    if format == "lines" and not source.live:
        blocks = filter(None, _whole_points(blocks, _FIELDS_BYTES if is_by_field(head) else 0))

    def sample(known: str) -> list[Column]:
        nonlocal blocks
        start = next(blocks, b"")
        while len(start) < HEAD_BYTES and not source.live and (more := next(blocks, None)):
            start += more
        blocks = chain([start], blocks)
        return sample_of(start, format, replace(options, charset=None), known)

    def pieces(reader: Reader) -> Iterable[_Part]:
        if format != "csv":
            return ((b"", rows) for rows in blocks)
        reread = source.lines_again if source.is_file else None
        return checked_csv(CsvText(blocks, reader.source, options.decimal, reread=reread, live=source.live, skim=True))

    return Opened(source, format, head, sample, pieces)


def _whole_points(blocks: Iterable[bytes], least: int) -> Iterator[bytes]:
    """Line protocol in pieces over `least` bytes, not cut between neighbours that share a timestamp."""
    held = bytearray()
    for block in blocks:
        if len(held) > least:
            end = start = held.rfind(b"\n", 0, -1) + 1
            ending = held[held.rfind(b" ") :]
            while start and held.endswith(ending, 0, start) and end - start < HEAD_BYTES:
                start = held.rfind(b"\n", 0, start - 1) + 1
            yield bytes(held[:start])
            del held[:start]
        held += block
    yield bytes(held)
