from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hingeprox.cli.files import chunk_table, read_chunks
from hingeprox.ingest import ReadOptions, Wanted, read_table, table_from_frame, table_from_rows
from hingeprox.ingest.zones import LocalClock
from tests.ingest.tables import at

WANTED = Wanted(("a",), (), "t")
NOON = at(2024, 7, 1, 12)


def local_series(zone, start, minutes, count):
    """True instants, and the same as a clock on the wall shows them."""
    moments = [start.replace(tzinfo=UTC) + timedelta(minutes=minutes * n) for n in range(count)]
    walls = [moment.astimezone(ZoneInfo(zone)).replace(tzinfo=UTC).timestamp() for moment in moments]
    return np.array([moment.timestamp() for moment in moments]), np.array(walls)


@pytest.mark.parametrize(
    "time",
    [
        *("2024-07-01T12:00:00Z", "2024-07-01T17:30:00.000+05:30", "2024-07-01 07:00-0500", "1 Jul 2024 14:00 CEST"),
        *("Mon Jul 1 08:00:00 EDT 2024", "2024-07-01 21:00:00", "2024/07/01 21:00", NOON, 45474.875, "45474,875"),
        datetime(2024, 7, 1, 13, tzinfo=ZoneInfo("Europe/London")),
    ],
)
@pytest.mark.parametrize("count", [1, 100])
def test_an_offset_in_the_text_wins_over_the_zone(time, count):
    assert table_from_rows([{"t": time}] * count, WANTED).instants("Asia/Tokyo").tolist() == [NOON] * count


def test_frames_and_points_keep_their_zones():
    frame = pd.DataFrame({"a": [1], "t": pd.to_datetime(["2024-07-01 14:00"]).tz_localize("Europe/Paris")})
    polars = pl.DataFrame({"a": [1], "t": [datetime(2024, 7, 1, 14)]})
    polars = polars.with_columns(pl.col("t").dt.replace_time_zone("Europe/Paris"))
    for table in (table_from_frame(frame, WANTED), table_from_frame(polars, WANTED)):
        assert (table.times[0], table.instants("Asia/Tokyo")[0]) == (NOON + 7200, NOON)
    assert read_table(b"m a=1 %d\n" % NOON, WANTED).instants("Asia/Tokyo")[0] == NOON


@pytest.mark.parametrize("minutes", [1, 15, 60])
@pytest.mark.parametrize(
    ("zone", "day"), [("Europe/Paris", (10, 26)), ("Europe/Paris", (3, 30)), ("America/New_York", (11, 2))]
)
def test_changes_of_the_clocks_are_followed_in_file_order(zone, day, minutes):
    true, walls = local_series(zone, datetime(2024, *day, 22), minutes, 720 // minutes)
    assert (walls - LocalClock(zone).offsets(walls)).tolist() == true.tolist()
    assert (walls[::-1] - LocalClock(zone).offsets(walls[::-1])).tolist() == true[::-1].tolist()
    clock = LocalClock(zone)
    assert np.concatenate([part - clock.offsets(part) for part in np.split(walls, 12)]).tolist() == true.tolist()
    two = walls.repeat(2)
    assert (two - LocalClock(zone).offsets(two, None, np.arange(len(two)) % 2)).tolist() == true.repeat(2).tolist()


def test_the_command_line_hands_on_both_the_written_time_and_the_instant(tmp_path):
    true, walls = local_series("America/New_York", datetime(2024, 11, 3), 30, 24)
    lines = (f"{datetime.fromtimestamp(wall, UTC):%Y-%m-%d,%H:%M},1\n" for wall in walls)
    (file := tmp_path / "data").write_text("sample_date,sample_time,a\n" + "".join(lines))
    (chunk,) = read_chunks(file, WANTED, options=ReadOptions(time="sample_time", timezone="America/New_York"))
    table = chunk_table(chunk, WANTED)
    assert (table.times.tolist(), table.instants("Asia/Tokyo").tolist()) == (walls.tolist(), true.tolist())


def test_a_file_may_start_in_the_second_of_the_repeated_hours():
    true, walls = local_series("Europe/Paris", datetime(2024, 10, 27, 1, 10), 10, 20)
    assert (walls - LocalClock("Europe/Paris").offsets(walls)).tolist() == true.tolist()
