"""From a body and its content type to rows."""

import re
from dataclasses import replace
from email.message import Message
from functools import lru_cache
from typing import Literal, NamedTuple

from starlette.requests import Request

from hingeprox.api.bodies import read_body
from hingeprox.api.parameters import header, reading_options
from hingeprox.api.responses import Refusal
from hingeprox.api.service import service_of
from hingeprox.errors import InvalidInput, LimitExceeded
from hingeprox.ingest import ReadOptions, Table, Wanted, read_json, read_table, table_from_rows
from hingeprox.ingest.reading.options import NO_OPTIONS
from hingeprox.ingest.reading.reader import is_plain_json
from hingeprox.model.events.batch import Encoded
from hingeprox.model.events.encoder import Encoder
from hingeprox.store.errors import TooLarge

Format = Literal["json", "ndjson", "csv", "lines"]
Rows = Table | list[object]

_FORMATS: dict[str, Format | None] = {
    **dict.fromkeys(("application/json", "text/json"), "json"),
    **dict.fromkeys(("application/x-ndjson", "application/ndjson", "application/jsonl"), "ndjson"),
    **dict.fromkeys(("application/jsonlines", "application/x-jsonlines"), "ndjson"),
    **dict.fromkeys(("text/csv", "application/csv", "text/tab-separated-values"), "csv"),
    # What curl, browsers and Windows send when they were not told. The body decides.
    **dict.fromkeys(("", "text/plain", "application/x-www-form-urlencoded", "application/octet-stream")),
    **dict.fromkeys(("application/gzip", "application/x-gzip", "application/vnd.ms-excel")),
}
# A logger's file may start with a title in square brackets.
_JSON_START = re.compile(rb'\s*(\{|\[\s*[\[{\]"0-9-]|\Z)')
_SECOND_OBJECT = re.compile(rb"\}[ \t]*[\r\n]\s*\{")
_SMALL_BYTES = 4096


class Payload(NamedTuple):
    """Every reading option belongs here, with a stable repr: that makes it part of what an Idempotency-Key names."""

    body: bytes
    format: Format
    max_depth: int
    options: ReadOptions = NO_OPTIONS
    precision: str = "ns"

    def is_small(self, wanted: Wanted) -> bool:
        """Whether parsing it costs less than a trip to a thread. Even an empty row has every wanted column."""
        size, columns = len(self.body), len(wanted.numbers) + len(wanted.texts)
        return size <= _SMALL_BYTES and size * columns <= 64 * _SMALL_BYTES and self.format in ("json", "ndjson")

    def rows(self, wanted: Wanted) -> Rows:
        if self.is_small(wanted) and self.options is NO_OPTIONS and is_plain_json(self.body):
            return self.objects()
        try:
            return read_table(
                self.body,
                wanted,
                self.options,
                declared=self.format,
                max_depth=self.max_depth,
                precision=self.precision,
            )
        except LimitExceeded as error:
            raise TooLarge(str(error)) from None

    def table(self, wanted: Wanted) -> Table:
        rows = self.rows(wanted)
        return rows if isinstance(rows, Table) else table_from_rows(rows, wanted)

    def constraints(self, encoder: Encoder) -> tuple[Rows, Encoded]:
        if self.format in ("json", "ndjson") and not (self.options.reshapes or self.options.header):
            alike = encoder.residuals(self.body, lines=self.format == "ndjson", max_depth=self.max_depth)
            if alike is not None:
                return alike
        rows = self.rows(encoder.wanted_constraints) if self.format == "csv" else self.objects()
        return rows, encoder.constraints(rows)

    def objects(self) -> list[object]:
        if self.format == "csv":
            raise Refusal(415, "Content-Type: this route takes JSON or NDJSON")
        if self.options.reshapes or self.options.header:
            raise InvalidInput("the reading options apply to records and to CSV, not to constraints or events as JSON")
        try:
            return read_json(self.body, lines=self.format == "ndjson", max_depth=self.max_depth)
        except LimitExceeded as error:
            raise TooLarge(str(error)) from None


async def read_payload(request: Request) -> Payload:
    declared, charset = _content_type(header(request, b"content-type"))
    options = reading_options(request)
    body = await read_body(request)
    found = declared or _sniff(body)
    depth = service_of(request).settings.max_depth
    if found != "csv":
        return Payload(body, found, depth, options)
    if charset and not options.charset:
        options = replace(options, charset=charset)
    return Payload(body, found, depth, options, "auto")


@lru_cache(maxsize=32)
def _content_type(text: str) -> tuple[Format | None, str | None]:
    media = text.partition(";")[0].strip().lower()
    if media not in _FORMATS and not media.endswith("+json"):
        raise Refusal(415, "Content-Type: send application/json, application/x-ndjson or text/csv")
    message = Message()
    message["content-type"] = text
    return _FORMATS.get(media, "json"), message.get_content_charset()


def _sniff(body: bytes) -> Format:
    # Without its byte-order mark and zeros, UTF-16 starts as ASCII does.
    head = body[: 1 << 20].lstrip(b"\xef\xbb\xbf\xff\xfe\0").replace(b"\0", b"")
    start = _JSON_START.match(head)
    if start is None:
        return "csv"
    return "ndjson" if start[1].startswith(b"{") and _SECOND_OBJECT.search(head) else "json"
