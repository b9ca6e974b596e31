"""Files as observatories, exchanges and libraries of data offer them, saved in several ways."""

import csv
import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text

from mcsabc._reader import read_series, read_table

RNG = np.random.default_rng(1)
X, Y, Z = RNG.normal(0, 3, (3, 30)).round(2).tolist()
MONTHS = np.arange("2001-01", "2003-07", dtype="M8[M]").astype("M8[D]")
HOURS = np.arange("2021-03-01T00", "2021-03-02T06", dtype="M8[h]").astype("M8[s]")
COMPACT = [day.year * 100 + day.month for day in MONTHS.tolist()]
ISO, UNIX = MONTHS.astype(str).tolist(), HOURS.astype(int).tolist()
PLOTS = [f"plot{i}" for i in range(30)]
CLOSE = (50 + np.cumsum(X) / 10).round(2).tolist()
OPEN = [50.0, *CLOSE[:-1]]
HIGH, LOW = (np.round(f(OPEN, CLOSE) + d, 2).tolist() for f, d in [(np.fmax, 1), (np.fmin, -1)])


def rows(*columns):
    return [list(row) for row in zip(*columns, strict=True)]


def as_text(delimiter, decimal=".", encoding="utf-8", padded=False):
    def save(lines):
        file, width = io.StringIO(), max(map(len, lines)) * padded
        for line in lines:
            cells = [str(c).replace(".", decimal) if isinstance(c, float) else c for c in line]
            if delimiter == " ":
                print(*cells, sep="  ", file=file)
            else:
                csv.writer(file, delimiter=delimiter).writerow(cells + [""] * (width - len(cells)))
        return file.getvalue().encode(encoding)

    return save


def as_xlsx(lines):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    book.save(file := io.BytesIO())
    return file.getvalue()


def as_xls(lines):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    sheet = book.add_sheet("data")
    for i, line in enumerate(lines):
        for j, cell in enumerate(line):
            sheet.write(i, j, cell, *[dated] * isinstance(cell, datetime.date))
    book.save(file := io.BytesIO())
    return file.getvalue()


def as_ods(lines):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="data")
    book.spreadsheet.addElement(sheet)
    for line in lines:
        sheet.addElement(row := table.TableRow())
        for value in line:
            if isinstance(value, str):
                cell = table.TableCell(valuetype="string")
                cell.addElement(text.P(text=value))
            elif isinstance(value, datetime.date):
                cell = table.TableCell(valuetype="date", datevalue=value.isoformat())
            elif isinstance(value, datetime.time):
                cell = table.TableCell(valuetype="time", timevalue=f"PT{value:%HH%MM%SS}")
            else:
                cell = table.TableCell(valuetype="float", value=value)
            row.addElement(cell)
        row.addElement(table.TableCell(numbercolumnsrepeated=1000))
    sheet.addElement(row := table.TableRow(numberrowsrepeated=1_000_000))
    row.addElement(table.TableCell(numbercolumnsrepeated=1024))
    book.write(file := io.BytesIO())
    return file.getvalue()


