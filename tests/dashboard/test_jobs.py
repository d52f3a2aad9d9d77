"""What a user does after the first fit, with no terminal."""

import json
import re

import numpy as np
import pytest

from harness.servers import eventually
from tests.dashboard.helpers import (
    as_csv,
    as_number,
    cells,
    choose_file,
    create,
    downloaded,
    expect,
    headline,
    panel,
    press,
    records,
    tab_to,
)

PLAIN = {"features": ["a", "b"], "rules": []}
FORMULA = "=SUM(1+1)"


def least_squares(rows):
    design = np.array([[row["a"], row["b"], 1] for row in rows])
    return dict(zip(("a", "b", "intercept"), np.linalg.lstsq(design, [row["y"] for row in rows])[0], strict=True))


def estimate_of(http, model_id):
    return http.get(f"/v1/models/{model_id}/estimate").json()


def test_rules_are_added_priced_edited_and_removed(visit, http, model_id):
    page = visit(create(http, model_id, records(400), **PLAIN), refusals=[422])
    rules, free = panel(page, "Rules"), estimate_of(http, model_id)["fit"]["rmse"]
    tab_to(page.get_by_role("button", name="Go to Rules"))
    for key in ("Enter", "Tab", "Enter", "Tab", "a", "Tab", "Tab", "2", "Enter"):
        page.keyboard.press(key)
    expect(rules.locator("tbody tr")).to_have_text([re.compile(r"^a ≤ 2\+")])
    expect(rules.get_by_role("button", name="Add a rule")).to_be_focused()
    estimate = estimate_of(http, model_id)
    assert estimate["coefficients"]["a"] == pytest.approx(2)
    expect(rules).to_contain_text(f"+{estimate['fit']['rmse'] - free:.2g} RMSE")
    expect(rules).to_contain_text(f"RMSE went from {free:.4g} to {estimate['fit']['rmse']:.4g}.")

    press(page, "Add a rule")
    rules.get_by_label("Kind of rule").select_option("json")
    rules.get_by_role("textbox", name="JSON").fill('{"name": "steep", "kind": "linear", "terms": {"a": 2}, "min": 5}')
    press(page, "Save rule")
    expect(rules.locator(".error")).to_contain_text(re.compile("Not applied.*steep"))
    rules.get_by_label("Kind of rule").select_option("prediction")
    for label, value in {"a": "0", "b": "1", "At least": "1002", "Name": "floor"}.items():
        rules.get_by_label(label, exact=True).fill(value)
    press(page, "Save rule")
    expect(rules.locator("tbody tr").last).to_contain_text("y ≥ 1,002 at a = 0, b = 1floorpart of +")
    assert http.post(f"/v1/models/{model_id}/predict", json={"a": 0, "b": 1}).json()["predictions"] == [
        pytest.approx(1002)
    ]

    press(page, "Edit rules.0")
    expect(rules.get_by_label("At most")).to_have_value("2")
    rules.get_by_label("At most").fill("9")
    press(page, "Save rule")
    expect(rules.locator("tbody tr").first).to_contain_text("a ≤ 9none")
    press(page, "Remove floor")
    expect(rules.locator("tbody tr")).to_have_count(1)
    assert estimate_of(http, model_id)["coefficients"] == pytest.approx(least_squares(records(400)))


def test_a_file_is_appended_reviewed_and_undone_without_touching_what_others_sent(visit, http, model_id):
    first, meanwhile, wrong = records(200), records(7, 1), [row | {"y": row["y"] + 5} for row in records(400, 2)]
    page = visit(create(http, model_id, first, **PLAIN), refusals=[422], reduced_motion="reduce")
    page.on("dialog", lambda dialog: dialog.accept())
    data, pieces = panel(page, "Data"), []

    def interleave(route):
        pieces.append(route)
        if len(pieces) == 2:
            http.post(f"/v1/models/{model_id}/records", json=meanwhile).raise_for_status()
        route.fallback()

    page.route(re.compile("/records"), interleave)
    expect(data).to_be_visible()
    choose_file(page, as_csv([*wrong, {"a": FORMULA, "b": 0, "y": 0}]), "wrong.csv", data)
    expect(data).to_contain_text("wrong.csv: Done. 400 rows learned, 1 rejected.")
    expect(headline(page, "Records")).to_have_text("607")
    expect(panel(page, "Rejected rows")).to_contain_text(FORMULA)
    _, (_, field, _, message, source) = cells(downloaded(page, "Download rejected"))
    assert (field, source) == ("a", f"'{FORMULA},0,0") and message.startswith(f"'\"{FORMULA}")

    page.reload()
    press(page, "Undo wrong.csv")
    expect(data).to_contain_text("Took out wrong.csv, 400 events.")
    expect(headline(page, "Records")).to_have_text("207")
    expect(data.get_by_role("button", name="Undo wrong.csv")).to_have_count(0)
    assert estimate_of(http, model_id)["coefficients"] == pytest.approx(least_squares(first + meanwhile))

    script = "text => { const t = new DataTransfer(); t.items.add(new File([text], 'more.json')); return t }"
    dropped = {"dataTransfer": page.evaluate_handle(script, json.dumps(records(3, 3)))}
    data.locator(".dropzone").dispatch_event("drop", dropped)
    expect(headline(page, "Records")).to_have_text("210")
    data.get_by_text("Undo what was sent some other way").click()
    data.get_by_label("After version").fill("0")
    data.get_by_label("Through version").fill("200")
    press(page, "Undo these")
    expect(headline(page, "Records")).to_have_text("10")


