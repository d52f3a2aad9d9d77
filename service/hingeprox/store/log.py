"""One model's log in Redis. `lua/catch_up.lua` describes the layout."""

import itertools
import json
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hingeprox.errors import RowError
from hingeprox.model.batch import Batch, Outcome
from hingeprox.store.connection import Argument, Connection
from hingeprox.store.errors import ModelNotFound, UnreadableModel
from hingeprox.store.options import StoreOptions
from hingeprox.store.script import Script, load_script

_READ = load_script("catch_up", "read", flags="no-writes")
_APPEND = load_script("catch_up", "trim", "writing", "append")
_COMMIT = load_script("catch_up", "trim", "writing", "commit")
# A snapshot frees memory, so a full store must still take it.
_SNAPSHOT = load_script("trim", "snapshot", flags="allow-oom")

_USUAL_REPLY_BYTES = 8 << 20
# A log longer than this is replaced by a snapshot, so a batch this long is best not logged at all.
SHORT_LOG_BYTES = 256 << 10


# By position: the key of each keyed entry, and what came of it.
Outcomes = Mapping[int, tuple[str, Outcome]]


class Cursor(NamedTuple):
    """How far a replica has read. `base` is the position of the latest snapshot that it knows of."""

    created: str = ""
    position: int = 0
    marker: bytes = b""
    base: int = 0


@dataclass(slots=True)
class Write:
    """What one request stores. With a `key`, `note` is handed back to any repeat of the request."""

    created: str
    batch: Batch | None
    key: str = ""
    fingerprint: str = ""
    note: bytes = b""
    rejections: bytes = b""
    payload: bytes = field(init=False, default=b"")
    work: float = field(init=False, default=0.0)  # estimated seconds to fold, once a replica has seen it

    def __post_init__(self) -> None:
        if self.batch is not None and self.batch.table.nbytes <= SHORT_LOG_BYTES:
            self.payload = self.batch.to_bytes()

    @property
    def is_bulk(self) -> bool:
        """A bulk write is not serialised until it turns out that it must be logged."""
        return self.batch is not None and not self.payload

    @property
    def nbytes(self) -> int:
        return len(self.payload) or (0 if self.batch is None else self.batch.table.nbytes)


class Entry(NamedTuple):
    marker: bytes
    time: float
    key: str
    payload: bytes
    own: int | None  # the entry's place among this call's writes


class Receipt(NamedTuple):
    position: int  # 0 if the request had no batch
    fingerprint: str
    note: bytes
    outcome: Outcome | None  # known to the store once a snapshot covers the entry


class Update(NamedTuple):
    """What a cursor had not seen. With a `snapshot`, the entries follow that rather than the cursor."""

    created: str
    base: int
    log_bytes: int
    snapshot_bytes: int
    time: float
    snapshot: tuple[bytes, bytes] | None  # marker and model
    entries: list[Entry]
    receipts: list[Receipt | None]  # for each write, that of an earlier request with its key


def model_key(prefix: str, model_id: str) -> str:
    return f"{prefix}:model:{{{model_id}}}"


def rejection_report(rows: Sequence[Mapping[str, Any]], counts: Mapping[str, int]) -> bytes:
    # Each row is a string of ASCII to Lua, so users' text is never decoded there.
    return json.dumps({"rows": [json.dumps(row) for row in rows], "counts": counts}).encode()


