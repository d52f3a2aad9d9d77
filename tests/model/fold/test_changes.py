"""Undo and a change of any key give what a fresh model would, fed the remaining events under the new spec."""

import json
from contextlib import suppress

import numpy as np
import pytest

from harness.oracle import codes, regression, spec_for, vector
from hingeprox import InvalidInput, JournalGap, Model

FEATURES = {"a": {"noise": {"scale": 0.1}}, "b": {}, "c": {"type": "category"}, "k": {}}
BASE = {"target": "y", "features": FEATURES, "weight": "w", "tolerance": 6.0}
CHANGES = [
    {"features": {"a": {}, "c": {"type": "category"}}},
    {"features": FEATURES},
    {"features": FEATURES | {"b": {"min": -1, "max": 1.5}}},
    {"features": FEATURES | {"k": {"type": "category"}, "c": {}}},
    {"features": FEATURES | {"c": {"type": "category", "max_levels": 2}}},
    {"features": dict(reversed(FEATURES.items())) | {"k": {"impute": True, "noise": {"scale": 0.2}}}, "missing": [2]},
    {"missing": [1]},
    {"missing": None},
    {"loss": {"kind": "huber", "delta": 0.5}},
    {"loss": None},
    {"regularizer": {"l1": 0.05}},
    {"drift": {"half_life": 80}},
    {"drift": "auto"},
    {"weight": None},
    {"intercept": False},
    {"tolerance": 3.5, "bound_records": True, "allowed_outside": 0.02},
    {"seed": 5, "perturbations": 3},
    {"screen": True},
    {"rules": [{"kind": "linear", "terms": {"a": 1}, "max": 1.5}]},
    {"solver": {"method": "nhps"}},
]


def events(random, count):
    for _ in range(count):
        a, b, c, k = random.normal(), random.normal(), int(random.integers(4)), int(random.integers(3))
        inputs = {"a": -9999 if random.random() < 0.004 else a, "b": b, "c": c, "k": k}
        record = inputs | {"y": 2 * a - b + c / 2 + random.normal(), "w": random.choice([1, 1, 2, 0.5]).item()}
        constraint = [
            {"kind": "residual", "features": inputs | {"a": a}, "target": record["y"]},
            {"kind": "prediction", "features": inputs | {"a": a}, "max": record["y"] + 3},
            {"kind": "linear", "terms": {"a": 1, "b": random.normal()}, "max": 4},
        ][random.integers(3)]
        yield [{"record": record}, {"constraint": constraint}, {"record": record, "constraint": constraint}][
            random.choice(3, p=[0.8, 0.1, 0.1])
        ]


def assert_same(model, fresh):
    found, expected = model.estimate(), fresh.estimate()
    for key in ("records", "constraints", "status", "screened", "waiting"):
        assert found[key] == expected[key], key
    assert [each["code"] for each in found["warnings"]] == [each["code"] for each in expected["warnings"]]
    for key in ("coefficients", "iterate", "fit", "metrics"):
        ours, theirs = (
            {name: value for name, value in each[key].items() if value is not None} for each in (found, expected)
        )
        assert ours == pytest.approx(theirs, rel=1e-6, abs=1e-8), key


@pytest.mark.parametrize("seed", range(20))
def test_any_run_of_changes_and_undos(seed):
    random, spec, model = np.random.default_rng(seed), dict(BASE), Model(BASE | {"retain": "400kB"})
    uploads = []
    for _ in range(4):
        sent, before = list(events(random, int(random.integers(30, 120)))), model.version
        model.apply(sent, strict=True)
        uploads.append((before, model.version, sent))
    for change in [CHANGES[seed], *random.choice(CHANGES, 3)]:
        spec, version = {key: value for key, value in (spec | change).items() if value is not None}, model.version
        model.retune(**change)
        if len(uploads) > 2 and random.random() < 0.5:
            after, through, _ = uploads.pop(random.integers(len(uploads)))
            assert model.undo(after, through) == (through - after, model.version) and model.version > version
        if random.random() < 0.5:
            model = Model.load(json.loads(json.dumps(model.export())))
        fresh = Model(spec)
        for _, _, sent in uploads:
            with suppress(InvalidInput):
                fresh.apply(sent)
        assert_same(model, fresh)


