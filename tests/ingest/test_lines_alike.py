"""The short cut for long bodies of line protocol gives what reading line by line does."""

import random

import pytest

from hingeprox.ingest import Wanted
from hingeprox.ingest.lines import alike, reader
from tests.ingest.tables import rows_of

SERIES = ["m", "m,s=x", "m,s=y,b=2", "m,b=2,s=y", r"a\ b,s=c\ d\,e=5", "n,a=7", 'q,s="', "é,s=ü", "m,t=2024-01-02"]
KEYS = ["a", "a", "b", "B", "s", "t", "other", r"c\ d", r"e\=1"]
VALUES = [
    *("1", "-0", "+2", "1.", ".5", "-3.25", "1e3", "1E-400", "1e999", "98.49246231155779", "-99", "20240131", "nan"),
    *("5i", "-5i", "007i", "5u", "123456789012345i", "1234567890123456", "12345678901234567891", "t", "false", "inf"),
    *('"ok"', '"2.5"', '"3 V"', '"a=1, b=2 3"', r'"say \"x=1 \\"', '""'),
]
BAD_VALUES = ["", "x", "1.5i", "+5i", "-5u", "1e", "1_0", "-", "i", "1e3i"]
STAMPS = ["0", "-5", "7", "007", "1700000000", "1700000000123", "8999999999999999999", "9" * 19, "1" * 20]
DAMAGE = [*' ,=\\\r\t#05i."', "\n", "\xa0", "\ufeff"]
WANTED = [
    Wanted(("a", "b"), ()),
    Wanted(("a", "c d"), ("s",), "t", missing=(-99,)),
    Wanted(("b",), ("a", "s", "e=1")),
    Wanted((), ("b",), "when"),
]


def random_line(draw):
    values = VALUES + BAD_VALUES * (draw.random() < 0.1)
    fields = ",".join(f"{key}={draw.choice(values)}" for key in draw.choices(KEYS, k=draw.randint(1, 4)))
    stamp = draw.choice([draw.choice(STAMPS), draw.randrange(10**17, 2 * 10**18), 1_700_000_000 * 10**9, ""])
    line = f"{draw.choice(SERIES)} {fields} {stamp}".rstrip() + draw.choice(["", "", "", "\r", " "])
    if draw.random() < 0.1:
        at = draw.randrange(len(line))
        line = line[:at] + draw.choice(DAMAGE) + line[at + draw.randint(0, 1) :]
    return draw.choice(["", "# a=1 5", f" {line}"]) if draw.random() < 0.05 else line


def everything(table):
    offsets = None if table.offsets is None else table.offsets.tobytes()
    sources = [table.source(row) for row in range(table.size)]
    return rows_of(table), table.faults.first(table.size), list(table.keys), sources, offsets


@pytest.mark.parametrize("wanted", WANTED)
def test_random_bodies(wanted, monkeypatch):
    monkeypatch.setattr(alike, "_BLOCK_BYTES", 200)
    draw, taken = random.Random(WANTED.index(wanted)), 0
    for _ in range(250):
        body = "\n".join(random_line(draw) for _ in range(draw.randint(1, 20))).encode()
        body = draw.choice([body, body + b"\n", b"\xef\xbb\xbf" + body, body.replace("é".encode(), b"\xe9")])
        precision = draw.choice(["ns", "ns", "auto", "s", "ms"])
        if (table := alike.table_from_alike(body, wanted, precision)) is not None:
            taken += 1
            assert everything(table) == everything(reader._line_by_line(body, wanted, precision)), body
    assert taken > 125


def test_what_telegraf_sends_is_read_by_its_shapes(monkeypatch):
    body = "".join(
        f"cpu,cpu=cpu{core},host=lab\\ 1 idle={100 / (at + core + 1)},user={at}i {1_700_000_000 + at}000000001\n"
        f'ups,n={core} idle={at}u,on=true,status="OL CHRG" {1_700_000_000 + at}000000000\n'
        for at in range(1200)
        for core in range(4)
    ).encode()
    wanted = Wanted(("idle", "user", "on"), ("host", "status"), "time")
    expected = everything(reader._line_by_line(body, wanted, "ns"))
    monkeypatch.delattr(reader, "_line_by_line")
    monkeypatch.delattr(alike, "read_point")
    assert everything(reader.table_from_lines(body, wanted)) == expected


def test_a_string_over_two_lines_is_left_to_the_general_reader():
    body = b'm a=1,s="x\nm a=2 5\ny" 7\n' * 500
    assert set(rows_of(reader.table_from_lines(body, Wanted(("a",), ("s",))))) == {(1, "x m a=2 5 y")}
