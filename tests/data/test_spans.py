"""A time in a formula or in new rows means what it says, and a named span covers all of it."""

import numpy as np
import pandas as pd
import pytest
from support import CASES

import latentarma as la
from latentarma.models.binding import bind

DAYS = pd.date_range("2019-11-04", "2021-02-28")
MONDAYS = DAYS[::7]
HOURS = pd.date_range("2019-12-30", "2021-01-03", freq="h")
# The times as they are given, the model's options, and the wall-clock time of each row.
SERIES = {
    "days": (DAYS, {}, DAYS),
    "days at noon": (DAYS + pd.Timedelta("12h"), {}, DAYS),
    "days as day/month/year": (DAYS.strftime("%d/%m/%Y"), {}, DAYS),
    "days of the year": (DAYS.strftime("%Y%j").astype(int), {}, DAYS),
    "Excel's days": ((DAYS - pd.Timestamp("1899-12-30")).days, {"calendar": "excel"}, DAYS),
    "zoned days": (DAYS.tz_localize("Europe/Paris"), {}, DAYS),
    "business days": (DAYS[DAYS.day_of_week < 5], {"calendar": "business"}, DAYS[DAYS.day_of_week < 5]),
    "weeks": (MONDAYS, {}, MONDAYS),
    "hours": (HOURS, {}, HOURS),
    **{
        f"hours in {zone}": (zoned, {}, zoned.tz_localize(None))
        for zone in ("Europe/Paris", "Australia/Sydney", "America/Havana")
        for zoned in [HOURS.tz_localize("UTC").tz_convert(zone)]
    },
}
SPANS = {
    "'2020-07'": ("2020-07-01", "2020-08-01"),
    "'2020-8'": ("2020-08-01", "2020-09-01"),
    "'03/2020'": ("2020-03-01", "2020-04-01"),
    "'October 2020'": ("2020-10-01", "2020-11-01"),
    "202007": ("2020-07-01", "2020-08-01"),
    "'2020M02'": ("2020-02-01", "2020-03-01"),
    "'2020Q2'": ("2020-04-01", "2020-07-01"),
    "'2020H2'": ("2020-07-01", "2021-01-01"),
    "'2020'": ("2020-01-01", "2021-01-01"),
    "2020": ("2020-01-01", "2021-01-01"),
    "'2020-W13'": ("2020-03-23", "2020-03-30"),
    "'2020-W40'": ("2020-09-28", "2020-10-05"),
}


def bound(terms, times, **options):
    return bind(la.Model(f"y ~ {terms}", time="t", **options), pd.DataFrame({"t": times, "y": 1}))


def covered(term, times, **options):
    return bound(term, times, **options).rows.regressors[:, 1] == 1


@pytest.mark.parametrize("series", SERIES)
def test_a_span_holds_the_periods_whose_times_lie_in_it(series):
    times, options, wall = SERIES[series]
    problem = bound(" + ".join(f"step({name}) + pulse({name})" for name in SPANS), times, **options)
    columns = iter(problem.rows.regressors[:, 1:].T)
    for name, (start, end) in SPANS.items():
        np.testing.assert_array_equal(next(columns), wall >= start, name)
        np.testing.assert_array_equal(next(columns), (wall >= start) & (wall < end), name)
    assert any("between two" in note for note in problem.notes) == (series == "weeks")


