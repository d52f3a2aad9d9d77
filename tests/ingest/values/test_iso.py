"""A column of ISO times read at once is what each gives by itself."""

import random

import numpy as np

from hingeprox.ingest.values.cells import cell_reader
from hingeprox.ingest.values.dates import read_time
from hingeprox.ingest.values.iso import read_iso

ENDINGS = ["", "Z", "+02:00", "-09:30", "+00:00"]
DAMAGE = [*"0123456789:-T .Z+\n\r\0é", ""]


def random_time(draw, digits, ending):
    moment = str(np.datetime64(draw.randrange(-2 * 10**9, 4 * 10**9), "s"))
    fraction = f".{draw.randrange(10**digits):0{digits}}" if digits > 0 else ""
    return moment[: 16 if digits < 0 else 19] + fraction + ending


def test_random_columns():
    draw, taken = random.Random(0), 0
    for _ in range(1500):
        shapes = [(draw.randint(-1, 9), draw.choice(ENDINGS)) for _ in range(draw.choice([1, 1, 3]))]
        cells = [random_time(draw, *draw.choice(shapes)) for _ in range(3)] * 2
        if is_damaged := draw.random() < 0.7:
            row, at = draw.randrange(6), draw.randrange(26)
            cells[row] = cells[row][:at] + draw.choice(DAMAGE) + cells[row][at + 1 :]
        if (found := read_iso(cells)) is None:
            assert is_damaged
            continue
        each = [read_time(cell, cell_reader(())) for cell in cells]
        np.testing.assert_array_equal(np.transpose(found), [(one.day_first, one.offset) for one in each], str(cells))
        taken += is_damaged
    assert taken > 100
