import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from latentarma.numerics import threads
from latentarma.numerics.jit import kernel
from latentarma.numerics.reductions import add_up, extremes


@kernel
def guarded(values):
    return 0 < add_up(values) < math.inf, extremes(values)


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=40))
def test_extremes(values):
    assert guarded(np.array(values))[1] == (min(values), max(values))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("place", [0, 17, 63])
def test_a_guard_after_a_sum_is_not_compiled_away(bad, place):
    values = np.ones(64)
    values[place] = bad
    passed, ends = guarded(values)
    assert not passed and not np.isfinite(ends).all()


def test_a_constant_from_another_file_is_part_of_the_cache_key(tmp_path):
    (tmp_path / "uses.py").write_text(
        "import values\nfrom values import FIRST\nfrom latentarma.numerics.jit import kernel\n"
        "print(kernel(lambda: FIRST + values.SECOND)())"
    )
    printed = []
    for first, second in ((1, 10), (2, 10), (2, 20)):
        (tmp_path / "values.py").write_text(f"FIRST, SECOND = {first}, {second}")
        printed += subprocess.run([sys.executable, "-B", tmp_path / "uses.py"], capture_output=True).stdout.split()
    assert printed == [b"11", b"12", b"22"] and list(tmp_path.glob("__pycache__/*.nbi"))


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(files, cores, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(threads, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert threads.available_cores() == cores


KERNEL = """
import errno, sys
from latentarma.numerics import jit, kernel_cache
def full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")
if sys.argv[1:]:
    setattr(kernel_cache._Files, sys.argv[1], full)
@jit.kernel
def answer():
    return {value}
print(answer())
"""


def test_an_edited_kernel_is_never_stale_though_its_cache_could_not_be_written(tmp_path):
    script, printed = tmp_path / "edited.py", []
    for value, failing in ((1, []), (2, ["_save_data"]), (2, []), (3, ["_save_index"]), (3, [])):
        script.write_text(KERNEL.format(value=value))
        printed += subprocess.run([sys.executable, "-B", script, *failing], capture_output=True).stdout.split()
    assert printed == [b"1", b"2", b"2", b"3", b"3"]
    (machine_code,) = tmp_path.glob("__pycache__/*.nbc")
    machine_code.write_bytes(machine_code.read_bytes()[:100])
    assert subprocess.run([sys.executable, "-B", script], capture_output=True).stdout.split() == [b"3"]
