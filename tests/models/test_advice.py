"""A model that can hardly be meant is warned of, advice fits the case, and sound models are left in peace."""

import numpy as np
import pandas as pd
import pytest

import latentarma as la
from latentarma.models.binding import bind
from latentarma.models.data_warnings import may_lack_zeros

N = 120
rng = np.random.default_rng(1)
COUNTS = rng.poisson(9, N)
POPULATION = rng.uniform(1000, 3000, N)


def notes(model, data):
    return " ".join(bind(model, data).notes)


def spaced(frequency):
    return pd.DataFrame({"date": pd.date_range("1901-01-07", periods=N, freq=frequency), "y": COUNTS})


@pytest.mark.parametrize(
    ("frequency", "term", "remedy"),
    [
        ("7D", "harmonic(365.25)", "every 7 years.*period is 52.179"),
        ("7D", "season(12)", "period is 52.179"),
        ("7D", "harmonic(period=7)", "one week cannot be seen"),
        ("D", "harmonic(52, 2)", "period is 365.25"),
        ("MS", "harmonic(52.18)", "period is 12\\."),
        ("QS", "season(12)", "period is 4\\."),
        ("B", "season(7)", "period is 5\\."),
        ("h", "harmonic(7)", "period is 168\\."),
    ],
)
def test_a_period_in_the_wrong_unit_is_warned_of(frequency, term, remedy):
    calendar = "business" if frequency == "B" else None
    for options in ({"formula": f"y ~ {term}"}, {"dispersion": term}):
        text = notes(la.Model(family="negbin", time="date", calendar=calendar, **options), spaced(frequency))
        assert pd.Series(text).str.contains(remedy).item(), text


def test_a_seasonal_process_and_numbered_weeks_are_checked_too():
    seasonal = la.Model(process=la.ARMA(1, 0, seasonal=(1, 0, 12)), time="date")
    assert "seasonal part" in notes(seasonal, spaced("7D"))
    assert not notes(seasonal, spaced("MS"))
    assert "52.179" in notes(la.Model("y ~ harmonic(365)", time="week"), {"week": np.arange(N), "y": COUNTS})


@pytest.mark.parametrize(
    ("frequency", "periods"),
    [
        ("D", (7, 14, 30.44, 365, 365.25)),
        ("7D", (4, 13, 26, 52, 52.18)),
        ("MS", (3, 6, 12, 24, 60)),
        ("QS", (4,)),
        ("YS", (4, 7, 11)),
        ("h", (12, 24, 168)),
        ("30min", (24, 48)),
        ("5min", (12,)),
    ],
)
def test_plausible_cycles_are_quiet(frequency, periods):
    terms = " + ".join(f"harmonic({period})" for period in periods)
    assert not notes(la.Model(f"y ~ {terms}", time="date"), spaced(frequency))


EXPOSED = pd.DataFrame({"pop": POPULATION, "e": np.log(POPULATION), "y": rng.poisson(POPULATION / 20)})


@pytest.mark.parametrize(
    ("family", "link", "offset", "remedy"),
    [
        ("negbin", "identity", "log(pop)", "link='log' and offset='log(pop)'"),
        ("negbin", "identity", "e", "link='log' and offset='e'"),
        ("poisson", "identity", "pop", "link='log' and offset='log(pop)'"),
        ("gaussian", None, "log(pop)", "logarithm or its rate"),
        ("gamma", "log", "pop / 200", "logarithm was not taken"),
    ],
)
def test_an_exposure_on_the_wrong_scale_is_warned_of(family, link, offset, remedy):
    assert remedy in notes(la.Model("y ~ 1", family, link=link, offset=offset), EXPOSED)


def test_sound_offsets_are_quiet():
    assert not notes(la.Model("y ~ 1", link="identity", offset="pop / 20"), EXPOSED)
    assert not notes(la.Model("log(y) ~ 1", "gaussian", offset="log(pop)"), EXPOSED)
    assert not notes(la.Model("y ~ 1", "gaussian", offset="log(pop)"), EXPOSED.assign(y=np.log(EXPOSED.y)))
    assert not notes(la.Model("y ~ 1", offset="log(pop)"), EXPOSED.assign(y=1000))


def labelled(proper, stray):
    return pd.DataFrame({"label": [*stray, *np.resize(proper, N - len(stray))], "y": COUNTS})


@pytest.mark.parametrize("stray", ["North.", "north", "North ", " North", "NORTH", "Nörth", "Nroth", "Nort"])
@pytest.mark.parametrize("model", [la.Model(group="label"), la.Model("y ~ C(label)")])
def test_a_stray_label_is_warned_of(model, stray):
    assert f"{stray!r} (1) beside 'North'" in notes(model, labelled(["North", "South"], [stray]))


