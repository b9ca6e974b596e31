"""Files as agencies publish them."""

import datetime
import io
import json
import zipfile

import numpy as np
import openpyxl
import pytest

from mcsabc import McsabcWarning
from mcsabc._cli import main
from mcsabc._reader import read_series, read_table


def series(text, column=None, **settings):
    return read_series(io.StringIO(text), column=column, **settings)


def moments(start, count, **step):
    first = datetime.datetime.fromisoformat(start)
    return [first + k * datetime.timedelta(**step) for k in range(count)]


HOURS, DAYS = moments("2019-12-31", 40, hours=1), moments("2019-12-20", 40, days=1)
WEEKS = moments("2020-09-07", 40, weeks=1)
MONTHS = [datetime.datetime(2018 + k // 12, k % 12 + 1, 1) for k in range(40)]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("header", "form", "times"),
    [
        ("MESS_DATUM", "%Y%m%d%H", HOURS),
        ("AAAAMMJJHH", "%Y%m%d%H", HOURS),
        ("tm", "%Y%m%d%H%M", HOURS),
        ("timestamp", "%Y%m%d%H%M%S", HOURS),
        ("period", "%Y-%m-%dT%H", HOURS),
        ("YYYYMMDD,HH", "%Y%m%d,%H", HOURS),
        ("date,time", "%Y-%m-%d,%H%M", HOURS),
        ("YY,MM,DD,hh,mm", "%y,%m,%d,%H,%M", moments("2019-12-31 18:00", 40, minutes=30)),
        ("year,month,day,time", "%Y,%m,%d,%H:%M", HOURS),
        ("Jahr,Monat,Tag", "%Y,%m,%d", DAYS),
        ("YEAR,DOY", "%Y,%j", DAYS),
        ("date", "%Y%j", DAYS),
        ("yr,mon", "%Y,%b", MONTHS),
        ("Year,Period", "%Y,M%m", MONTHS),
        ("year,week", "%G,%V", WEEKS),
        ("epiweek", "%G%V", WEEKS),
        ("week", "%G%V.0", WEEKS),
        ("year_week", "%G-%V", WEEKS),
        ("week", "Week %V %G", WEEKS),
        ("period", "%G%V", WEEKS),
        ("when", "%G W%V", WEEKS),
    ],
)
def test_times_give_the_order_and_the_gaps(header, form, times, step):
    rows = [f"{time:{form}},{k}.5\n" for k, time in enumerate(times) if k not in (20, 21)]
    found = series(f"{header},x\n" + "".join(rows[::step]))
    expected = np.arange(40) + 0.5
    expected[20:22] = np.nan
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(found.dates, np.array(times, "M8[s]"))


def test_week_53():
    # The CDC's 2014 has 53 weeks and its 2015 has 52; for ISO it is the other way round.
    weeks = [(2014, w) for w in range(1, 54)] + [(2015, w) for w in range(1, 53)] + [(2016, 1)]
    found = series("year,week,n\n" + "".join(f"{y},{w},{k}\n" for k, (y, w) in enumerate(weeks)))
    assert found.values.tolist() == list(range(106))
    assert str(found.dates[53]) == "2015-01-04"
    assert "Sunday" in found.note
    every = [f"{y}-W{w:02},1\n" for y in (2017, 2018) for w in range(1, 54) if (y, w) != (2018, 9)]
    assert np.flatnonzero(np.isnan(series("week,n\n" + "".join(every)))).tolist() == [61]
    with pytest.raises(ValueError, match=r"line 4.*not a week of its year"):
        series("week,n\n2020-W52,1\n2021-W53,2\n2021-W01,3\n")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("year,mm\n2001,3\n2002,11\n2003,7\n", [3, 11, 7]),
        ("season,x\n2003/04,3\n2002/03,2\n2001/02,1\n1999/00,0\n", [0, np.nan, 1, 2, 3]),
        ("time,x\n1701011000,1\n1701011060,2\n1701011120,3\n", [1, 2, 3]),
        ("x\n10.5\n11.5B\n12.5\n13.5\n", [10.5, 11.5, 12.5, 13.5]),
        ("x\n10\n11 A\n12B\n13 e\n14*\n15 (p)\n: c\n16E\n", [10, 11, 12, 13, 14, 15, np.nan, 16]),
        ("x\n5\n20\n800\n1.2K\n90K\n1.1M\n", [5, 20, 800, 1200, 9e4, 1.1e6]),
        ("x\n950000\n980000\n990000\n1.2M\n", [95e4, 98e4, 99e4, 12e5]),
        ("year x\n2001 1.5 Provisional\n2002 2.5# Provisional\n2003 3.5\n", [1.5, 2.5, 3.5]),
        ('Report\n""\nx\n1\n""\n2\n', [1, np.nan, 2]),
        ("x\n-\n1\n2\n", [1, 2]),
        ("x\n-\n1\n-\n", [np.nan, 1, np.nan]),
        ("year;x\n2.003;3\n2.001;1\n2.000;0\n2.002;2\n", [0, 1, 2, 3]),
        ("week,x\nweek 10,3\nweek 9,2\nweek 8,1\n", [1, 2, 3]),
        ("year,x\n1990.5,3\n1990.25,2\n1990,1\n", [1, 2, 3]),
        ("year,month,x\n2020,11,1\n2020,12,2\n2020,Total,3\n2021,1,4\n", [1, 2, 4]),
        ("date x\n2020-01-01 5\n2020-01-02 6 ice on 2 gauges\n2020-01-03 7\n", [5, 6, 7]),
        ("x\n2\n1.2M\n3.4M\n2.2M\n1M\n", [2, 12e5, 34e5, 22e5, 1e6]),
        ("x\n1.5A\n2.5P\n", [1.5, 2.5]),
        ("lon\n00330W\n1234530E\n3.5 west\n2.5w\n", [-3.5, 123 + 45.5 / 60, -3.5, -2.5]),
        ("lat\n5006.6S\n500600N\n1.5s\n1d30m36s\n", [-50.11, 50.1, -1.5, 1.51]),
        ("x\n60 W\n61 W\n", [60, 61]),
        ("x\n1.5N\n1.5S\n", [1.5, -1.5]),
        ("Latitude\n30.5S\nS 31.5\n2.5\n", [-30.5, -31.5, 2.5]),
        ("lat,NS\n30.5,S\n1.5,N\n", [-30.5, 1.5]),
        ("x\n3\xb030'36\"W\n0\xb0 45.0\u2032 E\n", [-3.51, 0.75]),
        ("lon;n\n-00:30:00;a\n05:15:00;b\n", [-0.5, 5.25]),
        ("no;lat\n1;10 30 00\n2;11 15 00\n", [10.5, 11.25]),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(series(text), expected)


def test_letters_after_values_are_never_read_silently():
    assert "'B' after the values in 1 row" in series("x\n10\n11B\n12\n13\n").note
    assert "billions" in series("x\n1.5B\n2.5B\n").note
    assert "hemisphere" in series("x\n60 W\n61 W\n").note


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x\n10\n1O\n12\n", "line 3.*unit"),
        ("x\nabout 11\n10\n12\n", "line 2.*not a number"),
        ("x\n10\n11 kg\n12\n", "line 3.*unit"),
        ("lat\n10:30:00 N\n10:75:00 N\n11:00:00 N\n", "line 3.*not a number"),
        ("n a x s\np 1 2 ok\nq r 3 4 ok\nt 5 6 ok\nu 7 8 ok\n", "line 3.*beyond"),
        ("land,1990,1991,1992\nA,1,2,3\nB,4,5,6\n", "rows 'A', 'B'"),
    ],
)
def test_refusal(text, message):
    with pytest.raises(ValueError, match=message):
        series(text)


