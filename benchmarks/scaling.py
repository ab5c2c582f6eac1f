"""How time grows with n, and the memory for a million observations."""

import subprocess
import sys
from functools import partial

from timing import fastest, finish, show

import latentarma as la

DESIGNS = {
    "binary AR(1)": (la.Model("y ~ 1", "bernoulli"), [0, 0.9]),
    "negbin ARMA(1, 1)": (la.Model("y ~ 1", "negbin", (1, 1)), [1.6, 0.2, 0.7, -0.5]),
}
MILLION = """
import resource, latentarma as la
model = la.Model("y ~ 1", "negbin", (1, 1))
assert la.fit(model, la.simulate(model, [1.6, 0.2, 0.7, -0.5], 10**6, seed=1), "ep").converged
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""

if __name__ == "__main__":
    for name, (model, params) in DESIGNS.items():
        short, long = (la.simulate(model, params, n, seed=1) for n in (10_000, 100_000))
        for method in ("ml", "mcem", "spectral"):
            fit = partial(la.fit, model, method=method, seed=1, **({"start": "ep"} if method == "mcem" else {}))
            with la.threads(1):
                times = [fastest(partial(fit, data), k) for data, k in ((short, 2), (long, 1))]
            show(f"{method}, {name}: time at n = 100,000 over 10,000", times[1] / times[0], most=13)
    kilobytes = int(subprocess.run([sys.executable, "-c", MILLION], check=True, capture_output=True).stdout)
    show("ep at n = 1,000,000: peak memory of the process, GB", kilobytes / 1e6, most=1)
    finish()
