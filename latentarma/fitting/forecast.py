"""`Forecast`: the periods ahead, one at a time and together."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from latentarma.errors import warn_all
from latentarma.inference.aggregates import Aggregate, aggregate, draw_paths
from latentarma.inference.forecasting import Prediction
from latentarma.models.families import Ranked
from latentarma.models.simulation import Seed
from latentarma.numerics.attending import attended_methods

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attended_methods
class Forecast(Prediction):
    """The distribution of the response in future periods, given the whole history. `Fit.forecast` makes it.

    Attributes
    ----------
    index : pandas.Index
        The time, and the group if there is one, of each period.
    warnings : tuple of str
        Why the limits may be too narrow, if they may.

    Examples
    --------
    >>> fit = la.fit(la.Model("cases ~ 1", "negbin", time="month"), la.datasets.polio(), seed=1)
    >>> forecast = fit.forecast(3)
    >>> forecast.table(0.9).round(1)
                mean  median  lower  upper
    month
    1984-01-01   2.2       2      0      6
    1984-02-01   1.6       1      0      5
    1984-03-01   1.4       1      0      5
    >>> forecast.paths(1000, seed=1).shape
    (3, 1000)
    """

    def paths(self, count: int = 1000, seed: Seed = None) -> pd.DataFrame:
        """Joint draws of the whole future, which keep the dependence between periods.

        Parameters
        ----------
        count : int
            How many paths.
        seed : int, optional
            By default the fit's own, so that the same call gives the same paths.

        Returns
        -------
        pandas.DataFrame
            A row for each period and a column for each path. They allow for the parameters' uncertainty if the
            forecast does. After a response in the future data, every path starts afresh from that response.
        """
        values, family = draw_paths(self, count, seed), self.distribution.family
        if isinstance(family, Ranked) and any(isinstance(level, str) for level in family.levels):
            values = family.labels(values)
        return pd.DataFrame(values, self.index)

    def total(self, over: str = "all", *, paths: int | None = None, seed: Seed = None) -> Aggregate:
        """The distribution of the sum of the forecasts.

        Parameters
        ----------
        over : {"all", "periods", "groups"}
            What is summed. "periods" leaves a total for each group, and "groups" one for each period in which
            every group is forecast. If the groups end at different times, those are the periods after the latest.
        paths : int, optional
            How many joint paths to draw: 10,000, or fewer for over 500 periods.
        seed : int, optional
            By default the fit's own.

        Returns
        -------
        Aggregate
        """
        return self._aggregate("total", over, paths, seed)

    def maximum(self, over: str = "all", *, paths: int | None = None, seed: Seed = None) -> Aggregate:
        """The distribution of the largest value. The parameters are those of `total`."""
        return self._aggregate("maximum", over, paths, seed)

    def _aggregate(self, name: str, over: str, paths: int | None, seed: Seed) -> Aggregate:
        result = aggregate(self, name, over, paths, seed)
        warn_all(text for text in result.warnings if text not in self.warnings)
        return result

    def plot(self, history: int | None = None, *, ax: Any = None, **style: Any) -> "Figure":
        """A fan chart, after the last `history` periods. `ax` and `style` are as for `Fit.plot`."""
        from latentarma.plotting.plots import fan_chart
        from latentarma.plotting.style import drawing

        with drawing(ax, style):
            return fan_chart(self, history)
