"""Printing. Names and values come from users' files, so none may reach the terminal as an escape."""

import json
import re
import shlex
import sys
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hingeprox.model.events.batch import Outcome
    from hingeprox_client import Receipt

# Controls, invisible formatting (such as right-to-left overrides), surrogates and line separators.
_UNSAFE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_ERRORS_KEPT = 5


def clean(text: object) -> str:
    """`text` on one line, with anything a terminal would act on spelt out."""
    return "".join(ascii(letter)[1:-1] if unicodedata.category(letter) in _UNSAFE else letter for letter in str(text))


def say(text: object = "") -> None:
    print(clean(text), flush=True)


def warn(text: object) -> None:
    print(clean(text), file=sys.stderr, flush=True)


def print_json(document: object, *, indent: int | None = 2) -> None:
    print(json.dumps(document, indent=indent), flush=True)


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:.6g}"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def table(rows: Sequence[Sequence[object]]) -> list[str]:
    """Aligned lines: the first column to the left, the others to the right."""
    cells = [[clean(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]) for first, *others in cells]


def warning_lines(estimate: Mapping[str, Any], retune: Sequence[str] = ()) -> list[str]:
    """Each fix is a command that starts with `retune`, or without that, keys for the spec."""
    lines = []
    for warning in estimate.get("warnings", ()):
        lines.append(f"warning: {warning['message']}")
        if (fix := warning.get("fix")) and retune:
            settings = (f"{key}={json.dumps(value, separators=(',', ':'))}" for key, value in fix.items())
            lines.append(f"  fix: {shlex.join([*retune, *settings])}")
        elif fix:
            lines.append(f"  fix: put {json.dumps(fix)[1:-1]} in the spec")
        if (span := warning.get("undo")) and retune:
            undo = [retune[0], "undo", *retune[2:], "--after", str(span["after"]), "--through", str(span["through"])]
            lines.append(f"  {'or' if fix else 'fix'}: {shlex.join(undo)}")
    return list(map(clean, lines))


def estimate_lines(
    estimate: Mapping[str, Any], spec: Mapping[str, Any] | None, retune: Sequence[str] = ()
) -> list[str]:
    facts = [estimate["status"], count(estimate["records"], "record")]
    figures = estimate.get("fit", estimate["metrics"])  # an older service has no fit
    facts += [f"{name} {number(value)}" for name, value in figures.items() if value is not None]
    lines, feasibility = [", ".join(facts)], estimate["feasibility"]
    if feasibility.get("message"):
        lines.append(feasibility["message"])
    elif feasibility["lowest_tolerance"] is not None:
        lines.append(f"the lowest tolerance that can be met is {number(feasibility['lowest_tolerance'])}")
    if feasibility["set_aside"]:
        lines.append(f"{count(len(feasibility['set_aside']), 'sampled constraint')} set aside")
    if estimate.get("windows"):
        lines += [window_counts(estimate["windows"])]
    if estimate.get("screened", {}).get("count"):
        lines.append(_screened(estimate["screened"]))
    coefficients = terms_of(estimate, spec).items()
    return [*warning_lines(estimate, retune), *map(clean, lines), *table([("coefficient", "value"), *coefficients])]


def terms_of(estimate: Mapping[str, Any], spec: Mapping[str, Any] | None) -> dict[str, str]:
    """Each coefficient as text. A curve's, such as wind#3 or wind#3:unit=a, mean nothing alone, and share one entry."""
    curves = [re.escape(name) for name, feature in (spec or {}).get("features", {}).items() if feature.get("curve")]
    numbered = re.compile(rf"((?:^|:)(?:{'|'.join(curves)})(?:\[-\d+\])?)#\d+(?=$|:)")
    terms = {}
    for name, value in estimate["coefficients"].items():
        term, curved = numbered.subn(r"\1", name) if curves else (name, 0)
        terms[term] = ("surface" if curved > 1 else "curve") if curved else number(value)
    return terms


def window_counts(windows: Mapping[str, Any]) -> str:
    counts = [f"{count(windows['made'], 'window')} made", f"{windows['too_thin']:,} too thin"]
    counts += [f"{windows['unmatched']:,} unmatched"]
    return ", ".join(counts + [f"{windows[key]:,} {key}" for key in ("rejected", "dropped") if windows[key]])


def fitted_line(spec: Mapping[str, Any], estimate: Mapping[str, Any]) -> str | None:
    """As an equation, if the model is a short sum of its features."""
    slopes = dict(estimate["coefficients"])
    terms = [(slopes.pop("intercept"), "")] if spec["intercept"] else []
    is_plain = all("transform" not in each for each in spec["features"].values()) and spec["loss"]["kind"] != "logistic"
    if not (is_plain and slopes.keys() == spec["features"].keys()) or None in estimate["coefficients"].values():
        return None
    terms = [*((slope, f" × {name}") for name, slope in slopes.items()), *terms]
    sum_ = " ".join(f"{'-' if value < 0 else '+'} {number(abs(value))}{name}" for value, name in terms)
    return f"{spec['target']} = {sum_.removeprefix('+ ')}"


def _screened(screened: Mapping[str, Any]) -> str:
    latest = screened["records"][-_ERRORS_KEPT:]
    shown = [f"record {each['record']} ({each['field']} {number(each['value'])})" for each in latest]
    more = f" and {screened['count'] - len(shown):,} more" if screened["count"] > len(shown) else ""
    return f"{count(screened['count'], 'wild record')} kept out of the fit: {', '.join(shown)}{more}"


def print_estimate(estimate: Mapping[str, Any], spec: Mapping[str, Any] | None, retune: Sequence[str] = ()) -> None:
    for line in estimate_lines(estimate, spec, retune):
        say(line)


def _waiting_for(spec: Mapping[str, Any]) -> str:
    if spec.get("window"):
        return "waiting for the rest of a window"
    if not any("lags" in feature for feature in spec["features"].values()):
        return "waiting for a target"
    return "waiting for a target or lacking a lag" if spec["id"] else "used only as lags"


@dataclass
class Tally:
    accepted: int = 0
    rejected: int = 0
    duplicates: int = 0
    waiting: int = 0
    sent_before: int = 0
    errors: list[str] = field(default_factory=list)

    def add(self, receipt: "Receipt | Outcome", first_row: int) -> None:
        self.accepted += receipt.accepted
        self.rejected += receipt.rejected
        self.duplicates += receipt.duplicates
        self.waiting += receipt.waiting
        for error in receipt.errors[: _ERRORS_KEPT - len(self.errors)]:
            place = f"row {first_row + error.row}" + (f", {error.field}" if error.field else "")
            self.errors.append(f"{place}: {error.message}")

    def summary(self, noun: str, spec: Mapping[str, Any]) -> str:
        """What became of each row. One that had to wait may have been completed by a later one."""
        others = {
            "rejected": self.rejected,
            "duplicate": self.duplicates,
            _waiting_for(spec): self.waiting,
            "sent before": self.sent_before,
        }
        facts = [f"{rows:,} {what}" for what, rows in others.items() if rows]
        return ", ".join([f"{count(self.accepted - self.waiting, noun)} learned", *facts])

    def report(self, summary: str) -> None:
        warn(summary)
        for error in self.errors:
            warn(f"  {error}")
