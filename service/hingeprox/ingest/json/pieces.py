"""Cutting a JSON body into pieces small enough that other threads are never kept waiting."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from hingeprox.errors import InvalidInput, LimitExceeded
from hingeprox.ingest.json.text import (
    BadSyntax,
    check_depth,
    nesting,
    parse_document,
    parse_value,
    row_decoder,
    without_escapes,
)
from hingeprox.ingest.table import MAX_SOURCE_CHARS, Malformed

PIECE_BYTES = 1 << 17
MAX_ROW_BYTES = 4 << 20


Block = TypeVar("Block")


_BETWEEN_OBJECTS = re.compile(rb"\}\s{0,80}(,)\s{0,80}\{")
_ARRAY = re.compile(rb"\s*+\[")
_ARRAY_OF_OBJECTS = re.compile(rb"\s*+\[\s*+\{")
_OBJECT_PER_LINE = re.compile(rb"\s*+\{[^\r\n]*\}[ \t]*+[\r\n]\s*+\{")
_ARRAY_PER_LINE = re.compile(rb"\][ \t]*+[\r\n]\s*+\[")
_LONE_BRACE = re.compile(rb"\s*+\{[ \t]*+[\r\n]")
_LINE_END = re.compile(rb"[\r\n]")


def json_blocks(
    body: bytes, lines: bool, max_depth: int, shortcut: Callable[[bytes, bool], Block | None]
) -> Iterator[tuple[Block | list[object], Callable[[], list[object]]]]:
    """The rows of a UTF-8 body a block at a time, each with a function that parses them again.

    `shortcut` is offered each piece first, with whether it is NDJSON rather than an array.
    """
    if _holds_lines(body, lines, max_depth):
        start = 0
        while start < len(body):
            line_end = _LINE_END.search(body, start + PIECE_BYTES)
            end = line_end.end() if line_end else len(body)

            def parse(start: int = start, end: int = end) -> list[object]:
                return _parse_lines(body[start:end], max_depth)

            block = shortcut(body[start:end], True) if end - start < MAX_ROW_BYTES else None
            yield parse() if block is None else block, parse
            start = end
    elif opening := _ARRAY.match(body):
        yield from _array_blocks(body, opening.end(), max_depth, shortcut)
    elif len(body) > MAX_ROW_BYTES:
        raise row_too_long()
    else:
        rows = [parse_document(body, max_depth, row_decoder)]
        if not isinstance(rows[0], dict | Malformed):
            raise InvalidInput("the body must be a JSON object or an array of objects")
        yield rows, lambda: rows


def _holds_lines(body: bytes, declared: bool, max_depth: int) -> bool:
    """Whether a body is NDJSON. Its shape overrules a content type that it plainly contradicts."""
    if not declared:
        return _OBJECT_PER_LINE.match(body, 0, PIECE_BYTES) is not None
    if _ARRAY_OF_OBJECTS.match(body):
        return not body[-256:].rstrip().endswith(b"]") or _ARRAY_PER_LINE.search(body) is not None
    if _LONE_BRACE.match(body) and len(body) < PIECE_BYTES:
        with suppress(InvalidInput):
            parse_document(body, max_depth, row_decoder)
            return False
    return True


def _parse_lines(text: bytes, max_depth: int) -> list[object]:
    """A row, or a Malformed, for each line that is not blank."""
    return [_parse_line(line, max_depth) for line in filter(bytes.strip, text.splitlines())]


def _parse_line(line: bytes, max_depth: int) -> object:
    try:
        if len(line) > MAX_ROW_BYTES:
            raise row_too_long()
        # Joining files leaves their byte-order marks at the start of lines.
        return parse_value(line.removeprefix(b"\xef\xbb\xbf"), max_depth, row_decoder)
    except BadSyntax as error:
        message = f"the line is not valid JSON at column {error.offset + 1}: {error.problem}"
    except LimitExceeded as error:
        message = str(error)
    return Malformed(message, line[:MAX_SOURCE_CHARS].decode(errors="ignore"))


def _array_blocks(
    body: bytes, start: int, max_depth: int, shortcut: Callable[[bytes, bool], Block | None]
) -> Iterator[tuple[Block | list[object], Callable[[], list[object]]]]:
    """`start` is just past the bracket or comma before a row, and `end` is at a later comma or the end."""

    def piece(start: int, end: int) -> bytes:
        return b"".join((b"[", memoryview(body)[start:end], b"]" if end < len(body) else b""))

    def parse(start: int, end: int) -> Callable[[], list[object]]:
        return lambda: parse_value(piece(start, end), max_depth, row_decoder)

    first = start
    while start <= len(body):
        # A guessed cut is safe: if it falls inside a row or a string, the piece does not parse.
        guess = _BETWEEN_OBJECTS.search(body, start + PIECE_BYTES, start + 2 * PIECE_BYTES)
        end = guess.start(1) if guess else len(body)
        block: Block | list[object] | None = None
        if end - start <= 2 * PIECE_BYTES:
            block = shortcut(piece(start, end), False)
        if block is None:
            end = len(body) if len(body) - start <= PIECE_BYTES else _next_cut(body, start, max_depth)
            try:
                block = parse(start, end)()
                if not block and (start > first or end < len(body)):
                    raise BadSyntax("expecting value", 1)
            except BadSyntax as error:
                raise error.refusal(body, start - 1) from None
        yield block, parse(start, end)
        start = end + 1


def _next_cut(body: bytes, start: int, max_depth: int) -> int:
    """The last comma between rows in the piece of an array from `start`, or the end of the body."""
    size = PIECE_BYTES
    while True:
        commas = row_commas(body[start : start + size])
        if commas.size:
            return start + int(commas[-1])
        if start + size >= len(body):
            return len(body)
        check_depth(body[start : start + size], max_depth)
        if size >= MAX_ROW_BYTES:
            raise row_too_long()
        size *= 2


def row_commas(text: bytes) -> NDArray[np.intp]:
    """The commas between the rows of an array, in text that starts at a row."""
    codes = np.frombuffer(without_escapes(text), np.uint8)
    depths, in_string = nesting(codes)
    closed = np.logical_or.accumulate(depths < 0)
    return np.flatnonzero((codes == ord(",")) & (depths == 0) & ~in_string & ~closed)


def object_ends(text: bytes) -> NDArray[np.intp]:
    """The closing braces of objects that follow one another."""
    codes = np.frombuffer(without_escapes(text), np.uint8)
    depths, in_string = nesting(codes)
    return np.flatnonzero((codes == ord("}")) & (depths == 0) & ~in_string)


def row_too_long() -> LimitExceeded:
    return LimitExceeded(f"a row is longer than {MAX_ROW_BYTES >> 20} MiB: send an array of flat objects")
