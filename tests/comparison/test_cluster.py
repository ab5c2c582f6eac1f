"""Studies on Dask, with processes killed under them."""

import contextlib
import os
import signal
import sqlite3
import subprocess
import sys
import time
from dataclasses import dataclass

import cloudpickle
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster, Nanny
from support import COMMAND, command

import latentarma as la
from latentarma.comparison.study import cluster as cluster_module

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
REPLICATES = 100
STUDY = f"""
replicates = {REPLICATES}
methods = ["ml", "spectral"]

[[scenario]]
name = "binary"
family = "bernoulli"
order = [1, 0]
n = 150
params = {{ Intercept = 0, ar1 = 0.7 }}
"""


def estimates(folder):
    return la.open_study(folder).estimates.drop(columns="seconds")


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    """The study file, and the estimates of an uninterrupted run in one process."""
    folder = tmp_path_factory.mktemp("plan")
    (folder / "study.toml").write_text(STUDY)
    la.Study.from_file(folder / "study.toml").run(folder, workers=0, write=False)
    return folder / "study.toml", estimates(folder)


def stored(folder):
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(sqlite3.connect(f"file:{folder}/results.sqlite?mode=ro", uri=True)) as db,
    ):
        return db.execute("SELECT count(*) FROM fits").fetchone()[0]
    return 0


@contextlib.contextmanager
def under_way(plan, folder):
    client = subprocess.Popen(
        [*COMMAND, "study", plan[0], "--out", folder, "--workers", "2"],
        start_new_session=True,
        # A background job inherits an ignored SIGINT, which a terminal's would not.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        while stored(folder) < 4:
            assert client.poll() is None, client.stderr.read()
            time.sleep(0.05)
        yield client
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(client.pid, signal.SIGKILL)
        client.communicate()


@pytest.mark.slow
@pytest.mark.parametrize("how", ["kill -9", "Ctrl-C"])
def test_a_stopped_client_resumes(how, plan, tmp_path):
    with under_way(plan, tmp_path) as client:
        client.kill() if how == "kill -9" else os.killpg(client.pid, signal.SIGINT)
        # The pipe closes only once every worker has gone too.
        message = client.communicate(timeout=60)[1]
    if how == "Ctrl-C":
        assert client.returncode == 130 and "same command to resume" in message and "Traceback" not in message
    done = la.open_study(tmp_path).summary["replicates"].sum() // 2
    assert 0 < done < 2 * REPLICATES
    assert la.Study.from_file(plan[0]).run(tmp_path, workers=0, write=False).new == 2 * REPLICATES - done
    pd.testing.assert_frame_equal(estimates(tmp_path), plan[1], check_exact=True)


@pytest.mark.slow
def test_a_killed_worker_loses_nothing(plan, tmp_path):
    with under_way(plan, tmp_path) as client:
        workers = [
            child for child in psutil.Process(client.pid).children() if "spawn_main" in " ".join(child.cmdline())
        ]
        max(workers, key=lambda worker: worker.cpu_times().user).kill()
        assert stored(tmp_path) < 2 * REPLICATES
        assert client.wait(240) == 0
    pd.testing.assert_frame_equal(estimates(tmp_path), plan[1], check_exact=True)


@pytest.mark.slow
def test_a_separately_started_cluster(plan, tmp_path):
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        start = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
        ]
        workers = [
            subprocess.Popen(
                [*start, "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
                stderr=subprocess.DEVNULL,
            )
            for _ in range(2)
        ]
        try:
            done = command("study", plan[0], "--out", tmp_path, "--scheduler", cluster.scheduler_address, timeout=240)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert done.returncode == 0, done.stderr
    pd.testing.assert_frame_equal(estimates(tmp_path), plan[1], check_exact=True)


class Dies(la.Estimator):
    name = "dies"

    def estimate(self, problem, rng):
        os._exit(1)


TINY = la.Scenario("s", la.Model(order=(0, 0)), {"Intercept": 1}, 30)


@pytest.mark.slow
def test_a_fit_that_kills_the_only_worker_is_blamed_alone(tmp_path):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    before = dict(os.environ)
    results = la.Study(TINY, [la.Method(Dies(), replicates=1), "ep"], 3).run(tmp_path, workers=1, write=False)
    assert results.estimates["status"].tolist() == ["failed", "ok", "ok", "ok"]
    assert "killed its worker" in results.estimates["reason"][0]
    assert dict(os.environ) == before


@pytest.mark.slow
def test_a_nanny_that_gives_up_is_replaced(tmp_path, monkeypatch):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])

    async def give_up(self, exitcode):
        await self._unregister()

    monkeypatch.setattr(Nanny, "_on_worker_exit", give_up)
    monkeypatch.setattr(cluster_module, "RESTART_SECONDS", 0.5)
    assert la.Study(TINY, [Dies()], 1).run(tmp_path, workers=1, write=False).estimates["status"].tolist() == ["failed"]


def test_a_cluster_without_the_package_is_named(tmp_path):
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster, Client(cluster) as client:
        client.run(lambda: sys.modules.update({"latentarma": None}))
        with pytest.raises(la.InputError, match=r"On worker .*latentarma cannot be imported"):
            la.Study(TINY, ["ep"], 1).run(tmp_path, scheduler=cluster.scheduler_address)


class Starved(la.Estimator):
    """As if the system killed it for want of memory, while a file exists."""

    name = "starved"

    def __init__(self, flag):
        self.flag = str(flag)

    def estimate(self, problem, rng):
        if os.path.exists(self.flag):
            os.kill(os.getpid(), signal.SIGKILL)
        return la.Estimate(np.zeros(1))


def test_a_worker_that_is_killed_from_outside_is_not_blamed_on_the_method(tmp_path):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    (flag := tmp_path / "short of memory").touch()
    study = la.Study(TINY, [Starved(flag)], 1)
    with pytest.raises(la.InputError, match=r"worker was killed.*series 0 of 's' by starved.*resume"):
        study.run(tmp_path, workers=1, write=False)
    flag.unlink()
    assert study.run(tmp_path, workers=0, write=False).estimates["status"].tolist() == ["ok"]


@dataclass(frozen=True)
class Sleeps(la.Estimator):
    name = "sleeps"

    def estimate(self, problem, rng):
        time.sleep(0.5)
        return la.Estimate(np.zeros(1))


def test_an_adaptive_cluster_grows(tmp_path):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with LocalCluster(n_workers=0, processes=False, protocol="tcp", threads_per_worker=1, **LOOPBACK) as cluster:
        adaptive = cluster.adapt(minimum=0, maximum=6, interval="200ms")
        la.Study(TINY, [Sleeps()], 60).run(tmp_path, scheduler=cluster.scheduler_address, write=False)
    assert max(step.get("n", 0) for _, step in adaptive.log) >= 4