SAVERS = {
    "commas": as_text(","),
    "padded": as_text(",", padded=True),
    "tabs": as_text("\t", encoding="utf-16"),
    "semicolons": as_text(";", ",", "cp1252"),
    "spaces": as_text(" "),
    "xlsx": as_xlsx,
    "xls": as_xls,
    "ods": as_ods,
}
FIRST = [["date", "x", "y"], *rows(ISO, X, Y)]
SITES = [["site", "x", "y"], *rows(PLOTS, X, Y)]
PROSE = [["# Monthly means, in 2 parts"], ["#"], ['# from 1958, "as is'], ["#1 3.5 7"], ["##"]]
# The rows, the column that holds X, and its dates.
FILES = {
    "months, then years": (
        [["Returns"], [], ["", "x", "y"], *rows(COMPACT, X, Y), [], ["Annual: 3 years"],
         ["", "x", "y"], *rows([2001, 2002], Z[:2], Z[:2]), [], ["Copyright 2004"]], "x", MONTHS),
    "the same dates again": ([*FIRST, [], ["date", "x", "y"], *rows(ISO, Z, Z)], "x", MONTHS),
    "a title, but no empty line": ([*FIRST, ["Others"], *FIRST], "x", MONTHS),
    "a wider, longer table": (
        [*FIRST, [], list("abcde"), *rows(Z, Z, Z, Z, Z) * 9], "x", MONTHS),
    "a narrower table": ([*SITES, [], ["depth"], *rows(Z)], "x", None),
    "three tables": ([*SITES, [], ["Second"], *SITES, [], ["Third"], *SITES], "x", None),
    "no title or empty line": ([*FIRST, ["date", "u", "v"], *rows(ISO, Z, Z)], "x", MONTHS),
    "labelled rows": ([["site", "x"], *rows(PLOTS, X), [], *SITES, *SITES[1:]], "x", None),
    "numbers for names": (
        [["lag", 1, 2], *rows(range(30), X, Y), [], ["lag", 1, 2], *rows(range(30), Z, Z)],
        2, None),
    "commented headers": (
        [["# x", "y"], *rows(X, Y), [], ["# Second"], ["# u", "v"], *rows(Z, Z)], "x", None),
    "single columns": ([["x"], *rows(X), [], ["y"], *rows(Y)], "x", None),
    "details above": (
        [["Latitude", 52.5], ["Longitude", 13.4], ["Height", 38], ["Depth", 2], [], *FIRST],
        "x", MONTHS),
    "details and two tables": (
        [["lat", "lon"], [52.5, 13.4], [], *FIRST, [], *SITES], "x", MONTHS),
    "GSLIB": ([["Survey 2"], [3], ["y"], ["x in ppm"], ["z"], *rows(Y, X, Z)], "x in ppm", None),
    "GSLIB grid": ([["Grid"], [2, 5, 6, 1], ["x : grade"], ["y"], *rows(X, Y)], "x", None),
    "GSLIB, one variable": ([["Grid"], [1], ["x"], *rows(X)], "x", None),
    "GSLIB, no title": ([[], [2], ["y"], ["x"], *rows(Y, X)], "x", None),
    "comments": ([*PROSE, *FIRST], "x", MONTHS),
    "comments and no header": ([*PROSE, *rows(Y, X, Z, Z, Z)], 2, None),
    "a long block of comments": ([*PROSE * 300, *FIRST], "x", MONTHS),
    "a commented header": (
        [*PROSE, ["#y", "x"], ["#m", "m/s"], *rows(Y, X)], "x", None),
    "comments within": (
        [*FIRST[:9], ["#recalibrated"], ["#2001-08-15", 1.5, 2.5], *FIRST[9:], ["#end 7.5"]],
        "x", MONTHS),
    "labels with a hash": ([["site", "x"], *rows([f"#{p}" for p in PLOTS], X)], "x", None),
    "a column named #": ([["#", "x"], *rows(range(30), X)], "x", None),
    "dashes for units": ([["x", "y"], ["-", "-"], *rows(X, Y)], "x", None),
    "some units": ([SITES[0], ["-", "\u2013", "mg/kg"], *SITES[1:]], "x", None),
    "rules": ([["x", "y"], ["----", "----"], *rows(X, Y), ["----", "----"]], "x", None),
    "a line of stars": ([["month", "x"], ["***"], *rows(COMPACT, X)[::-1], ["***"]], "x", MONTHS),
    "a rule in one column": ([["x"], ["-----"], *rows(X)], "x", None),
    "months, newest first": ([["x", "caldt"], *rows(X, COMPACT)[::-1]], "x", MONTHS),
    "months and no header": (rows(COMPACT, X)[::-1], None, MONTHS),
    "hours in columns": (
        [["year", "month", "day", "hour", "x"],
         *([t.year, t.month, t.day, t.hour, x] for t, x in rows(HOURS.tolist(), X)[::-1])],
        "x", HOURS),
}  # fmt: skip


@pytest.mark.parametrize("saver", SAVERS)
@pytest.mark.parametrize("name", FILES)
def test_layout(name, saver):
    lines, column, dates = FILES[name]
    if (name, saver) in [("single columns", "padded"), ("a column named #", "spaces")]:
        # Saved so, the empty line becomes a gap and the names become a comment.
        with pytest.raises(ValueError, match=r"'y' is not a number|no column 'x'"):
            read_series(io.BytesIO(SAVERS[saver](lines)), column=column)
        return
    found = read_series(io.BytesIO(SAVERS[saver](lines)), column=column)
    assert found.values.tolist() == X
    np.testing.assert_array_equal(found.dates, dates)


def test_the_note_leads_to_each_later_table():
    lines = [["x", "z"], *rows(X, Z) * 20, [], ["Second"], *FIRST, [], *SITES]
    content = SAVERS["commas"](lines)
    assert "for the next, pass header=604" in read_table(io.BytesIO(content)).note
    second = read_table(io.BytesIO(content), header=604)
    assert (second["y"].tolist(), second.dates.tolist()) == (Y, MONTHS.tolist())
    assert "header=636" in second.note
    assert read_table(io.BytesIO(content), header=636)["y"].tolist() == Y


@pytest.mark.parametrize(
    "lines",
    [
        [*SITES, ["plot", "lost", "lost"], *SITES[1:]],
        [["x"], *rows(X), ["lost"], ["broken"], *rows(X)],
        [line for cell in ["x", *X, "lost", *X] for line in ([cell], [])],
    ],
)
def test_words_within_a_table_do_not_end_it(lines):
    with pytest.raises(ValueError, match="'lost' is not a number"):
        read_series(io.BytesIO(SAVERS["commas"](lines)), column="x")


