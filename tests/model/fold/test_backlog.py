"""A loop of predict and learn, against NumPy's least squares and against the general path."""

import numpy as np
import pytest

from hingeprox import InvalidInput, Model

FEATURES = {"a": {}, "b": {"min": -50}, "twice": {}, "late": {}, "unit": {"type": "category"}}
SPEC = {"target": "y", "features": FEATURES, "weight": "w", "missing": [-999]}


def stream(count):
    """With a collinear column, one that wakes late, a new level, a vast value, and records of no weight."""
    random = np.random.default_rng(0)
    for at in range(count):
        a, b, noise = random.normal(size=3).tolist()
        a *= 1e7 if at == 400 else 1
        late, unit = noise * (at > 200), int(random.integers(3 + (at > 300)))
        row = {"a": a, "b": b + 100, "twice": 2 * a, "late": late, "unit": unit, "w": int(random.integers(3))}
        yield row | {"y": a - b + unit + float(random.normal())}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"intercept": False},
        {"retain": 0},
        {"screen": True},
        {"drift": {"half_life": 30}},
        {"regularizer": {"l2": 0.1}},
        {"loss": {"kind": "huber"}},
        {"rules": [{"kind": "linear", "terms": {"a": 1}, "max": 0.5}]},
        {"bound_records": True, "tolerance": 3},
    ],
    ids=str,
)
def test_each_prediction_is_that_of_the_general_path(options):
    quick, general = Model(SPEC | options), Model(SPEC | options)
    for at, row in enumerate(stream(80 if options.keys() - {"intercept", "screen"} else 450)):
        assert quick.predict(row) == pytest.approx(general.predict([row, row])[:1], rel=1e-7, abs=1e-7), at
        assert quick.learn(row) == general.learn([row])
    assert quick.to_bytes() == general.to_bytes()


def test_predictions_are_those_of_least_squares_with_few_solves(monkeypatch):
    random, model, solves = np.random.default_rng(1), Model({"target": "y", "features": ["a", "b"]}), []
    design = np.c_[random.normal(size=(3000, 2)), np.ones(3000)]
    targets = design @ [1, 2, 3] + random.normal(size=3000)
    solve = model._solve
    monkeypatch.setattr(model, "_solve", lambda *given: solves.append(1) or solve(*given))
    for at, ((a, b, _), y) in enumerate(zip(design.tolist(), targets.tolist(), strict=True)):
        prediction = model.predict({"a": a, "b": b})
        if at % 97 == 96:
            assert prediction == pytest.approx([design[at] @ np.linalg.lstsq(design[:at], targets[:at])[0]])
        model.learn({"a": a, "b": b, "y": y})
    assert len(solves) < 10


@pytest.mark.parametrize("change", [{"a": -999}, {"a": np.nan}, {"b": -60}, {"a": 10**400}, {"a": "x"}, {"unit": None}])
def test_a_bad_row_is_refused_and_changes_nothing(change):
    model, rows = Model(SPEC), list(stream(50))
    for row in rows:
        model.learn(row)
    before = model.predict(rows[0])
    for call in (model.predict, model.learn):
        with pytest.raises(InvalidInput, match=next(iter(change))):
            call(rows[0] | change)
    assert (model.predict(rows[0]), model.records) == (before, 50)


def test_a_change_between_two_predictions_is_seen():
    model, rows = Model(SPEC), list(stream(100))
    model.learn(rows)
    for change in (lambda: model.undo(90), lambda: model.retune(regularizer={"l2": 1}), lambda: model.learn(rows)):
        before = model.predict(rows[0])
        change()
        assert model.predict(rows[0]) == pytest.approx(model.predict(rows[:2])[:1]) != before
