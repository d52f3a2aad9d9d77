"""JSON whose rows lie within it: under a key, as columns, or as SenML's readings (RFC 8428)."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from hingeprox.errors import LimitExceeded
from hingeprox.ingest.columns.builder import MAX_CELLS
from hingeprox.ingest.columns.names import match_names
from hingeprox.ingest.columns.rows import flattened
from hingeprox.ingest.table import Malformed, Wanted

SENML_COLUMNS = ("n", "v", "t")
_SENML_START = re.compile(rb'\s*+\[?\s*+\{\s*+"(?:b[ntuvs]|bver|n|u|v[sb]?|t|e)"\s*+:')
_SENML_NAME = re.compile(rb'"b?n"\s*+:\s*+"')
_SENML_VALUE = re.compile(rb'"v[sb]?"\s*+:')
# Keys that can only be a row's: a number or a time, as pandas writes, or one of Firebase's.
_TIME_KEY = re.compile(r"\d{10,19}|\d{4}-\d\d-\d\d[-+:.\d TZ]{0,25}")
_ROW_KEY = re.compile(rf"\d{{1,9}}|{_TIME_KEY.pattern}|-[-\w]{{19}}")
_WRAPPER = re.compile(
    rb'\s*+(?:\{[^\[]*+\[|\[\s*+\[\s*+\{|\{(?:\s*+"[^"]*+"\s*+:\s*+\{){0,2}\s*+"(?:%b)"\s*+:)'
    % _ROW_KEY.pattern.encode()
)
_NAME_KEYS = ("columns", "fields", "header", "headers")
_HEAD_BYTES = 1 << 16
_MAX_DEPTH = 4
_MAX_TRIED = 100
_PROBED_ROWS = 20

_Rows = list[Any]


def is_senml(head: bytes) -> bool:
    return bool(_SENML_START.match(head) and all(key.search(head, 0, 4096) for key in (_SENML_NAME, _SENML_VALUE)))


def may_wrap_rows(head: bytes) -> bool:
    return _WRAPPER.match(head, 0, _HEAD_BYTES) is not None


class Senml:
    """Records with their base name, time and value applied. A base holds until a later record changes it."""

    def __init__(self) -> None:
        self._bases: dict[str, Any] = {}

    def rows(self, records: _Rows) -> _Rows:
        rows: _Rows = []
        for record in records:
            if isinstance(record, list):  # a pack on each line
                rows += Senml().rows([each if isinstance(each, dict) else None for each in record])
            elif not isinstance(record, dict):
                rows.append(record)
            elif isinstance(entries := record.get("e"), list):  # as the drafts before the RFC, and LwM2M, have it
                rows += self.rows([[record | {"e": None}, *entries]])
            else:
                self._bases |= {key: record[key] for key in ("bn", "bt", "bv", "bu") if key in record}
                if not record.keys().isdisjoint(("v", "vs", "vb", "s")):
                    rows.append(self._resolved(record))
        return rows

    def _resolved(self, record: dict[str, Any]) -> object:
        bases = self._bases
        try:
            value = record.get("vs", record.get("vb", record.get("v", record.get("s"))))
            value = value + bases["bv"] if "v" in record and "bv" in bases else value
            time = float(bases.get("bt", 0)) + float(record.get("t", 0))
            name = bases.get("bn", "")[:256] + record.get("n", "")
        except (TypeError, ValueError, OverflowError, KeyError):
            return Malformed("in SenML a name must be text, and a time or a value with a base must be a number")
        return record | {"n": name, "v": value, "t": time, "bn": bases.get("bn"), "u": record.get("u", bases.get("bu"))}


def rows_within(documents: _Rows, names: Sequence[str], wanted: Wanted | None = None) -> _Rows | None:
    """The rows within objects, where they have more of `names` than the object has itself. None if none has any.

    Such rows also get the object's own plain values, such as the name of the device. An object that would do as one
    of the `wanted` rows stays whole.
    """
    rows, unwrapped, cells = [], False, 0
    for document in documents:
        best = [document]
        if isinstance(document, list) and (objects := _objects_in(document)):
            best, unwrapped = objects, True
        if isinstance(document, dict) and (most := _found(best, names)) < len(set(names)):
            shared = {key: value for key, value in document.items() if not isinstance(value, dict | list)}
            tables = () if wanted and _is_a_row(shared, wanted) else _tables(document, "", _MAX_DEPTH)
            for path, inner in islice(tables, _MAX_TRIED):
                prefix = path if path and any(name.startswith(path) for name in names) else ""
                if (cells := cells + len(inner) * len(shared)) > MAX_CELLS // 10:
                    raise LimitExceeded("the JSON repeats too many values over its rows: send the rows alone")
                inner = [
                    shared | {prefix + key: row[key] for key in row} if type(row) is dict else row for row in inner
                ]
                if (found := _found(inner, names)) > most:
                    best, most, unwrapped = inner, found, True
        rows += best
    return rows if unwrapped else None


def _is_a_row(values: dict[str, Any], wanted: Wanted) -> bool:
    """Though it may lack a value that can be imputed, or that will come later."""
    is_enough = _found([values], wanted.required) == len(set(wanted.required)) and _found([values], wanted.numbers) > 0
    return is_enough and not wanted.joined_later


def likely_rows(documents: _Rows, known: str) -> _Rows:
    """Those that have the `known` name. Or else the longest table's, if it has more rows than there are objects."""
    if (rows := rows_within(documents, [known])) or _found(documents, [known]) or not documents:
        return rows or documents
    tables = _tables(documents[0], "", _MAX_DEPTH) if isinstance(documents[0], dict) else ()
    longest = max((rows for _, rows in islice(tables, _MAX_TRIED)), key=len, default=[])
    names = list(flattened(longest[0])) if len(longest) > len(documents) and isinstance(longest[0], dict) else []
    return rows_within(documents, names) or documents