@pytest.mark.parametrize(
    ("proper", "rare"),
    [
        (["site1", "site2"], ["site3", "site12"]),
        (["A1", "A2"], ["A11", "A1.1"]),
        (["A", "A+", "A-"], ["B"]),
        (["AA", "Aa", "aa"], []),
        (["siteA", "Type I", "male", "Iran"], ["siteB", "Type II", "female", "Iraq"]),
        (["<5", "5-9", "10+"], ["5"]),
    ],
)
def test_labels_that_differ_on_purpose_are_quiet(proper, rare):
    assert not notes(la.Model(group="label"), labelled(proper, rare))


DIARY = pd.DataFrame({"t": np.sort(rng.choice(2 * N, N, replace=False)), "y": rng.integers(1, 6, N)})


@pytest.mark.parametrize("family", ["ordinal", "empirical", "gaussian", "gamma", "poisson"])
def test_only_counts_are_told_that_none_is_zero(family):
    problem = bind(la.Model("y ~ 1", family, time="t"), DIARY)
    assert may_lack_zeros(problem) == ("absent='zero'" in " ".join(problem.notes)) == (family == "poisson")


def test_a_list_of_events_is_told_of_absent_zeros_but_not_of_counts():
    model = la.Model("y ~ 1", "bernoulli", time="t")
    assert not notes(model, DIARY.assign(y=1))
    with pytest.raises(la.InputError, match=r"constant.*absent='zero'"):
        la.fit(model, DIARY.assign(y=1))


@pytest.mark.parametrize(
    "options",
    [
        {"family": "ordinal"},
        {"family": "ordinal", "levels": [1, 2, 3, 4, 5]},
        {"family": "gamma"},
        {"family": "censored", "threshold": 1},
        {"family": "gaussian", "formula": "log(y) ~ 1"},
    ],
)
def test_absent_periods_cannot_be_an_impossible_zero(options):
    with pytest.raises(la.InputError, match="absent='zero' would put a 0"):
        bind(la.Model(time="t", absent="zero", **options), DIARY)


def test_absent_periods_can_be_a_stated_level_of_zero():
    model = la.Model("y ~ 1", "ordinal", time="t", absent="zero")
    ordered = DIARY.assign(y=pd.Categorical(DIARY.y, range(6), ordered=True))
    for problem in (bind(model.replace(levels=range(6)), DIARY), bind(model, ordered)):
        np.testing.assert_array_equal(problem.y == 0, problem.timeline.rows < 0)


def test_stages_that_only_advance_are_no_running_total():
    stages = {"id": np.arange(N) // 4, "y": np.arange(N) % 4}
    assert not notes(la.Model("y ~ 1", "ordinal", group="id"), stages)


def test_group_is_not_advised_when_it_was_given():
    with pytest.raises(la.InputError, match="repeats a time") as caught:
        bind(la.Model(time="t", group="id"), pd.concat([DIARY, DIARY.tail(1)]).assign(id="a"))
    assert "group=" not in str(caught.value)


@pytest.mark.parametrize(
    "options", [{"threshold": "abc"}, {"threshold": np.nan}, {"levels": 3}, {"levels": [[1], [2]]}]
)
def test_an_option_of_the_wrong_type_is_named(options):
    with pytest.raises(la.InputError, match=f"{next(iter(options))} must be"):
        la.Model(family="censored" if "threshold" in options else "ordinal", **options)


def test_comparisons_that_are_added_get_a_warning():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"a": rng.normal(size=50), "b": rng.normal(size=50), "y": rng.poisson(5, 50)})
    for term, warned in (("(a > 0) + (b > 0)", True), ("1 * (a > 0) + 1 * (b > 0)", False)):
        fit = la.fit(la.Model(f"y ~ I({term})", "poisson", (0, 0)), data)
        assert any("means 'or'" in text for text in fit.warnings) == warned


def test_a_year_that_runs_across_new_year_is_not_taken_for_the_calendars_in_silence():
    months = pd.period_range("2016-04", periods=48, freq="M")
    data = pd.DataFrame({"month": months.month, "y": np.random.default_rng(1).poisson(9, 48)})
    model = la.Model("y ~ 1", "poisson", (0, 0), time=("year", "month"))
    fiscal = np.repeat(range(2016, 2020), 12)
    assert not la.fit(model, data.assign(year=months.year)).warnings
    assert "runs across New Year" in la.fit(model, data.assign(year=fiscal)).warnings[0]
    with pytest.raises(la.InputError, match="such as 2016/17, which run across New Year"):
        la.fit(model, data.assign(year=[f"{year}/{year - 1999}" for year in fiscal]))
