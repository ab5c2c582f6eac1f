import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CASES

import latentarma as la
from latentarma.data import calendars
from latentarma.models.binding import bind

pytestmark = pytest.mark.filterwarnings("ignore::latentarma.data.notes.ReadingNote")


def fitted(data, time, terms="1", **options):
    data = la.read_table(CASES / data) if isinstance(data, str) else pd.DataFrame(data)
    if data.columns[-1] in np.atleast_1d(time):
        data["y"] = 20 + np.arange(len(data)) % 7
    return la.fit(la.Model(f"`{data.columns[-1]}` ~ {terms}", order=(0, 0), time=time, **options), data)


def next_period(fit):
    return str(fit.forecast(1).mean.index[0]).removesuffix(" 00:00:00")


def about_time(fit):
    return " ".join(text for text in fit.warnings if "marginal does not fit" not in text)


@pytest.mark.parametrize(
    ("file", "time", "options", "periods", "following", "reading"),
    [
        ("year_qtr.csv", ("Year", "Qtr"), {}, 24, "2021-01-01", "read as quarters"),
        ("quarter_dash.csv", "quarter", {}, 24, "2021-01-01", "read as quarters"),
        ("biweek.csv", ("year", "biweek"), {}, 52, "2019-01-01", "spaced by 2 weeks"),
        ("jahr_woche.csv", ("Jahr", "Woche"), {}, 12, "2021-03-29", "ISO weeks"),
        ("season.csv", "season", {}, 12, "2012-01-01", "spaced by 1 year"),
        ("mmwr_gap.csv", ("YEAR", "WEEK"), {"calendar": "mmwr"}, 16, "2016-02-28", "MMWR weeks"),
        ("mmwr53.csv", ("YEAR", "WEEK"), {"calendar": "mmwr"}, 17, "2026-03-01", "no periods filled in"),
        ("absent_zeros.csv", "week", {"absent": "zero"}, 30, "2021-08-02", "13 absent periods filled in as zero"),
        ("week52.csv", "week_start", {"calendar": "week52"}, 104, "2003-01-01", "weeks from 1 January"),
        ("date_hour.csv", ("dteday", "hr"), {}, 48, "2011-01-03", "1 hour; 1 absent period filled in as missing"),
        ("german_months.csv", ("Jahr", "Monat"), {}, 24, "2022-01-01", "read as months"),
        ("excel_serial.csv", "month", {}, 24, "2022-01-01", "Excel dates"),
        ("mixed_spaces.txt", "week", {}, 20, "1990-05-21", "ISO weeks"),
        (
            "autumn_clock.csv", "Date", {"date_order": "mdy", "timezone": "America/New_York"},
            38, "2021-11-08 01:00:00-05:00", "in America/New_York",
        ),
    ],
)  # fmt: skip
def test_files_are_read_on_their_own_calendar(file, time, options, periods, following, reading):
    data = la.read_table(CASES / file).drop(columns="state", errors="ignore")
    fit = fitted(data, time, **options)
    assert (fit.problem.n, next_period(fit), about_time(fit)) == (periods, following, "")
    assert reading in fit.summary()


@pytest.mark.parametrize(
    ("file", "time", "options", "message"),
    [
        ("mmwr_gap.csv", ("YEAR", "WEEK"), {}, "calendar='mmwr'"),
        ("mmwr53.csv", ("YEAR", "WEEK"), {}, "calendar='mmwr'"),
        ("week52.csv", "week_start", {}, "calendar='week52'"),
        ("autumn_clock.csv", "Date", {}, "date_order.*clock change.*timezone="),
        ("autumn_clock.csv", "Date", {"date_order": "mdy"}, "row 14.*clock change.*timezone="),
        ("metadata_block.csv", "Title", {}, r"mixes frequencies: years.*quarters \(from row 3\), months"),
        ("cumulative.csv", "date", {"calendar": "business"}, "weekend.*row 2"),
    ],
)
def test_a_file_that_needs_an_option_names_it(file, time, options, message):
    with pytest.raises(la.InputError, match=message):
        fitted(file, time, **options)


def parts(per_year, years=3, first=1):
    return np.repeat(np.arange(2001, 2001 + years), per_year), np.tile(np.arange(per_year) + first, years)


@pytest.mark.parametrize(
    ("header", "per_year", "spacing"),
    [
        *((word, 4, "1 quarter") for word in ("Quartal", "trimestre", "Kwartaal", "q", "part")),
        *((word, 12, "1 month") for word in ("mois", "Mes", "mese", "Månad", "part")),
        *((word, 52, "1 week") for word in ("semaine", "Semana epidemiológica", "KW", "vecka", "part")),
        ("Halbjahr", 2, "2 quarters"),
        ("fortnight", 26, "2 weeks"),
        ("doy", 365, "1 day"),
    ],
)
def test_the_unit_comes_from_the_header_or_from_whole_years(header, per_year, spacing):
    year, part = parts(per_year)
    problem = fitted({"año": year, header: part}, (header, "año")).problem
    assert (problem.n, problem.timeline.clock.spacing) == (3 * per_year, spacing)


@pytest.mark.parametrize(("per_year", "years"), [(12, 1), (6, 3), (13, 3), (24, 3), (26, 2), (36, 2), (2, 9)])
def test_parts_that_fit_several_units_are_asked_about(per_year, years):
    data = dict(zip(("year", "part"), parts(per_year, years)))
    with pytest.raises(la.InputError, match="calendar="):
        fitted(data, ("year", "part"))
    fit = fitted(data, ("year", "part"), calendar=per_year)
    assert (fit.problem.n, next_period(fit)) == (per_year * years, f"{2001 + years}-01-01")


