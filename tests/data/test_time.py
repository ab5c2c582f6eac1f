import numpy as np
import pandas as pd
import pytest
from support import shared

import latentarma as la
from latentarma.models.binding import bind

KEPT = [7, 0, 1, 2, 3, *range(8, 40), 4]  # out of order, and without periods 5 and 6


def bound(times, **options):
    return bind(la.Model(time="when", **options), pd.DataFrame({"when": times, "y": range(len(times))}))


def stamps(frequency, form=None, start="1999-12-20"):
    dates = pd.date_range(start, periods=40, freq=frequency)
    return dates.strftime(form) if form else dates


SPELLINGS = {
    **{
        form: stamps("D", form)
        for form in (
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%Y%m%d",
            "%d %B %Y",
            "%b %d, %Y",
            "%d-%b-%y",
            "%A, %B %d, %Y",
        )
    },
    **{form: stamps("MS", form) for form in ("%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%YM%m", "%Y%m", "%Y %B", "%Y-%m-15")},
    **{form: stamps("W", form, "2020-10-01") for form in ("%G-W%V", "%GW%V", "%G-%V", "%G%V", "%Y-%m-%d")[:4]},
    **{
        form: stamps("15min", form, "2020-01-13 20:00")
        for form in ("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p")
    },
    "weekly dates": stamps("W"),
    "every four weeks": stamps("28D"),
    "month ends": stamps("ME"),
    "year starts": stamps("YS"),
    "quarters": pd.period_range("2001Q1", periods=40, freq="Q").astype(str),
    "periods": pd.period_range("2001-01", periods=40, freq="M"),
    "days across summer time": pd.date_range("2021-03-10", periods=40, tz="Europe/London"),
    "hours across summer time": pd.date_range("2021-10-30", periods=40, freq="h", tz="Europe/London"),
    "years": np.arange(1950, 1990),
    "steps of five": np.arange(0, 200, 5),
    "packed dates": stamps("D", "%Y%m%d").astype(int),
    "decimal years": np.round(1970 + np.arange(40) / 12, 3),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_rows_are_ordered_and_absent_periods_become_missing(spelling):
    expected = np.full(40, np.nan)
    expected[KEPT] = range(len(KEPT))
    np.testing.assert_array_equal(bound(SPELLINGS[spelling][KEPT]).y, expected)


def test_a_year_and_a_week_column():
    data = pd.DataFrame({"year": [2020, 2020, 2021], "week": [51, 53, 1], "y": [1, 2, 3]})
    np.testing.assert_array_equal(bind(la.Model(time=("year", "week")), data).y, [1, np.nan, 2, 3])


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2020-01-01", "2020-01-02", "2020-01-01"], "repeats a time.*row 1 .*row 3"),
        (["01/02/2020", "02/02/2020", "03/02/2020"], "ambiguous about day and month.*date_order.*row 1"),
        (["2020-01-01", "2020-02-30", "2020-01-03"], "not a valid date: row 2"),
        (["2020-01-01", None, "2020-01-03"], "a time in every row: row 2"),
        (["2021-W52", "2021-W53"], "ISO calendar does not have: row 2"),
        (["2020-01", "2020-02", "March"], "written in one way: row 3"),
        (
            ["2020-01-01 00:00", "2020-01-01 00:01", "2020-01-01 00:02", "2220-01-01 00:03"],
            r"spans [\d,]+ periods.*row 4.*mistyped",
        ),
        ([1, 2, 3, 10**15], "limit"),
        ([*stamps("W")[:9], stamps("W")[9] + pd.Timedelta(days=1)], "mostly spaced by 1 week.*row 10"),
    ],
)
def test_a_bad_time_names_its_rows(times, message):
    with pytest.raises(la.InputError, match=message):
        bound(times)


def test_options_settle_the_order_and_the_spacing():
    times = ["01/02/2020", "02/02/2020", "04/02/2020"]
    assert [bound(times, date_order=order).timeline.clock.spacing for order in ("dmy", "mdy")] == ["1 day", "1 month"]
    assert bound(stamps("W")[:3], spacing="1 day").n == 15


def test_a_huge_gap_is_pointed_out():
    assert "longer than the rest" in bound([2001, 2002, 2003, 2094]).notes[0]


@pytest.mark.parametrize(
    ("rows", "fault"),
    [(slice(None), None), (slice(None, None, -1), "is out of order"), ([*range(50), *range(60, 168)], "has gaps")],
)
def test_an_unnamed_time_column_is_checked(rows, fault):
    warnings = la.fit(la.Model("cases ~ 1", "negbin"), la.datasets.polio().iloc[rows]).warnings
    assert [f"'month' looks like the time, and it {fault}" in warning for warning in warnings] == [True] * bool(fault)


def test_groups_keep_their_own_spans_on_one_clock():
    data = pd.DataFrame({"g": list("babab"), "t": [5, 1, 3, 2, 6], "y": range(5)})
    problem = bind(la.Model("y ~ trend()", time="t", group="g"), data)
    assert problem.index.tolist() == [("a", 1), ("a", 2), ("b", 3), ("b", 4), ("b", 5), ("b", 6)]
    assert problem.position.tolist() == [0, 1, 0, 1, 2, 3] and problem.rows.regressors[:, 1].tolist() == [
        1,
        2,
        3,
        4,
        5,
        6,
    ]


def test_real_gaps():
    race = la.read_table(shared("data/boat_race.csv"))
    problem = bind(la.Model("cambridge_won ~ weight_diff", "bernoulli", time="year"), race)
    assert (problem.n, problem.nobs) == (np.ptp(race["year"]) + 1, 156)


@pytest.mark.parametrize(("rule", "expected"), [("any", [1, 1, 0, 0, 1, 1]), ("middle", [0, 1, 0, 0, 1, 0])])
def test_a_log_of_events(rule, expected):
    log = pd.DataFrame(
        [("08:04:00", "08:05:10"), ("08:00:40", "08:02:00"), ("08:01:10", "08:01:20")], columns=["start", "end"]
    )
    series = la.events_to_series("2021-06-25 " + log, rule=rule)
    assert series["y"].tolist() == expected and series["time"][0] == pd.Timestamp("2021-06-25 08:00")


def test_a_log_by_animal_and_its_faults():
    log = pd.DataFrame({"start": [0, 3], "end": [2, 4], "cow": ["x", "y"]})
    assert la.events_to_series(log, spacing="1", group="cow", last=4)["y"].tolist() == [1, 1, 0, 0, 0, 0, 0, 0, 1, 0]
    for end, message in ((1, "must not be before 'start': row 2"), (10**12, "mistyped")):
        with pytest.raises(la.InputError, match=message):
            la.events_to_series(log.assign(end=[2, end]), spacing="1")
