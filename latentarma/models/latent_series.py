"""The latent process at given parameter values, on a time axis."""

import re
from functools import cached_property

import numpy as np

from latentarma.models.dependence import Dependence
from latentarma.models.vector_dependence import VectorDependence
from latentarma.numerics.arrays import Floats, Ints
from latentarma.statespace.innovations import (
    Innovations,
    add_matrix_gradient,
    ages,
    density_gradient,
    innovations_of,
    new_states,
    transform,
)
from latentarma.statespace.linearised import in_parameters


class LatentSeries:
    """`dependence` holds the values. Paths are time x paths."""

    def __init__(self, layout: Dependence, dependence: Floats, position: Ints) -> None:
        self.layout, self.dependence, self.position = layout, dependence, position
        self.linearised = layout.linearised(dependence)
        self.form = self.linearised.form

    def _coefficients(self, prefix: str) -> Floats:
        return self.dependence[[bool(re.fullmatch(rf"{prefix}\d+", name)) for name in self.layout.names]]

    @property
    def ar(self) -> Floats:
        return self._coefficients("ar")

    @property
    def ma(self) -> Floats:
        return self._coefficients("ma")

    @property
    def p(self) -> int:
        return len(self.ar)

    @property
    def q(self) -> int:
        return len(self.ma)

    @cached_property
    def variances(self) -> Floats:
        """Of each component: one, unless the process is a vector."""
        if isinstance(self.layout, VectorDependence):
            return self.layout.latent_variances(self.dependence)
        return self.form.start[0, :1]

    @property
    def variance(self) -> float:
        """For a vector, the mean of its components'."""
        return float(self.variances.mean())

    def variance_of(self, series: Ints) -> Floats:
        return self.variances[series % len(self.variances)]

    def autocovariances(self, lags: int) -> Floats:
        return self.linearised.autocovariances(lags)[0]

    @cached_property
    def innovations(self) -> Innovations:
        return innovations_of(self.form, int(self.position.max()) + 1)

    def pull(self, by: Innovations) -> Floats:
        """The gradient in the parameters, from that in the innovations form."""
        flat, gradient = self.linearised.new_gradient()
        add_matrix_gradient(self.innovations, by, gradient)
        return in_parameters(self.linearised.table, flat)

    def colour(self, z: Floats) -> Floats:
        """Stationary paths from standard normal numbers."""
        return self._transform(z, to_z=False)

    def whiten(self, x: Floats) -> Floats:
        return self._transform(x, to_z=True)

    def log_density(self, x: Floats) -> Floats:
        return self._log_density(self.whiten(x))

    def mean_log_density(self, x: Floats, weights: Floats) -> tuple[float, Floats]:
        """The weighted sum over the paths, and its gradient in the parameters."""
        z = self.whiten(x)
        gradient = self.pull(density_gradient(self.innovations, self.position, x, z, weights))
        return float(self._log_density(z) @ weights), gradient

    def _log_density(self, z: Floats) -> Floats:
        scale = np.log(self.innovations.sd * np.sqrt(2 * np.pi))[ages(self.innovations, self.position)].sum()
        return -0.5 * np.einsum("tj,tj->j", z, z) - scale

    def _transform(self, given: Floats, to_z: bool) -> Floats:
        given = np.ascontiguousarray(given)
        out = np.empty_like(given)
        transform(self.innovations, self.position, given, out, new_states(self.innovations, given.shape[1]), to_z)
        return out
