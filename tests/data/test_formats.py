import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from support import CASES

import latentarma as la
from latentarma.data import limits, sources

pytestmark = pytest.mark.filterwarnings("ignore::latentarma.data.notes.ReadingNote")
WEEKS = [f"2020W{week:02},{week % 5 + 1}" for week in range(1, 10)]


def read(content, **options):
    content = content if isinstance(content, bytes) else "\n".join(content).encode()
    return la.read_table(io.BytesIO(content), **options)


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_flagged_numbers_are_kept_and_the_flag_is_named():
    with pytest.warns(UserWarning, match="flag 'p' in row 11, 12, 13"):
        assert la.read_table(CASES / "flags.csv")["cases"].tolist()[-4:][1:] == [12, 4, 10]


@pytest.mark.parametrize("cell", ["12 p", "12*", "12 (e)", "12 [r]", "not yet known", "about 12", "27"])
@pytest.mark.parametrize("place", [0, 9])
def test_a_row_with_a_time_is_data(cell, place):
    table = read(["week,cases", *WEEKS[:place], f"2020W10,{cell}", *WEEKS[place:]])
    assert list(table.columns) == ["week", "cases"] and len(table) == 10
    assert str(table["cases"][place]) == ("12" if cell.startswith("12") else cell)


def test_a_last_count_that_happens_to_be_the_sum_is_kept():
    assert len(read(["t,y", *(f"{t},1" for t in range(1, 9)), "9,8"])) == 9


def test_running_totals_are_pointed_out():
    data = la.read_table(CASES / "cumulative.csv")
    assert "running total" in la.fit(la.Model("deaths ~ 1", "negbin", (0, 0)), data).warnings[0]
    assert not la.fit(la.Model("y ~ 1", "negbin", (0, 0)), np.diff(data["deaths"])).warnings


@pytest.mark.parametrize("calculated", [False, True])
def test_formulas_that_were_never_calculated_are_not_zeros(calculated):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["a", "y"])
        for row in range(1, 9):
            sheet.write(row, 0, row % 3)
            sheet.write_formula(row, 1, f"=A{row + 1}*2", None, *[row % 3 * 2] * calculated)
    if calculated:
        assert read(buffer.getvalue())["y"].tolist() == [2, 4, 0, 2, 4, 0, 2, 4]
        return
    with pytest.warns(UserWarning, match="never calculated"), pytest.raises(la.InputError, match="never calculated"):
        la.fit(la.Model(), read(buffer.getvalue()))


def test_a_header_of_dates():
    with pytest.warns(UserWarning, match="wide=True"):
        assert la.read_table(CASES / "wide_dates.csv").shape == (8, 16)
    long = la.read_table(CASES / "wide_dates.csv", wide=True)
    assert long[long["Country/Region"] == "Land B"]["value"].tolist() == [13, 3, 5, 14, 9, 5, 3, 11, 7, 8, 13, 9]
    years = read(["land,2019,2020,2021", "a,1,2,3", "b,4,5,6"], wide=True)
    assert years.to_numpy().tolist()[2:4] == [["a", 2021, 3], ["b", 2019, 4]]


@pytest.mark.parametrize(
    ("file", "names", "rows"),
    [
        ("footer_rule.csv", ["column1", "column2", "Insgesamt"], 24),
        ("metadata_block.csv", ["Title", "Invented stoppages"], 34),
        ("mixed_spaces.txt", ["week", "observed", "state"], 20),
    ],
)
def test_headers_among_other_lines(file, names, rows):
    table = la.read_table(CASES / file)
    assert (list(table.columns), len(table)) == (names, rows) and table.iloc[:, -1].dtype == np.int64


def test_mixed_frequencies_are_named_even_if_time_is_not():
    with pytest.warns(UserWarning, match="mixes frequencies"):
        data = la.read_table(CASES / "metadata_block.csv")
    assert "mixes frequencies" in la.fit(la.Model("invented_stoppages ~ 1"), data).warnings[0]


def test_dashes_for_units_are_left_out_but_missing_values_are_not():
    rows = [f"2020-01-0{day},{day},2" for day in range(2, 9)]
    assert [len(read(["date,y,x", first, *rows])) for first in (",-,-,", ",-,-", "2020-01-01,-,-")] == [7, 7, 8]


def test_na_can_be_a_label():
    assert la.read_table(CASES / "group_named_na.csv")["geoId"].value_counts().to_dict() == {"NA": 10, "ZA": 10}
    assert la.read_table(CASES / "group_named_na.csv", missing="NA")["geoId"].isna().sum() == 10
    rows = ["t,place,code", "1,Nan,007", "2,Phrae,008", "3,Nan,007"]
    assert read(rows)["place"].isna().sum() == 2
    assert read(rows, text=["place", "code"]).iloc[0].tolist() == [1, "Nan", "007"]


def test_archives_and_stata():
    table = la.read_table(CASES / "zipped.zip")
    pd.testing.assert_frame_equal(la.read_table(CASES / "stata.dta"), table, check_dtype=False)
    text = table.to_csv(index=False).encode()
    for packed in (bz2.compress(text), lzma.compress(text), zipped(README="about", data=text)):
        pd.testing.assert_frame_equal(read(packed), table)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped(mimetype="application/vnd.oasis.opendocument.spreadsheet"), r"OpenDocument \(.ods\)"),
        (zipped(a="1", b="2"), r"holds 2 files \(a, b\)"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), ".RData"),
        (lzma.compress(b"X\n\0\0\0\3\0"), ".rds"),
        (b"$FL2@(#) SPSS DATA FILE", "SPSS"),
        (gzip.compress(b"y\n1\n2\n" * 99)[:20], "cut short"),
    ],
    ids=range(6),
)
def test_a_format_that_is_not_read_is_named(content, message):
    with pytest.raises(la.InputError, match=message):
        read(content)


def test_the_index_of_a_parquet_file_becomes_columns():
    months = pd.period_range("2020-01", periods=3, freq="M")
    panel = pd.DataFrame({"y": range(6)}, pd.MultiIndex.from_product([["a", "b"], months], names=["site", "month"]))
    assert list(read(panel.to_parquet()).columns) == ["site", "month", "y"]
    assert read(pd.DataFrame({"y": range(3)}, months).to_parquet())["time"].tolist() == months.tolist()


@pytest.mark.parametrize(("limit", "value"), [("MOST_ROWS", 9), ("MOST_CELLS", 18)])
def test_a_table_just_past_a_limit_is_refused_before_it_is_parsed(limit, value, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    assert len(read(["week,cases", *WEEKS])) == 9
    monkeypatch.setattr(sources, "limited", lambda rows: pytest.fail("it was parsed"))
    with pytest.raises(la.InputError, match="limit"):
        read(["week,cases", *WEEKS, "2020W10,1"])