def test_a_stretch_that_is_empty_every_year_is_a_doubt_until_confirmed():
    data = dict(zip(("year", "month"), parts(4, first=5)))
    assert "same stretch of every year" in about_time(fitted(data, ("year", "month")))
    assert not about_time(fitted(data, ("year", "month"), spacing="1 month"))
    days = pd.date_range("2001-01-01", "2003-12-31")
    assert "same stretch" in about_time(fitted({"day": days[days.month.isin((6, 7, 8))]}, "day"))
    assert not about_time(fitted({"day": days.delete(range(400, 550))}, "day"))


@pytest.mark.parametrize(
    "names",
    [
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "ene feb mar abr may jun jul ago sep oct nov dic",
        "Gennaio Febbraio Marzo Aprile Maggio Giugno Luglio Agosto Settembre Ottobre Novembre Dicembre",
        "jan feb mrt apr mei jun jul aug sep okt nov dec",
        "Jan Fev Mar Abr Mai Jun Jul Ago Set Out Nov Dez",
        "styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad grudzień",
    ],
)
@pytest.mark.parametrize("form", ["{} 2020", "2020 {}", "1 de {} de 2020"])
def test_month_names(names, form):
    index = fitted({"t": [form.format(name) for name in names.split()]}, "t").problem.index
    assert index.tolist() == pd.date_range("2020-01", periods=12, freq="MS").tolist()


@given(st.dates(datetime.date(1900, 1, 8), datetime.date(2100, 1, 1)))
def test_weeks_match_their_definitions(day):
    year, week, weekday = day.isocalendar()
    assert calendars.first_days(np.array([year]), np.array([week]), "iso")[0] == np.datetime64(day) - (weekday - 1)
    # An MMWR week belongs to its Wednesday's year.
    wednesday = day + datetime.timedelta(3 - weekday)
    week = (wednesday.timetuple().tm_yday - 1) // 7 + 1
    assert calendars.first_days(np.array([wednesday.year]), np.array([week]), "mmwr")[0] == np.datetime64(wednesday) - 3


@given(st.sampled_from([5, 13, 24, 26, 36, 46, 52, 53, 73, 365]), st.integers(-3000, 3000))
def test_restarting_periods_map_back(per_year, count):
    start = calendars.first_days(np.array([1970 + count // per_year]), np.array([count % per_year + 1]), per_year)
    assert calendars.periods_since_1970(np.append(start, start - 1), per_year).tolist() == [count, count - 1]


def test_business_days():
    days = pd.bdate_range("2023-01-02", periods=100)
    data = pd.DataFrame({"date": days, "y": np.where(days.day_of_week == 0, 30, 10)}).drop(17)
    assert "calendar='business'" in about_time(fitted(data, "date"))
    fit = fitted(data, "date", "season(5)", calendar="business")
    mean = fit.forecast(6).mean
    assert (fit.problem.n, about_time(fit)) == (100, "")
    assert mean.index.day_name().str[:2].tolist() == ["Mo", "Tu", "We", "Th", "Fr", "Mo"]
    np.testing.assert_allclose(mean, [30, 10, 10, 10, 10, 30], rtol=1e-3)


@pytest.mark.parametrize("start", ["2021-03-20", "2021-10-25", "2021-03-13"])
@pytest.mark.parametrize("spelling", ["zoned", "with offsets", "local"])
def test_a_daily_cycle_follows_the_local_clock(start, spelling, tmp_path):
    hours = pd.date_range(start, periods=14 * 24 + 72, freq="h", tz="Europe/Paris")
    times = {"zoned": hours, "with offsets": hours.map(pd.Timestamp.isoformat), "local": hours.tz_localize(None)}[
        spelling
    ]
    data = pd.DataFrame({"t": times, "y": np.where(hours.hour == 8, 40, 4)})
    fitted(data[:-72], "t", "season(24)", timezone="Europe/Paris" if spelling == "local" else None).save(
        tmp_path / "fit"
    )
    mean = la.load(tmp_path / "fit").forecast(data=data[-72:]).mean
    assert (mean.index == hours[-72:]).all() and (spelling == "with offsets" or str(mean.index.tz) == "Europe/Paris")
    np.testing.assert_allclose(mean, data["y"][-72:], rtol=1e-3)


def test_absent_zeros():
    assert "absent='zero'" in about_time(fit := fitted("absent_zeros.csv", "week"))
    assert fit.to_dict()["periods_filled_in"] == 13
    assert fitted("absent_zeros.csv", "week", absent="zero").fitted().iloc[0] == pytest.approx(25 / 30, rel=1e-4)
    data = pd.DataFrame(
        {"g": list("aaabbb"), "t": [1, 3, 8, 1, 4, 8], "size": [1, 1, 1, 2, 2, 2], "y": 1, "x": range(6)}
    )
    problem = bind(model := la.Model(time="t", group="g", offset="log(size)", absent="zero"), data)
    assert problem.y.tolist() == [1, 0, 1, 0, 0, 0, 0, 1, 1, 0, 0, 1, 0, 0, 0, 1] and not problem.notes
    assert problem.rows.offset.tolist() == [0] * 8 + [np.log(2)] * 8
    assert "different times" in bind(model, data[1:]).notes[0]
    with pytest.raises(la.InputError, match="adds periods in which 'x' is not known"):
        bind(model.replace(formula="y ~ x"), data)