@pytest.mark.parametrize(
    "times",
    [
        "1993,1992,1991,1989",
        "X1993,X1992,X1991,X1989",
        "1993-01,1992-01,1991-01,1989-01",
        "199002,199001,198912,198910",
    ],
)
def test_times_across_the_top(times):
    text = f"Updated,2024-01-31\n\nland,code,{times}\nPeru,PE,4,3,2,1\nChad,TD,8,7,6,5\n"
    np.testing.assert_array_equal(series(text, "td"), [5, np.nan, 6, 7, 8])
    assert series(text, times.split(",")[1]).values.tolist() == [3, 7]


def test_values_that_look_like_years_are_no_header():
    assert series("a,1995,2003,2010\nb,1700,1500,2300\n", 2).values.tolist() == [1995, 1700]
    text = "Period,1961,1990\ndate,a,b\n1961-01-01,1,2\n1961-01-02,3,4\n"
    assert series(text, "b").values.tolist() == [2, 4]


def test_the_commonest_frequency_is_kept():
    years = [f"{year},{year % 7}\n" for year in range(2018, 2021)]
    quarters = [f"2018 Q{k},0\n" for k in range(1, 5)]
    months = [f"{month:%Y %b},{k}\n" for k, month in enumerate(MONTHS)]
    for rows in (years + quarters + months, months + years):
        found = series("Title,Rate\n" + "".join(rows))
        assert found.values.tolist() == list(range(40))
        assert "3 years" in found.note
    rows = [f"{year},M{k:02},{k}\n" for year in (2020, 2019) for k in range(13, 0, -1)]
    assert series("Year,Period,x\n" + "".join(rows)).values.tolist() == [*range(1, 13)] * 2


