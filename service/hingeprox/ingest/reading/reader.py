"""A source in any format, whole or in pieces, as tables of what a spec wants."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import groupby, islice

import numpy as np

from hingeprox.errors import InvalidInput
from hingeprox.ingest.columns.names import fold, listed, match_names, position_of
from hingeprox.ingest.columns.rows import flattened, table_from_rows
from hingeprox.ingest.csv.clocks import bare_date_or_clock, clock_columns, joined, with_half
from hingeprox.ingest.csv.describe import is_time_name, present_cells, sample_columns, summarise, units_among
from hingeprox.ingest.csv.fields import unify_line_ends
from hingeprox.ingest.csv.reader import table_from_csv
from hingeprox.ingest.encoding.charsets import detect_charset, to_utf8
from hingeprox.ingest.json.layouts import SENML_COLUMNS, Senml, is_senml, likely_rows, may_wrap_rows, rows_within
from hingeprox.ingest.json.reader import read_json, table_from_json
from hingeprox.ingest.lines.reader import table_from_lines
from hingeprox.ingest.reading.formats import HEAD_BYTES, Format, format_of, is_wrapped, unwrapped
from hingeprox.ingest.reading.labels import LabelledLines
from hingeprox.ingest.reading.options import NO_OPTIONS, ReadOptions
from hingeprox.ingest.reading.shaper import Shaper
from hingeprox.ingest.table import Malformed, Table, Wanted
from hingeprox.ingest.values.cells import canonical_label
from hingeprox.ingest.values.units import Units, is_known_unit

Column = tuple[str, list[str]]

SAMPLE_ROWS = 5000
_SAMPLE_COLUMNS = 2000
_PROBED_ROWS = 20
# The names, values and times of Home Assistant's history, and of InfluxDB's annotated CSV.
_LONG_LAYOUTS = (
    ("entity_id", "state", "last_changed"),
    ("entity_id", "state", "last_updated"),
    ("_field", "_value", "_time"),
)
_LAYOUT_BYTES = 4096
_LAYOUT_LINE = re.compile(r"(?i)(?<![^\r\n])[^\r\n]*?(?:entity[_ ]id|_field)[^\r\n]*+")
_JSON_KEY = re.compile(r'"([^"]*+)"\s*+:')
_TEXT_WITH_UNIT = re.compile(rb'"(?:[-+(]?[0-9.,]++[^-/:"]|[^\w"]{1,4}[0-9])')
_CLOCK_VALUE = re.compile(rb'"\d\d?:\d\d[^"]{0,16}+"|"(?i:[ap]\.?m\.?)"\s*+[,}]')
_NOT_PLAIN = re.compile(rb'"(?:(?:b?n|entity_id|_field)"|\d\d?:\d\d|[AP]M")')
_CELL_WITH_UNIT = re.compile(rb'[,;\t|"][-+]?[0-9][0-9.,]*+ ?(?![eE][-+0-9])[%A-Za-z\xc2\xe2]')
_UNIT_WORD = re.compile(rb"(?i)unit|uom|einheit")
_UNIT_COLUMN = re.compile(r"(.*\.)?(units?([ _]of[ _]measure(ment)?)?|uom|einheit)")
_POINT_KEY = re.compile(r"[, ]((?:[^\\,= \n\"]|\\.)++)=")


def read_table(
    body: bytes,
    wanted: Wanted,
    options: ReadOptions = NO_OPTIONS,
    *,
    declared: Format = "csv",
    max_depth: int = 32,
    precision: str = "auto",
) -> Table:
    """A whole body. What is `declared` to be CSV may be any text, and is told by its content.

    >>> options = ReadOptions.parse([("names", "what"), ("values", "value"), ("where", "ok=1")])
    >>> body = b"time,what,value,ok\\n1,a,10,1\\n1,b,20,1\\n2,a,30,0\\n"
    >>> read_table(body, Wanted(("a", "b"), ()), options).numbers.tolist()
    [[10.0, 20.0]]
    """
    head, format, hints = body[: 2 * HEAD_BYTES], declared, names_sought(wanted.names, options)
    if declared != "lines":
        head = to_utf8(head, detect_charset(head, hints, options.charset))
        wrapped = is_wrapped(head)
        head = next(unwrapped(head)) if wrapped else head
        if declared == "csv" and not options.header and head.strip():
            format = format_of(head, hints)
        if wrapped or format != declared:
            body = unify_line_ends(to_utf8(body, detect_charset(body, hints, options.charset)))
            body, options = next(unwrapped(body)), replace(options, charset=None)
    sample = partial(sample_of, body, format, options)
    return Reader(format, head, wanted, options, sample, max_depth, precision).read(body, last=True)


def is_plain_json(body: bytes) -> bool:
    """Whether the objects of a short body are surely its rows, so that `read_table` can be spared."""
    flat = body[:1] == b"[" or (body[:1] == b"{" and b"[" not in body)
    return flat and not may_wrap_rows(body) and _NOT_PLAIN.search(body) is None


def names_sought(names: tuple[str, ...], options: ReadOptions) -> tuple[str, ...]:
    """What the source is likely to call the columns that will be read."""
    return (options.names, options.values) if options.names and options.values else tuple(map(options.old_name, names))


def with_layout(options: ReadOptions, format: Format, head: bytes, names: tuple[str, ...]) -> ReadOptions:
    """The options, with those that a well-known long layout implies, unless `names` ask for its own columns."""
    is_json = format in ("json", "ndjson")
    text = head[:_LAYOUT_BYTES].decode(errors="replace")
    layout, own = (SENML_COLUMNS, list(SENML_COLUMNS)) if is_json and is_senml(head) else _long_layout(text, is_json)
    if not layout:
        return options
    asked = tuple(options.old_name(name).rpartition(".")[2] if is_json else options.old_name(name) for name in names)
    is_wide = match_names(asked, own).found == len(asked) or match_names(asked, layout[:2]).found
    if not options.names and not is_wide:
        options = replace(options, names=layout[0], values=layout[1])
    return replace(options, time=options.time or layout[2]) if fold(options.names or "") == fold(layout[0]) else options


def _long_layout(text: str, is_json: bool) -> tuple[tuple[str, ...], list[str]]:
    """A known layout's names, values and times as the text spells them, and all the names that stand with them."""
    for found in _LAYOUT_LINE.finditer(text) if "entity" in text.lower() or "_field" in text.lower() else ():
        own = _JSON_KEY.findall(text) if is_json else [name.strip('" ') for name in re.split("[,;\t|]", found[0])]
        own = list(filter(None, own))
        spelt = {fold(name).replace(" ", "_"): name for name in own}
        for layout in _LONG_LAYOUTS:
            if spelt.keys() >= set(layout):
                return tuple(map(spelt.__getitem__, layout)), own
    return (), []


