"""A file that comes again with other reading options. Its rows then differ, so only its bytes can tell."""

import hashlib
import json
import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

if TYPE_CHECKING:
    from hingeprox.ingest import ReadOptions

_START_BYTES = 1 << 16
# These take other data from a file. Any other option reads the same data in another way.
_CHOOSING = ("sheet", "names", "values", "rename", "set")
_FLAGS = {("day_first", "True"): "--day-first", ("day_first", "False"): "--month-first"}


class Manner(NamedTuple):
    """Which file was read, by the digest of its first `size` bytes, and with which options, as JSON."""

    size: int
    digest: str
    options: str

    @classmethod
    def of(cls, path: Path, options: "ReadOptions", spec: Mapping[str, Any]) -> Self:
        """An option that only repeats the spec is left out."""
        implied = {name: None for name in ("time", "timezone", "day_first") if getattr(options, name) == spec.get(name)}
        given = sorted(replace(options, **implied).given())  # type: ignore[arg-type]
        start = start_of(path)
        return cls(len(start), _digest(start), json.dumps(given))

    def is_of(self, start: bytes) -> bool:
        """Also if the file has since grown, or is a copy."""
        return self.size > 0 and _digest(start[: self.size]) == self.digest

    def overlaps(self, other: "Manner") -> bool:
        """Whether the two could take the same readings from one file."""
        ours, theirs = self._parsed(), other._parsed()
        kept, also_kept = ours.filters(), theirs.filters()
        is_apart = any(values.isdisjoint(also_kept.get(column, values)) for column, values in kept.items())
        return not is_apart and all(getattr(ours, name) == getattr(theirs, name) for name in _CHOOSING)

    def change_to(self, other: "Manner") -> str:
        """Empty if the options are the same."""
        before, now = self._flags(), other._flags()
        gone, new = (" ".join(sorted(flags)) for flags in (before - now, now - before))
        if gone and new:
            return f"with {gone}, not {new}"
        return f"with {gone}" if gone else new and f"without {new}"

    def _parsed(self) -> "ReadOptions":
        from hingeprox.ingest import ReadOptions

        return ReadOptions.parse(json.loads(self.options))

    def _flags(self) -> set[str]:
        return {_FLAGS.get((name, text)) or f"--{name} {shlex.quote(text)}" for name, text in json.loads(self.options)}


def start_of(path: Path) -> bytes:
    with suppress(FileNotFoundError), path.open("rb") as file:  # it may have just been rotated
        return file.read(_START_BYTES)
    return b""


def _digest(start: bytes) -> str:
    return hashlib.sha256(start).hexdigest()
