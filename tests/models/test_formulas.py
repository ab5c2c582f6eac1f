import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CASES

import latentarma as la
from latentarma.models.binding import bind
from latentarma.models.future import future_periods

N = 80
rng = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "x": rng.normal(size=N).round(2),
        "a b": rng.random(N) + 1,
        "day": np.arange(N) % 7,
        "day_of_week": rng.integers(3, size=N),
        "g": rng.choice(["u", "v", "w"], N),
        "dose": rng.choice([0.5, 1.5, 2.5], N),
        "flag": rng.random(N) < 0.5,
        "answer": rng.choice(["yes", "no"], N),
        "y": rng.poisson(5, N),
    }
)
PANEL = DATA.assign(site=np.repeat(list("pqrs"), 20), t=np.tile(np.arange(20), 4))


def design(terms, data=DATA, **options):
    problem = bind(la.Model(f"y ~ {terms}", **options), data)
    return pd.DataFrame(problem.rows.regressors, columns=problem.rows.designs[0].names)


def carried(terms, future, data=DATA, **options):
    return future_periods(bind(la.Model(f"y ~ {terms}", **options), data), future, None).rows.regressors


@pytest.mark.parametrize(
    "terms",
    [
        "g * x",
        "0 + C(day) + g:dose",
        "C(g, Sum) + C(dose, contr.helmert)",
        "poly(x, 2) + bs(`a b`, df=4):g",
        "Q('a b')",
    ],
)
def test_designs_are_formulaics(terms):
    theirs = formulaic.model_matrix(terms, DATA)
    pd.testing.assert_frame_equal(design(terms), pd.DataFrame(theirs), check_dtype=False, check_column_type=False)


CARRIED = [
    *("day + C(day_of_week)", "x + C(x > 0.2)", "C(g, Treatment('v'))", "C(g, levels=['w', 'v', 'u'])", "C(flag):x"),
    *("I(x - x.mean())", "I(x / np.max(x))", "I(x > x.quantile(0.7))", "I((x - x.min()) / len(x))", "scale(x):g"),
    *("log1p(`a b`)", "cr(x, df=4)", "cc(day, df=4)", "center(x)", "answer", "C(answer)", "I(answer == 'yes')"),
    *("poly(x, 3)", "I(g.str.upper())", "I(x - x.iloc[0])", "I(x.map(lambda value: max(value, 0)))", "C(day // 2)"),
]


@given(
    st.lists(st.sampled_from(CARRIED), min_size=1, max_size=3), st.lists(st.integers(0, N - 1), min_size=1, max_size=4)
)
def test_a_fitted_row_is_encoded_alike_when_it_comes_again(terms, rows):
    terms = " + ".join(terms)
    np.testing.assert_allclose(carried(terms, DATA.iloc[rows]), design(terms).iloc[rows], atol=1e-12)


@pytest.mark.parametrize("terms", CARRIED)
def test_each_term_fits_and_survives_a_file(terms, tmp_path):
    la.fit(la.Model(f"y ~ {terms}", order=(0, 0)), DATA).save(tmp_path / "fit")
    DATA[:3].to_csv(tmp_path / "future.csv", index=False)
    fit = la.load(tmp_path / "fit", trust=True)
    np.testing.assert_allclose(
        fit.forecast(data=la.read_table(tmp_path / "future.csv")).mean, fit.fitted()[:3], rtol=1e-6
    )


@pytest.mark.parametrize("codes", [DATA["day"], DATA["day"].astype(str), DATA["day"].astype(float)])
@pytest.mark.parametrize("later", [int, float, str, "category"])
def test_codes_keep_the_fitted_columns_type(codes, later):
    found = carried("day", DATA[["day"]][:7].astype(later), DATA.assign(day=codes.astype("category")))
    np.testing.assert_array_equal(found[:, 1:], np.eye(7)[:, 1:])


@pytest.mark.parametrize(
    ("terms", "future", "message"),
    [
        ("C(dose)", {"dose": [9.5]}, r"'C\(dose\)' has a category that the fitted data did not have: row 1 has 9.5"),
        ("g", {"g": ["u", "z"]}, "row 2 has 'z'"),
        ("C(day > 9) + x", {"day": [10], "x": [0]}, "row 1 has True"),
        ("C(g, levels=['u', 'v'])", {"g": ["u"]}, r"category other than u, v: row \d+ has 'w'"),
        ("lag(g)", {"g": ["u"]}, r"'lag\(g\)\[T.v\]' has no level.*row 1.*blank the response"),
        ("x", {"x": ["high"]}, "must hold numbers: row 1 has 'high'"),
        ("bs(trend(), df=4)", {"x": [0]}, r"extrapolation='clip'.*cr\(\)"),
        *(
            (term, DATA, "cannot be carried to new rows")
            for term in ("I(x.rank())", "np.cumsum(x)", "I(np.arange(len(x)))")
        ),
        ("I(x - x.groupby(g).transform('mean'))", DATA, r"'I\(x - x.groupby.*cannot be carried"),
        ("x ~ g", DATA, "only one ~"),
    ],
)
def test_what_cannot_be_encoded_is_named(terms, future, message):
    with pytest.raises(la.InputError, match=message):
        carried(terms, future)