def test_rows_sent_between_two_changes_keep_only_what_was_read():
    model = Model({"target": "y", "features": ["a", "b"]})
    model.learn([{"a": 1, "b": 2, "y": 3}])
    model.retune(features=["a"])
    model.learn([{"a": 2, "b": 1, "y": 3}])
    before = model.to_bytes()
    for change in (
        {"features": ["a", "b"]},
        {"target": "z"},
        {"id": "n"},
        {"time": "t", "features": {"h": {"derive": "hour"}}},
    ):
        with pytest.raises(JournalGap, match="the journal has no"):
            model.retune(**change)
    assert model.to_bytes() == before
    model.undo(after=2)
    model.retune(features=["y", "b"], target="a")
    assert model.predict({"y": 3, "b": 2})[0] == pytest.approx(1)


@pytest.mark.parametrize("keys", [{}, {"drift": {"half_life": 300}}, {"tolerance": 5, "bound_records": True}])
def test_a_recent_upload_can_be_undone_long_after_the_journal_filled(keys):
    features, targets = regression(0, n=6000)
    model, fresh = Model(spec_for(4, retain="60kB", **keys)), Model(spec_for(4, **keys))
    model.learn(features[:5000], targets[:5000])
    model.learn(features[:100], targets[:100] + 3)
    model.learn(features[5000:5200], targets[5000:5200])
    rules = [{"kind": "linear", "terms": {"x0": 1}, "max": 1e6}]
    model.retune(rules=rules)
    model = Model.from_bytes(model.to_bytes())
    before, oldest = model.to_bytes(), model.estimate()["journal"]["undo_from"]
    with pytest.raises(JournalGap, match=f"oldest version that can be undone to is {oldest}"):
        model.undo(after=oldest - 1)
    with pytest.raises(JournalGap, match="loss"):
        model.retune(loss={"kind": "huber"})
    assert model.to_bytes() == before
    assert model.undo(after=5000, through=5100) == (100, 5302)
    fresh.learn(features[:5200], targets[:5200])
    np.testing.assert_allclose(vector(model), vector(fresh), rtol=1e-8)
    assert (model.records, len(model.spec.rules)) == (5200, 1)


@pytest.mark.parametrize("arguments", [(-1,), (5,), (3, 2), (0, 9), (1.0,), (True,), ("1",), (3, 4)])
def test_a_bad_range_changes_nothing(arguments):
    model = Model(spec_for(1))
    model.learn([1.0, 2.0, 3.0], [1.0, 2.0, 4.0])
    model.retune(tolerance=1)
    before = model.to_bytes()
    with pytest.raises(InvalidInput):
        model.undo(*arguments)
    assert model.to_bytes() == before


def test_undone_ids_can_be_sent_again_and_their_readings_wait_again():
    model = Model({"target": "y", "features": {"x": {}, "c": {"type": "category"}}, "id": "n"})
    model.learn(
        [{"n": n, "x": n, "c": f"level {n % 2}"} for n in range(6)] + [{"n": 9, "x": 9, "c": "level 1", "y": 18}]
    )
    model.learn([{"n": n, "y": 1000} for n in range(6)] + [{"n": 7, "x": 7, "c": "level 1", "y": 1000}])
    assert model.undo(after=1).undone == 7 and (model.records, model.estimate()["waiting"]) == (1, 6)
    model.retune(features=["x"])
    outcome = model.learn(
        [{"n": n, "y": 2 * n} for n in range(6)] + [{"n": 7, "x": 7, "y": 14}, {"n": 9, "x": 0, "y": 0}]
    )
    assert (outcome.accepted, outcome.duplicates, model.estimate()["waiting"]) == (7, 1, 0)
    assert model.predict({"x": 50})[0] == pytest.approx(100)


