"""The path of a posted body: encode it, store it, and report what became of each row."""

import hashlib
import json
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from starlette.requests import Request

from hingeprox.api import metrics
from hingeprox.api.bodies import hold
from hingeprox.api.parameters import idempotency_key
from hingeprox.api.payloads import Payload, Rows
from hingeprox.api.responses import Refusal, row_errors, with_first_error
from hingeprox.api.service import Service, service_of
from hingeprox.errors import HingeproxError, InvalidInput, RowError
from hingeprox.ingest import Malformed, Table
from hingeprox.model.events.batch import STALE, Encoded
from hingeprox.model.events.encoder import Encoder
from hingeprox.store.errors import ModelChanged, StoreUnavailable
from hingeprox.store.messages import Write, rejection_report
from hingeprox.store.requests import Stored

T = TypeVar("T")

_LISTED_ERRORS = 100
_SOURCE_CHARS = 500
_ATTEMPTS = 10


class Verdict(NamedTuple):
    """What became of a request's rows. With a `refusal`, none was learned."""

    accepted: int
    rejected: int
    duplicates: int
    waiting: int
    version: int | None
    errors: list[RowError]
    reasons: dict[str, int]
    refusal: str | None
    repeated: bool
    after: int | None = None

    def document(self) -> dict[str, Any]:
        return {
            "accepted": self.accepted,
            "rejected": self.rejected,
            "duplicates": self.duplicates,
            "waiting": self.waiting,
            "version": self.version,
            "errors": row_errors(self.errors),
        }

    def problem(self, status: int, cause: str) -> Refusal:
        counts = {name: value for name, value in self.document().items() if name != "version"}
        return Refusal(status, with_first_error(cause, self.errors), None, **counts)


class _Parsed(NamedTuple):
    """The part of a verdict that does not depend on the model's state."""

    rejected: int
    errors: list[RowError]
    reasons: dict[str, int]


async def learn(request: Request, model_id: str, kind: str, payload: Payload, *, strict: bool) -> Verdict:
    service, key, size = service_of(request), idempotency_key(request), len(payload.body)
    reported = False

    async def store(created: str, encoder: Encoder) -> Verdict:
        nonlocal key, reported
        arguments = (created, encoder, kind, payload, strict, key)
        if kind == "records" and payload.is_small(encoder.wanted):
            write, parsed, rows = _prepare(*arguments)
        else:
            write, parsed, rows = await service.parse(size, _prepare, *arguments)
            hold(request, service, max(0, write.nbytes - size))
        # The fold notices good rows that were encoded under an old spec, but it never sees the rejected ones.
        if parsed.rejected and _differ((created, encoder), await service.fleet.encoder(model_id, fresh=True)):
            raise ModelChanged
        if reported:
            write.rejections = b""
        stored = await service.fleet.actor(model_id).write(write)
        while stored.outcome is not None and stored.outcome.cause == STALE:
            # The key now stands for that refusal. Every repeat of the request derives the same next one.
            key = key and fingerprint(key.encode(), STALE)
            if stored.first_note is None:
                reported = reported or bool(write.rejections)
                raise ModelChanged
            write.key = key
            stored = await service.fleet.actor(model_id).write(write)
        outcome = stored.outcome
        if outcome is not None and outcome.rejected and stored.first_note is None:
            report = await service.parse(size, _report, outcome.errors, outcome.reasons, rows)
            # The events are durable, so the answer must not depend on this.
            with suppress(HingeproxError):
                await service.fleet.actor(model_id).write(Write(created, None, rejections=report))
        return _verdict(parsed, stored, strict)

    verdict = await with_encoder(service, model_id, store)
    if not verdict.repeated:
        _count(kind, verdict)
    return verdict


async def with_encoder(service: Service, model_id: str, use: Callable[[str, Encoder], Awaitable[T]]) -> T:
    """Await `use` with the model's cached encoder, and again if the model or its spec turns out to have changed."""
    current = await service.fleet.encoder(model_id)
    for _ in range(_ATTEMPTS):
        try:
            return await use(*current)
        except (InvalidInput, ModelChanged) as error:
            used, current = current, await service.fleet.encoder(model_id, fresh=True)
            if isinstance(error, InvalidInput) and not _differ(used, current):
                raise
    raise StoreUnavailable(f'model "{model_id}" keeps changing, and nothing was learned')


