"""Properties that hold for any file."""

import contextlib
import csv
import datetime
import io

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mcsabc._reader import read_table
from mcsabc._reader.blocks import split_regular
from mcsabc._reader.decimals import bare_decimals
from mcsabc._reader.errors import ReadError

quick = settings(derandomize=True, deadline=None, database=None, max_examples=150)

TOKENS = [*',;\t \n\n"#.-', "1", "0", "2.5", "1,234", "NA", "date", "close", "2024-01-31", "1/2/24"]


@quick
@given(
    rows=st.dictionaries(
        st.dates(datetime.date(1700, 1, 1), datetime.date(2199, 1, 1)),
        st.floats(allow_nan=False, allow_infinity=False),
        min_size=1,
        max_size=12,
    ),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    form=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%b %d, %Y", "%Y%m%d"]),
    quoting=st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
)
def test_round_trip(rows, delimiter, decimal, form, quoting):
    file = io.StringIO()
    cells = [(f"{day:{form}}", repr(x).replace(".", decimal)) for day, x in rows.items()]
    csv.writer(file, delimiter=delimiter, quoting=quoting).writerows([("date", "x"), *cells])
    table = read_table(io.StringIO(file.getvalue()), decimal=decimal, missing=[], insert_gaps=False)
    assert table.dates.tolist() == sorted(rows)
    assert table["x"].tolist() == [rows[day] for day in sorted(rows)]


@quick
@given(
    noise=st.binary() | st.lists(st.sampled_from(TOKENS), min_size=5).map("".join).map(str.encode),
    values=st.lists(st.integers(-50, 50), min_size=3, max_size=8),
    dated=st.booleans(),
)
def test_any_content_is_read_or_refused_and_as_a_comment_is_ignored(noise, values, dated):
    with contextlib.suppress(ReadError):
        found = read_table(io.BytesIO(noise)).series()
        assert not np.isinf(found.values).any()
        assert found.dates is None or len(found.dates) == len(found)
        assert "\n" not in found.note
    # A reader that refused everything would pass so far.
    comment = "".join(filter(str.isprintable, noise.decode("latin-1")))
    rows = [f"2024-01-{k:02}," * dated + f"{x}.5" for k, x in enumerate(values, 1)]
    text = "\n".join([f"# {comment}", "date," * dated + "x", *rows])
    assert read_table(io.StringIO(text))["x"].tolist() == [float(f"{x}.5") for x in values]


@quick
@given(
    st.lists(
        st.tuples(*[st.sampled_from(["1", "é", "", '"a,b"', '""', '"a""b"', 'a"', " 2"])] * 2),
        min_size=1,
        max_size=3,
    )
)
def test_fast_split_agrees_with_csv(rows):
    block = "".join(",".join(row) + "\n" for row in rows)
    if columns := split_regular(block, ","):
        expected = zip(*csv.reader(io.StringIO(block), skipinitialspace=True), strict=True)
        assert columns == ["\n".join(cells) for cells in expected]


@quick
@given(
    st.lists(
        st.from_regex(r"-?[0-9]{1,9}(\.[0-9]{1,8})?|[-.1 ]{0,4}", fullmatch=True),
        min_size=1,
        max_size=4,
    )
)
def test_bare_decimals_agree_with_float(cells):
    if found := bare_decimals("\n".join(cells)):
        assert (
            found[0].tobytes()
            == np.array([float(c) if c.strip("-. ") else np.nan for c in cells]).tobytes()
        )
