"""Times packed into numbers, or short of a year, are read or asked about. No gap is invented in silence."""

import io

import numpy as np
import pandas as pd
import pytest
from support import CASES

import latentarma as la
from latentarma.models.binding import bind

DAYS = pd.date_range("2018-01-01", periods=1096)
MONTHS = pd.date_range("2012-01", periods=48, freq="MS")


def bound(times, name="t", **options):
    return bind(la.Model(time=name, **options), pd.DataFrame({name: times, "y": np.arange(len(times)) % 3}))


def packed(times, form):
    return times.strftime(form).astype(int)


@pytest.mark.parametrize(
    ("times", "form", "name", "options"),
    [
        (DAYS, "%Y%j", "t", {}),
        (DAYS, "%Y%j", "t", {"calendar": "day"}),
        (DAYS[:50], "%Y%j", "t", {"calendar": "day"}),
        (DAYS[:50], "%Y%j", "yyyyddd", {}),
        (DAYS[:50], "%y%j", "t", {"calendar": "day"}),
        (DAYS[::7], "%Y%j", "t", {}),
        (DAYS[DAYS.day_of_week < 5], "%Y%j", "t", {"calendar": "business"}),
        (DAYS[DAYS.day_of_year % 8 == 1], "%Y%j", "t", {"calendar": 46}),
        (MONTHS, "%Y0%m", "t", {}),
    ],
)
def test_a_year_and_a_number_of_three_digits(times, form, name, options):
    problem = bound(packed(times, form), name, **options)
    assert problem.index.tolist() == times.tolist() and not problem.notes


def test_packed_halves_are_asked_about():
    halves = [10 * year + half for year in range(2012, 2018) for half in (1, 2)]
    with pytest.raises(la.InputError, match="calendar="):
        bound(halves)
    assert bound(halves, calendar="half-year").n == bound(halves, "semester").n == 12


@pytest.mark.parametrize(
    "times",
    [
        np.arange(20_001, 20_200),
        np.arange(20_001, 20_500, 10),
        np.arange(18_900, 19_400),
        np.arange(1_801_010_100, 1_801_100_000, 3600),
        np.arange(2012, 2020, 0.25),
        np.arange(20_120, 20_200) / 10,
    ],
)
def test_plain_numbers_stay_plain(times):
    problem = bound(times)
    assert problem.timeline.clock.unit == "number" and problem.n == len(times) and not problem.notes


@pytest.mark.parametrize(
    "times",
    [
        packed(MONTHS, "%y%m"),
        packed(MONTHS[:36], "%y%m"),
        packed(DAYS[:200], "%y%m%d") - 100_000,
        packed(DAYS[:200], "%m%d"),
        [100 * day + hour for day in range(1, 6) for hour in range(24)],
        [day for day in range(70) if day % 7 < 5 and day != 30],
        [12 * year + month for year in range(5) for month in range(4, 9)],
    ],
)
def test_gaps_that_recur_among_numbers_are_a_doubt_until_confirmed(times):
    assert "same stretch of every" in bound(times).notes[0]
    assert not bound(times, spacing="1").notes


def test_gaps_by_chance_raise_no_doubt():
    rng = np.random.default_rng(1)
    records = [
        np.flatnonzero(rng.random(n) > lost) for n in (30, 100, 400) for lost in (0.05, 0.2, 0.4) for _ in range(15)
    ]
    assert sum("same stretch" in " ".join(bound(times).notes) for times in records) <= 1


@pytest.mark.parametrize("name", ["epiweek", "Epi Week", "EPI_WK"])
def test_epidemiological_weeks_are_asked_about(name):
    weeks = [100 * year + week for year in range(2022, 2025) for week in range(1, 53)]
    with pytest.raises(la.InputError, match=r"calendar='mmwr'.*calendar='iso'"):
        bound(weeks, name)
    assert [bound(weeks, name, calendar=each).index[0].day for each in ("mmwr", "iso")] == [2, 3]
    assert "either of two calendars" in bound(weeks, "semana epidemiológica").notes[0]


@pytest.mark.parametrize(
    "form", ["{day}-{month}", "{month} {day}", "{month}-{day:02}", "{day}/{number}", "{day}.{number}."]
)
@pytest.mark.parametrize("start", ["2018-04-01", "2018-04-12"])
def test_dates_without_a_year_are_kept_and_asked_about(form, start):
    days = pd.date_range(start, periods=60)
    cells = [form.format(day=day.day, month=f"{day:%b}", number=day.month) for day in days]
    table = la.read_table(io.StringIO("Date,y\n" + "".join(f"{cell},{k % 5}\n" for k, cell in enumerate(cells))))
    assert table["Date"].tolist() == cells
    with pytest.raises(la.InputError, match="lack a year"):
        bind(la.Model(time="Date"), table)
    assert bind(la.Model(time=("year", "Date")), table.assign(year=2018)).index.tolist() == days.tolist()


def test_a_log_in_plain_numbers_needs_its_spacing_as_a_number():
    log = la.read_table(CASES / "bouts_in_seconds.tsv")
    with pytest.raises(la.InputError, match=r"plain numbers.*60 for minutes"):
        la.events_to_series(log, "start_s", "stop_s")
    assert len(la.events_to_series(log, "start_s", "stop_s", "60")) == 8


def test_group_is_advised_only_where_none_was_given():
    data = pd.DataFrame({"id": list("aabbb"), "t": [1, 2, 1, 2, 2], "y": 1})
    with pytest.raises(la.InputError, match="group="):
        bind(la.Model(time="t"), data)
    with pytest.raises(la.InputError, match=r"row 4 has 2, row 5 has 2. The rows are of one group") as error:
        bind(la.Model(time="t", group="id"), data)
    assert "group=" not in str(error.value)
