"""Commands that manage models."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from hingeprox.cli.data_source import DataSource, Reading, with_reading_flags
from hingeprox.cli.documents import STANDARD_STREAM, read_document, write_document
from hingeprox.cli.options import (
    DEFAULT_URL,
    AsJson,
    Auto,
    Features,
    Force,
    ModelId,
    ModelOption,
    NoLags,
    Output,
    Url,
    Yes,
    connect,
    model_for,
    retune_command,
)
from hingeprox.cli.output import count, number, print_estimate, print_json, say, table, warn
from hingeprox.cli.sending.ledger import forget
from hingeprox.errors import InvalidInput
from hingeprox_client import Conflict, ModelInfo

_REJECTED_SHOWN = 5


@with_reading_flags
def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A data file.")],
    target: Annotated[str, typer.Option(metavar="NAME", help="The column to predict.")],
    features: Features = None,
    auto: Auto = False,
    no_lags: NoLags = False,
    reading: Reading = (),
    output: Output = None,
    force: Force = False,
) -> None:
    """Draft a spec from a data file. Needs no service."""
    if no_lags and not auto:
        raise InvalidInput("--no-lags needs --auto")
    _emit(DataSource(file, reading).draft_spec(target, features, auto, no_lags), output, force, indent=2)


def create(
    model: ModelId,
    spec: Annotated[Path, typer.Option(metavar="FILE", help="The spec, as JSON; - for standard input.")],
    url: Url = DEFAULT_URL,
) -> None:
    """Create a model from a spec."""
    with connect(url) as client:
        info = client.create(model, read_document(spec))
    say(f"{model} is ready, with {count(info.records, 'record')}")


def list_models(as_json: AsJson = False, url: Url = DEFAULT_URL) -> None:
    """List the models."""
    with connect(url) as client:
        models = client.models()
    if as_json:
        print_json([info.document for info in models])
    elif not models:
        say("no models")
    else:
        for line in table([("model", "status", "records", "rmse", "fit_rmse", "warnings"), *map(_listed, models)]):
            say(line)


def _listed(info: ModelInfo) -> tuple[str, ...]:
    warnings = ",".join(dict.fromkeys(info.warnings)) or "-"
    return info.id, info.status, f"{info.records:,}", number(info.rmse), number(info.fit.get("rmse")), warnings


def show(
    model: ModelId,
    spec: Annotated[bool, typer.Option("--spec", help="Print the spec instead, as JSON.")] = False,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Show a model's estimate, and the rows it rejected."""
    with connect(url) as client:
        if spec:
            print_json(client.info(model).spec)
        elif as_json:
            print_json(client.estimate(model).document)
        else:
            print_estimate(client.estimate(model).document, client.info(model).spec, retune_command(model, url))
            _print_rejected(client.rejected(model))


def _print_rejected(rejected: dict[str, Any]) -> None:
    if rejected["counts"]:
        say("rejected: " + ", ".join(f"{rows:,} {reason}" for reason, rows in rejected["counts"].items()))
    causes = (f"{row['field']}: {row['message']}" if row["field"] else row["message"] for row in rejected["rows"])
    for cause in list(dict.fromkeys(causes))[:_REJECTED_SHOWN]:
        say(f"  {cause}")


def delete(model: ModelId, yes: Yes = False, url: Url = DEFAULT_URL) -> None:
    """Delete a model and all that it learned."""
    with connect(url) as client:
        info = client.info(model)
        if not yes and sys.stdin.isatty():
            typer.confirm(f"Delete {model} and its {count(info.records, 'record')}?", abort=True)
        client.delete(model)
    forget(info)
    say(f"deleted {model}")


def export(model: ModelId, output: Output = None, force: Force = False, url: Url = DEFAULT_URL) -> None:
    """Write a whole model as one JSON document."""
    with connect(url) as client:
        _emit(client.export(model), output, force, indent=None)


def import_model(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An exported model; - for standard input.")],
    model: ModelOption = None,
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite a model with this id.")] = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Restore an exported model."""
    model = model_for(file, model)
    with connect(url) as client:
        try:
            info = client.load(model, read_document(file), replace=replace)
        except Conflict:
            raise InvalidInput(f"{model} exists; add --replace, or choose another id with --model") from None
    say(f"imported {model}, with {count(info.records, 'record')}")


def _emit(document: object, output: Path | None, force: bool, indent: int | None) -> None:
    if output is None or output == STANDARD_STREAM:
        print_json(document, indent=indent)
    else:
        write_document(output, json.dumps(document, indent=indent, ensure_ascii=False) + "\n", overwrite=force)
        warn(f"wrote {output}")
