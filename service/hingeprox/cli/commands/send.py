"""hingeprox send."""

import math
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hingeprox.cli.data_source import DataSource, Reading, encoder_for, with_reading_flags
from hingeprox.cli.documents import STANDARD_STREAM, read_document
from hingeprox.cli.interrupts import stop_like_ctrl_c
from hingeprox.cli.mqtt.address import names_a_broker, parse_address
from hingeprox.cli.options import (
    DEFAULT_URL,
    AsJson,
    Auto,
    Features,
    ModelOption,
    NoLags,
    Reference,
    ReferenceOptions,
    Url,
    connect,
    connect_patiently,
    model_for,
    retune_command,
)
from hingeprox.cli.output import Tally, fitted_line, print_estimate, print_json, say, warn, window_counts
from hingeprox.cli.sending.blocks import Block
from hingeprox.cli.sending.creation import Wish, as_wished, find
from hingeprox.cli.sending.resending import Manner
from hingeprox.cli.sending.sender import Sender, Unconfirmed
from hingeprox.cli.sending.sends import Send
from hingeprox.cli.sending.undoing import take_out_files
from hingeprox.errors import HingeproxError, InvalidInput
from hingeprox_client import Client, ModelInfo

if TYPE_CHECKING:
    from hingeprox.ingest import Wanted

_RETRY_SECONDS = 60
_ORIGINS = "CSV, JSON, line protocol (or gzipped), Parquet, xlsx; - for standard input; or mqtt[s]://HOST:PORT/TOPIC."


@with_reading_flags
def send(
    origin: Annotated[str, typer.Argument(metavar="FILE", help=_ORIGINS)],
    model: ModelOption = None,
    target: Annotated[
        str | None, typer.Option(metavar="NAME", help="Create the model, if it is new, to predict this column.")
    ] = None,
    features: Features = None,
    auto: Auto = False,
    no_lags: NoLags = False,
    spec: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Create the model, if it is new, from this spec.")
    ] = None,
    reference: Reference = None,
    every: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="With --target, learn from means over windows, such as 1h.")
    ] = None,
    min_count: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The readings that a window needs; by default 75% of them.")
    ] = None,
    reference_options: ReferenceOptions = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Keep sending as the file grows.")] = False,
    again: Annotated[bool, typer.Option("--again", help="Also send the rows that were sent before.")] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="First take out what was sent of the file, as with other options.")
    ] = False,
    unconfirmed: Annotated[
        Unconfirmed | None, typer.Option(help="What to do with an old request that cannot be traced.")
    ] = None,
    reading: Reading = (),
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Send a file's rows and show the estimate, or follow an MQTT broker. Safe to rerun."""
    if target is not None and spec is not None:
        raise InvalidInput("give --target or --spec, not both")
    for flag, given, needed, had in (
        ("--feature", features, "--target", target),
        ("--auto", auto, "--target", target),
        ("--every", every, "--target", target),
        ("--min-count", min_count, "--every", every),
        ("--reference-option", reference_options, "--reference", reference),
        ("--reference with --target", reference and target, "--every, such as --every 1h", every),
    ):
        if given and had is None:
            raise InvalidInput(f"{flag} needs {needed}")
    if no_lags and not auto:
        raise InvalidInput("--no-lags needs --auto")
    if again and replace:
        raise InvalidInput("give --again or --replace, not both")
    if auto and every:
        raise InvalidInput("--auto drafts from whole rows, and cannot be given with --every")
    broker = parse_address(origin) if names_a_broker(origin) else None
    if broker and (unusable := [name for name, _ in reading if name in ("header", "sheet", "charset", "decimal")]):
        raise InvalidInput(f"--{unusable[0]} is for files and pipes, not for a broker")
    file = STANDARD_STREAM if broker else Path(origin)
    source = DataSource(file, reading)
    if replace and source.is_stream:
        raise InvalidInput("--replace is for files; take out what came from a pipe or a broker with `hingeprox undo`")
    draft, collocation = partial(source.draft_spec, str(target), features, auto, no_lags), None
    if reference or every:
        from hingeprox.cli.collocation import Collocation

        collocation = Collocation(file, reference, reading, reference_options or [])
        draft = partial(collocation.draft, str(target), features, str(every), min_count)
    model, zone = model_for(file, model), source.options.timezone
    wish = None if target is None else Wish(target, draft, features, auto, every, min_count, zone)
    with connect(url) as client:
        info = client.create(model, read_document(spec)) if spec else find(client, model)
        if info and replace:
            take_out_files(client, info, [path for path in (reference, file) if path])
            info = client.info(model)
        if wish:
            info = as_wished(client, model, info, wish, retune_command(model, url))
    if info is None:
        raise InvalidInput(f"there is no model {model}; add --target NAME to create it")
    served = info.spec or {}
    unending = follow or source.is_stream
    with connect_patiently(url, retry_for=math.inf if unending else _RETRY_SECONDS) as client:
        if broker:
            from hingeprox.cli.mqtt.follower import follow_broker

            return follow_broker(broker, client, info, source.options)
        run, wanted = uuid.uuid4().hex, encoder_for(info).wanted
        sources = collocation.sources(served, wanted, target) if collocation else [(source.for_spec(served), wanted)]
        for each, columns in sources:
            tally, is_followed = Tally(), follow and each is sources[-1][0]
            senders = partial(_sender, client, info, unconfirmed, run, each, tally)
            sending = partial(_send, senders, each, columns, is_followed, again)
            if not _send_and_report(sending, each, tally, served, f"{each.path}: " if reference else "", is_followed):
                return
        estimate = client.estimate(info.id).document
    if reference and not estimate["records"]:
        causes = [warning["message"] for warning in estimate["warnings"] if warning["code"] == "no_overlap"]
        cause = causes[0] if causes else f"No window has enough of every column: {window_counts(estimate['windows'])}."
        raise HingeproxError(f"{cause} To take these rows out again, run: hingeprox undo {info.id}")
    if as_json:
        print_json(estimate)
        return
    print_estimate(estimate, served, retune_command(info.id, url))
    if served.get("window") and estimate["records"] and (line := fitted_line(served, estimate)):
        say(line)


