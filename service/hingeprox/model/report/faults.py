"""Signs that a sensor has failed: a column that has stuck, and errors that have jumped."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hingeprox.core import stillness
from hingeprox.core.entries import RECORDS
from hingeprox.model.engine.engine import Engine

_MOST_STUCK = 10
_LAG = re.compile(r"\[-\d+\]$")
_LATEST, _MANY = 50, 12
_LEAST_BEFORE, _BEFORE_A_LEAP, _NEW_LEVEL, _LONGEST_PEAK = 20, 500, 200, 200  # records
_FAR, _HIGHEST_PEAK = 2.0, 30.0  # in ranges, and in usual errors
_GUESSING = 0.45


class Fault(NamedTuple):
    code: str
    message: str
    field: str
    records: list[int]


def _stuck(engine: Engine) -> Iterator[Fault]:
    inputs, runs = engine.columns.inputs, engine.runs
    names = [*inputs.numbers, *inputs.categories, engine.spec.target]
    long = np.flatnonzero(runs[:, stillness.RUN] >= stillness.LEAST_PATIENCE).tolist()
    stuck = [place for place in long if stillness.is_stuck(runs[place], names[place] not in inputs.max_levels)]
    # A column's lags stick soon after it, and say nothing new.
    first: dict[tuple[str, float], int] = {}
    for place in sorted(stuck, key=lambda place: -runs[place, stillness.RUN]):
        first.setdefault((_LAG.sub("", names[place]), runs[place, stillness.VALUE]), place)
    for place in list(first.values())[:_MOST_STUCK]:
        name, value, run = names[place], runs[place, stillness.VALUE], int(runs[place, stillness.RUN])
        at = "one level" if name in inputs.max_levels else f"{value:g}"
        message = (
            f'"{name}" used to vary, and has stayed at {at} for the last {run:,} records. '
            "Check its sensor, and if it has failed, undo those records."
        )
        yield Fault("stuck", message, name, [max(engine.records - run, 0)])


def _leap(engine: Engine) -> int:
    """For how many records the target has kept going far beyond all before, since it leapt there unforeseen."""
    predictions, targets = engine.trace.latest_pairs(_BEFORE_A_LEAP + _NEW_LEVEL).T
    # Each is held against the range of those well before it, since a leap may take a few steps.
    lows, highs = np.minimum.accumulate(targets[:-_MANY]), np.maximum.accumulate(targets[:-_MANY])
    is_far = np.maximum(lows - targets[_MANY:], targets[_MANY:] - highs) > _FAR * (highs - lows)
    is_far[: max(_LEAST_BEFORE, len(is_far) - _NEW_LEVEL)] = False
    if not is_far.any():
        return 0
    low, high, first = lows[is_far.argmax()], highs[is_far.argmax()], int(is_far.argmax()) + _MANY
    stays = np.maximum(low - targets[first:], targets[first:] - high) > _FAR * (high - low)
    errors = np.abs(predictions - targets)
    is_unforeseen = errors[first - _MANY + 1 : first + 1].max() > 2 * (high - low) > 0
    return len(stays) if is_unforeseen and stays.sum() >= _MANY and stays[-2 * _MANY :].any() else 0


def _is_passing(engine: Engine) -> bool:
    """A peak that the model fails to explain builds up smoothly, and soon fades. If it lasts, it is told after all."""
    tally = engine.tally
    count = engine.records - int(tally["jump_record"])
    if count > _LONGEST_PEAK or tally["recent_error"] > _HIGHEST_PEAK * tally["usual_error"]:
        return False
    errors = np.diff(engine.trace.latest_pairs(count + _LATEST)).ravel()
    return bool(np.abs(np.diff(errors)).max() < np.abs(errors).max() / 3)


def _is_in_proportion(engine: Engine) -> bool:
    """Where errors go with the size of the target, they rise whenever the features foretell a high one."""
    count = engine.records - int(engine.tally["jump_record"])
    pairs = engine.trace.latest_pairs(count + _BEFORE_A_LEAP)
    if not 0 < count <= len(pairs) - _LATEST:
        return False
    sizes, shares = np.abs(pairs[:, 0]), np.abs(pairs[:, 1] / pairs[:, 0] - 1.0)
    (size_before, size), (share_before, share) = (
        [*map(np.median, np.split(each, [-count]))] for each in (sizes, shares)
    )
    # A model that has followed a wrong unit was far out when that began.
    return bool(size > 2 * size_before and share < 2 * share_before and shares[-count:].max() < 3.0)


def has_jumped(engine: Engine) -> bool:
    # The first records of a classifier are often separable, and errors below a guess's are no fault after them.
    is_guessing_well = engine.spec.loss.gives_probability and engine.tally["recent_error"] < _GUESSING
    # A calm start says little once the errors after it have far outnumbered it.
    is_unusual = 0 < engine.tally["jump_length"] < 4 * engine.tally["jump_record"] + _NEW_LEVEL
    return bool(is_unusual and not (is_guessing_well or _is_passing(engine) or _is_in_proportion(engine)))


def _error_jumped(engine: Engine) -> Iterator[Fault]:
    tally, screen, target = engine.tally, engine.screen, engine.spec.target
    # Screened records are never predicted, so their errors are not among the tally's.
    lately = screen.entries[screen.held & (screen.entries[:, RECORDS] >= engine.records - _LATEST)]
    if len(lately) >= _MANY and len(wild := lately[screen.outside(lately)[:, -1]]) >= _MANY:
        message = (
            f'{len(wild)} of the last {min(_LATEST, engine.records)} records have a "{target}" far from all earlier '
            "ones, and were kept out of the fit. Check its sensor and its unit."
        )
        yield Fault("error_jumped", message, target, wild[:, RECORDS].astype(int).tolist())
    elif has_jumped(engine):
        if_real = "set drift to follow it" if engine.spec.drift is None else "the model is already following it"
        message = (
            f"Errors jumped at about record {tally['jump_record']}: they are near {tally['recent_error']:.3g}, and "
            f"were near {tally['usual_error']:.3g}. Check the sensors and their units. If the data is bad, undo the "
            f"events after about version {tally['jump_version']}; if the change is real, {if_real}."
        )
        yield Fault("error_jumped", message, target, [int(tally["jump_record"])])
    # A model that is young or drifts can follow a leap before its errors have said enough.
    elif (engine.spec.drift is not None or tally["learned"] < _BEFORE_A_LEAP) and (count := _leap(engine)):
        message = (
            f'For the last {count} records, "{target}" has gone far beyond all earlier ones. '
            "Check its sensor and its unit, and if the data is bad, undo those records."
        )
        yield Fault("error_jumped", message, target, [engine.records - count])


def faults_of(engine: Engine, jump_is_explained: bool = False) -> list[Fault]:
    return [*_stuck(engine), *(() if jump_is_explained else _error_jumped(engine))]
