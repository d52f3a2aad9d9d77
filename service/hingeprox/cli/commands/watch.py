"""hingeprox watch."""

import math
import sys
import time
from collections.abc import Iterator
from itertools import islice
from typing import Annotated, Any

import typer

from hingeprox.cli.options import DEFAULT_URL, AsJson, ModelId, Url, connect, connect_patiently, retune_command
from hingeprox.cli.output import count, estimate_lines, number, print_json, say, terms_of, warn, warning_lines
from hingeprox_client import Estimate

# A busy model changes far more often than anyone can read, and each read costs the service a solve.
_PAUSE_SECONDS = 0.2


def watch(
    model: ModelId,
    limit: Annotated[
        int | None, typer.Option("--count", "-n", min=1, metavar="N", help="Stop after this many.")
    ] = None,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Show the estimate each time it changes, until Ctrl-C."""
    with connect(url) as client:
        spec = client.info(model).spec
    with connect_patiently(url, retry_for=math.inf) as client:
        estimates = islice(_paced(client.watch(model)), limit)
        if as_json:
            for estimate in estimates:
                print_json(estimate.document, indent=None)
        elif sys.stdout.isatty():
            _redraw(estimates, spec, retune_command(model, url))
        else:
            _log(estimates, spec, retune_command(model, url))


def _paced(estimates: Iterator[Estimate]) -> Iterator[Estimate]:
    for estimate in estimates:
        yield estimate
        time.sleep(_PAUSE_SECONDS)


def _redraw(estimates: Iterator[Estimate], spec: dict[str, Any] | None, retune: list[str]) -> None:
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as live:
        for estimate in estimates:
            live.update(Text("\n".join(estimate_lines(estimate.document, spec, retune))), refresh=True)


def _log(estimates: Iterator[Estimate], spec: dict[str, Any] | None, retune: list[str]) -> None:
    """One line for each. Warnings are explained on standard error, whenever they change."""
    explained: list[object] = []
    for estimate in estimates:
        if (now := [(warning["code"], warning["field"]) for warning in estimate.warnings]) != explained:
            explained = [*now]
            for line in warning_lines(estimate.document, retune):
                warn(line)
        say(_one_line(estimate, spec))


def _one_line(estimate: Estimate, spec: dict[str, Any] | None) -> str:
    coefficients = ", ".join(f"{name} {value}" for name, value in terms_of(estimate.document, spec).items())
    facts = [estimate.status, count(estimate.records, "record"), f"rmse {number(estimate.metrics.get('rmse'))}"]
    facts.append(f"fit_rmse {number(estimate.fit.get('rmse'))}")
    facts += dict.fromkeys(f"warning {warning['code']}" for warning in estimate.warnings)
    return f"{', '.join(facts)}: {coefficients}"
