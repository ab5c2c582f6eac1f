"""`Fit`: one method's result, and the way to everything that follows from it."""

from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from latentarma.data import limits
from latentarma.errors import InputError, require_choice, warn_all
from latentarma.fitting import saving, summary
from latentarma.fitting.answers import Answers
from latentarma.fitting.bayesian import MarginalLikelihood, marginal_likelihood, posterior_data, with_predictive
from latentarma.fitting.forecast import Forecast
from latentarma.fitting.maximisers import at_maximum
from latentarma.inference import checking, forecasting, latent, portmanteau, sandwich
from latentarma.inference.intervals import INTERVALS, interval_table, intervals, require_coverage, standard_errors
from latentarma.inference.likelihood_ratio import Test
from latentarma.inference.profile import profile_intervals
from latentarma.inference.sensitivity import power_scaling
from latentarma.models.simulation import Seed
from latentarma.numerics.attending import attended_methods

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attended_methods
class Fit(Answers):
    """One method's result, and the way to everything that follows from it. `fit` and `load` make it.

    Attributes
    ----------
    method : str
        The estimator's name.
    seconds : float
        The time of the fit.
    setup_seconds : float
        The time of compiling and importing, which is not in `seconds`.

    Examples
    --------
    >>> fit = la.fit(la.Model("cases ~ 1", "negbin"), la.datasets.polio(), seed=1)
    >>> fit.conf_int().loc["ar1"].round(1).to_dict()
    {'lower': 0.1, 'upper': 0.4}
    >>> fit.converged, fit.warnings
    (True, [])
    """

    def conf_int(
        self,
        level: float = 0.95,
        kind: str = "wald",
        parameters: Sequence[str] | None = None,
        *,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Intervals for the parameters.

        Parameters
        ----------
        level : float
            The coverage.
        kind : {"wald", "sandwich", "profile", "calibrated"}
            For a Bayesian fit, "wald" gives posterior quantiles. "calibrated" holds its level on short series.
        parameters : list of str, optional
            By default, all.
        alpha : float, optional
            One less the level, as statsmodels spells it.

        Returns
        -------
        pandas.DataFrame
            `lower` and `upper`.
        """
        if alpha is not None:
            if not isinstance(alpha, Real) or level not in (0.95, 1 - alpha):
                raise InputError(f"alpha must be a number, one less the level, not {alpha!r} with level={level}.")
            level = 1 - alpha
        require_coverage(level)
        require_choice("kind of interval", kind, INTERVALS)
        names = [parameters] if isinstance(parameters, str) else list(parameters or self.problem.names)
        for name in names:
            require_choice("parameter", name, self.problem.names)
        if kind == "profile":
            return profile_intervals(at_maximum(self, "A profile interval"), names, level)
        if kind == "calibrated":
            warn_all(self.reference.warnings)
            return interval_table(self.problem, self.reference.limits(level, len(self.problem.names))).loc[names]
        se = self.sandwich_se if kind == "sandwich" else self.se
        groups = sandwich.clusters(self.problem) if kind == "sandwich" else 0
        ends = intervals(self.problem, self.estimate, se.to_numpy(), level, groups - 1 if groups else np.inf)
        return interval_table(self.problem, ends).loc[names]

    @cached_property
    def sandwich_cov(self) -> pd.DataFrame:
        """A covariance that stays valid if the model is somewhat wrong. For likelihood methods."""
        cov = sandwich.sandwich(self.problem, at_maximum(self, "A sandwich covariance").estimate, self.key)
        return pd.DataFrame(cov, self.problem.names, self.problem.names)

    @property
    def sandwich_se(self) -> pd.Series:
        """The standard errors from `sandwich_cov`."""
        return pd.Series(standard_errors(self.sandwich_cov.to_numpy()), self.problem.names, name="se")

    def summary(self, level: float = 0.95) -> summary.Summary:
        """The estimates, their intervals at this `level`, the measures of fit and every warning, as text."""
        return summary.describe(self, level)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, fit for JSON: None stands for NaN."""
        return summary.plain(self)

    def fitted(self) -> pd.Series:
        """The marginal mean of the response at each time; for an observation-driven family, its mean given the past."""
        problem, params = self.problem, self.estimate.params
        return pd.Series(latent.marginal_mean(problem, params), problem.index, name="fitted")

    def latent(self, level: float = 0.95) -> pd.DataFrame:
        """The latent series given all the data: mean, sd, lower, upper; for a sum, group_mean and the like too."""
        return latent.smoothed(self, level)

    def latent_paths(self, paths: int = 100, seed: Seed = None) -> pd.DataFrame:
        """Draws of the latent series given all the data, one in each column; for a Bayesian fit, over its posterior."""
        limits.require_draws("paths", paths, periods=self.problem.n)
        return pd.DataFrame(latent.paths(self, paths, self.random(seed)), self.problem.index)

    def conditional_mean(self, level: float = 0.95) -> pd.DataFrame:
        """For a driven family, exp(regression + x) given all the data: the Poisson mean, or the volatility.

        For an observation-driven family they follow from the past, and so have no spread.
        """
        return latent.smoothed_mean(self, level)

    def residuals(self, seed: Seed = None) -> pd.Series:
        """One-step randomised quantile residuals: independent standard normal if the model is right."""
        return pd.Series(checking.residuals(self, self.random(seed)), self.problem.index, name="residual")

    def pit(self, bins: int = 10) -> pd.Series:
        """The heights of the histogram of the probability integral transform, all near 1 if the model is right."""
        return checking.pit_histogram(self, bins)

    def portmanteau(self, lags: int | None = None) -> Test:
        """A test for dependence left in the residuals, with a p-value simulated from the fit."""
        return portmanteau.portmanteau(self.problem, self.estimate.params, lags)

    def simulate(self, replicates: int = 1, seed: Seed = None) -> pd.DataFrame:
        """New series from the fitted model, one in each column. A Bayesian fit draws its parameters too."""
        limits.require_draws("replicates", replicates, periods=self.problem.n)
        series = checking.replicates(self, replicates, self.random(seed))
        return pd.DataFrame(self.problem.family.values(series), self.problem.index)

    def predictive_checks(self, replicates: int | None = None) -> pd.DataFrame:
        """Statistics of the data beside their range in series simulated from the fit: 199, or fewer if it is long."""
        return checking.predictive_checks(self, replicates)

    def predictive_score(self, draws: int = 200) -> pd.Series:
        """For a Bayesian fit: the widely applicable information criterion (WAIC) of its one-step predictions."""
        return checking.predictive_score(self, draws)

    def forecast(
        self, steps: int | None = None, data: Any = None, *, parameter_uncertainty: bool | None = None
    ) -> Forecast:
        """The distribution of future periods, given the whole history.

        Parameters
        ----------
        steps : int, optional
            How many periods ahead. Without it, exactly the rows of `data` are forecast.
        data : pandas.DataFrame, optional
            The future covariates, offset and trials. Rows are matched by time if it has the time column, or for a model
            with none, a column `time`; otherwise they are taken in order. A new group starts from the marginal
            distribution, and a table with no group column serves all. Rows with a blank response are forecast given the
            responses before them, with the parameters as fitted. Unless a series ends with a blank, the responses are
            taken as held out.
        parameter_uncertainty : bool, optional
            Allow for the estimates' error. By default only a Bayesian fit does, and another warns if that matters.

        Returns
        -------
        Forecast
        """
        outlook, notes = forecasting.predict_future(self, steps, data, parameter_uncertainty)
        warn_all(notes)
        return Forecast(self, outlook.future.index, outlook.distribution, outlook.future.series, tuple(notes), outlook)

    def plot(self, kind: str = "checks", *, ax: Any = None, **style: Any) -> "Figure":
        """Draw a figure.

        Parameters
        ----------
        kind : str
            "checks", "series", "effects", "latent", "acf", "cross-correlations", "runs", "trace", "posterior",
            "conditional-mean" or "likelihood".
        ax : optional
            Your own axes, one for each panel.
        **style
            The options of `figure_style`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from latentarma.plotting.plots import plot
        from latentarma.plotting.style import drawing

        with drawing(ax, style):
            return plot(self, kind)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its data, to a file that `load` opens."""
        saving.save(self, path)

    @cached_property
    def idata(self) -> Any:
        """The posterior for ArviZ, or None if the method is not Bayesian."""
        return self.estimate.idata or (None if self.estimate.draws is None else posterior_data(self))

    @cached_property
    def log_marginal_likelihood(self) -> MarginalLikelihood:
        """For a Bayesian fit: a number, whose Monte Carlo error is its `.mcse`."""
        return marginal_likelihood(self)

    @property
    def log_marginal_likelihood_mcse(self) -> float:
        """The Monte Carlo error of `log_marginal_likelihood`."""
        return self.log_marginal_likelihood.mcse

    def prior_sensitivity(self) -> pd.DataFrame:
        """For a Bayesian fit: how far each posterior moves as the prior, or the likelihood, is raised to a power."""
        return power_scaling(self)

    def sample_predictive(self, draws: int = 200, prior: bool = True, seed: Seed = None) -> Any:
        """Add posterior predictive draws, and prior and prior predictive ones, to `idata`, and return it."""
        self.__dict__["idata"] = with_predictive(self, draws, prior, self.random(seed))
        return self.idata

    def __repr__(self) -> str:
        flagged = f", {len(self.warnings)} warning{'s' * (len(self.warnings) > 1)}" if self.warnings else ""
        return f"<Fit of {self.model.label} by {self.method}{flagged}; see .summary()>"
