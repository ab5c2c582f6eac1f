"""Each measure against its definition, and each Monte Carlo error against the spread over many studies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from latentarma.comparison.study import measures, store
from latentarma.comparison.study.failures import ABSENT, sources
from latentarma.comparison.study.power import Curve, size_for

TRUTH = 2.0
ERRORS = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "heavy": lambda rng, size: 0.3 + rng.laplace(size=size) / 1.3,
    "skewed": lambda rng, size: rng.gamma(3, size=size) / 1.5 - 1.5,
}


def fits(errors, rng):
    estimate, se = TRUTH + errors, rng.uniform(0.7, 1.2, len(errors))
    numbers = np.column_stack([estimate, se, estimate - 1.96 * se, estimate + 1.96 * se])
    numbers[rng.random(len(errors)) < 0.05, 1:] = np.nan
    return numbers


@pytest.mark.parametrize("law", ERRORS)
def test_monte_carlo_errors_match_the_spread_of_repeated_studies(law):
    rng, found = np.random.default_rng(1), []
    for _ in range(700):
        errors = ERRORS[law](rng, 300)
        own, other = fits(errors, rng), fits(0.7 * errors + rng.normal(0, 0.4, 300), rng)
        other[rng.random(300) < 0.1] = np.nan
        failed = rng.random(300) < 0.1
        alone = measures.of_parameter(own[~failed], TRUTH, (other[~failed, 0] - TRUTH) ** 2, failed.sum())
        found.append(alone | {f"{k} difference": v for k, v in measures.differences(own, other, TRUTH).items()})
    values, errors = np.moveaxis([list(each.values()) for each in found], 2, 0)
    ratios = dict(zip(found[0], np.sqrt(np.mean(errors**2, axis=0)) / values.std(axis=0)))
    assert len(ratios) == 24 and ratios == pytest.approx(dict.fromkeys(ratios, 1.0), abs=0.11)


def test_the_measures_of_a_normal_estimator_are_their_closed_forms():
    bias, sd, se = 0.5, 1.2, 0.9
    estimate = np.random.default_rng(2).normal(TRUTH + bias, sd, 200_000)
    numbers = estimate[:, None] * [1, 0, 1, 1] + [0, se, -1.96 * se, 1.96 * se]

    def within(centre):
        return np.diff(stats.norm.cdf([-1.96 * se, 1.96 * se], centre, sd))[0]

    expected = {
        "relative_bias": bias / TRUTH,
        "rejection": 1 - within(TRUTH + bias),
        "bias_eliminated_coverage": within(0),
        "coverage_of_all": within(bias) * 0.8,
        "median_bias": bias,
        "median_absolute_error": stats.foldnorm.median(bias / sd, scale=sd),
        "robust_se": sd,
    }
    found = measures.of_parameter(numbers, TRUTH, estimate, failed=50_000)
    for name, value in expected.items():
        assert abs(found[name][0] - value) < 3.5 * found[name][1] < 0.02, name


@given(
    st.lists(st.lists(st.sampled_from([np.nan, 0.0, 1.0, -3.0]), min_size=4, max_size=4), max_size=5), st.floats(-1, 1)
)
@pytest.mark.filterwarnings("error")
def test_a_few_odd_fits_give_numbers_or_nan_in_silence(rows, truth):
    numbers, truth = np.array(rows).reshape(-1, 4), round(truth)
    found = measures.of_parameter(numbers, truth, numbers[:, 0] ** 2) | measures.differences(
        numbers, numbers[::-1], truth
    )
    assert not np.isinf(list(found.values())).any()


def test_the_rules_for_failures():
    ok, lost, adrift = store.OK, store.FAILED, store.NOT_CONVERGED
    statuses = {"a": [ok, ok, lost, ok], "b": [lost, adrift, ok, ok], "c": [store.UNSUPPORTED] * 3 + [ABSENT]}
    none = [ABSENT] * 4
    expected = {
        "omit": [[0, 0, ABSENT, 0], [ABSENT, 1, 1, 1], none],
        "omit-series": [[*none[:3], 0], [*none[:3], 1], none],
        "replace": [[0, 0, ABSENT, 0], [0, 0, 1, 1], none],
    }
    assert {rule: [each.tolist() for each in sources(statuses, rule, "a").values()] for rule in expected} == expected


def test_the_sample_size_and_its_error_over_many_studies():
    rng, n, effect = np.random.default_rng(3), np.array([20.0, 60, 100, 400]), 0.32
    power = stats.norm.cdf(effect * np.sqrt(n) - 1.96)
    sizes, errors = np.transpose(
        [size_for(Curve(n, rng.binomial(500, power), 0 * n + 500), 0.8, 0.95) for _ in range(400)]
    )
    assert sizes.mean() == pytest.approx(((1.96 + stats.norm.ppf(0.8)) / effect) ** 2, rel=0.01)
    assert errors.mean() == pytest.approx(sizes.std(), rel=0.11)
