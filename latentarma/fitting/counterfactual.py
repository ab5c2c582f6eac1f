"""`Counterfactual`: an interrupted series beside what it would have been."""

import textwrap
from typing import TYPE_CHECKING, Any

import pandas as pd

from latentarma.fitting.summary import WIDTH, number
from latentarma.inference.counterfactual import Departure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Counterfactual(Departure):
    """What was observed, less what was expected without the interruption. `Fit.counterfactual` makes it.

    Attributes
    ----------
    periods : pandas.DataFrame
        For each changed period: `observed`; `expected`, with `expected_lower` and `expected_upper`; and `difference`,
        which is observed less expected, with `lower` and `upper`. The limits are for what would have been observed, so
        they allow for chance as well as for the error of the estimates.
    total : pandas.Series
        The same, summed over those periods.
    change_in_mean : pandas.Series or None
        The model's mean less its mean without the interruption, summed over those periods. Its limits allow only for
        the error of the estimates. None if the periods were not fitted.
    mcse : pandas.Series
        Cautious Monte Carlo standard errors of the total's `lower` and `upper`. More `paths` make them smaller.
    warnings : tuple of str

    Examples
    --------
    >>> model = la.Model("cases ~ step('1973-01')", "negbin", time="month")
    >>> result = la.fit(model, la.datasets.polio(), seed=1).counterfactual()
    >>> len(result.periods), int(result.total["observed"])
    (132, 140)
    >>> bool(result.averted["lower"] > 0)
    True
    """

    @property
    def averted(self) -> pd.Series:
        """Expected less observed, in total: `estimate`, `lower` and `upper`."""
        values = -self.total[["difference", "upper", "lower"]].to_numpy()
        return pd.Series(values, ["estimate", "lower", "upper"], name="averted")

    def table(self) -> pd.DataFrame:
        """The totals, each with its limits."""
        total = self.total
        rows = {
            "observed": [total["observed"], float("nan"), float("nan")],
            "expected": total[["expected", "expected_lower", "expected_upper"]].tolist(),
            "observed less expected": total[["difference", "lower", "upper"]].tolist(),
        }
        if self.change_in_mean is not None:
            rows["change in the mean"] = self.change_in_mean[["estimate", "lower", "upper"]].tolist()
        return pd.DataFrame.from_dict(rows, orient="index", columns=["total", "lower", "upper"])

    def plot(self, *, ax: Any = None, **style: Any) -> "Figure":
        """The series beside its counterfactual, and their running difference. `ax` is two axes; see `Fit.plot`."""
        from latentarma.plotting.answers import counterfactual
        from latentarma.plotting.style import drawing

        with drawing(ax, style):
            return counterfactual(self)

    def __repr__(self) -> str:
        count = int(self.periods["observed"].notna().sum())
        table = self.table()
        digits = 1 if table.abs().max(axis=None) >= 100 else 4
        title = f"{self.fit.model.response} in {count:,} periods, {self.scenario}, with {100 * self.level:g}% limits"
        shown = table.map(number, digits=digits).replace("-", "")
        error = f"The simulated limits' Monte Carlo standard error is at most about {number(self.mcse.max(), digits)}."
        notes = [self.basis, error, *(f"Warning: {text}" for text in self.warnings)]
        return "\n".join(
            [textwrap.fill(title, WIDTH), shown.to_string(), *(textwrap.fill(text, WIDTH) for text in notes)]
        )
