"""The compiled passes over text. They share a file, since Numba's cache sees no change to what they call in another."""

from functools import partial
from typing import Any

import msgspec
import numba
import numpy as np
from numpy.typing import NDArray

from hingeprox.kernel_cache import compiled

# Fifteen digits and their power of ten are both exact in a float, so their quotient is correctly rounded.
_MOST_DIGITS = 15
_POWERS = np.array([float(10**power) for power in range(_MOST_DIGITS + 1)])
_LINE_END, _SPACE, _QUOTE, _HASH, _PLUS, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _A, _E, _N = b'\n "#+,-.09aen'
_RETURN, _EQUALS, _BACKSLASH, _I, _U = b"\r=\\iu"
_LOWER_CASE = 32
_STAMP_DIGITS = 19  # which fit in 63 bits, unless the first is a nine
# What is asked of a field of CSV, as flags.
NUMBER, TEXT, EMPTY, STAMP, NAMED_STAMP = 1, 2, 4, 8, 16
_ONE = np.uint64(1)  # an unsigned index spares the check for a negative one

_Bytes = NDArray[np.uint8]
_inlined = numba.njit(inline="always")
_decode_floats = msgspec.json.Decoder(list[float]).decode


@_inlined  # type: ignore[untyped-decorator]
def _digits(text: _Bytes, at: Any, whole: int) -> tuple[int, Any]:
    while _ZERO <= text[at] <= _NINE:
        whole, at = 10 * whole + (text[at] - _ZERO), at + _ONE
    return whole, at


@_inlined  # type: ignore[untyped-decorator]
def _number(text: _Bytes, first: Any, mark: int) -> tuple[float, Any]:
    """The number at `first`, and its end. NaN if there is none, and infinity if it is too long to round here."""
    negative = text[first] == _MINUS
    start = first + np.uint64(negative or text[first] == _PLUS)
    whole, at = _digits(text, start, 0)
    digits, decimals = at - start, np.uint64(0)
    if text[at] == mark:
        whole, end = _digits(text, at + _ONE, whole)
        decimals, at = end - at - _ONE, end
    if digits + decimals == 0:
        if text[first] | _LOWER_CASE == _N and text[first + 1] | _LOWER_CASE == _A:
            return np.nan, first + np.uint64(2 + (text[first + 2] | _LOWER_CASE == _N))
        return np.nan, first
    if text[at] | _LOWER_CASE == _E:
        start = at + np.uint64(1 + (text[at + _ONE] == _MINUS or text[at + _ONE] == _PLUS))
        _, end = _digits(text, start, 0)
        return np.inf, end if end > start else at
    return np.inf if digits + decimals > _MOST_DIGITS else (-whole if negative else whole) / _POWERS[decimals], at


@_inlined  # type: ignore[untyped-decorator]
def _copy_long(text: _Bytes, first: Any, end: Any, mark: int, long: _Bytes, long_end: Any) -> Any:
    for source in range(first, end):
        long[long_end], long_end = _POINT if text[source] == mark else text[source], long_end + _ONE
    long[long_end] = _COMMA
    return long_end + _ONE


@_inlined  # type: ignore[untyped-decorator]
def _field(text: _Bytes, first: Any) -> tuple[float, Any]:
    """As `_number`, for a field's whole value. NaN also for an integer that a float might not hold."""
    value, end = _number(text, first, _POINT)
    is_negative = text[first] == _MINUS
    if _digits(text, first + np.uint64(is_negative), 0)[1] == end:
        value = np.nan if value == np.inf else value
        end += np.uint64(text[end] == _I or (text[end] == _U and not is_negative))
    is_whole = text[end] == _COMMA or text[end] == _SPACE or text[end] == _LINE_END or text[end] == _RETURN
    return value if is_whole else np.nan, end


@_inlined  # type: ignore[untyped-decorator]
def _is_stamp(text: _Bytes, first: Any, end: Any, may_start_with_name: bool) -> bool:
    """Whether a cell is surely a count or a date, rather than a label."""
    groups, letters, was_digit = 0, False, False
    for at in range(first, end):
        is_digit = _ZERO <= text[at] <= _NINE
        groups, was_digit = groups + (is_digit and not was_digit), is_digit
        letters |= text[at] | _LOWER_CASE >= _A
        if letters and not groups and not may_start_with_name:
            return False
    return groups > letters


