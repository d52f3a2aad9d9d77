"""Formulas, compiled and run, against `predict`."""

import ctypes
import json
import math
import shutil
import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest

from hingeprox import InvalidInput, Model
from hingeprox.ingest.values.cells import canonical_label

pytestmark = pytest.mark.skipif(not (shutil.which("gcc") and shutil.which("g++")), reason="no C compiler")

STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-O2"]
# Some of the names that Arduino.h takes.
SKETCH = "".join(f"#define {name} !\n" for name in ("LOW", "HIGH", "INPUT", "PI", "word", "bit", "sq", "constrain"))
CATEGORY, CURVE = {"type": "category"}, {"curve": True}
MIXED = {"a": {}, "unit": CATEGORY, "b": {}, "gear": CATEGORY}
SPECS = {
    "plain": {"features": ["a", "b"], "intercept": False},
    "categories": {"features": MIXED, "loss": {"kind": "huber"}, "drift": {"half_life": 100}},
    "absolute": {"features": ["a"], "loss": {"kind": "absolute"}, "regularizer": {"l1": 0.1}},
    "quantile": {"features": {"unit": CATEGORY}, "loss": {"kind": "quantile", "quantile": 0.9}},
    "logistic": {"target": "high", "features": MIXED | {"a": CURVE}, "loss": {"kind": "logistic"}},
    "transforms": {
        "features": {"a": {"degree": 5}, "b": {"transform": "log", "degree": 3}, "c": {"transform": "inverse"}}
    },
    "curves": {"features": {"a": {"curve": {"shape": "increasing"}}, "b": CURVE | {"transform": "sqrt"}}},
    "products": {
        "features": MIXED | {"b": {"degree": 2}, "c": {}},
        "interactions": [["a", "b"], ["a", "c"], ["unit", "b"], ["gear", "unit"]],
    },
    "surface": {
        "features": MIXED | {"a": CURVE, "b": CURVE, "c": {}},
        "interactions": [["a", "b"], ["a", "unit"], ["c", "b"]],
    },
    "gaps": {
        "features": {
            "a": {"min": -7, "max": 7},
            "gappy": {"impute": True, "transform": "log", "min": 0.1},
            "sometimes": CATEGORY | {"impute": True},
            "on": CATEGORY,
        },
        "missing": [-200],
    },
    "derived": {"features": {"a": {}} | {part: {"derive": part} for part in ("hour", "weekday", "month")}, "time": "t"},
}


def rows(count, seed=0, wider=1):
    random = np.random.default_rng(seed)
    for _ in range(count):
        a, b, c = random.uniform(-3, 3) * wider, random.uniform(1, 5) ** wider / wider, random.uniform(1, 2)
        unit, gear = int(random.integers(2 + wider)), int(random.choice([5, 2, 10, -1][: 2 + wider]))
        y = 20 + 3 * math.tanh(a) + math.log(b) * (1 + unit) + a * b / 5 + gear / c + random.normal(0, 0.5)
        when = datetime(2025, 1, 1) + timedelta(hours=random.uniform(0, 4000 * wider))
        yield {
            "a": a,
            "b": b,
            "c": c,
            "y": y,
            "high": int(y + random.normal(0, 3) > 25),
            "gear": gear,
            "on": a > 0,
            "unit": ["west", "east", "north", "new"][unit],
            "gappy": [b, b, None, -200][random.integers(4)],
            "sometimes": ["x", "y", None][unit % 3],
            "t": when.isoformat(timespec="seconds"),
        }


