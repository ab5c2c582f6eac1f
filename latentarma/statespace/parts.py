"""The parts of a sum, given the sum: Durbin & Koopman's smoother (2012, section 4.4) on their states side by side.

The companion form of a sum does not keep its parts apart, so this one recursion works on dense matrices.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from latentarma.numerics.arrays import Floats, Ints
from latentarma.statespace.form import StateSpace


def smooth_parts(
    forms: Sequence[StateSpace], position: Ints, totals: Floats, error_variances: Floats
) -> tuple[Floats, Floats]:
    """Means (time x part x paths) and variances (time x part), given paths of the sum plus independent errors.

    `totals` is time x paths, and NaN where it is unknown.
    """
    transition = block_diag(*(np.column_stack([form.phi[0], np.eye(len(form.start))[:, :-1]]) for form in forms))
    noise, start = block_diag(*(form.noise[0] for form in forms)), block_diag(*(form.start for form in forms))
    heads = np.cumsum([0] + [len(form.start) for form in forms[:-1]])
    (n, paths), r = totals.shape, len(start)
    loading = np.isin(np.arange(r), heads) * 1.0
    means, crosses = np.empty((n, len(forms), paths)), np.empty((n, len(forms), r))
    precisions, misses = np.zeros(n), np.zeros((n, paths))
    state, cov = np.zeros((r, paths)), start
    for t in range(n):
        if position[t] == 0:
            state, cov = np.zeros((r, paths)), start
        means[t], crosses[t] = state[heads], cov[heads]
        cross = cov @ loading
        if not np.isnan(totals[t, 0]):
            precisions[t] = 1 / (cross @ loading + error_variances[t])
            misses[t] = (totals[t] - loading @ state) * precisions[t]
        state = transition @ (state + np.outer(cross, misses[t]))
        cov = transition @ (cov - np.outer(cross, cross * precisions[t])) @ transition.T + noise
    variances = crosses[:, np.arange(len(forms)), heads]
    for t in range(n - 1, -1, -1):
        if t == n - 1 or position[t + 1] == 0:
            score, information = np.zeros((r, paths)), np.zeros((r, r))
        carried = transition - np.outer(transition @ crosses[t].sum(axis=0), loading * precisions[t])
        score = np.outer(loading, misses[t]) + carried.T @ score
        information = np.outer(loading, loading * precisions[t]) + carried.T @ information @ carried
        means[t] += crosses[t] @ score
        variances[t] -= np.sum(crosses[t] @ information * crosses[t], axis=1)
    return means, np.maximum(variances, 0.0)