@partial(compiled, nogil=True, _nrt=False, error_model="numpy")
def scan_rows(
    text: _Bytes, delimiter: int, mark: int, roles: _Bytes, out: NDArray[np.float64], cells: _Bytes, long: _Bytes
) -> tuple[int, Any, Any, Any]:
    """From CSV, fill `out` (numbers, rows), copy text cells to `cells` and long numbers to `long`. Return the rows and
    the bytes used of `text`, `cells` and `long`. `text` has a line end for each row, which stops every loop here."""
    at = cells_end = long_end = np.uint64(0)
    for row in range(out.shape[1]):
        done = (row, at, cells_end, long_end)
        slot, is_reading = 0, _ZERO <= text[at] <= _NINE
        for field in range(len(roles)):
            role, quoted = roles[field], text[at] == _QUOTE
            first = at = at + np.uint64(quoted)
            if role & NUMBER:
                while text[at] == _SPACE:
                    at += _ONE
                value, at = _number(text, at, mark)
                out[slot, row], slot, is_reading = value, slot + 1, is_reading or value == value
                if value == np.inf:
                    long_end = _copy_long(text, first, at, mark, long, long_end)
            elif not role & EMPTY:
                while text[at] != _LINE_END and text[at] != _QUOTE and (quoted or text[at] != delimiter):
                    at += _ONE
                if field == 0 and text[first] == _HASH:
                    return done
                if role & (STAMP | NAMED_STAMP) and not _is_stamp(text, first, at, role & NAMED_STAMP > 0):
                    return done
            if role & TEXT:
                for source in range(first, at):
                    cells[cells_end], cells_end = text[source], cells_end + _ONE
                cells[cells_end], cells_end = _LINE_END, cells_end + _ONE
            if quoted and text[at] != _QUOTE:
                return done
            at += np.uint64(quoted)
            if text[at] != (delimiter if field + 1 < len(roles) else _LINE_END):
                return done
            at += _ONE
        if not is_reading:
            return done
    return out.shape[1], at, cells_end, long_end


@partial(compiled, nogil=True, _nrt=False, error_model="numpy")
def lift_numbers(
    text: _Bytes, shapes: _Bytes, numbers: NDArray[np.float64], long: _Bytes, lines: NDArray[np.int64]
) -> tuple[Any, int, Any]:
    """Copy line protocol to `shapes`, with a zero byte for each field's number and 0 for each timestamp.

    Fill `numbers`, `long` as `scan_rows` does, and `lines` (3, lines) with each line's start, the place of its first
    number, and its timestamp or −1. Return how much of `shapes`, `numbers` and `long` is used.
    """
    at = used = long_end = np.uint64(0)
    count = 0
    for line in range(lines.shape[1]):
        lines[0, line], lines[1, line], lines[2, line] = at, count, -1
        part, quoted, byte = 0, False, _SPACE
        while byte != _LINE_END:
            byte = shapes[used] = text[at]
            at, used = at + _ONE, used + _ONE
            if byte == _BACKSLASH and text[at] != _LINE_END:
                shapes[used], at, used = text[at], at + _ONE, used + _ONE
            elif byte == _QUOTE:
                quoted ^= part == 1
            elif byte == _EQUALS and part == 1 and not quoted:
                value, end = _field(text, at)
                if value == value:
                    if value == np.inf:
                        long_end = _copy_long(text, at, end, _POINT, long, long_end)
                    numbers[count], shapes[used], count, at, used = value, 0, count + 1, end, used + _ONE
            elif byte == _SPACE and not quoted:
                part += 1
                stamp, end = _digits(text, at, 0)
                fits = 0 < end - at <= _STAMP_DIGITS - (text[at] == _NINE)
                if part == 2 and fits and (text[end] == _LINE_END or text[end] == _RETURN):
                    lines[2, line], shapes[used], at, used = stamp, _ZERO, end, used + _ONE
    return used, count, long_end


def long_numbers(long: _Bytes) -> NDArray[np.float64]:
    """Those that a kernel left to be rounded."""
    listed = long[:-1].tobytes()
    try:
        return np.fromiter(_decode_floats(b"[%b]" % listed), np.float64)
    except msgspec.DecodeError:  # spellings that JSON lacks, such as +1.e5
        return np.fromiter(map(float, listed.split(b",")), np.float64)
