"""A column of ISO 8601 times at once, as a matrix of their digits."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hingeprox.ingest.values.cells import coded
from hingeprox.ingest.values.dates import read_clock

Times = tuple[NDArray[np.float64], NDArray[np.float64]]  # as written, and their offsets
_Letters = NDArray[np.uint8]

_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_SHAPE = re.compile(rb"0000-00-00[T ]00:00(?::(00)(?:\.(0{1,9}))?)?(Z|[+-]00:00|)\n")


def read_iso(values: Sequence[Any]) -> Times | None:
    """None unless each is a date with a time of day."""
    try:
        lines = "\n".join([*values, ""]).encode()
        shapes = lines.translate(_AS_ZEROS)
        if not (first := _SHAPE.match(shapes)):
            return None
        if len(shapes) == first.end() * len(values) and shapes == first[0] * len(values):
            return _read_alike(np.frombuffer(lines, np.uint8).reshape(len(values), -1), first)
        codes, distinct = coded(shapes.splitlines(keepends=True))
        if len(codes) != len(values) or not all(map(_SHAPE.fullmatch, distinct)):
            return None
        times, letters = np.empty((2, len(values))), np.array(values, "S").view(np.uint8).reshape(len(values), -1)
        for code, shape in enumerate(filter(None, map(_SHAPE.fullmatch, distinct))):
            times[:, codes == code] = _read_alike(letters[codes == code], shape)
    except (TypeError, ValueError):
        return None
    return times[0], times[1]


def _read_alike(letters: _Letters, shape: re.Match[bytes]) -> Times:
    """Raises ValueError for a time that does not exist, or needs a closer look."""

    def number(start: int, end: int) -> NDArray[np.int32]:
        whole = np.zeros(len(letters), np.int32)
        for place in range(start, end):
            whole = 10 * whole + (letters[:, place] - ord("0"))
        return whole

    dates, lengths = _runs(letters[:, :10])
    hours, minutes, seconds = number(11, 13), number(14, 16), number(*shape.span(1))
    if hours.max() > 23 or max(minutes.max(), seconds.max()) > 59 or ((dates < b"1") | (dates >= b"3")).any():
        raise ValueError
    days = np.repeat(dates.astype("datetime64[D]").astype(np.int64), lengths)
    fractions = number(*shape.span(2)) / 10 ** len(shape[2] or b"")
    times = join_seconds(86_400 * days + (3600 * hours + 60 * minutes + seconds), fractions)
    if len(shape[3]) <= 1:
        return times, np.full(len(times), 0.0 if shape[3] else np.nan)
    endings, lengths = _runs(letters[:, slice(*shape.span(3))])
    codes, distinct = coded(endings.tolist())
    clocks = [clock for ending in distinct if (clock := read_clock(f"00:00:00{ending.decode()}"))]
    if len(clocks) < len(distinct):
        raise ValueError
    return times, np.repeat(np.array(clocks)[codes, 1], lengths)


def _runs(letters: _Letters) -> tuple[NDArray[np.bytes_], NDArray[np.intp]]:
    """The text of each run of equal rows, and its length."""
    texts = letters.view(f"S{letters.shape[1]}")[:, 0]
    starts = np.flatnonzero(np.r_[True, texts[1:] != texts[:-1]])
    return texts[starts], np.diff(starts, append=len(texts))


def join_seconds(whole: NDArray[np.int64], fractions: NDArray[np.float64]) -> NDArray[np.float64]:
    """Add in the order that `read_time` does, the day last, so that both round alike."""
    clock = whole % 86_400
    return (whole - clock) + (clock + fractions)
