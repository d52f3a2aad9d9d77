"""Lines of `label:value`, as Arduino's plotter reads them and many sketches print them."""

import re

from hingeprox.ingest.reading.rounds import Line, Rounds
from hingeprox.ingest.table import MAX_SOURCE_CHARS, Malformed
from hingeprox.ingest.values.units import KNOWN_UNIT

_LONGEST_LINE = 1 << 16
_LABEL = r"[^\W\d][^:=,;|\t]{0,80}+"
_PAIR = re.compile(
    rf"[\s,;|>&]*+({_LABEL})[:=] *+"
    rf"((?:[^\s,;|=&]|,(?=\d)|&(?!\w++=))++(?: ++(?:{KNOWN_UNIT})(?![^\s,;|])(?! *+[:=]))?|(?=[,;|\t]|\Z))"
)
# What a terminal or a logging library puts before each line: a date and time, or only a clock or an uptime.
_STAMP = re.compile(
    r"\[?(?:(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ]\d\d?:[\d:.]++(?:Z|[-+][\d:]++)?)|\d\d:\d\d:[\d.]++)\]?:?[ \t]++"
    r"|[DIW] \(\d++\) [\w-]++: "
)
_RULE = re.compile(r"[-=_*~\s]*+")


def pairs_in(line: str) -> list[tuple[str, str]]:
    """The labels and values of a line that holds nothing else.

    >>> pairs_in("Temp: 21.5 °C, wind speed=3 on:true")
    [('Temp', '21.5 °C'), ('wind speed', '3'), ('on', 'true')]
    """
    line = line.replace('"', "")
    stamp = _STAMP.match(line)
    pairs, at, end = [], stamp.end() if stamp else 0, len(line.rstrip(" \t\r,;|"))
    while at < end <= _LONGEST_LINE and (found := _PAIR.match(line, at, end)):
        pairs.append((found[1].strip(), found[2]))
        at = found.end()
    return pairs if at == end else []


def is_rule(line: str) -> bool:
    """Whether a line is blank, a comment, or only parts one reading from the next."""
    return line[:1] == "#" or _RULE.fullmatch(line) is not None


def _time_of(line: str) -> dict[str, str]:
    stamp = _STAMP.match(line)
    return {"time": stamp[1]} if stamp and stamp[1] else {}


class LabelledLines:
    """Each line is a row. Where each has a single label, a row is one of the `rounds`."""

    def __init__(self) -> None:
        self.rounds = Rounds()
        self._several = self._follows_rule = False

    def rows(self, block: bytes, last: bool) -> list[object]:
        lines = [line.decode() for line in block.splitlines()]
        parsed = [None if is_rule(line) else pairs_in(line) for line in lines]
        self._several |= 2 * sum(len(pairs or ()) > 1 for pairs in parsed) >= max(sum(map(bool, parsed)), 1)
        rows = self.rounds.finish() if self._several else []
        for line, pairs in zip(lines, parsed, strict=True):
            if pairs is None:
                self._follows_rule |= line[:1] != "#"
            elif not pairs or len(dict(pairs)) < len(pairs):
                bad = Malformed("a line must read label:value, with each label once", line[:MAX_SOURCE_CHARS])
                rows += [bad] if self._several else self.rounds.add(bad)
            elif self._several:
                rows.append(_time_of(line) | dict(pairs))
            else:
                rows += self.rounds.add(Line(dict(pairs), _time_of(line), self._follows_rule))
                self._follows_rule = False
        return rows + self.rounds.finish() if last else rows