def test_a_repeated_header_is_refused():
    with pytest.raises(ValueError, match="line 32 repeats the header"):
        read_table(io.BytesIO(SAVERS["commas"](FIRST * 2)))


def test_tables_side_by_side():
    for dates, names in [(ISO, ["x", "y"]), (ISO[::-1], ["x"])]:
        lines = [["date", "x", "", "date", "y"], *rows(ISO, X, [""] * 30, dates, Y)]
        assert list(read_table(io.BytesIO(SAVERS["commas"](lines)))) == names


def test_a_labelled_row_of_dashes_is_data():
    found = read_series(io.StringIO("site,x,y\na,-,-\nb,1,2\n"), column="x")
    np.testing.assert_array_equal(found, [np.nan, 1])


@pytest.mark.parametrize("saver", SAVERS)
@pytest.mark.parametrize("scale", [1, 1000, 10**6])
@pytest.mark.parametrize(
    "bars", [(OPEN, HIGH, LOW, CLOSE), (LOW, HIGH, OPEN, CLOSE), (OPEN, CLOSE, HIGH, LOW)]
)
def test_bars_without_a_header(bars, scale, saver):
    lines = rows([time * scale for time in UNIX], *bars, range(30))[::-1]
    found = read_series(io.BytesIO(SAVERS[saver](lines)))
    assert found.values.tolist() == CLOSE
    np.testing.assert_array_equal(found.dates, HOURS)


def test_unix_times_that_change_unit():
    times = [time * 1000 ** (1 + (i > 9)) for i, time in enumerate(UNIX)]
    found = read_series(io.BytesIO(SAVERS["commas"](rows(times, X))))
    np.testing.assert_array_equal(found.dates, HOURS)


def test_large_numbers_are_not_dates():
    people = np.cumsum(RNG.integers(10**6, 10**7, 30)) + 2 * 10**8
    for lines in (rows(people, X), [["id", "x"], *rows(range(200001, 200013), X[:12])]):
        assert read_table(io.BytesIO(SAVERS["commas"](lines))).dates is None


@pytest.mark.parametrize("form", [" %I-%p", " %I %p", " %I%p", ",%I %p", " %I:%M-%p"])
def test_hours_of_a_twelve_hour_clock(form):
    lines = (f"{t:%Y-%m-%d{form}},{x}\n" for t, x in rows(HOURS.tolist(), X)[::-1])
    found = read_series(io.StringIO("".join(lines)))
    assert found.values.tolist() == X
    np.testing.assert_array_equal(found.dates, HOURS)


def test_ignoring_dates_never_reverses_time_silently():
    content = "date,x\n2024-01-02 at dusk,2\n2024-01-01 at dusk,1\n"
    with pytest.raises(ValueError, match="if the oldest row comes first"):
        read_series(io.StringIO(content))
    assert "counts as the oldest" in read_series(io.StringIO(content), date_order="none").note
    content = content.replace(" at dusk", "")
    assert "time is reversed" in read_series(io.StringIO(content), date_order="none").note


def test_times_that_are_not_dates_never_run_backwards_silently():
    found = read_series(io.StringIO("year,dekad,x\n2024,2,1\n2024,1,2\n2023,36,3\n"), column="x")
    assert "'year' runs newest first" in found.note
    with pytest.raises(ValueError, match=r"line 3.*not a date"):
        read_series(io.StringIO("time,x\n1700000120,1.5\n,2.5\n1700000000,3.5\n"))


def test_a_thirteenth_month_is_refused():
    lines = [["month", "x"], *rows(COMPACT, X), [200313, 1.5]]
    with pytest.raises(ValueError, match=r"line 32.*'200313' is not a month"):
        read_series(io.BytesIO(SAVERS["commas"](lines)))


@pytest.mark.parametrize("save", [as_xls, as_ods])
def test_workbook_dates_and_damage(save):
    content = save([["day", "x"], *rows(MONTHS.tolist(), X)])
    np.testing.assert_array_equal(read_series(io.BytesIO(content)).dates, MONTHS)
    with pytest.raises(ValueError, match="damaged"):
        read_series(io.BytesIO(content[:700]))


def test_times_in_ods():
    lines = [[t.date(), t.time(), x] for t, x in rows(HOURS.tolist(), X)]
    np.testing.assert_array_equal(read_series(io.BytesIO(as_ods(lines))).dates, HOURS)


def test_a_cell_repeated_past_the_limit_is_refused():
    with zipfile.ZipFile(io.BytesIO(as_ods([[1.5]]))) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    parts["content.xml"] = parts["content.xml"].replace(b'"1024"', b'"1024" office:value="1"')
    with zipfile.ZipFile(file := io.BytesIO(), "w") as book:
        for name, content in parts.items():
            book.writestr(name, content)
    with pytest.raises(ValueError, match="limit"):
        read_series(io.BytesIO(file.getvalue()))
