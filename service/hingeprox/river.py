"""The model as a River regressor."""

import math
import warnings
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

try:
    from river.base import MiniBatchRegressor
except ImportError as error:
    raise ImportError("hingeprox.river needs River: pip install river") from error

from hingeprox import adapting
from hingeprox.errors import InvalidInput
from hingeprox.model.events.objects import refusal
from hingeprox.model.spec import series

__all__ = ["HingeProxRegressor"]

_Row = dict[str, Any]
# As in River's own models, a category that a record leaves out has no level.
_CATEGORY = {"type": "category", "impute": True}


class _Record(NamedTuple):
    x: _Row
    y: Any
    weight: Any


class _Layout(NamedTuple):
    """How a record becomes a row of the model."""

    defaults: _Row
    target: str
    weight: str

    @classmethod
    def of(cls, spec: Mapping[str, Any]) -> "_Layout":
        features = {name: spec["features"][name] for name in adapting.input_features(spec)}
        defaults = {
            name: None if options.get("impute") or options.get("type") == "category" else 0.0
            for name, options in features.items()
        }
        return cls(dict.fromkeys(adapting.other_columns(spec)) | defaults, spec["target"], spec["weight"])

    def inputs(self, x: _Row) -> _Row:
        return {name: x.get(name, default) for name, default in self.defaults.items()}

    def row(self, record: _Record) -> _Row:
        return self.inputs(record.x) | {self.target: record.y, self.weight: record.weight}


class HingeProxRegressor(MiniBatchRegressor):
    """Regression under rules and a tolerance, one record at a time.

    It learns its features from the first records: text is a category, and anything else a number. A number that a
    record leaves out is 0, unless the feature has `impute`. But for `discover`, every parameter is the key of a spec.
    It predicts 0 before the first record, and for a record whose lags it does not know yet.

    Parameters
    ----------
    features
        Options for any of the features, such as `{"x": {"degree": 2}}`; or a list of the only features to use.
    rules
        Constraints that the coefficients obey.
    tolerance
        The bound on each record's absolute residual; or, if a feature has `noise`, on those of its noisy copies.
    interactions
        Pairs of features to multiply.
    discover
        A feature may first appear in this many records. One that comes later is ignored, with a warning.
    options
        Any other key, such as `loss`, `regularizer` or `drift`.

    Attributes
    ----------
    model
        The `hingeprox.Model`, or None before the first record.

    """

    def __init__(
        self,
        features: adapting.Features = None,
        rules: adapting.Rules = None,
        tolerance: float | None = None,
        interactions: adapting.Interactions = None,
        discover: int = 1000,
        **options: Any,
    ) -> None:
        if discover < 1:
            raise InvalidInput("discover: should be at least 1", "discover")
        self.features = features
        self.rules = rules
        self.tolerance = tolerance
        self.interactions = interactions
        self.discover = discover
        self.options = options
        self.model: adapting.PortableModel | None = None
        self._layout = _Layout({}, "", "")
        self._columns: dict[str, dict[str, Any]] = {}
        self._first: list[_Record] | None = []  # learned again for each new feature, until discovery ends
        self._has_warned = False

    @property
    def weights(self) -> dict[str, float]:
        return {} if self.model is None else adapting.slopes_and_intercept(self.model)[0]

    @property
    def intercept(self) -> float:
        return 0.0 if self.model is None else adapting.slopes_and_intercept(self.model)[1]

    def learn_one(self, x: Mapping[Hashable, Any], y: Any, w: float = 1.0) -> None:
        """A bad record raises ValueError, and changes nothing."""
        self._learn([_Record(_named(x), y, w)])

    def learn_many(self, X: Any, y: Any, w: Any = 1.0) -> None:
        """The same as `learn_one` for each row, except that one bad row keeps all from being learned."""
        rows, targets = _rows(X), np.asarray(y).tolist()
        if len(targets) != len(rows):
            raise InvalidInput(f"X has {len(rows)} rows, and y has {len(targets)}")
        if rows:
            self._learn(list(map(_Record, rows, targets, np.broadcast_to(w, len(rows)).tolist())))

    def predict_one(self, x: Mapping[Hashable, Any]) -> float:
        return self._predict([_named(x)])[0]

    def predict_many(self, X: Any) -> Any:
        import pandas as pd

        return pd.Series(self._predict(_rows(X)), index=getattr(X, "index", None), dtype=float)

    def _predict(self, rows: list[_Row]) -> list[float]:
        if self.model is None or not rows:
            return [0.0] * len(rows)
        inputs = list(map(self._layout.inputs, rows))
        try:
            predictions: list[float] = self.model.predict(inputs).tolist()
        except InvalidInput as error:
            # River predicts each record before learning it, so the start of a series must not raise.
            lags = {name for name, source in series.sources(self.model.spec).items() if source.lag}
            if error.field not in lags:
                raise
            answer = self.model.predictions(inputs)
            if bad := [each for each in answer["errors"] if each.field not in lags]:
                raise refusal(bad[0]) from None
            return [value or 0.0 for value in answer["predictions"]]
        return predictions

    def _learn(self, records: list[_Record]) -> None:
        first = self._first
        room = 0 if first is None else self.discover - len(first)
        model, layout, columns = self.model, self._layout, self._columns
        if (new := _new_columns(records[:room], columns)) or model is None:
            # Sorted, so that the order of a record's keys makes no difference.
            columns = dict(sorted((columns | new).items()))
            parameters = {key: value for key, value in self._get_params().items() if key != "discover"}
            spec = adapting.spec_for(columns, parameters)
            if not spec["features"] and first is not None and len(records) < room:
                # A sparse stream may start with records that have nothing but zeros.
                if not all(math.isfinite(record.y) and 0 <= record.weight < math.inf for record in records):
                    raise InvalidInput("a target should be finite, and a weight finite and not negative")
                first += records
                return
            model, layout = adapting.PortableModel(spec), _Layout.of(spec)
            if first:
                model.learn(list(map(layout.row, first)), strict=True)
        rows = list(map(layout.row, records))
        model.learn(rows[0] if len(rows) == 1 else rows, strict=True)
        self.model, self._layout, self._columns = model, layout, columns
        if first is not None and len(records) < room:
            first += records
        else:
            self._first = None
            self._warn_of_late_features(records[room:])

    def _warn_of_late_features(self, records: list[_Record]) -> None:
        if self._has_warned or isinstance(self.features, list | tuple):
            return
        if late := [name for name in _new_columns(records, self._columns) if name not in self._layout.defaults]:
            self._has_warned = True
            advice = "name it in `features`, or raise `discover`"
            warnings.warn(f'"{late[0]}" is ignored: the first {self.discover} records lack it; {advice}', stacklevel=4)


def _named(x: Mapping[Hashable, Any]) -> _Row:
    return {str(name): value for name, value in x.items()}


def _rows(frame: Any) -> list[_Row]:
    names = list(map(str, frame.columns))
    columns = [frame[name].to_list() for name in frame.columns]
    return [dict(zip(names, cells, strict=True)) for cells in zip(*columns, strict=True)]


def _new_columns(records: list[_Record], known: Mapping[str, object]) -> dict[str, dict[str, Any]]:
    """The options that each new name's values suggest."""
    new: dict[str, dict[str, Any]] = {}
    for record in records:
        for name in record.x.keys() - known.keys():
            new[name] = _CATEGORY if isinstance(record.x[name], str) else new.get(name, {})
    return new