class Reader:
    """Give `read` the pieces of one source in order, each a body that could be read by itself.

    `head` is the start of the text. `sample` gives its first cells, under a header that has the name given; it is only
    called to find a long file's times.
    """

    def __init__(
        self,
        format: Format,
        head: bytes,
        wanted: Wanted,
        options: ReadOptions,
        sample: Callable[[str], list[Column]],
        max_depth: int = 32,
        precision: str = "auto",
    ) -> None:
        if options.header and format != "csv":
            raise InvalidInput("header: only CSV can be given names, and this is not CSV", "header")
        # A window requires only a time, which a long file has too.
        options = with_layout(options, format, head, (not wanted.joined_later and wanted.required) or wanted.names)
        is_json = format in ("json", "ndjson")
        self._senml = Senml() if is_json and options.names == SENML_COLUMNS[0] and is_senml(head) else None
        if wanted.texts == (options.names, options.values):  # the readings are asked for as they stand
            options = replace(options, names=None, values=None)
        sample = cache(sample)  # a long file's time, units and column of units are each found from it
        if options.values and not (options.time or wanted.time):
            options = replace(options, time=_time_column(sample(options.values)))
        wanted = replace(wanted, days_only=False) if options.reshapes else wanted
        self.options, self._format, self._max_depth, self._precision = options, format, max_depth, precision
        has_units = bool(options.values and _CELL_WITH_UNIT.search(head, 0, HEAD_BYTES) and format != "lines")
        has_units = has_units and carries_units(sample(str(options.values)), str(options.values))
        unit_column = "u" if self._senml else None
        if options.values and not unit_column and _UNIT_WORD.search(head, 0, HEAD_BYTES):
            unit_column = _unit_column(sample(options.values), options, wanted)
        self.wanted, self._shaper = wanted, Shaper(wanted, options, has_units, unit_column)
        self.source = self._shaper.source
        self._may_wrap = is_json and (may_wrap_rows(head) or (format == "ndjson" and head.startswith(b"[")))
        self._has_clocks = is_json and bool(self.source.time and _CLOCK_VALUE.search(head, 0, _LAYOUT_BYTES))
        self._labels = LabelledLines()
        self._units: Units | None = None

    @property
    def doubt(self) -> str | None:
        """What has been assumed of the source that its owner should check."""
        return self._labels.rounds.doubt

    def keeps_rows(self, body: bytes) -> bool:
        """Whether the service, given no options, would read this piece of CSV or NDJSON row for row as `read` does."""
        if self.options.reshapes or self._senml or self._has_clocks or self._format in ("lines", "labels"):
            return False
        if self._format == "csv" or not (self._may_wrap or _TEXT_WITH_UNIT.search(body)):
            return True
        rows, units = self._json_rows(body), Units(fewest=1)
        table_from_rows(rows, replace(self.source, time=None), units)
        return not any(units.found.values()) and rows_within(rows, self.source.names, self.source) is None

    def read(self, body: bytes, *, last: bool) -> Table:
        # One reading cannot show a unit to be its column's, unless more pieces follow that will be held to it.
        self._units = self._units or Units(fewest=2 if last else 1)
        table = self._parse(body, last)
        for name, column in zip(self.source.numbers, () if last else table.numbers.T, strict=False):
            if not np.isnan(column).all():
                self._units.settle_as_plain(name)
        return self._shaper.shape(table, last=last)

    def finish(self) -> Table:
        """The rows that were held back, if no piece was known to be the last."""
        return self._shaper.shape(table_from_rows(self._labels.rows(b"", True), self.source, self._units), last=True)

    def _json_rows(self, body: bytes) -> list[object]:
        return read_json(body, lines=self._format == "ndjson", max_depth=self._max_depth)

    def _parse(self, body: bytes, last: bool) -> Table:
        source, options = self.source, self.options
        if self._format == "csv":
            return table_from_csv(
                body, source, charset=options.charset, decimal=options.decimal, day_first=options.day_first
            )
        if self._format == "lines":
            return table_from_lines(body, source, precision=self._precision)
        if self._format == "labels":
            return table_from_rows(self._labels.rows(body, last), source, self._units)
        if self._senml:
            return table_from_rows(self._senml.rows(self._json_rows(body)), source, self._units)
        if self._may_wrap or self._has_clocks:
            rows = self._json_rows(body)
            rows = (self._may_wrap and rows_within(rows, source.names, source)) or rows
            rows = _with_clocks(rows, str(source.time), source.days_only) if self._has_clocks else rows
            return table_from_rows(rows, source, self._units)
        return table_from_json(
            body, source, lines=self._format == "ndjson", max_depth=self._max_depth, units=self._units
        )