@pytest.mark.parametrize(
    ("spacing", "term", "first", "count"),
    [
        ("D", "pulse('April 2020', 'June 2020')", "2020-04-01", 91),
        ("D", "pulse('2020-01-30', until='2020-02')", "2020-01-30", 31),
        ("D", "pulse('1 March 2020')", "2020-03-01", 1),
        ("D", "pulse('2020-061')", "2020-03-01", 1),
        ("D", "pulse('2020-W15-3')", "2020-04-08", 1),
        ("h", "pulse('2020-01-05')", "2020-01-05", 24),
        ("h", "pulse(20200105)", "2020-01-05", 24),
        ("h", "pulse('2020-01-04', '2020-01-05')", "2020-01-04", 48),
        ("h", "pulse('2020-01-04 08:00', '2020-01-04 10:00')", "2020-01-04 08:00", 3),
        ("15min", "pulse('2020-01-02 08')", "2020-01-02 08:00", 4),
        ("15min", "pulse('2020-01-02T08')", "2020-01-02 08:00", 4),
        ("15min", "pulse('2020-01-02 08:00')", "2020-01-02 08:00", 1),
        ("MS", "pulse('2021Q2')", "2021-04-01", 3),
        ("ME", "pulse(2021, 2022)", "2021-01-31", 24),
        ("QS", "pulse('2021-04')", "2021-04-01", 1),
        ("QE", "pulse('2021Q2')", "2021-06-30", 1),
        ("QE", "pulse('2021')", "2021-03-31", 4),
        ("YE", "pulse(2021)", "2021-12-31", 1),
    ],
)
def test_a_pulse_covers_all_that_it_names(spacing, term, first, count):
    times = pd.date_range("2020-01-01", periods=200, freq=spacing)
    problem = bound(term, times)
    assert times[problem.rows.regressors[:, 1] == 1].equals(pd.date_range(first, periods=count, freq=spacing))
    assert not problem.notes


@pytest.mark.parametrize("offsets_only", [False, True])
@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Paris", "2020-03-29", 23),
        ("Australia/Sydney", "2020-04-05", 25),
        ("America/New_York", "2020-03-08", 23),
    ],
)
def test_a_day_in_which_the_clocks_change(zone, day, hours, offsets_only):
    times = pd.date_range(pd.Timestamp(day) - pd.Timedelta("2D"), periods=120, freq="h", tz=zone)
    inside = covered(f"pulse('{day}')", times.map(pd.Timestamp.isoformat) if offsets_only else times)
    assert inside.sum() == hours and set(times[inside].strftime("%F")) == {day}


def test_a_bare_number_is_a_week_only_where_the_data_write_weeks_so():
    def first(term, form, **options):
        return str(MONDAYS[covered(term, MONDAYS.strftime(form), **options)][0].date())

    assert first("step('2020-07')", "%G-%V") == first("step(202007)", "%G%V") == "2020-02-10"
    assert first("step('July 2020')", "%G-%V") == "2020-07-06"
    assert {first("step('2020-07')", form) for form in ("%G-W%V", "%G%V", "%F")} == {"2020-07-06"}
    assert first("step('2020-30')", "%G-W%V") == "2020-07-20"


@pytest.mark.parametrize(("calendar", "july"), [("mmwr", 28), ("iso", 28), ("week52", 27)])
def test_numbered_weeks_keep_their_own_calendar(calendar, july):
    data = pd.DataFrame({"year": np.repeat([2019, 2020], 52), "week": np.tile(np.arange(1, 53), 2), "y": 1})
    model = la.Model("y ~ pulse('2020-W15') + step(2020) + pulse('2020-07')", time=("year", "week"), calendar=calendar)
    problem = bind(model, data)
    week, year, month = problem.rows.regressors[:, 1:].T == 1
    assert data[week].to_numpy()[:, :2].tolist() == [[2020, 15]] and year.tolist() == (data["year"] == 2020).tolist()
    assert month.tolist() == (problem.index.strftime("%Y-%m") == "2020-07").tolist()
    assert data["week"][month].min() == july and all("2020-07" in note for note in problem.notes)


def test_a_padded_month_is_not_a_quarter_of_one_digit():
    quarters = [f"{year}-{quarter}" for year in (2011, 2012) for quarter in (1, 2, 3, 4)]
    assert [covered(f"pulse('{name}')", quarters).argmax() for name in ("2012-4", "2012-04")] == [7, 5]


