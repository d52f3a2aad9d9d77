"""Which rows are learned, and what is said of the others."""

import hashlib
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hingeprox import InvalidInput, Model
from hingeprox.ingest import table_from_lines
from hingeprox.model.events import gate

SPEC = {"target": "y", "features": {"x": {"min": -10, "max": 10}}}


@pytest.mark.parametrize("value", [float("nan"), float("inf"), None, "n/a", 9.9e37, [1], 11, -200])
@pytest.mark.parametrize("good", [1, 40])
def test_a_bad_value_rejects_its_row_alone(value, good):
    rows = [{"x": 1, "y": 2}] * good + [{"x": value, "y": 1}]
    model, clean = Model(SPEC | {"missing": [-200]}), Model(SPEC | {"missing": [-200]})
    with pytest.raises(InvalidInput, match=f"row {good}: x"):
        model.learn(rows, strict=True)
    outcome = model.learn(rows)
    clean.learn(rows[:-1])
    assert (outcome.accepted, outcome.rejected, outcome.errors[0][:2]) == (good, 1, (good, "x"))
    assert model.to_bytes() == clean.to_bytes()


@pytest.mark.parametrize("value", [np.nan, np.inf, -9.9e37])
def test_a_bad_value_in_an_array_rejects_its_row_alone(value):
    outcome = Model({"target": "y", "features": ["x"]}).learn(
        np.array([[1.0], [value], [2.0]]), np.array([1, 1, value])
    )
    assert (outcome.accepted, [error[:2] for error in outcome.errors]) == (1, [(1, "x"), (2, "y")])


def test_dicts_arrays_and_frames_give_the_same_state():
    columns = {"x": [1.0, 2.0, 4.0], "c": ["b", "a", "b"], "y": [1.0, 5.0, 2.0]}
    rows = pl.DataFrame(columns).to_dicts()
    matrix = ([[row["x"], row["c"]] for row in rows], columns["y"])
    states = set()
    for given in ((rows,), (columns,), (pd.DataFrame(columns),), (pl.DataFrame(columns),), matrix):
        model = Model({"target": "y", "features": {"x": {}, "c": {"type": "category"}}})
        assert model.learn(*given).accepted == 3
        states.add(model.to_bytes())
    assert len(states) == 1


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"colour": 1}, "colour"),
        ({"missing": ["\ud800"]}, "missing.0"),
        ({"features": ["x", "x"]}, "features"),
        ({"features": ["y"]}, "target"),
        ({"features": {"x": {"noise": {"scale": -1}}}}, "features.x.noise.scale"),
        ({"features": {"hour": {"derive": "hour"}}}, "time"),
        ({"tolerance": "3"}, "tolerance"),
        ({"rules": [{"kind": "linear", "terms": {"z": 1}, "max": 0}]}, "rules.0.terms"),
        ({"rules": [{"kind": "ball", "radius": 1, "min": 1}]}, "rules.0.min"),
        ({"solver": {"step": "theorem"}}, "solver.theory"),
    ],
)
def test_a_bad_spec_names_its_field(change, field):
    with pytest.raises(InvalidInput) as caught:
        Model(SPEC | change)
    assert caught.value.field == field


@pytest.mark.parametrize(
    ("event", "field"),
    [
        ({"record": {"x": 1, "y": 1, "w": -1}}, "w"),
        ({"constraint": {"kind": "residual", "features": [1], "target": 1}}, "tolerance"),
        ({"constraint": {"kind": "residual", "features": [1, 2], "target": 1, "tolerance": 1}}, "features"),
        ({"record": {"x": 1, "y": 1, "w": 1}, "constraint": {"kind": "prediction", "features": {}, "max": 1}}, "x"),
        ({"constraint": {"kind": "linear", "terms": {"x": 1}, "min": 2, "max": 1}}, "min"),
        ({"constraint": {"kind": "cut", "value": 1, "gradient": {"x": 1}, "at": {}}}, "at"),
        ({"gradient": {"x": float("nan")}}, "gradient"),
        ({"recrod": {}}, "recrod"),
    ],
)
def test_a_bad_half_rejects_its_whole_event(event, field):
    model = Model(SPEC | {"weight": "w"})
    outcome = model.apply([{"record": {"x": 1, "y": 1, "w": 1}}, event])
    assert (outcome.accepted, outcome.errors[0][:2]) == (1, (1, field))
    assert (model.version, model.estimate()["constraints"]) == (1, 0)


def test_levels_beyond_the_cap_are_rejected():
    model = Model({"target": "y", "features": {"c": {"type": "category", "max_levels": 2}}, "id": "id"})
    rows = [{"id": index, "c": level, "y": 1} for index, level in enumerate("abca")]
    with pytest.raises(InvalidInput, match="max_levels"):
        model.learn(rows, strict=True)
    outcome = model.learn(rows)
    assert (outcome.accepted, outcome.duplicates, outcome.errors[0][:2]) == (3, 0, (2, "c"))


def test_a_missing_feature_can_be_imputed_by_its_mean():
    model = Model({"target": "y", "features": {"x": {"impute": True}}})
    outcome = model.learn([{"y": 0}, {"x": 1, "y": 2}, {"x": 3, "y": 6}, {"y": 4}])
    assert (outcome.accepted, outcome.rejected) == (3, 1)
    assert model.predict([{"x": 10}, {"x": None}]) == pytest.approx([20, 4])