def test_predictions_for_typed_values_and_for_a_file(visit, http, model_id):
    rows = [row | {"site": ("north", FORMULA)[at % 2]} for at, row in enumerate(records(200))]
    features = {"a": {}, "b": {}, "site": {"type": "category"}}
    page = visit(create(http, model_id, rows, features=features, rules=[]), refusals=[422])
    predict, url = panel(page, "Predict"), f"/v1/models/{model_id}/predict?interval=0.9"
    predict.get_by_label("a", exact=True).fill("0.5")
    predict.get_by_role("combobox", name="site").fill("north")
    page.keyboard.press("Enter")
    expect(predict).to_contain_text("No prediction: b is missing.")
    predict.get_by_label("b", exact=True).fill("-1")
    page.keyboard.press("Enter")
    answer = http.post(url, json={"a": 0.5, "b": -1, "site": "north"}).json()
    expect(predict).to_contain_text(f"y {answer['predictions'][0]:,.5g}90% interval {answer['lower'][0]:,.5g} to")
    assert predict.locator("option").evaluate_all("all => all.map(each => each.value)") == ["north", FORMULA]

    asked = [{"@when": f"2024-01-0{at + 1} 08:00", "note": "-2+3"} | row for at, row in enumerate(rows[:4])]
    asked[2]["a"] = "+oops"
    choose_file(page, as_csv(asked), "next week.csv", predict)
    expect(predict).to_contain_text("3 rows predicted. 1 could not be")
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    assert download.value.suggested_filename == "next week-predicted.csv"
    names, *lines = cells(download.value.path().read_bytes())
    table, answer = dict(zip(names, zip(*lines, strict=True), strict=True)), http.post(url, json=asked).json()
    for column, key in {"prediction": "predictions", "lower": "lower", "upper": "upper"}.items():
        assert [float(text) if text else None for text in table[column]] == pytest.approx(answer[key])
    assert table["'@when"] == tuple(row["@when"] for row in asked)
    assert [as_number(text) for text in table["y"] + table["b"]] == [row[name] for name in "yb" for row in asked]
    assert (table["note"][0], table["site"][1]) == ("'-2+3", f"'{FORMULA}")
    assert table["problem"] == ("", "", 'a: "+oops" is not a number', "")

    choose_file(page, b"p,q\n1,2\n", within=predict)
    expect(predict.locator(".error")).to_contain_text(re.compile('No predictions.*"a"'))
    expect(predict.get_by_role("button", name="Download predictions")).to_have_count(0)


def test_an_export_is_imported(visit, http, model_id):
    page = visit(create(http, model_id, records(50)), refusals=[409, 422])
    export = downloaded(page, "Export")
    page.get_by_role("link", name="Models").click()
    page.get_by_role("link", name="Import", exact=True).click()
    choose_file(page, export[:-9], f"{model_id}.json")
    page.keyboard.press("Enter")
    expect(page.locator("#view .error")).to_contain_text(re.compile("Not imported.*JSON"))
    choose_file(page, export, f"{model_id}.json")
    page.keyboard.press("Enter")
    expect(page.locator("#view .error")).to_contain_text("exists already")
    create(http, f"{model_id}-copy", records(5, 1))
    page.get_by_label("Model name").fill(f"{model_id}-copy")
    page.get_by_label("Replace a model").check()
    press(page, "Import")
    expect(headline(page, "Records")).to_have_text("50")
    assert estimate_of(http, f"{model_id}-copy") == estimate_of(http, model_id)


def test_undoing_a_file_leaves_none_of_it_among_the_lags(visit, http, model_id):
    spec = {"features": {"a": {"lags": [0, 2]}, "y": {"lags": [1]}}, "rules": []}
    page = visit(create(http, model_id, records(30), **spec))
    page.on("dialog", lambda dialog: dialog.accept())
    before, rows = estimate_of(http, model_id), records(20, 1)
    rows[10]["a"] = "?!"
    choose_file(page, as_csv(rows), within=panel(page, "Data"))
    expect(panel(page, "Data")).to_contain_text("without their lags, 1 rejected")
    press(page, "Undo data.csv")
    expect(panel(page, "Data")).to_contain_text("Took out data.csv")
    after = estimate_of(http, model_id)
    assert [after[key] for key in ("records", "lags", "coefficients")] == [28, before["lags"], before["coefficients"]]


def test_the_formula_is_copied_with_or_without_the_newer_clipboard(visit, http, model_id):
    page = visit(create(http, model_id, records(50)), permissions=["clipboard-read", "clipboard-write"])
    formula, url = panel(page, "Formula"), f"/v1/models/{model_id}/formula"
    page.evaluate("window.board = navigator.clipboard")
    for language in ("c", "python"):
        formula.get_by_label("Language").select_option(language)
        press(page, "Copy the formula")
        source = http.get(url, params={"language": language}).text
        eventually(lambda source=source: page.evaluate("board.readText()") == source)
        expect(formula).to_contain_text("Copied.")
        page.evaluate("delete Navigator.prototype.clipboard")
    assert downloaded(page, "Download it").decode() == source
