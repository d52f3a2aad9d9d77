"""A model from a finite data set: one streaming pass and then, if asked, VR-HPS over all of it."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

from hingeprox.core.compile.jit import Floats
from hingeprox.core.exact.rules import enforce
from hingeprox.core.exact.sources import every
from hingeprox.errors import InvalidInput, LimitExceeded
from hingeprox.model.events.batch import Batch, Encoded, Outcome
from hingeprox.model.model import Model
from hingeprox.model.spec import series
from hingeprox.model.spec.spec import Spec, parse_spec
from hingeprox.offline.vrhps.assembly import Assembly, Learned, assemble
from hingeprox.offline.vrhps.problem import Regression
from hingeprox.offline.vrhps.solver import Result, accuracy, vrhps

_MOST_COEFFICIENTS = 1000
_LOSSES = ("squared", "huber", "logistic")  # those that `vrhps.sweep` has


def _check_suits_vrhps(spec: Spec) -> None:
    if spec.loss.kind not in _LOSSES:
        cause = f"vrhps needs a smooth loss ({', '.join(_LOSSES)}), and cannot take {spec.loss.kind}"
        raise InvalidInput(f"loss: {cause}; use hps or nhps", "loss")
    if spec.has_curves or any(rule.kind == "range" for rule in spec.rules):
        field = "features" if spec.has_curves else "rules"
        raise InvalidInput(
            f"{field}: vrhps takes no curve and no range; use hps or nhps, which solve them exactly", field
        )
    if series.applies(spec):
        raise InvalidInput("vrhps takes whole records, and so no window, lags or by; use hps or nhps", "method")
    if spec.allowed_outside:
        raise InvalidInput("allowed_outside: vrhps meets every constraint; use hps or nhps", "allowed_outside")
    if spec.drift is not None:
        raise InvalidInput("drift: vrhps weighs all records equally; set drift to null, or use hps or nhps", "drift")


class Fit:
    """Give it records, then constraints, then `finish`. `method` replaces the spec's."""

    def __init__(self, spec: Spec, method: str | None = None) -> None:
        self._uses_vrhps = method == "vrhps"
        if self._uses_vrhps:
            _check_suits_vrhps(spec)
        elif method is not None:
            document = spec.document()
            spec = parse_spec(document | {"solver": document["solver"] | {"method": method}})
        self.model = Model(spec)
        self._records: list[Learned] = []
        self._constraints: list[Batch] = []

    def learn(self, encoded: Encoded) -> Outcome:
        learned = Learned(encoded.batch, self.model.records)
        outcome = self._fold(encoded)
        if self._uses_vrhps and encoded.batch.size:
            self._records.append(learned)
        return outcome

    def constrain(self, encoded: Encoded) -> Outcome:
        outcome = self._fold(encoded)
        if self._uses_vrhps and encoded.batch.size:
            self._constraints.append(encoded.batch)
        return outcome

    def _fold(self, encoded: Encoded) -> Outcome:
        before = self.model.version
        outcome = self.model.fold([encoded.batch], [time.time()])[0]
        if self._uses_vrhps and self.model.version - before != encoded.batch.size:
            if outcome.errors:
                raise InvalidInput(f"vrhps cannot go on: {outcome.errors[0].field}: {outcome.errors[0].message}")
            raise InvalidInput(
                "vrhps needs each record whole and once, but an id repeats or lacks its target or features; "
                'remove those rows or the spec\'s "id", or use hps or nhps',
                "id",
            )
        return outcome.including(encoded)

    def finish(self, watch: Callable[[int, Floats], None] = lambda steps, x: None) -> dict[str, Any]:
        """The estimate document. `watch` follows VR-HPS."""
        if not self._uses_vrhps:
            return self.model.estimate()
        if not self._records:
            raise InvalidInput("vrhps needs at least one record")
        if (size := len(self.model.estimate()["coefficients"])) > _MOST_COEFFICIENTS:
            raise LimitExceeded(f"vrhps takes up to {_MOST_COEFFICIENTS} coefficients, not {size}; use hps or nhps")
        assembly = assemble(self.model, self._records, self._constraints)
        if not assembly.whole.weights.any():
            raise InvalidInput("vrhps needs a record whose weight is above zero", "weight")
        result = vrhps(assembly.whole, seed=self.model.spec.seed, watch=watch)
        # As in the service, sampled constraints that cannot be met give way, and rules do not.
        x = vrhps(assembly.under_rules).x if result.status == "infeasible" else result.x
        x = enforce(every(assembly.rules), x)
        self.model.restart(x)
        return self._document(assembly, result._replace(x=x))

    def _document(self, assembly: Assembly, result: Result) -> dict[str, Any]:
        live = self.model.estimate()
        report = {
            "status": result.status,
            "prediction_error": result.error,
            "steps": result.steps,
            "scans": result.scans,
            "working_set": result.working_set,
        }
        document = live | {"method": live["method"] | {"method": "vrhps"}, "vrhps": report}
        if result.status == "ok":
            # That warning is about the live model's iterate, and this answer is certified.
            document["warnings"] = [each for each in live["warnings"] if each["code"] != "approximate"]
        if _polish_stands(live, assembly, result):
            return document
        warming_up = result.status == "ok" and live["records"] < len(assembly.names)
        lowest = result.lowest_tolerance or live["feasibility"]["lowest_tolerance"]
        feasibility: dict[str, Any] = {
            "lowest_tolerance": lowest if result.status == "infeasible" else None,
            "set_aside": [],
        }
        if result.status == "ok":
            feasibility |= {"checked": "all", "dropped": 0, "message": None}
        return document | {
            "status": "warming_up" if warming_up else result.status,
            "coefficients": live["iterate"],
            "feasibility": live["feasibility"] | feasibility,
            # The live model's figures are of other coefficients.
            "fit": _fit_of(assembly.whole, result.x, self.model.spec.intercept),
            "standard_errors": dict.fromkeys(live["standard_errors"]),
            "binding": [],
            "cost": None,
            "method": document["method"] | {"polish": "none"},
        }


def _fit_of(whole: Regression, x: Floats, centred: bool) -> dict[str, float | None]:
    scores, weights, targets = whole.rows @ x, whole.weights, whole.targets
    squares = float(weights @ ((expit(scores) if whole.logistic else scores) - targets) ** 2)
    total = float(weights @ (targets - centred * (weights @ targets)) ** 2)
    r2 = 1.0 - squares / total if total > 0 and np.count_nonzero(weights) > len(x) else None
    return {"rmse": squares**0.5, "r2": r2, "cv_rmse": None}


def _polish_stands(live: dict[str, Any], assembly: Assembly, result: Result) -> bool:
    """The polish sees only what the stream remembered, so VR-HPS, which saw everything, must bear it out."""
    if live["method"]["polish"] != "exact":
        return False
    if result.status == "infeasible":
        return bool(live["status"] == "relaxed")
    polished = np.array([live["coefficients"][name] for name in assembly.names])
    distance = np.abs(assembly.whole.rows @ (polished - result.x)).max()
    return result.status == "ok" and live["status"] in ("ok", "warming_up") and distance <= accuracy(assembly.whole)
