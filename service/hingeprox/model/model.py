"""The model, as the service and in-process users see it."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hingeprox.core import rows
from hingeprox.core.compile.jit import Floats
from hingeprox.core.layout import FEATURES
from hingeprox.errors import InvalidInput
from hingeprox.ingest import Table, table_from_rows
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.kept import Kept
from hingeprox.model.engine.serving import Served, served
from hingeprox.model.events import objects
from hingeprox.model.events.batch import Batch, Encoded, Outcome
from hingeprox.model.events.encoder import Encoder
from hingeprox.model.fold.backlog import Backlog
from hingeprox.model.fold.design import Design, design_of
from hingeprox.model.fold.levels import with_columns
from hingeprox.model.formula.document import document_of
from hingeprox.model.formula.languages import written_in
from hingeprox.model.persist import export
from hingeprox.model.persist.parts import Parts, Sealed
from hingeprox.model.report import intervals, progress
from hingeprox.model.report.curves import curves
from hingeprox.model.report.estimate import estimate_document
from hingeprox.model.report.sample import sample
from hingeprox.model.report.tradeoff import tradeoff
from hingeprox.model.series.stream import Stream
from hingeprox.model.spec.spec import Spec, parse_spec


class Undone(NamedTuple):
    undone: int  # events
    version: int


class Model:
    """A constrained estimate that follows a stream. It is a function of the sequence of events alone.

    >>> rule = {"name": "gentle", "kind": "linear", "terms": {"x": 1}, "max": 1.5}
    >>> model = Model({"target": "y", "features": ["x"], "rules": [rule]})
    >>> model.learn([{"x": 0, "y": 0}, {"x": 2, "y": 4}]).accepted
    2
    >>> model.predict({"x": 4}).round(6).tolist()
    [6.5]

    One thread may use a model at a time.
    """

    def __init__(self, spec: Spec | Mapping[str, Any]) -> None:
        spec = spec if isinstance(spec, Spec) else parse_spec(spec)
        self._start(Stream.new(spec))

    def _start(self, intake: Stream) -> None:
        self._intake, self._backlog = intake, Backlog(intake)
        self._served: Served | None = None
        self._estimate: dict[str, Any] | None = None
        self._interval: tuple[Served, float, Callable[[Floats], Floats] | str] | None = None

    @property
    def _stream(self) -> Stream:
        self._backlog.settle()
        return self._intake

    @property
    def _engine(self) -> Engine:
        """The one to read from."""
        return self._stream.shown()

    @property
    def encoder(self) -> Encoder:
        return self._intake.encoder

    @property
    def spec(self) -> Spec:
        return self._intake.spec

    @property
    def version(self) -> int:
        return self._stream.engine.version

    @property
    def records(self) -> int:
        return self._engine.records

    @property
    def nbytes(self) -> int:
        """Roughly the memory that the model holds."""
        return self._stream.nbytes

    def learn(self, records: object, targets: ArrayLike | None = None, *, strict: bool = False) -> Outcome:
        """Learn from a dict, a list of dicts, a data frame, or an (n, features) array with its `targets`.

        Bad rows are reported in the outcome. With no good row, or any bad one if `strict`, this raises
        InvalidInput and learns nothing.
        """
        if type(records) is dict and targets is None and (version := self._backlog.add(records)) is not None:
            self._served = self._estimate = None
            return Outcome.learned(1, version)
        return self._submit(
            self.encoder.records(objects.rows(self.spec, self.encoder.wanted, records, targets)), strict
        )

    def constrain(self, constraints: object, targets: ArrayLike | None = None, *, strict: bool = False) -> Outcome:
        """Take a constraint or a list of them. Each row of a data frame or array is a residual constraint."""
        read = objects.rows(self._intake.engine.spec, self.encoder.wanted_constraints, constraints, targets)
        return self._submit(self.encoder.constraints(read), strict)

    def apply(self, events: Mapping[str, Any] | Sequence[Mapping[str, Any]], *, strict: bool = False) -> Outcome:
        """Take {"record" or "gradient": ..., "constraint": ...} pairs, each one iteration."""
        return self._submit(self.encoder.events([events] if isinstance(events, Mapping) else events), strict)

    def retune(self, /, **changes: Any) -> None:
        """Change any keys of the spec. The model becomes what it would be had it always had them.

        When its journal is no longer complete, a change that needs the records again raises JournalGap.
        """
        self._before_a_change().retune(changes)

    def undo(self, after: int, through: int | None = None) -> Undone:
        """Take out the events that took the model from version `after` to `through`, by default the latest.

        Raises JournalGap if they are too old.
        """
        return Undone(self._before_a_change().undo(after, through, time.time()), self.version)

    def estimate(self) -> dict[str, Any]:
        """The estimate document. It is shared between calls until the next event, so do not alter it."""
        if self._estimate is None:
            kept = Kept(self._engine)
            document = estimate_document(self._engine, self._solve(kept), kept, len(self._intake.gate.waiting))
            self._estimate = self._intake.reported(document)
            kept.forget()
        return self._estimate

    def predict(self, records: object) -> Floats:
        """One prediction for each row, given as to `learn`. Raises InvalidInput for a bad row."""
        one = records[0] if type(records) is list and len(records) == 1 else records
        if type(one) is dict and (prediction := self._backlog.predict(one)) is not None:
            return prediction
        return self._predict(self._checked_events(records))

    def interval(self, records: object, coverage: float = 0.9) -> tuple[Floats, Floats]:
        """Lower and upper ends for each row. Raises InvalidInput with too little data."""
        radii = self._radii(coverage)
        if isinstance(radii, str):
            raise InvalidInput(radii, "interval")
        events = self._checked_events(records)
        predictions, radius = self._predict(events), radii(events)
        return predictions - radius, predictions + radius

    def history(self) -> dict[str, Any]:
        return progress.history(self._engine, self._stream.engine)

    def latest(self, n: int = 500) -> dict[str, Any]:
        """The latest progressive predictions, and their targets."""
        return progress.latest(self._engine, n)

    def tradeoff(self, points: int = 12) -> dict[str, Any]:
        """RMSE against tolerance, from the lowest that is feasible to where no constraint binds."""
        return tradeoff(self._engine, points)

    def curves(self, points: int = 100, coverage: float = 0.9) -> dict[str, Any]:
        """For each curve, the prediction across its feature's range with the other features typical, and a band."""
        return curves(self._engine, self._solve(), points, coverage)

    def formula(self, language: str = "c") -> Any:
        """The served model as source text in "c" or "python", or as a dict for "json"."""
        estimate = self.estimate()
        return written_in(language, document_of(self.spec, self._engine, self._solve().solution.x, estimate))

    def export(self) -> dict[str, Any]:
        return export.document_of(self.spec, self.version, self.records, self.to_bytes())

    @classmethod
    def load(cls, document: Any) -> Self:
        """The model in an exported document, which continues exactly as the original would."""
        model = cls.from_bytes(export.snapshot_in(document))
        export.check_summary(document, model.spec, model.version, model.records)
        return model

    # What follows serves the service and `hingeprox fit`, and is not part of the public interface.

    def to_bytes(self) -> bytes:
        return self._stream.dump(whole=True)[0]

    def to_parts(self) -> tuple[bytes, Parts]:
        """A snapshot without the journal's sealed parts, and those by name. A part with a given name never changes."""
        return self._stream.dump(whole=False)

    def sealed_parts(self) -> Sealed:
        return self._stream.sealed_parts()

    @classmethod
    def from_bytes(
        cls, data: bytes, parts: Mapping[str, object] | None = None, retain: int | str | None = None
    ) -> Self:
        """Each part is its bytes, or one of `sealed_parts`. `retain` is for format 1, whose specs name none."""
        model = cls.__new__(cls)
        model._start(Stream.load(data, parts or {}, retain))
        return model

    def copy(self) -> Self:
        twin = type(self).__new__(type(self))
        twin._start(self._stream.copy())
        return twin

    def work(self, batch: Batch) -> float:
        return self._stream.work(batch)

    def work_to_read(self) -> float:
        return self._stream.work_to_read()

    def design(self, batch: Batch, first_record: int = 0) -> Design:
        return design_of(self._engine, batch, first_record)

    def restart(self, coefficients: ArrayLike) -> None:
        """Set the iterate, given in the order of a design's columns."""
        self._engine.restart(np.asarray(coefficients, dtype=np.float64))
        self._served = self._estimate = None

    def sample(self, limit: int, inputs: Sequence[str] = ()) -> dict[str, Any]:
        return sample(self._engine, self._solve(), limit, inputs)

    def predictions(self, given: Table | Sequence[object], interval: float | None = None) -> dict[str, Any]:
        """The answer to a request: a bad row gets None, so that the others keep their places."""
        radii = None if interval is None else self._radii(interval)
        table = self._table(given)
        events = self._events(table)
        predictions, bad = self._predict(events), table.faults.mask

        def listed(values: Floats) -> Any:
            return np.where(bad, np.array(None), values).tolist() if bad.any() else values.tolist()

        answer = {"predictions": listed(predictions), "rejected": int(bad.sum()), "errors": table.faults.first()}
        if isinstance(radii, str):
            return answer | {"lower": None, "upper": None, "warning": radii}
        if radii is not None:
            radius = radii(events)
            return answer | {"lower": listed(predictions - radius), "upper": listed(predictions + radius)}
        return answer

    def fold(self, batches: Sequence[Batch], times: Sequence[float], *, logged: bool = False) -> list[Outcome]:
        """Apply batches in order. History takes only `logged` times, which are the same for every replica."""
        return self._before_a_change().fold(batches, times, logged)

    def _before_a_change(self) -> Stream:
        self._served = self._estimate = None
        return self._stream

    def _submit(self, encoded: Encoded, strict: bool) -> Outcome:
        batch = encoded.batch
        if encoded.rejected and (strict or not batch.size):
            raise objects.refusal(encoded.errors[0])
        batch.strict = strict
        outcome = self.fold([batch], [time.time()])[0]
        outcome = outcome.including(encoded) if encoded.rejected else outcome
        if outcome.refusal or (outcome.rejected and not outcome.accepted + outcome.duplicates):
            raise objects.refusal(outcome.errors[0])
        return outcome

    def _solve(self, kept: Kept | None = None) -> Served:
        if self._served is None:
            self._served = served(self._engine, own := kept or Kept(self._engine))
            if kept is None:
                own.forget()
        return self._served

    def _table(self, given: Table | Sequence[object]) -> Table:
        body = given if isinstance(given, Table) else table_from_rows(given, self.encoder.wanted_inputs)
        return self._intake.continued(body, lambda records: self._predict(self._events(records)))

    def _checked_events(self, records: object) -> Floats:
        table = self._table(objects.rows(self.spec, self.encoder.wanted_inputs, records, None))
        events = self._events(table)
        if table.faults.mask.any():
            raise objects.refusal(table.faults.first(1)[0])
        return events

    def _events(self, table: Table) -> Floats:
        engine, layout = self._engine, self._engine.setup.layout
        events, levels = self.encoder.features.encode(table, as_measured=True)
        events = with_columns(
            Batch(events, table.size, levels), engine.columns.index, engine.columns.inputs.first_category
        )
        numbers = events[:, FEATURES : FEATURES + layout.numbers]
        np.copyto(numbers, engine.learner.usual, where=np.isnan(numbers) | table.faults.mask[:, None])
        return events

    def _predict(self, events: Floats) -> Floats:
        scores = np.empty(len(events))
        rows.score_all(self._engine.setup.layout, events, self._solve().solution.x, scores)
        return progress.as_predictions(self._engine, scores)

    def _radii(self, coverage: float) -> Callable[[Floats], Floats] | str:
        served = self._solve()
        if self._interval is None or self._interval[0] is not served or self._interval[1] != coverage:
            self._interval = served, coverage, intervals.radii(self._engine, served, coverage)
        return self._interval[2]
