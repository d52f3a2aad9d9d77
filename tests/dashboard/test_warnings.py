import re

import numpy as np
import pytest

from tests.dashboard.helpers import cells, create, downloaded, expect, headline, panel, press, records, tab_to

PLAIN = {"features": ["a", "b"], "rules": []}


def colour(locator):
    return locator.evaluate("node => getComputedStyle(node).color")


def test_warnings_come_first_and_each_fix_is_one_step(visit, http, model_id):
    rows, url = records(300), f"/v1/models/{model_id}"
    rows[100]["a"] = -9999
    page = visit(create(http, model_id, rows, **PLAIN, tolerance=50))
    warnings, badge = panel(page, "Warnings"), page.locator(".title .badge")
    messages = [each["message"] for each in http.get(f"{url}/estimate").json()["warnings"]]
    expect(warnings.locator("li")).to_contain_text(messages)
    expect(badge).to_have_text("2 warnings")
    expect(page.locator("#view section:visible").first).to_have_attribute("aria-label", "Warnings")
    expect(panel(page, "Status")).to_contain_text("Not ready to rely on.")
    warned = colour(badge), colour(panel(page, "Status").locator("strong"))

    tab_to(warnings.get_by_role("button", name="Set screen to true"))
    page.keyboard.press("Enter")
    expect(badge).to_have_text("1 warning")
    expect(warnings).to_contain_text(re.compile(r"RMSE went from 1\.\d+ to 0\.5"))
    press(page, "Set bound_records to true")
    expect(panel(page, "Status")).to_contain_text("Ready to use.")
    assert colour(badge) not in warned
    assert http.get(f"{url}/estimate").json()["coefficients"]["a"] == pytest.approx(3, abs=0.15)

    screened = panel(page, "Screened records")
    expect(screened.locator("td")).to_have_text(["100", "a", "−9,999"])
    assert cells(downloaded(page, "Download screened")) == [["record", "field", "value"], ["100", "a", "-9999"]]
    expect(panel(page, "Predicted against measured")).to_contain_text("299 of the 300 records")
    press(page, "Let them back in")
    expect(warnings).to_contain_text("Dominant record.")
    expect(screened).to_contain_text("Screening is off")

    page.get_by_role("link", name="Models").click()
    page.get_by_role("searchbox").fill(model_id)
    fit = http.get(f"{url}/estimate").json()["fit"]
    expect(page.locator("tbody tr")).to_have_text([re.compile(f"{model_id}1 warning300.*{fit['rmse']:.4g}")])
    assert colour(page.locator("tbody .badge")) == warned[0]


def test_a_burst_is_undone_in_one_step(visit, http, model_id):
    rows = records(600)
    for row in rows[200:260]:
        row["y"] += 100
    page = visit(create(http, model_id, rows, **PLAIN))
    page.once("dialog", lambda dialog: dialog.accept())
    press(page, "Undo these records")
    expect(panel(page, "Warnings")).to_contain_text("Took out 60 of the events. The fit's RMSE went from")
    expect(panel(page, "Status")).to_contain_text("Ready to use.")


def test_a_warning_without_a_fix_and_figures_that_mean_nothing(visit, http, model_id):
    rows = [row | {"site": ("North", "north")[at % 2]} for at, row in enumerate(records(100))]
    features = {"a": {}, "site": {"type": "category"}}
    page = visit(create(http, model_id, rows, features=features, rules=[], drift="auto"))
    expect(panel(page, "Warnings")).to_contain_text('both "North" and "north"')
    expect(panel(page, "Warnings").get_by_role("button")).to_have_count(0)
    for name in ("Fit RMSE", "R²", "Cost of constraints"):
        expect(headline(page, name)).to_have_text("–")
    expect(panel(page, "Predicted against measured")).to_contain_text("as the iterate predicted each")
    assert not re.search("null|NaN|undefined", page.locator("main").inner_text())


def test_a_long_noisy_stream_is_mended_by_letting_some_records_lie_outside(visit, http, model_id):
    rows = records(3000)
    for at in range(0, 3000, 150):
        rows[at]["y"] += 3 * (-1) ** (at // 150)
    page = visit(create(http, model_id, rows, **PLAIN, tolerance=2, bound_records=True))
    expect(page.locator(".title .badge")).to_have_text("infeasible")
    press(page, "Let 1% lie outside")
    expect(panel(page, "Status")).not_to_contain_text("No model meets")
    assert http.get(f"/v1/models/{model_id}").json()["spec"]["allowed_outside"] == 0.01


def test_the_sample_spans_the_journal_with_the_served_predictions(http, model_id):
    rows, url = records(5000), f"/v1/models/{model_id}"
    create(http, model_id, rows)
    sample = http.get(f"{url}/sample", params={"limit": 240, "input": "b"}).json()
    chosen = [rows[at] for at in sample["records"]]
    assert len(chosen) == 240 and 0 < np.diff(sample["records"]).min() <= np.diff(sample["records"]).max() < 200
    assert len({at % 24 for at in sample["records"]}) == 24
    assert (sample["measured"], sample["inputs"]["b"]) == ([row["y"] for row in chosen], [row["b"] for row in chosen])
    assert sample["predicted"] == pytest.approx(http.post(f"{url}/predict", json=chosen).json()["predictions"])
    assert '"y" is not a numeric feature' in http.get(f"{url}/sample?input=y").json()["detail"]


def test_the_status_says_when_most_rows_were_rejected(visit, http, model_id):
    rows = [row | {"b": "n/a"} if at % 4 else row for at, row in enumerate(records(400))]
    page = visit(create(http, model_id, rows, **PLAIN))
    expect(panel(page, "Status")).to_contain_text("Most rows were rejected (300, the latest for its b)")