def _objects_in(items: _Rows) -> _Rows:
    """Of an array, or of an array of arrays, such as Home Assistant's API gives with one for each entity."""
    rows = [row for item in items for row in (item if isinstance(item, list) else [item])]
    return rows if all(isinstance(row, dict) for row in rows) else []


def _keyed_rows(node: dict[str, Any]) -> _Rows:
    """From {row: {column: value}} or {column: {row: value}}. A row's key that is a time becomes its `time`."""
    if not all(isinstance(inner, dict) for inner in node.values()):
        return []
    rows = node
    if not all(map(_ROW_KEY.fullmatch, node)):
        rows = {}
        for column, cells in node.items():
            for key, value in cells.items():
                if isinstance(value, dict):
                    return []
                rows.setdefault(key, {})[column] = value
    if not all(map(_ROW_KEY.fullmatch, rows)):
        return []
    return [{"time": key} | row if _TIME_KEY.fullmatch(key) else row for key, row in rows.items()]


def _series_rows(lists: dict[str, _Rows]) -> _Rows:
    """From {column: [{"ts": time, "value": value}]}, as ThingsBoard gives. Values with one time make one row."""
    rows: dict[tuple[object, int], dict[str, Any]] = {}
    for column, points in lists.items():
        seen: Counter[object] = Counter()
        for point in points:
            if type(point) is not dict or point.keys() != {"ts", "value"} or not isinstance(point["ts"], int | str):
                return []
            seen[time := point["ts"]] += 1
            rows.setdefault((time, seen[time]), {"ts": time})[column] = point["value"]
    return list(rows.values())


def _found(rows: _Rows, names: Sequence[str]) -> int:
    keys = {key: None for row in rows[:_PROBED_ROWS] if isinstance(row, dict) for key in flattened(row)}
    return match_names(tuple(set(names)), list(keys)).found


def _tables(node: dict[str, Any], path: str, depth: int) -> Iterator[tuple[str, _Rows]]:
    """Everything within an object that could be rows, with the dotted name that leads to it."""
    if keyed := _keyed_rows(node):
        yield path, keyed
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    given = next((lists[key] for key in _NAME_KEYS if key in lists), None)
    for key, items in lists.items():
        # Failing a list of names, the first row may hold them.
        names, items = (items[0], items[1:]) if given is None and isinstance(items[0], list) else (given, items)
        if items and isinstance(items[0], dict):
            yield f"{path}{key}.", items
        elif items and isinstance(items[0], list) and names and all(isinstance(name, str) for name in names):
            odd = Malformed(f"the row does not have {len(names)} values, one for each of the columns")
            fits = (isinstance(item, list) and len(item) == len(names) for item in items)
            yield (
                path,
                [dict(zip(names, item, strict=True)) if fit else odd for item, fit in zip(items, fits, strict=True)],
            )
    columns = {key: items for key, items in lists.items() if not isinstance(items[0], dict | list)}
    size = max(map(len, columns.values()), default=0)
    if columns := {key: items for key, items in columns.items() if len(items) == size}:
        yield path, [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if by_time := _series_rows(lists):
        yield path, by_time
    for key, value in node.items() if depth else ():
        inner = value[0] if isinstance(value, list) and len(value) == 1 else value
        if isinstance(inner, dict):
            yield from _tables(inner, f"{path}{key}.", depth - 1)
