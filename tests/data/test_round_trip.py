"""One table, written in any format and with any spelling of its numbers and times, reads back the same."""

import bz2
import csv
import decimal
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import latentarma as la
from latentarma.models.binding import bind

pytestmark = pytest.mark.filterwarnings("ignore::latentarma.data.notes.ReadingNote")

# Those with three decimals could pass for thousands, and those in the thousands for decimals.
NASTY = st.sampled_from([1, 2, 0, 12, 987, 1.125, 1.234, 1.25, 20.125, 123.456, -1.375, 0.125, 1234.5, 1125])
MEASURES = NASTY | NASTY | st.integers(-(10**7), 10**7).map(lambda thousandths: thousandths / 1000) | st.just(np.nan)
COUNTS = st.sampled_from([0, 1, 7, 987, 1000, 1125, 1230, 1234]) | st.integers(0, 10**7)
PLACES = st.sampled_from(["north", "Zürich", "São Paulo", "Lee, Upper"])
TITLES = [
    [],
    ["Weekly report"],
    ["Cases and doses, by place", "Made for a test in 2021", ""],
    ["# of no real place"] * 40,
]
FOOTERS = [[], ["", "Source: a health office"], ["---", "Caveats:", *["The figures may be revised, as in 2021"] * 60]]


@st.composite
def tables(draw):
    rows = draw(st.lists(st.tuples(PLACES, COUNTS, MEASURES, MEASURES), min_size=4, max_size=12))
    table = pd.DataFrame(rows, columns=["place", "cases", "dose", "température"]).astype({"dose": float})
    table.insert(0, "date", pd.date_range("2021-01-04", periods=len(rows), freq="7D").strftime("%Y-%m-%d"))
    return table


def assert_same(read, table):
    assert list(read.columns) == list(table.columns)
    assert read.iloc[:, :2].astype(str).to_numpy().tolist() == table.iloc[:, :2].to_numpy().tolist()
    np.testing.assert_array_equal(read.iloc[:, 2:].to_numpy(float), table.iloc[:, 2:].to_numpy(float))


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("table.readme.txt", "About the table.")
        archive.writestr("table.csv", content)
    return buffer.getvalue()


def as_workbook(table, titles=(), footer=()):
    book = openpyxl.Workbook()
    body = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    for row in (*([line] for line in titles), list(table.columns), *body, *([line] for line in footer)):
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def as_stata(table):
    table.to_stata(buffer := io.BytesIO(), write_index=False, version=118)
    return buffer.getvalue()


def as_decimals(table):
    exact = table["dose"].map(lambda value: None if np.isnan(value) else decimal.Decimal(f"{value:.3f}"))
    return table.assign(dose=exact).to_parquet()


def written(value, point, thousands, missing):
    if isinstance(value, str):
        return value
    if np.isnan(value):
        return missing
    return f"{value:,.3f}".rstrip("0").rstrip(".").translate(str.maketrans({".": point, ",": thousands}))


