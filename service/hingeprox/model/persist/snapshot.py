"""A model as bytes: its engine, its gate and its journal, in a `container`."""

from collections import OrderedDict
from collections.abc import Mapping
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from hingeprox.core import shapes
from hingeprox.errors import require
from hingeprox.model.engine.engine import Engine
from hingeprox.model.engine.memory import Posted
from hingeprox.model.engine.rules import rule_formulas
from hingeprox.model.engine.timeline import Timeline
from hingeprox.model.events.encoder import Encoder
from hingeprox.model.events.gate import Gate, Half
from hingeprox.model.journal.segment import Arrays
from hingeprox.model.persist import migration, parts
from hingeprox.model.persist.container import FORMAT, Header, pack, reading, unpack
from hingeprox.model.persist.integrity import check_engine, check_journal
from hingeprox.model.spec.spec import Spec, parse_spec
from hingeprox.model.terms.columns import Columns

_SERIES = "series."
_PART = "part."


def _describe_engine(engine: Engine) -> tuple[Header, Arrays]:
    """But for its journal."""
    packed, forecasts = shapes.pack([each.shape for each in engine.memory.posted]), engine.trace.forecasts
    arrays = engine.arrays() | {f"posted.{name}": array for name, array in packed._asdict().items()}
    arrays["forecast_ids"] = np.array(list(forecasts), dtype=np.uint64)
    arrays["forecasts"] = np.array(list(forecasts.values()), dtype=np.float64)
    header = {
        "spec": engine.spec.document(),
        "levels": engine.columns.levels,
        "own_gradients": engine.own_gradients,
        "wide": engine.wide,
        "unchecked": engine.memory.unchecked,
        "drift_since": engine.learner.drift_since,
        "unlisted": engine.screen.unlisted,
        "posted": [each[1:] for each in engine.memory.posted],
    }
    return header, arrays


def _restore_engine(spec: Spec, header: Header, arrays: Arrays, written: int) -> Engine:
    require(len(header["levels"]) <= len(arrays["x"]), "it has more levels than coefficients")
    wide = migration.is_wide(arrays) if written == 1 else bool(header["wide"])
    engine = Engine(spec, rule_formulas(spec, Encoder(spec)) if spec.has_rules else [], header["levels"], wide)
    if header["own_gradients"]:
        engine.add_levels([], own_gradients=True)
    if written == 1:
        arrays = migration.upgraded_arrays(engine, header, arrays)
    else:
        engine.screen.unlisted, engine.memory.unchecked = int(header["unlisted"]), bool(header["unchecked"])
        engine.trace.forecasts = OrderedDict(
            zip(arrays["forecast_ids"].tolist(), arrays["forecasts"].tolist(), strict=True)
        )
    engine.learner.drift_since = int(header["drift_since"])
    # The counts come first, since they say how much of the other arrays is in use.
    for key in ("learned", "remembered", "history_length"):
        (engine.tally[key],) = arrays[f"tally.{key}"]
    require(engine.tally["remembered"] == len(arrays["memory"]), "its memory is garbled")
    engine.memory.make_room(len(arrays["expelled"]))
    engine.screen.make_room(len(arrays["wild"]))
    for name, live in engine.arrays().items():
        require((arrays[name].shape, arrays[name].dtype) == (live.shape, live.dtype), f"{name} has the wrong shape")
        live[...] = arrays[name]
    engine.restored()
    packed = shapes.Shapes._make(arrays[f"posted.{name}"] for name in shapes.Shapes._fields)
    for index, (kind, name, version, records) in enumerate(header["posted"]):
        shape = shapes.unpack(packed, index)
        engine.memory.post([Posted(shape, str(kind), name and str(name), int(version), int(records))])
    return engine


def dump_engine(engine: Engine) -> bytes:
    return pack(*_describe_engine(engine))


def load_engine(data: bytes) -> Engine:
    with reading():
        written, header, arrays = unpack(data)
        engine = _restore_engine(parse_spec(header["spec"]), header, arrays, written)
        check_engine(engine)
        return engine


def copy_engine(engine: Engine) -> Engine:
    """Its journal shares the parts that never change."""
    twin = _restore_engine(engine.spec, *_describe_engine(engine), FORMAT)
    twin.journal, twin.timeline = copy(engine.journal), engine.timeline
    twin.memory.shifts = engine.memory.shifts
    return twin


class Saved(NamedTuple):
    """What is stored of a model's windows or lags."""

    header: Header
    arrays: Arrays
    parts: Mapping[str, Any]  # when dumping, as in `Parts`; once loaded, their bytes


def describe_gate(gate: Gate) -> tuple[Header, Arrays]:
    halves = gate.waiting.values()
    return {"waiting_levels": [half.levels for half in halves]}, {
        "learned_ids": np.array(gate.learned, dtype=np.uint64),
        "waiting_ids": np.array(list(gate.waiting), dtype=np.uint64),
        "waiting": np.array([[half.arrived, *half.values] for half in halves], dtype=np.float64),
    }


def restore_gate(header: Header, arrays: Arrays, columns: Columns) -> Gate:
    gate, names = Gate(), columns.inputs
    for identity in arrays["learned_ids"].tolist():
        gate.remember(identity)
    halves = zip(arrays["waiting_ids"].tolist(), arrays["waiting"].tolist(), header["waiting_levels"], strict=True)
    for identity, (arrived, *values), levels in halves:
        fits = all(
            level is None or columns.spec_names.is_level(level, name)
            for level, name in zip(levels, names.categories, strict=True)
        )
        sane = len(values) == names.first_category and not any(abs(value) > 1e30 for value in values)
        require(fits and sane, "a waiting record does not fit the spec")
        gate.waiting[identity] = Half(arrived, values, levels)
    return gate


def dump(engine: Engine, gate: Gate, series: Saved | None, whole: bool) -> tuple[bytes, parts.Parts]:
    """The snapshot and the journal's parts. A `whole` snapshot holds them itself."""
    header, arrays = _describe_engine(engine)
    arrays["timeline"] = engine.timeline.array()
    header["journal"], tail, named = parts.describe(engine.journal)
    gate_header, gate_arrays = describe_gate(gate)
    header, arrays = header | gate_header, arrays | gate_arrays
    if series is not None:
        header["series"], named = series.header, {**named, **series.parts}
        arrays |= {_SERIES + name: array for name, array in series.arrays.items()}
    inside = {_PART + name: np.frombuffer(make(), np.uint8) for name, make in named.items()} if whole else {}
    return pack(header, arrays | tail | inside), named


def load(
    data: bytes, beside: Mapping[str, object], retain: int | str | None = None
) -> tuple[Engine, Gate, Saved | None]:
    with reading():
        written, header, arrays = unpack(data)
        if written == 1 and retain is not None:
            header["spec"]["retain"] = retain
        engine = _restore_engine(parse_spec(header["spec"]), header, arrays, written)
        check_engine(engine)
        named = {**beside, **_under(_PART, arrays)}
        engine.timeline = Timeline.of(arrays["timeline"]) if written > 1 else Timeline()
        if written == 1:
            migration.start_journal(engine, arrays)
        else:
            parts.restore(engine.journal, header["journal"], arrays, named)
        check_journal(engine)
        series = Saved(header["series"], _under(_SERIES, arrays), named) if "series" in header else None
        return engine, restore_gate(header, arrays, engine.columns), series


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
