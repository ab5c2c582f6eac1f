"""Progress, Ctrl-C and warnings: what a call may do to the process that makes it."""

import contextlib
import io
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import latentarma as la
from latentarma.numerics import progress, progress_display
from latentarma.numerics.threads import parallel_map
from latentarma.numerics.warning_scopes import recorded, silenced
from latentarma.statespace import particle_filter

MODEL = la.Model("cases ~ 1", "negbin")


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@dataclass(frozen=True)
class Careless(la.Estimator):
    name = "careless"
    then: str = "return"

    def estimate(self, problem, rng):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        if self.then == "fail":
            raise ValueError("half-made state")
        return la.Estimate(np.array([0.0, 1.0, 0.3]))


@pytest.mark.parametrize("then", ["return", "fail"])
def test_a_swallowed_ctrl_c_still_ends_the_fit_and_no_later_one(then, ctrl_c):
    with pytest.raises(KeyboardInterrupt):
        la.fit(MODEL, la.datasets.polio(), Careless(then))
    assert la.fit(MODEL, la.datasets.polio(), "ep").converged


def test_helper_threads_stop_when_the_main_one_is_interrupted(ctrl_c):
    rounds = []

    def endless(task):
        for _ in range(3000):
            rounds.append(task)
            progress.still_working()
            threading.Event().wait(0.01)

    with pytest.raises(KeyboardInterrupt), la.threads(2), progress.listening(lambda *_: signal.raise_signal(2)):
        parallel_map(endless, range(4), work=1e9)
    assert set(rounds) == {0, 1} and len(rounds) < 3000


def test_a_filter_that_pauses_for_ctrl_c_gives_the_same_likelihood(monkeypatch):
    whole = la.loglik(MODEL, la.datasets.polio(), [0.3, 0.8, 0.3], seed=1)
    monkeypatch.setattr(particle_filter, "STEPS_IN_ONE_CALL", 2000)
    assert la.loglik(MODEL, la.datasets.polio(), [0.3, 0.8, 0.3], seed=1) == whole


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_shown_once_a_call_proves_slow_unless_it_is_hidden(terminal, monkeypatch):
    def shown(seconds):
        stream = io.StringIO()
        stream.isatty = lambda: terminal
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(progress_display, "SECONDS_BEFORE_BAR", seconds)
        monkeypatch.setattr(progress_display, "SECONDS_BEFORE_LINE", seconds)
        la.fit(MODEL, la.datasets.polio(), seed=1)
        return stream.getvalue()

    shown(1e6)  # any notice of compiling
    assert shown(1e6) == ""
    assert any(stage in shown(-1) for stage in ("maximising", "checking with"))
    monkeypatch.setenv("LATENTARMA_PROGRESS", "0")
    assert shown(-1) == ""


def test_one_threads_silence_does_not_reach_another():
    inside, done = threading.Event(), threading.Event()

    def quiet():
        with silenced():
            inside.set()
            done.wait(30)

    with warnings.catch_warnings(record=True, action="always") as shown, ThreadPoolExecutor(1) as pool:
        before = list(warnings.filters)
        future = pool.submit(quiet)
        inside.wait(30)
        warnings.warn("heard", stacklevel=1)
        done.set()
        future.result()
        assert [str(each.message) for each in shown] == ["heard"] and warnings.filters == before


def test_a_warning_that_was_shown_before_is_still_recorded():
    def warn():
        warnings.warn("again", stacklevel=1)

    with warnings.catch_warnings(record=True, action="default"):
        warn()
        with recorded() as texts:
            warn()
    assert texts == ["again"]


def test_predictions_from_threads_leave_warnings_on():
    rng = np.random.default_rng(0)
    data = la.datasets.polio().iloc[:40].assign(x=rng.uniform(size=40))
    fit = la.fit(la.Model("cases ~ trend(120) + cr(x, df=3)", "poisson"), data, seed=1)
    new = pd.DataFrame({"x": rng.uniform(0.2, 0.8, 2000), "time": 1})
    with warnings.catch_warnings(record=True, action="always") as shown:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: fit.predict(new, kind="wald"), range(24)))
        fit.forecast(data=pd.DataFrame({"x": [0.5] * 24}))
    assert "too narrow" in str(shown[-1].message) and shown[-1].filename == __file__


def test_no_source_file_sets_the_filters():
    calls = ("catch_warnings(", "simplefilter(", "filterwarnings(", "resetwarnings(")
    sources = (ROOT / "latentarma").rglob("*.py")
    assert not [path.name for path in sources if any(call in path.read_text() for call in calls)]
