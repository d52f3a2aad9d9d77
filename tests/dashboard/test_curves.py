import re

import numpy as np
import pytest

from harness.servers import eventually
from tests.dashboard.helpers import as_csv, choose_file, coloured, create, expect, headline, learn_file, panel, press
from tests.dashboard.test_report import sheets


def bent(count=400):
    """y rises with the column "20" and then falls a little, and is straight in "10"."""
    values = np.random.default_rng(0).uniform(0, 1, (count, 3)).round(4).tolist()
    return [{"20": a, "10": b, "y": round(10 * np.sin(2.2 * a) + 2 * b + noise, 4)} for a, b, noise in values]


def test_a_curve_is_fitted_drawn_shaped_and_straightened(visit, http, model_id):
    url = f"/v1/models/{model_id}"
    page = visit(create(http, model_id, bent(), features=["20", "10"], rules=[]), refusals=[422])
    curves, rules = panel(page, "Curves"), panel(page, "Rules")
    press(page, "Fit a curve")
    expect(curves).to_contain_text(re.compile(r"Made 20 a curve. The fit's RMSE went from 1\.\d+ to 0\.2"))
    expect(curves.locator("h3")).to_have_text(["20"])
    expect(panel(page, "Coefficients").locator("h3:visible")).to_have_text(["10", "intercept"])
    assert list(http.get(url).json()["spec"]["features"]) == ["20", "10"]
    # The records hug the curve to its end, where it has come down from its peak.
    line = eventually(lambda: coloured(curves.locator("canvas"), "served", start=0.9))
    dots = coloured(curves.locator("canvas"), "dots", start=0.9)
    assert coloured(curves.locator("canvas"), "served")[0] < line[0]
    assert dots[0] < line[0] and dots == pytest.approx(line, abs=0.06)

    def predictions():
        grid = [{"20": at / 50, "10": 0.9} for at in range(1, 50)]
        return np.array(http.post(f"{url}/predict", json=grid).json()["predictions"])

    press(page, "Add a rule")
    rules.get_by_label("Kind of rule").select_option("shape")
    press(page, "Save rule")
    expect(rules.locator("tbody tr")).to_have_text([re.compile(r"y is increasing in 20\+0\.\d+ RMSE")])
    assert np.diff(predictions()).min() > -1e-6
    press(page, "Edit 20 increasing")
    rules.get_by_role("combobox", name="Shape").last.select_option("concave")
    press(page, "Save rule")
    expect(curves.locator("article")).to_contain_text("concave")
    assert np.diff(predictions()).min() < -0.1 and np.diff(predictions(), 2).max() < 1e-6

    press(page, "Add a rule")
    rules.get_by_label("Kind of rule").select_option("range")
    rules.get_by_label("At most").fill("11")
    press(page, "Save rule")
    expect(rules.locator("tbody tr").first).to_contain_text("y ≤ 11 at every input")
    assert predictions().max() <= 11 + 1e-6

    page.get_by_role("link", name="Report").click()
    expect(page.locator(".equation")).to_have_text(re.compile(r"y = [−\d.]+ \+ f\(20\) \+ [\d.]+ × 10$"))
    eventually(lambda: coloured(panel(page, "Curves").locator("canvas"), "served"))
    assert sheets(page) == {1}
    page.go_back()
    press(page, "Remove 20 concave")
    expect(rules.locator("tbody tr")).to_have_count(1)
    press(page, "Straighten 20")
    expect(curves).to_contain_text("None.")
    assert http.get(url).json()["spec"]["features"] == {"20": {}, "10": {}}


def test_the_report_writes_out_transforms_and_interactions(visit, http, model_id):
    rows = [{"r": 1 + at, "t": at % 7, "unit": "ab"[at % 2], "y": at % 5} for at in range(60)]
    features = {"r": {"transform": "log", "degree": 2}, "t": {"curve": True}, "unit": {"type": "category"}}
    page = visit(create(http, model_id, rows, features=features, interactions=[["t", "unit"]], rules=[]) + "/report")
    terms = ["intercept", "ln(r)", "ln(r)^2", "f(t)", "[unit=a]", "[unit=b]", "f(t:unit)"]
    expect(panel(page, "Equation").locator("td:first-child")).to_have_text(terms)


def test_terms_are_drafted_from_a_file_and_then_learned(visit, http, model_id):
    page = visit("/#/new", reduced_motion="reduce")
    choose_file(page, as_csv([{"angle": row["20"], "load": row["10"], "y": row["y"]} for row in bent()]))
    terms = panel(page, "Terms")
    press(page, "Draft terms")
    # The noise is uniform on (0, 1), so nothing can do better than 0.29.
    expect(terms).to_contain_text(re.compile(r"curve of angle.* 400 rows: 1\.\d+ for the line, 0\.(2[7-9]|3[01])"))
    page.get_by_role("checkbox", name="load").uncheck()
    press(page, "Create and learn")
    expect(page.get_by_text("the form has changed since the terms were drafted")).to_be_visible()
    page.get_by_role("checkbox", name="load").check()
    learn_file(page, model_id)
    expect(panel(page, "Curves").locator("h3")).to_have_text(["angle"])
    expect(headline(page, "Fit RMSE")).to_have_text(re.compile(r"^0\.2[7-9]"))
    spec = http.get(f"/v1/models/{model_id}").json()["spec"]
    assert spec["screen"] and spec["features"] == {"angle": {"curve": True}, "load": {}}


def test_each_levels_curve_is_named_in_its_own_colour(visit, http, model_id):
    gains = {"<b>a</b>": 1, "b": 2, "c": 3}
    rows = [{"x": at / 40, "unit": unit, "y": gain * at / 40} for at in range(40) for unit, gain in gains.items()]
    features = {"x": {"curve": True}, "unit": {"type": "category"}}
    page = visit(create(http, model_id, rows, features=features, interactions=[["x", "unit"]], rules=[]))
    tile = panel(page, "Curves").locator("article")
    expect(tile.locator(".legend span")).to_have_text([f"unit={unit}" for unit in gains])
    expect(tile.locator(".legend span:has(.level-2)")).to_have_text("unit=c")
    steepest = eventually(lambda: coloured(tile.locator("canvas"), "level-2", start=0.9))
    assert steepest[1] < coloured(tile.locator("canvas"), "level-0", start=0.9)[0]
    expect(panel(page, "Coefficients")).not_to_contain_text("64 coefficients")
