"""Contrasts of the parameters, rate and odds ratios, and joint tests of a term."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from latentarma.errors import InputError, UnsupportedError, require_choice, unknown_name
from latentarma.inference.fitted import Fitted
from latentarma.inference.hypotheses import Hypothesis
from latentarma.inference.intervals import intervals, standard_errors
from latentarma.inference.likelihood_ratio import Test
from latentarma.inference.uncertainty import Function, Uncertainty
from latentarma.models.expressions import Expression, factors_in, term_among, with_names_quoted
from latentarma.models.families import Ingarch, Ordinal, StochasticVolatility
from latentarma.models.new_rows import relearnt
from latentarma.models.problem import Problem
from latentarma.models.processes import VAR
from latentarma.numerics.arrays import Floats
from latentarma.numerics.ranges import range_along

Contrast = str | Mapping[str, float]
Null = float | Sequence[float] | None
Answer = tuple[pd.DataFrame, list[str]]  # a table and its warnings


def label_of(contrast: Contrast) -> str:
    if isinstance(contrast, str):
        return contrast
    if not (isinstance(contrast, Mapping) and contrast):
        raise InputError(f"A contrast is text such as 'post + 12 * slope', or weights by name, not {contrast!r:.60}.")
    return " + ".join(f"{weight!r} * `{name}`" for name, weight in pd.Series(contrast).items()).replace("+ -", "- ")


def _hypotheses(errors: Uncertainty, contrasts: Sequence[Contrast], nulls: Floats) -> list[Hypothesis]:
    problem = errors.problem
    expressions = [Expression(with_names_quoted(label_of(each), problem.names)) for each in contrasts]
    hypotheses = [Hypothesis(each, null, problem, errors.params) for each, null in zip(expressions, nulls)]
    for contrast, each in zip(contrasts, hypotheses):
        if not np.isfinite(each.values(errors.params[None])[0]):
            raise InputError(f"'{label_of(contrast)}' has no finite value at this fit.")
    return hypotheses


def _together(functions: Sequence[Function]) -> Function:
    return lambda points: np.column_stack([each(points) for each in functions])


def _nulls(null: Null, count: int, exp: bool) -> Floats:
    """One for each contrast, before any exponential."""
    if null is None:
        return np.zeros(count)
    given: Any = list(null) if np.ndim(null) == 1 else [null] * count  # type: ignore[arg-type]
    if len(given) != count or not all(isinstance(each, Real) and np.isfinite(float(each)) for each in given):
        raise InputError(f"null must be a finite number, or one for each of the {count} contrasts, not {null!r:.60}.")
    if exp and min(given) <= 0:
        raise InputError(f"With exp=True, null is a ratio such as 1, so it must be positive, not {min(given):g}.")
    return np.log(given) if exp else np.array(given, dtype=float)


def _ratio_name(problem: Problem, name: str) -> str | None:
    """What the exponential of this coefficient is, if anything."""
    family = problem.family
    if name not in problem.rows.designs[0].names:
        return "odds ratio" if name.startswith("zero:") else "ratio" if name.startswith("dispersion:") else None
    if isinstance(family, StochasticVolatility):
        return "ratio of deviations"
    if isinstance(family, Ingarch) and family.link == "log":
        return "rate ratio, given the past"
    if family.link == "logit":
        return "cumulative odds ratio" if isinstance(family, Ordinal) else "odds ratio"
    return None if family.link != "log" else "rate ratio" if family.discrete else "ratio of means"


def _inherit_own_limits(
    errors: Uncertainty, fit: Fitted, hypotheses: list[Hypothesis], table: pd.DataFrame, level: float
) -> None:
    """A function of one bounded parameter takes that parameter's interval, which respects the bounds."""
    own = intervals(fit.problem, fit.estimate, standard_errors(errors.cov), level, errors.df)
    for place, slopes in enumerate(errors.slopes(_together([each.values for each in hypotheses])).T):
        if len(used := np.flatnonzero(slopes)) == 1:
            table.iloc[place, 2:4] = range_along(hypotheses[place].values, errors.params, used[0], own)


def _inherit_own_tests(errors: Uncertainty, hypotheses: list[Hypothesis], table: pd.DataFrame) -> None:
    """A function of one coefficient has that coefficient's interval, so it must have its test too."""
    standard = standard_errors(errors.cov)
    for place, slopes in enumerate(errors.slopes(_together([each.values for each in hypotheses])).T):
        used = np.flatnonzero(slopes)
        if len(used) == 1 and used[0] not in errors.problem.blocks and np.isfinite(table["p_value"].iloc[place]):
            z = hypotheses[place].distance_along(standard[used[0]] * (np.arange(len(slopes)) == used[0]))
            if z is not None:
                table.iloc[place, table.columns.get_loc("p_value")] = 2 * special.stdtr(min(errors.df, 1e12), -z)


