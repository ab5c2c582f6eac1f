import os
import subprocess
import sys

import numpy as np
import pytest
from support import command

from latentarma.numerics.jit import kernel, stack_vector

SIGNATURES = """
import latentarma as la
from latentarma.fitting.compile_ahead import TASKS
from latentarma.statespace import block_sampler, innovations, kalman_filter, kalman_smoother, particle_filter, proposal
kernels = [block_sampler.sweep, innovations.innovations_of, kalman_filter.cross_products, kalman_smoother.smooth]
kernels += [particle_filter._run, proposal.plan, proposal._walk]
for name in ("filter", "proposal", "sampler", "kalman filter"):
    TASKS[name]()
print([len(each.signatures) for each in kernels])
for family, method in (("negbin", "mcem"), ("poisson-lognormal", "ml"), ("gaussian", "ml")):
    la.fit(la.Model("cases ~ 1", family), la.datasets.polio(), method, seed=1).loglik
print([len(each.signatures) for each in kernels])
"""


def test_the_helper_compiles_the_very_kernels_that_fits_use():
    done = subprocess.run([sys.executable, "-c", SIGNATURES], capture_output=True, text=True)
    assert done.stdout.splitlines() == [str([1] * 7)] * 2, done.stderr


def test_after_a_warm_up_nothing_is_compiled(tmp_path):
    assert "kernels are under" in command("warm-up", "--no-pymc").stdout
    done = command("compare", "polio", "--methods", "ml,mcem,spectral", "--process", "ARMA(1, 0, seasonal=(1, 0, 12))")
    assert done.returncode == 0 and "compiling kernels" not in done.stderr


def test_two_processes_compile_a_kernel_once(tmp_path):
    (tmp_path / "slow.py").write_text(
        "from latentarma.numerics.jit import kernel\n@kernel\ndef f(x):\n    return x + 1\n"
        "print(f(1), sum(f.stats.cache_misses.values()))"
    )
    options = {"stdout": subprocess.PIPE, "text": True, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    running = [subprocess.Popen([sys.executable, tmp_path / "slow.py"], **options) for _ in range(2)]
    assert sorted(each.communicate()[0].strip() for each in running) == ["2 0", "2 1"]


def test_a_prepared_cache_is_used_where_nothing_can_be_written(tmp_path):
    script = tmp_path / "prepared.py"
    script.write_text(
        "import sys, tempfile\nfrom latentarma.numerics.jit import kernel\n"
        "def refuse(**_):\n    raise PermissionError\n"
        "if sys.argv[1:]:\n    tempfile.TemporaryFile = refuse\n"
        "@kernel\ndef f(x):\n    return x + 1\nprint(f(1), sum(f.stats.cache_hits.values()))"
    )

    def run(*arguments):
        return subprocess.run([sys.executable, script, *arguments], capture_output=True, text=True).stdout.strip()

    assert [run("read-only"), run()] == ["2 0", "2 0"]
    os.utime(script, (0, 0))
    assert run("read-only") == "2 1"
    (index,) = tmp_path.glob("__pycache__/*.nbi")
    index.write_bytes(index.read_bytes().replace(b"numba.core.types", b"gone1.core.types"))
    assert [run(), run()] == ["2 0", "2 1"]


@kernel
def two_vectors(size):
    first, second, total = stack_vector(size), stack_vector(size), 0.0
    for i in range(size):
        first[i] = i
    for i in range(size):
        second[i] = -2.0 * i
    for i in range(size):
        total += first[i] + second[size - 1 - i]
    return total


@pytest.mark.parametrize("size", [1, 8, 9, 41, 3000])
def test_a_stack_vector_is_as_long_as_asked(size):
    assert two_vectors(size) == -np.arange(size).sum()