def in_python(model, inputs, folder):
    """Run with no site packages. None stands for a refusal."""
    (folder / "fitted.py").write_text(model.formula("python"), encoding="utf-8")
    script = """
import json, sys, fitted
for x in json.load(sys.stdin):
    try: print(fitted.predict(x))
    except ValueError: print("nan")
"""
    run = subprocess.run(
        [sys.executable, "-S", "-c", script], input=json.dumps(inputs), cwd=folder, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return list(map(float, run.stdout.split()))


def compiled(model, folder):
    source = model.formula("c")
    (folder / "fitted.c").write_text(source, encoding="utf-8")
    (folder / "sketch.cpp").write_text(f"#include <math.h>\n#include <string.h>\n{SKETCH}{source}", encoding="utf-8")
    for command in (
        ["gcc", "-std=c99", *STRICT, "-shared", "-fPIC", "fitted.c", "-o", "fitted.so", "-lm"],
        ["g++", "-std=gnu++11", *STRICT, "-fsyntax-only", "sketch.cpp"],
    ):
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
    library = ctypes.CDLL(str(folder / "fitted.so"))
    library.predict.restype = ctypes.c_double
    return library


def in_c(model, inputs, folder):
    library, described = compiled(model, folder), model.formula("json")["inputs"]

    def cell(place, each, row):
        value = row.get(each["name"])
        if each.get("derive"):
            time = datetime.fromisoformat(row["t"])
            return {"hour": time.hour, "weekday": time.weekday(), "month": time.month}[each["derive"]]
        if value is None or each.get("numeric", True):
            return math.nan if value is None else value
        if not each["levels"]:
            return -1
        library.predict_level.restype = ctypes.c_double
        return library.predict_level(place, canonical_label(value).encode())

    vectors = ([cell(place, each, row) for place, each in enumerate(described)] for row in inputs)
    return [library.predict((ctypes.c_double * len(x))(*x)) for x in vectors]


def assert_agree(model, inputs, folder):
    expected = np.array(model.predictions(inputs)["predictions"], dtype=float)
    assert np.isfinite(expected).mean() > 0.5
    for run in (in_python, in_c):
        np.testing.assert_allclose(run(model, inputs, folder), expected, rtol=1e-10, err_msg=run.__name__)


@pytest.mark.parametrize("name", SPECS)
def test_both_agree_with_predict_within_the_data_beyond_it_and_on_what_it_refuses(name, tmp_path):
    model = Model({"target": "y"} | SPECS[name])
    model.learn(list(rows(400)))
    inputs = [*rows(40, 1), *rows(40, 2, wider=2)]
    bad = [{"a": None}, {"a": -200}, {"a": 8}, {"b": 0}, {"b": -1}, {"c": 0}, {"unit": None}, {"gappy": 0.01}]
    assert_agree(model, inputs + [inputs[0] | change for change in bad], tmp_path)


def test_python_reads_levels_and_times_as_the_model_does(tmp_path):
    features = {"unit": CATEGORY | {"impute": True}, "hour": {"derive": "hour"}}
    model = Model({"target": "y", "features": features, "time": "t", "missing": ["off", -1]})
    spellings = [7, " 7.00", "007", 7.0, "TRUE", True, "é", "e\u0301", "None", "NA", "OFF", "-1.0", -0.0, 0, 2**60, 0.5]
    times = ["2025-03-01T13:45:00+02:00", "2025-03-01 11:00:00Z", "2025-03-01T05:00"]
    times += [1_740_815_000 * per_second for per_second in (1, 10**3, 10**6, 10**9)]
    inputs = [{"unit": unit, "t": time} for unit in spellings for time in times]
    model.learn([row | {"y": 9 + k % 7} for k, row in enumerate(inputs)], strict=True)
    np.testing.assert_allclose(in_python(model, inputs, tmp_path), model.predict(inputs), rtol=1e-10)


@pytest.mark.parametrize("window", [None, {"every": "1h"}])
def test_lags_are_inputs_that_the_caller_remembers(window, tmp_path):
    features = {"a": {"lags": [0, 2]}, "y": {"lags": [1]}, "b": {"lags": [1], "transform": "log"}, "unit": CATEGORY}
    model, start = Model({"target": "y", "features": features, "time": "t", "window": window}), datetime(2025, 1, 1)
    stream = [row | {"t": (start + timedelta(hours=k)).isoformat()} for k, row in enumerate(rows(230))]
    model.learn(stream[:200])
    inputs = [
        now | {"a[-2]": earlier["a"], "y[-1]": last["y"], "b[-1]": last["b"]}
        for earlier, last, now in zip(stream[198:], stream[199:], stream[200:], strict=False)
    ]
    assert f'x[1] "a[-2]": "a" 2 {"window" if window else "record"}s earlier' in model.formula("c")
    for run in (in_python, in_c):
        np.testing.assert_allclose(run(model, inputs, tmp_path), model.predict(stream[200:]), rtol=1e-10)


def test_names_and_levels_stay_text(tmp_path):
    texts = ['"; exit(1); "', "*/ #error /*", "a\nimport os", "b\\", "c??/", "'''°C\u202e", "coding: utf-7", "%s{0}\r."]
    features = {text: {} for text in texts[1:]} | {texts[0]: CATEGORY}
    model, random = Model({"target": "*/\ny", "features": features}), np.random.default_rng(0)
    inputs = [{name: random.normal() for name in features} | {texts[0]: texts[k % 8]} for k in range(80)]
    model.learn([row | {"*/\ny": 9 + random.normal()} for row in inputs], strict=True)
    assert model.formula("json")["inputs"][-1]["levels"] == [" ".join(text.splitlines()) for text in texts]
    assert_agree(model, inputs, tmp_path)


def test_the_header_gives_the_inputs_their_ranges_the_version_and_the_error():
    model, learned = Model({"target": "y", "features": MIXED, "screen": True}), list(rows(200))
    model.learn([*learned, learned[0] | {"a": -9999}])
    low, high = min(row["a"] for row in learned), max(row["a"] for row in learned)
    rmse = model.estimate()["fit"]["rmse"]
    for source in (model.formula("c").partition("*/")[0], model.formula("python").partition("\n\n")[0]):
        for fact in (f'x[0] "a": fitted from {low:.6g} to {high:.6g}', "version 201", f"RMSE {rmse:.4g}", '"east"'):
            assert fact in source
        assert 'x[3] "gear": a category; fitted on 2, 5, 10' in source


@pytest.mark.parametrize("features", [{"unit": CATEGORY}, MIXED | {"a": CURVE}])
def test_a_model_without_records_has_a_formula_that_says_so(features, tmp_path):
    model = Model({"target": "y", "features": features})
    assert "Status: warming_up" in model.formula("c")
    assert_agree(model, list(rows(3)), tmp_path)


def test_python_takes_a_list_in_the_spec_s_order(tmp_path):
    model, row = Model({"target": "y", "features": MIXED}), next(rows(1))
    model.learn(list(rows(50)))
    whole, short = in_python(model, [[row[name] for name in MIXED], [1.0]], tmp_path)
    assert whole == pytest.approx(model.predict(row)[0], rel=1e-10) and math.isnan(short)


def test_another_language_is_refused():
    with pytest.raises(InvalidInput, match="language"):
        Model({"target": "y", "features": ["a"]}).formula("rust")
