"""Bytes in any common character set, as UTF-8."""

import codecs
import re
from collections.abc import Iterable
from typing import NamedTuple

from hingeprox.errors import InvalidInput
from hingeprox.ingest.columns.names import fold
from hingeprox.ingest.table import Table
from hingeprox.ingest.values.cells import NOT_A_LABEL, shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "euc_jp"),
    *("iso8859-15", "iso8859-2", "koi8-r", "cp850", "cp437", "cp852", "cp866", "mac-roman"),
)
# Python's other codecs include ones that are not character sets, such as punycode.
_DECLARABLE = re.compile(r"utf-(8|16|32).*|ascii|cp\d+|iso8859.*|koi8.*|mac-.*|gb.*|big5.*|euc_.*|shift_jis.*|tis-620")
_BINARY = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"PAR1\x15": "Parquet",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
}
_STEP_BYTES = 1 << 20
_KANA_OR_SIGN = re.compile("[ぁ-ヶー]{2}|[℃％]")
_COMMON_KANJI = re.compile(rb"(?:[\x88-\x98][\x40-\xfc]){2}")
_HALF_WIDTH = re.compile("[｡-ﾟ]")  # what much of any other code page becomes
# What other code pages look like when read as Windows-1252: symbols within words, or runs of accents.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{3}|[\ufffd¤¦¨¯¸ƒˆ˜‡]|[¡-¬®±¶¹-¿×÷‚„†‰‹›³][^\W\d_]{2}|[^\W\d_]{2}[£¥§¬±¶¹¼-¿×÷‚„†‰‹]"
    r"|[a-z][À-ÞŠŽŒŸ]|[a-z][”•™…][^\0-\x7f]"
)


class Charset(NamedTuple):
    name: str
    guessed: bool = False


def detect_charset(body: bytes, names: Iterable[str] = (), declared: str | None = None) -> Charset:
    """Trust a byte-order mark, then `declared`, then the bytes, then the page that spells most `names`."""
    for mark, name in _MARKS:
        if body.startswith(mark):
            return Charset(name)
    for magic, kind in _BINARY.items():
        if body.startswith(magic):
            raise InvalidInput(f"the body is {kind}, not text: save it as CSV, or use `hingeprox send`")
    # Many clients declare UTF-8 whatever they send.
    if declared and (name := _codec(declared)) not in ("utf-8", "utf-8-sig", "ascii"):
        return Charset(name if name not in ("utf-16", "utf-32") else _wide_charset(body) or f"{name}-le")
    if wide := _wide_charset(body):
        return Charset(wide)
    if body.isascii() or _mostly_utf8(body):
        return Charset("utf-8")
    if sought := [fold(name) for name in names if not name.isascii()]:
        head = body[: 1 << 16]
        texts = {page: fold(head.decode(page, "replace")) for page in _CODE_PAGES}
        spelt = {page: sum(name in text for name in sought) for page, text in texts.items()}
        best = max(spelt, key=spelt.__getitem__)
        if best != "cp1252":
            return Charset(best)
    return Charset("cp932") if _is_japanese(body[: 1 << 16]) else Charset("cp1252", guessed=True)


def _is_japanese(head: bytes) -> bool:
    """Kana and the common kanji of Shift-JIS are pairs of bytes that other code pages hardly ever make."""
    text = head.decode("cp932", "replace")[:-1]
    if "\ufffd" in text:
        return False
    has_kanji = _COMMON_KANJI.search(head) and not _HALF_WIDTH.search(text)
    return bool(_KANA_OR_SIGN.search(text) or (has_kanji and is_garbled(head.decode("cp1252", "replace"))))


def _codec(declared: str) -> str:
    try:
        name = codecs.lookup(declared.strip("\"' ")).name
    except (LookupError, ValueError):
        name = ""
    if not _DECLARABLE.fullmatch(name):
        raise InvalidInput(f"the charset {shown(declared)} is not known", "charset")
    return name


def _wide_charset(body: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of its ASCII characters fall."""
    head = body[:4096]
    if b"\0" not in head or len(head) < 4:
        return None
    zeros = "".join("0" if 3 * head[at::4].count(0) > len(head) // 4 else "x" for at in range(4))
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}.get(zeros)


def _mostly_utf8(body: bytes) -> bool:
    """A few damaged bytes do not make UTF-8 a code page."""
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    damaged = wide = 0
    for start in range(0, len(body), _STEP_BYTES):
        piece = body[start : start + _STEP_BYTES]
        text = decoder.decode(piece)
        damaged += text.count("\ufffd") - piece.count("\ufffd".encode())
        wide += len(text) - len(text.encode("ascii", "ignore"))
    return 2 * damaged <= wide


def to_utf8(body: bytes, charset: Charset) -> bytes:
    """Valid UTF-8 with no byte-order mark. Bytes that cannot be decoded become U+FFFD."""
    if charset.name == "utf-8" and body.isascii():
        return body
    decoder = codecs.getincrementaldecoder(charset.name)("replace")
    parts = [
        decoder.decode(body[start : start + _STEP_BYTES], start + _STEP_BYTES >= len(body)).encode()
        for start in range(0, len(body), _STEP_BYTES)
    ]
    return b"".join(parts).removeprefix(codecs.BOM_UTF8)


def check_guess(table: Table, names: tuple[str, ...], charset: Charset, first_row: int = 0) -> None:
    """Refuse labels that show the guess of Windows-1252 to be wrong."""
    if not charset.guessed:
        return
    for name, (codes, levels) in zip(names, table.texts, strict=True):
        for code, level in enumerate(levels):
            if is_garbled(level):
                raise wrong_charset(f"row {first_row + int((codes == code).argmax())}: {shown(level)}", name)
    # Windows-1252 lacks five bytes that other pages use, and their rows would be lost as damaged.
    for error in table.faults.first(table.size) if NOT_A_LABEL in table.faults.counts else ():
        if error.reason == NOT_A_LABEL and "\ufffd" in error.message:
            raise wrong_charset(f"row {first_row + error.row}: {error.message.partition(' holds ')[0]}", error.field)


def is_garbled(text: str) -> bool:
    """Whether text that was read as Windows-1252 seems to be in another code page."""
    return not text.isascii() and _NOT_WESTERN.search(text) is not None


def wrong_charset(what: str, field: str | None) -> InvalidInput:
    return InvalidInput(
        f"{what} is neither UTF-8 nor Western European text: "
        'save the file as UTF-8, or set the option "charset", to windows-1251 or shift_jis for example',
        field,
    )


def json_to_utf8(body: bytes) -> bytes:
    """JSON should be UTF-8, but Windows tools also write UTF-16 and their Western code page."""
    charset = detect_charset(body)
    for start in range(0, len(body) if charset.guessed else 0, _STEP_BYTES // 8):
        text = body[start : start + _STEP_BYTES // 8].decode(charset.name, "replace")
        if not text.isascii() and (found := _NOT_WESTERN.search(text)):
            line = body.count(b"\n", 0, start + found.start()) + 1
            raise InvalidInput(f"line {line}: {shown(found[0])} is not valid UTF-8: save the JSON as UTF-8")
    return to_utf8(body, charset)
