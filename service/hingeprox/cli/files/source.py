"""A file or a pipe as blocks of UTF-8 text, whatever its compression and character set."""

import codecs
import gzip
import io
import os
import re
import stat
import sys
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, cast

from hingeprox.errors import InvalidInput, LimitExceeded
from hingeprox.ingest.csv.fields import before_open_field, unify_line_ends
from hingeprox.ingest.encoding.charsets import Charset, detect_charset
from hingeprox.ingest.encoding.compression import GZIP_MAGIC
from hingeprox.ingest.json.pieces import MAX_ROW_BYTES
from hingeprox.ingest.reading.formats import HEAD_BYTES, JSON_START, is_wrapped, unwrapped

BLOCK_BYTES = 1 << 20
_POLL_SECONDS = 0.1
_MAGIC_BYTES = 4
_FINGERPRINT_BYTES = 256


class Source:
    """Iterating reads the source once. With `follow`, until the file is rotated or truncated."""

    def __init__(
        self, path: Path | None, names: tuple[str, ...], *, follow: bool = False, charset: str | None = None
    ) -> None:
        self.path = path
        self.is_file = path is not None and stat.S_ISREG(path.stat().st_mode)
        self.live = follow or not self.is_file
        self.charset = Charset("utf-8")
        # False if the file was cut off while it was followed, so that its last line may be unfinished.
        self._complete = True
        self._names = names
        self._follow = follow and self.is_file
        self._declared = charset
        self.position = 0  # bytes consumed so far

    def lines_again(self) -> Iterator[bytes]:
        """The same file once more, up to its present end."""
        again = Source(self.path, self._names, charset=self._declared)
        return again.whole_lines(again.text()[1], quoted=True)

    def __iter__(self) -> Iterator[bytes]:
        decoder = None
        for data in self._plain_blocks():
            # ASCII says nothing of the character set, so the choice waits for the first other byte.
            if decoder is None and (self._declared or not data.isascii() or b"\0" in data):
                self.charset = detect_charset(data, self._names, self._declared)
                decoder = codecs.getincrementaldecoder(self.charset.name)("replace")
                data = decoder.decode(data).removeprefix("\ufeff").encode()
            elif decoder:
                data = decoder.decode(data).encode()
            yield data
        if decoder and (rest := decoder.decode(b"", True)):
            yield rest.encode()

    def text(self) -> tuple[bytes, Iterator[bytes]]:
        """Enough of the text to tell its format, and then all of it, without any fence or monitor's time stamps."""
        blocks, head = iter(self), b""
        while not self._shows_format(head) and (more := next(blocks, None)) is not None:
            head += more
        blocks = chain([head], blocks)
        if not is_wrapped(head):
            return head, blocks
        lines = self.whole_lines(blocks, quoted=False)
        first = next(lines, b"")
        # A comment is only known for one by the line below it, which may be long.
        while not is_wrapped(first) and len(first) < len(head) and (more := next(lines, None)):
            first += more
        inner = unwrapped(first, lines)
        head = next(inner)
        return head, chain([head], inner)

    def _shows_format(self, head: bytes) -> bool:
        """A live source is not kept waiting past JSON's first bracket, or a second line that has a digit."""
        if len(head) >= HEAD_BYTES or not self.live:
            return len(head) >= HEAD_BYTES
        lines = [line for line in unify_line_ends(head).split(b"\n")[:-1] if line.strip()]
        has_data = len(lines) > 5 or (len(lines) > 1 and re.search(rb"\d", lines[-1]) is not None)
        return has_data or (len(head.strip()) > 1 and JSON_START.match(head) is not None)

    def whole_lines(self, blocks: Iterable[bytes], *, quoted: bool) -> Iterator[bytes]:
        """Blocks of LF-ended lines. With `quoted`, a line end inside a quoted field is not a place to cut."""
        rest, after_cr = b"", False
        for data in filter(None, blocks):
            rest += unify_line_ends(data.removeprefix(b"\n") if after_cr else data)
            after_cr = data.endswith(b"\r")
            end = rest.rfind(b"\n") + 1
            if len(rest) - end > MAX_ROW_BYTES:
                raise LimitExceeded(f"a line is longer than {MAX_ROW_BYTES >> 20} MiB")
            if quoted:
                end = before_open_field(rest, end)
            if end:
                yield rest[:end]
                rest = rest[end:]
        if rest and self._complete:
            yield rest.removesuffix(b"\n") + b"\n"

    def _plain_blocks(self) -> Iterator[bytes]:
        with self._open() as file:
            blocks = self._raw_blocks(file)
            first = b""
            while len(first) < _MAGIC_BYTES and (more := next(blocks, b"")):
                first += more
            if not first.startswith(GZIP_MAGIC):
                yield from chain([first], blocks)
                return
            try:
                unzipped = gzip.GzipFile(fileobj=cast(Any, _BlockStream(first, blocks)))
                while data := (unzipped.read1 if self.live else unzipped.read)(BLOCK_BYTES):
                    yield data
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                raise InvalidInput(f"the gzip file is damaged or cut short: {error}") from None

    @contextmanager
    def _open(self) -> Iterator[io.BufferedReader]:
        if self.path is None:
            yield cast(io.BufferedReader, sys.stdin.buffer)
        else:
            with self.path.open("rb") as file:
                yield file

    def _raw_blocks(self, file: io.BufferedReader) -> Iterator[bytes]:
        tail = b""
        while True:
            # Asked before reading, so that all that was written before a rotation is still read.
            rotated = self._follow and self._is_rotated(file)
            if self._follow and not self._still_holds(file, tail):
                self._complete = False
                return
            if data := file.read(BLOCK_BYTES) if self.is_file else file.read1(BLOCK_BYTES):
                self.position += len(data)
                tail = (tail + data[-_FINGERPRINT_BYTES:])[-_FINGERPRINT_BYTES:]
                yield data
            elif rotated or not self._follow:
                return
            else:
                time.sleep(_POLL_SECONDS)

    def _is_rotated(self, file: io.BufferedReader) -> bool:
        """Whether another file has taken the name. Until one does, the writer may still be using this one."""
        try:
            return not os.path.samestat(os.fstat(file.fileno()), os.stat(cast(Path, self.path)))
        except FileNotFoundError:
            return False

    def _still_holds(self, file: io.BufferedReader, tail: bytes) -> bool:
        """A file can be truncated and grow past its old size between two looks, so compare the bytes."""
        file.seek(0, os.SEEK_END)  # drops the buffer
        file.seek(self.position - len(tail))
        return file.read(len(tail)) == tail


class _BlockStream:
    """The `read` that gzip needs, over blocks."""

    def __init__(self, first: bytes, blocks: Iterator[bytes]) -> None:
        self._current = io.BytesIO(first)
        self._blocks = blocks

    def read(self, size: int) -> bytes:
        data = self._current.read(size)
        # gzip takes a short read of its two magic bytes for damage.
        while (not data or len(data) < size <= len(GZIP_MAGIC)) and (block := next(self._blocks, b"")):
            self._current = io.BytesIO(block)
            data += self._current.read(size - len(data))
        return data
