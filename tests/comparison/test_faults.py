"""Ctrl-C, and a fault of the machine, stop a study and are never stored as a fault of the method."""

import errno
import resource
import signal
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd
import pytest

import latentarma as la
from latentarma.comparison.document import Document
from latentarma.numerics import progress

MODEL = la.Model("y ~ 1", "gaussian", (0, 0))
SCENARIO = la.Scenario("s", MODEL, {"Intercept": 1, "sigma2": 1}, 20)
TROUBLES = []  # one is taken before each fit


class Mean(la.Estimator):
    name = "mean"

    def estimate(self, problem, rng):
        TROUBLES.insert(0, None)
        if trouble := TROUBLES.pop():
            trouble()
        return la.Estimate({"Intercept": problem.y.mean(), "sigma2": 1.0})


@pytest.fixture(autouse=True)
def as_in_a_terminal():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
    TROUBLES.clear()


def raising(error, cause=None):
    def trouble():
        raise error from cause

    return trouble


def swallowed():
    with suppress(BaseException):
        signal.raise_signal(signal.SIGINT)


def swallowed_and_failed():
    swallowed()
    raise ArithmeticError("no estimate")


INTERRUPTIONS = [
    raising(SystemError("returned a result with an exception set"), KeyboardInterrupt()),
    raising(RuntimeError("the optimiser failed"), KeyboardInterrupt()),
    swallowed,
    swallowed_and_failed,
]
FAULTS = [
    raising(MemoryError()),
    raising(OSError(errno.ENOSPC, "No space left on device")),
    raising(RuntimeError("cannot save"), OSError(errno.EDQUOT, "Disk quota exceeded")),
    raising(FileNotFoundError(errno.ENOENT, "No such file or directory", "Rscript")),
    raising(ModuleNotFoundError("No module named 'absent'")),
]


def run(folder, replicates=4):
    return la.Study(SCENARIO, [Mean()], replicates).run(folder, workers=0, write=False)


@pytest.mark.parametrize("trouble", INTERRUPTIONS + FAULTS)
def test_a_study_stops_stores_nothing_false_and_resumes(trouble, tmp_path):
    TROUBLES[:] = [trouble, None, None]
    with pytest.raises(KeyboardInterrupt) if trouble in INTERRUPTIONS else pytest.raises(la.InputError, match="resume"):
        run(tmp_path)
    assert la.open_study(tmp_path).progress == (2, 4)
    resumed = run(tmp_path)
    assert resumed.new == 2 and set(resumed.estimates["status"]) == {"ok"}


@pytest.mark.parametrize("trouble", [INTERRUPTIONS[1], FAULTS[0]])
def test_nor_is_a_generator_blamed(trouble, tmp_path):
    def generate(n, params, rng):
        if (tmp_path / "results.sqlite").exists():
            trouble()
        return rng.normal(size=n)

    with pytest.raises((KeyboardInterrupt, la.InputError)):
        la.Study(la.Scenario("s", MODEL, n=20, generate=generate), ["ml"], 2).run(tmp_path, workers=0)
    assert la.open_study(tmp_path).estimates.empty


@pytest.mark.parametrize("trouble", INTERRUPTIONS)
def test_ctrl_c_stops_a_comparison_and_a_selection(trouble):
    data = np.random.default_rng(1).normal(size=30)
    TROUBLES[:] = [trouble]
    with pytest.raises(KeyboardInterrupt):
        la.compare(MODEL, data, [Mean(), "ml"])
    TROUBLES[:] = [trouble]
    with pytest.raises(KeyboardInterrupt):
        la.select(MODEL, data, orders=[(0, 0), (1, 0)], method=Mean())


def test_a_comparison_says_that_a_fault_is_the_machines():
    TROUBLES[:] = [FAULTS[0]]
    compared = la.compare(MODEL, np.random.default_rng(1).normal(size=30), [Mean(), "ml"])
    assert list(compared.fits) == ["ml"] and compared.errors["mean"].startswith("This machine could not")


def test_a_ranking_does_not_drop_a_model_for_want_of_memory():
    TROUBLES[:] = [FAULTS[0]]
    with pytest.raises(la.InputError, match="not enough memory"):
        la.select(MODEL, np.random.default_rng(1).normal(size=30), orders=[(0, 0), (1, 0)], method=Mean())


@contextmanager
def files_limited_to(size):
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_full_scratch_disk_is_not_blamed_on_an_outside_program(tmp_path):
    program = la.External(["sh", "-c", "echo parameter,estimate; echo Intercept,1", "{data}"])
    study = la.Study(la.Scenario("s", MODEL, SCENARIO.params, 10_000), [program], 1)
    study.data("s", 0)
    with files_limited_to(100_000), pytest.raises(la.InputError, match=r"temporary folder.*resume"):
        study.run(tmp_path, workers=0, write=False)
    assert set(study.run(tmp_path, workers=0, write=False).estimates["status"]) == {"ok"}


@pytest.mark.parametrize("size", [0, 5000, 40_000])
def test_a_full_disk_under_the_store_loses_nothing(size, tmp_path):
    whole = run(tmp_path / "whole", 200).estimates.drop(columns="seconds")
    if size:
        run(tmp_path, 10)
    with files_limited_to(size), pytest.raises(la.InputError, match=r"disk full|Cannot lock"):
        run(tmp_path, 200)
    resumed = run(tmp_path, 200)
    assert resumed.new <= 200 - 10 * bool(size)
    pd.testing.assert_frame_equal(resumed.estimates.drop(columns="seconds"), whole)


def test_a_full_disk_leaves_the_earlier_report_whole(tmp_path):
    document = Document("title")
    document.figure("correlogram", la.plot_correlogram(np.arange(20.0) % 3), "")
    document.write(tmp_path, figures=["pdf"])
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with files_limited_to(3000), pytest.raises(la.InputError, match="Cannot write"):
        document.write(tmp_path, figures=["pdf"])
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_study_reports_its_progress_during_a_long_fit(tmp_path):
    stages = []
    TROUBLES[:] = [lambda: progress.report("iterating"), None]
    with progress.listening(lambda stage, done, total: stages.append(stage)):
        run(tmp_path, 2)
    assert stages.count("1 of 2 fits") >= 2 and stages[-1] == "2 of 2 fits"
