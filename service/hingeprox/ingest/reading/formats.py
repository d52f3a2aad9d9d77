"""Telling a text's format by its start, and taking off what a chat or a serial monitor wrapped it in."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

from hingeprox.ingest.columns.names import fold, match_names
from hingeprox.ingest.reading.labels import is_rule, pairs_in

Format = Literal["json", "ndjson", "csv", "lines", "labels"]

HEAD_BYTES = 1 << 16
_PROBED_LINES = 10
_LONGEST_PROBED = 8192

# A logger's file may start with a title in brackets.
JSON_START = re.compile(
    rb"""\s*+(\{\s*+(?:["'}/]|\w++\s*+:|\Z)|\[\s*+(?:[\[{\]]|"[^"\n]*+"\s*+[,\]]|[-0-9.]++\s*+,|\Z)|\Z)"""
)
ARRAY_ON_EACH_LINE = re.compile(rb"\s*+\[[ \t]*+\{[^\r\n]*\][ \t]*+[\r\n]\s*+\[")
_MONITOR_STAMP = re.compile(rb'(?<![^\r\n,;\t"])\d\d:\d\d:\d\d[.:]\d{3} -> ?')
_TOPIC = re.compile(rb'(?<![^\r\n])([\w.:-]*+/[\w/.:-]*+) \{(?=")')  # as mosquitto_sub -v prints it
_COMMENTS = re.compile(rb"(?:\s*+(?:(?://|#)[^\r\n]*+|/\*.*?\*/))++", re.DOTALL)
# Any lines of words above an array or an indented object, if nothing below them looks like a row of CSV.
_PROSE = re.compile(rb'(?:[^\r\n{\["]*+[\r\n])++(?=\[\s*+\{|\{[ \t]*+[\r\n])')
_CSV_ROW = re.compile(rb'[\r\n](?:[ \t]*+[^\s\[\]{}"\d,tfn-]|[\w-]|"[^"\r\n]*+"[,;\t])')
_FENCE = re.compile(rb"(?:^|(?<=\r))[ \t]{0,3}(?:```|~~~)[`~]*+[\w ]*+(?=[\r\n]|\Z)", re.MULTILINE)
_PROSE_BYTES = 2048  # above a fence
_POINT = re.compile(
    r'(?:[^\\ ,=;\t"]|\\.)++(?:,(?:[^\\ ,=]|\\.)++=(?:[^\\ ,]|\\.)++)*+ ++'
    r'(?:[^\\ ,=]|\\.)++=(?:"(?:[^"\\]|\\.)*+"|\\.|[^ "])++(?: ++-?\d++)?'
)


def is_wrapped(head: bytes) -> bool:
    return bool(_start(head)[0] or _MONITOR_STAMP.search(head, 0, _PROSE_BYTES) or _TOPIC.match(head))


def _start(head: bytes) -> tuple[int, bool]:
    """Where the data starts, and whether a Markdown fence will end it."""
    if JSON_START.match(head):
        return 0, False
    fence = _FENCE.search(head, 0, _PROSE_BYTES)
    # A row of tildes may only underline a title.
    if fence and b"~" in fence[0] and not JSON_START.match(head, fence.end()):
        fence = None
    start = fence.end() if fence else 0
    comments = _COMMENTS.match(head, start, HEAD_BYTES)
    found = JSON_START.match(head, comments.end()) if comments else None
    if comments and found and found[1]:
        return comments.end(), bool(fence)
    prose = None if fence else _PROSE.match(head, 0, _PROSE_BYTES)
    return prose.end() if prose and not _CSV_ROW.search(head, prose.end(), HEAD_BYTES) else start, bool(fence)


def unwrapped(head: bytes, rest: Iterable[bytes] = ()) -> Iterator[bytes]:
    """Blocks of whole lines, less a fence, words above JSON, and Arduino's time stamps. Lines keep their numbers.

    A topic before an object becomes its first key.
    """
    start, fenced = _start(head)
    stamped, has_topics = _MONITOR_STAMP.search(head, 0, _PROSE_BYTES), _TOPIC.match(head)
    for blocks in ([b"\n" * head.count(b"\n", 0, start) + head[start:]], rest):
        for block in blocks:
            end = _FENCE.search(block) if fenced else None
            block = block[: end.start()] if end else block
            block = _TOPIC.sub(rb'{"topic":"\1",', block) if has_topics else block
            yield _MONITOR_STAMP.sub(b"", block) if stamped else block
            if end:
                return


def format_of(head: bytes, names: Sequence[str]) -> Format:
    """The format of UTF-8 text that starts so. Its later lines decide, since titles may look like anything."""
    if JSON_START.match(head):
        return "ndjson" if ARRAY_ON_EACH_LINE.match(head) else "json"
    text = head[: head.rfind(b"\n", 0, HEAD_BYTES)] if len(head) > HEAD_BYTES else head
    last = (
        text[-_PROBED_LINES * _LONGEST_PROBED :]
        .decode(errors="replace")
        .replace("\r", "\n")
        .rsplit("\n", 4 * _PROBED_LINES)
    )
    lines = [line.strip() for line in last if len(line) < _LONGEST_PROBED and not is_rule(line)]
    lines = lines[-_PROBED_LINES:]
    if 2 * sum(bool(_POINT.fullmatch(line)) for line in lines) > len(lines):
        return "lines"
    labelled = [pairs for line in lines if (pairs := pairs_in(line))]
    if labelled and 2 * len(labelled) >= len(lines):
        labels = list({label: None for pairs in labelled for label, _ in pairs})
        repeats = sum(map(len, labelled)) >= 3 * len(labels)
        if match_names(tuple(names), labels).found:
            return "labels" if repeats or pairs_in(lines[-1]) else "csv"
        # A row that starts with a time, as in Mon 12:30, looks labelled too. But then a header has the names.
        whole = fold(text.decode(errors="replace"))
        if repeats and not any(fold(name) in whole for name in names if name):
            return "labels"
    return "csv"
