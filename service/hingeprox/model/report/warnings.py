"""Warnings. `ok` with none of them is a promise that the estimate is right, and each says what to do.

A warning's `fix`, where there is one, is a change of spec to send as a PATCH, and its `undo` a range to take out.
"""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from hingeprox.core import wild
from hingeprox.core.compile.jit import Floats
from hingeprox.core.entries import RECORDS, VERSION
from hingeprox.core.exact.records import bursts
from hingeprox.core.layout import KIND, RECORD
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.kept import Kept
from hingeprox.model.engine.serving import Served
from hingeprox.model.engine.setup import LARGEST_FACTOR
from hingeprox.model.report import influence, knees
from hingeprox.model.report.constraints import Audit
from hingeprox.model.report.faults import faults_of
from hingeprox.model.report.fit import Fit
from hingeprox.model.report.strays import is_bent_by_the_past, strays
from hingeprox.model.spec.constraints import Residual
from hingeprox.model.spec.series import is_lag_name
from hingeprox.model.spec.spec import HalfLife

Warning_ = dict[str, Any]

_MOST_LISTED = 100
_MOST_OF_A_KIND = 10
_AFTERMATH = 200  # records, since late targets show a jump late
# The estimate from half the sample is itself uncertain, so the line is drawn well below 1%.
_SAMPLING_EXCESS = 0.0025
_OLD_WEIGHT = 0.1  # the excess goes with its square
# Punctuation carries meaning between digits, as a leading sign, and as a trailing grade.
_DECORATION = re.compile(r"(?P<kept>(?<=\d)[^\w\s](?=\d)|^[-+<>≤≥]=?(?=\.?\d)|[-+#%]+$)|[\W_]")


def warning(
    code: str, message: str, field: str | None = None, records: Any = (), undo: Any = None, **fix: Any
) -> Warning_:
    numbers = [int(number) for number in records[-_MOST_LISTED:]]
    found = {"code": code, "message": message, "field": field, "records": numbers, "fix": fix or None}
    return found | {"undo": undo} if undo else found


def _is_a_stretch(numbers: Floats) -> bool:
    return bool(len(numbers) > 2 and numbers[-1] - numbers[0] < 1.25 * len(numbers))


def _which(numbers: Floats) -> str:
    if _is_a_stretch(numbers):
        return f"Records {int(numbers[0])} to {int(numbers[-1])}"
    shown = ", ".join(str(int(number)) for number in numbers[:3])
    return (
        f"Record {shown}"
        if len(numbers) == 1
        else f"Records {shown}" + (f" and {len(numbers) - 3} more" if len(numbers) > 3 else "")
    )


def _undo(engine: Engine, entries: Floats) -> dict[str, int] | None:
    """The range that takes out these records and all between them, if the journal still can."""
    after, through = int(entries[0, VERSION]), int(entries[-1, VERSION]) + 1
    return {"after": after, "through": through} if engine.journal.oldest_undoable(engine.version) <= after else None


def _undoing(undo: dict[str, int]) -> str:
    return "undo the events after version {after} through {through}".format(**undo)


def wild_values(engine: Engine, entries: Floats) -> list[dict[str, Any]]:
    """Each entry by its record, with its wildest value."""
    names, values = (
        [*engine.columns.inputs.numbers, engine.spec.target],
        wild.watched(entries, len(engine.columns.inputs.numbers)),
    )
    places = engine.screen.wildest(entries).tolist()
    return [
        {"record": int(entry[RECORDS]), "field": names[place], "value": float(row[place])}
        for entry, row, place in zip(entries, values, places, strict=True)
    ]


def _dominant_record(engine: Engine, served: Served, kept: Kept) -> Iterator[Warning_]:
    if not len(dominant := influence.dominant(engine, served, kept)):
        return
    values = wild_values(engine, dominant)
    fields = np.array([each["field"] for each in values], dtype=object)
    fix = {"screen": True} if engine.journal.complete and not engine.spec.screen else {}
    for field in list(dict.fromkeys(fields))[:_MOST_OF_A_KIND]:
        entries = dominant[fields == field]
        value = max((each["value"] for each in values if each["field"] == field), key=abs)
        numbers, undo = entries[:, RECORDS], _undo(engine, entries)
        # A lag's value came with an earlier row than its record's.
        is_lag = is_lag_name(field)
        alone = undo if (len(numbers) == 1 or _is_a_stretch(numbers)) and not is_lag else None
        if fix:
            otherwise = _undoing(alone) if alone and len(numbers) > 1 else "list the value under missing"
            advice = f"Set screen to keep such records out, or {otherwise}."
        elif alone:
            advice = f"To mend it, {_undoing(alone)}."
        elif undo and is_lag:
            advice = "Undo the earlier row that brought that value."
        elif undo:
            advice = f"Undo the events after version {undo['after']}, set screen, and send them again."
        else:
            advice = "It is too late to undo that, so create a new model with screen set, and send the records again."
        verbs = ("has", "decides") if len(numbers) == 1 else ("have", "decide")
        what = f'{_which(numbers)} {verbs[0]} a wild "{field}" ({value:g}), and {verbs[1]} the fit.'
        yield warning("dominant_record", f"{what} {advice}", field, numbers, alone, **fix)


