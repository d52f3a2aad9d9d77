"""A fault that lasts for a while and ends is no new level: it is named, can be undone, and is screened."""

import numpy as np
import polars as pl
import pytest

from harness.oracle import codes, least_squares, regression, spec_for, vector, with_ones
from hingeprox import Model
from tests.reference import data_file

FIELDS = ["x0", "x1", "x2", "x3", "y"]


def plant(count=3000):
    return pl.read_csv(data_file("power_plant.csv"), infer_schema_length=None).to_numpy()[:count]


def learned(table, **keys):
    model = Model(spec_for(table.shape[1] - 1, **keys))
    model.learn(table[:, :-1], table[:, -1])
    return model


def slipped(table, column, *stretches, factor=10.0, offset=0.0):
    """The table with the fault, and without those records."""
    rows, faulty = np.concatenate([np.arange(*each) for each in stretches]), table.copy()
    faulty[rows, column] = faulty[rows, column] * factor + offset
    return faulty, np.delete(table, rows, axis=0)


def assert_fits(model, sound):
    np.testing.assert_allclose(vector(model), least_squares(with_ones(sound[:, :-1]), sound[:, -1]), rtol=1e-7)
    assert codes(model) == []


@pytest.mark.parametrize("stretch", [(0, 50), (30, 80), (1500, 1503), (1500, 1550), (1000, 1400), (2750, 2800)])
@pytest.mark.parametrize(("column", "factor"), [(4, 10), (4, 0.001), (0, 100), (2, 10)])
def test_a_unit_slip_is_named_undone_or_screened(column, factor, stretch):
    faulty, sound = slipped(plant(), column, stretch, factor=factor)
    model = learned(faulty)
    (warning,) = model.estimate()["warnings"]
    assert (warning["code"], warning["field"]) == ("dominant_record", FIELDS[column])
    assert warning["records"] == list(range(*stretch))[-100:]
    assert warning["undo"] == {"after": stretch[0], "through": stretch[1]}
    model.undo(**warning["undo"])
    assert_fits(model, sound)

    model = learned(faulty, screen=True)
    assert_fits(model, sound)
    assert model.estimate()["metrics"]["rmse"] < 4.8
    model.retune(screen=False)
    np.testing.assert_array_equal(vector(model), vector(learned(faulty)))


@pytest.mark.parametrize("screen", [False, True])
@pytest.mark.parametrize(
    ("column", "factor", "offset"), [(4, 1, 40), (4, 0, 500), (0, 1, 20), (0, 0, 45), (0, 0, 59), (0, 0.1, 0)]
)
def test_a_fault_near_the_real_values_is_named(column, factor, offset, screen):
    faulty, sound = slipped(plant(), column, (1000, 1300), factor=factor, offset=offset)
    model = learned(faulty, screen=screen)
    (warning,) = model.estimate()["warnings"]
    assert warning["undo"] == pytest.approx({"after": 1000, "through": 1300}, abs=3)
    model.undo(**warning["undo"])
    assert codes(model) == []
    np.testing.assert_allclose(model.predict(sound[:, :4]), learned(sound).predict(sound[:, :4]), atol=0.3)


def test_a_short_early_burst_in_a_weak_feature():
    faulty, sound = slipped(plant(1000), 3, (30, 40), factor=1000)
    assert codes(learned(faulty)) == ["dominant_record"]
    assert_fits(learned(faulty, screen=True), sound)


def test_a_fault_that_comes_again_and_again():
    faulty, sound = slipped(plant(1500), 4, (200, 260), (500, 560), (800, 860), (1100, 1160))
    (warning,) = learned(faulty).estimate()["warnings"]
    assert (warning["fix"], "undo" in warning) == ({"screen": True}, False)
    assert_fits(learned(faulty, screen=True), sound)


def test_sound_records_that_were_outnumbered_for_a_while_come_back():
    faulty, sound = slipped(plant(), 4, (30, 430))
    assert_fits(learned(faulty, screen=True), sound)


