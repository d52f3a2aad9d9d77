"""`hingeprox fit` against CVXPY, on files written here."""

import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from hingeprox import InvalidInput, Model
from hingeprox.cli import app
from hingeprox_client import Client
from tests.reference import data_file

NAMES = ["pressure", "flow", "trace"]
UNPOLISHED = {"polish": False}


class Case:
    """Records on raw scales, 20 noisy copies of each, and a tolerance between the lowest and the slack."""

    def __init__(self, frame, noise, seed=0, share=0.4):
        self.frame, self.names = frame, list(noise)
        self.copies = frame.loc[frame.index.repeat(20), [*noise, "y"]].reset_index(drop=True)
        self.copies[self.names] += np.random.default_rng(seed).normal(
            0, list(noise.values()), (len(frame) * 20, len(noise))
        )
        self.mean, self.deviation = frame[self.names].mean().to_numpy(), frame[self.names].std().to_numpy()
        # CVXPY works on standardised columns; `slopes` and `intercept` are in the user's units.
        self.z = cp.Variable(len(noise) + 1)
        self.slopes = self.z[:-1] / self.deviation
        self.intercept = self.z[-1] - self.slopes @ self.mean
        self.fitted = self.scores(frame)
        self.residuals = self.fitted - frame.y.to_numpy()
        self.misses = self.scores(self.copies) - self.copies.y.to_numpy()
        self.mse = cp.sum_squares(self.residuals) / len(frame)
        self.lowest = cp.Problem(cp.Minimize(cp.norm_inf(self.misses))).solve(cp.CLARABEL)
        self.optimum(self.mse)
        self.tolerance = float(self.lowest + share * (np.abs(self.misses.value).max() - self.lowest))
        self.within = [self.misses <= self.tolerance, self.misses >= -self.tolerance]
        self.spec = {"target": "y", "features": self.names, "tolerance": self.tolerance, "solver": UNPOLISHED}

    def scores(self, frame):
        return ((frame[self.names].to_numpy() - self.mean) / self.deviation) @ self.z[:-1] + self.z[-1]

    def optimum(self, objective, constraints=()):
        problem = cp.Problem(cp.Minimize(objective), list(constraints))
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        return self.fitted.value

    def error(self, estimate, expected):
        x = estimate["coefficients"]
        predicted = self.frame[self.names].to_numpy() @ [x[name] for name in self.names] + x["intercept"]
        return np.abs(predicted - expected).max()


def synthetic(seed, size=300, share=0.4):
    random = np.random.default_rng(seed)
    hidden = random.normal(size=(size, 3)) + random.normal(size=(size, 1))
    frame = pd.DataFrame(hidden * [6, 4000, 1e-3] + [1013, 5e4, 0.02], columns=NAMES)
    frame["y"] = 450 + hidden @ [8, -5, 0.3] + 2 * random.standard_t(4, size)
    frame["w"] = random.uniform(0, 3, size)
    return Case(frame, {"pressure": 0.5, "flow": 200, "trace": 1e-4}, seed, share)


@pytest.fixture(scope="module")
def case():
    return synthetic(7, size=80)


@pytest.fixture
def run(tmp_path):
    def run(records, spec, constraints=None, *options, method="vrhps"):
        (tmp_path / "spec.json").write_text(json.dumps(spec))
        records.to_csv(tmp_path / "records.csv", index=False)
        if isinstance(constraints, pd.DataFrame):
            constraints.to_csv(tmp_path / "posted", index=False)
        elif constraints is not None:
            (tmp_path / "posted").write_text(constraints if isinstance(constraints, str) else json.dumps(constraints))
        arguments = ["fit", tmp_path / "records.csv", "--spec", tmp_path / "spec.json", "--method", method, *options]
        arguments += [] if constraints is None else ["--constraints", tmp_path / "posted"]
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)

    return run


@pytest.fixture
def fit(run):
    def fit(records, spec, constraints=None, *options, method="vrhps"):
        return json.loads(run(records, spec, constraints, "--json", *options, method=method).stdout)

    return fit


def check_certified(case, estimate, expected):
    assert estimate["status"] == estimate["vrhps"]["status"] == "ok"
    assert estimate["vrhps"]["prediction_error"] <= 1e-4 * case.tolerance
    assert case.error(estimate, expected) <= estimate["vrhps"]["prediction_error"] + 3e-5 * case.tolerance


