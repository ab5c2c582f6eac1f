"""A VAR as a family needs it. Its periods lie one after another, each with every series in turn."""

import numpy as np

from latentarma.models.dependence import Dependence, Undivided
from latentarma.models.processes import VAR, Process, Proxy
from latentarma.models.vector_parameters import VectorTerms, with_slopes
from latentarma.numerics.arrays import Floats
from latentarma.numerics.cross_sums import cross_sums
from latentarma.statespace import vector
from latentarma.statespace.linearised import Linearised

STRONGEST_START = 0.97


class VectorDependence(Undivided):
    def __init__(self, process: VAR, unit_variance: bool) -> None:
        self.terms = terms = VectorTerms(process.p, process.labels, unit_variance)
        super().__init__(process, unit_variance, [terms], list(range(len(terms.names)))[terms.spans[2]])

    def linearised(self, values: Floats) -> Linearised:
        terms = self.terms
        with np.errstate(all="ignore"):
            form, slopes = with_slopes(
                lambda rows: vector.flattened_forms(terms.process(rows)), values, terms.steps(values)
            )
        return Linearised(np.vstack([form, slopes]), vector.state_size(terms.p, terms.m), terms.m)

    def covariances(self, rows: Floats, lags: int) -> Floats:
        """Row x lag x series x the series that is lagged."""
        coefficients, _, early = self.terms.process(rows)
        return vector.continued(coefficients, early, lags)

    def latent_variances(self, values: Floats) -> Floats:
        return np.diag(self.covariances(values[None], 0)[0, 0])

    def periods_per_independent_value(self, values: Floats) -> Floats:
        """For each series, the sum of its autocorrelations over all lags, both ways."""
        coefficients, noise, covariances = (each[0] for each in self.terms.process(values[None]))
        gain = np.linalg.inv(np.eye(self.terms.m) - coefficients.sum(axis=0))
        return np.diag(gain @ noise @ gain.T) / np.diag(covariances[0])

    def starts(self, proxy: Proxy, variance: float, noisy: bool = False) -> list[Floats]:
        """The Yule-Walker estimate from the proxy, whose series keep their relative sizes."""
        terms, m = self.terms, self.terms.m
        sums = cross_sums(proxy.series[:, None], m, terms.p).reshape(1, terms.p + 1, m, m)
        sums[0, 0] += np.diag(1e-3 * np.diag(sums[0, 0]) + 1e-12)
        raw = terms.raw_of(sums, STRONGEST_START)
        if not self.unit_variance:
            sizes = raw[0, terms.spans[2]] / np.maximum((proxy.series != 0).reshape(-1, m).sum(axis=0), 1)
            raw[0, terms.spans[2]] = variance * sizes / sizes.mean()
        return list(terms.from_raw(raw))


def dependence_of(process: Process, unit_variance: bool) -> Dependence:
    if isinstance(process, VAR) and process.labels:
        return VectorDependence(process, unit_variance)
    return Dependence(process, unit_variance)