def test_hour_weekday_and_month_come_from_the_time():
    model = Model(
        {"target": "y", "time": "t", "features": {part: {"derive": part} for part in ("hour", "weekday", "month")}}
    )
    model.learn([{"t": "2024-02-29 23:30:00", "y": 1}, {"t": "1969-12-31T05:00:00", "y": 2}])
    levels = ["hour=23", "hour=5", "weekday=Thu", "weekday=Wed", "month=2", "month=12", "intercept"]
    assert list(model.estimate()["coefficients"]) == levels


def test_late_targets_in_any_order():
    model = Model(SPEC | {"id": "id"})
    first = model.learn([{"id": "a", "x": 1}, {"id": "b", "y": 6}, {"id": "a", "x": 9}, {"id": "lost", "y": 0}])
    assert (first.waiting, first.duplicates, model.records) == (3, 1, 0)
    second = model.learn([{"id": "b", "x": 3}, {"id": "a", "y": 2}, {"id": "a", "y": 7}, {"id": "b", "x": 1, "y": 1}])
    assert (second.accepted, second.duplicates, model.estimate()["waiting"]) == (2, 2, 1)
    assert model.predict({"x": 5})[0] == pytest.approx(10)


def test_waiting_is_bounded_in_count_and_age():
    model = Model(SPEC | {"id": "id", "late": {"max_records": 2, "max_age": 60}})
    steps = [(0, {"id": 1, "x": 1}), (1, {"id": 2, "x": 1}), (50, {"id": 3, "x": 1})]
    steps += [(62, {"id": 2, "y": 1}), (63, {"id": 3, "y": 1}), (64, {"id": 1, "y": 1})]
    outcomes = model.fold([model.encoder.records([row]).batch for _, row in steps], [time for time, _ in steps])
    assert [outcome.version for outcome in outcomes] == [0, 0, 0, 0, 1, 1]


def test_duplicates_are_known_within_the_window():
    model, count = Model(SPEC | {"id": "id"}), gate.DUPLICATE_WINDOW + 1
    model.learn({"id": np.arange(count), "x": np.ones(count), "y": np.ones(count)})
    assert [model.learn({"id": key, "x": 1, "y": 1}).duplicates for key in (1, 0)] == [1, 0]


def test_logistic_predictions_and_their_constraints_are_probabilities():
    rule = {"kind": "prediction", "features": [2], "max": 0.8}
    model, random = Model(SPEC | {"loss": {"kind": "logistic"}, "rules": [rule]}), np.random.default_rng(0)
    x = random.normal(size=500)
    model.learn(x, random.logistic(size=500) < 3 * x)
    assert model.predict({"x": 2})[0] == pytest.approx(0.8)


def test_history_is_bounded_and_sums_to_the_metrics():
    model, x = Model(SPEC), np.random.default_rng(0).normal(size=10_001)
    model.learn(x, 2 * x + np.sin(99 * x))
    history = model.history()
    records, _, errors, _, slopes, _ = np.array(history["rows"]).T
    assert history["columns"] == ["records", "version", "rmse", "mae", "x", "intercept"]
    assert 128 <= len(records) <= 256 and (records[-1], slopes[-1]) == (10_001, model.estimate()["iterate"]["x"])
    assert errors**2 @ np.diff(records, prepend=6) / 9995 == pytest.approx(model.estimate()["metrics"]["rmse"] ** 2)


def test_rows_that_share_a_placeholder_id_are_all_learned():
    model = Model(SPEC | {"id": "id", "missing": ["?", -9999]})
    assert model.learn([{"id": key, "x": 1, "y": 1} for key in ("?", "?", -9999, -9999)]).accepted == 4


def test_a_batch_of_new_ids_passes_the_gate_as_its_rows_would_singly(monkeypatch):
    monkeypatch.setattr(gate, "DUPLICATE_WINDOW", 12)
    monkeypatch.setattr(gate, "_SORTED_FOR_EACH", 3)
    random = np.random.default_rng(0)
    rows = [{"id": int(key) or None, "x": 1, "y": 2} for key in random.integers(0, 150, 3000)]
    rows = [
        row | {str(random.choice(["x", "y"])): None} if row["id"] and at % 97 == 0 else row
        for at, row in enumerate(rows)
    ]
    cuts = random.integers(1, 20, 250).cumsum()

    def learned():
        model = Model(SPEC | {"id": "id"})
        batches = [model.encoder.records(rows[start:stop]).batch for start, stop in pairwise(cuts)]
        return model.fold(batches, range(len(batches))), model.to_bytes()

    verdicts, real = [], gate.Gate.remember_if_new
    monkeypatch.setattr(gate.Gate, "remember_if_new", lambda *given: verdicts.append(real(*given)) or verdicts[-1])
    quick = learned()
    monkeypatch.setattr(gate.Gate, "remember_if_new", lambda *_: False)
    assert quick == learned()
    assert min(verdicts.count(True), verdicts.count(False)) > 30


def test_a_point_keeps_the_identity_that_stored_models_know_it_by():
    digest = hashlib.blake2b(b"m,a=1,b=2 7", digest_size=8, person=b"point").digest()
    encoder = Model(SPEC).encoder
    for more in (0, 2000):
        table = table_from_lines(b"m,b=2,a=1 x=1,y=2 7\n" + b"m x=1,y=2\n" * more, encoder.wanted)
        assert encoder.records(table).batch.ids.tolist() == [int.from_bytes(digest, "little")] + [0] * more
