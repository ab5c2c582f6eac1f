"""Fit random models, looking for a crash, a silent NaN, or a silent fit that is worse than the truth.

Run as `python benchmarks/sweep.py [models] [method] [arma or sums]`. It exits with 1 if it finds any.
"""

import re
import sys
import time
import traceback
from collections import Counter

import numpy as np
import pandas as pd

import latentarma as la
from latentarma.models.dependence import Dependence

FAMILIES = (
    *("bernoulli", "binomial", "poisson", "negbin", "empirical", "betabinomial", "zip", "zinb", "zib", "zibb"),
    *("ordinal", "censored", "poisson-lognormal", "stochastic-volatility", "gaussian"),
)


def polynomial(order: int, rng: np.random.Generator) -> np.ndarray:
    """Coefficients c of 1 + c1 B + ..., with inverse roots of modulus up to 0.99, a third of them above 0.9."""
    roots: list[complex] = []
    while len(roots) < order:
        size = rng.uniform(0.9, 0.99) if rng.random() < 1 / 3 else rng.uniform(0, 0.9)
        if order - len(roots) > 1 and rng.random() < 0.5:
            root = size * np.exp(1j * rng.uniform(0, np.pi))
            roots += [root, root.conjugate()]
        else:
            roots.append(size * rng.choice([-1, 1]))
    return np.atleast_1d(np.poly(roots)).real[1:]


def random_case(seed: int) -> tuple[la.Model, dict[str, float], pd.DataFrame]:
    rng = np.random.default_rng(seed)
    family = FAMILIES[rng.integers(4 if rng.random() < 0.4 else len(FAMILIES))]
    p, q, n = int(rng.integers(4)), int(rng.integers(3)), int(np.exp(rng.uniform(np.log(30), np.log(2000))))
    bounded = family in ("binomial", "betabinomial", "zib", "zibb")
    covariate = family != "empirical" and rng.random() < 0.5
    source = "poisson" if family == "empirical" else family
    model = la.Model(
        "y ~ x" if covariate else "y ~ 1", source, (p, q), trials=int(rng.integers(3, 30)) if bounded else None
    )
    ar, ma = -polynomial(p, rng), polynomial(q, rng)
    params = {f"ar{k + 1}": value for k, value in enumerate(ar)} | {f"ma{k + 1}": value for k, value in enumerate(ma)}
    params["Intercept"] = rng.uniform(-1.5, 7) if family in ("poisson", "negbin") else rng.uniform(-1, 1.5)
    params |= {"x": rng.normal(0, 0.4)} if covariate else {}
    params |= (
        {"dispersion": np.exp(rng.uniform(-3, 1.5))} if family in ("negbin", "zinb", "betabinomial", "zibb") else {}
    )
    params |= {"zero": rng.uniform(0.05, 0.6)} if family.startswith("zi") else {}
    params |= {"sigma": rng.uniform(0.5, 3)} if family == "censored" else {}
    if family == "ordinal":
        params |= {"threshold1": -abs(params.pop("Intercept")) / 2 - 0.3, "threshold2": 0.1, "threshold3": 0.8}
    if model.kind != "digitised":
        gain = np.abs(np.fft.fft([1, *ma], 8192) / np.fft.fft([1, *-ar], 8192)) ** 2
        params["sigma2"] = rng.uniform(0.1, 1) / gain.mean()
    data = la.simulate(model, params, data=pd.DataFrame({"x": rng.standard_normal(n)}), seed=rng)
    data["y"] = data["y"].mask(rng.random(n) < rng.choice([0, 0, 0.2]))
    if family == "empirical":
        del params["Intercept"]
    return model.replace(family=family), params, data


def random_sum(seed: int) -> tuple[la.Model, dict[str, float], pd.DataFrame]:
    """The marginal of `random_case`, with seasonal terms, group levels or noise."""
    (model, params, data), rng = random_case(seed), np.random.default_rng([seed, 1])
    seasonal = la.ARMA(
        int(rng.integers(2)), int(rng.integers(2)), (1, int(rng.integers(2)), int(rng.choice([4, 7, 12])))
    )
    level, noise, one, two = la.GroupLevel(), la.Noise(), la.ARMA(1, 0), la.ARMA(2, 0)
    choices = [seasonal, level + noise, one + level, one + noise, two + noise, one + level + noise, one + one]
    process = choices[rng.integers(len(choices))]
    model = model.replace(process=process, family="poisson" if model.family == "empirical" else model.family, group="g")
    dependence = Dependence(process, model.kind == "digitised")
    own = [part.scattered(rng) for part in process.parts]
    values = dependence.with_variances(own, rng.uniform(0.1, 0.6, len(own)))
    marginal = {name: value for name, value in params.items() if not re.fullmatch(r"ar\d|ma\d|sigma2", name)}
    params = marginal | dict(zip(dependence.names, values)) | ({} if marginal else {"Intercept": 1.0})
    data["g"] = np.arange(len(data)) // (rng.integers(4, 25) if level in process.parts else len(data))
    return model, params, data.assign(y=la.simulate(model, params, data=data, seed=rng)["y"].mask(data["y"].isna()))


CASES = {"arma": random_case, "sums": random_sum}


def outcome(seed: int, method: str = "ml", cases: str = "arma") -> str:
    """A word for how the fit went. Those in capitals are faults."""
    model, params, data = CASES[cases](seed)
    try:
        fit = la.fit(model, data, method, seed=seed)
    except la.InputError:
        return "refused"
    if not np.isfinite([fit.loglik, *fit.params]).all():
        return "warned" if fit.warnings else "SILENT NAN"
    if fit.warnings:
        return "warned" if fit.converged else "not converged"
    if not np.isfinite(fit.se).all():
        return "SILENT NAN"
    if set(params) != set(fit.params.index) or method not in ("ml", "mcem"):
        return "clean"
    truth = la.loglik(model, data, params, draws=4096, seed=seed)
    return "BELOW TRUTH" if fit.loglik < truth.value - 3 * np.hypot(truth.mcse, fit.loglik_mcse) - 1e-3 else "clean"


def main(count: int = 500, method: str = "ml", cases: str = "arma") -> int:
    tally: Counter[str] = Counter()
    for seed in range(count):
        started = time.perf_counter()
        try:
            result = outcome(seed, method, cases)
        except Exception:
            result = "CRASH"
            traceback.print_exc()
        tally[result] += 1
        if result.isupper() or time.perf_counter() - started > 5:
            model, _, data = CASES[cases](seed)
            print(
                f"{seed}: {result}, {model.label}, n = {len(data)}, {time.perf_counter() - started:.1f} s", flush=True
            )
    print(f"{count} models by {method}: " + ", ".join(f"{number} {word}" for word, number in tally.most_common()))
    return int(any(word.isupper() for word in tally))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 500, *sys.argv[2:]))
