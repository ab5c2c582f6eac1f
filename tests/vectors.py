"""Vector autoregressions for the tests, and their covariances by dense algebra."""

import numpy as np
import pandas as pd
from scipy import linalg

TWO = np.array([[0.6, 0.25], [0.0, 0.5]])


def herd(m, periods):
    return pd.DataFrame({"t": np.arange(1, periods + 1).repeat(m), "id": list("abcdefghi"[:m]) * periods})


def params_of(coefficients, intercept=0.3, rho=0.4):
    return [intercept, *np.ravel(coefficients), rho]


def dense_covariance(coefficients, noise, periods):
    """Of the periods in turn, each with every series."""
    m, size = len(noise), len(noise) * max(len(coefficients), 1)
    transition, shocks = np.eye(size, k=-m), np.zeros((size, size))
    transition[:m], shocks[:m, :m] = np.hstack(coefficients) if len(coefficients) else 0.0, noise
    state = linalg.solve_discrete_lyapunov(transition, shocks)
    lagged = [(np.linalg.matrix_power(transition, h) @ state)[:m, :m] for h in range(periods)]
    return np.block([[lagged[s - t] if s >= t else lagged[t - s].T for t in range(periods)] for s in range(periods)])