def carries_units(columns: list[Column], values: str) -> bool:
    """Whether a long file's `values` have units, which may then differ from one kind of reading to the next."""
    at = position_of(values, [name for name, _ in columns])
    return at is not None and any(map(is_known_unit, units_among(present_cells(columns[at][1]))))


def _unit_column(columns: list[Column], options: ReadOptions, wanted: Wanted) -> str | None:
    """A long file's column of units. One that is read or renamed holds something else, such as a device's name."""
    taken = {*map(fold, (*wanted.names, str(options.names), *dict(options.rename)))} - {*map(fold, dict(options.set))}
    return next((name for name, _ in columns if _UNIT_COLUMN.fullmatch(fold(name)) and fold(name) not in taken), None)


def _with_clocks(rows: list[object], time: str, days_only: bool) -> list[object]:
    """JSON's rows, with a date and a time of day joined as they are in CSV."""
    flat = [flattened(row) if isinstance(row, dict) else row for row in rows]
    objects = [row for row in flat if isinstance(row, dict)]
    names = list({name: None for row in objects[:_PROBED_ROWS] for name in row})
    sample = [[str(row.get(name, "")) for name in names] for row in objects[:_PROBED_ROWS]]
    at = position_of(time, names)
    pair, half = clock_columns(names, at, sample)
    if at is None or (pair is None and half is None) or (days_only and not (pair and pair[1] == at)):
        return rows
    for row in objects:
        if pair:
            row[names[at]] = joined(*(bare_date_or_clock(str(row.get(names[place]) or "")) for place in pair))
        if half is not None:
            row[names[at]] = with_half(str(row.get(names[at]) or ""), str(row.get(names[half]) or ""))
    return flat


