"""The questions that an analyst puts to a fit. `Fit` inherits these methods."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, overload

import pandas as pd

from latentarma.errors import warn_all
from latentarma.fitting.counterfactual import Counterfactual
from latentarma.fitting.maximisers import at_maximum
from latentarma.inference import contrasts, means
from latentarma.inference.contrasts import Contrast, Null
from latentarma.inference.counterfactual import compare_with
from latentarma.inference.fitted import Fitted
from latentarma.inference.likelihood_ratio import Test
from latentarma.inference.uncertainty import Uncertainty, uncertainty_of
from latentarma.models.scenarios import rows_at
from latentarma.models.simulation import Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Answers(Fitted):
    def _basis(self, kind: str | None) -> Fitted:
        return at_maximum(self, "A sandwich covariance") if kind == "sandwich" else self

    def _errors(self, kind: str | None, of_marginal: bool = False) -> Uncertainty:
        return uncertainty_of(self._basis(kind), kind, of_marginal)

    def predict(
        self, data: Any = None, level: float = 0.95, *, scale: str = "response", kind: str | None = None
    ) -> pd.DataFrame:
        """The mean of the response at any covariates, with an interval for that mean.

        It is the marginal mean, which takes no account of neighbouring observations. `forecast` does.

        Parameters
        ----------
        data : pandas.DataFrame or mapping, optional
            The covariates, offset and trials, and the time if a term follows it. By default, the fitted periods.
        level : float
            The coverage.
        scale : {"response", "link"}
            With "link", the regression itself.
        kind : {"wald", "sandwich", "calibrated"}, optional
            By default as in `summary`: a Bayesian fit uses its draws, and a short series its calibrated intervals.

        Returns
        -------
        pandas.DataFrame
            `mean`, `lower` and `upper` for each row, which are NaN if it lacks a covariate.

        Examples
        --------
        >>> fit = la.fit(la.Model("cases ~ trend()", "negbin", time="month"), la.datasets.polio(), seed=1)
        >>> fit.predict({"month": ["1970-01", "1983-12"]}).round(1)
           mean  lower  upper
        0   1.8    1.2    2.8
        1   0.9    0.6    1.5
        """
        rows = self.problem.rows if data is None else rows_at(self.problem, data)
        table, notes = means.mean_table(self._errors(kind, of_marginal=True), rows, level, scale)
        warn_all(notes)
        labelled = isinstance(data, pd.DataFrame | pd.Series) and len(data) == len(table)
        index = data.index if labelled else table.index
        return table.set_axis(self.problem.index if data is None else index)

    @overload
    def contrast(  # type: ignore[overload-overlap]
        self, contrast: Contrast, exp: bool = ..., level: float = ..., *, kind: str | None = ..., null: Null = ...
    ) -> pd.Series: ...

    @overload
    def contrast(
        self,
        contrast: Sequence[Contrast],
        exp: bool = ...,
        level: float = ...,
        *,
        kind: str | None = ...,
        null: Null = ...,
    ) -> pd.DataFrame: ...

    def contrast(
        self,
        contrast: Contrast | Sequence[Contrast],
        exp: bool = False,
        level: float = 0.95,
        *,
        kind: str | None = None,
        null: Null = None,
    ) -> Any:
        """Estimate and test any function of the parameters.

        Parameters
        ----------
        contrast : str, mapping or list
            Arithmetic on their names, such as "post + 12 * slope" or "a = b"; or weights by name; or a list of these.
        exp : bool
            Give its exponential: under the log link a rate ratio, and under the logit an odds ratio.
        level, kind
            As for `predict`.
        null : float or list, optional
            The value to test against, on the scale of the estimate: by default 0, or with `exp`, 1. A list has one for
            each contrast.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            `estimate`, `se`, `lower`, `upper` and `p_value`; for a list, a row for each. The p-value is two-sided.
            From draws it is twice the share of them on the far side of `null`. What cannot cross zero, such as
            "exp(x)" or a variance, has none unless `null` is given.

        Examples
        --------
        >>> fit = la.fit(la.Model("cases ~ trend()", "negbin", time="month"), la.datasets.polio(), seed=1)
        >>> fit.contrast("120 * trend()", exp=True)[["estimate", "lower", "upper"]].round(1).to_dict()
        {'estimate': 0.6, 'lower': 0.4, 'upper': 1.1}
        """
        single = isinstance(contrast, str | Mapping | pd.Series) or not isinstance(contrast, Sequence)
        several: Any = [dict(contrast) if isinstance(contrast, pd.Series) else contrast] if single else contrast
        table, notes = contrasts.contrast_table(self, self._errors(kind), several, exp, level, null)
        warn_all(notes)
        return table.iloc[0] if single else table

    def ratios(self, level: float = 0.95, *, kind: str | None = None) -> pd.DataFrame:
        """The rate ratio or odds ratio for one unit of each covariate. It needs a log or logit link.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient, with the columns of `contrast`, and the `measure` that it is.
        """
        table, notes = contrasts.ratio_table(self, self._errors(kind), level)
        warn_all(notes)
        return table

    def effect(
        self, at: Mapping[str, Any], versus: Mapping[str, Any], level: float = 0.95, *, kind: str | None = None
    ) -> pd.DataFrame:
        """Compare the mean at two settings of the covariates, whatever the link.

        Each mean is averaged over the observed periods, whose other covariates stay as they were.

        Parameters
        ----------
        at, versus : mapping
            Values by column, such as {"dose": 1} and {"dose": 0}.
        level, kind
            As for `predict`.

        Returns
        -------
        pandas.DataFrame
            The `difference`; the `ratio`, if the response cannot be negative; and the `odds ratio`, if it is also
            bounded. The columns are those of `contrast`.
        """
        table, notes = means.effect_table(self._errors(kind), at, versus, level)
        warn_all(notes)
        return table

    def joint_test(self, terms: str | Sequence[Contrast], *, kind: str | None = None) -> Test:
        """Wald's test that every coefficient of a term is zero, given all the other terms.

        Parameters
        ----------
        terms : str or list
            A term as the formula has it, such as "harmonic(12, 2)", with its factors in any order; or several terms or
            contrasts, to test together.
        kind : str, optional
            As for `predict`. From draws, the p-value is the share of them further from their centre than zero is.

        Returns
        -------
        Test

        Examples
        --------
        >>> fit = la.fit(la.Model("cases ~ harmonic(12, 2)", "negbin"), la.datasets.polio(), seed=1)
        >>> test = fit.joint_test("harmonic(12, 2)")
        >>> test.df, test.p_value < 0.05
        (4, True)
        """
        test = contrasts.joint_test(self._errors(kind), contrasts.as_contrasts(self.problem, terms))
        warn_all(test.warnings)
        return test

    def term_tests(self, *, kind: str | None = None) -> pd.DataFrame:
        """`joint_test` of each term in turn: a row for each, with `statistic`, `df` and `p_value`."""
        table, notes = contrasts.term_table(self, self._errors(kind))
        warn_all(notes)
        return table

    def granger_test(self, cause: Any, effect: Any, *, kind: str | None = None) -> Test:
        """For a `VAR`: does the past of one latent series help to predict another, given the past of all the rest?

        Parameters
        ----------
        cause, effect
            The labels of two groups.
        kind : str, optional
            As for `joint_test`, which this is, of the lagged terms.

        Returns
        -------
        Test
        """
        return self.joint_test(contrasts.lagged_terms(self.problem, cause, effect), kind=kind)

    def granger_tests(self, *, kind: str | None = None) -> pd.DataFrame:
        """`granger_test` of every pair, each way. The p-values are not adjusted for their number."""
        table, notes = contrasts.granger_table(self._errors(kind))
        warn_all(notes)
        return table

    def counterfactual(
        self,
        data: Any = None,
        level: float = 0.95,
        *,
        without: str | Sequence[str] | None = None,
        kind: str | None = None,
        paths: int | None = None,
        seed: Seed = None,
    ) -> Counterfactual:
        """What an interruption changed: observed less expected, by period and in total.

        Parameters
        ----------
        data : pandas.DataFrame or mapping, optional
            The covariates as they would have been: a table, or values such as {"post": 0}. Or, if only the periods
            before the interruption were fitted, the later rows with their response.
        level : float
            The coverage.
        without : str or list, optional
            What to undo. A step(), ramp() or pulse() is undone in every term that has it; a product such as
            "treated:step('2018-01')", or one of its coefficients, is undone alone. By default every interruption, or
            none if `data` changes a covariate.
        kind : {"wald", "sandwich", "calibrated"}, optional
            How the parameters are drawn. By default from a Bayesian fit's posterior, or else from the reference
            posterior, unless that would be slow and the series is long enough for the normal approximation.
        paths : int, optional
            How many joint paths to draw: 10,000, or fewer for over 200 periods.
        seed : int, optional
            By default the fit's own.

        Returns
        -------
        Counterfactual
        """
        result = replace(compare_with(self._basis(kind), data, without, level, kind, paths, seed), fit=self)
        warn_all(result.warnings)
        return Counterfactual(*(getattr(result, each.name) for each in fields(result)))

    def plot_effects(
        self,
        covariates: str | Sequence[str] | None = None,
        level: float = 0.95,
        *,
        kind: str | None = None,
        ax: Any = None,
        **style: Any,
    ) -> "Figure":
        """The mean against each covariate, with its interval, and every other term at its average.

        Parameters
        ----------
        covariates : str or list, optional
            Columns of the data, or the time. By default, all that the formulas use.
        level, kind
            As for `predict`.
        ax, **style
            As for `plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from latentarma.plotting.answers import effects
        from latentarma.plotting.style import drawing

        with drawing(ax, style):
            return effects(self._errors(kind), covariates, level)
