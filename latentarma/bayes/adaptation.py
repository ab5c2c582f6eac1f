"""Fit a proposal to the posterior, by adaptive multiple importance sampling (Cornuet et al. 2012).

It starts with one component at each mode. Every round weighs all the draws so far against all the proposals so far,
and refits. Then the particle filter measures the likelihood's error where the posterior lies.
"""

import math

import numpy as np
from scipy import special

from latentarma.bayes.correction import Correction, regress
from latentarma.bayes.funnel import Funnel, FunnelledMixture
from latentarma.bayes.mixture import Mixture
from latentarma.bayes.target import Target
from latentarma.errors import InputError
from latentarma.likelihood.maximum import curvature, positive_inverse
from latentarma.likelihood.modes import mirror_image
from latentarma.likelihood.search import posterior_starts
from latentarma.numerics.arrays import Floats
from latentarma.numerics.optimise import Optimum, maximise
from latentarma.numerics.progress import report, still_working
from latentarma.numerics.uniforms import new_key
from latentarma.numerics.weights import effective_size, resample, tempered

NEGLIGIBLE_MODE = 9.0  # below the heaviest, in log mass
GOOD_SHARE = 0.6  # of a round's draws that are effective
USABLE_SHARE = 0.15
THIN = 0.4  # the log of the posterior over the mixture, where a tail needs a component of its own
MOST_ROUNDS = 14
MOST_COMPONENTS = 10
MOST_FITTED = 3000  # draws
SMALL_ERROR = 0.04  # in the log-likelihood. It moves a mean by at most this many deviations
LARGE_ERROR = 0.15
DEAR_FILTER = 3e6  # particles x periods, beyond which twice the small error will do


def find_modes(target: Target) -> Mixture:
    """A component for each mode, with the mode's curvature."""
    problem, size = target.problem, target.prior.size
    box, free = (np.full(size, -np.inf), np.full(size, np.inf)), np.zeros(size, dtype=bool)
    starts, guess = list(target.prior.points(np.array(posterior_starts(problem)))), np.eye(size) / problem.nobs
    target.anchor(starts[0])
    found: list[tuple[Optimum, Floats]] = []

    def is_known(point: Floats, value: float) -> bool:
        return any(
            value < mode.value + 0.01 and (point - mode.point) @ bend @ (point - mode.point) < 1 for mode, bend in found
        )

    while starts:
        still_working()
        mode = maximise(target.with_gradient, starts.pop(0), box, guess, 1e-3, 200, is_known)
        if not np.isfinite(mode.value) or is_known(mode.point, mode.value):
            continue
        if all(mode.value > other.value for other, _ in found):
            target.anchor(mode.point)
        information = np.linalg.inv(positive_inverse(curvature(target.with_gradient, mode.point, free), 0.2))
        found.append((mode, information))
        guess = positive_inverse(information + np.eye(size) * problem.nobs / 10)
        if (
            mirrored := mirror_image(problem, target.layout.params(target.prior(mode.point[None]).raw[0]))
        ) is not None and len(found) < 8:
            starts.append(target.prior.points(mirrored[None])[0])
    if not found:
        raise InputError("The posterior is zero at the starting values. Check the priors and any fixed parameters.")
    masses = np.array([mode.value - np.linalg.slogdet(information)[1] / 2 for mode, information in found])
    kept = np.flatnonzero(masses > masses.max() - NEGLIGIBLE_MODE)
    means, scales = np.array([found[k][0].point for k in kept]), np.linalg.inv([found[k][1] for k in kept])
    return Mixture.of(special.softmax(masses[kept]) + 0.2, means, scales)