def _strays(engine: Engine, served: Served, kept: Kept, fit: Fit) -> Iterator[Warning_]:
    names = [*engine.columns.inputs.numbers, engine.spec.target]
    again = "create a new model, and send it the records without them"
    for entries, column, are_a_burst, have_ended in strays(engine, served, kept, fit)[-_MOST_OF_A_KIND:]:
        numbers, name, undo = entries[:, RECORDS], names[column], _undo(engine, entries) if are_a_burst else None
        if are_a_burst:
            which, cure = f"records {int(numbers[0])} to {int(numbers[-1])}", _undoing(undo) if undo else again
        else:
            typical = np.median(wild.watched(entries, len(names) - 1)[:, column])
            which = f"{_which(numbers).lower()}, where it is about {typical:.3g}"
            cure = "rule them out with its min or max" if column < len(names) - 1 and engine.journal.complete else again
        message = (
            f'"{name}" does not follow the fit of the others in {which}, and they bend it. If a sensor or a unit was '
            f"wrong, {cure}. If they are real, add a feature that tells them apart."
        )
        yield warning("dominant_record" if have_ended else "error_jumped", message, name, numbers, undo)
    if is_bent_by_the_past(engine, fit):
        message = (
            "Some earlier records lie very far from the fit, and have bent it: the latest predictions err to one side. "
            "With no journal they cannot be named, so create a new model with retain and screen, or with drift."
        )
        yield warning("dominant_record", message, engine.spec.target)


def _decisive_record(engine: Engine, fit: Fit) -> Iterator[Warning_]:
    """One whose values are too near the others' to be wild."""
    if fit.decisive is None:
        return
    names = [*engine.columns.inputs.numbers, engine.spec.target]
    record, version = int(fit.decisive[RECORDS]), int(fit.decisive[VERSION])
    (values,), means = wild.watched(fit.decisive[None], len(names) - 1), engine.screen.fences[:, wild.USUAL]
    place = int(np.nan_to_num(np.abs(values - means) / np.ptp(engine.screen.fences[:, : wild.USUAL], axis=1)).argmax())
    message = (
        f'Record {record}, whose "{names[place]}" is {values[place]:g}, moves the fit by many standard errors. '
        f"If it is wrong, undo the event after version {version}, or rule such values out with min, max or missing."
    )
    yield warning("dominant_record", message, names[place], [record], _undo(engine, fit.decisive[None]))


def _tolerance_unused(engine: Engine) -> Iterator[Warning_]:
    spec = engine.spec
    in_rules = any(isinstance(rule, Residual) and rule.tolerance is None for rule in spec.rules)
    if (
        spec.tolerance is not None
        and engine.tally["learned"]
        and not (engine.settings["draws"] or engine.tally["tolerated"] or in_rules)
    ):
        fix = {"bound_records": True} if engine.journal.complete else {}
        message = (
            "The tolerance bounds nothing, since no feature has noise and no residual constraint was posted. "
            f"{'Set' if fix else 'Create a new model with'} bound_records to hold each record within it, or remove it."
        )
        yield warning("tolerance_unused", message, "tolerance", **fix)


def _bent_by_few(engine: Engine, served: Served) -> Iterator[Warning_]:
    if served.polished and (found := influence.bending(served.polished)):
        entries, ratio = found
        drawn = np.unique(entries[entries[:, KIND] == RECORD, RECORDS])
        owners = _which(drawn).lower() if len(drawn) else f"the residuals posted as event {int(entries[0, VERSION])}"
        # Rounded up to one digit, with room for as many again.
        share = engine.spec.allowed_outside + 2 * len(entries) / max(served.polished.task.seen, len(entries))
        share = min(float(f"{share + 10 ** math.floor(math.log10(share)) / 2:.0e}"), 0.5)
        message = (
            f"Keeping {owners} within the tolerance makes the RMSE {ratio:.2g} times as large. If that is bad data, "
            f"undo it; otherwise set allowed_outside to {share:g}, or raise the tolerance."
        )
        yield warning("bent_by_few", message, "tolerance", drawn, allowed_outside=share)


def _constraints_lost(served: Served, audit: Audit) -> Iterator[Warning_]:
    advice = "State a limit that must always hold as a rule."
    if audit.firm_broken:
        first, count = audit.firm_broken[0], len(audit.firm_broken)
        name = f' "{first["name"]}"' if first.get("name") else ""
        what = f"The {first['kind']} constraint{name} posted as event {first['event']} has expired with the drift"
        others = f", nor do {count - 1} more" if count > 1 else ""
        yield warning("constraints_lost", f"{what}, and no longer holds{others}. {advice}", "drift")
    elif audit.firm_unknown:
        why = "the journal is too small for them" if served.polished else "there is no exact solve"
        what = f"{audit.firm_unknown:,} of the posted constraints may not hold, since {why}."
        yield warning("constraints_lost", f"{what} {advice}", "retain" if served.polished else None)


