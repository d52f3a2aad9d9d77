"""The body of every formula in Python. What follows is copied, so it may use the standard library only."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

FORMULA: dict[str, Any] = {}


def predict(x: Mapping[str, Any] | Sequence[Any]) -> float:
    """From a dict by name, or a list in the order above. Raises ValueError for inputs that the model would refuse."""
    inputs = FORMULA["inputs"]
    given = [_named(x, each) for each in inputs] if isinstance(x, Mapping) else list(x)
    if len(given) != len(inputs):
        raise ValueError(f"there are {len(given)} values for {len(inputs)} inputs")
    values = {each["name"]: _checked(each, given[place]) for place, each in enumerate(inputs)}
    score: float = FORMULA["intercept"]
    for term in FORMULA["terms"]:
        first, *others = (_functions(factor, values[factor["input"]]) for factor in term["factors"])
        for i, value in first.items():
            row = term["coefficients"][i]
            score += value * (sum(row[j] * other for j, other in others[0].items()) if others else row)
    if not math.isfinite(score):
        raise ValueError("an input is too large")
    if FORMULA["link"] == "logistic":
        return math.exp(min(score, 0.0)) / (1.0 + math.exp(-abs(score)))
    return score


def _named(x: Mapping[str, Any], described: dict[str, Any]) -> Any:
    """An hour, weekday or month may come from the time: a datetime, ISO 8601 text, or Unix time in s, ms, us or ns."""
    part, time = described.get("derive"), x.get(FORMULA["time"])
    if not part or time is None:
        return x.get(described["name"])
    if isinstance(time, str):
        time = datetime.fromisoformat(time.replace("Z", "+00:00"))
    elif not isinstance(time, datetime):
        per_second = next((each for each in (1, 1e3, 1e6) if time < 1e11 * each), 1e9)
        time = datetime(1970, 1, 1) + timedelta(seconds=time / per_second)
    return (
        ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")[time.weekday()] if part == "weekday" else getattr(time, part)
    )


def _level(value: Any) -> str:
    """In the one spelling that the model keeps."""
    text = str(value).strip()
    if re.fullmatch(r"-?(0|[1-9][0-9]*)\.[0-9]+", text):
        text = text.rstrip("0").rstrip(".")
    if text.lower() in ("true", "false", "-0"):
        return text.lower().lstrip("-")
    return unicodedata.normalize("NFC", re.sub(r"\r\n?|\n", " ", text))


def _checked(described: dict[str, Any], value: Any) -> Any:
    name, is_number = described["name"], described["type"] == "number"
    is_missing = value is None or _level(value) in ("", "NA", "NAN", "NaN", "nan", "null", "NULL", "<NA>", "#N/A")
    if is_missing or _level(value).casefold() in (_level(code).casefold() for code in FORMULA["missing"]):
        if not described["optional"]:
            raise ValueError(f"{name} is missing")
        return described.get("imputed")
    if not is_number:
        return _level(value)
    value, low, high = float(value), described["min"], described["max"]
    if (low is not None and value < low) or (high is not None and value > high):
        raise ValueError(f"{name} is outside its limits")
    return value


def _functions(factor: dict[str, Any], value: Any) -> dict[int, float]:
    """Those that are not zero, by their place."""
    if factor["form"] == "levels":
        return {factor["levels"].index(value): 1.0} if value in factor["levels"] else {}
    transforms: dict[str | None, Any] = {
        None: float,
        "log": math.log,
        "sqrt": math.sqrt,
        "inverse": lambda t: 1.0 / t if t else math.inf,
    }
    t = transforms[factor["transform"]](value)
    if factor["form"] == "powers":
        return {k: math.prod([t] * (k + 1)) for k in range(factor["degree"])}
    knots, at = factor["knots"], min(max(t, factor["ends"][0]), factor["ends"][1])
    first = sum(knot <= at for knot in knots[4:-4])
    values = [1.0, 0.0, 0.0, 0.0]
    for degree in (1, 2, 3):
        # De Boor's recurrence. Beyond the ends, its last step also follows the tangent.
        beyond, carried = 3.0 * (t - at) * (degree == 3), 0.0
        for k in range(degree):
            left, right = at - knots[first + 4 + k - degree], knots[first + 4 + k] - at
            share = values[k] / (left + right)
            values[k], carried = carried + (right - beyond) * share, (left + beyond) * share
        values[degree] = carried
    return dict(enumerate(values, first))
