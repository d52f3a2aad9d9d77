"""The encoder of a spec with a window, lags or `by`."""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import orjson

from hingeprox.core.layout import Floats
from hingeprox.ingest import Malformed, Table, table_from_rows
from hingeprox.model.events.batch import Encoded
from hingeprox.model.events.encoder import Encoder, signature
from hingeprox.model.series.lags.rows import RowEncoder
from hingeprox.model.series.lineup import LagPlan
from hingeprox.model.series.windows.clock import Clock
from hingeprox.model.series.windows.readings import ReadingEncoder
from hingeprox.model.spec import series
from hingeprox.model.spec.spec import Spec

_NOT_IN_A_PAIR = Malformed("with a window, lags or by, a record cannot be sent as an event; send it as a record")


def encoder_of(spec: Spec) -> Encoder:
    return SeriesEncoder(spec) if series.applies(spec) else Encoder(spec)


class SeriesEncoder(Encoder):
    """Rows to learn or predict are the stream's own. Constraints are on the records made of them, and name each lag."""

    def __init__(self, spec: Spec) -> None:
        super().__init__(series.of_records(spec))
        self._is_plain = False
        self.series_spec, self.lag_plan = spec, LagPlan(spec)
        self.records_encoder = Encoder(series.of_records(spec))
        self._rows = ReadingEncoder(spec) if spec.window else RowEncoder(spec)
        self._clock = Clock(spec.window, spec.timezone) if spec.window else None
        reading = [signature(spec), spec.window is None, spec.by, spec.timezone]
        self.signature = zlib.crc32(orjson.dumps(reading)) or 1
        self.wanted, inputs = self._rows.wanted, self.wanted_inputs
        self.wanted_inputs = replace(
            inputs,
            numbers=tuple(name for name, feature in spec.features.items() if feature.type == "number"),
            texts=tuple(dict.fromkeys(inputs.texts + ((spec.by,) if spec.by else ()))),
            required=tuple(name for name in inputs.required if name not in self.lag_plan.inputs),
        )

    def records(self, rows: Table | Sequence[object]) -> Encoded:
        encoded = self._rows.encode(rows if isinstance(rows, Table) else table_from_rows(rows, self.wanted))
        encoded.batch.signature, encoded.batch.is_series = self.signature, True
        return encoded

    def events(self, pairs: Sequence[object]) -> Encoded:
        has_record = (isinstance(pair, dict) and pair.get("record") is not None for pair in pairs)
        checked = [_NOT_IN_A_PAIR if has else pair for pair, has in zip(pairs, has_record, strict=True)]
        encoded = self.records_encoder.events(checked)
        encoded.batch.signature = self.signature
        return encoded

    def local_times(self, body: Table) -> Floats | None:
        """What features are derived from: with a window, the spec's zone's time when the row's window starts."""
        if self._clock is None or body.times is None:
            return body.times
        return self._clock.local_starts_of(body.instants(self.series_spec.timezone))