class Adaptation:
    """`mixture`, put through `funnel`, approximates the posterior. The draws so far are kept, to be weighed afresh."""

    def __init__(self, target: Target, rng: np.random.Generator, budget: float = math.inf) -> None:
        """`budget` is the number of evaluations after which a usable proposal will do, in place of a good one."""
        self.target = target
        self.rng = rng
        self.budget = budget
        report("finding the posterior's modes")
        self.mixture = find_modes(target)
        self.modes, self.size = len(self.mixture.shares), target.prior.size
        self.proposals: list[tuple[FunnelledMixture, int]] = []
        self.funnel = Funnel.none(self.size)
        self.tails: Mixture | None = None
        self.points, self.raw = np.zeros((0, self.size)), np.zeros((0, len(target.problem.names)))
        self.log_target, self.log_proposals = np.zeros(0), np.zeros(0)
        self.share = 0.0  # of the last round's draws that were effective
        self.adapt()
        if not target.problem.family.is_exact:
            self.correct()

    @property
    def log_weights(self) -> Floats:
        return self.log_target + self.target.correction(self.raw) - self.log_proposals

    @property
    def proposal(self) -> FunnelledMixture:
        return FunnelledMixture(self.mixture.guarded(self.tails), self.funnel)

    def propose(self, count: int) -> tuple[Floats, Floats]:
        """As `draw`, without keeping the points."""
        proposal = self.proposal
        points = proposal.draw(self.rng, count)
        return points, self.target.corrected(points) - proposal.log_density(points)

    def draw(self, count: int) -> tuple[Floats, Floats]:
        """New points, and their log weights against the proposal that made them."""
        proposal = self.proposal
        points = proposal.draw(self.rng, count)
        log_target, raw = self.target(points)
        self.log_proposals = np.logaddexp(self.log_proposals, math.log(count) + proposal.log_density(self.points))
        self.proposals.append((proposal, count))
        terms = [math.log(size) + each.log_density(points) for each, size in self.proposals]
        self.log_proposals = np.append(self.log_proposals, special.logsumexp(terms, axis=0))
        self.points, self.raw = np.vstack([self.points, points]), np.vstack([self.raw, raw])
        self.log_target = np.append(self.log_target, log_target)
        return points, log_target + self.target.correction(raw) - terms[-1] + math.log(count)

    def refit(self, grow: bool = False) -> None:
        """With `grow`, add components if there are draws enough to shape them."""
        weights = tempered(self.log_weights, min(10 * self.size, len(self.points) / 5))
        affordable = min(effective_size(self.log_weights) / (20 + self.size**2), MOST_COMPONENTS)
        for _ in range(2 * grow):
            if len(self.mixture.shares) + 1 <= affordable:
                self.mixture = self.mixture.split()
        kept = np.flatnonzero(weights > 1e-12)
        if len(kept) > MOST_FITTED:
            kept, counts = np.unique(resample(weights, MOST_FITTED, self.rng), return_counts=True)
            weights = counts / MOST_FITTED
        else:
            weights = weights[kept]
        problem = self.target.problem
        regression = sum(problem.free[k] and k not in problem.blocks for k in range(problem.marginal_count))
        if 0 < regression < self.size:
            self.funnel = Funnel.fitted(self.points[kept], weights, regression)
        straight, log_jacobian = self.funnel.stretched(self.points[kept], -1)
        self.mixture = self.mixture.refitted(straight, weights)
        ratios = (self.log_weights + self.log_proposals)[kept] - self.mixture.log_density(straight) - log_jacobian
        excess = weights * np.clip(ratios - weights @ ratios - THIN, 0.0, 3.0)
        self.tails = (
            self.mixture.tails(straight[excess > 0], excess[excess > 0] / excess.sum()) if excess.any() else None
        )

    def adapt(self) -> None:
        """Until the proposal is good, or has stopped improving."""
        count, shares = 200 + 40 * self.size, []
        if self.modes == 1:
            self.target.follow(self.mixture.mean, np.linalg.cholesky(self.mixture.spread))
        for done in range(MOST_ROUNDS):
            report("adapting the proposal", done)
            log_weights = self.draw(count)[1]
            if not np.isfinite(self.log_target).any():
                raise InputError("The posterior is zero at every draw. Check the priors and any fixed parameters.")
            shares.append(effective_size(log_weights) / count)
            self.share = shares[-1]
            self.refit(grow=done > 0 and self.share < GOOD_SHARE)
            if self.share > GOOD_SHARE or (
                done > 4 and max(shares[-3:]) < 1.15 * max(shares[:-3]) and self.share > USABLE_SHARE
            ):
                break
            if self.target.evaluations > self.budget * (0.5 if self.share > USABLE_SHARE else 1.5):
                break
            count = min(int(1.3 * count), 1000 + 100 * self.size)

    def spread_out(self, count: int, power: float = 1.0) -> Floats:
        """Distinct raw values from the posterior. A lower `power` of the weights reaches further into the tails."""
        keys = np.log(tempered(power * self.log_weights, 3 * count) + 1e-300) + self.rng.gumbel(size=len(self.raw))
        return self.raw[np.argsort(-keys)[:count]]

    def correct(self) -> None:
        """Measure the likelihood's error, at more points and with more particles, until what is left is small."""
        target, count, particles = self.target, 24, 16
        raw, errors, variances = self.raw[:0], np.zeros(0), np.zeros(0)
        for done in range(5):
            report("checking with the particle filter", done)
            fresh = self.spread_out(count, power=0.5)
            measured, noise = target.measure_error(fresh, particles, new_key(self.rng))
            sound = np.isfinite(measured + noise)
            if sound.sum() < 0.8 * count:
                target.correction = Correction.constant(target.correction.limits, error=math.inf)
                return
            measured, noise = measured[sound], noise[sound]
            if not done and (spread := float(measured.std())) < SMALL_ERROR / 2:
                target.correction = Correction.constant(
                    target.correction.limits, measured.mean(), spread, spread / math.sqrt(count)
                )
                return
            # Each point's own variance is a rough estimate, so it is drawn towards the rest.
            noise = 0.6 * noise + 0.4 * np.median(noise) + 1e-5
            raw, errors, variances = (
                np.vstack([raw, fresh[sound]]),
                np.append(errors, measured),
                np.append(variances, noise),
            )
            before = target.correction
            target.correction = regress(target.problem, raw, errors, variances, self.spread_out(100))
            moved = float(np.std((target.correction(fresh) - before(fresh))[sound]))
            self.refit()
            if moved > 1:
                self.adapt()
            elif done and target.correction.error < SMALL_ERROR * (1 + (particles * target.problem.n > DEAR_FILTER)):
                return
            count = 24 + 4 * min(self.size, 20) * (1 + done)
            wanted = particles * math.sqrt(np.median(noise) * (2 + self.size) / count) / SMALL_ERROR
            particles = int(np.clip(16 * math.ceil(wanted / 16), particles, min(4 * particles, 256)))

    def warnings(self) -> list[str]:
        if (error := self.target.correction.error) < LARGE_ERROR:
            return []
        left = (
            f"may leave the posterior {error:.2f} deviations off" if math.isfinite(error) else "could not be measured"
        )
        return [f"The error of the approximate likelihood {left}. Use method 'bayes' with latent='sampled'."]