def test_a_target_waits_again_when_its_reading_is_undone():
    model = Model({"target": "y", "features": ["x"], "id": "n"})
    model.learn([{"n": 0, "x": 0, "y": 0}, {"n": 1, "x": 500}, {"n": 2, "x": 500, "y": 4}, {"n": 3, "x": 3, "y": 6}])
    model.learn({"n": 1, "y": 2})
    model.undo(after=0, through=2)
    assert (model.records, model.estimate()["waiting"]) == (1, 1)
    model.learn({"n": 1, "x": 1})
    assert model.predict({"x": 50})[0] == pytest.approx(100)


LINE = [{"n": n, "x": n, "y": 2 * n} for n in range(5)]


def readings(numbers, scale=1):
    return [{"n": n, "x": n * scale} for n in numbers]


@pytest.mark.parametrize("keys", [{}, {"by": "unit"}])
@pytest.mark.parametrize("ends", [True, False])
@pytest.mark.parametrize("wrong", ["before", "after", "alone"])
def test_readings_that_came_with_an_undone_upload_can_be_corrected(wrong, ends, keys):
    model = Model({"target": "y", "features": ["x"], "id": "n"} | keys)

    def learn(rows):
        return model.learn([row | {"unit": "a"} for row in rows])

    learn(LINE + readings([5]))
    waiting, whole = readings([7, 8], scale=9), [{"n": 6, "x": 54, "y": 12}]
    upload = learn({"before": waiting + whole, "after": whole + waiting, "alone": waiting}[wrong])
    model.undo(5, upload.version if ends else None)
    model = Model.from_bytes(model.to_bytes())
    assert learn(readings([5, 7, 8])).duplicates == 1
    assert learn(readings([7], scale=3)).duplicates == 1
    learn([{"n": n, "y": 2 * n} for n in (5, 7, 8)])
    assert (model.records, model.predict({"x": 50, "unit": "a"})[0]) == (8, pytest.approx(100))


def test_an_undo_with_no_end_takes_out_the_readings_that_came_last():
    model = Model({"target": "y", "features": ["x"], "id": "n"})
    model.learn(LINE[:3] + readings([8]))
    model.learn(LINE[3:] + readings([6, 7]))
    assert (model.undo(3).undone, model.estimate()["waiting"]) == (2, 1)


def test_a_new_drift_starts_as_far_back_as_a_full_journal_goes():
    features, targets = regression(0, n=6000)
    targets[5000:] += np.linspace(0, 20, 1000)
    drift = {"half_life": 80}
    model, fresh = Model(spec_for(4, retain="100kB")), Model(spec_for(4, retain="100kB", drift=drift))
    for each in (model, fresh):
        each.learn(features, targets)
    model.retune(drift=drift)
    assert not model.estimate()["journal"]["complete"] and "approximate" not in codes(model)
    np.testing.assert_allclose(model.predict(features[-50:]), fresh.predict(features[-50:]), atol=0.05)
    fresh.retune(drift=None)
    assert "approximate" in codes(fresh)


def test_with_no_journal_a_new_half_life_is_approximate_until_the_past_has_faded():
    (features, targets), model = regression(0, n=2000), Model(spec_for(4, retain=0))
    model.learn(features[:1000], targets[:1000])
    model.retune(drift={"half_life": 80})
    assert codes(model) == ["approximate"]
    model.learn(features[1000:], targets[1000:])
    assert codes(model) == []


def test_rows_encoded_before_a_change_of_features_are_refused():
    model = Model({"target": "y", "features": ["a", "b"]})
    batch = model.encoder.records([{"a": 1, "b": 2, "y": 3}]).batch
    model.retune(features=["b", "a"])
    assert (model.fold([batch], [0.0])[0].cause, model.records) == ("stale", 0)


@pytest.mark.parametrize("change", [{"features": {"x": {"min": 100}}}, {"loss": {"kind": "logistic"}}])
def test_a_change_that_would_reject_every_record_is_refused(change):
    model = Model({"target": "y", "features": ["x"]})
    model.learn(np.arange(30.0), 5 + np.arange(30.0) ** 2)
    before = model.to_bytes()
    with pytest.raises(InvalidInput, match="would reject all 30"):
        model.retune(**change)
    assert model.to_bytes() == before
