"""One series, as providers and programs write it."""

# ruff: noqa: E501

import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from mcsabc._reader import read_series, read_table

DAYS = np.busday_offset("2023-12-18", np.arange(40))
PRICES = (1200 * np.exp(np.random.default_rng(0).normal(0, 0.02, 40).cumsum())).round(2)
ROWS = list(zip(DAYS.tolist(), PRICES.tolist(), strict=True))
RETURNS = 100 * (np.diff(np.log(PRICES)) - np.diff(np.log(PRICES)).mean())


def write(head, row, foot="", step=1):
    lines = (
        row.format(
            d=d,
            p=p,
            i=i + 1,
            o=round(p + 1, 2),
            h=round(p + 9, 2),
            l=round(p - 9, 2),
            eu=f"{p:,.2f}".translate(str.maketrans(",.", ".,")),
            fr=f"{p:,.2f}".replace(",", "\u202f").replace(".", ","),
            serial=(d - datetime.date(1899, 12, 30)).days,
            unix=(d - datetime.date(1970, 1, 1)).days * 86400,
        )
        for i, (d, p) in enumerate(ROWS[::step])
    )
    return head + "".join(line + "\n" for line in lines) + foot


def check(content, dated=True, **settings):
    file = io.StringIO(content) if isinstance(content, str) else io.BytesIO(content)
    series = read_series(file, prices=True, **settings)
    np.testing.assert_allclose(series.values, RETURNS, atol=1e-10)
    if dated:
        np.testing.assert_array_equal(series.dates, DAYS[1:])
    else:
        assert series.dates is None
    return series


