"""The distribution of a total or a maximum of forecasts, from their joint paths."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from latentarma.errors import InputError, UnsupportedError, listing, require_choice, require_count, require_level
from latentarma.inference.forecasting import (
    MATERIAL_VARIANCE,
    MOST_PMF_CELLS,
    Prediction,
    require_threshold,
    too_narrow,
)
from latentarma.inference.means import means_at
from latentarma.inference.outlook import Outlook
from latentarma.inference.recursive_outlook import RecursiveOutlook
from latentarma.inference.uncertainty import uncertainty_of
from latentarma.models.families import Ranked
from latentarma.models.future import Future
from latentarma.models.simulation import Seed
from latentarma.numerics.arrays import Flags, Floats, Ints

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

    def mcse(self, level: float = 0.9) -> Any:
        """The Monte Carlo standard errors of the limits of `interval`. More `paths` make them smaller."""
        require_level(level)
        tails = {"lower": (1 - level) / 2, "upper": (1 + level) / 2}
        errors = {name: quantile_error(self.values, tail, self.values.shape[1]) for name, tail in tails.items()}
        return pd.DataFrame(errors, [self.name]).iloc[0] if self.index is None else pd.DataFrame(errors, self.index)

    def exceedance(self, value: float) -> Any:
        """The probability that it is above `value`."""
        require_threshold(value)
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


def usual_paths(periods: int, values: int = USUAL_VALUES) -> int:
    return int(np.clip(values // periods, 1000, USUAL_PATHS))


def quantile_error(values: Floats, probability: float, batches: int, pool: float = np.inf) -> Floats:
    """The Monte Carlo standard error of a quantile of each row.

    The paths fall into `batches` of neighbours, whose successive differences leave out any trend that stratifying
    has put along them. `pool` is the number of independent draws of the parameters that they were chosen from.
    """
    quantile = np.quantile(values, probability, axis=-1, method="inverted_cdf", keepdims=True)
    shares = (values <= quantile).reshape(*values.shape[:-1], batches, -1).mean(axis=-1)
    variance = np.sum(np.diff(shares) ** 2, axis=-1) / (2 * batches * max(batches - 1, 1))
    error = np.sqrt(variance + probability * (1 - probability) / pool)
    # The quantiles two errors to each side are four of the quantile's errors apart.
    sides = (np.clip(probability + sign * 2 * error, 0, 1) for sign in (-1, 1))
    ordered = np.sort(values, axis=-1)
    low, high = (np.take_along_axis(ordered, (side[:, None] * (values.shape[-1] - 1)).astype(int), 1) for side in sides)
    return (high - low)[:, 0] / 4


def _outlook_behind(forecast: Prediction) -> Outlook:
    if forecast.outlook is None:
        raise UnsupportedError("Only a forecast made by fit.forecast() has paths.")
    return forecast.outlook


def _paths(outlook: Outlook, count: int, seed: Seed) -> Floats:
    require_count("paths", count)
    family = outlook.history.family
    values = family.values(outlook.paths(count, outlook.fit.random(seed)))
    return values.astype(np.int64) if family.discrete and (values % 1 == 0).all() else values


def draw_paths(forecast: Prediction, count: int, seed: Seed) -> Floats:
    """As numbers: whole for counts, and ranks for words."""
    return _paths(_outlook_behind(forecast), count, seed)


def _shared_times(future: Future) -> Flags:
    """The periods at whose time every series has a forecast."""
    times = future.index.get_level_values(-1).factorize()[0]
    return np.bincount(times)[times] == len(np.unique(future.series))


def _at_common_times(outlook: Outlook) -> tuple[Outlook, Flags, list[str]]:
    """An outlook, its periods in which every group has a forecast, and a warning if that leaves out any asked for."""
    if outlook.aligned:
        with suppress(InputError):  # the data may not reach so far
            longer = outlook.aligned()
            if (shared := _shared_times(longer.future)).any():
                return longer, shared, []
    shared = _shared_times(outlook.future)
    if shared.all():
        return outlook, shared, []
    remedy = "Give data= (--future) with a row for each group at each time."
    if not shared.any():
        raise InputError(f"There is no time at which every group has a forecast. {remedy}")
    times = [str(time).removesuffix(" 00:00:00") for time in outlook.future.index[~shared].unique(-1).sort_values()]
    return outlook, shared, [f"Not every group has a forecast at {listing(times)}, so that was left out. {remedy}"]


def _kept_apart(index: pd.Index, over: str) -> tuple[Ints, pd.Index | None]:
    """Each period's quantity, and their labels."""
    if over == "all" or index.nlevels == 1:
        return np.zeros(len(index), dtype=int), None
    labels = index.droplevel(-1) if over == "periods" else index.get_level_values(-1)
    codes, distinct = labels.factorize(sort=over == "groups")
    return codes, distinct.set_names(labels.names)


