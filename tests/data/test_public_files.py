"""Files in the shapes that agencies and statistical programs give them."""

import io

import numpy as np
import pandas as pd
import pytest
from support import CASES

import latentarma as la
from latentarma.models.binding import bind
from latentarma.numerics.warning_scopes import recorded

pytestmark = pytest.mark.filterwarnings("ignore::latentarma.data.notes.ReadingNote")
DEATHS = [20 + 7 * k % 11 for k in range(24)]


def read(content, **options):
    return la.read_table(io.BytesIO(content if isinstance(content, bytes) else "\n".join(content).encode()), **options)


def notes_on(content, **options):
    with recorded() as notes:
        read(content, **options)
    return " ".join(notes)


def stata(table, **options):
    table.to_stata(buffer := io.BytesIO(), write_index=False, version=118, **options)
    return buffer.getvalue()


@pytest.mark.parametrize("name", ["notes_column_long_footer.txt", "notes_column_short_footer.txt"])
def test_an_export_with_notes_gives_its_months_alone(name):
    months = [line.split("\t") for line in (CASES / name).read_text().splitlines() if line.startswith("\t")]
    assert la.read_table(CASES / name)["Deaths"].tolist() == [int(cells[4]) for cells in months]


@pytest.mark.parametrize("delimiter", "\t,;")
@pytest.mark.parametrize("notes", [0, 5, 700])
@pytest.mark.parametrize("time", ["{}/{:02}", "{}"])
def test_subtotals_and_a_long_footer_are_left_out(delimiter, notes, time):
    rows = [["Notes", "Time", "Kind", "Deaths"]]
    for k, deaths in enumerate(DEATHS):
        rows.append(["", time.format(2019 + k // 4, k % 4 + 1), "abcd"[k % 4], deaths])
        if k % 4 == 3:
            rows.append(["Total", "" if "/" in time else 2019 + k // 4, "", sum(DEATHS[k - 3 : k + 1])])
    footer = [
        '"---"',
        '"Query Date: Dec 24, 2021 2:41:00 PM"',
        "Caveats:",
        '"1. Deaths are counted by place, not by age"',
    ]
    lines = [delimiter.join(map(str, row)) for row in [*rows, ["Total", "", "", sum(DEATHS)]]]
    assert read(lines + (footer * notes)[:notes])["Deaths"].tolist() == DEATHS


def test_hundreds_of_comments_and_numbered_footnotes():
    rows = [f"2020-01-{day:02},{deaths},1" for day, deaths in enumerate(DEATHS, 1)]
    lines = [*["# Made in 2021, by a program"] * 700, "date,deaths,x", *rows, "", "1,Some are provisional"]
    assert read(lines)["deaths"].tolist() == DEATHS


def test_a_last_row_with_a_label_of_the_data_is_no_footnote():
    assert read(["g,y,x", *["a,3,1", "b,4,2"] * 5, "a,Suppressed,Suppressed"])["y"].iloc[-1] == "Suppressed"


def test_a_group_called_total_is_data():
    rows = [f"2020-01-{day:02},{group},{'' if day == 5 else day}" for day in range(1, 9) for group in ("men", "Total")]
    assert len(read(["date,group,y", *rows])) == 16


def test_prose_around_columns_that_spaces_separate():
    rows = [f"{2019 + k // 12}  {k % 12 + 1:2}  {deaths}" for k, deaths in enumerate(DEATHS)]
    prose = ["These figures were revised in 2021 and may change again"] * 40
    assert read([*prose, "year month deaths", *rows, *prose])["deaths"].tolist() == DEATHS


def test_a_remark_after_the_last_column_is_a_flag():
    with pytest.warns(UserWarning, match="Line 122, 123, 124: the remark 'Provisional'"):
        table = la.read_table(CASES / "station_provisional.txt")
    assert table.shape == (120, 5) and table.iloc[-1].tolist() == [2017, 12, 16.8, 0, 30.5]


def test_years_by_months():
    assert "wide=True" in notes_on((CASES / "years_by_months.csv").read_bytes())
    problem = bind(
        la.Model("value ~ 1", time=("Year", "time")), la.read_table(CASES / "years_by_months.csv", wide=True)
    )
    assert problem.nobs == 98 and problem.y[[0, 11, 12, 97]].tolist() == [9, 3, 13, 4]


@pytest.mark.parametrize("names", ["Q1,Q2,Q3,Q4", "Jan,Apr,Jul,Oct"])
def test_years_by_quarters(names):
    table = read([f"Year,{names}", "2019,5,1,2,8", "2020,3,9,4,7"], wide=True)
    assert bind(la.Model("value ~ 1", time=("Year", "time")), table).y.tolist() == [5, 1, 2, 8, 3, 9, 4, 7]


def test_the_table_beside_a_readme_is_read():
    assert len(la.read_table(CASES / "table_with_readme.zip")["cases"]) == 40


def test_fixed_widths_are_refused_only_where_spaces_cannot_split_them():
    rows = [f"{2000 + k:6}{deaths:6}{k:6}" for k, deaths in enumerate(DEATHS)]
    assert read(rows).shape == (24, 3)
    for content in ((CASES / "fixed_width.dly").read_bytes(), [*rows, f"{2024:6}{'':6}{24:6}"]):
        with pytest.raises(la.InputError, match="fixed width"):
            read(content)


@pytest.mark.parametrize(
    ("sentinel", "level", "step"),
    [
        (-999, 60, 1),
        (-999, 960, 1),
        (-9999, 0, 9000),
        (9999, 7000, 5),
        (-99.9, 70, 1.5),
        (999.9, 10, 1),
        (99, 1, 1),
        (-32768, 20_000, 9),
    ],
)
@pytest.mark.parametrize(
    "write", [lambda table: table.to_csv(index=False).encode(), lambda table: stata(table.astype("float32"))]
)
def test_a_sentinel_is_pointed_out_whatever_the_other_values(sentinel, level, step, write):
    values = np.where(np.arange(50) % 25 == 7, sentinel, level + step * (np.arange(50) % 9))
    content = write(pd.DataFrame({"day": np.arange(50), "value": values}))
    assert f"has {sentinel}, far from" in notes_on(content)
    assert not notes_on(content, missing=sentinel)
    assert np.flatnonzero(read(content, missing=sentinel)["value"].isna()).tolist() == [7, 32]


@pytest.mark.parametrize("values", [range(950, 1000), range(100), range(-9, 30), [*range(40), 99], range(-1200, 0, 3)])
def test_nines_among_their_neighbours_are_values(values):
    assert not notes_on(["y", *map(str, values)])


@pytest.mark.parametrize("delimiter", ",\t")
def test_a_zero_at_the_end_of_a_decimal_does_not_make_it_a_thousand(delimiter):
    lines = [line.replace(",", delimiter) for line in ("dose,x", "1,0.5", "1.250,2", "2,3")]
    assert read(lines)["dose"].tolist() == [1, 1.25, 2]


def test_stata_keeps_the_codes_of_labelled_values():
    table = pd.DataFrame({"y": [0, 3, 1, 0], "ill": [1, 0, 0, 1], "region": [3, 1, 2, 1], "x": [0, 1, 5, -9]}).astype(
        "int8"
    )
    labels = {"y": {0: "none"}, "ill": {0: "well", 1: "ill"}, "x": {0: "low", 1: "low", -9: "refused"}}
    content = stata(table, value_labels=labels | {"region": {1: "north", 2: "south", 3: "east"}})
    pd.testing.assert_frame_equal(read(content), table, check_column_type=False)
    notes = notes_on(content)
    assert "C(region)" in notes and "-9 'refused'" in notes and "'y'" not in notes and "'ill'" not in notes
    assert read(content, text="region")["region"].tolist() == ["east", "north", "south", "north"]


def test_narrow_whole_numbers_do_not_overflow_in_a_formula():
    table = pd.DataFrame({"y": [1, 2, 3], "age": [20, 50, 90]}).astype("int8")
    assert bind(la.Model("y ~ I(age**2)"), read(stata(table))).rows.regressors[:, 1].tolist() == [400, 2500, 8100]


def test_a_column_of_lists_is_named():
    table = pd.DataFrame({"y": [1, 2], "tags": [[1, 2], [3]], "more": [None, {"a": 1}]})
    assert "'tags', 'more' holds lists or records" in notes_on(table.to_parquet())
    assert read(table.to_parquet()).to_dict("list") == {"y": [1, 2]}
    with pytest.raises(la.InputError, match="'tags' holds lists"):
        bind(la.Model("y ~ tags"), table)


def test_an_option_that_the_format_has_no_use_for_is_named():
    assert "sheet= cannot apply to a text file" in notes_on(["y", "1", "2"], sheet="A")
    assert "delimiter=, header= cannot apply" in notes_on(
        pd.DataFrame({"y": [1]}).to_parquet(), delimiter=";", header=2
    )