class Log:
    def __init__(self, connection: Connection, options: StoreOptions) -> None:
        self._connection = connection
        self._options = options
        self._writer = secrets.token_hex(6).encode()
        self._calls = itertools.count(1)

    async def read(self, model_id: str, cursor: Cursor, key: str = "") -> Update:
        """Everything after the cursor, and the receipt of `key` if one is given."""
        return _update(await self._run(_READ, model_id, cursor, [key] if key else []), None)

    async def append(self, model_id: str, cursor: Cursor, writes: Sequence[Write]) -> Update:
        """Append the writes, unless the model was replaced, and return everything after the cursor."""
        tag, arguments = self._writing(writes)
        size = sum(len(write.payload) for write in writes)
        return _update(await self._run(_APPEND, model_id, cursor, arguments, size), tag)

    async def commit(
        self, model_id: str, cursor: Cursor, write: Write, model: bytes, outcomes: Outcomes
    ) -> bytes | None:
        """Store a write as the snapshot that folding it gave. Its marker, or None if the log has moved on."""
        _, arguments = self._writing([write])
        reply = await self._run(_COMMIT, model_id, cursor, [*arguments, model, *_flat(outcomes)], len(model))
        return reply[0] if reply else None

    async def snapshot(self, model_id: str, cursor: Cursor, model: bytes, outcomes: Outcomes) -> bool:
        """Replace the log up to the cursor. False if another worker was first, or the log has changed."""
        key = model_key(self._options.prefix, model_id)
        return bool(await self._connection.run(_SNAPSHOT, key, *cursor, model, *_flat(outcomes), size=len(model)))

    def _writing(self, writes: Sequence[Write]) -> tuple[bytes, list[Argument]]:
        """The tag that this call's entries will carry, and the arguments of lua/writing.lua."""
        call, options = next(self._calls), self._options
        events = sum(write.batch.size for write in writes if write.batch is not None)
        arguments: list[Argument] = [self._writer, call, events, options.idempotency_seconds, options.idempotency_keys]
        for write in writes:
            receipt = b"%s\n%s" % (write.fingerprint.encode(), write.note) if write.key else b""
            # A committed entry is trimmed by the script that adds it, so any byte can stand for its batch.
            arguments += (write.key.encode(), receipt, b"-" if write.is_bulk else write.payload, write.rejections)
        return b"%s.%d." % (self._writer, call), arguments

    async def _run(
        self, script: Script, model_id: str, cursor: Cursor, arguments: Sequence[Argument], size: int = 0
    ) -> list[Any]:
        key, allowed, expected = model_key(self._options.prefix, model_id), _USUAL_REPLY_BYTES, 0
        while True:
            status, *reply = await self._connection.run(
                script, key, *cursor, allowed, *arguments, size=size + expected, confirm=script is not _READ
            )
            if status == b"missing":
                raise ModelNotFound(model_id)
            if status == b"format":
                raise UnreadableModel(f'model "{model_id}" was stored by a newer release of hingeprox')
            if status != b"large":
                return list(reply)
            # Ask again, with time for a reply of that size.
            allowed = expected = 2 * reply[0]


def _flat(outcomes: Outcomes) -> list[Argument]:
    return [part for position, (key, outcome) in outcomes.items() for part in (key, position, _dump_outcome(outcome))]


def _update(reply: list[Any], own_tag: bytes | None) -> Update:
    created, base, log_bytes, snapshot_bytes, microseconds, start, listed, receipts = reply
    entries = []
    for marker, payload in listed:
        stamp, tag, key = marker.split(b" ")
        own = int(tag[len(own_tag) :]) if own_tag and tag.startswith(own_tag) else None
        entries.append(Entry(marker, int(stamp) / 1e6, key.decode(), payload, own))
    return Update(
        created.decode(),
        base,
        log_bytes,
        snapshot_bytes,
        int(microseconds) / 1e6,
        (start[0], start[1]) if start else None,
        entries,
        [_receipt(stored) if stored else None for stored in receipts],
    )


def _receipt(stored: bytes) -> Receipt:
    position, fingerprint, note, *outcome = stored.split(b"\n")
    return Receipt(int(position), fingerprint.decode(), note, _load_outcome(outcome[0]) if outcome else None)


# The stored order, which must not follow changes to Outcome's.
_OUTCOME = (
    "accepted",
    "duplicates",
    "waiting",
    "rejected",
    "version",
    "errors",
    "reasons",
    "refusal",
    "conflict",
)


def _dump_outcome(outcome: Outcome) -> str:
    return json.dumps([getattr(outcome, name) for name in _OUTCOME], separators=(",", ":"))


def _load_outcome(stored: bytes) -> Outcome:
    fields = dict(zip(_OUTCOME, json.loads(stored), strict=True))
    fields["errors"] = [RowError(*error) for error in fields["errors"]]
    return Outcome(**fields)
