"""Ours beside gcmr, gctsc, glmmTMB and tscount, where R has them, and beside statsmodels and arch. One core each.

Run as `python benchmarks/peers.py [package ...]`. The shortfall is how far the true log-likelihood at the
peer's estimate lies below that at ours.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
from arch import arch_model
from statsmodels.tsa.arima.model import ARIMA
from timing import bundled, fastest, finish, outside_data, show

import latentarma as la


def in_r(package: str, model: la.Model, data: pd.DataFrame) -> tuple[float, list[float]] | None:
    if not shutil.which("Rscript"):
        print(f"skipped: {package}, as R is not installed")
        return None
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
        data.to_csv(file.name, index=False)
        arguments = [package, file.name, model.formula, model.family_name, str(model.p), str(model.q)]
        arguments.append(model.observation.link)
        one_core = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        done = subprocess.run(
            ["Rscript", Path(__file__).with_suffix(".R"), *arguments], capture_output=True, text=True, env=one_core
        )
    if done.returncode:
        print(
            f"skipped: {package}, "
            + ("as R does not have it" if done.returncode == 3 else f"which failed: {done.stderr.strip()}")
        )
        return None
    seconds, *estimate = map(float, done.stdout.strip().splitlines()[-1].split())
    return seconds, estimate


def beside(package: str, name: str, model: la.Model, data: pd.DataFrame, method: str, least: float) -> None:
    if found := in_r(package, model, data):
        with la.threads(1):
            seconds = fastest(work := partial(la.fit, model, data, method, seed=1))
        shortfall = work().loglik - la.fit(model, data, fixed=dict(zip(work().params.index, found[1]))).loglik
        show(f"{package} on {name}: {found[0]:.2f} s, ours {seconds:.3f} s; ratio", found[0] / seconds, least=least)
        show("  its shortfall", shortfall)


def copulas(package: str) -> None:
    for name in ("polio", "negbin_arma11", "binary_ar1"):
        beside(package, name, *bundled(name), "ml", 100)


def lognormal(package: str) -> None:
    model, polio = bundled("polio")
    beside(package, "polio", la.Model(model.formula, "poisson-lognormal"), polio, "laplace", 5)
    if (asthma := outside_data("asthma.csv")) is not None:
        beside(
            package,
            "asthma",
            la.Model(f"count ~ {' + '.join(asthma.columns[2:])}", "poisson-lognormal"),
            asthma,
            "laplace",
            5,
        )


def gaussian(package: str) -> None:
    warnings.simplefilter("ignore")
    for order, params in {
        (1, 0, 0): [1, 0.7, 1],
        (1, 0, 1): [1, 0.7, 0.3, 1],
        (2, 0, 2): [1, 0.9, -0.5, 0.4, 0.3, 1],
        (1, 1, 1): [0.7, 0.3, 1],
    }.items():
        model = la.Model("y ~ 1", "gaussian", order)
        y = la.simulate(model, params, 1000, seed=1)["y"].to_numpy()
        with la.threads(1):
            ours, theirs = (
                fastest(partial(la.fit, model, y)),
                fastest(lambda y=y, order=order: ARIMA(y, order=order).fit().bse),
            )
        show(f"{package} on ARIMA{order}: {theirs:.3f} s, ours {ours:.4f} s; ratio", theirs / ours, least=5)


def ingarch(package: str) -> None:
    """tscount fits the negative binomial by quasi-likelihood, so there its estimate is not at the maximum."""
    model, polio = bundled("polio")
    counts = la.datasets.load("negbin_arma11").assign(x=lambda table: table.index % 7 / 7)
    for name, data, formula, order, link in (
        ("polio", polio, "cases ~ 1", (1, 1), "identity"),
        ("polio", polio, model.formula, (1, 1), "log"),
        ("negbin_arma11", counts, "y ~ 1", (1, 1), "log"),
        ("negbin_arma11", counts, "y ~ x", (2, 1), "identity"),
    ):
        for family in ("ingarch", "ingarch-negbin"):
            model = la.Model(formula, family, order, link=link, startup="intercept")
            if not (found := in_r(package, model, data)):
                return
            (seconds, (*estimate, theirs)), ours = found, fastest(work := partial(la.fit, model, data))
            print(f"{package} on {name}, {model.label}, {link} link, {formula}: {theirs:.4f} at {estimate}")
            show(f"  {seconds:.3f} s, ours {ours:.4f} s; ratio", seconds / ours, least=1)
            apart = abs(la.loglik(model, data, estimate).value - theirs)
            show("  the log-likelihoods' difference at its estimate", apart, most=0.1)
            show("  its shortfall", work().loglik - theirs, least=-0.1)


def garch(package: str) -> None:
    model = la.Model("y ~ 1", "garch")
    series = {f"n = {n:,}": la.simulate(model, [0, 0.05, 0.1, 0.85], n, seed=1)["y"] for n in (300, 20_000)}
    if (returns := outside_data("pound_dollar.csv")) is not None:
        series["pound_dollar"] = returns["ret"].rename("y")
    for name, y in series.items():

        def peer(y: pd.Series = y) -> float:
            found = arch_model(y).fit(disp="off", cov_type="classic")
            return found.loglikelihood + 0 * found.std_err.sum()  # its errors are worked out only when asked for

        ours, theirs = fastest(lambda y=y: la.fit(model, y).loglik, 15), fastest(peer, 15)
        show(f"{package} on {name}: {theirs:.4f} s, ours {ours:.4f} s; ratio", theirs / ours, least=1)
        show("  the maxima's difference", abs(la.fit(model, y).loglik - peer()), most=0.1)


if __name__ == "__main__":
    parts = {"gcmr": copulas, "gctsc": copulas, "glmmTMB": lognormal, "statsmodels": gaussian}
    parts |= {"tscount": ingarch, "arch": garch}
    for name in sys.argv[1:] or parts:
        parts[name](name)
    finish()