@pytest.mark.parametrize(("seed", "share"), [(0, 0.5), (1, 0.1), (2, 0.005)])
def test_raw_columns_and_posted_constraints(fit, seed, share):
    case = synthetic(seed, share=share)
    estimate = fit(case.frame, case.spec, case.copies)
    check_certified(case, estimate, case.optimum(case.mse, case.within))
    assert (estimate["records"], estimate["constraints"]) == (300, 6000)
    assert estimate["coefficients"] == estimate["iterate"]
    assert case.error(estimate, case.optimum(case.mse)) > 0.01 * case.tolerance


def test_power_plant(fit):
    frame = pd.read_csv(data_file("power_plant.csv")).sample(300, random_state=0).rename(columns={"EP": "y"})
    case = Case(frame.reset_index(drop=True), {"AT": 0.5, "V": 0.5, "AP": 1, "RH": 2})
    check_certified(case, fit(case.frame, case.spec, case.copies), case.optimum(case.mse, case.within))


@pytest.mark.parametrize("layout", ["array", "lines"])
def test_constraint_events_with_their_own_tolerance(fit, case, layout):
    events = [
        {"kind": "residual", "features": row[:3], "target": row[3], "tolerance": case.tolerance}
        for row in case.copies.to_numpy().tolist()
    ]
    text = json.dumps(events, indent=1) if layout == "array" else "\n".join(map(json.dumps, events))
    estimate = fit(case.frame, case.spec | {"tolerance": None}, text)
    check_certified(case, estimate, case.optimum(case.mse, case.within))


def test_weights_and_regulariser(fit, case):
    weights = case.frame.w.to_numpy() / case.frame.w.sum()
    objective = weights @ cp.square(case.residuals) + 0.05 * cp.norm1(case.slopes) + cp.sum_squares(case.slopes) / 2e3
    spec = case.spec | {"weight": "w", "regularizer": {"l1": 0.05, "l2": 1e-3}}
    check_certified(case, fit(case.frame, spec, case.copies), case.optimum(objective, case.within))


def test_screened_records_are_neither_in_the_loss_nor_bounded(fit, case):
    wild = case.frame[:1].assign(pressure=-9999.0)
    records = pd.concat([case.frame[:50], wild, case.frame[50:]])
    estimate = fit(records, case.spec | {"screen": True, "bound_records": True})
    assert estimate["screened"]["count"] == 1
    check_certified(case, estimate, case.optimum(case.mse, [cp.abs(case.residuals) <= case.tolerance]))


def test_l1_gives_exact_zeros(fit, case):
    estimate = fit(case.frame, case.spec | {"regularizer": {"l1": 0.5}})
    check_certified(case, estimate, case.optimum(case.mse + 0.5 * cp.norm1(case.slopes)))
    assert estimate["coefficients"]["trace"] == 0


@pytest.mark.parametrize("polish", [False, True])
def test_huber(fit, case, polish):
    spec = case.spec | {"loss": {"kind": "huber", "delta": 1.5}, "solver": {"polish": polish}}
    expected = case.optimum(cp.sum(cp.huber(case.residuals, 1.5)) / 80, case.within)
    check_certified(case, fit(case.frame, spec, case.copies), expected)


def test_logistic(fit, case):
    labels = (case.frame.y + np.random.default_rng(0).normal(0, 6, 80) > 450).to_numpy() * 1.0
    rule = {"kind": "linear", "terms": {"pressure": 1}, "max": 0.1}
    spec = case.spec | {"tolerance": None, "loss": {"kind": "logistic"}, "rules": [rule]}
    expected = case.optimum(cp.sum(cp.logistic(case.fitted)) - labels @ case.fitted, [case.slopes[0] <= 0.1])
    estimate = fit(case.frame.assign(y=labels), spec)
    assert estimate["status"] == "ok"
    assert case.error(estimate, expected) < 2e-4
    assert estimate["coefficients"]["pressure"] == pytest.approx(0.1)


