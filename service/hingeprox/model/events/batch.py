"""A validated batch of events, as it is logged and folded, and what came of folding it."""

import struct
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from hingeprox.errors import InvalidInput, JournalGap, RowError
from hingeprox.ingest import Faults
from hingeprox.model.terms.formulas import Formula

FORMAT = 2
# Format, strict, series, events, the table's rows and columns, the lengths of notes, ids and sources, the signature.
_HEADER = struct.Struct("<H??IIIIIII")
# Why a batch was refused: it needs what the journal lacks, or was encoded under a spec that has since changed.
JOURNAL_GAP, STALE = "journal", "stale"
_NO_IDS = np.zeros(0, dtype=np.uint64)
_NO_SOURCES = np.zeros(0, dtype=np.uint32)


@dataclass(slots=True)
class Batch:
    """`table` is laid out as in `core.layout`, but a category cell indexes `levels`, and the extra of a SHAPE
    or GRADIENT row indexes `formulas`. A reading that awaits its target has NaN for low, and a target that
    awaits its reading has NaN for high."""

    table: NDArray[np.float64]
    size: int  # events
    levels: list[str] = field(default_factory=list)
    formulas: list[Formula] = field(default_factory=list)
    # For each event, or empty: a hash of its identity (0 for none), and its row in the request.
    ids: NDArray[np.uint64] = field(default_factory=lambda: _NO_IDS)
    sources: NDArray[np.uint32] = field(default_factory=lambda: _NO_SOURCES)
    strict: bool = False
    # Some residual constraint has no tolerance of its own.
    needs_tolerance: bool = False
    changes: dict[str, Any] | None = None
    undoing: list[int | None] | None = None  # after, and through or None for the latest
    signature: int = 0  # of the encoder that made the table; 0 if unknown
    format: int = FORMAT
    # The table holds readings or rows, laid out as `model.series` takes them, which are yet to make records.
    is_series: bool = False

    def source(self, event: int) -> int:
        """Its row in the request."""
        return int(self.sources[event]) if len(self.sources) else event

    def keep(self, events: NDArray[np.bool_], event_of_row: NDArray[np.intp] | None = None) -> None:
        """Drop the others."""
        self.table = self.table[events if event_of_row is None else events[event_of_row]]
        self.sources = np.flatnonzero(events).astype(np.uint32)
        self.size, self.ids = len(self.sources), self.ids[events] if len(self.ids) else self.ids

    @property
    def has_events(self) -> bool:
        return self.changes is None and self.undoing is None

    @classmethod
    def undo(cls, after: int, through: int | None = None) -> "Batch":
        return cls(np.zeros((0, 0)), 0, undoing=[after, through])

    @classmethod
    def retune(cls, changes: dict[str, Any]) -> "Batch":
        return cls(np.zeros((0, 0)), 0, changes=changes)

    def to_bytes(self) -> bytes:
        notes = b""
        if self.levels or self.formulas or self.needs_tolerance or not self.has_events:
            formulas = [tuple(formula) for formula in self.formulas]
            try:
                notes = orjson.dumps([self.levels, formulas, self.needs_tolerance, self.changes, self.undoing])
            except orjson.JSONEncodeError as error:
                raise InvalidInput(f"cannot be stored as JSON: {error}") from None
        lengths = (len(notes), len(self.ids), len(self.sources))
        header = _HEADER.pack(
            FORMAT, self.strict, self.is_series, self.size, *self.table.shape, *lengths, self.signature
        )
        return b"".join((header, self.table.data, self.ids.data, self.sources.data, notes))

    @classmethod
    def from_bytes(cls, data: bytes | memoryview) -> "Batch":
        written, strict, is_series, size, height, width, notes, ids, sources, signature = _HEADER.unpack_from(data)
        if not 1 <= written <= FORMAT:
            raise InvalidInput(f"these events are in format {written}, and this release reads formats 1 to {FORMAT}")
        batch = cls(
            np.ndarray((height, width), "<f8", data, _HEADER.size),
            size,
            strict=strict,
            signature=signature,
            format=written,
            is_series=is_series,
        )
        at = _HEADER.size + 8 * height * width
        if ids or sources:
            batch.ids = np.frombuffer(data, "<u8", ids, at)
            batch.sources = np.frombuffer(data, "<u4", sources, at + 8 * ids)
        if notes:
            batch.levels, formulas, batch.needs_tolerance, batch.changes, *more = orjson.loads(data[-notes:])
            batch.undoing = more[0] if more else None
            batch.formulas = [Formula(*formula) for formula in formulas]
        return batch


class Encoded(NamedTuple):
    """The good rows of a request, and what was wrong with the others."""

    batch: Batch
    rejected: int
    errors: list[RowError]  # the first hundred
    reasons: dict[str, int]

    @classmethod
    def of(cls, batch: Batch, faults: Faults) -> "Encoded":
        rejected = int(faults.mask.sum())
        return cls(batch, rejected, faults.first() if rejected else [], dict(faults.counts))


class Outcome(NamedTuple):
    """`accepted` includes the rows that are `waiting` for their other half. After a `refusal` nothing has
    changed, and `conflict` names the rules at fault if that was the cause. Other causes are JOURNAL_GAP and STALE."""

    accepted: int
    duplicates: int
    waiting: int
    rejected: int
    version: int
    errors: list[RowError]
    reasons: dict[str, int]
    refusal: str | None
    conflict: list[str]
    cause: str = ""
    after: int | None = None  # the version just before, which only the store notes

    @classmethod
    def learned(cls, events: int, version: int) -> "Outcome":
        return tuple.__new__(cls, (events, 0, 0, 0, version, [], {}, None, [], "", None))  # twice as quick as `cls`

    @classmethod
    def refused(cls, cause: InvalidInput, version: int) -> "Outcome":
        return cls(
            0,
            0,
            0,
            0,
            version,
            [],
            {},
            str(cause),
            getattr(cause, "rules", []),
            JOURNAL_GAP if isinstance(cause, JournalGap) else "",
        )

    def as_refusal(self, version: int) -> "Outcome":
        """For its first rejected row."""
        first = self.errors[0]
        cause = f"row {first.row}: {first.field}: {first.message}"
        return self._replace(accepted=0, duplicates=0, waiting=0, version=version, refusal=cause)

    def including(self, encoded: Encoded) -> "Outcome":
        """With the rows that were rejected before the fold."""
        return self._replace(
            rejected=self.rejected + encoded.rejected,
            errors=sorted(self.errors + encoded.errors, key=lambda error: error.row)[:100],
            reasons=dict(Counter(self.reasons) + Counter(encoded.reasons)),
        )