def _is_weighed_as_before(engine: Engine) -> bool:
    """Whether the records from before a change of drift may still have much of the weight."""
    before, drift = engine.learner.drift_since, engine.spec.drift
    since = engine.records - before
    if isinstance(drift, HalfLife):
        return bool(before * 0.5 ** (since / drift.half_life) > _OLD_WEIGHT * min(since, drift.half_life))
    return drift is None and before > _OLD_WEIGHT * since


def _approximate(engine: Engine, served: Served, kept: Kept, audit: Audit, fit: Fit) -> Iterator[Warning_]:
    spec, cause, field = engine.spec, None, None
    again = "Create a new model with a larger retain, and send the records again."
    if not engine.records:
        return
    if not spec.solver.polish:
        cause, field = "it is the iterate. Set solver.polish to true for the optimum.", "solver"
    elif engine.own_gradients:
        cause = "from your own gradients it is an average of iterates, which improves with more events."
    elif served.sparse:
        return
    elif not engine.exact:
        field = "features"
        cause = (
            f"it has {len(engine.columns):,} coefficients. The exact solve takes up to {LARGEST_FACTOR:,}, or more in "
            "levels while the journal is complete, with no constraint, l1 term, auto drift or logistic loss. "
            "Use fewer features or levels."
        )
    elif served.polished is None or (served.refit and not served.refit.converged):
        cause = "the exact solve did not finish. Look for extreme values in the records and the constraints."
    elif fit.has_lost_powers:
        cause, field = (
            "a feature is so far from zero, for its range, that rounding hides its higher powers or products. "
            "Use a curve or a lower degree, or subtract a typical value from the feature.",
            "features",
        )
    elif not fit.is_borne_out:
        cause, field = (
            "its terms are so nearly collinear that rounding has spoiled it. Remove a redundant one.",
            "features",
        )
    elif engine.memory.unchecked and audit.dropped:
        cause, field = f"the tolerance came after records that the journal no longer held. {again}", "retain"
    elif _is_weighed_as_before(engine):
        field = "drift"
        cause = (
            f"the first {engine.learner.drift_since:,} records were weighed under another drift, and have left the "
            f"journal. {again if spec.drift is None else 'This will pass as more records come.'}"
        )
    elif spec.loss.kind != "squared" and spec.drift != "auto":
        excess = (
            np.inf
            if served.refit is None
            else 0.0
            if engine.journal.complete
            else influence.sampling_excess(engine, served, kept)
        )
        if engine.tally["learned"] and not excess < _SAMPLING_EXCESS:
            cause, field = (
                f"the {spec.loss.kind} loss needs its records, and the journal holds too few of them. {again}",
                "retain",
            )
    if cause:
        yield warning("approximate", f"The estimate may be more than 1% from the optimum: {cause}", field)


@lru_cache(maxsize=16_384)
def _undecorated(label: str) -> str:
    return _DECORATION.sub(r"\g<kept>", unicodedata.normalize("NFKC", label).casefold())


def _similar_levels(engine: Engine) -> Iterator[Warning_]:
    inputs, alike = engine.columns.inputs, defaultdict(list)
    for level in engine.columns.levels:
        if category := inputs.category_of(level):
            label = level[len(category) + 1 :]
            if plain := _undecorated(label):
                alike[category, plain].append(label)
    for category, labels in [(key[0], labels) for key, labels in alike.items() if len(labels) > 1][:_MOST_OF_A_KIND]:
        what = f'"{category}" has both "{labels[0]}" and "{labels[1]}", each with a coefficient of its own.'
        yield warning(
            "similar_levels",
            f"{what} If they are one level, undo those records and send them with one spelling.",
            category,
        )


def _bad_records(engine: Engine, served: Served, kept: Kept, fit: Fit) -> list[Warning_]:
    found = [*_dominant_record(engine, served, kept)] or [*_strays(engine, served, kept, fit)]
    found = found or [*_decisive_record(engine, fit)]
    # Errors stay high after records that have bent the fit, which says nothing new.
    last = max((number for each in found for number in each["records"]), default=-np.inf)
    is_aftermath = engine.tally["jump_record"] - _AFTERMATH <= last < engine.records - bursts.ENDED
    is_explained = is_aftermath or knees.explain_the_jump(engine, kept, served.solution.x)
    return found + [warning(*fault) for fault in faults_of(engine, is_explained)]


def warnings_of(engine: Engine, served: Served, kept: Kept, audit: Audit, fit: Fit) -> list[Warning_]:
    with np.errstate(all="ignore"):
        return [
            *_bad_records(engine, served, kept, fit),
            *_bent_by_few(engine, served),
            *_constraints_lost(served, audit),
            *_tolerance_unused(engine),
            *_approximate(engine, served, kept, audit, fit),
            *_similar_levels(engine),
        ]
