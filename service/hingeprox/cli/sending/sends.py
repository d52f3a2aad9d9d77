"""What each run of `send` did to a model, so that `undo` can take it out and let its files be sent again."""

import sqlite3
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Self

from hingeprox.cli.sending.ledger import Ledger, Place, make_folder, open_progress
from hingeprox.cli.sending.resending import Manner, start_of
from hingeprox.errors import HingeproxError
from hingeprox_client import ModelInfo

SENDS_KEPT = 100
_SET_UP = """
PRAGMA foreign_keys = ON;
CREATE TABLE IF NOT EXISTS sends (id PRIMARY KEY, origin, time, run, size, digest, options);
CREATE TABLE IF NOT EXISTS spans (send REFERENCES sends ON DELETE CASCADE, after, through, PRIMARY KEY (send, through));
CREATE TABLE IF NOT EXISTS files (
    send REFERENCES sends ON DELETE CASCADE, opening, path, rows, digest, last_row, last_rejected,
    PRIMARY KEY (send, opening, path)
);
"""


class File(NamedTuple):
    opening: bytes
    before: Place  # with no rows if none had been sent


class Send:
    """What one run sent of one file, or of a pipe, which has no `manner`. Written down once it makes a request."""

    def __init__(self, model: ModelInfo, origin: str, run: str, manner: Manner | None = None) -> None:
        self._model, self.origin = model, origin.encode(errors="backslashreplace").decode()
        self.id, self.time, self.run, self.manner = uuid.uuid4().hex, time.time(), run, manner
        self._begun: set[tuple[bytes | None, bytes]] = set()
        self._is_kept = True

    @classmethod
    def on_record(cls, model: ModelInfo) -> list[Self]:
        """Oldest first."""
        with _open(model) as database:
            rows = database.execute("SELECT * FROM sends ORDER BY rowid").fetchall()
        sends = []
        for identity, origin, began, run, *manner in rows:
            sends.append(cls(model, origin, run, Manner(*manner) if any(manner) else None))
            sends[-1].id, sends[-1].time = identity, began
        return sends

    @classmethod
    def of_file(cls, model: ModelInfo, path: Path) -> list[Self]:
        """Oldest first, under any name and with any options."""
        start = start_of(path)
        return [send for send in cls.on_record(model) if send.manner and send.manner.is_of(start)]

    def begin(self, ledger: Ledger, path: bytes) -> None:
        """Call it before the ledger's place for `path` may move."""
        if (ledger.opening, path) in self._begun:
            return
        self._begun.add((ledger.opening, path))
        try:
            with _open(self._model) as database:
                entry = (self.id, self.origin, self.time, self.run, *(self.manner or [None] * len(Manner._fields)))
                database.execute("INSERT OR IGNORE INTO sends VALUES (?, ?, ?, ?, ?, ?, ?)", entry)
                database.execute("DELETE FROM sends WHERE rowid <= (SELECT max(rowid) FROM sends) - ?", (SENDS_KEPT,))
                if ledger.opening is not None:
                    values = (self.id, ledger.opening, *ledger.place_of(path))
                    database.execute("INSERT OR IGNORE INTO files VALUES (?, ?, ?, ?, ?, ?, ?)", values)
        except HingeproxError:
            if ledger.opening is not None:
                raise
            self._is_kept = False  # a pipe is sent even where nothing can be written

    def add(self, after: int, through: int) -> None:
        """The versions that one request went between. Rows that wait for their other half take none."""
        if not self._is_kept:
            return
        # A long run's own entry may have been pushed out by later ones, or undone.
        with _open(self._model) as database, suppress(sqlite3.IntegrityError):
            joining = "UPDATE OR REPLACE spans SET through = ? WHERE send = ? AND through = ?"
            if not database.execute(joining, (through, self.id, after)).rowcount:
                database.execute("INSERT OR IGNORE INTO spans VALUES (?, ?, ?)", (self.id, after, through))

    def spans(self) -> list[tuple[int, int]]:
        """Oldest first. Other writers' events lie between them."""
        with _open(self._model) as database:
            query = "SELECT after, through FROM spans WHERE send = ? ORDER BY through"
            return database.execute(query, (self.id,)).fetchall()

    def files(self) -> list[File]:
        with _open(self._model) as database:
            rows = database.execute("SELECT * FROM files WHERE send = ?", (self.id,))
            return [File(opening, Place(*before)) for _, opening, *before in rows]

    def forget(self) -> None:
        with _open(self._model) as database:
            database.execute("DELETE FROM sends WHERE id = ?", (self.id,))


@contextmanager
def _open(model: ModelInfo) -> Iterator[sqlite3.Connection]:
    """As one transaction."""
    with open_progress(make_folder(model) / "sends.sqlite", _SET_UP, timeout=30) as database, database:
        yield database