def test_a_year_among_decimal_years():
    months = np.round(2019 + np.arange(36) / 12, 3)
    assert np.flatnonzero(covered("pulse('2020')", months)).tolist() == list(range(12, 24))
    assert np.flatnonzero(covered("pulse(2020)", months)).tolist() == [12]


def test_a_span_that_cuts_weeks_says_which_it_took():
    begins, ends = bound("pulse('2020-07')", MONDAYS).notes
    assert "taken to begin with 2020-07-06" in begins and "taken to end with 2020-07-27" in ends


def test_a_weekend_among_business_days():
    days = pd.bdate_range("2020-06-01", periods=60)
    assert days[covered("step('2020-07-04')", days, calendar="business")][0] == pd.Timestamp("2020-07-06")
    assert covered("pulse('2020-07-02', '2020-07-05')", days, calendar="business").sum() == 2
    with pytest.raises(la.InputError, match="weekend"):
        bound("pulse('2020-07-04')", days, calendar="business")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("step(2030-10)", "in quotes"),
        ("pulse('2019/20')", "not a time"),
        ("step('03/04/2020')", "either way round"),
        ("step('1 April')", "lacks a year"),
    ],
)
def test_a_time_that_is_in_doubt_is_refused(term, message):
    with pytest.raises(la.InputError, match=message):
        bound(term, DAYS)


@pytest.mark.parametrize(
    ("spacing", "written", "meant"),
    [
        ("D", "2020-07", "2020-07-01"),
        ("D", 2021, "2021-01-01"),
        ("7D", "2020-07", "2020-07-01"),
        ("QS", "2030-04", "2030-04-01"),
        ("QE", "2030Q2", "2030-06-30"),
        ("B", "2020-08", "2020-08-03"),
    ],
)
def test_new_rows_are_read_as_formulas_are(spacing, written, meant):
    data = pd.DataFrame(
        {"t": pd.date_range("2020-01-01", periods=30, freq=spacing), "y": np.arange(30) + np.arange(30) % 3}
    )
    model = la.Model("y ~ trend()", "gaussian", (0, 0), time="t", calendar="business" if spacing == "B" else None)
    fit = la.fit(model, data)
    assert fit.predict({"t": [written]})["mean"].iloc[0] == fit.predict({"t": [pd.Timestamp(meant)]})["mean"].iloc[0]


@pytest.mark.filterwarnings("ignore:These limits")
def test_a_fit_saved_with_a_misplaced_step_keeps_its_design_and_says_so():
    """Version 0.2 saved it, and printed these forecasts."""
    with pytest.warns(UserWarning, match="earlier release") as caught:
        forecast = la.load(CASES / "misplaced-step.fit").forecast(3)
    np.testing.assert_allclose(forecast.mean, [-0.26686895, -0.27807564, -0.28928232], rtol=1e-6)
    said = " ".join(str(each.message) for each in caught)
    assert "step('2020-03') at 2020-01-13, and not at 2020-03-01" in said
    assert "end of pulse('2020-W06') at 2020-02-03, and not at 2020-02-09" in said and "ramp" not in said


@pytest.mark.filterwarnings("ignore:These limits", "ignore:Times such as", "error:This fit was saved")
def test_a_fit_saved_with_bare_weeks_still_reads_them():
    forecast = la.load(CASES / "bare-weeks.fit").forecast(data={"week": ["2021-01", "2021-02"]})
    np.testing.assert_allclose(forecast.mean, [-0.15099114, -0.15427712], rtol=1e-6)


def test_a_log_is_watched_to_the_end_of_a_named_day():
    log = pd.DataFrame({"start": ["2021-06-25 08:00"], "end": ["2021-06-25 09:30"]})
    assert len(la.events_to_series(log, spacing="1 hour", first="2021-06-24", last="2021-06-25")) == 48
    assert len(la.events_to_series(log, spacing="1 hour", last="2021-06-25 11:00")) == 4
