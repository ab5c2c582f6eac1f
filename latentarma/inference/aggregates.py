"""The distribution of a total or a maximum of forecasts, from their joint paths."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from latentarma.errors import InputError, UnsupportedError, require_choice, require_count, require_level
from latentarma.inference.forecasting import MATERIAL_VARIANCE, MOST_PMF_CELLS, Prediction, too_narrow
from latentarma.inference.means import means_at
from latentarma.inference.recursive_outlook import RecursiveOutlook
from latentarma.inference.uncertainty import uncertainty_of
from latentarma.models.families import Ranked
from latentarma.models.simulation import Seed
from latentarma.numerics.arrays import Floats, Ints

OVER = ("all", "periods", "groups")
USUAL_PATHS = 10_000
USUAL_VALUES = 5_000_000  # periods x paths


@dataclass(frozen=True, eq=False, repr=False)
class Aggregate:
    """The distribution of a total or a maximum, as `Forecast.total` and `Forecast.maximum` give it.

    Over everything there is one quantity, and results are plain numbers. Over periods or over groups there is one for
    each group or period that is left, and results are series.

    Examples
    --------
    >>> fit = la.fit(la.Model("cases ~ 1", "negbin", time="month"), la.datasets.polio(), seed=1)
    >>> total = fit.forecast(12).total()
    >>> lower, upper = total.interval(0.9)
    >>> lower < total.mean < upper, total.exceedance(30) < 0.1
    (True, True)
    """

    name: str
    values: Floats  # quantity x path
    means: Floats
    index: pd.Index | None  # None for a single quantity
    discrete: bool
    warnings: tuple[str, ...] = ()

    def _labelled(self, values: Floats, name: object) -> Any:
        return values[0].item() if self.index is None else pd.Series(values, self.index, name=name)

    @property
    def draws(self) -> Any:
        """Its value on each path: a series, or a table with a column for each path."""
        return (
            pd.Series(self.values[0], name=self.name) if self.index is None else pd.DataFrame(self.values, self.index)
        )

    @property
    def mean(self) -> Any:
        """For a total, the sum of the forecasts' own means."""
        return self._labelled(self.means, "mean")

    @property
    def median(self) -> Any:
        """The 50% quantile."""
        return self._labelled(self._quantile(0.5), "median")

    def _quantile(self, probability: float) -> Floats:
        require_level(probability)
        return np.quantile(self.values, probability, axis=1, method="inverted_cdf")

    def quantile(self, probability: float) -> Any:
        """The least value that is not exceeded with this probability."""
        return self._labelled(self._quantile(probability), probability)

    def interval(self, level: float = 0.9) -> Any:
        """Central limits, `lower` and `upper`."""
        limits = self.table(level)[["lower", "upper"]]
        return limits.iloc[0] if self.index is None else limits

    def exceedance(self, value: float) -> Any:
        """The probability that it is above `value`."""
        return self._labelled(np.mean(self.values > value, axis=1), f"P(> {value})")

    @property
    def pmf(self) -> Any:
        """The share of paths on which it takes each value."""
        if not self.discrete:
            raise UnsupportedError("A continuous response has no pmf; use quantile() or exceedance().")
        size = int(self.values.max()) + 1
        if self.values.min() < 0 or size * len(self.values) > MOST_PMF_CELLS:
            raise InputError("These values cannot be listed from zero; use quantile() or exceedance().")
        shares = np.array([np.bincount(row, minlength=size) for row in self.values]) / self.values.shape[1]
        return pd.Series(shares[0], name="probability") if self.index is None else pd.DataFrame(shares, self.index)

    def table(self, level: float = 0.9) -> pd.DataFrame:
        """The mean, the median and central limits."""
        require_level(level)
        limits = {"median": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
        columns = {"mean": self.means} | {name: self._quantile(each) for name, each in limits.items()}
        return pd.DataFrame(columns, [self.name] if self.index is None else self.index)

    def __repr__(self) -> str:
        title = f"Forecast {self.name}, with 90% limits from {self.values.shape[1]:,} paths"
        return "\n".join(
            [
                title,
                str(self.table().round(3 if self.values.max() >= 1 else 6)),
                *(f"Warning: {text}" for text in self.warnings),
            ]
        )


def usual_paths(periods: int) -> int:
    return int(np.clip(USUAL_VALUES // periods, 1000, USUAL_PATHS))


def draw_paths(forecast: Prediction, count: int, seed: Seed) -> Floats:
    """As numbers: whole for counts, and ranks for words."""
    require_count("paths", count)
    if forecast.outlook is None:
        raise UnsupportedError("Only a forecast made by fit.forecast() has paths.")
    family = forecast.distribution.family
    values = family.values(forecast.outlook.paths(count, forecast.fit.random(seed)))
    return values.astype(np.int64) if family.discrete and (values % 1 == 0).all() else values


def _kept_apart(index: pd.Index, over: str) -> tuple[Ints, pd.Index | None]:
    """Each period's quantity, and their labels."""
    require_choice("value of over=", over, OVER)
    if over == "groups" and index.nlevels == 1:
        raise InputError("over='groups' needs a model with group=.")
    if over == "all" or index.nlevels == 1:
        return np.zeros(len(index), dtype=int), None
    labels = index.droplevel(-1) if over == "periods" else index.get_level_values(-1)
    codes, distinct = labels.factorize(sort=over == "groups")
    return codes, distinct.set_names(labels.names)


def _added_variance(forecast: Prediction, codes: Ints, totals: Floats) -> float:
    """The most that the error of the estimates adds to the variance of a total, as a share of that."""
    assert forecast.outlook is not None
    if isinstance(forecast.outlook, RecursiveOutlook):
        return forecast.outlook.added_variance(codes)
    errors, rows = uncertainty_of(forecast.fit, "wald"), forecast.outlook.rows
    errors = replace(errors, cov=np.nan_to_num(errors.cov))
    with np.errstate(all="ignore"):
        slopes = errors.slopes(lambda points: means_at(errors.problem, rows, points))
        variances = errors.covariance(np.array([np.bincount(codes, row) for row in slopes]), diagonal=True)
        return float(np.nan_to_num(variances / totals.var(axis=1), posinf=0.0).max())


def aggregate(forecast: Prediction, name: str, over: str, paths: int | None, seed: Seed) -> Aggregate:
    """`name` is "total" or "maximum"."""
    family, (codes, index) = forecast.distribution.family, _kept_apart(forecast.index, over)
    if isinstance(family, Ranked) and any(isinstance(level, str) for level in family.levels):
        raise UnsupportedError(f"Levels that are words have no {name}. Work it out from paths().")
    each = draw_paths(forecast, usual_paths(len(codes)) if paths is None else paths, seed)
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], np.arange(codes.max() + 1))
    values = (np.add if name == "total" else np.maximum).reduceat(each[order], starts)
    means = np.bincount(codes, forecast.distribution.mean) if name == "total" else values.mean(axis=1)
    notes, plug_in = list(forecast.warnings), len(forecast.distribution.means) == 1
    if plug_in and not notes and name == "total" and not forecast.fit.model.d:
        # Errors in the mean add up across periods faster than the noise does.
        added = _added_variance(forecast, codes, values)
        if added > MATERIAL_VARIANCE:
            notes.append(too_narrow(f"the error of the estimates adds up to {added:.0%} to the variance of the total"))
    return Aggregate(name, values, means, index, values.dtype.kind == "i", tuple(notes))