def _added_variance(outlook: Outlook, used: Flags, codes: Ints, totals: Floats) -> float:
    """The most that the error of the estimates adds to the variance of a total, as a share of that."""
    if isinstance(outlook, RecursiveOutlook):
        every_code = np.full(len(used), -1)
        every_code[used] = codes
        return outlook.added_variance(every_code)
    errors = uncertainty_of(outlook.fit, "wald")
    errors = replace(errors, cov=np.nan_to_num(errors.cov))
    rows = outlook.rows.take(used)
    with np.errstate(all="ignore"):
        slopes = errors.slopes(lambda points: means_at(errors.problem, rows, points))
        variances = errors.covariance(np.array([np.bincount(codes, row) for row in slopes]), diagonal=True)
        return float(np.nan_to_num(variances / totals.var(axis=1), posinf=0.0).max())


def _cautions(outlook: Outlook, name: str, over: str) -> list[str]:
    """What the quantity is, where that is not what one would expect."""
    future = outlook.future
    cautions = []
    if over == "all" and outlook.aligned and outlook.fit.model.time:
        cautions.append(
            f"The groups end at different times, so this {name} takes different periods from each. For the same "
            "periods, name them with data= (--future), or use over='groups'."
        )
    if over != "groups" and len(outlook.runs.stops) > len(np.unique(future.series // outlook.history.components)):
        cautions.append(
            f"This {name} is of forecasts that were each given the responses before them, so it does not count those "
            "responses, and is not what could be foreseen at the end of the fit. For that, leave them out of the data; "
            "for what is still to come, use the later rows of paths()."
        )
    return cautions


def aggregate(forecast: Prediction, name: str, over: str, paths: int | None, seed: Seed) -> Aggregate:
    """`name` is "total" or "maximum"."""
    require_choice("value of over=", over, OVER)
    if over == "groups" and forecast.index.nlevels == 1:
        raise InputError("over='groups' needs a model with group=.")
    family = forecast.distribution.family
    if isinstance(family, Ranked) and any(isinstance(level, str) for level in family.levels):
        raise UnsupportedError(f"Levels that are words have no {name}. Work it out from paths().")
    outlook = _outlook_behind(forecast)
    used = np.ones(len(forecast.index), dtype=bool)
    notes = _cautions(outlook, name, over)
    if over == "groups":
        outlook, used, notes = _at_common_times(outlook)
    codes, index = _kept_apart(outlook.future.index[used], over)
    each = _paths(outlook, usual_paths(len(used)) if paths is None else paths, seed)
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], np.arange(codes.max() + 1))
    values = (np.add if name == "total" else np.maximum).reduceat(each[np.flatnonzero(used)[order]], starts)
    means = np.bincount(codes, outlook.distribution.mean[used]) if name == "total" else values.mean(axis=1)
    if len(outlook.draws) == 1 and not forecast.warnings and name == "total" and not forecast.fit.model.d:
        # Errors in the mean add up across periods faster than the noise does.
        added = _added_variance(outlook, used, codes, values)
        if added > MATERIAL_VARIANCE:
            notes.append(too_narrow(f"the error of the estimates adds up to {added:.0%} to the variance of the total"))
    return Aggregate(name, values, means, index, values.dtype.kind == "i", (*forecast.warnings, *notes))
