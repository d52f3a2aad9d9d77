from dataclasses import replace
from datetime import datetime, timedelta, timezone

import pytest

from hingeprox.errors import InvalidInput
from hingeprox.ingest import RowReader, Wanted, table_from_csv, table_from_rows
from tests.ingest.tables import at, rows_of

TIME = Wanted((), (), "t")
MOMENT = at(2024, 1, 31, 13, 45)


def read(*values, day_first=None):
    table = table_from_rows([{"t": value} for value in values], replace(TIME, day_first=day_first))
    return [row if isinstance(row, str) else row[0] for row in rows_of(table)]


@pytest.mark.parametrize(
    "value",
    [
        "2024-01-31T13:45:00Z",
        "2024-01-31 13:45:00.000+05:30",
        "2024/1/31 13:45",
        "20240131T134500",
        "2024-01-31_13-45-00",
        "31/01/2024 13.45.00",
        "31.01.2024, 13:45",
        "1/31/24 01:45:00 PM",
        "31-Jan-2024 13:45 UTC",
        "31JAN2024:13:45:00",
        "1/31/2024 13:45:00:000",
        "January 31st, 2024 at 1:45 p.m.",
        "31. Januar 2024 13:45",
        "Wed, 31 Jan 2024 13:45:00 -0400",
        "Wed Jan 31 13:45:00 2024",
        "2024年1月31日 13:45",
        "13:45 31/01/2024",
        "31 01 2024 13 45",
        "2024-01-31 - 13:45",
        "2024-01-31 13:45:00 +0100 CET",
        "Wed Jan 31 2024 13:45:00 GMT+0100 (Central European Standard Time)",
        202401311345,
        MOMENT,
        str(int(MOMENT) * 1000),
        int(MOMENT) * 10**9,
        datetime(2024, 1, 31, 13, 45, tzinfo=timezone(timedelta(hours=9))),
    ],
    ids=ascii,
)
def test_spellings_of_one_wall_clock_time(value):
    assert read(value) == [MOMENT]
    assert RowReader(TIME).read({"t": value}) in (None, ([], [], MOMENT))


def test_midnight_and_noon():
    assert read("2024-01-31 12:00 AM", "2024-01-31 12:00 PM", "2024-01-31 24:00:00", "2024-01-31") == [
        at(2024, 1, 31),
        at(2024, 1, 31, 12),
        at(2024, 2, 1),
        at(2024, 1, 31),
    ]


def test_a_fraction_rounds_alike_among_any_neighbours():
    value = "2024-01-31T13:45:07.123456789"
    assert read(value)[0] == read(value, "NA")[0] == pytest.approx(MOMENT + 7.123456789, abs=1e-6)


@pytest.mark.parametrize(
    "value", ["2023-02-29 00:00:00", "2024-01-31 25:00", "13:45", "soon", 4532.5, True, []], ids=str
)
def test_an_unreadable_time_is_a_fault(value):
    assert read(value, None, "") == ["not_a_time", None, None]


def test_other_dates_settle_the_order():
    assert read("01/02/2024", "13/02/2024")[0] == at(2024, 2, 1)
    assert read("01/02/2024", "01/13/2024")[0] == at(2024, 1, 2)
    assert read("01.02.2024") == [at(2024, 2, 1)]


def test_a_stated_order_is_kept_to():
    assert read("01/02/2024", "13/02/2024", day_first=False) == [at(2024, 1, 2), "not_a_time"]
    assert RowReader(replace(TIME, day_first=True)).read({"t": "01/02/2024"})[2] == at(2024, 2, 1)


@pytest.mark.parametrize("others", [[], ["13/02/2024", "02/13/2024"]])
def test_an_unsettled_order_is_refused_with_line_value_and_fix(others):
    body = "\n".join(["title", "t,a", "01/01/2024,1", *(f"{day},1" for day in ["01/02/2024", *others])]).encode()
    with pytest.raises(InvalidInput, match=r'line 4: "01/02/2024".*day_first'):
        table_from_csv(body, Wanted(("a",), (), "t"))
    assert table_from_csv(body, Wanted(("a",), (), "t"), day_first=True).times[1] == at(2024, 2, 1)
    assert not table_from_csv(body, Wanted(("a",), ())).faults.counts