def _tested(errors: Uncertainty, hypotheses: list[Hypothesis], level: float) -> tuple[pd.DataFrame, list[str]]:
    """The estimate and its error are those of the function itself. The rest is found on its unbounded scale."""
    plain = errors.summarise(_together([each.values for each in hypotheses]), level)
    scaled = errors.summarise(_together([each.departure for each in hypotheses]), level)
    table = pd.DataFrame(plain._asdict())
    table["p_value"] = np.where([each.is_testable for each in hypotheses], scaled.p_value, np.nan)
    if errors.draws is None:
        limits = np.column_stack([scaled.lower, scaled.upper])
        table[["lower", "upper"]] = [each.bounded(pair + each.origin) for each, pair in zip(hypotheses, limits)]
    return table, errors.notes(plain)


def contrast_table(
    fit: Fitted, errors: Uncertainty, contrasts: Sequence[Contrast], exp: bool, level: float, null: Null = None
) -> Answer:
    if not len(contrasts):
        raise InputError("Give at least one contrast, such as 'post + 12 * slope'.")
    require_choice("value of exp=", exp, (False, True))
    hypotheses = _hypotheses(errors, contrasts, _nulls(null, len(contrasts), exp))
    function = _together([each.values for each in hypotheses])
    table, notes = _tested(errors, hypotheses, level)
    table = table.set_axis([label_of(each) for each in contrasts])
    if not np.isfinite(table["estimate"]).all():
        raise InputError(f"'{table.index[~np.isfinite(table['estimate'])][0]}' has no finite value at this fit.")
    for label, each in zip(table.index, hypotheses):
        if each.is_testable or each.is_constant:
            continue
        if null is not None:
            raise InputError(f"{each.why_untestable(label)}, so it cannot be tested against {each.null:g}.")
        if len(contrasts) > 1 and label in errors.problem.names:
            continue  # in a table of parameters, a variance's blank is as usual as in the summary
        notes.append(
            f"There is no p-value, as {each.why_untestable(label)}. Give the value to test it against with null= "
            "(--null), such as 1 for a ratio."
        )
    if errors.draws is None:
        _inherit_own_limits(errors, fit, hypotheses, table, level)
        _inherit_own_tests(errors, hypotheses, table)
    if exp:
        shown = ["estimate", "lower", "upper"]
        table[shown] = np.exp(table[shown])
        table["se"] *= table["estimate"]
        regression = fit.problem.rows.spans[0]
        if fit.problem.family.link == "probit" and errors.slopes(function)[regression].any():
            notes.append(
                "Under the probit link, the exponential of a coefficient is not an odds ratio. Fit with link='logit', "
                "or use fit.effect()."
            )
    return table, notes


def ratio_table(fit: Fitted, errors: Uncertainty, level: float) -> Answer:
    problem = fit.problem
    free = [name for name in problem.names if name not in problem.fixed and not name.endswith("Intercept")]
    kinds = {name: kind for name in free if (kind := _ratio_name(problem, name))}
    if not kinds:
        raise UnsupportedError(
            f"This model has no coefficient whose exponential is a ratio: that needs covariates, and a log or logit "
            f"link. Under the {problem.family.link} link, fit.effect() compares means."
        )
    table, notes = contrast_table(fit, errors, [f"`{name}`" for name in kinds], True, level)
    notes = [note for note in notes if "probit" not in note]
    return table.set_axis(list(kinds)).assign(measure=list(kinds.values())), notes


