"""Speed targets, in yardsticks (see yardstick.py) or as ratios measured in the same run."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from statistics import median

from timing import bundled, fastest, finish, in_yardsticks, outside_data, show
from yardstick import yardstick

import latentarma as la

FITS = (
    ("ml", "negbin_arma11", 3),
    ("ml", "polio", 14),
    ("ml", "binary_ar1", 10),
    ("mcem", "negbin_arma11", 60),
    ("spectral", "binary_ar1", 2),
)


def python(*arguments: str, **environment: str) -> str:
    command = [sys.executable, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True, env=os.environ | environment).stdout


def fits() -> None:
    print(f"One yardstick is {yardstick(1000) * 1e3:.0f} ms at n = 1000.")
    evaluation = partial(la.loglik, *bundled("negbin_arma11"), [1.6, 0.2, 0.7, -0.5], "ghk", 1000, 1)
    show("GHK evaluation, 1,000 draws", in_yardsticks(evaluation, 1000, 20), most=0.25)
    for method, name, target in FITS:
        model, data = bundled(name)
        show(f"{method} on {name}", in_yardsticks(partial(la.fit, model, data, method, seed=1), len(data)), most=target)
    cattle = outside_data("cattle_feeding.csv")
    for order in () if cattle is None else ((1, 0), (2, 1)):
        work = partial(la.fit, la.Model("feeding ~ 1", "bernoulli", order), cattle, seed=1)
        show(f"ml on cattle_feeding, ARMA{order}", in_yardsticks(work, len(cattle), 1), most=15)


def commands() -> None:
    baseline = fastest(partial(python, "-c", "import numba, scipy.optimize, scipy.special, pandas"))
    show(
        "latentarma fit polio, over importing its libraries",
        fastest(partial(python, "-m", "latentarma", "fit", "polio")) / baseline,
        most=2,
    )
    show("latentarma --help, over the same", fastest(partial(python, "-m", "latentarma", "--help")) / baseline)


def first_run() -> None:
    """With empty caches, ours and PyTensor's, in units of a warm `latentarma fit polio`."""
    for command, target in (("fit", 7), ("compare", 22)):
        with tempfile.TemporaryDirectory() as empty:
            caches = {"NUMBA_CACHE_DIR": f"{empty}/numba", "PYTENSOR_FLAGS": f"base_compiledir={empty}/pytensor"}
            cold = fastest(partial(python, "-m", "latentarma", command, "polio", "--seed", "1", **caches), 1)
            warm = [fastest(partial(python, "-m", "latentarma", "fit", "polio", **caches), 1) for _ in range(5)]
        show(
            f"first {command} polio ({cold:.0f} s), in warm fits ({median(warm):.1f} s)",
            cold / median(warm),
            most=target,
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("fits", "commands", "first-run"):
        {"fits": fits, "commands": commands, "first-run": first_run}[part]()
    finish()
