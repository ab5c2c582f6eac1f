"""Compile the kernels in two processes, each taking a different half, so that test workers need not."""

import subprocess
import sys

HALVES = (
    """
import latentarma as la
data, model = la.datasets.polio(), la.Model("cases ~ trend", "negbin", (1, 1))
for method in ("ml", "mcem", "ghk", "mcem-paper", "spectral", "gls"):
    la.fit(model, data, method, seed=1)
""",
    """
import latentarma as la
from latentarma.bayes.packed import entry_point
data, model = la.datasets.polio(), la.Model("cases ~ trend", "gaussian", (1, 1))
la.fit(model, data)
la.fit(model.replace(family="poisson-lognormal"), data, "laplace")
entry_point(model.observation)
la.fit(model.replace(family="poisson"), data, "gibbs", draws=10, seed=1)
""",
)

if __name__ == "__main__":
    running = [subprocess.Popen([sys.executable, "-c", code]) for code in HALVES]
    sys.exit(max(abs(process.wait()) for process in running))