def joint_test(errors: Uncertainty, contrasts: Sequence[Contrast]) -> Test:
    """Wald's statistic. With draws, the p-value is the share of them that lie further from their centre than zero."""
    if not len(contrasts):
        raise InputError("Give at least one term or contrast to test.")
    hypotheses = _hypotheses(errors, contrasts, np.zeros(len(contrasts)))
    function = _together([each.departure for each in hypotheses])
    notes = list(errors.warnings)
    for contrast, each in zip(contrasts, hypotheses):
        if not (each.is_testable or each.is_constant):
            reason = each.why_untestable(label_of(contrast))
            remedy = "State the value to test, as in 'exp(x) = 1', or compare two fits with lr_test()."
            return Test(np.nan, len(contrasts), np.nan, (*notes, f"There is no test against 0, as {reason}. {remedy}"))
    if errors.draws is None:
        slopes = errors.slopes(function)
        centre, cov = function(errors.params[None])[0] - errors.bias @ slopes, errors.covariance(slopes)
    else:
        values = function(errors.draws)
        centre, cov = values.mean(axis=0), np.atleast_2d(np.cov(values.T))
    if not np.isfinite(cov).all():
        return Test(np.nan, len(contrasts), np.nan, tuple(errors.notes(errors.summarise(function, 0.95))))
    scale = np.sqrt(np.diag(cov))
    if not (varying := scale > 1e-13 * np.abs(centre)).any():
        raise InputError("There is nothing to test: these parameters are fixed.")
    correlations = (cov / np.outer(scale + ~varying, scale + ~varying))[np.ix_(varying, varying)]
    inverse, df = np.linalg.pinv(correlations, 1e-8, hermitian=True), int(np.linalg.matrix_rank(correlations, 1e-8))

    def distance(away: Floats) -> Floats:
        standard = away[..., varying] / scale[varying]
        return np.sum(standard @ inverse * standard, axis=-1)

    statistic = float(distance(centre))
    if errors.draws is not None:
        p_value = (int(np.sum(distance(values - centre) >= statistic)) + 1) / (len(values) + 1)
    elif errors.df < np.inf:
        # Hotelling's T-squared, as the covariance comes from few groups.
        left = errors.df - df + 1
        p_value = special.fdtrc(df, left, statistic * left / (df * errors.df)) if left > 0 else np.nan
        notes += [] if left > 0 else ["There are too few groups for a sandwich test of so many terms."]
    else:
        p_value = special.chdtrc(df, statistic)
    return Test(statistic, df, float(p_value), tuple(notes))


def as_contrasts(problem: Problem, tested: str | Sequence[Contrast]) -> list[Contrast]:
    """A term stands for its coefficients. Anything else is a contrast."""
    terms = relearnt(problem).terms
    several = [tested] if isinstance(tested, str | Mapping) or not np.iterable(tested) else tested
    contrasts: list[Contrast] = []
    for each in several:
        if not isinstance(each, str) or each in problem.names:
            contrasts.append(each)
        elif term := term_among(each, terms):
            contrasts += [f"`{name}`" for name in terms[term]]
        elif _looks_like_a_term(each, problem.names):
            raise unknown_name("term", each, dict.fromkeys([*terms, *problem.names]))
        else:
            contrasts.append(each)
    return contrasts


def _looks_like_a_term(text: str, names: list[str]) -> bool:
    """Whether it is neither a parameter nor arithmetic on any."""
    quoted = with_names_quoted(text, names)
    return "`" not in quoted or len(factors_in(quoted)) > 1


def term_table(fit: Fitted, errors: Uncertainty) -> Answer:
    terms = {
        term: [each for each in names if each not in fit.problem.fixed]
        for term, names in relearnt(fit.problem).terms.items()
    }
    return _tests_table(
        {term: joint_test(errors, [f"`{name}`" for name in names]) for term, names in terms.items() if names}
    )


def _tests_table(tests: Mapping[Any, Test]) -> Answer:
    rows = [(test.statistic, test.df, test.p_value) for test in tests.values()]
    notes = list(dict.fromkeys(note for test in tests.values() for note in test.warnings))
    return pd.DataFrame(rows, list(tests), ["statistic", "df", "p_value"]), notes


def _lagged_vector(problem: Problem) -> VAR:
    if not (isinstance(process := problem.dependence.process, VAR) and process.p):
        raise UnsupportedError("This test needs several series with process=VAR(p), and p of at least 1.")
    return process


def lagged_terms(problem: Problem, cause: object, effect: object) -> list[str]:
    """Those through which one series of a VAR helps to predict another (Granger 1969)."""
    process = _lagged_vector(problem)
    given = [" ".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in (effect, cause)]
    for label in given:
        if label not in process.labels:
            raise unknown_name("series", label, process.labels)
    if given[0] == given[1]:
        raise InputError(f"The cause and the effect are both '{given[0]}'. Name two series.")
    return [f"`ar{lag + 1}[{given[0]},{given[1]}]`" for lag in range(process.p)]


def granger_table(errors: Uncertainty) -> Answer:
    problem = errors.problem
    terms = {pair: lagged_terms(problem, *pair) for pair in permutations(_lagged_vector(problem).labels, 2)}
    free = {pair: each for pair, each in terms.items() if any(name.strip("`") not in problem.fixed for name in each)}
    table, notes = _tests_table({pair: joint_test(errors, each) for pair, each in free.items()})
    return table.set_axis(pd.MultiIndex.from_tuples(free, names=["cause", "effect"])), notes
