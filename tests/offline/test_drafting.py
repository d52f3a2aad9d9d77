import numpy as np
import pytest
from scipy.signal import lfilter

from hingeprox import InvalidInput, Model
from hingeprox.ingest import table_from_frame
from hingeprox.offline.drafting.design import Design, Plan
from hingeprox.offline.drafting.draft import draft_terms
from hingeprox.offline.drafting.judge import Judge
from hingeprox.offline.drafting.rows import Rows


def draft(columns, more=None, **options):
    spec = {"target": "y", "features": {name: {} for name in columns if name not in ("y", "t")}} | (more or {})
    return draft_terms(spec, lambda wanted: [table_from_frame(columns, wanted)], **options)


def is_line(spec):
    return not any(spec["features"].values()) and "interactions" not in spec


def slow(random, size, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=size))


@pytest.mark.parametrize(("size", "noise", "freedom"), [(30, 1, 99), (400, 20, 99), (400, 1, 1.5), (400, 0, 99)])
def test_linear_data_gets_a_line(size, noise, freedom):
    for seed in range(4):
        random = np.random.default_rng(seed)
        a, b, c = random.uniform(1, 5, size), random.normal(size=size), random.integers(0, 5, size) * 1.0
        y = 2 * a - b + c + noise * random.standard_t(freedom, size)
        found = draft({"a": a, "b": b, "c": c, "y": y})
        assert is_line(found.spec) and found.line_rmse == found.draft_rmse


def test_slow_features_do_not_learn_slow_noise_by_heart():
    for seed in range(3):
        random = np.random.default_rng(seed)
        a, b, noise = (slow(random, 3000, 0.99) for _ in range(3))
        assert is_line(draft({"a": a, "b": b, "y": a + b + noise}, lags=False).spec)


def test_terms_are_found_and_a_model_has_the_promised_error():
    random = np.random.default_rng(0)
    a, b, c = random.uniform(-3, 3, (3, 3000))
    ohms, code = np.exp(random.uniform(0, 5, 3000)), random.integers(0, 5, 3000)
    y = np.sin(2 * a) + b * c + np.log(ohms) + np.array([0, 2, -1, 3, 0])[code] + random.normal(0, 0.1, 3000)
    columns = {"a": a, "b": b, "c": c, "ohms": ohms, "code": code, "y": y}
    learned = {name: values[:2000] for name, values in columns.items()}
    found = draft(learned)
    forms = {"a": {"curve": True}, "ohms": {"transform": "log"}, "code": {"type": "category"}}
    assert found.spec["features"] == {"b": {}, "c": {}} | forms and found.spec["interactions"] == [["b", "c"]]
    model = Model(found.spec)
    model.learn(learned)
    assert np.std((model.predict(columns) - y)[2000:]) == pytest.approx(found.draft_rmse, rel=0.1)
    assert found.draft_rmse == pytest.approx(0.1, rel=0.1)


def test_curves_of_features_that_go_together_need_no_interaction():
    for seed in range(3):
        random = np.random.default_rng(seed)
        a, b, c = 0.2 * random.normal(size=(3, 2000)) + random.normal(size=2000)
        found = draft({"a": a, "b": b, "c": c, "y": np.sin(2 * a) + b * b + abs(c) + random.normal(0, 0.3, 2000)})
        assert found.spec == {"target": "y", "features": {name: {"curve": True} for name in "abc"}}


def test_the_errors_of_a_trial_are_those_of_refitting_each_fold():
    random = np.random.default_rng(0)
    a, b, code = random.normal(size=300), random.normal(size=300), random.integers(0, 4, 300) * 1.0
    columns = {"a": a, "b": b, "code": code, "y": a * b + code**2 + random.normal(size=300)}
    plan = Plan({"a": "line", "code": "line", "b": "line"})
    judge = Judge(Design(Rows("y", columns, set(), np.arange(300), False)), plan)
    trial = judge.line
    for move in ({"a": "line", "b": "line"}, {"code": "category"}, {"a": "quadratic"}):  # the last two drop columns
        trial = judge.trial(trial.plan.with_term(move), trial)
    design = np.column_stack([np.eye(4)[code.astype(int)], a, a * a, b, a * b, a * a * b])
    for held in (judge._folds == fold for fold in range(5)):
        errors = judge.targets - design @ np.linalg.lstsq(design[~held], judge.targets[~held])[0]
        assert trial.errors[held] == pytest.approx(errors[held], abs=1e-5)


