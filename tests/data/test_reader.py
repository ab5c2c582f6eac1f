import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import latentarma as la
from latentarma.data import limits

pytestmark = pytest.mark.filterwarnings("ignore::latentarma.data.notes.ReadingNote")
CLEAN = pd.DataFrame(
    {
        "week": range(1, 9),
        "cases": [3, 0, 1200, 7, 15, 2, 4310, 9],
        "température": [1.5, -2.25, 0.125, 3, 4.5, 1234.5, 6, 7],
    }
)
TEXT = CLEAN.to_csv(index=False)
HEAD, *LINES = TEXT.splitlines()


def read(content, **options):
    return la.read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def lines(*parts):
    return "\n".join(parts) + "\n"


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        page = book.create_sheet()
        for row in rows:
            page.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def grouped(mark, decimal, delimiter):
    swap = str.maketrans({",": mark, ".": decimal})
    return CLEAN.map(lambda value: f"{value:,}".translate(swap)).to_csv(index=False, sep=delimiter)


ROWS = [list(CLEAN.columns), *CLEAN.to_numpy().tolist()]
FORMS = {
    "clean": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "windows-1252": TEXT.encode("cp1252"),
    "decomposed accent": TEXT.replace("é", "e\u0301"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "spaces": TEXT.replace(",", "   "),
    "padded": TEXT.replace(",", " , "),
    "quoted": CLEAN.to_csv(index=False, quoting=1),
    "semicolons and decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "sep line": "sep=;\n" + TEXT.replace(",", ";"),
    "thousands with commas": grouped(",", ".", ","),
    "thousands with points": grouped(".", ",", ";"),
    "thousands with spaces": grouped("\u202f", ",", ";"),
    "thousands with apostrophes": grouped("'", ".", ";"),
    "counts typed as 3.0": CLEAN.astype(float).to_csv(index=False),
    "title": lines("Weekly report, 2020", "", HEAD, *LINES),
    "padded titles": lines("Weekly report,,", "Source:,CDC,", ",,", HEAD, *LINES),
    "units": lines(HEAD, ",(n),(°C)", *LINES),
    "plain units": lines(HEAD, ",people,°C", *LINES),
    "code fence": lines("```csv", HEAD, *LINES, "```"),
    "blank rows": lines("", HEAD, "", *LINES[:3], "", ",,", *LINES[3:], "", ""),
    "totals row": lines(HEAD, *LINES, "Total,5546,"),
    "unlabelled totals row": lines(HEAD, *LINES, ",5546,"),
    "footnote": lines(HEAD, *LINES, "", "Source: a health office"),
    "repeated header": lines(HEAD, *LINES[:4], HEAD, *LINES[4:]),
    "trailing delimiter": TEXT.replace("\n", ",\n"),
    "gzip": gzip.compress(TEXT.encode()),
    "xlsx": workbook(ROWS),
    "xlsx with a title and a total": workbook([["Notes"]], [["Weekly report"], [], *ROWS, ["Total", "=SUM(B4:B11)"]]),
    "parquet": CLEAN.to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_reads_as_its_clean_twin(form):
    pd.testing.assert_frame_equal(read(FORMS[form]), CLEAN, check_dtype=False, check_column_type=False)


def test_a_messy_file_gives_the_clean_fit():
    data = la.datasets.polio()
    messy = lines(
        "Polio",
        "",
        data.rename(columns={"cases": " Cases ", "trend": "Trénd"}).to_csv(index=False, sep=";", decimal=","),
        "Total;224",
    )
    model = la.Model("cases ~ trend", "negbin", time="month")
    pd.testing.assert_series_equal(
        la.fit(model, read(messy.encode("cp1252")), seed=1).params, la.fit(model, data, seed=1).params
    )


def test_a_stray_byte_in_utf_8():
    content = lines("t,town", "1,Zürich", "2,Zürich", "3,Genève").encode() + "4,Genève".encode("cp1252")
    assert set(read(content)["town"]) == {"Zürich", "Genève"}


def test_a_spoilt_first_value_is_not_taken_for_the_header():
    assert read(lines("y", "about 8", *"31415"))["y"].tolist() == ["about 8", 3, 1, 4, 1, 5]


def test_a_cyrillic_code_page():
    text = lines("неделя;число заболевших;температура воздуха", "1;3;2,5", "2;4;3,5")
    assert list(read(text.encode("cp1251")).columns) == ["неделя", "число заболевших", "температура воздуха"]
    assert read(TEXT.replace("é", "ř").encode("cp1250"), encoding="cp1250").columns[2] == "tempřrature"


@pytest.mark.parametrize(
    "word", ["", "NA", "N/A", "#N/A", "nan", "NULL", "None", ".", "-", "?", "n.a.", "missing", "—"]
)
def test_spellings_of_a_missing_value(word):
    np.testing.assert_array_equal(
        read(lines("t,y", f"1,{word}", "2,5", f"3,{word}", "4,1"))["y"], [np.nan, 5, np.nan, 1]
    )


def test_a_sentinel_is_pointed_out_and_can_be_declared():
    text = lines("t,x", "1,2.5", "2,-999", "3,4")
    with pytest.warns(UserWarning, match="-999.*missing="):
        read(text)
    assert read(text, missing=-999)["x"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize(("yes", "no"), [("yes", "no"), ("TRUE", "FALSE"), ("Y", "N"), ("Yes", "no ")])
def test_yes_and_no(yes, no):
    np.testing.assert_array_equal(read(lines("y", yes, no, "NA", no, yes))["y"], [1, 0, np.nan, 0, 1])
    assert read(lines(yes, no, no, yes))["y"].tolist() == [1, 0, 0, 1]


def test_none_is_a_level_among_words():
    assert read(lines("t,pain", "1,none", "2,Mild", "3,mild", "4,NA"))["pain"].fillna("").tolist() == [
        "none",
        "Mild",
        "Mild",
        "",
    ]


@pytest.mark.parametrize("header", [[], ["cases"], ["Weekly counts", "", "cases"]])
def test_a_blank_line_in_one_column_keeps_its_place(header):
    with pytest.warns(UserWarning, match="kept as a missing value"):
        table = read(lines(*header, "3", "1", "", "4", "2", "", ""))
    np.testing.assert_array_equal(table.iloc[:, 0], [3, 1, np.nan, 4, 2])


def test_a_bare_column_takes_the_name_in_the_formula():
    assert la.fit(la.Model("visits ~ 1"), read(lines(*"310422153"))).nobs == 9


def test_what_is_left_out_is_said():
    with pytest.warns(UserWarning, match="Line 10: left out"):
        read(FORMS["totals row"])
    assert len(read(FORMS["unlabelled totals row"], totals=False)) == 9


@pytest.mark.parametrize(
    ("content", "message", "option", "values"),
    [
        (
            lines("t;y", "1;1.234", "2;987", "3;5"),
            "ambiguous: '1.234' in row 1.*decimal",
            {"decimal": ","},
            [1234, 987, 5],
        ),
        (lines("1,5", "2,7", "3,1"), "one number or several columns", {"decimal": ","}, [1.5, 2.7, 3.1]),
        (lines("1,5", "2,7", "3,1"), "--delimiter", {"delimiter": ","}, [5, 7, 1]),
        (lines("y", "3", "", "1", "", "2", "", "5"), "Every other line is blank", {"blank": "skip"}, [3, 1, 2, 5]),
        (workbook(ROWS, ROWS[:5]), "several sheets", {"sheet": "Sheet1"}, CLEAN["température"][:4].tolist()),
    ],
    ids=range(5),
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, message, option, values):
    with pytest.raises(la.InputError, match=message):
        read(content)
    assert read(content, **option).iloc[:, -1].tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        ("a,b\n", "no rows"),
        (lines(HEAD, *LINES[:5], "6,2,1,5", *LINES[6:]), "Line 7 has 4 fields"),
        (lines("t;x", "1;1.5", "2;2,5", "3;4"), "mixes decimal marks"),
        (lines(HEAD, LINES[0], '2,"0,1', *LINES[2:]), "quote"),
        (b"\xd0\xcf\x11\xe0....", "old .xls"),
        (workbook(ROWS)[:300], "damaged"),
        (b"PAR1 and no more", "damaged"),
        (bytes(range(256)), "not text"),
    ],
    ids=range(9),
)
def test_a_broken_file_is_named(content, message):
    with pytest.raises(la.InputError, match=message):
        read(content)


@pytest.mark.parametrize("row", [1, 2, 5, 8])
def test_a_typo_is_never_dropped(row):
    table = read(lines(HEAD, *LINES[: row - 1], f"{row},1O,2.5", *LINES[row:]))
    with pytest.raises(la.InputError, match=f"row {row} has '1O'"):
        la.fit(la.Model("cases ~ 1"), table)


@pytest.mark.parametrize(
    ("limit", "form"),
    [("MOST_FILE_BYTES", "clean"), ("MOST_CELLS", "clean"), ("MOST_UNPACKED_BYTES", "xlsx"), ("MOST_ROWS", "parquet")],
)
def test_limits(limit, form, monkeypatch):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(la.InputError, match="limit"):
        read(FORMS[form])


@given(
    st.lists(st.tuples(st.integers(0, 10**6) | st.none(), st.floats(-1e6, 1e6)), min_size=2, max_size=30),
    st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_any_table_comes_back(rows, marks, encoding):
    table = pd.DataFrame([(1, 0.5), *rows], columns=["y", "x"], dtype=float).reset_index()
    content = table.to_csv(index=False, sep=marks[0], decimal=marks[1]).encode(encoding)
    np.testing.assert_array_equal(read(content, totals=False), table)
