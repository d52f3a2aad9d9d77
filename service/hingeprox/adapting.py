"""What the scikit-learn and River regressors share: a spec from their parameters, and a model that can be copied."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from hingeprox.errors import InvalidInput
from hingeprox.model.model import Model
from hingeprox.model.spec.spec import INTERCEPT

Features = Mapping[str, Mapping[str, Any]] | Sequence[str] | None
Rules = Sequence[Mapping[str, Any]] | None
Interactions = Sequence[Sequence[str]] | None

_TROUBLE = {
    "relaxed": "some records were set aside, because no coefficients keep them within the tolerance",
    "infeasible": "no coefficients meet every constraint",
    "diverged": "the updates diverged",
}


class PortableModel(Model):
    """Both libraries copy and pickle their estimators. The model goes as its own bytes, which are checked on return."""

    def __reduce__(self) -> tuple[Callable[[bytes], Model], tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)


def spec_for(columns: Mapping[str, Mapping[str, Any]], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """`columns` has the options that each input column's values suggest. A parameter that is None is left out."""
    spec = {key: _plain(value) for key, value in parameters.items() if value is not None}
    if "weight" in spec:
        raise InvalidInput("weight: give the weights with the records, and not as a column", "weight")
    given = spec.get("features", {})
    if isinstance(given, list):
        features = {name: columns.get(name, {}) for name in given}
    elif isinstance(given, dict) and all(isinstance(options, dict) for options in given.values()):
        names = [name for name in columns if name not in other_columns(spec)]
        features = {name: {**columns.get(name, {}), **given.get(name, {})} for name in [*names, *given]}
    else:
        raise InvalidInput("features: should be a list of names, or a map from name to options", "features")
    if "tolerance" in spec and not any(options.get("noise") for options in features.values()):
        spec.setdefault("bound_records", True)
    weight = _unused("weight", {*columns, *features, spec.get("target")})
    return {"target": _unused("y", columns)} | spec | {"features": features, "weight": weight}


def other_columns(spec: Mapping[str, Any]) -> list[str]:
    """The input columns that have a job other than being a feature."""
    return [spec[key] for key in ("time", "id", "by") if spec.get(key)]


def input_features(spec: Mapping[str, Any]) -> list[str]:
    """The features that are columns of the input: not the derived ones, nor the target's lags."""
    return [name for name, options in spec["features"].items() if not options.get("derive") and name != spec["target"]]


def slopes_and_intercept(model: Model) -> tuple[dict[str, float], float]:
    slopes = dict(model.estimate()["coefficients"])
    return slopes, slopes.pop(INTERCEPT) if model.spec.intercept else 0.0


def warn_of_trouble(model: Model) -> None:
    estimate = model.estimate()
    if trouble := _TROUBLE.get(estimate["status"]):
        lowest = estimate["feasibility"]["lowest_tolerance"]
        advice = "" if lowest is None else f"; the lowest tolerance that can be met is {lowest:.6g}"
        warnings.warn(f"{estimate['status']}: {trouble}{advice}", stacklevel=4)
    for warning in estimate["warnings"]:
        warnings.warn(f"{warning['code']}: {warning['message']}", stacklevel=4)


def _unused(name: str, taken: Collection[object]) -> str:
    while name in taken:
        name += "_"
    return name


def _plain(value: Any) -> Any:
    """A spec is strict about types, and a grid of parameters is often made with NumPy."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value
