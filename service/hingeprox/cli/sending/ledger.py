"""What `send` remembers between runs: how far each file got, and the request in flight.

There is one SQLite file for each creation of a model and each first row, so a file is recognised
under any name, and a recreated model starts afresh. Holding the file also locks out a second `send`.
"""

import hashlib
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from hingeprox.errors import HingeproxError
from hingeprox_client import ModelInfo

_SET_UP = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA auto_vacuum = FULL;
PRAGMA synchronous = FULL;
BEGIN EXCLUSIVE;
CREATE TABLE IF NOT EXISTS places (path BLOB PRIMARY KEY, rows, digest, last_row, last_rejected);
CREATE TABLE IF NOT EXISTS in_flight (
    path, rows, digest, last_row, last_rejected, first_row, content_type, body, key, time, version
);
COMMIT;
"""


class Place(NamedTuple):
    """The first `rows` rows of a file. The last is kept apart from the digest of the others, because its
    logger may have been half-way through writing it."""

    path: bytes
    rows: int
    digest: str
    last_row: bytes
    last_rejected: bool = False


class Shipment(NamedTuple):
    """A request, with the place it leads to and the model's version just before it was first sent."""

    place: Place
    first_row: int
    content_type: str
    body: bytes
    key: str
    time: float
    version: int

    @property
    def rows(self) -> int:
        return self.place.rows - self.first_row


class Ledger:
    def __init__(self, database: sqlite3.Connection, opening: bytes | None) -> None:
        self._database, self.opening = database, opening

    def places(self) -> list[Place]:
        return [Place(*row) for row in self._database.execute("SELECT * FROM places")]

    def place_of(self, path: bytes) -> Place:
        return next((place for place in self.places() if place.path == path), Place(path, 0, "", b""))

    def rewind(self, place: Place) -> None:
        """Go back to what `place_of` once gave."""
        with self._database:
            self._database.execute("REPLACE INTO places VALUES (?, ?, ?, ?, ?)", place)
            self._database.execute("DELETE FROM places WHERE rows = 0")

    def in_flight(self) -> Shipment | None:
        row = self._database.execute("SELECT * FROM in_flight").fetchone()
        return None if row is None else Shipment(Place(*row[:5]), *row[5:])

    def begin(self, shipment: Shipment) -> None:
        values = (*shipment.place, *shipment[1:])
        with self._database:
            self._database.execute("INSERT INTO in_flight VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values)

    def finish(self, reached: Place | None) -> None:
        """Ends the request in flight, which got to `reached` or was refused."""
        with self._database:
            self._database.execute("DELETE FROM in_flight")
            if reached is not None:
                self._database.execute("REPLACE INTO places VALUES (?, ?, ?, ?, ?)", reached)


@contextmanager
def open_ledger(model: ModelInfo, opening: bytes | None) -> Iterator[Ledger]:
    """The ledger of the files that start with `opening`. A pipe has none, and nothing of it is kept."""
    location = ":memory:" if opening is None else str(make_folder(model) / f"{_short_hash(opening)}.sqlite")
    with open_progress(location, _SET_UP, busy=f"another command is sending this file to {model.id}") as database:
        yield Ledger(database, opening)


@contextmanager
def open_progress(
    location: Path | str, set_up: str, *, timeout: float = 1, busy: str | None = None
) -> Iterator[sqlite3.Connection]:
    """`busy` is what to say if another command holds the file."""
    try:
        with closing(sqlite3.connect(location, timeout=timeout)) as database:
            database.executescript(set_up)
            yield database
    except sqlite3.Error as error:
        if busy and error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise HingeproxError(busy) from None
        raise HingeproxError(f"cannot use the progress file {location}: {error}") from None


def forget(model: ModelInfo) -> None:
    shutil.rmtree(folder_of(model), ignore_errors=True)


def make_folder(model: ModelInfo) -> Path:
    folder = folder_of(model)
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        advice = "set HINGEPROX_STATE_DIR to a folder that can be written"
        raise HingeproxError(f"cannot keep progress in {folder.parent}: {error.strerror}; {advice}") from None
    return folder


def folder_of(model: ModelInfo) -> Path:
    home = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.local/state"
    root = os.environ.get("HINGEPROX_STATE_DIR") or os.path.join(home, "hingeprox")
    return Path(os.path.expanduser(root), f"{model.id}-{_short_hash(str(model.created).encode())}")


def _short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]