@given(
    tables(),
    st.sampled_from(",;\t|"),
    st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\u00a0"), (".", "'")]),
    st.sampled_from(["", "NA", "-", "#N/A"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(TITLES),
    st.sampled_from(FOOTERS),
    st.sampled_from([bytes, gzip.compress, bz2.compress, zipped]),
)
def test_text_reads_back_or_asks_for_its_decimal_mark(
    table, delimiter, marks, missing, encoding, ending, titles, footer, pack
):
    body = [[written(value, *marks, missing) for value in row] for row in table.to_numpy().tolist()]
    text = io.StringIO()
    text.writelines(line + ending for line in titles)
    csv.writer(text, delimiter=delimiter, lineterminator=ending).writerows([table.columns, *body])
    text.writelines(line + ending for line in footer)
    content = pack(text.getvalue().encode(encoding))
    assert_same(la.read_table(io.BytesIO(content), decimal=marks[0]), table)
    # Unless some cell shows that a comma is the decimal mark, the file is also a sound one with the other meaning.
    numbers = table.iloc[:, 2:].to_numpy(float)
    shown = (np.round(numbers * 1000) % 10 == 0) & (numbers % 1 > 0)
    if marks[0] == "," and delimiter != ";" and not shown.any():
        return
    try:
        assert_same(la.read_table(io.BytesIO(content)), table)
    except la.InputError as error:
        assert "decimal=" in str(error) and not shown.any()


@given(tables(), st.sampled_from([pd.DataFrame.to_parquet, as_decimals, as_stata]), st.sampled_from([None, ",", "."]))
def test_typed_columns_read_back_whatever_the_decimal_mark(table, write, mark):
    assert_same(la.read_table(io.BytesIO(write(table)), decimal=mark), table)


@given(tables(), st.sampled_from(TITLES), st.sampled_from(FOOTERS), st.sampled_from([None, ",", "."]))
def test_a_workbook_reads_back_whatever_the_decimal_mark(table, titles, footer, mark):
    assert_same(la.read_table(io.BytesIO(as_workbook(table, titles, footer)), decimal=mark), table)


@given(st.lists(st.tuples(NASTY, st.booleans()), min_size=3, max_size=8), st.sampled_from(".,"))
@example([(1.125, False), (1.125, True), (1, False)], ",")
def test_numbers_kept_as_text_in_a_workbook_leave_the_typed_ones_alone(cells, point):
    cells = [(0.5, True), *cells]
    values = [value for value, _ in cells]
    mixed = [written(value, point, "", "") if as_text else value for value, as_text in cells]
    table = pd.DataFrame({"t": range(len(cells)), "mixed": mixed, "typed": values})
    read = la.read_table(io.BytesIO(as_workbook(table)))
    assert read["mixed"].tolist() == read["typed"].tolist() == values


def by_quarter(form):
    return lambda times: [form.format(time.year, time.quarter) for time in times]


# For each spacing: the periods that show what it is, and its spellings.
SPELLINGS = {
    "h": (60, ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%d %b %Y %H:%M"]),
    "D": (370, ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%Y%j", "%Y-%j", "%y%j", "%b %d, %Y"]),
    "W-MON": (110, ["%Y-%m-%d", "%G-W%V", "%GW%V", "%G-%V", "%G%V", "%G.%V", "%d-%b-%y"]),
    "MS": (30, ["%Y-%m", "%Y/%m", "%m/%Y", "%Y%m", "%Y.%m", "%YM%m", "%b %Y", "%b-%y", "%Y %B"]),
    "QS": (12, [by_quarter(form) for form in ("{}Q{}", "{}-Q{}", "Q{1} {0}", "{}{}", "{}.{}", "{}-{}")]),
}
WRITERS = [lambda table: table.to_csv(index=False).encode(), pd.DataFrame.to_parquet, as_stata, as_workbook]


@pytest.mark.parametrize("spacing", SPELLINGS)
@given(data=st.data(), start=st.dates(pd.Timestamp("1985-01-01").date(), pd.Timestamp("2030-01-01").date()))
def test_every_spelling_of_time_gives_the_same_periods(spacing, data, start):
    count, spellings = SPELLINGS[spacing]
    spelling = data.draw(st.sampled_from(spellings))
    times = pd.date_range(start, periods=count, freq=spacing)
    table = pd.DataFrame({"when": spelling(times) if callable(spelling) else times.strftime(spelling)})
    table["y"] = np.arange(count) * 7 % 11
    if data.draw(st.booleans()):
        table = table[::-1]
    read = la.read_table(io.BytesIO(data.draw(st.sampled_from(WRITERS))(table)))
    problem = bind(la.Model(time="when"), read)
    assert problem.index.tolist() == times.tolist() and not problem.notes
    np.testing.assert_array_equal(problem.y, np.arange(count) * 7 % 11)
