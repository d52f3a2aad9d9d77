"""A sensor's file and a reference's become a calibration, with no step in between."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.dashboard.helpers import as_csv, choose_file, expect, headline, new_file_picker, panel, press
from tests.reference import data_file

HOURS, THIN = 120, 7


def logs():
    """Twelve readings an hour, but for one thin hour. The reference is three hours ahead, and has error codes."""
    random, start = np.random.default_rng(0), datetime(2024, 3, 20)
    readings = (random.uniform(5, 50, (HOURS, 1, 2)) + random.normal(size=(HOURS, 12, 2))).round(2)
    truth = (readings.mean(axis=1) @ [0.7, 0.05] + 3 + random.normal(0, 0.3, HOURS)).round(2)
    sensor = [
        {"stamp": start + timedelta(hours=hour, minutes=5 * step), "pm": pm, "rh": rh}
        for hour in range(HOURS)
        for step, (pm, rh) in enumerate(readings[hour, : 4 if hour == THIN else 12])
    ]
    reference = [
        {"when": start + timedelta(hours=hour + 3), "pm": pm, "rh": 99.5 - hour} for hour, pm in enumerate(truth)
    ]
    reference += [{"when": start + timedelta(hours=hour + 3.5), "pm": -999, "rh": 50} for hour in range(20)]
    design = np.c_[readings.mean(axis=1), np.ones(HOURS)]
    return as_csv(sensor), as_csv(reference), np.linalg.lstsq(np.delete(design, THIN, 0), np.delete(truth, THIN))[0]


def coefficients(http, model_id):
    return list(http.get(f"/v1/models/{model_id}/estimate").json()["coefficients"].values())


def test_two_dropped_files_make_a_collocation_and_a_wrong_zone_is_mended(visit, http, model_id):
    sensor, reference, expected = logs()
    page = visit("/", viewport={"width": 360, "height": 740})
    page.on("dialog", lambda dialog: dialog.accept())
    script = (
        "all => { const t = new DataTransfer(); for (const [a, b] of all) t.items.add(new File([b], a)); return t }"
    )
    files = [["station.csv", reference.decode()], ["box.csv", sensor.decode()]]
    page.dispatch_event("body", "drop", {"dataTransfer": page.evaluate_handle(script, files)})
    for name in ("station.csv", "box.csv"):
        press(page, "Swap sensor and reference")
        expect(panel(page, "Sensor")).to_contain_text(name)
    expect(page.get_by_role("checkbox", name="pm")).to_be_checked()
    expect(page.get_by_label("Fewest readings")).to_have_value("9")
    page.get_by_role("checkbox", name="rh").check()
    page.get_by_label("Model name").fill(model_id)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    press(page, "Create and learn")
    expect(panel(page, "Warnings")).to_contain_text("moved 3 hours earlier")

    data = panel(page, "Data")
    press(page, "Undo station.csv")
    expect(headline(page, "Records")).to_have_text("0")
    expect(data.get_by_label("Read it like").locator("option")).to_have_text(
        ["Any other file", "box.csv", "station.csv"]
    )
    data.get_by_label("Read it like").select_option(label="station.csv")
    data.get_by_label("Time zone of the file").fill("+03:00")
    choose_file(page, reference, "station.csv", data)
    expect(panel(page, "Windows").locator("li")).to_have_text(["119 made", "1 too thin", "0 unmatched"])
    expect(panel(page, "Status")).to_contain_text("Ready to use.")
    assert coefficients(http, model_id) == pytest.approx(expected)
    expect(panel(page, "Windows")).to_contain_text(f"reference pm = {expected[2]:.6g} + {expected[0]:.6g} × pm")
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    page.get_by_role("link", name="Report").click()
    expect(data).to_contain_text("Period2024-03-20 00:00:00 to 2024-03-24 23:00:00Windows1h: 119 made")


def test_the_public_collocation_gets_its_known_answer(visit, http, model_id):
    sensor, reference = data_file("collocated_sensor_2.csv"), data_file("collocated_reference.csv")
    page = visit("/#/new")
    new_file_picker(page).set_input_files(sensor)
    page.get_by_label("Are the true values in another file?").set_input_files(reference)
    panel(page, "Reference").get_by_role("combobox", name="Param").select_option("PM2.5-88101")
    page.get_by_role("checkbox", name="RH (%)").check()
    page.get_by_label("Model name").fill(model_id)
    press(page, "Create and learn")
    expect(panel(page, "Windows")).to_contain_text("708 made")
    expect(headline(page, "Fit RMSE")).to_have_text("1.402")
    expect(headline(page, "R²")).to_have_text("0.563")
    assert coefficients(http, model_id) == pytest.approx([0.70405, 0.01065, 3.68638], abs=1e-5)
