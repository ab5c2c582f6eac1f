"""Draws of the latent series given the data: GHK draws, refreshed by Metropolis steps on blocks of time.

A whole GHK path is a poor proposal, because its weight is a product over every period. Over a short block
the weight is nearly constant. Each block is redrawn given the path before it and after it: the path after
it enters exactly, as a Gaussian function of the state, and the data within it through their sites.
"""

import math

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel, loop
from latentarma.numerics.progress import still_working
from latentarma.numerics.uniforms import new_key, uniform, uniforms
from latentarma.statespace.form import clear, copy_into
from latentarma.statespace.innovations import step_at
from latentarma.statespace.kalman_smoother import NU, TAU
from latentarma.statespace.proposal import (
    LOG_SCALES,
    MEANS,
    SHIFT,
    SPREAD,
    WEIGHTS,
    WORK_ROWS,
    Proposal,
    absorb,
    draw_paths,
    draw_step,
    look_back,
    move_state,
    proposal_means,
    weigh_step,
)

CHAINS = 64
LONGEST_BLOCK = 256
FIXING = 1e100  # the precision of a site that fixes a value


@loop
def _carry_back(
    proposal: Proposal,
    t: int,
    known: Floats,
    curvature: Floats,
    slopes: Floats,
    step: Floats,
    shifts: Floats,
    spare: Floats,
) -> None:
    """One backward step for all chains, through the values `known` or, if there are none, through the site."""
    form, r, chains = proposal.form, len(curvature), len(shifts)
    (phis, sd, gains), (pulled, first, pull) = step_at(form, proposal.position[t]), (spare[0], spare[1], spare[2])
    inverse = 1.0 / look_back(form, proposal.position[t], curvature, pulled, step)
    tau = FIXING if len(known) else proposal.sites[TAU, t]
    absorb(curvature, step, tau)
    keep, nu = 1.0 / (1.0 + tau * step[SPREAD] ** 2), proposal.sites[NU, t]
    step[SHIFT] = 0.0
    for j in range(chains):
        shifts[j] = first[j] = 0.0
    for i in range(r):
        row, gain, phi = slopes[i], gains[i] * inverse * sd, phis[i]
        for j in range(chains):
            shifts[j] += gain * row[j]
            first[j] += phi * row[j]
    for j in range(chains):
        pull[j] = ((tau * known[j] if len(known) else nu) - tau * shifts[j]) * keep
    for i in range(r - 1, -1, -1):
        row, source, back, weight = (slopes[i], slopes[i - 1] if i else first, pulled[i] / sd, step[WEIGHTS + i])
        for j in range(chains):
            row[j] = source[j] - back * shifts[j] + weight * pull[j]


@kernel
def sweep(proposal: Proposal, x: Floats, edges: Ints, key: int) -> float:
    """Update every block of every chain once, in place. Returns the share of proposals accepted."""
    (n, chains), r, blocks = x.shape, proposal.form.phi.shape[1], len(edges) - 1
    curvatures, all_slopes = np.zeros((blocks + 1, r, r)), np.zeros((blocks + 1, r, chains))
    steps = np.zeros((LONGEST_BLOCK, r + 2))
    shifts, candidate = np.zeros((LONGEST_BLOCK, chains)), np.zeros((LONGEST_BLOCK, chains))
    rows, spare = np.zeros((WORK_ROWS, chains)), np.zeros((3, max(chains, r + 1)))
    states, logs = np.zeros((2, r + 2, chains)), np.zeros((2, chains))  # of the current path, and of the candidate
    u, nothing, accepted = np.zeros(chains), x[0, :0], 0
    for block in range(blocks - 1, 0, -1):
        if proposal.position[edges[block]]:
            copy_into(curvatures[block], curvatures[block + 1])
            copy_into(all_slopes[block], all_slopes[block + 1])
            for t in range(edges[block + 1] - 1, edges[block] - 1, -1):
                _carry_back(proposal, t, x[t], curvatures[block], all_slopes[block], steps[0], shifts[0], spare)
    for block in range(blocks):
        first, size = edges[block], edges[block + 1] - edges[block]
        for k in range(size - 1, -1, -1):
            _carry_back(
                proposal, first + k, nothing, curvatures[block + 1], all_slopes[block + 1], steps[k], shifts[k], spare
            )
        if proposal.position[first] == 0:
            clear(states[0])
        copy_into(states[1], states[0])
        clear(logs)
        for k in range(size):
            t = first + k
            for side in range(2):
                proposal_means(steps[k], states[side], rows[MEANS])
                for j in range(chains):
                    rows[MEANS, j] += shifts[k, j]
                if side:
                    for j in range(chains):
                        u[j] = uniform(key, t * chains + j)
                    draw_step(proposal, t, steps[k, SPREAD], rows, u, candidate[k], logs[1])
                else:
                    weigh_step(proposal, t, steps[k, SPREAD], rows, x[t], logs[0])
                move_state(
                    proposal.form, proposal.position[t], states[side], candidate[k] if side else x[t], rows[LOG_SCALES]
                )
        for j in range(chains):
            u[j] = logs[1, j] - logs[0, j] - math.log(uniform(key, (n + block) * chains + j))
            accepted += u[j] > 0
        for k in range(size + r):
            new, old = (candidate[k], x[first + k]) if k < size else (states[1, k - size], states[0, k - size])
            for j in range(chains):
                old[j] = new[j] if u[j] > 0 else old[j]
    return accepted / (blocks * chains)


class Chains:
    """Independent Markov chains, side by side, whose block length follows the acceptance rate."""

    def __init__(self, proposal: Proposal, rng: np.random.Generator) -> None:
        self.proposal, self.rng, self.length, self.acceptance = proposal, rng, 64, 1.0
        self.x = draw_paths(proposal, uniforms(new_key(rng), len(proposal.position), CHAINS))[0]
        self._breaks = np.append(np.flatnonzero(proposal.position == 0), len(proposal.position))

    def advance(self) -> Floats:
        still_working()
        cuts = np.arange(self.rng.integers(self.length), len(self.x), self.length)
        self.acceptance = sweep(self.proposal, self.x, np.union1d(cuts, self._breaks), new_key(self.rng))
        return self.x

    def warm_up(self, sweeps: int) -> None:
        for _ in range(sweeps):
            self.advance()
            if self.acceptance < 0.6:
                self.length = max(self.length // 2, 1)
            elif self.acceptance > 0.85:
                self.length = min(2 * self.length, LONGEST_BLOCK)

    def move_to(self, proposal: Proposal, u: Floats) -> None:
        """Follow a change of parameters, keeping each chain's uniforms."""
        self.proposal, self.x = proposal, draw_paths(proposal, u)[0]
