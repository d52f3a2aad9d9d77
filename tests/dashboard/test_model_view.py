import re

import pytest

from harness.servers import eventually
from tests.dashboard.helpers import as_number, coloured, create, expect, headline, panel, press, records, tab_to


def test_it_follows_a_model_from_empty_to_deleted(visit, http, model_id):
    url = f"/v1/models/{model_id}"
    page = visit(create(http, model_id, tolerance=1.5), refusals=[404])
    expect(panel(page, "Status")).to_contain_text("No records yet.")
    expect(panel(page, "Residuals over time")).to_contain_text("No predictions yet")

    http.post(f"{url}/records", json=records(1))
    expect(panel(page, "Status")).to_contain_text("It has 1 record for 3 coefficients.")

    http.post(f"{url}/records", json=[*records(1200, 1), {"a": "n/a", "b": 0, "y": 0}])
    expect(headline(page, "Records")).to_have_text("1,201")
    expect(panel(page, "Status")).to_contain_text("Ready to use.")
    estimate = http.get(f"{url}/estimate").json()
    names, served = (page.locator(f".multiple {part}").all_inner_texts() for part in ("h3", ".served"))
    assert dict(zip(names, map(as_number, served), strict=True)) == pytest.approx(estimate["coefficients"], rel=1e-3)
    assert page.locator(".figures dt").first.inner_text() == "Fit RMSE"
    fit, recent = estimate["fit"], estimate["recent"]
    for name, value in {"Fit RMSE": fit["rmse"], "R²": fit["r2"], "Recent RMSE": recent["rmse"]}.items():
        assert as_number(headline(page, name).inner_text()) == pytest.approx(value, rel=1e-3)
    expect(page.locator(".multiple").first).to_contain_text(f"standard error {estimate['standard_errors']['a']:.2g}")
    capped = page.locator(".multiple").nth(1)
    expect(capped).to_contain_text("cap ≤ 0.5")
    eventually(lambda: coloured(capped.locator("canvas"), "limit"))
    assert coloured(page.locator(".multiple canvas").first, "limit") is None
    expect(panel(page, "Binding constraints")).to_contain_text("Rule cap")
    expect(panel(page, "Residuals over time")).to_contain_text("1,201 of these 1,201 lie in the tolerance band, ±1.5.")
    expect(panel(page, "Rejected rows")).to_contain_text(re.compile('1 not a number.*"n/a" is not a number'))
    assert not [request for request in page.sent if "tradeoff" in request.url.partition("/v1/")[2]]

    with page.expect_download() as download:
        press(page, "Download history")
    assert download.value.path().read_bytes() == http.get(f"{url}/history?format=csv&times=true").content

    http.delete(url)
    expect(page.get_by_text("There is no model of this name.")).to_be_visible()


def test_the_first_errors_do_not_flatten_the_charts(visit, http, model_id):
    page = visit(create(http, model_id, records(150), retain=0))
    assert http.get(f"/v1/models/{model_id}/latest").json()["predicted"][0] == 0
    for name in ("Residuals over time", "Predicted against measured"):
        expect(panel(page, name)).to_contain_text(re.compile(r"\b[1-5] points? off the scale"))
        top, bottom = eventually(lambda name=name: coloured(panel(page, name).locator("canvas"), "dots"))
        assert bottom - top > 0.5
    # On a scale that reached the first error, 1,000, the later ones would all lie on the axis.
    top, bottom = coloured(panel(page, "Rolling error").locator("canvas"), "accent", start=0.5)
    assert top < 0.5 and bottom - top > 0.1
    panel(page, "Rolling error").locator(".u-over").hover()
    expect(panel(page, "Rolling error").locator(".readout")).to_contain_text(re.compile(r"RMSE 0\.[4-7]\d* after"))


def test_the_offered_tolerance_works_and_is_applied_by_keyboard(visit, http, model_id):
    url = f"/v1/models/{model_id}"
    create(http, model_id, records(400), tolerance=0.2)
    lowest = http.get(f"{url}/estimate").json()["feasibility"]["lowest_tolerance"]
    page = visit("/")

    tab_to(page.get_by_role("searchbox"))
    page.keyboard.insert_text(model_id)
    expect(page.locator("tbody tr")).to_have_text([re.compile(f"{model_id}infeasible400.*(just now|ago)")])
    link = page.get_by_role("link", name=model_id)
    tab_to(link)
    http.patch(url, json={"tolerance": 0.25})
    with page.expect_response(re.compile(r"/v1/models\?")):
        pass
    expect(link).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name=model_id)).to_be_focused()

    status = panel(page, "Status")
    expect(status).to_contain_text("No model meets a tolerance of 0.25.")
    expect(status).to_contain_text(http.get(f"{url}/estimate").json()["feasibility"]["message"])
    offered = float(re.search(r"Apply ([\d.]+)", status.inner_text())[1])
    assert lowest < offered <= 1.011 * lowest
    tab_to(status.get_by_role("button", name=f"Apply {offered:g}", exact=True))
    page.keyboard.press("Enter")
    expect(headline(page, "Tolerance")).to_have_text(f"{offered:g}")
    assert http.get(url).json()["spec"]["tolerance"] == offered
    assert http.get(f"{url}/estimate").json()["status"] == "ok"

    tradeoff = panel(page, "Choosing a tolerance")
    tab_to(tradeoff.get_by_role("button", name="Compute the trade-off"))
    page.keyboard.press("Space")
    tab_to(tradeoff.get_by_text("As a table"))
    page.keyboard.press("Enter")
    costs = [point["rmse"] for point in http.get(f"{url}/tradeoff").json()["points"]]
    shown = tradeoff.locator("td:last-child").all_inner_texts()
    assert list(map(as_number, shown)) == pytest.approx(costs, rel=1e-3)
    eventually(lambda: coloured(tradeoff.locator("canvas"), "accent"))
    tradeoff.get_by_label("Tolerance", exact=True).fill("7")
    page.keyboard.press("Enter")
    expect(headline(page, "Tolerance")).to_have_text("7")