def _time_column(columns: list[Column]) -> str:
    dated = [name for name, cells in columns if summarise(name, cells).kind == "time"]
    if found := dated or [name for name, _ in columns if is_time_name(name)]:
        return found[0]
    names = listed([name for name, _ in columns])
    raise InvalidInput(f'a long file needs a column of times: give the option "time" one of {names}', "time")


def is_by_field(lines: bytes) -> bool:
    """Whether line protocol starts with one field alone, as InfluxDB exports it, so that the others come far below."""
    points = [line for line in lines[:_LAYOUT_BYTES].split(b"\n")[:-1] if b"=" in line and line[:1] != b"#"]
    return len(points) > 2 and len({line.rpartition(b"=")[0] for line in points}) == 1


def _first_points(body: bytes) -> list[bytes]:
    if not is_by_field(body):
        return body.split(b"\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
    fields = groupby(body.split(b"\n"), key=lambda line: line.rpartition(b"=")[0])
    return [line for _, lines in islice(fields, _SAMPLE_COLUMNS) for line in islice(lines, SAMPLE_ROWS // 10)]


def sample_of(body: bytes, format: Format, options: ReadOptions, known: str) -> list[Column]:
    """The first cells of each column, as text. The name of one that is `known` helps to find the others."""
    if format == "csv":
        return sample_columns(body, known, options.header, options.charset)
    if format == "lines":
        body = b"\n".join(_first_points(body))
        keys = (re.sub(r"\\([,= ])", r"\1", key) for key in _POINT_KEY.findall(body.decode(errors="replace")))
        names = tuple(dict.fromkeys(keys))
        time = "time" if not match_names(("time",), names).found else "timestamp"
        table = table_from_lines(body, Wanted((), names, time), precision="auto")
        cells = [[levels[code] if code >= 0 else "" for code in codes.tolist()] for codes, levels in table.texts]
        stamps = ["" if instant != instant else f"{instant:.0f}" for instant in table.instants().tolist()]
        return [*zip(names, cells, strict=True), *[(time, stamps)] * any(stamps)]
    rows = LabelledLines().rows(body, True) if format == "labels" else read_json(body, lines=format == "ndjson")
    if rows and isinstance(rows[0], Malformed) and not any(isinstance(row, dict) for row in rows):
        raise InvalidInput(rows[0].message)
    flat = [flattened(row) for row in likely_rows(rows, known)[:SAMPLE_ROWS] if isinstance(row, dict)]
    found = list(dict.fromkeys(key for row in flat for key in row))[:_SAMPLE_COLUMNS]
    return [(key, [canonical_label(row.get(key)) or "" for row in flat]) for key in found]
