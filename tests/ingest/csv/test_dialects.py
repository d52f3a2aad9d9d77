import csv
import io

import numpy as np
import pytest

from hingeprox.errors import InvalidInput
from hingeprox.ingest import Wanted, table_from_csv
from tests.ingest.samples import BODIES, ROWS, WANTED
from tests.ingest.tables import at, rows_of
from tests.reference import data_file

AB = Wanted(("a", "b"), (), required=("a", "b"))


def read(text, wanted=AB, **options):
    return rows_of(table_from_csv(text.encode(), wanted, **options))


@pytest.mark.parametrize("name", BODIES)
def test_every_dialect_gives_the_same_rows(name):
    assert rows_of(table_from_csv(BODIES[name], WANTED)) == ROWS


def test_a_missing_column_is_named_with_those_found():
    with pytest.raises(InvalidInput, match='no column is named "b"; the columns found are "a", "c"'):
        read("a,c\n1,2\n")


def test_a_column_that_is_not_required_may_be_absent():
    assert read("a,c\n1,2\n", Wanted(("a", "b"), ("s",), required=("a",))) == [(1, None, None)]


def test_a_header_alone_has_no_rows_and_an_empty_body_is_refused():
    assert read("a,b\n") == []
    with pytest.raises(InvalidInput, match="no header"):
        read("\n")


def test_an_exact_name_beats_another_case_which_beats_units():
    assert read("A,a,b (raw),B\n1,2,3,4\n") == [(2, 4)]


@pytest.mark.parametrize("header", ["a,b,b", "a,B,b ", "a,b (min),b (max)"])
def test_a_name_that_fits_two_columns_is_refused(header):
    with pytest.raises(InvalidInput, match='"b" could be any of'):
        read(f"{header}\n1,2,3\n")


def test_a_column_serves_only_one_name():
    with pytest.raises(InvalidInput, match='no column is named "T"'):
        read("T (max),x\n1,2\n", Wanted(("T", "T (max)"), (), required=("T",)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;b\n1,234;2\n3,5;4\n", 1.234),
        ("a;b\n1,234;2\n3.5;4\n", 1234),
        ("a;b\n1.234;2,5\n", 1234),
        ("a;b\n1.234;0.500\n", 1.234),
        ("a;b\n1.234;1.234.567\n", 1234),
        ("a;b;other\n1,234;2;3,5\n", 1.234),
        ("a,b\n1.234,2\n", 1.234),
        ("a;b\n1,234;2\n" + "1;2\n" * 30_000 + "0,5;2\n", 1.234),
    ],
    ids=range(8),
)
def test_other_values_settle_thousands_or_decimals(text, expected):
    assert read(text)[0][0] == expected


@pytest.mark.parametrize(
    "text", ["a;b\n1;2\n1,234;2\n", "a\tb\n1\t2\n1.234\t2\n", 'a,b\n1,2\n"1,234",2\n', "a;b;v\n1;2;3\n1,234;2;1.5\n"]
)
def test_an_unsettled_mark_is_refused_with_line_value_and_fix(text):
    with pytest.raises(InvalidInput, match=r'line 3: .*"1.234".*"decimal"'):
        read(text)
    assert {read(text, decimal=mark)[1][0] for mark in ("point", "comma")} == {1.234, 1234}


def test_a_column_with_both_marks_rejects_the_doubtful_rows():
    rows = read("a;b\n1.5;1\n2.5;1\n3.5;1\n4,5;1\n1,234;1\n")
    assert rows[2:] == [(3.5, 1), "not_a_number", "not_a_number"]


def test_a_code_page_is_told_by_the_wanted_names():
    body = "темп,город\n1.5,Москва\n".encode("cp1251")
    assert rows_of(table_from_csv(body, Wanted(("темп",), ("город",)))) == [(1.5, "Москва")]


@pytest.mark.parametrize(("label", "charset"), [("Москва", "cp1251"), ("Łódź", "cp1250"), ("星", "cp932")])
def test_labels_in_an_unknown_code_page_need_the_charset(label, charset):
    body, wanted = f"a,s\n1,{label}\n".encode(charset), Wanted(("a",), ("s",))
    with pytest.raises(InvalidInput, match="charset"):
        table_from_csv(body, wanted)
    assert rows_of(table_from_csv(body, wanted, charset=charset)) == [(1, label)]


def test_a_damaged_byte_costs_only_its_row():
    body = "a,s\n1,é\n2,è\n3,".encode() + b"\xff\n"
    assert rows_of(table_from_csv(body, Wanted(("a",), ("s",)))) == [(1, "é"), (2, "è"), "not_a_label"]


@pytest.mark.parametrize("options", [{"charset": "punycode"}, {"charset": "nope"}, {"decimal": ";"}])
def test_a_bad_option_is_named(options):
    with pytest.raises(InvalidInput, match=next(iter(options))):
        read("a,b\n1,2\n", **options)


def test_a_date_column_is_joined_with_the_time_beside_it():
    for name in ("Date", "Time"):
        rows = read("Date;Time;a\n13/03/2004;18.00.00;1\n", Wanted(("a",), (), name))
        assert rows == [(1, at(2004, 3, 13, 18))]


@pytest.mark.parametrize(
    ("file", "skip", "delimiter", "names", "positions", "time", "first_time"),
    [
        ("air_quality.csv", 1, ";", ("CO(GT)", "AH"), (2, 14), "Date", (2004, 3, 10, 18)),
        ("hobo_logger.csv", 2, ",", ("Temp", "RH"), (2, 3), "Date Time", (2016, 6, 21, 12, 50, 13)),
        ("campbell_toa5.dat", 4, ",", ("BattV_Min", "TargetTC3_Avg"), (2, 10), "TIMESTAMP", (2021, 10, 20, 17)),
        ("metro_traffic.csv", 1, ",", ("temp", "traffic_volume"), (1, 8), "date_time", (2012, 10, 2, 9)),
    ],
)
def test_public_files_agree_with_the_csv_module(file, skip, delimiter, names, positions, time, first_time):
    body = data_file(file).read_bytes()
    lines = [line for line in csv.reader(io.StringIO(body.decode()), delimiter=delimiter) if any(line)][skip:]
    expected = np.array([[float(line[i].replace(",", ".") or "nan") for i in positions] for line in lines])
    expected[expected == -200] = np.nan
    table = table_from_csv(body, Wanted(names, (), time, (-200,)))
    np.testing.assert_array_equal(table.numbers, expected)
    assert table.times[0] == at(*first_time)
    assert not table.faults.counts
