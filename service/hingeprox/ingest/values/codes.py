"""Error codes: values that repeat and lie far from the rest of their column, such as −999 or a DS18B20's 85."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

_MOST_ON_A_SIDE = 4
_FEWEST_OTHERS = 4  # distinct values, without which the rest has no range to speak of
# The gap, in multiples of the range of the rest, that shows a value to be a code.
_USUAL_CODE_GAP, _WHOLE_GAP, _ANY_GAP = 1, 2, 10
_FEWEST_FOR_SPACING = 12
_STRAY_GAP = 3  # in multiples of the widest gap among the rest
# Nines, and the ends of the ranges of integers.
_USUAL_DIGITS = re.compile(
    r"9{2,}8?|8{3,}|7{3,}|127|128|255|3276[78]|6553[56]|214748364[78]|4294967295|200|85|6999|7999"
)


def _is_usual(value: float) -> bool:
    return _USUAL_DIGITS.fullmatch(f"{abs(value):.10g}".replace(".", "").partition("e")[0]) is not None


def find_codes(values: Sequence[float | None]) -> list[float]:
    """The values at either end that a gap parts from the rest, if they repeat.

    >>> find_codes([20.5, 85, 11.6, -127, 29.7, 85, 17.4, -127, 25.8]), find_codes([1, 2, 5, 10, 50] * 3)
    ([-127, 85], [])
    """
    counts = Counter(value for value in values if value is not None)
    ordered, best = sorted(counts), list[float]()
    for low in range(_MOST_ON_A_SIDE + 1):
        for high in range(_MOST_ON_A_SIDE + 1):
            rest = ordered[low : max(len(ordered) - high, 0)]
            if len(rest) < _FEWEST_OTHERS:
                continue
            # In a designed experiment every level repeats, and the last may be far from the others.
            level_count = median(map(counts.__getitem__, rest))
            outer = [*ordered[:low], *ordered[len(ordered) - high :]]
            gaps = [max(rest[0] - value, value - rest[-1]) / (rest[-1] - rest[0]) for value in outer]
            codes = [
                value
                for value, gap in zip(outer, gaps, strict=True)
                if gap > _gap_needed(value, counts[value], level_count)
            ]
            # A stray value among them may be passed over, but one that repeats belongs to the rest.
            explained = all(value in codes or counts[value] == 1 for value in outer)
            if len(codes) > len(best) and explained and min(gaps) > _USUAL_CODE_GAP:
                best = codes
    # Below a column that is never negative, a usual code needs no wide gap.
    rest = [value for value in ordered if value not in best]
    if len(rest) > _FEWEST_OTHERS and rest[1] >= 0 and counts[low_code := rest[0]] > 1:
        is_small_code = low_code in (-1, -9) and low_code in find_strays(values)
        best += [low_code] * (is_small_code or (low_code <= -99 and _is_usual(low_code)))
    return sorted(best)


def find_strays(values: Sequence[float | None]) -> list[float]:
    """A whole number at either end that repeats and stands apart, if too near the rest to be surely a code.

    >>> find_strays([0, 0, 0, *range(10, 30)]), find_strays([0, 0, 0, *range(2, 30)])
    ([0], [])
    """
    counts = Counter(value for value in values if value is not None)
    if len(ordered := sorted(counts)) <= _FEWEST_FOR_SPACING:
        return []
    first, *inner, last = (after - before for before, after in pairwise(ordered))
    apart = max(_STRAY_GAP * max(inner), sum(inner) / _STRAY_GAP)
    ends = ((ordered[0], first), (ordered[-1], last))
    return [value for value, gap in ends if gap > apart and counts[value] > 2 and value == int(value)]


def _gap_needed(value: float, count: int, level_count: float) -> float:
    is_level = level_count >= 2 and count < 2 * level_count
    if _is_usual(value):
        return _ANY_GAP if count < 2 else _WHOLE_GAP if is_level or 0 < value < 999 else _USUAL_CODE_GAP
    if count < 2:
        return float("inf")
    return _WHOLE_GAP if value == int(value) and not is_level else _ANY_GAP
