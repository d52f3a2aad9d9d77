"""Rows of a request as a batch of events, with each bad row's reason."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import orjson
from numpy.typing import NDArray

from hingeprox.core.layout import EXTRA, FEATURES, HIGH, JOINED, KIND, LOW, RECORD, RESIDUAL, Floats
from hingeprox.errors import InvalidInput
from hingeprox.ingest import Faults, Malformed, RowReader, Table, table_from_rows
from hingeprox.ingest.json.nested import Form, read_nested
from hingeprox.model.events.batch import Batch, Encoded
from hingeprox.model.events.checks import check_weights, probabilities
from hingeprox.model.events.features import Features
from hingeprox.model.events.identities import identities_of, series_key
from hingeprox.model.events.pairs import halves_of
from hingeprox.model.spec.schema import LARGEST
from hingeprox.model.spec.spec import NEUTRAL_OPTIONS, Spec
from hingeprox.model.terms.formulas import Formula

_SHORT = 16  # rows up to which plain Python beats NumPy's overhead
# The options under which `clean_row` is right: each leaves a row's own values as they are.
_PLAIN_OPTIONS = NEUTRAL_OPTIONS - {"id", "features.derive"} | {
    *("loss", "regularizer", "tolerance", "rules", "drift", "solver", "bound_records"),
    *("features.type", "features.noise", "features.impute", "features.curve", "interactions"),
}
_RESIDUAL = Form("features", (("kind", "residual"),), ("target", "tolerance"))
_Mask = NDArray[np.bool_]


def signature(spec: Spec, limits: bool = True) -> int:
    """Equal for specs that make the same events of the same rows, or without `limits`, of those that both accept."""
    ignored = {"noise", "max_levels", *(() if limits else ("min", "max", "transform", "degree", "curve"))}
    features = [(name, each.model_dump(exclude=ignored, exclude_defaults=True)) for name, each in spec.features.items()]
    reading = spec.model_dump(include={"target", "intercept", "missing", "weight", "id", "time", "day_first"})
    reading |= {"interactions": spec.interactions} if limits and spec.interactions else {}
    return zlib.crc32(orjson.dumps([features, reading, spec.loss.gives_probability, spec.late.max_records > 0])) or 1


def _encoded(signed: int, batch: Batch, faults: Faults, event_of_row: NDArray[np.intp] | None = None) -> Encoded:
    """Drop the faulty events."""
    batch.signature = signed
    if faults.counts:
        batch.keep(~faults.mask, event_of_row)
    return Encoded.of(batch, faults)


class Encoder:
    """Depends only on the parts of a spec that are in its `signature`, which its batches carry."""

    def __init__(self, spec: Spec) -> None:
        self._spec, self._logistic = spec, spec.loss.gives_probability
        self.signature = signature(spec)
        self.features = features = Features(spec)
        numbers = [spec.target, *([spec.weight] if spec.weight else [])]
        # With an id, a file may hold only readings or only targets.
        self.wanted = features.wanted(numbers, [spec.id] if spec.id else [], required=not spec.id)
        self.wanted_inputs = replace(features.wanted(), keep_empty_rows=True)
        self.wanted_constraints = features.wanted([spec.target])
        self._reader, self._input_reader = RowReader(self.wanted), RowReader(self.wanted_inputs)
        self._numbers = len(features.inputs.numbers)
        self._is_plain = spec.options() <= _PLAIN_OPTIONS and not (self._logistic or features.names.pairs)
        self._has_ranges = any(map(math.isfinite, features.inputs.lowest + features.inputs.highest))

    def records(self, rows: Table | Sequence[object]) -> Encoded:
        if not isinstance(rows, Table):
            if len(rows) <= _SHORT and (batch := self._clean_records(rows)):
                return Encoded(batch, 0, [], {})
            rows = table_from_rows(rows, self.wanted)
        return _encoded(self.signature, self.events_of(rows), rows.faults)

    def constraints(self, rows: Table | Sequence[object]) -> Encoded:
        """Each row of a table is a residual constraint with the model's tolerance."""
        if not isinstance(rows, Table):
            return self.events([row if isinstance(row, Malformed) else {"constraint": row} for row in rows])
        if self._logistic:
            raise InvalidInput("rows of a table are residual constraints, which the logistic loss does not have")
        return self._residuals(rows, rows.numbers[:, len(self.features.inputs.numbers)], np.nan)

    def residuals(self, body: bytes, *, lines: bool, max_depth: int = 32) -> tuple[Table, Encoded] | None:
        """What `constraints` makes of a long JSON body of residual constraints that are all alike, or else None."""
        read = read_nested(body, self.features.wanted(), _RESIDUAL, lines=lines, max_depth=max_depth)
        if read is None or self._logistic:
            return None
        table, (targets, tolerances) = read
        if not (np.abs(targets) <= LARGEST).all() or ((tolerances < 0) | (tolerances > LARGEST)).any():
            return None
        return table, self._residuals(table, targets, tolerances)

    def _residuals(self, rows: Table, targets: Floats, tolerances: Floats | float) -> Encoded:
        events, levels = self.features.encode(rows, as_measured=False)
        rows.faults.add(np.flatnonzero(np.isnan(targets)), self._spec.target, "missing", "is missing")
        events[:, KIND], events[:, EXTRA], events[:, LOW], events[:, HIGH] = (RESIDUAL, tolerances, targets, targets)
        batch = Batch(events, rows.size, levels, needs_tolerance=bool(np.isnan(tolerances).any()))
        return _encoded(self.signature, batch, rows.faults)

    def events(self, pairs: Sequence[object]) -> Encoded:
        """Each is {"record" or "gradient": ..., "constraint": ...}, with either half optional."""
        faults = Faults(len(pairs))
        heads: list[Sequence[float]] = []
        owners: list[int] = []
        formulas: list[Formula] = []
        # What must still be read as a table, by its row among the heads.
        records: dict[int, object] = {}
        inputs: dict[int, object] = {}
        for event, pair in enumerate(pairs):
            try:
                halves = halves_of(pair, self.features, self._logistic)
            except InvalidInput as error:
                reason = "malformed" if isinstance(pair, Malformed) else "invalid"
                faults.add([event], error.field, reason, str(error))
                continue
            for joined, (kind, extra, low, high, content) in enumerate(halves):
                if isinstance(content, Formula):
                    extra = len(formulas)
                    formulas.append(content)
                else:
                    (records if kind == RECORD else inputs)[len(heads)] = content
                heads.append((kind + JOINED * joined, extra, low, high))
                owners.append(event)

        batch = Batch(np.zeros((len(heads), self.features.inputs.width)), len(pairs), formulas=formulas)
        event_of_row, table = np.array(owners, dtype=np.intp), batch.table
        first_category = self.features.inputs.first_category
        table[:, :FEATURES], table[:, first_category:] = np.reshape(heads, (-1, FEATURES)), -1
        batch.needs_tolerance = bool(np.isnan(table[:, EXTRA]).any())
        for part in filter(None, (records, inputs)):
            rows = np.fromiter(part, np.intp, len(part))
            if part is records:
                read = table_from_rows(list(part.values()), self.wanted)
                paired = np.bincount(event_of_row)[event_of_row[rows]] > 1
                inner = self.events_of(read, must_be_whole=paired)
                filled, levels, table[rows, :FEATURES] = inner.table, inner.levels, inner.table[:, :FEATURES]
                if len(inner.ids):
                    batch.ids = np.zeros(len(pairs), dtype=np.uint64)
                    batch.ids[event_of_row[rows]] = inner.ids
            else:
                read = table_from_rows(list(part.values()), self.wanted_inputs)
                filled, levels = self.features.encode(read, as_measured=False)
            codes = filled[:, first_category:]
            codes[codes >= 0] += len(batch.levels)
            table[rows, FEATURES:] = filled[:, FEATURES:]
            batch.levels += levels
            for fault in read.faults.first(read.size):
                faults.add([int(event_of_row[rows[fault.row]])], fault.field, fault.reason, fault.message)
        return _encoded(self.signature, batch, faults, event_of_row)

    def clean_row(self, row: object, levels: list[str]) -> tuple[float, ...] | None:
        """A record as a row of events, its levels added to `levels`. None if it needs a closer look."""
        if not self._is_plain or (read := self._reader.whole(row)) is None:
            return None
        (numbers, texts), count = read, self._numbers
        weight = numbers[-1] if len(numbers) > count + 1 else 1.0
        if weight < 0:
            return None
        start = (RECORD, weight, numbers[count], numbers[count], *numbers[:count])
        return self._ended(start, texts, levels) if texts or self._has_ranges else start

    def clean_inputs(self, row: object, levels: list[str]) -> tuple[float, ...] | None:
        """The same for a row to predict."""
        if not self._is_plain or (read := self._input_reader.whole(row)) is None:
            return None
        start = (RECORD, 0.0, 0.0, 0.0, *read[0])
        return self._ended(start, read[1], levels) if read[1] or self._has_ranges else start

    def _ended(
        self, start: tuple[float, ...], texts: Sequence[str | None], levels: list[str]
    ) -> tuple[float, ...] | None:
        """With its categories, unless a number is out of its range."""
        inputs = self.features.inputs
        if self._has_ranges and not all(
            low <= value <= high
            for low, value, high in zip(inputs.lowest, start[FEATURES:], inputs.highest, strict=True)
        ):
            return None
        codes = range(len(levels), len(levels) + len(texts))
        levels += [f"{name}={text}" for name, text in zip(self.features.given_categories, texts, strict=True)]
        return (*start, *codes)

    def _clean_records(self, rows: Sequence[object]) -> Batch | None:
        levels: list[str] = []
        table = [self.clean_row(row, levels) for row in rows]
        return (
            Batch(np.array(table, dtype=np.float64) + 0.0, len(table), levels, signature=self.signature)
            if table and all(table)
            else None
        )

    def _identities(self, table: Table) -> tuple[NDArray[np.uint64], _Mask]:
        """Each row's identity, and whether it comes from the spec's id column."""
        ids, named = np.zeros(table.size, dtype=np.uint64), np.zeros(table.size, dtype=bool)
        if table.keys is not None:
            ids = identities_of(b"point", table.keys)
        if self._spec.id:
            codes, labels = table.texts[-1]
            hashes = identities_of(b"id", [label.encode() for label in labels])
            named = codes >= 0
            ids[named] = hashes[codes[named]]
        if self._spec.id and (by := self._spec.by):
            codes, labels = table.texts[self.features.given_categories.index(by)]
            keys = np.array([*(series_key(f"{by}={label}") for label in labels), 0], dtype=np.uint64)
            ids[named] += keys[codes[named]]
        return ids, named

    def events_of(self, table: Table, must_be_whole: _Mask | None = None) -> Batch:
        """A row for each of the table's, with its faults added to the table's."""
        spec, faults, count = self._spec, table.faults, len(self.features.inputs.numbers)
        targets = table.numbers[:, count]
        batch, no_target, only_target = Batch(np.zeros(0), table.size), np.isnan(targets), None
        if spec.id or table.keys is not None:
            batch.ids, may_wait = self._identities(table)
            if must_be_whole is not None:
                may_wait &= ~must_be_whole
            may_wait &= spec.late.max_records > 0
            no_features = self.features.none_given(table)
            only_target = may_wait & no_features & ~no_target
            no_target &= ~may_wait | no_features
        events, batch.levels = self.features.encode(table, as_measured=True, exempt=only_target)
        faults.add(np.flatnonzero(no_target), spec.target, "missing", "is missing")
        if self._logistic:
            targets = probabilities(targets, spec.target, faults)
        events[:, EXTRA], events[:, LOW], events[:, HIGH] = 1.0, targets, targets
        if spec.weight:
            weights = events[:, EXTRA] = table.numbers[:, -1]
            absent = np.isnan(weights) if only_target is None else np.isnan(weights) & ~only_target
            faults.add(np.flatnonzero(absent), spec.weight, "missing", "is missing")
            check_weights(weights, spec.weight, faults)
        if only_target is not None:
            events[only_target, EXTRA], events[only_target, HIGH] = 1.0, np.nan
        batch.table = events
        return batch
