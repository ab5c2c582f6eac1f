"""Families whose regression gives their mean, and the links between the two.

The identity link is exact inside the support. Within a small margin of an edge it bends, so that the mean approaches
the edge and never crosses it. Any regression then gives a valid model, and results say when one reaches the bend.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from latentarma.models.families.base import Digitised
from latentarma.numerics.arrays import Flags, Floats

SHARE_UNIT = 0.25  # how far a share moves for one logit, at most


def bent(distance: Floats, margin: float) -> tuple[Floats, Floats]:
    """The distance from an edge, made positive; and the derivative of its log."""
    inside = distance >= margin
    scale = np.where(inside, distance, 2 * margin - distance)
    return np.where(inside, distance, margin**2 / scale), 1 / scale


@dataclass(frozen=True)
class MeanFamily(Digitised):
    """Its distribution is written on the *natural* scale: that of its link, or for the identity, the log or logit."""

    is_share: ClassVar[bool] = False  # whether the mean, for one trial, lies between 0 and 1
    margin: ClassVar[float] = 1e-4

    @abstractmethod
    def natural_intervals(self, y: Floats, trials: Floats, predictors: Floats) -> tuple[Floats, Floats]:
        """As `intervals`, with the regression on the natural scale."""

    @property
    def mean_follows_regression(self) -> bool:
        return True

    def natural(self, predictors: Floats) -> tuple[Floats, Floats | float]:
        """The predictors on the natural scale, and the derivative of the first."""
        if self.link != "identity":
            return predictors, 1.0
        mean, slope = bent(predictors[:, 0], self.margin)
        rest, rest_slope = bent(1 - predictors[:, 0], self.margin) if self.is_share else (np.ones(1), np.zeros(1))
        return np.column_stack([np.log(mean) - np.log(rest), predictors[:, 1:]]), slope + rest_slope

    def intervals(self, y: Floats, trials: Floats, predictors: Floats) -> tuple[Floats, Floats]:
        natural, slope = self.natural(predictors)
        ends, slopes = self.natural_intervals(y, trials, natural)
        if self.link == "identity":
            slopes[..., 0] *= slope
        return ends, slopes

    def from_natural(self, natural: Floats) -> Floats:
        if not self.is_share:
            return np.exp(natural)
        return special.ndtr(natural) if self.link == "probit" else special.expit(natural)

    def to_link(self, mean: Floats) -> Floats:
        return {"log": np.log, "logit": special.logit, "probit": special.ndtri, "identity": np.array}[self.link](mean)  # type: ignore[operator]

    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        return trials * self.from_natural(self.natural(predictors)[0][:, 0])

    def rough_quantile(self, x: Floats, trials: Floats, predictors: Floats) -> Floats:
        return MeanFamily.mean(self, trials, predictors, 1.0)

    def unit(self, y: Floats) -> float:
        if self.link != "identity":
            return 1.0
        return SHARE_UNIT if self.is_share else float(np.nanstd(y)) or 1.0

    def at_edge(self, regression: Floats) -> Flags:
        if self.link != "identity":
            return super().at_edge(regression)
        return (regression < self.margin) | (self.is_share & (regression > 1 - self.margin))
