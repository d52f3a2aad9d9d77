"""The data file named on a command line, and how to read it. Its readers need NumPy, so they are imported when used."""

import functools
import inspect
import stat
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from hingeprox.cli.documents import STANDARD_STREAM
from hingeprox.cli.output import warn
from hingeprox.errors import InvalidInput
from hingeprox_client import ModelInfo

if TYPE_CHECKING:
    from hingeprox.cli.files import Chunk
    from hingeprox.ingest import Wanted
    from hingeprox.model.events.encoder import Encoder

# The reading options that were given, by name, as a query string would give them.
Reading = Sequence[tuple[str, str]]


def _flag(kind: Any, flag: str, metavar: str | None, text: str) -> Any:
    return Annotated[kind | None, typer.Option(flag, metavar=metavar, help=text, show_default=False)]


_READING_FLAGS = {
    "names": _flag(str, "--names", "COLUMN", "In a long file, the column that names each row's reading."),
    "values": _flag(str, "--values", "COLUMN", "In a long file, the column that holds each row's reading."),
    "where": _flag(list[str], "--where", "COLUMN=VALUE", "Keep only such rows; may be repeated."),
    "rename": _flag(list[str], "--rename", "OLD=NEW", "Give a column the spec's name; may be repeated."),
    "set": _flag(list[str], "--set", "COLUMN=VALUE", "Add a constant column; may be repeated."),
    "time": _flag(str, "--time", "COLUMN", "The column of times, if it is not the spec's; or year+month+day+hour."),
    "timezone": _flag(str, "--timezone", "ZONE", "The zone of times that carry none, such as Europe/Paris or -05:00."),
    "header": _flag(str, "--header", "A,B,C", "Names for a file that has none."),
    "sheet": _flag(str, "--sheet", "NAME", "A workbook's sheet."),
    "charset": _flag(str, "--charset", "NAME", "The file's encoding, if it cannot be told."),
    "decimal": _flag(Literal["point", "comma"], "--decimal", None, "The file's decimal mark, if it cannot be told."),
    "day_first": _flag(bool, "--day-first/--month-first", None, "The order in dates, if it cannot be told."),
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command a flag for each reading option, in place of its parameter `reading`."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: value for name in _READING_FLAGS if (value := arguments.pop(name)) is not None}
        lists = {name: value if isinstance(value, list) else [value] for name, value in given.items()}
        command(**arguments, reading=[(name, str(value)) for name, values in lists.items() for value in values])

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    parameters = [each for each in inspect.signature(command).parameters.values() if each.name != "reading"]
    parameters += [
        inspect.Parameter(name, kind, default=None, annotation=flag) for name, flag in _READING_FLAGS.items()
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


class DataSource:
    def __init__(self, path: Path, reading: Reading) -> None:
        from hingeprox.ingest import ReadOptions

        if path != STANDARD_STREAM and path.is_dir():
            raise InvalidInput(f"{path} is a directory, not a file")
        self.path = path
        self.is_stream = path == STANDARD_STREAM or not stat.S_ISREG(path.stat().st_mode)
        self.options = ReadOptions.parse(reading)
        self._note = functools.cache(warn)  # a file is read several times, and each remark is made once

    def for_spec(self, spec: Mapping[str, Any]) -> "DataSource":
        """A window's local times are made instants here, where the hour that clocks repeat is never cut in two."""
        is_one_series = spec.get("by") in (None, *dict(self.options.set))
        if spec.get("window") and "/" in spec["timezone"] and is_one_series and not self.options.timezone:
            self.options = replace(self.options, timezone=spec["timezone"])
        return self

    def chunks(self, wanted: "Wanted", *, follow: bool = False, as_they_are: bool = False) -> Iterator["Chunk"]:
        from hingeprox.cli.files import read_chunks

        path = None if self.path == STANDARD_STREAM else self.path
        return read_chunks(path, wanted, follow=follow, options=self.options, note=self._note, as_they_are=as_they_are)

    def draft_spec(
        self, target: str, features: list[str] | None, auto: bool = False, no_lags: bool = False
    ) -> dict[str, Any]:
        from hingeprox.cli.files import draft_spec

        if not self.is_stream:
            spec = draft_spec(self.path, target, features, options=self.options, note=self._note)
            if not auto:
                return spec
            from hingeprox.cli.files.auto import with_terms

            return with_terms(spec, self.path, self.options, self._note, derive=not features, lags=not no_lags)
        if auto:
            raise InvalidInput("--auto needs a file, not a pipe or a broker")
        if not features:
            raise InvalidInput("a spec cannot be drafted from a pipe or a broker: name each column with --feature")
        return {"target": target, "features": features}


def reference_name(target: str) -> str:
    """For a reference's column whose name a feature has too."""
    return f"reference {target}"


def encoder_for(model: ModelInfo) -> "Encoder":
    from hingeprox.model.series.encoder import encoder_of
    from hingeprox.model.spec.spec import parse_spec

    return encoder_of(parse_spec(model.spec))
