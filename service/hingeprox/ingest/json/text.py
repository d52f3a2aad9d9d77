"""Parsing one JSON value, with limits on its depth and no key lost to a repeat."""

import json
import re
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from hingeprox.errors import InvalidInput, LimitExceeded
from hingeprox.ingest.encoding.charsets import json_to_utf8
from hingeprox.ingest.table import Malformed
from hingeprox.ingest.values.cells import shown

_SCAN_BYTES = 1 << 20
_SHORT_BYTES = 4096
_COLON = ord(":")

Scalar = int | float | str | bool | None

_decode = msgspec.json.Decoder().decode
decode_flat = msgspec.json.Decoder(dict[str, Scalar]).decode
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_NESTING = np.zeros(256, dtype=np.int8)
_NESTING[list(b"[{")] = 1
_NESTING[list(b"]}")] = -1
_SPACED_COLON = re.compile(rb'"\s+:')


class BadSyntax(Exception):
    def __init__(self, problem: str, offset: int) -> None:
        self.problem = problem
        self.offset = offset

    def refusal(self, body: bytes, start: int = 0) -> InvalidInput:
        offset = start + self.offset
        line, column = body.count(b"\n", 0, offset) + 1, offset - body.rfind(b"\n", 0, offset)
        return InvalidInput(f"the body is not valid JSON at line {line}, column {column}: {self.problem}")


def read_json_document(body: bytes, max_depth: int = 32) -> object:
    """One JSON document, such as a spec."""
    return parse_document(json_to_utf8(body), max_depth, _document_decoder)


def parse_document(body: bytes, max_depth: int, lenient: json.JSONDecoder) -> object:
    if not body or body.isspace():
        raise InvalidInput("the body is empty")
    try:
        return parse_value(body, max_depth, lenient)
    except BadSyntax as error:
        raise error.refusal(body) from None


def parse_value(text: bytes, max_depth: int, lenient: json.JSONDecoder) -> Any:
    check_depth(text, max_depth)
    with suppress(msgspec.DecodeError):
        value = _decode(text)
        # Each key has a colon. If one is missing from the value, a repeated key has overwritten another.
        colons = text.count(b":")
        if (type(value) is dict and len(value) == colons) or msgspec.json.encode(value).count(b":") == colons:
            return value
    # The standard library also takes NaN, Infinity and 1e999, so that only their rows are rejected.
    try:
        return lenient.decode(text.decode())
    except json.JSONDecodeError as error:
        problem = error.msg[0].lower() + error.msg[1:].removesuffix(" at").removesuffix(" starting")
        raise BadSyntax(problem, len(error.doc[: error.pos].encode())) from None


def lone_object(body: bytes) -> dict[str, Scalar] | None:
    """The usual body of a sensor, one short flat object in ASCII, read with no look at its form. Else None."""
    if len(body) > _SHORT_BYTES or not body.isascii():
        return None
    try:
        row = decode_flat(body)
    except msgspec.DecodeError:
        return None
    return row if has_key_count(body, len(row)) else None


def has_key_count(text: bytes, count: int) -> bool:
    """Whether JSON that is known to have `count` keys surely has no more."""
    colons = (
        text.count(b":") if len(text) <= _SHORT_BYTES else np.count_nonzero(np.frombuffer(text, np.uint8) == _COLON)
    )
    return colons == count or (text.count(b'":') == count and not _SPACED_COLON.search(text))


def _row_object(pairs: list[tuple[str, object]]) -> dict[str, object] | Malformed:
    found = dict(pairs)
    for key, value in pairs if len(found) < len(pairs) else ():
        if value is not found[key] and value != found[key]:
            return Malformed(f"the key {shown(key)} is repeated with different values: keep one")
    return found


def _document_object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if isinstance(found := _row_object(pairs), Malformed):
        raise InvalidInput(found.message)
    return found


def _integer(digits: str) -> int | float:
    return int(digits) if len(digits) < 300 else float(digits)


row_decoder = json.JSONDecoder(parse_int=_integer, object_pairs_hook=_row_object)
_document_decoder = json.JSONDecoder(parse_int=_integer, object_pairs_hook=_document_object)


def without_escapes(text: bytes) -> bytes:
    return text.replace(b"\\\\", b"__").replace(b'\\"', b"__") if b"\\" in text else text


def nesting(codes: NDArray[np.uint8], quoted: bool = False) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """The nesting after each byte, and whether it lies in a string."""
    in_string = np.logical_xor.accumulate(codes == ord('"')) ^ quoted
    return np.cumsum(_NESTING[codes] * ~in_string, dtype=np.int32), in_string


def check_depth(text: bytes, max_depth: int) -> None:
    if len(text) < _SCAN_BYTES and text.count(b"[") + text.count(b"{") <= max_depth:
        return
    text = without_escapes(text)
    depth, quoted = 0, False
    for start in range(0, len(text), _SCAN_BYTES):
        if structure := text[start : start + _SCAN_BYTES].translate(None, _NOT_STRUCTURE):
            depths, in_string = nesting(np.frombuffer(structure, np.uint8), quoted)
            if depth + int(depths.max()) > max_depth:
                raise LimitExceeded(f"the JSON is nested more than {max_depth} levels deep")
            depth, quoted = depth + int(depths[-1]), bool(in_string[-1])