def _differ(one: tuple[str, Encoder], other: tuple[str, Encoder]) -> bool:
    return (one[0], one[1].signature) != (other[0], other[1].signature)


def fingerprint(body: bytes, *meaning: object) -> str:
    digest = hashlib.sha256(repr(meaning).encode())
    digest.update(body)
    return digest.hexdigest()[:32]


def _reading(payload: Payload) -> str:
    """A digest of how the body is read. Defaults are left out, so that a new option changes no stored key."""
    defaults = Payload._field_defaults | {"body": payload.body, "max_depth": payload.max_depth}
    given = {name: value for name, value in payload._asdict().items() if value != defaults.get(name)}
    return fingerprint(b"", sorted(given.items()))[:12]


def _prepare(
    created: str, encoder: Encoder, kind: str, payload: Payload, strict: bool, key: str
) -> tuple[Write, _Parsed, Rows]:
    rows, encoded = _encode(encoder, kind, payload)
    encoded.batch.strict = strict
    usable = encoded.batch.size and not (strict and encoded.rejected)
    write = Write(created, encoded.batch if usable else None)
    parsed = _Parsed(encoded.rejected, encoded.errors, encoded.reasons)
    if encoded.rejected:
        write.rejections = _report(encoded.errors, encoded.reasons, rows)
    if key:
        write.key, write.fingerprint = key, f"{fingerprint(payload.body, kind, strict)}.{_reading(payload)}"
        write.note = json.dumps(parsed).encode() if encoded.rejected else b""
    return write, parsed, rows


def _encode(encoder: Encoder, kind: str, payload: Payload) -> tuple[Rows, Encoded]:
    if kind == "records":
        rows = payload.rows(encoder.wanted)
        encoded = encoder.records(rows)
        if payload.format == "lines":
            encoded = encoded._replace(errors=list(map(_about_a_point, encoded.errors)))
        return rows, encoded
    if kind == "constraints":
        return payload.constraints(encoder)
    events = payload.objects()
    return events, encoder.events(events)


def _about_a_point(error: RowError) -> RowError:
    """InfluxDB would take the rest of a point from a later request, so its users need telling."""
    hint = " (a point's lines are merged only within one request)"
    return error._replace(message=error.message + hint) if error.reason == "missing" else error


def _report(errors: list[RowError], reasons: dict[str, int], rows: Rows) -> bytes:
    return rejection_report([error._asdict() | {"source": _source(rows, error.row)} for error in errors], reasons)


def _source(rows: Rows, row: int) -> str:
    if isinstance(rows, Table):
        return rows.source(row)
    sent = rows[row]
    text = sent.text if isinstance(sent, Malformed) else json.dumps(sent, ensure_ascii=False, default=str)
    return text[:_SOURCE_CHARS].encode(errors="replace").decode()


def _verdict(parsed: _Parsed, stored: Stored, strict: bool) -> Verdict:
    outcome, repeated = stored.outcome, stored.first_note is not None
    rejected, errors, reasons = parsed
    if stored.first_note is not None:
        rejected, errors, reasons = json.loads(stored.first_note or b"[0, [], {}]")
        errors = [RowError(*error) for error in errors]
    if outcome is not None and outcome.rejected:
        rejected += outcome.rejected
        errors = sorted(errors + outcome.errors, key=lambda error: error.row)[:_LISTED_ERRORS]
        reasons = dict(Counter(reasons) + Counter(outcome.reasons))
    if outcome is not None and not outcome.refusal and outcome.accepted + outcome.duplicates:
        counts = (outcome.accepted, rejected, outcome.duplicates, outcome.waiting)
        return Verdict(*counts, outcome.version, errors, reasons, None, repeated, outcome.after)
    if not rejected:
        refusal = (outcome.refusal if outcome else None) or "the body has no rows"
    elif strict:
        refusal = f"strict is set and {rejected} of the rows cannot be used, so nothing was learned"
    else:
        refusal = "no row can be used, so nothing was learned"
    return Verdict(0, rejected, 0, 0, None, errors, reasons, refusal, repeated)


def _count(kind: str, verdict: Verdict) -> None:
    for result, count in (
        ("accepted", verdict.accepted),
        ("rejected", verdict.rejected),
        ("duplicate", verdict.duplicates),
        ("waiting", verdict.waiting),
    ):
        if count:
            metrics.event_counter(kind, result).inc(count)
    for reason, count in verdict.reasons.items():
        metrics.REJECTIONS.labels(reason).inc(count)
