"""The one recursion of the observation-driven models, and its gradient:

    state[t] = drive[t] + alpha[0] news[t-1] + ... + beta[0] state[t-1] + ...

Before a series begins, news and state are both `start`. News that is missing is replaced by its state.
"""

import math
from typing import NamedTuple

import numpy as np

from latentarma.numerics.arrays import Floats, Ints
from latentarma.numerics.jit import kernel


class Feedback(NamedTuple):
    """A gradient in these arrays has the same type."""

    drive: Floats
    news: Floats
    start: Floats  # as long as the others, and read in the first period of each series
    alpha: Floats
    beta: Floats


@kernel
def states_of(given: Feedback, position: Ints) -> Floats:
    drive, news, start, alpha, beta = given
    states = np.empty(len(position))
    for t in range(len(position)):
        first, total = t - position[t], drive[t]
        for k in range(len(alpha)):
            s = t - 1 - k
            total += alpha[k] * (start[first] if s < first else states[s] if math.isnan(news[s]) else news[s])
        for k in range(len(beta)):
            total += beta[k] * (start[first] if t - 1 - k < first else states[t - 1 - k])
        states[t] = total
    return states


@kernel
def pull_states(given: Feedback, position: Ints, states: Floats, by_states: Floats) -> Feedback:
    """The gradient in what was given, from that in the states."""
    _, news, start, alpha, beta = given
    n = len(position)
    by = Feedback(np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(len(alpha)), np.zeros(len(beta)))
    for t in range(n - 1, -1, -1):
        by.drive[t] += by_states[t]
        first, pull = t - position[t], by.drive[t]
        for k in range(len(alpha)):
            s = t - 1 - k
            if s < first:
                by.alpha[k] += pull * start[first]
                by.start[first] += pull * alpha[k]
            elif math.isnan(news[s]):
                by.alpha[k] += pull * states[s]
                by.drive[s] += pull * alpha[k]
            else:
                by.alpha[k] += pull * news[s]
                by.news[s] += pull * alpha[k]
        for k in range(len(beta)):
            s = t - 1 - k
            if s < first:
                by.beta[k] += pull * start[first]
                by.start[first] += pull * beta[k]
            else:
                by.beta[k] += pull * states[s]
                by.drive[s] += pull * beta[k]
    return by