@pytest.mark.parametrize("time", ["year", "date"])
@pytest.mark.parametrize("labels", [("north", "south"), (7, 9)])
def test_a_panel_is_not_one_series(time, labels):
    rows = [f"{label},{1990 + k},{k}.5\n" for label in labels for k in range(5)]
    text = f"area,{time},x\n" + "".join(rows)
    with pytest.warns(McsabcWarning, match="several series.*'area'"):
        series(text, "x")
    assert len(series(text, "x", insert_gaps=False)) == 10


def geojson(*geometries):
    features = [
        {"type": "Feature", "geometry": geometry, "properties": {"z": k or None, "id": "a"}}
        for k, geometry in enumerate(geometries)
    ]
    return io.StringIO(json.dumps({"features": features, "type": "FeatureCollection"}, indent=1))


def test_geojson():
    points = [{"type": "Point", "coordinates": [-1.234, k, 9]} for k in (50.5, 51.5)]
    table = read_table(geojson(*points, None))
    np.testing.assert_array_equal(table["longitude"], [-1.234, -1.234, np.nan])
    np.testing.assert_array_equal(table["latitude"], [50.5, 51.5, np.nan])
    np.testing.assert_array_equal(table["z"], [np.nan, 1, 2])
    with pytest.raises(ValueError, match="feature 2 is a Polygon"):
        read_table(geojson(points[0], {"type": "Polygon", "coordinates": []}))


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return io.BytesIO(file.getvalue())


def test_leaflets_in_an_archive():
    files = {"a.pdf": "%PDF-", "info.txt": "Free\nto use", "MetaData.csv": "id\n7\n8\n"}
    files["data/rain.txt"] = "x\n1\n2\n"
    assert read_series(zipped(files)).values.tolist() == [1, 2]
    files["snow.csv"] = "x\n3\n4\n"
    with pytest.raises(ValueError, match=r"'data/rain.txt', 'snow.csv'.*--sheet"):
        read_series(zipped(files))
    assert read_series(zipped(files), sheet="snow.csv").values.tolist() == [3, 4]


@pytest.mark.parametrize(
    "days", [moments("1899-12-20", 90, days=1), moments("1850-01-01", 5, hours=6)]
)
def test_workbook_dates_before_1900(days):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [("date", "x"), *zip(days[::-1], range(len(days), 0, -1), strict=True)]:
        book.active.append(row)
    book.save(file)
    found = read_series(zipped({"a.xlsx": file.getvalue(), "README": "See the site."}))
    np.testing.assert_array_equal(found.dates, np.array(days, "M8[s]"))
    assert found.values.tolist() == list(range(1, len(days) + 1))


def test_a_forecast_whose_dates_are_unknown_is_numbered(tmp_path):
    counts = np.random.default_rng(1).poisson(9, 41)
    rows = [f"{day:%F},{n}\n" for day, n in zip([DAYS[0], *DAYS], counts, strict=True)]
    (tmp_path / "n.csv").write_text("date,n\n" + "".join(rows))
    options = ["--forecast", "2", "--ess", "20", "--seed", "1", "--path", str(tmp_path / "p.csv")]
    assert main(["fit", "poisson-ar1", str(tmp_path / "n.csv"), *options]) == 0
    assert read_table(tmp_path / "p.csv")["time"].tolist() == list(range(43))