CLEAN = write("date,price\n", "{d},{p}")
DATED = {
    "yahoo": ("Adj Close", write("Date,Open,Close,Adj Close\n", "{d},{o},{h},{p}", "2024-03-01,null,null,null")),
    "yfinance": ("Close", write("Price,Close,High\nTicker,X,X\nDate,,\n", "{d} 00:00:00+09:00,{p},{h}")),
    "yfinance_serial": ("Close", write("Price,Close,High\nTicker,X,X\nDate,,\n", "{serial},{p},{h}")),
    "by_ticker": ("Close", write("Ticker,X,X\nPrice,Open,Close\nDate,,\n", "{d},{o},{p}")),
    "stooq": ("<CLOSE>", write("<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>\n", "X.US,D,{d:%Y%m%d},000000,{o},{p}")),
    "stooq_polish": ("Zamkniecie", write("Data,Otwarcie,Zamkniecie\n", "{d},{o},{p}")),
    "nasdaq": ("Close/Last", write("Date,Close/Last,Volume,Open\n", "{d:%m/%d/%Y},${p},12,${o}", step=-1)),
    "investing": ("Price", write('"Date","Price","Vol.","Change %"\n', '"{d:%b %d, %Y}","{p:,}","1.2K","-0.1%"', '"","Highest:1,300","Lowest:1,100",""\n', -1)),
    "investing_german": ("Zuletzt", write('"Datum","Zuletzt","Hoch"\n', '"{d:%d.%m.%Y}","{eu}","1,5"', step=-1)),
    "bundesbank": ("BBEX3.D", write('"";BBEX3.D;BBEX3.D_FLAGS\n"";Kurs der EZB / 1 EUR;\nDezimalstellen;4;\nEinheit;USD;\nStand vom;01.03.2024 15:56:10 Uhr;\n2023-12-17;.;Kein Wert vorhanden\n', "{d};{eu};", '"";Bemerkung: seit 1999;\n')),
    "bank_of_england": ("XUDLUSS", write("DATE,XUDLUSS\n", "{d:%d %b %y},{p}", step=-1)),
    "fred": ("DEXUSEU", write("observation_date,DEXUSEU\n2023-12-15,.\n", "{d},{p}", "2024-03-01,\n")),
    "metatrader4": ("column 6", write("", "{d:%Y.%m.%d},00:00,{o},{h},{l},{p},7")),
    "metatrader5": ("<CLOSE>", write("<DATE>\t<TIME>\t<OPEN>\t<CLOSE>\n", "{d:%Y.%m.%d}\t00:00:00\t{o}\t{p}")),
    "r_csv": ("x", write('"","when","x"\n', '"{i}",{d},{p}')),
    "r_table": ("x", write('"when" "x"\n', '"{i}" {d} {p}')),
    "r_zoo": ("X.Adjusted", write('"X.Close","X.Adjusted"\n', '"{d}",{o},{p}')),
    "pandas": ("0", write(",0\n", "{d},{p}")),
    "french": ("Clôture", write("Date;Ouverture;Clôture\n", "{d:%d/%m/%Y};1;{fr} €")),
    "aligned": ("Adj Close", write("Date        Open  Adj Close\n", "{d}   {o}   {p} ")),
    "titles": ("rate", write("Rates, daily\n2024-03-01\nRows:,40\n\nday,rate\n,(USD)\n", "{d},{p}", ",\nTotal,48000.5\nSource: a bank\n")),
    "comments": ("x", write("# made in 2024\n# day x\n", "{d} {p}")),
    "excel_sep": ("x", write("sep=;\nd;x;\n", "{d:%d-%b-%Y};{eu};")),
    "long_dates": ("x", write("d,x\n", '"{d:%A, %B %d, %Y}",{p}')),
    "short_years": ("x", write("d,x\n", "{d:%d/%m/%y},{p}", step=-1)),
    "unix": ("close", write("time,open,close\n", "{unix}000,{o},{p}")),
    "no_header": ("column 2", write("", "{d:%Y%m%d}|{p}")),
    "calendar": ("x", write("year,month,day,x\n", "{d.year},{d.month},{d.day},{p}", step=-1)),
    "fenced": ("price", f"```csv\n{CLEAN}```\n"),
}  # fmt: skip
UNDATED = {
    "bare": write("", "{p}"),
    "named": write("y\n", "{p}"),
    "grouped": write("", "{p:,.2f}"),
    "decimal_comma": write("Kurs\n", "{eu}"),
    "spaced": write("", "{fr}"),
    "row_numbers": write("t,y\n", "{i},{p}"),
    "r_vector": write('"x"\n', '"{i}" {p}'),
    "numpy": write("# y\n", "{p:.18e}"),
    "total": write("name,y\n", "a{i},{p}", "Total,5.5\n"),
}


@pytest.mark.parametrize("name", DATED)
def test_dated_layout(name):
    column, text = DATED[name]
    assert check(text).column == column


@pytest.mark.parametrize("name", UNDATED)
def test_undated_layout(name):
    check(UNDATED[name], dated=False)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encoding(encoding, end):
    text = CLEAN.replace("price", "Clôture").replace("\n", end)
    assert check(text.encode(encoding)).column == "Clôture"


def test_archives():
    check(gzip.compress(CLEAN.encode()))
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("rates.csv", CLEAN)
    check(file.getvalue())


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_workbook():
    data = [["Rates"], [], ["Date", "Close"], *ROWS]
    assert "sheet 'daily'" in check(workbook(about=[["Read me"]], daily=data)).note
    with pytest.raises(ValueError, match=r"'a', 'b'.*--sheet a"):
        check(workbook(a=data, b=data))
    check(workbook(a=[[1], [2]], b=data), sheet="B")
    check(workbook(a=[[line] for line in CLEAN.splitlines()]))


def test_stored_numbers_follow_no_decimal_convention():
    file = io.BytesIO(workbook(a=[["x"], [1.234], ["2,5"], [-1e-7]]))
    assert read_table(file)["x"].tolist() == [1.234, 2.5, -1e-7]


def test_far_off_cell_is_refused():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(file := io.BytesIO())
    with pytest.raises(ValueError, match="limit"):
        check(file.getvalue())
