import numpy as np
import pandas as pd
import pytest

import latentarma as la

rng = np.random.default_rng(1)
DATA = pd.DataFrame({"x": rng.normal(size=120), "z": rng.normal(size=120), "g": [0, 1] * 60, "m": 40})
DATA = la.simulate(la.Model("y ~ x", "negbin"), [1, 0.3, 0.3, 0.4], data=DATA, seed=1)


def fit(formula="y ~ x", family="poisson", order=(1, 0), fixed=None, **options):
    return la.fit(la.Model(formula, family, order, **options), DATA, fixed=fixed, seed=1)


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [
        (la.Model("y ~ 1", "censored"), la.Model("y ~ 1", "gaussian"), "probability where the other gives a density"),
        (la.Model("y ~ 1", "poisson"), la.Model("y ~ 1", "censored"), "probability where the other gives a density"),
        (la.Model("y ~ 1", "gaussian"), la.Model("y ~ 1", "gaussian", (0, 1, 0)), "differencing"),
        (la.Model("y ~ 1", "gaussian"), la.Model("log(y + 1) ~ x", "gaussian"), "same response"),
        (la.Model("y ~ 1"), la.Model("y ~ lag(x)"), "same response"),
    ],
)
def test_one_rule_says_which_likelihoods_compare(first, second, reason):
    with pytest.raises(la.InputError, match=reason):
        la.select([first, second], DATA)
    found = la.compare([first, second], DATA, seed=1)
    assert reason in found.summary() and found.table()["aic"].isna().all()
    with pytest.raises(la.InputError, match=reason):
        la.lr_test(*found.fits.values())


def test_likelihoods_that_do_compare():
    discrete = [la.Model("y ~ 1", family) for family in ("negbin", "empirical", "poisson-lognormal")] + [
        la.Model(group="g")
    ]
    uncensored = [la.Model("y ~ 1", "gaussian"), la.Model("y ~ 1", "censored", threshold=-1)]
    assert la.compare(discrete, DATA, seed=1).table()["aic"].notna().all()
    assert np.ptp(la.select(uncensored, DATA, seed=1).table()["aic"]) < 0.01


@pytest.mark.parametrize(
    ("small", "large", "reason"),
    [
        ({"offset": "z"}, {"order": (2, 0)}, "offsets or fixed values differ"),
        ({"fixed": {"x": 1}}, {"formula": "y ~ z"}, "offsets or fixed values differ"),
        ({"fixed": {"ar1": -0.9}}, {"formula": "y ~ x + z", "fixed": {"ar1": 0.4}}, "holds ar1 at 0.4"),
        ({"order": (0, 0)}, {"formula": "y ~ x + z", "fixed": {"ar1": 0.4}}, "holds ar1 at 0.4"),
        ({}, {"family": "betabinomial", "trials": "m"}, "not a special case"),
        ({"family": "binomial", "trials": "m"}, {"family": "betabinomial", "trials": "m", "link": "logit"}, "links"),
        ({"family": "binomial", "trials": 50}, {"family": "betabinomial", "trials": "m"}, "trials"),
        ({}, {"order": (2, 0), "group": "g"}, "groups differ"),
        ({"formula": "y ~ bs(x, df=4)"}, {"formula": "y ~ bs(x, df=5)"}, "term that the larger lacks"),
    ],
)
def test_models_that_are_not_nested_are_refused(small, large, reason):
    with pytest.raises(la.InputError, match=f"not nested: .*{reason}"):
        la.lr_test(fit(**small), fit(**large))


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        ({"offset": "z"}, {"formula": "y ~ x + z"}, 1),
        ({}, {"formula": "y ~ poly(x, 3)"}, 2),
        ({"fixed": {"ar1": 0.5}}, {}, 1),
        ({"order": (0, 0)}, {"group": "g"}, 1),
        ({}, {"family": "negbin", "dispersion": "z"}, 2),
        ({"family": "negbin", "fixed": {"dispersion": 1}}, {"family": "negbin", "dispersion": "z"}, 2),
        ({"family": "ordinal", "formula": "y ~ 1"}, {"family": "ordinal", "formula": "y ~ C(g)"}, 1),
    ],
)
def test_nesting_follows_the_terms_and_not_their_names(small, large, df):
    test = la.lr_test(fit(**small), fit(**large))
    assert test.df == df and not any("fits worse" in text for text in test.warnings)