def test_a_stray_ambiguous_date_costs_only_its_row():
    assert read("2024-01-01", "2024-01-02", "01/03/2024")[1:] == [at(2024, 1, 2), "not_a_time"]


def test_a_two_digit_year_in_front_is_not_taken_for_the_day():
    with pytest.raises(InvalidInput, match="two-digit year"):
        read("24/01/05 10:00", "24/01/05 22:00", "24/01/06 10:00")


@pytest.mark.parametrize(
    "text",
    [
        "t,a\n13 02 2018 00:10,1\n",
        "t,a\n43144.00694,1\n",
        "time,date,a\n00:10,2018-02-13,1\n",
        "DateGMT,a,TimeGMT\n2018-02-13 00:00:00,1,1899-12-31 00:10:00\n",
    ],
)
def test_spaces_serial_dates_and_two_columns(text):
    table = table_from_csv(text.encode(), Wanted(("a",), (), text.partition(",")[0]))
    assert rows_of(table) == [(1, at(2018, 2, 13, 0, 10))]


def test_elapsed_seconds_are_not_taken_for_serial_dates():
    table = table_from_rows([{"t": seconds} for seconds in range(0, 60_000, 1000)], Wanted((), (), "t"))
    assert set(rows_of(table)) == {"not_a_time"}


@pytest.mark.parametrize("form", ["%-m/%-d/%Y %-H:%M", "%d.%m.%y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%Y/%m/%d %H:%M+0100"])
def test_a_long_column_is_read_as_its_cells_are(form):
    moments = [datetime(2024, 1, 1) + timedelta(minutes=997 * n) for n in range(200)]
    table = table_from_rows([{"t": moment.strftime(form)} for moment in moments], Wanted((), (), "t"))
    assert table.times.tolist() == [at(*moment.timetuple()[:5]) for moment in moments]


@pytest.mark.parametrize("per_second", [1, 1000])
def test_a_long_column_of_unix_times(per_second):
    rows = [{"t": str(per_second * (1_700_000_000 + n))} for n in range(100)]
    assert table_from_rows(rows, Wanted((), (), "t")).times.tolist() == list(range(1_700_000_000, 1_700_000_100))


@pytest.mark.parametrize(
    ("name", "day", "clocks"),
    [("hour", "2024-01-31", (9, 13)), ("time", "2024-01-31", ("0900", "1300")), ("time", 45322, (0.375, 13 / 24))],
)
def test_a_time_of_day_may_be_a_number(name, day, clocks):
    body = f"date,{name},a\n" + "".join(f"{day},{clock},1\n" for clock in clocks)
    times = table_from_csv(body.encode(), Wanted(("a",), (), "date")).times
    assert times.tolist() == pytest.approx([at(2024, 1, 31, 9), at(2024, 1, 31, 13)], abs=1e-3)


def test_an_elapsed_time_beside_a_date_is_no_time_of_day():
    table = table_from_csv(b"date,time,a\n2024-01-31,5,1\n2024-01-31,12,1\n", Wanted(("a",), (), "date"))
    assert table.times.tolist() == [at(2024, 1, 31)] * 2


def test_calendar_hours_are_told_from_unix_times():
    hours = [int(f"202401{day}{hour:02}") for day in (30, 31) for hour in range(24)]
    assert read(*hours) == [at(2024, 1, 30) + 3600 * n for n in range(48)]
    assert read(*range(hours[0], hours[0] + 48)) == list(range(hours[0], hours[0] + 48))


def test_the_end_of_an_interval_is_no_offset():
    table = table_from_rows([{"t": f"2024-01-31 {hour:02}:00-{hour + 1:02}:00"} for hour in range(24)], TIME)
    assert table.instants("UTC").tolist() == [at(2024, 1, 31, hour) for hour in range(24)]
