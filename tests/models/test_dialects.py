"""What people write who learnt their formulas in R works, or the remedy is named."""

import numpy as np
import pandas as pd
import pytest

import latentarma as la
from latentarma.models.binding import bind
from latentarma.models.formulas.parsing import factors_of
from latentarma.models.formulas.trust import is_harmless

N = 60
rng = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "date": pd.date_range("2020-01-01", periods=N),
        "x": rng.uniform(1, 3, N),
        "z": rng.uniform(1, 3, N),
        "g": rng.choice(["a^", "s(x)"], N),
        "y": rng.poisson(4, N),
    }
).assign(text=lambda data: data.date.astype(str))
x = DATA.x
z = DATA.z


def bound(terms, data=DATA, **options):
    return bind(la.Model(f"y ~ {terms}", time="date", **options), data)


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I(x^2)", x**2),
        ("{x^2 + 1}", x**2 + 1),
        ("I(x^(1/2))", np.sqrt(x)),
        ("I(-x^2 * z^-1)", -(x**2) / z),
        ("log(x^3)", 3 * np.log(x)),
        ("I(floor(x).astype(int)^2)", np.floor(x) ** 2),
        ("I((x > 2) ^ (z > 2))", (x > 2) != (z > 2)),
        ("I((g == 'a^') + 2 * (g == 's(x)') * x^2)", np.where(DATA.g == "a^", 1, 2 * x**2)),
    ],
)
def test_a_caret_is_a_power(term, values):
    problem = bound(term)
    np.testing.assert_allclose(problem.rows.regressors[:, 1], values)
    assert not problem.notes


def test_a_power_may_be_in_an_offset_or_a_saved_fit_but_a_tower_may_not():
    np.testing.assert_allclose(bound("1", offset="log(x^2 + 1)").rows.offset, np.log(x**2 + 1))
    assert is_harmless(factors_of("I(x^2)")[0])
    assert not is_harmless(factors_of("I(x + 9^9^9^9)")[0])


@pytest.mark.parametrize("terms", ["x + x^2", "x**2", "x*x", "x:x", "log(x)^2"])
def test_a_term_crossed_with_itself_is_no_square(terms):
    assert "For the power, write I(" in bound(terms).notes[0]


@pytest.mark.parametrize("terms", ["(x + z)^2", "x * z", "log(x):log(z)", "I(x * x)"])
def test_other_crossings_are_quiet(terms):
    assert not bound(terms).notes


@pytest.mark.parametrize(
    ("terms", "remedy"),
    [
        ("x + offset(log(z))", r"offset='log\(z\)'"),
        ("factor(g)", r"C\(g\)"),
        ("as.factor(g)", r"C\(g\)"),
        ("ns(x, 3)", r"cr\(x, df=4\)"),
        ("s(x)", r"cr\(x, df=4\)"),
        ("x + (1 | g)", r"GroupLevel\(\)"),
        ("poly(x, 2, raw=TRUE)", "True or False"),
        ("sin(2 * pi * x)", "np.pi"),
        ("log(x, 2)", "log2"),
        ("min(x, 2)", "minimum"),
        ("log(g)", "column of words"),
        ("harmonics(12)", "Did you mean 'harmonic'"),
        (".", "Name each"),
        ("C(date.dt.dayofweek)", r"season\(7\).*make the part a column"),
        ("C(text.dt.dayofweek)", r"season\(7\).*make the part a column"),
        ("date.month", r"season\(7\)"),
    ],
)
def test_the_remedy_is_named(terms, remedy):
    with pytest.raises(la.InputError, match=remedy):
        bound(terms)


@pytest.mark.parametrize(("response", "remedy"), [("cbind(y, z)", "trials="), ("y/z", r"I\(y/z\)")])
def test_the_remedy_for_a_response_is_named(response, remedy):
    with pytest.raises(la.InputError, match=remedy):
        bind(la.Model(f"{response} ~ x"), DATA)


@pytest.mark.parametrize("basis", ["cr(x, df=4)", "cc(x, df=4)", "bs(x, df=4)"])
def test_the_lag_of_a_spline_is_the_spline_of_the_lagged_column(basis):
    by_hand = DATA.assign(x=x.shift(1), y=DATA.y.mask(DATA.index == 0))
    np.testing.assert_allclose(bound(f"lag({basis}, 1)").filled.regressors, bound(basis, by_hand).filled.regressors)