@pytest.mark.parametrize(
    "keys", [{"drift": "auto"}, {"drift": {"half_life": 300}}, {"loss": {"kind": "huber"}}, {"retain": "64kB"}]
)
@pytest.mark.parametrize("column", [0, 4])
def test_under_other_settings(column, keys):
    faulty, sound = slipped(plant(), column, (2400, 2650), factor=1000)
    expected, model = learned(sound, **keys).predict(sound[:, :4]), learned(faulty, **keys)
    assert codes(model) == ["dominant_record"] or np.abs(model.predict(sound[:, :4]) - expected).max() < 1.5
    model = learned(faulty, screen=True, **keys)
    np.testing.assert_allclose(model.predict(sound[:, :4]), expected, atol=0.01)
    assert (model.estimate()["screened"]["count"], codes(model)) == (250, [])


@pytest.mark.parametrize("column", [0, 4])
def test_it_is_remembered_when_the_journal_has_moved_on(column):
    faulty, sound = slipped(plant(9000), column, (500, 550), factor=100)
    (warning,) = learned(faulty, retain="20kB").estimate()["warnings"]
    assert (warning["records"], "undo" in warning) == (list(range(500, 550)), False)
    assert_fits(learned(faulty, retain="20kB", screen=True), sound)


@pytest.mark.parametrize("retain", ["16MiB", "40kB"])
def test_batching_restarts_and_undo_make_no_difference(retain):
    faulty, _ = slipped(np.column_stack(regression(0, n=1500)), 4, (300, 360), (1200, 1300), factor=50)
    faulty[2, 0] = -1e7
    whole, pieces = learned(faulty, screen=True, retain=retain), Model(spec_for(4, screen=True, retain=retain))
    for piece in np.array_split(faulty, 23):
        pieces.learn(piece[:, :4], piece[:, 4])
        pieces = Model.load(pieces.export())
    assert pieces.estimate() == whole.estimate() and whole.estimate()["screened"]["count"] == 161
    whole.undo(after=1190, through=1310)
    fresh = learned(np.delete(faulty, range(1190, 1310), axis=0), screen=True, retain=retain)
    np.testing.assert_allclose(vector(whole), vector(fresh), rtol=1e-9)
    assert whole.estimate()["screened"] == fresh.estimate()["screened"]


def test_levels_keep_their_columns_when_a_rule_named_one_after_the_journal_filled():
    random = np.random.default_rng(0)
    sites = np.r_[random.integers(0, 2, 2900), random.integers(0, 3, 100), random.integers(0, 4, 500)]
    x, is_sound = random.normal(size=3500), abs(np.arange(3500) - 3100) > 20
    y = 50 + x + 3 * sites + 0.1 * random.normal(size=3500)
    frame = pl.DataFrame({"x": x, "site": sites.astype(str), "y": np.where(is_sound, y, 10 * y)})
    model = Model(
        {"target": "y", "features": {"x": {}, "site": {"type": "category"}}, "screen": True, "retain": "40kB"}
    )
    model.learn(frame[:3000])
    model.retune(rules=[{"kind": "linear", "terms": {"site=3": 1}, "max": 100}])
    model.learn(frame[3000:])
    assert (model.estimate()["screened"]["count"], codes(model)) == (41, [])
    np.testing.assert_allclose(model.predict(frame), 50 + x + 3 * sites, atol=0.05)


@pytest.mark.parametrize("screen", [False, True])
@pytest.mark.parametrize("case", ["set point", "storm", "smooth peak", "restless"])
def test_real_excursions_are_left_alone(case, screen):
    random, rows = np.random.default_rng(0), np.arange(2000)
    x, errors, peak = random.normal(20, 1, 2000), random.normal(size=2000), np.exp(-(((rows - 900) / 25) ** 2))
    x += {"set point": 60.0 * (abs(rows - 900) < 100), "storm": 300 * peak}.get(case, 0.0)
    errors = {"smooth peak": 0.1 * errors + np.sin(rows / 9) + 7 * peak, "restless": errors * (1 + 9 * peak)}.get(
        case, errors
    )
    table = np.column_stack([x, 2 * x + errors])
    assert_fits(learned(table, screen=screen), table)


def test_a_burst_longer_than_the_list_of_wild_records():
    faulty, sound = slipped(np.column_stack(regression(0, n=24_000, d=1)), 1, (12_000, 17_000), offset=1e4)
    model = learned(faulty, screen=True)
    assert_fits(model, sound)
    assert (model.estimate()["screened"]["count"], len(model._engine.screen.bursts)) == (5000, 1)