def test_a_bend_that_differs_by_level_is_drafted_where_a_curve_would_be_too_wide():
    random = np.random.default_rng(0)
    x, code = random.uniform(-1, 1, 4000), random.integers(0, 30, 4000)
    truth = sum(random.normal(size=30)[code] * x**power for power in range(3))
    columns = {"x": x, "code": code, "y": truth + random.normal(0, 0.1, 4000)}
    found = draft(columns)
    assert found.spec["features"] == {"x": {"degree": 2}, "code": {"type": "category"}}
    model = Model(found.spec)
    model.learn(columns)
    assert np.std(model.predict(columns) - truth) < 0.02


def test_lags_are_found_only_in_ordered_rows():
    random = np.random.default_rng(0)
    valve = random.normal(size=1500)
    y = lfilter([0, 0, 0, 1], [1, -0.8], valve + random.normal(0, 0.1, 1500))
    assert draft({"valve": valve, "y": y}).spec["features"] == {"valve": {"lags": [0, 3]}, "y": {"lags": [1]}}
    for order in (random.permutation(1500), y.argsort()):
        assert is_line(draft({"valve": valve[order], "y": y[order]}).spec)
    backwards = {"valve": valve[::-1], "y": y[::-1], "t": 1.7e9 - 60 * np.arange(1500)}
    assert is_line(draft(backwards, {"time": "t"}, derive=False).spec)


def test_few_rows_and_what_cannot_be_drafted():
    columns = {"a": np.arange(5.0), "y": np.arange(5.0) ** 2}
    assert draft(columns).line_rmse is None
    with pytest.raises(InvalidInput, match="afterwards"):
        draft(columns, {"weight": "w"})
    with pytest.raises(InvalidInput, match="up to 100 features"):
        draft({f"x{k}": columns["a"] for k in range(101)})


def own_error(spec, columns):
    model = Model(spec)
    model.learn(columns)
    return model.estimate()["fit"]["cv_rmse"]


@pytest.mark.parametrize("order", [np.positive, np.sort])
def test_a_thermistor_gets_a_curve_of_its_logarithm(order):
    random = np.random.default_rng(0)
    logs = order(random.uniform(6, 12, 1500))
    kelvin = 1 / (1.129e-3 + 2.341e-4 * logs + 8.77e-8 * logs**3)
    found = draft({"ohms": np.exp(logs), "y": kelvin + random.normal(0, 0.02, 1500)})
    assert found.spec["features"] == {"ohms": {"transform": "log", "curve": True}}
    assert found.draft_rmse == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("bend", [lambda v: np.tanh(2 * v), np.square], ids=["odd", "even"])
def test_a_lag_gets_its_curve(bend):
    random = np.random.default_rng(0)
    v = random.normal(size=1500)
    columns = {"v": v, "y": lfilter([1], [1, -0.7], bend(np.roll(v, 7)) + random.normal(0, 0.05, 1500))}
    found = draft(columns)
    assert found.spec["features"] == {"v": {"curve": True, "lags": [0, 7]}, "y": {"lags": [1]}}
    assert found.draft_rmse == pytest.approx(0.05, rel=0.1)
    assert found.draft_rmse == pytest.approx(own_error(found.spec, columns), rel=0.02)


def test_the_error_at_a_sharp_bend_is_the_models_own():
    random = np.random.default_rng(0)
    wind, unit = 8 * random.weibull(2, 1500), random.choice(list("abc"), 1500)
    power = 3600 * np.clip((wind - 3) / 9, 0, 1) ** 3 * np.where(unit == "a", 0.7, 1)
    columns = {"wind": wind, "unit": unit, "y": power + random.normal(0, 10, 1500)}
    found = draft(columns, {"features": {"wind": {}, "unit": {"type": "category"}}})
    assert found.draft_rmse == pytest.approx(own_error(found.spec, columns), rel=0.01)
