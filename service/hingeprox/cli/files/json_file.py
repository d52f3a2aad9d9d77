"""JSON text in any layout as NDJSON chunks. Rows keep their own spelling, for the service to judge."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from hingeprox.cli.files.source import Source
from hingeprox.errors import InvalidInput
from hingeprox.ingest.json.pieces import MAX_ROW_BYTES, object_ends, row_commas, row_too_long
from hingeprox.ingest.reading.formats import ARRAY_ON_EACH_LINE

_ARRAY = re.compile(rb"\s*\[\s*(\{|\]|$|\[\s*\{)")
_INDENTED_OBJECT = re.compile(rb"\s*\{[ \t]*[\r\n]")
_ONE_LINE = bytes.maketrans(b"\r\n", b"  ")
_SUFFIXES = {".json", ".jsonl", ".ndjson"}


def is_named_json(source: Source) -> bool:
    return source.path is not None and not _SUFFIXES.isdisjoint(map(str.lower, source.path.suffixes[-2:]))


def json_lines(head: bytes, blocks: Iterable[bytes], source: Source) -> Iterator[bytes]:
    """For each block, one line for each row. `blocks` is the whole text, and `head` its start."""
    if (_ARRAY.match(head) and not ARRAY_ON_EACH_LINE.match(head)) or _INDENTED_OBJECT.match(head):
        batches = _cut_rows(blocks, in_array=bool(_ARRAY.match(head)))
    else:
        batches = (data.split(b"\n") for data in source.whole_lines(blocks, quoted=False))
    return (b"\n".join([*filter(None, map(bytes.strip, batch)), b""]) for batch in batches)


def _cut_rows(blocks: Iterable[bytes], in_array: bool) -> Iterator[list[bytes]]:
    """The items of an array, or else objects that follow one another."""
    rest, opened = b"", not in_array
    for data in blocks:
        rest += data.translate(_ONE_LINE)
        if not opened:
            _, bracket, rest = rest.partition(b"[")
            opened = bool(bracket)
        ends = [0, *((row_commas if in_array else object_ends)(rest) + 1).tolist()]
        yield [rest[start : end - in_array] for start, end in pairwise(ends)]
        if len(rest := rest[ends[-1] :]) > MAX_ROW_BYTES:
            raise row_too_long()
    last = rest.rstrip()
    # With the bracket as a comma, exactly one row must be left.
    if in_array and (not last.endswith(b"]") or row_commas(last[:-1] + b",").tolist() != [len(last) - 1]):
        raise InvalidInput("the JSON array is not closed: the file is cut short, or has text after the array")
    yield [last[:-1] if in_array else last]