SHAPES = {
    "bound": ({"kind": "linear", "terms": {"pressure": 1}, "max": 1}, lambda w: w[0] <= 1),
    "equality": (
        {"kind": "linear", "terms": {"pressure": 1, "flow": 500}, "min": 0.2, "max": 0.2},
        lambda w: w[0] + 500 * w[1] == 0.2,
    ),
    "ball": ({"kind": "ball", "radius": 1, "names": NAMES}, lambda w: cp.norm(w) <= 1),
    "quadratic": (
        {"kind": "quadratic", "names": NAMES[:2], "matrix": [[1, 0], [0, 1e6]], "terms": {"flow": -100}, "max": 2},
        lambda w: w[0] ** 2 + (1e3 * w[1]) ** 2 - 100 * w[1] <= 2,
    ),
    "logsumexp": (
        {"kind": "logsumexp", "pieces": [{"terms": {"pressure": 1}}, {"terms": {"flow": -900}, "offset": 1}], "max": 2},
        lambda w: cp.log_sum_exp(cp.hstack([w[0], 1 - 900 * w[1]])) <= 2,
    ),
    "cut": ({"kind": "cut", "value": 1, "gradient": {"pressure": 2}, "at": {"pressure": 1}}, lambda w: w[0] <= 0.5),
}


@pytest.mark.parametrize("as_rule", [True, False])
@pytest.mark.parametrize("name", SHAPES)
def test_every_shape_as_a_rule_and_posted(fit, case, name, as_rule):
    shape, in_cvxpy = SHAPES[name]
    estimate = fit(case.frame, case.spec | {"rules": [shape] * as_rule}, None if as_rule else [shape])
    check_certified(case, estimate, case.optimum(case.mse, [in_cvxpy(case.slopes)]))
    assert case.error(estimate, case.optimum(case.mse)) > 0.01 * case.tolerance


def test_drawn_constraints_and_collinear_categories_agree_with_the_polish(fit, case):
    frame = case.frame.assign(shift=np.tile(["day", "night"], 40), line=np.repeat(list("abcd"), 20))
    features = {"pressure": {"noise": {"scale": 0.5}}, "flow": {}, "shift": {"type": "category"}}
    spec = {"target": "y", "features": features | {"line": {"type": "category"}}, "tolerance": 1e3}
    model = Model(spec)
    model.learn(frame)
    spec["tolerance"] = 1.05 * model.tradeoff()["lowest_tolerance"]
    model = Model(spec)
    model.learn(frame)
    assert model.estimate()["binding"]

    estimate = fit(frame, spec | {"solver": UNPOLISHED})
    x = estimate["coefficients"]
    levels = [x[f"shift={shift}"] + x[f"line={line}"] for shift, line in zip(frame["shift"], frame.line, strict=True)]
    predicted = x["pressure"] * frame.pressure + x["flow"] * frame.flow + levels + x["intercept"]
    assert estimate["status"] == "ok"
    assert np.abs(predicted - model.predict(frame)).max() < 1e-4 * spec["tolerance"]


@pytest.mark.parametrize("share", [0.3, 0.999])
def test_too_low_a_tolerance_is_infeasible_and_the_lowest_works(fit, case, share):
    estimate = fit(case.frame, case.spec | {"tolerance": share * case.lowest}, case.copies)
    lowest = estimate["feasibility"]["lowest_tolerance"]
    assert (estimate["status"], lowest) == ("infeasible", pytest.approx(case.lowest, rel=1e-4))
    assert case.error(estimate, case.optimum(case.mse)) < 1e-4
    assert fit(case.frame, case.spec | {"tolerance": lowest}, case.copies)["status"] == "ok"


def test_posted_constraints_that_contradict_a_rule(fit, case):
    rule = {"kind": "linear", "terms": {"pressure": 1}, "max": 1}
    estimate = fit(case.frame, case.spec | {"rules": [rule]}, [{"kind": "linear", "terms": {"pressure": 1}, "min": 2}])
    assert (estimate["status"], estimate["feasibility"]["lowest_tolerance"]) == ("infeasible", None)
    assert estimate["coefficients"]["pressure"] <= 1


@pytest.mark.parametrize("method", ["hps", "nhps", "vrhps"])
def test_polished_methods_are_exact(fit, case, method):
    estimate = fit(case.frame, case.spec | {"solver": {}}, case.copies, method=method)
    assert (estimate["method"]["method"], estimate["method"]["polish"]) == (method, "exact")
    assert case.error(estimate, case.optimum(case.mse, case.within)) < 1e-5 * case.tolerance


