"""What lies beside a missing response cannot matter, and a response may be missing for want of a covariate."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import latentarma as la
from latentarma.models.binding import bind
from latentarma.models.predictors import Predictors

N = 120
rng = np.random.default_rng(1)
GAP = np.isin(np.arange(N), rng.choice(np.arange(1, 70), 40, replace=False))
DATA = pd.DataFrame(
    {
        "t": np.arange(N),
        "x": rng.normal(size=N),
        "g": rng.choice(["u", "v", "w"], N),
        "pop": rng.uniform(1, 2, N),
        "size": rng.integers(30, 40, N),
        "y": np.where(GAP, np.nan, rng.poisson(5, N)),
    }
)


def altered(**values):
    return DATA.assign(**{name: DATA[name].mask(GAP, value) for name, value in values.items()})


def assert_same_likelihood(first, second):
    assert first.names == second.names
    np.testing.assert_array_equal(first.y, second.y)
    np.testing.assert_allclose(first.filled.offset, second.filled.offset, atol=1e-12)
    for mine, theirs in zip(first.filled.designs, second.filled.designs):
        if mine.matrix is not None:
            np.testing.assert_allclose(mine.matrix, theirs.matrix, atol=1e-12)


@pytest.mark.parametrize("where", ["formula", "dispersion", "zero"])
@pytest.mark.parametrize(
    "terms",
    [
        "x + cr(trend(), df=6)",
        "bs(x, df=5) + cc(pop, df=3)",
        "center(x) + scale(pop) + poly(trend(), 2)",
        "I(x - x.mean()) + I(x > np.median(x)) + I(x / x[x > 0].max())",
        "cr(x, knots=np.quantile(x, [0.3, 0.6]))",
        "center(bs(x, df=4))",
        "g * x",
        "C(g, Sum)",
        "C(g, levels=['w', 'v', 'u'])",
    ],
)
def test_values_beside_a_missing_response_teach_nothing(terms, where):
    options = {"formula": f"y ~ {terms}"} if where == "formula" else {where: terms}
    model = la.Model(family="zinb", time="t", offset="log(pop / pop.mean())", **options)
    absent = bind(model, DATA[~GAP])
    for data in (DATA, altered(x=np.nan, g=np.nan), altered(x=50.0, g="a", pop=9.0)):
        assert_same_likelihood(bind(model, data), absent)


def test_knots_are_those_of_the_observed_rows_and_the_others_still_get_values():
    problem = bind(la.Model("y ~ 0 + cr(x, df=5)"), DATA)
    learnt = formulaic.model_matrix("0 + cr(x, df=5)", DATA[~GAP]).model_spec
    np.testing.assert_allclose(problem.rows.regressors, learnt.get_model_matrix(DATA), atol=1e-12)


@pytest.mark.parametrize("terms", ["lag(center(x), 1)", "center(lag(x, 1))", "I(lag(x, 1) - lag(x, 1).mean())"])
def test_a_lag_learns_from_the_values_that_reach_a_response(terms):
    problem = bind(la.Model(f"y ~ {terms}"), DATA)
    lagged = DATA.x.shift(1)
    np.testing.assert_allclose(problem.rows.regressors[:, 1], lagged - lagged[~GAP].mean())


def test_leaving_a_response_out_for_a_lag_is_the_same_as_blanking_it():
    model = la.Model("y ~ lag(x, 2) + scale(pop)")
    assert_same_likelihood(bind(model, DATA), bind(model, DATA.assign(y=DATA.y.mask(DATA.t < 2))))


@pytest.mark.filterwarnings("ignore:These limits")
@pytest.mark.parametrize(("terms", "value", "refusal"), [("g", "a", "category"), ("bs(x, df=4)", 50.0, "B-spline")])
def test_a_value_seen_only_beside_missing_responses_has_no_prediction(terms, value, refusal):
    column = "g" if terms == "g" else "x"
    data = altered(**{column: value})
    fit = la.fit(la.Model(f"y ~ {terms} + lag(pop, 1)", "gaussian", (0, 0)), data.assign(y=data.y.mask(data.t == 0)))
    unknown = GAP | (data.t == 0)
    np.testing.assert_array_equal(fit.fitted().isna(), unknown)
    np.testing.assert_array_equal(fit.predict(data)["mean"].isna(), unknown)
    assert np.isfinite(fit.forecast(data=DATA.tail(2)[["x", "g", "pop"]]).mean).all()
    with pytest.raises(la.InputError, match=refusal):
        fit.forecast(data=data[GAP].head(2)[["x", "g", "pop"]])


def test_rows_that_were_learnt_from_every_row_are_relearnt_so():
    problem = bind(la.Model("y ~ cr(x, df=4) + g"), altered(x=3.0, g="a"))
    parts = (problem.model, problem.family, problem.frame, problem.timeline)
    earlier = Predictors(*parts, every_row=True).rows
    assert earlier.designs[0].names != problem.rows.designs[0].names
    for rows in (earlier, problem.rows):
        np.testing.assert_array_equal(Predictors.behind(rows, *parts).rows.regressors, rows.regressors)


def test_earlier_releases_learnt_inside_a_lag_from_every_row_too():
    problem = bind(la.Model("y ~ lag(center(x), 1)"), DATA)
    earlier = Predictors(problem.model, problem.family, problem.frame, problem.timeline, every_row=True).rows
    np.testing.assert_allclose(earlier.regressors[:, 1], DATA.x.shift(1) - DATA.x.mean())


@pytest.mark.parametrize("column", ["x", "g", "pop", "size"])
def test_an_incomplete_row_is_refused_or_is_a_missing_response(column):
    model = la.Model("y ~ scale(x)", "betabinomial", offset="log(pop)", trials="size", dispersion="g")
    blank = DATA.t.isin([80, 81, 100])
    data = DATA.assign(**{column: DATA[column].mask(blank)})
    with pytest.raises(la.InputError, match=rf"'{column}' is missing.*incomplete='missing' \(--incomplete missing\)"):
        bind(model, data)
    problem = bind(model.replace(incomplete="missing"), data)
    assert_same_likelihood(problem, bind(model, DATA.assign(y=DATA.y.mask(blank))))
    assert [note for note in problem.notes if f"3 of the 80 responses were treated as missing, as '{column}'" in note]


def test_a_response_treated_as_missing_adds_no_level_and_no_scale():
    data = DATA.assign(y=DATA.y.clip(3, 6).mask(DATA.t == 90, 9), x=DATA.x.mask(DATA.t == 90))
    assert bind(la.Model("y ~ x", "ordinal", incomplete="missing"), data).family.levels == (3, 4, 5, 6)
    assert np.nanmean(bind(la.Model("center(y) ~ x", "gaussian", incomplete="missing"), data).y) == pytest.approx(0)


def test_incomplete_excuses_neither_a_bad_value_nor_an_added_zero():
    model = la.Model("y ~ log(pop)", time="t", incomplete="missing")
    with pytest.raises(la.InputError, match="not a finite number"):
        bind(model, DATA.assign(pop=DATA["pop"].mask(DATA.t == 90, 0)))
    with pytest.raises(la.InputError, match="absent='zero' adds periods"):
        bind(model.replace(absent="zero"), DATA[~GAP])


def test_a_blank_that_the_formula_fills_is_complete():
    data = DATA.assign(x=DATA.x.mask(DATA.t == 90))
    problem = bind(la.Model("y ~ I(x.fillna(0))", incomplete="missing"), data)
    np.testing.assert_array_equal(problem.rows.regressors[:, 1], data.x.fillna(0))
    assert problem.nobs == 80


def test_incomplete_is_saved_and_is_unstated_by_default(tmp_path):
    assert "incomplete" not in la.Model().options()
    model = la.Model("y ~ scale(x)", "gaussian", (0, 0), incomplete="missing")
    data = DATA.assign(x=DATA.x.mask(DATA.t == 90))
    fit = la.fit(model, data)
    fit.save(tmp_path / "a.fit")
    loaded = la.load(tmp_path / "a.fit")
    assert loaded.model == model
    assert loaded.warnings == fit.warnings
    pd.testing.assert_frame_equal(loaded.predict({"x": [1.0]}), fit.predict({"x": [1.0]}))
    np.testing.assert_array_equal(la.simulate(model, fit.params, data=data, seed=1).y.isna(), data.x.isna())