def test_a_spline_of_time_forecasts_with_the_remedy():
    found = carried("bs(trend(), df=4, extrapolation='clip')", DATA[:2])
    np.testing.assert_allclose(found, design("bs(trend(), df=4)").iloc[[-1, -1]])


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("lag(x)", lambda x: x.shift(1)),
        ("lag(x, 3)", lambda x: x.shift(3)),
        ("lag(lag(x))", lambda x: x.shift(2)),
        ("I(lag(x) > 0)", lambda x: (x.shift(1) > 0).where(x.shift(1).notna()) * 1.0),
        ("I(lag(x, 2).fillna(0))", lambda x: x.shift(2).fillna(0)),
    ],
)
def test_a_lag_stays_within_its_series_and_follows_time(term, by_hand):
    whole = PANEL.assign(x=PANEL["x"].mask(PANEL.index == 27))
    expected = whole.groupby("site")["x"].transform(by_hand).astype(float)
    past, options = whole[whole["t"] < 17].drop(27).sample(frac=1, random_state=1), {"time": "t", "group": "site"}
    problem = bind(la.Model(f"y ~ {term}", **options), past)
    np.testing.assert_array_equal(problem.rows.regressors[:, 1], expected[whole["t"] < 17])
    assert problem.nobs == expected[past.index].count() and bool(problem.notes) == ("fillna" not in term)
    np.testing.assert_array_equal(
        carried(term, whole[whole["t"] >= 17], past, **options)[:, 1], expected[whole["t"] >= 17]
    )


def test_a_transform_of_a_lag_and_a_lead():
    lagged = DATA["x"].shift()
    np.testing.assert_allclose(design("scale(lag(x))").iloc[:, 1], (lagged - lagged.mean()) / lagged.std())
    np.testing.assert_array_equal(
        design("lag(x, -1)", PANEL, group="site").iloc[:, 1], PANEL.groupby("site")["x"].shift(-1)
    )


def test_a_lag_needs_no_future_data_until_it_runs_out():
    fit = la.fit(la.Model("y ~ lag(x, 2)", order=(0, 0)), DATA)
    np.testing.assert_allclose(fit.forecast(2).mean, np.exp(np.polyval(fit.params[::-1], DATA["x"][-2:])), rtol=1e-6)
    with pytest.raises(la.InputError, match="needs future values of x"):
        fit.forecast(3)


def test_a_running_sum_across_groups_is_a_doubt():
    assert "knows nothing of groups" in bind(la.Model("y ~ np.cumsum(x)", group="site"), PANEL).notes[0]


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame.convert_dtypes,
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.assign(t=data["t"].dt.date.astype("date32[pyarrow]")),
        lambda data: data.assign(g=pd.Categorical(data["g"], list("tuvw")), t=data["t"].astype("category")),
        lambda data: data.assign(x=data["x"].astype("Sparse[float]")).set_index(["site", "t"]),
    ],
)
def test_every_column_type_gives_the_plain_design(convert):
    data = PANEL.assign(
        t=pd.Timestamp("2020-01-01") + pd.to_timedelta(PANEL["t"], "D"), y=PANEL["y"].mask(PANEL.index == 3)
    )
    data, terms, options = data.drop(30), "g + x + flag + C(day)", {"time": "t", "group": "site"}
    pd.testing.assert_frame_equal(design(terms, convert(data), **options), design(terms, data, **options))


def test_offsets():
    data = pd.DataFrame({"pop": rng.integers(200, 3000, 100), "days": rng.integers(1, 12, 100)})
    data = data.assign(y=rng.poisson(0.02 * data["pop"]), z=rng.poisson(3 * data["days"]), log_pop=0.0)
    fit = la.fit(la.Model(order=(0, 0), offset="log(pop / 1000)"), data)
    rate = data["y"].sum() / data["pop"].sum()
    assert fit.forecast(data={"pop": [500]}).mean.iloc[0] == pytest.approx(500 * rate, rel=1e-4) and not fit.warnings
    np.testing.assert_allclose(bind(la.Model(offset="log(pop)"), data).rows.offset, np.log(data["pop"]))
    assert "offset='log(days)'" in bind(la.Model("z ~ 1", offset="days"), data).notes[0]
    for offset, message in (("pop", r"offset='log\(pop\)'"), (data["pop"], "takes text"), ("log(popp)", "mean 'pop'")):
        with pytest.raises(la.InputError, match=message):
            bind(la.Model(offset=offset), data)


@pytest.mark.parametrize(
    ("terms", "data"),
    [
        ("a * b", lambda: la.read_table(CASES / "interaction.csv")),
        ("season(365)", lambda: np.ones(600_000)),
        ("harmonic(400, 199)", lambda: np.ones(600_000)),
        ("poly(x, 1000000000)", lambda: DATA),
        (" * ".join(f"x{k}" for k in range(40)), lambda: DATA),
    ],
    ids=range(5),
)
def test_terms_are_counted_before_they_are_made(terms, data, monkeypatch):
    monkeypatch.setattr(formulaic, "model_matrix", lambda *_, **__: pytest.fail("the matrix was made"))
    with pytest.raises(la.InputError, match="limit"):
        design(terms, data())
