import bz2
import codecs
import gzip

import pytest

from replanner.errors import InputError
from replanner.text import Column, decode, parse_id, parse_table, read_text

TEXT = "name,time_s\nZürich – Höngg,12.5\n"
COLUMNS = Column("name"), Column("time_s", ("seconds",), numeric=True)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, newline, pack):
    data = pack(TEXT.replace("\n", newline).encode(encoding))
    (tmp_path / "file").write_bytes(data)
    assert decode(data, "payload") == read_text(tmp_path / "file") == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"name\n" + "Москва".encode("cp1251"), "x line 2: .* code page .* save it as UTF-8"),
        ("Zürich\nBärn".encode() + b"\xfc", "x line 2: broken UTF-8"),
        (codecs.BOM_UTF8 + b"a\n\xfc", "x line 2: broken UTF-8"),
        (TEXT.encode("utf-16")[:-1], "x line 2: broken UTF-16"),
        (gzip.compress(b"a" * 99, mtime=0)[:-9], "x is damaged or cut short"),
        (bz2.compress(b"a" * 99)[:-9], "x is damaged or cut short"),
        (b"PK\x03\x04....", "x is a zip archive or a workbook"),
        (b"\x01\x02\0\0\x03", "x holds binary data"),
    ],
)
def test_what_is_not_plain_text_is_refused_with_its_cause(data, message):
    with pytest.raises(InputError, match=message):
        decode(data, "x")


def test_a_code_page_can_be_named():
    assert decode("Москва".encode("cp1251"), "x", code_page="cp1251") == "Москва"


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_the_unpacked_size_is_bounded(pack):
    assert len(decode(pack(b"a" * 1000), "x", max_bytes=1000)) == 1000
    with pytest.raises(InputError, match="more than the limit of 999 bytes"):
        decode(pack(b"a" * 1000), "x", max_bytes=999)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent\.csv: no such file"):
        read_text(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("name,time_s\na,1.5\nb,1200", [2, 3]),
        ("name;time_s\na;1,5\nb;1200\n", [2, 3]),
        ("name;time_s\na;1,5\nb;1.200,0\n", [2, 3]),
        ("name\ttime_s\na\t1,5\nb\t1 200\n", [2, 3]),
        ('"name", "time_s"\n"a", "1,5"\n"b", "1200"\n', [2, 3]),
        ('name,time_s\na,1.5\nb,"1,200.0"\n', [2, 3]),
        ("sep=:\nname:time_s\na:1.5\nb:1.2e3\n", [3, 4]),
        (" Time (s) , NAME \n1.5 , a\n 1200,b \n", [2, 3]),
        ("name  seconds\na   1.5\nb  1200\n", [2, 3]),
        ("Times, by name\n\nname;time_s\n;\na;1,5\n\n  \nb;1200\n;\n", [5, 8]),
        ("name,time_s,\na,1.5,\n# checked, twice\nname,time_s,\nb,1200,\n", [2, 5]),
        ('name,time_s,note\na,1.5,"two\nlines"\nb,1200\n', [2, 4]),
        ('name,time_s,note\na,1.5,"never closed\nb,1200\n', [2, 3]),
        ("a,1.5\nb,1200\n", [1, 2]),
        ("Monday\na;1,5\nb;1200\n", [2, 3]),
    ],
)
def test_a_table_is_the_same_in_every_dialect(text, lines):
    table = parse_table(text, "x", COLUMNS, headerless=True)
    assert table.texts("name") == ["a", "b"]
    assert table.numbers("time_s").tolist() == [1.5, 1200]
    assert table.lines == lines


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("name,time_s\na,1.234", 1.234),
        ("name;time_s\na;1,234", 1.234),
        ("name;time_s\na;1.234", 1.234),
        ("name\ttime_s\na\t1,234\nb\t2,5", 1.234),
    ],
)
def test_three_decimals_are_read_where_the_file_shows_its_mark(text, seconds):
    assert parse_table(text, "x", COLUMNS).numbers("time_s")[0] == seconds


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('name,time_s\na,"1,234"', "x line 2: time_s '1,234' may mean 1.234 or 1234: write"),
        ("name;time_s\na;2,5\nb;1.234", "x line 3: time_s '1.234' may mean 1.234 or 1234"),
        ("name;time_s\na;950\nb;1.234", "x line 3: time_s '1.234' may mean 1.234 or 1234"),
        ("name,time_s\na,1,5", "x line 2: 3 values under 2 column names"),
        ("name,time_s\na,soon", "x line 2: time_s 'soon' is not a number"),
        ("name,time_s\na,nan", "'nan' is not a number"),
        ("name,time_s\na,1e999", "'1e999' is not a number"),
        ("name,time_s\na,1_0", "'1_0' is not a number"),
        ("name,time_s\n\na", "x line 3: time_s is missing"),
        ("title\nname,minutes\na,1", "x line 2: there is no column time_s"),
        ("name,time_s,Time S\na,1,2", "x line 1: two columns are named 'time_s'"),
        ("a,1", "x has no header row: add one that names name, time_s"),
    ],
)
def test_a_doubtful_table_names_the_line_and_the_value(text, message):
    def read():
        table = parse_table(text, "x", COLUMNS)
        table.require_even_rows()
        table.numbers("time_s")

    with pytest.raises(InputError, match=message):
        read()


def test_accents_are_the_same_composed_or_not():
    assert parse_table("name,time_s\nBa\u0308rn,1", "x", COLUMNS).texts("name") == ["Bärn"]


def test_an_id_is_a_number_only_if_nothing_is_lost():
    assert [parse_id(cell) for cell in ("17", "-3", "17.0", "0")] == [17, -3, 17, 0]
    assert {parse_id(f"25{mark}345{mark}339") for mark in ",.' \u00a0"} == {25_345_339}
    for cell in ("007", "1.5", "1.000", "a1", "1e3", str(2**63), ""):
        assert parse_id(cell) == cell
