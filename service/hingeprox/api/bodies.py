"""Receiving a request's body within the limits."""

import asyncio
import io
import json

from starlette.requests import Request

from hingeprox.api.parameters import header
from hingeprox.api.responses import Refusal
from hingeprox.api.service import Service, service_of
from hingeprox.errors import InvalidInput, LimitExceeded
from hingeprox.ingest import decompress, read_json_document
from hingeprox.store.errors import Overloaded, TooLarge

_ENCODINGS = ("", "identity", "gzip", "x-gzip", "deflate")
_GZIP_MAGIC = b"\x1f\x8b"


async def read_body(request: Request) -> bytes:
    """The whole body, decompressed. Its bytes count as queued until the request is answered."""
    service = service_of(request)
    limit = service.settings.max_body_bytes
    declared = header(request, b"content-length")
    if declared and int(declared) > limit:
        raise _too_large(limit)
    encoding = header(request, b"content-encoding").lower()
    if encoding not in _ENCODINGS:
        raise Refusal(415, "Content-Encoding: only gzip and deflate are supported")

    # It grows in place and gives up its bytes without a copy, so the body is never held twice.
    received = io.BytesIO()
    message = await request.receive()
    while True:
        if message["type"] != "http.request":
            raise Refusal(400, "the connection closed before the body was complete")
        part = message.get("body", b"")
        if received.tell() + len(part) > limit:
            raise _too_large(limit)
        hold(request, service, received.write(part))
        if not message.get("more_body"):
            break
        try:
            async with asyncio.timeout(service.settings.body_timeout):
                message = await request.receive()
        except TimeoutError:
            raise Refusal(408, "the body stopped arriving", {"Connection": "close"}) from None

    size, body = received.tell(), received.getvalue()
    if encoding or body.startswith(_GZIP_MAGIC):
        try:
            body = await service.parse(size, decompress, body, encoding, limit)
        except LimitExceeded as error:
            raise TooLarge(str(error)) from None
        hold(request, service, len(body) - size)
    return body


async def read_document(request: Request) -> object:
    service, body = service_of(request), await read_body(request)
    return await service.parse(len(body), _document, body, service.settings.max_depth)


def hold(request: Request, service: Service, size: int) -> None:
    """Count bytes against the worker's queue. The gateway gives them back."""
    held = request.scope["held_bytes"] = request.scope["held_bytes"] + size
    service.queued_bytes += size
    # A request that is alone in the queue would be refused however often it came back.
    if service.queued_bytes > max(held, service.settings.max_queued_bytes):
        raise Overloaded("too much data is already waiting to be learned")


def _document(body: bytes, max_depth: int) -> object:
    document = read_json_document(body, max_depth)
    try:
        json.dumps(document, ensure_ascii=False).encode()
    except UnicodeEncodeError:
        raise InvalidInput("the document holds text that is not valid Unicode") from None
    return document


def _too_large(limit: int) -> TooLarge:
    return TooLarge(f"the body is larger than the limit of {limit:,} bytes; send it in parts")
