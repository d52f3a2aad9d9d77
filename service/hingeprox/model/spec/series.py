"""What `window`, `lags` and `by` ask of the rest of a spec, and the spec of the records that they make."""

import re
from typing import TYPE_CHECKING, Annotated, NamedTuple

from pydantic import AfterValidator, Field

from hingeprox.errors import InvalidInput
from hingeprox.ingest.zones import find_zone

if TYPE_CHECKING:
    from hingeprox.model.spec.spec import Spec

MOST_SERIES = 8000
_MOST_LAGGED_INPUTS = 2000
_MOST_REMEMBERED = 4_000_000  # series, times the longest lag, times the lagged columns
_LONGEST_LAG = 20_000
_LONGEST_NAME = 256


def _distinct(lags: list[int]) -> list[int]:
    if len(set(lags)) < len(lags):
        raise InvalidInput("lists a lag twice")
    return lags


def _known(zone: str) -> str:
    try:
        find_zone(zone)
    except InvalidInput as error:
        raise InvalidInput(str(error)) from None
    return zone


Lags = Annotated[
    list[Annotated[int, Field(strict=True, ge=0, le=_LONGEST_LAG)]], Field(min_length=1), AfterValidator(_distinct)
]
Zone = Annotated[str, Field(max_length=64), AfterValidator(_known)]


class Source(NamedTuple):
    column: str
    lag: int


def _lag_name(name: str, lag: int) -> str:
    return f"{name}[-{lag}]" if lag else name


def is_lag_name(name: str) -> bool:
    return re.search(r"\[-\d+\]$", name) is not None


def sources(spec: "Spec") -> dict[str, Source]:
    """Each of a record's inputs by name, such as `valve[-1]`, with where its value comes from."""
    return {_lag_name(name, lag): Source(name, lag) for name, feature in spec.features.items() for lag in feature.lags}


def depth(spec: "Spec") -> int:
    """The longest lag."""
    return max(max(feature.lags) for feature in spec.features.values())


def most_series(spec: "Spec") -> int:
    lagged = sum(feature.lags != [0] for feature in spec.features.values())
    return min(MOST_SERIES, _MOST_REMEMBERED // max(depth(spec) * lagged, 1))


def applies(spec: "Spec") -> bool:
    return bool(spec.window or spec.by or depth(spec))


def of_records(spec: "Spec") -> "Spec":
    """The spec of the records that windows and lags make, in which each lag is a feature like any other."""
    if not applies(spec):
        return spec
    features = {
        name: spec.features[source.column].model_copy(update={"lags": [0]}) for name, source in sources(spec).items()
    }
    return spec.model_copy(update={"features": features, "window": None, "by": None})


def check(spec: "Spec") -> None:
    _check_lags(spec)
    if spec.window is not None:
        _check_window(spec)
    if spec.by is None:
        return
    if not (spec.window or spec.id or depth(spec)):
        raise InvalidInput("tells series apart for a window, lags or an id, and the spec has none of them", "by")
    feature = spec.features.get(spec.by)
    if spec.by in (spec.target, spec.weight, spec.id, spec.time) or (
        feature and (feature.derive or feature.type != "category")
    ):
        raise InvalidInput(f'"{spec.by}" should be a column of its own, or a category', "by")


def _check_lags(spec: "Spec") -> None:
    if spec.target in spec.features and 0 in spec.features[spec.target].lags:
        raise InvalidInput(f'"{spec.target}" is also a feature, which it can be only with lags of 1 or more', "target")
    if not depth(spec):
        return
    for name, feature in spec.features.items():
        if feature.type == "category" and feature.lags != [0]:
            raise InvalidInput("applies only to numbers, not to a category", f"features.{name}.lags")
    lagged = [_lag_name(name, lag) for name, feature in spec.features.items() for lag in feature.lags if lag]
    if len(lagged) > _MOST_LAGGED_INPUTS:
        raise InvalidInput(f"{len(lagged)} lags in all is over the limit of {_MOST_LAGGED_INPUTS}", "features")
    if not most_series(spec):
        cause = f"the longest lag times the number of lagged columns is over the limit of {_MOST_REMEMBERED}"
        raise InvalidInput(cause, "features")
    if spec.target in spec.features and spec.id and spec.late.max_records:
        raise InvalidInput(
            "a target that comes late is not there when the next rows need it as a lag; set late.max_records to 0 if "
            "each row brings its target, or else match them by time, with a window in place of the id",
            "late",
        )
    taken = {*spec.features, spec.target, spec.weight, spec.id, spec.time, spec.by}
    for name in lagged:
        if name in taken:
            raise InvalidInput(f'"{name}" is the name of both a column and a lag', "features")
        if len(name) > _LONGEST_NAME:
            raise InvalidInput(f'"{name[:30]}…" is too long a name to have lags', "features")


def _check_window(spec: "Spec") -> None:
    assert spec.window is not None
    if spec.time is None:
        raise InvalidInput("is needed for a window", "time")
    if spec.id is not None:
        raise InvalidInput("is not needed with a window, which matches readings by their times", "id")
    columns = {name for name, feature in spec.features.items() if not feature.derive} | {spec.target, spec.weight}
    if spec.time in columns:
        raise InvalidInput(f'"{spec.time}" places a reading in its window, and cannot also be averaged', "time")
    for name in spec.window.min_count if isinstance(spec.window.min_count, dict) else ():
        if name not in columns:
            raise InvalidInput(f'"{name}" is not the target, a feature or the weight', "window.min_count")
