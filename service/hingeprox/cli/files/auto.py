"""Adding terms to a drafted spec, from the file's own rows."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hingeprox.cli.files.chunk import chunk_table
from hingeprox.cli.files.reader import Note, no_note, read_chunks
from hingeprox.cli.files.sample import sample_file
from hingeprox.errors import InvalidInput
from hingeprox.ingest import ReadOptions, Table, Wanted
from hingeprox.ingest.csv.describe import summarise
from hingeprox.ingest.reading.time_parts import parts_in
from hingeprox.offline.drafting.draft import draft_terms

_CELLS_TO_TELL = 200


def with_terms(
    spec: dict[str, Any], path: Path, options: ReadOptions, note: Note, *, derive: bool, lags: bool
) -> dict[str, Any]:
    def read(wanted: Wanted) -> Iterator[Table]:
        return (chunk_table(chunk, wanted) for chunk in read_chunks(path, wanted, options=options, note=note))

    columns = sample_file(path, (spec["target"],), options, no_note).columns
    dated = (name for name, cells in columns if summarise(name, cells[:_CELLS_TO_TELL]).kind == "time")
    time = "time" if parts_in(options.time) else options.time or next(dated, None)
    with threadpool_limits(1):  # the matrices are too small to share out
        try:
            draft = draft_terms(spec, read, time=time, derive=derive, lags=lags)
        except InvalidInput as error:
            if time is None or error.field != time or "time" in spec:
                raise
            note(f"the dates are not used: {error}")
            draft = draft_terms(spec, read, lags=lags)
    for text in draft.notes:
        note(text)
    if draft.line_rmse is not None:
        errors = f"line {draft.line_rmse:.4g}, draft {draft.draft_rmse:.4g}"
        note(f"cross-validated RMSE on {draft.rows:,} rows: {errors}")
    return draft.spec
