"""hingeprox retune and hingeprox undo."""

import json
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from hingeprox.cli.documents import read_document
from hingeprox.cli.options import DEFAULT_URL, AsJson, ModelId, Url, Yes, connect, connect_patiently, retune_command
from hingeprox.cli.output import clean, count, print_estimate, print_json, warn
from hingeprox.cli.sending.sends import Send
from hingeprox.cli.sending.undoing import origins_of, take_out
from hingeprox.errors import InvalidInput
from hingeprox_client import Client

_RETRY_SECONDS = 60


def retune(
    model: ModelId,
    settings: Annotated[
        list[str] | None,
        typer.Argument(metavar="KEY=VALUE...", help="A key of the spec, and JSON or plain text; null for its default."),
    ] = None,
    spec: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The keys to change, as JSON; - for standard input.")
    ] = None,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Change keys of a model's spec, keeping what it learned."""
    changes = (read_document(spec) if spec else {}) | dict(map(_setting, settings or ()))
    if not changes:
        raise InvalidInput("say what to change, such as screen=true, or give --spec")
    if "model" in changes:
        raise InvalidInput("model: unknown key")
    with connect(url) as client:
        client.retune(model, **changes)
        _show(client, model, as_json, url)


def undo(
    model: ModelId,
    after: Annotated[
        int | None, typer.Option(min=0, metavar="VERSION", help="Take out the events after this version instead.")
    ] = None,
    through: Annotated[
        int | None, typer.Option(min=1, metavar="VERSION", help="With --after, stop at this version.")
    ] = None,
    yes: Yes = False,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Take the latest send out of a model, so that its file can be sent again."""
    if through is not None and after is None:
        raise InvalidInput("--through needs --after")
    with connect(url) as client:
        info = client.info(model)
    with connect_patiently(url, retry_for=_RETRY_SECONDS) as client:
        if after is not None:
            through = through or info.version
            _confirm(f"Take the events between versions {after} and {through} out of {model}?", yes)
            warn(f"took out {count(client.undo(model, after, through).undone, 'event')}")
        elif not (sends := Send.on_record(info)):
            raise InvalidInput(f"no send to {model} is on record here; name the events with --after VERSION")
        else:
            sends = [send for send in sends if send.run == sends[-1].run]
            what = f"{origins_of(sends)}, sent {datetime.fromtimestamp(sends[0].time):%Y-%m-%d %H:%M}"
            _confirm(f"Take the rows of {what}, out of {model}?", yes)
            warn(f"took out {count(take_out(client, info, sends), 'event')} of {what}")
        _show(client, model, as_json, url)


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise InvalidInput(f"{text} should be KEY=VALUE, such as screen=true")
    try:
        return key, json.loads(value, parse_constant=str)
    except (ValueError, RecursionError):
        if value.lstrip().startswith(("{", "[")):
            raise InvalidInput(f"{key}: is not valid JSON; put the whole setting in single quotes") from None
        return key, value


def _confirm(question: str, yes: bool) -> None:
    if not yes and sys.stdin.isatty():
        typer.confirm(clean(question), abort=True, err=True)


def _show(client: Client, model: str, as_json: bool, url: str) -> None:
    estimate = client.estimate(model).document
    if as_json:
        print_json(estimate)
    else:
        print_estimate(estimate, client.info(model).spec, retune_command(model, url))