def test_each_trouble_is_explained(visit, http, model_id):
    glitch = {"a": 0, "b": 0, "y": 1500}
    page = visit(create(http, model_id, [*records(300), glitch], tolerance=2), refusals=[404, 422])
    status = panel(page, "Status")
    expect(status).to_contain_text("all but 1 constraint, listed below. Check them for bad readings.")
    expect(page.get_by_role("group", name="Constraints set aside")).to_contain_text("Record 300a 0, b 0 → 1,500")

    clashing = create(http, f"{model_id}-clash", records(20))
    pairs = [{"kind": "residual", "features": {"a": 0, "b": 0}, "target": y, "tolerance": 0.1} for y in range(40)]
    http.post(f"/v1/models/{model_id}-clash/constraints", json=pairs).raise_for_status()
    page.evaluate("path => location.assign(path)", clashing)
    expect(status).to_contain_text("no tolerance can fix that")
    expect(status.get_by_role("button")).to_have_count(0)
    press(page, "Compute the trade-off")
    expect(panel(page, "Choosing a tolerance")).to_contain_text("No trade-off to show: no remembered constraint")

    solver = {"metric": "euclidean", "step": {"initial": 1e6}, "polish": False}
    page.evaluate("path => location.assign(path)", create(http, f"{model_id}-wild", records(300), solver=solver))
    expect(status).to_contain_text("do not rely on this estimate")

    page.once("dialog", lambda dialog: dialog.accept())
    press(page, "Delete")
    expect(page.get_by_role("heading", name="Models", exact=True)).to_be_visible()
    assert http.get(f"/v1/models/{model_id}-wild").status_code == 404


def test_thousands_of_coefficients_come_a_page_at_a_time(visit, http, model_id):
    rows = [{"site": f"s{at:04}", "y": at % 7} for at in range(4999)]
    features = {"site": {"type": "category", "max_levels": 4999}}
    page = visit(create(http, model_id, rows, features=features, rules=[]))
    coefficients = panel(page, "Coefficients")
    expect(coefficients).to_contain_text("1–12 of 5,000")
    expect(coefficients.locator("h3").first).to_have_text("intercept")
    press(page, "Next")
    expect(coefficients.locator("h3").first).to_have_text("site=s0011")
    assert coefficients.locator("canvas").count() == 12
    page.get_by_label("Find a coefficient").fill("S4998")
    expect(coefficients.locator("article:visible")).to_have_text([re.compile("site=s4998.*No history is kept")])


def test_numbers_ranges_and_bounds(visit):
    page = visit("/#/nowhere")
    expect(page.get_by_role("heading", name="No such page")).to_be_visible()

    def call(module, name, calls):
        script = "async ([path, name, calls]) => { const m = await import(path); return calls.map(a => m[name](...a)) }"
        return page.evaluate(script, [f"/static/{module}.js", name, calls])

    ups = {28.84: 28.9, 28.9: 29, 999.5: 1000, 3110.2: 3120, 1.234e-9: 1.24e-9, 0.29: 0.291, 4.56e20: 4.57e20}
    assert call("format", "roundUp", [[value] for value in ups]) == list(ups.values())
    texts = {0: "0", -0.38961: "−0.3896", 123456.7: "123,457", 1.5e-7: "1.5e-7", 2e30: "2e30", None: "–"}
    assert call("format", "figure", [[value] for value in texts]) == list(texts.values())
    for low, high in call("charts/range", "padded", [[[]], [[0, 0]], [[1e30, 1e30]], [[1, 1 + 1e-15]]]):
        assert high - low > 1e-6 * abs(high)

    rules = [
        {"kind": "linear", "terms": [0, -4], "min": -8, "max": 4},
        {"kind": "linear", "terms": {"a": 1, "b": 1}, "max": 0},
        {"kind": "ball", "name": "near", "names": ["a"], "center": {"a": 3}, "radius": 1},
    ]
    script = "async rules => [...(await import('/static/terms/bounds.js')).boundsByCoefficient({rules}, ['a', 'b'])]"
    found = {name: [tuple(each.values()) for each in bounds] for name, bounds in page.evaluate(script, rules)}
    assert found == {
        "b": [("rules.0", "min", -1), ("rules.0", "max", 2)],
        "a": [("near", "min", 2), ("near", "max", 4)],
    }
