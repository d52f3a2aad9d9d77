"""Bytes, rows and data frames as columns of numbers, labels and times. Knows nothing of specs."""

from hingeprox.ingest.columns.frames import table_from_frame
from hingeprox.ingest.columns.rows import RowReader, table_from_rows
from hingeprox.ingest.csv.describe import ColumnSummary, describe_csv
from hingeprox.ingest.csv.reader import table_from_csv
from hingeprox.ingest.encoding.compression import decompress
from hingeprox.ingest.json.reader import read_json, table_from_json
from hingeprox.ingest.json.text import read_json_document
from hingeprox.ingest.lines.reader import table_from_lines
from hingeprox.ingest.reading.options import ReadOptions
from hingeprox.ingest.reading.reader import Reader, read_table
from hingeprox.ingest.table import Faults, Labels, Malformed, Table, Wanted
from hingeprox.ingest.values.cells import canonical_label

__all__ = [
    "ColumnSummary",
    "Faults",
    "Labels",
    "Malformed",
    "ReadOptions",
    "Reader",
    "RowReader",
    "Table",
    "Wanted",
    "canonical_label",
    "decompress",
    "describe_csv",
    "read_json",
    "read_json_document",
    "read_table",
    "table_from_csv",
    "table_from_frame",
    "table_from_json",
    "table_from_lines",
    "table_from_rows",
]
