"""The posterior density of the parameters, with the latent series integrated out."""

import math

import numpy as np

from latentarma.bayes.correction import Correction, ranges
from latentarma.bayes.packed import TOLERANCE, Packed, entry_point, evaluate_rows, pack
from latentarma.bayes.priors import JointPrior
from latentarma.likelihood.laplace import Laplace
from latentarma.likelihood.proposals import FILTER_TEMPER, approximation, make_proposal
from latentarma.numerics.arrays import Floats
from latentarma.numerics.threads import parallel_map
from latentarma.statespace.particle_filter import block_sums, increments

STEP = 1e-6
NEARLY_LINEAR = 0.2  # second differences over first, at one posterior deviation
MOST_SLOPES = 5_000_000  # periods x parameters
CHUNK_PERIODS = 50_000  # for one thread at a time


class Target:
    """The density of points, but for the `correction`, which is kept apart so that it can be improved."""

    def __init__(self, prior: JointPrior) -> None:
        self.prior, self.layout, self.problem = prior, prior.layout, prior.layout.problem
        self.entry = entry_point(self.problem.family, self.problem.dependence.process, False)
        self.value_entry = entry_point(self.problem.family, self.problem.dependence.process, False, gradient=False)
        self.correction = Correction.constant(ranges(self.problem))
        self.start = np.zeros((1, 2, self.problem.n))
        self.data = pack(self.layout)
        self.evaluations = 0

    def _settled(self, raw: Floats) -> Floats:
        function = self.central.fork()
        function(self.layout.params(raw))
        return np.array([function.mode] * 2) if isinstance(function, Laplace) else function.sites

    def anchor(self, point: Floats) -> None:
        """Start every later evaluation from the approximation here."""
        if not self.problem.family.is_exact:
            raw, self.central = self.prior(point[None]).raw[0], approximation(self.problem, rough=True)
            self.central(self.layout.params(raw))
            self.start = self._settled(raw)[None]
            self.data = pack(self.layout, self.start)

    def follow(self, point: Floats, root: Floats) -> None:
        """Let the start move with the parameters, if it is nearly linear over the posterior. That saves most sweeps."""
        if self.problem.family.is_exact or self.problem.n < 50 * len(root) or self.problem.n * len(root) > MOST_SLOPES:
            return
        self.anchor(point)
        centre, *around = self.prior(np.vstack([point, point + root.T, point - root.T])).raw
        moves, found = np.array(around) - centre, np.array([self._settled(raw) - self.start[0] for raw in around])
        slopes = np.tensordot(np.linalg.pinv(moves, 1e-8), found, 1)
        ups, downs = np.split(found, 2)
        if np.linalg.norm(ups + downs) < NEARLY_LINEAR * np.linalg.norm(ups - downs):
            self.start = np.concatenate([self.start - np.tensordot(centre, slopes, 1), slopes])
            self.data = pack(self.layout, self.start)

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The log densities, and the raw values."""
        raw, log_density, _ = self.prior(points)
        usable = np.flatnonzero(np.isfinite(log_density + raw.sum(axis=1)))
        chunks = np.array_split(usable, 1 + len(usable) * self.problem.n // CHUNK_PERIODS)
        values = parallel_map(
            lambda rows: evaluate_rows(self.value_entry, self.data, raw[rows])[:, 0], chunks, 10 * CHUNK_PERIODS
        )
        self.evaluations += len(usable)
        found = np.full(len(points), -np.inf)
        found[usable] = log_density[usable] + np.concatenate(values)
        return np.where(np.isfinite(found), found, -np.inf), np.nan_to_num(raw)

    def corrected(self, points: Floats) -> Floats:
        values, raw = self(points)
        return values + self.correction(raw)

    def with_gradient(self, point: Floats) -> tuple[float, Floats]:
        """More finely than `__call__`, for a search. The prior is cheap enough for differences."""
        moves = STEP * np.eye(len(point))
        raw, log_density, _ = self.prior(np.vstack([point, point + moves, point - moves]))
        if not np.isfinite(log_density + raw.sum(axis=1)).all():
            return -math.inf, 0 * point
        fine = Packed(self.data.floats.copy(), self.data.ints)
        fine.floats[TOLERANCE] = 1e-8
        out = evaluate_rows(self.entry, fine, raw[:1])[0]
        up, down = (log_density[1:] + raw[1:] @ out[1:]).reshape(2, -1)
        self.evaluations += 1
        return (log_density[0] + out[0], (up - down) / (2 * STEP)) if np.isfinite(out).all() else (-math.inf, 0 * point)

    def measure_error(self, raw: Floats, particles: int, key: int) -> tuple[Floats, Floats]:
        """For each row: the filter's log-likelihood less the approximation's, and the variance of that."""

        def at(k: int) -> tuple[float, float]:
            params, function = self.layout.params(raw[k]), self.central.fork(rough=True)
            value = function(params)[0]
            proposal = make_proposal(self.problem, params, FILTER_TEMPER * function.sites)
            runs = block_sums(np.array([increments(proposal, particles, key + 2 * k + run) for run in range(2)]), 12)
            variance = float(runs.var(axis=0, ddof=1).sum())
            # The log of an unbiased estimate is too low by half its variance.
            return proposal.constant + runs.sum() / 2 + variance / 2 - value, variance / 2

        errors, variances = np.array(parallel_map(at, range(len(raw)), 2 * particles * self.problem.n)).T
        return errors, variances
