"""hingeprox fit."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from hingeprox.cli.data_source import DataSource, Reading, with_reading_flags
from hingeprox.cli.documents import STANDARD_STREAM, read_document, write_document
from hingeprox.cli.options import AsJson, DataFile, Force, Reference, ReferenceOptions
from hingeprox.cli.output import Tally, count, number, print_estimate, print_json, say, warn
from hingeprox.errors import InvalidInput

if TYPE_CHECKING:
    from hingeprox.cli.files import Chunk
    from hingeprox.model.events.batch import Encoded, Outcome
    from hingeprox.model.events.encoder import Encoder


@with_reading_flags
def fit(
    file: DataFile,
    spec: Annotated[Path, typer.Option(metavar="FILE", help="The model's spec, as JSON.")],
    constraints: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Constraint events as JSON or NDJSON, or a table of residual constraints."),
    ] = None,
    reference: Reference = None,
    reference_options: ReferenceOptions = None,
    method: Annotated[
        Literal["hps", "nhps", "vrhps"] | None, typer.Option(help="By default the spec's. vrhps makes many passes.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the model, for `hingeprox import`.")
    ] = None,
    force: Force = False,
    reading: Reading = (),
    as_json: AsJson = False,
) -> None:
    """Fit a model to a file, without a service."""
    _check_paths([file, spec, constraints, reference], output, force)
    from hingeprox.model.spec.spec import parse_spec

    document = (parsed := parse_spec(read_document(spec))).document()
    from hingeprox.cli.collocation import Collocation
    from hingeprox.cli.files import chunk_table
    from hingeprox.offline.fit import Fit

    with _progress() as show:
        fitting = Fit(parsed, method)
        encoder = fitting.model.encoder

        def learn(chunk: "Chunk") -> "Outcome":
            return fitting.learn(encoder.records(chunk_table(chunk, encoder.wanted)))

        def constrain(chunk: "Chunk") -> "Outcome":
            return fitting.constrain(_constraints_in(chunk, encoder))

        sources = [(DataSource(file, reading).for_spec(document), encoder.wanted)]
        if reference is not None:
            sources = Collocation(file, reference, reading, reference_options or []).sources(
                document, encoder.wanted, None
            )
        for source, wanted in sources:
            _take(source.path, "record", document, source.chunks(wanted), learn, show)
        if constraints is not None:
            dialect = [(name, value) for name, value in reading if name in ("charset", "decimal", "day_first")]
            chunks = DataSource(constraints, dialect).chunks(encoder.wanted_constraints, as_they_are=True)
            _take(constraints, "constraint", document, chunks, constrain, show)
        show("solving")
        estimate = fitting.finish(lambda steps, _: show(f"VR-HPS: {count(steps, 'step')}"))
    if output is not None:
        write_document(output, json.dumps(fitting.model.export()) + "\n", overwrite=force)
        if fitting.model.estimate()["method"]["polish"] == "exact" and estimate["method"]["polish"] != "exact":
            warn(f"once imported, {output} serves its polished coefficients; set solver.polish to false for these")
    _report(estimate, document, as_json)


def _check_paths(inputs: list[Path | None], output: Path | None, force: bool) -> None:
    """Before the work rather than after it."""
    if inputs.count(STANDARD_STREAM) > 1:
        raise InvalidInput("only one input can be standard input")
    files = [path for path in inputs if path is not None and path != STANDARD_STREAM]
    for path in files:
        path.stat()
    if output is None:
        return
    if output == STANDARD_STREAM:
        raise InvalidInput("--output should be a file, since the estimate goes to standard output")
    output.parent.stat()
    if output.is_file() and any(map(output.samefile, files)):
        raise InvalidInput(f"{output} is one of the inputs; write the model to another file")
    if output.is_file() and not force:
        raise InvalidInput(f"{output} exists; add --force to overwrite it")


def _constraints_in(chunk: "Chunk", encoder: "Encoder") -> "Encoded":
    from hingeprox.cli.files.chunk import CSV, chunk_table
    from hingeprox.ingest import read_json

    if chunk.content_type == CSV:
        return encoder.constraints(chunk_table(chunk, encoder.wanted_constraints))
    alike = encoder.residuals(chunk.body, lines=True)
    return alike[1] if alike else encoder.constraints(read_json(chunk.body, lines=True))


def _take(
    path: Path,
    noun: str,
    spec: dict[str, Any],
    chunks: Iterator["Chunk"],
    use: Callable[["Chunk"], "Outcome"],
    show: Callable[[str], None],
) -> None:
    """Use a file's good rows and report the others."""
    tally = Tally()
    try:
        for chunk in chunks:
            tally.add(use(chunk), chunk.first_row)
            show(count(tally.accepted, noun))
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}", error.field) from None
    if not tally.accepted and (tally.rejected or noun == "record"):
        raise InvalidInput("; ".join([f"{path}: no {noun} could be used", *tally.errors[:1]]))
    if tally.waiting:
        tally.report(f"{path}: {tally.summary('row', spec)}")
    elif tally.rejected or tally.duplicates:
        used = count(tally.accepted, noun)
        tally.report(f"{path}: {used} used, {tally.rejected:,} rejected, {tally.duplicates:,} duplicate")


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """Yields a function that shows what is being done, on a terminal only."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as line:
        task = line.add_task("starting", total=None)
        yield lambda text: line.update(task, description=text)


def _report(estimate: dict[str, Any], spec: dict[str, Any], as_json: bool) -> None:
    run = estimate.get("vrhps")
    if estimate["status"] == "not_converged":
        warn("VR-HPS stopped before it could certify its answer")
    if as_json:
        print_json(estimate)
        return
    print_estimate(estimate, spec)
    if run and run["prediction_error"] is not None:
        bound = number(run["prediction_error"])
        say(f"VR-HPS took {count(run['steps'], 'step')}; every prediction is within {bound} of the optimum's")