def _sender(
    client: Client, model: ModelInfo, unconfirmed: Unconfirmed | None, run: str, source: DataSource, tally: Tally
) -> Sender:
    """For the file as it is now."""
    if source.is_stream:
        return Sender(client, model, unconfirmed, Send(model, "a pipe", run), tally)
    manner = Manner.of(source.path, source.options, model.spec or {})
    return Sender(client, model, unconfirmed, Send(model, str(source.path), run, manner), tally)


def _send_and_report(
    sending: Callable[[], None], source: DataSource, tally: Tally, spec: dict[str, Any], heading: str, follow: bool
) -> bool:
    """False if it was following, and has been told to stop."""

    def report() -> None:
        tally.report(heading + tally.summary("row", spec))

    try:
        with stop_like_ctrl_c():
            sending()
    except KeyboardInterrupt:
        report()
        if follow:
            return False
        warn("interrupted" if source.is_stream else "interrupted; run the same command to continue")
        raise
    except Exception:
        if tally.accepted or tally.rejected:
            report()
        raise
    report()
    if tally.rejected and not (tally.accepted or tally.duplicates or tally.sent_before):
        lacks = {error.partition(", ")[2] for error in tally.errors if error.endswith(": is missing")}
        hint = "; if each row has only some of the columns, join them by time in a new model, as with --every 1m"
        raise HingeproxError(f"{heading}no row could be used{hint * (len(lacks) > 1 and not spec.get('window'))}")
    return True


def _send(sender: Callable[[], Sender], source: DataSource, wanted: "Wanted", follow: bool, again: bool) -> None:
    with _progress(None if follow or source.is_stream else source.path.stat().st_size) as show:

        def blocks() -> Iterator[Block]:
            for chunk in source.chunks(wanted, follow=follow):
                yield Block.of(chunk)
                show(chunk.position, chunk.first_row + chunk.rows)

        if source.is_stream:
            sender().send_stream(blocks())
            return
        # The reader stops when the file is rotated or rewritten, and what then has its name is read anew.
        for _ in _changes(source.path) if follow else [None]:
            # The sender notes the file's first bytes, and a header alone would be taken for any file like it.
            if (first := next(rest := blocks(), None)) is not None:
                sender().send_file(source.path, first, rest, map(Block.of, source.chunks(wanted)), again=again)
            again = False


def _changes(file: Path) -> Iterator[None]:
    """Yields at once, and then whenever the file exists and is not as it was."""
    seen = None
    while True:
        with suppress(FileNotFoundError):
            status = file.stat()
            if (now := (status.st_ino, status.st_size, status.st_mtime_ns)) != seen:
                seen = now
                yield
        time.sleep(0.2)


@contextmanager
def _progress(size: int | None) -> Iterator[Callable[[int, int], None]]:
    """Yields a function that shows how many bytes and rows are done."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (BarColumn(), TaskProgressColumn(), TextColumn("{task.fields[rows]:,} rows"), TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("", total=size, rows=0)
        yield lambda position, rows: bar.update(task, completed=position, rows=rows)
