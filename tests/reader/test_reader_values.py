"""Numbers, dates, the choice of column, and every refusal."""

import io
import subprocess
import sys

import numpy as np
import pytest

from mcsabc._reader import grid, read_series, read_table, source


def series(text, **settings):
    return read_series(io.StringIO(text), **settings)


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("x\n(1.5)\n\u22122\n-$3\n+4e1\n.5\n", {}, [-1.5, -2, -3, 40, 0.5]),
        ("x\n1.5K\n2M\n30\n", {}, [1500, 2e6, 30]),
        ("x\n1'234.5\n12,34,567.5\n", {}, [1234.5, 1234567.5]),
        ("x\n1.5 kg\n2 kg\n", {}, [1.5, 2]),
        ('x\n1\nNA\n""\n#DIV/0!\n2\n', {}, [1, np.nan, np.nan, np.nan, 2]),
        ("a;price\n0,5;1.234\n1;987\n", {}, [1234, 987]),
        ("a;price\nu;1.234\nv;0.987\n", {}, [1.234, 0.987]),
        ("a;price\nu;1.234\nv;987\n", {"decimal": ","}, [1234, 987]),
        ("1,5\n2,5\n", {"delimiter": "none"}, [1.5, 2.5]),
        ("1,5\n2,5\n", {"delimiter": ",", "column": 2}, [5, 5]),
        ("a,b\n1,5\n2,5\n", {"column": "B"}, [5, 5]),
        ("0\n1.5\n2.5\n", {"header": 0}, [0, 1.5, 2.5]),
        ("0\n1.5\n2.5\n", {"header": 1}, [1.5, 2.5]),
        ("x\n.\n1.234\n-5\n", {"decimal": ","}, [np.nan, 1234, -5]),
        ("0\n1\n0\n", {}, [0, 1, 0]),
        ("0,1\n0.5,1.5\n2.5,3.5\n", {"column": "0"}, [0.5, 2.5]),
        ("d,x\n01/02/2024,1\n02/01/2024,2\n", {"date_order": "dmy"}, [2, 1]),
        ("date,x\nsoon,1\nlater,2\n", {"date_order": "none"}, [1, 2]),
        ("Date,1 Mo,2 Yr\n2024-01-02,1,2\n", {"column": "2 yr"}, [2]),
        ("P,Close,Close\nT,A,B\n2024-01-02,1,2\n2024-01-03,3,4\n", {"column": "b"}, [2, 4]),
        ("year,flow\n1901,5\n1900,7\n", {}, [7, 5]),
        ('n,x\n"two\nlines",1\nb,5\n', {}, [1, 5]),
    ],
)
def test_values(text, settings, expected):
    np.testing.assert_array_equal(series(text, **settings), expected)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("31. März 2024", "2024-03-31"),
        ("3 de enero de 2024", "2024-01-03"),
        ("Mar 1st, 2024", "2024-03-01"),
        ("2024年1月3日", "2024-01-03"),
        ("2024-Q3", "2024-07-01"),
        ("2024M02", "2024-02-01"),
        ("202402", "2024-02-01"),
        ("2021-W01", "2021-01-04"),
        ("01.02.2024", "2024-02-01"),
        ("1/31/2024 12:05 AM", "2024-01-31T00:05:00"),
        ("2024-01-31T23:30:00-05:00", "2024-02-01T04:30:00"),
        ("2024-01-31 10:00:00.25Z", "2024-01-31T10:00:00.250000"),
        ("20240131 093000", "2024-01-31T09:30:00"),
    ],
)
def test_dates(cell, expected):
    assert str(series(f"date;x\n{cell};1\n").dates[0]) == expected


def test_months_settle_their_order():
    months = np.arange("2020-01", "2022-01", dtype="M8[M]").astype("M8[D]")
    for form in ("%d/%m/%Y", "%m/%d/%Y"):
        found = series("".join(f"{day:{form}},1.5\n" for day in months.tolist()))
        np.testing.assert_array_equal(found.dates, months)


