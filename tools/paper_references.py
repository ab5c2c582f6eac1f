"""Work out, without any of the package's code, the values on which the reports' findings about a paper rest.

    python tools/paper_references.py asthma.csv > latentarma/comparison/papers/independent.json

Only the polio series and the printed figures come from the package. asthma.csv is described in docs/studies.md.
"""

import json
import sys
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import linalg, optimize, special, stats

from latentarma.comparison.papers import davis, lennon_yuan
from latentarma.data.datasets import polio
from latentarma.numerics.arrays import Floats

Table = dict[str, Any]
GRID = np.linspace(-6, 6, 121)  # in deviations of the latent process
TERMS = ["Intercept", "trend", "cos12", "sin12", "cos6", "sin6"]


def lognormal_loglik(params: Floats, y: Floats, design: Floats) -> float:
    """Poisson counts about a latent AR(1), by filtering on a grid."""
    *slopes, phi, sigma2 = params
    move = stats.norm.pdf(GRID, phi * GRID[:, None], np.sqrt(1 - phi**2))
    move /= move.sum(axis=1, keepdims=True)
    log_mean = (design @ slopes)[:, None] + GRID * np.sqrt(sigma2 / (1 - phi**2))
    chances = np.exp(y[:, None] * log_mean - np.exp(log_mean) - special.gammaln(y + 1)[:, None])
    state = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()
    total = 0.0
    for chance in chances:
        joint = state * chance + 1e-300  # a search may try values at which the chances underflow
        total += np.log(joint.sum())
        state = joint / joint.sum() @ move
    return total


def lognormal_table(y: Floats, design: Floats, printed: dict[str, Floats]) -> Table:
    scale = np.append(np.abs(design).max(axis=0), [1, 1])
    best = optimize.minimize(
        lambda point: -lognormal_loglik(point / scale, y, design),
        printed["AL"] * scale,
        method="SLSQP",
        bounds=[(-5, 5)] * design.shape[1] + [(0.1, 0.95), (1e-3, 1)],
        options={"ftol": 1e-8, "maxiter": 300},
    )
    at_printed = {method: lognormal_loglik(values, y, design) for method, values in printed.items()}
    return {"at printed": at_printed, "maximum": -best.fun, "estimate": (best.x / scale).tolist()}


def polio_lognormal(y: Floats) -> Table:
    t = np.arange(1, len(y) + 1)
    waves = [wave(2 * np.pi * k * t / 12) for k in (1, 2) for wave in (np.cos, np.sin)]
    printed = {method: np.array(rows[0].split(), float) for method, rows in davis.LIKELIHOOD_TABLE.items()}
    return lognormal_table(y, np.column_stack([np.ones(len(y)), t / 1000, *waves]), printed)


def asthma_lognormal(data: pd.DataFrame) -> Table:
    terms = davis.ASTHMA_TERMS.split()
    printed = {method: np.array(davis.ASTHMA_TABLE[method].split(), float) for method in ("IS", "AL")}
    for values in printed.values():
        values[1 + terms.index("h7")] *= 20
    return lognormal_table(data["count"].to_numpy(float), sm.add_constant(data[terms].to_numpy()), printed)


def polio_glm(y: Floats, design: Floats) -> Table:
    """With the sandwich errors under the slides' latent process, and under a covariance that decays geometrically."""
    glm = sm.GLM(y, design, sm.families.Poisson()).fit()
    lags = np.arange(len(y))
    lever = design @ glm.cov_params()

    def sandwich(covariances: Floats) -> Floats:
        cov = np.diag(glm.mu) + np.outer(glm.mu, glm.mu) * linalg.toeplitz(covariances)
        return np.sqrt(np.diag(lever.T @ cov @ lever))

    columns = {"GLM": glm.params, "GLM s.e.": glm.bse, "asymptotic s.e.": sandwich(np.expm1(0.57 * 0.82**lags))}
    columns["with geometric decay"] = sandwich(0.77 ** (1 + lags))
    return {name: dict(zip(TERMS, values.tolist())) for name, values in columns.items()}


def digitised_loglik(values: dict[str, float], y: Floats, design: Floats, draws: int = 50_000) -> float:
    """Negative binomial counts from a latent ARMA(2, 1), by the GHK simulator on the whole correlation matrix."""
    process = sm.tsa.ArmaProcess([1, -values["ar1"], -values["ar2"]], [1, values["ma1"]])
    root = linalg.cholesky(linalg.toeplitz(process.acf(len(y))), lower=True)
    size = 1 / values["dispersion"]
    law = stats.nbinom(size, size / (size + np.exp(design @ [values[name] for name in TERMS])))
    ends = special.ndtri([law.cdf(y - 1), law.cdf(y)])
    rng = np.random.default_rng(1)
    shocks = np.zeros((len(y), draws))
    log_weights = np.zeros(draws)
    for t in range(len(y)):
        low, high = special.ndtr((ends[:, t, None] - root[t, :t] @ shocks[:t]) / root[t, t])
        shocks[t] = special.ndtri(low + (high - low) * rng.random(draws))
        log_weights += np.log(high - low)
    return special.logsumexp(log_weights) - np.log(draws)


def polio_negbin(y: Floats, design: Floats) -> Table:
    marginal = sm.NegativeBinomial(y, design).fit(method="newton", disp=False)
    mcem, simulated = ({name: float(row.split()[k]) for name, row in lennon_yuan.TABLE_2.items()} for k in (0, 2))
    as_printed = digitised_loglik(simulated, y, design)
    return {
        "s.e. of the size": marginal.bse[-1] / marginal.params[-1] ** 2,
        "at printed MCEM": digitised_loglik(mcem, y, design),
        "gain from a change of sign": {
            name: digitised_loglik(simulated | {name: -simulated[name]}, y, design) - as_printed for name in TERMS
        },
    }


def main() -> None:
    series = polio()
    y = series["cases"].to_numpy(float)
    design = sm.add_constant(series[TERMS[1:]].to_numpy())
    # The inverse correlations of an ARMA process are the correlations with its two polynomials exchanged.
    inverse = sm.tsa.ArmaProcess([1, -0.6], [1, -0.9]).acf(6)
    values = {
        "polio lognormal": polio_lognormal(y),
        "asthma lognormal": asthma_lognormal(pd.read_csv(sys.argv[1])),
        "polio GLM": polio_glm(y, design),
        "polio negbin": polio_negbin(y, design),
        "inverse correlations": {"ARMA(1,1) / 10": inverse[5]},
    }
    rounded = json.loads(json.dumps(values), parse_float=lambda text: round(float(text), 7))
    print(json.dumps({"made by": "python tools/paper_references.py asthma.csv"} | rounded, indent=1))


if __name__ == "__main__":
    main()