def test_fewer_records_than_coefficients(fit, case):
    estimate = fit(case.frame[:2], case.spec)
    x = estimate["coefficients"]
    assert estimate["status"] == "warming_up"
    assert (case.frame[NAMES][:2] @ [x[name] for name in NAMES] + x["intercept"]).tolist() == pytest.approx(
        case.frame.y[:2]
    )


def test_the_output_continues_in_the_service(fit, case, tmp_path, server, model_id):
    estimate = fit(case.frame, case.spec, case.copies, "--output", tmp_path / "model.json")
    with Client(server.url) as client:
        client.load(model_id, json.loads((tmp_path / "model.json").read_text()))
        assert client.estimate(model_id).coefficients == estimate["coefficients"]
        client.learn(model_id, case.frame[:5])
        assert client.estimate(model_id).records == 85
    with pytest.raises(InvalidInput, match="--force"):
        fit(case.frame, case.spec, None, "--output", tmp_path / "model.json")
    with pytest.raises(InvalidInput, match="one of the inputs"):
        fit(case.frame, case.spec, None, "--output", tmp_path / "records.csv", "--force")


def test_the_summary_and_bad_rows(run, case):
    frame = case.frame.astype({"flow": object})
    frame.loc[3, "flow"] = "broken"
    result = run(frame, case.spec, case.copies)
    assert "ok, 79 records" in result.stdout
    assert "every prediction is within" in result.stdout
    assert "row 3, flow" in result.stderr


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loss": {"kind": "quantile"}}, "smooth loss"),
        ({"drift": "auto"}, "drift"),
        ({"allowed_outside": 0.05}, "allowed_outside"),
        ({"id": "tag"}, "an id repeats"),
        ({"weight": "zero"}, "weight is above zero"),
        ({"tolerance": None}, "needs a tolerance"),
        ({"target": "tag"}, "no record could be used"),
    ],
)
def test_what_vrhps_cannot_honour_is_refused(run, case, changes, message):
    with pytest.raises(InvalidInput, match=message):
        run(case.frame.assign(tag="same", zero=0), case.spec | changes, case.copies)


@pytest.mark.parametrize("l1", [1e-3, 0.3])
def test_l1_and_a_rule_on_the_levels_of_a_category(fit, case, l1):
    codes = np.arange(80) % 3
    frame = case.frame.assign(line=np.array(list("abc"))[codes], pressure=case.frame.pressure + 1e5)
    rule = {"kind": "linear", "terms": {"line=a": 1}, "min": 2}
    features = {name: {} for name in NAMES} | {"line": {"type": "category"}}
    estimate = fit(frame, case.spec | {"features": features, "regularizer": {"l1": l1}, "rules": [rule]})
    levels = cp.Variable(3)
    penalty = l1 * (cp.norm1(case.slopes) + cp.norm1(levels))
    case.optimum(cp.sum_squares(case.residuals + levels[codes]) / 80 + penalty, [levels[0] >= 2])
    assert estimate["status"] == "ok"
    assert [estimate["coefficients"][f"line={name}"] for name in "abc"] == pytest.approx(levels.value, abs=2e-3)


def test_a_ball_of_radius_zero_fixes_its_coefficients(fit, case):
    rule = {"kind": "ball", "radius": 0, "names": NAMES[:2], "center": [1, 0]}
    expected = case.optimum(case.mse, [case.slopes[0] == 1, case.slopes[1] == 0])
    check_certified(case, fit(case.frame, case.spec | {"rules": [rule]}), expected)


def test_a_tolerance_at_the_level_of_rounding(fit, case):
    spec = case.spec | {"tolerance": 1e-9}
    estimate = fit(case.frame, spec, case.copies[:1])
    assert estimate["status"] == "ok"
    assert case.error(estimate, case.optimum(case.mse, [case.misses[0] == 0])) < 1e-5


def test_with_polish_a_glitch_is_set_aside(fit, case):
    glitch = case.copies[:1].assign(y=1e4)
    estimate = fit(case.frame, case.spec | {"solver": {}}, pd.concat([case.copies, glitch]))
    assert (estimate["status"], estimate["vrhps"]["status"]) == ("relaxed", "infeasible")
    assert case.error(estimate, case.optimum(case.mse, case.within)) < 1e-5 * case.tolerance