def test_ambiguity_that_cannot_change_the_values():
    found = series("d,x\n01/02/2024,1\n01/03/2024,2\n")
    assert found.dates is None
    assert "--date-order" in found.note
    assert len(series("d;x\na;1,234\nb;1,334\nc;1,134\n", prices=True)) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("date,price\n", "no rows of numbers"),
        ("<html><p>1</p>", "HTML"),
        ("a;x\nu;987\nv;1.234\n", r"line 3.*'1.234'.*decimal=','.*--decimal"),
        ("d;x\nu;1.5\nv;2,5\n", "line 3.*'2,5'"),
        ("d;x\nu;1.1343\nv;1,134\nw;1.12\n", "line 3.*--decimal"),
        ("d,x\n01/02/2024,1\n02/01/2024,2\n", "line 2.*01/02/2024.*date_order=.*--date-order"),
        ("d,x\n2024-02-28,1\n2024-02-30,2\n", "line 3.*not a valid date"),
        ("date,x\nsoon,1\nlater,2\n", "line 2.*not a date"),
        ("1,5\n2,5\n", "line 1.*'1,5'.*delimiter=.*--delimiter"),
        ("0\n1.5\n2.5\n", "line 1.*--header"),
        ("a,b\n1.5,2\n2.5,7\n", "'a', 'b'.*--column"),
        ("x\nabout 1.5\n2.5\n3.5\n", "line 2.*not a number"),
        ("x\n1.5\n2.5\n3.5?\n", "line 4.*not a number"),
        ("x\n1.5\n\ue000\n2\n", "line 3.*not a number"),
        ("date,x\n45000,1\nfoo,2\n45002,3\n", "line 3.*not a date"),
        ("x\n1.5\ninf\n2\n", "line 3.*finite"),
        ("x\n1 kg\n2 lb\n3 kg\n", "line 3.*unit"),
        ("x\n1.5\n-2\n", "line 3.*positive.*--prices"),
        ("x\n1.5\n", "needs two"),
        ("date,price\n2024-01-02,1,25\n2024-01-03,1,5\n", "line 2.*beyond"),
        ("d,x\n2024-01-02,1\n2024-01-02,2\n", "line 3.*second price.*line 2"),
        ("d,close,volume\n2024-01-02,,5\n2024-01-03,,6\n", "'close' has no values"),
        ('n,x\na,1\n"b,2\nc,3\nd",4\n', "line 3.*not closed"),
        ('n,price\n"a\nb",1\n\nc,2\nd,?!\ne,3\n', "line 6"),
    ],
)
def test_refusal(text, message):
    with pytest.raises(ValueError, match=message):
        series(text, prices=True)


@pytest.mark.parametrize(
    "settings",
    [{"decimal": ";"}, {"date_order": "x"}, {"delimiter": "ab"}, {"header": -1}, {"header": True},
     {"encoding": "nonesuch"}, {"sheet": 1}, {"column": 1.5}],
)  # fmt: skip
def test_bad_setting(settings):
    with pytest.raises((ValueError, TypeError), match=next(iter(settings))):
        read_series(io.BytesIO(b"x\n1\n2\n"), **settings)


def test_table():
    table = read_table(io.StringIO(",East,north,soil,y\n0,5,7,clay,1.5\n1,3,2,sand,\n"))
    assert list(table) == ["East", "north", "y"]
    assert table["EAST"].tolist() == [5, 3]
    assert "east" in table
    assert "soil" not in table
    assert table.get("west") is None
    with pytest.raises(ValueError, match="'East', 'north', 'y'"):
        table["west"]
    np.testing.assert_array_equal(table.series(exclude=["east", "NORTH"]), [1.5, np.nan])


def test_sources(tmp_path, monkeypatch):
    path = tmp_path / "a.csv"
    path.write_text("d,x\n2024-01-03,2\n2024-01-02,1\n")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    for name in (path, str(path), "-"):
        note = read_series(name).note
        assert note == "column 'x': 2 rows, 2024-01-02 to 2024-01-03; sorted by date"
    with pytest.raises(FileNotFoundError):
        read_series(tmp_path / "b.csv")
    with pytest.raises(TypeError, match="source"):
        read_series([1, 2])


@pytest.mark.parametrize(("module", "limit"), [(source, "MAX_BYTES"), (grid, "MAX_CELLS")])
def test_limits(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 10)
    with pytest.raises(ValueError, match="limit"):
        series("1\n" * 20)


def test_long_file_keeps_line_numbers():
    rows = [f'"a{i}",{i}.5\n' for i in range(60_000)]
    rows[30_000] = '"two\nlines",30000.5\n\n'
    np.testing.assert_array_equal(series("".join(rows)), np.arange(60_000) + 0.5)
    rows[50_000] = "a,oops\n"
    with pytest.raises(ValueError, match="line 50003,"):
        series("".join(rows))


def test_import_is_light():
    code = "import sys, mcsabc._reader; assert not {'scipy', 'python_calamine'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
