import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from support import COMMAND, ROOT

import latentarma as la
from latentarma.numerics.progress import listening

SCENARIO = la.Scenario("s", la.Model("y ~ x", order=(0, 0)), {"Intercept": 1, "x": 0}, 30, covariates={"x": "normal"})
PROGRAM = """
import csv, math, sys, time
time.sleep(0.3)
y = [float(row["y"]) for row in csv.DictReader(open(sys.argv[1]))]
assert sys.argv[2:] == ["y ~ x", "0.9"]
print("starting up")
print("parameter,estimate,se,lower,upper,seconds")
print(f"Intercept,{math.log(sum(y) / len(y))},0.1,0.5,1.5,0.01")
"""


def study(folder, program, **options):
    (folder / "fit.py").write_text(program)
    method = la.External([sys.executable, "fit.py", "{data}", "{formula}", "{level}"], folder=str(folder), **options)
    return la.Study(SCENARIO, [method], 2, level=0.9)


def run(folder, program, **options):
    return study(folder, program, **options).run(folder / "out", workers=0, write=False)


def test_a_program_gets_the_series_and_its_answer_is_kept(tmp_path):
    results = run(tmp_path, PROGRAM)
    rows = results.estimates.query("parameter == 'Intercept'")
    means = [study(tmp_path, PROGRAM).data("s", k)["y"].mean() for k in range(2)]
    np.testing.assert_allclose(rows[["estimate", "se", "lower", "upper"]], [[np.log(m), 0.1, 0.5, 1.5] for m in means])
    assert set(rows["status"]) == {"ok"} and results.setup_seconds["external"] > 0.55
    assert [run(tmp_path, text).new for text in (PROGRAM, PROGRAM.replace("0.3", "0"))] == [0, 2]


@pytest.mark.parametrize(
    ("program", "status", "reason"),
    [
        ("raise SystemExit('no luck')", "failed", "exit code 1: no luck"),
        ("raise SystemExit(4)", "unsupported", "cannot fit this model"),
        ("print(1.5)", "failed", "must print CSV"),
        ("print('parameter,estimate\\n(Intercept),1')", "failed", "Did you mean 'Intercept'"),
        ("print('parameter,estimate,converged\\nx,1,FALSE')", "not converged", "did not converge"),
    ],
)
def test_what_goes_wrong_is_recorded(program, status, reason, tmp_path):
    row = run(tmp_path, program).estimates.iloc[0]
    assert row["status"] == status and reason in row["reason"]


def test_a_program_that_hangs_is_stopped(tmp_path):
    assert "no answer in 0.2 seconds" in run(tmp_path, "import time; time.sleep(60)", timeout=0.2).problems["reason"][
        0
    ].replace("#", "0.2")


def test_a_program_that_is_not_installed_stops_the_study_and_stores_nothing(tmp_path):
    with pytest.raises(la.InputError, match="cannot run on this machine"):
        run(tmp_path, "raise SystemExit(3)")
    with pytest.raises(la.InputError, match="Cannot run 'no-such-program'"):
        la.Study(SCENARIO, [la.External("no-such-program {data}")], 1).run(tmp_path / "out", workers=0)
    assert la.open_study(tmp_path / "out").estimates.empty


def test_the_gcmr_example_agrees_with_ml(tmp_path):
    example = la.Study.from_file(ROOT / "examples" / "gcmr.toml")
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(gcmr)"], capture_output=True).returncode
    ):
        pytest.skip("R with gcmr is not installed")
    rows = example.run(tmp_path, workers=0, write=False, only=range(1)).estimates.set_index(["method", "parameter"])
    np.testing.assert_allclose(rows.loc["gcmr", ["estimate", "se"]], rows.loc["ml", ["estimate", "se"]], atol=0.02)


def fit_printing(text):
    program = la.External(["sh", "-c", 'printf "%s" "$1"', "{data}", text])
    return la.fit(la.Model("cases ~ 1"), la.datasets.polio(), program)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "no estimates"),
        ("Intercept,oops,1", "'oops' as the estimate of 'Intercept'"),
        ("Intercept,0.2,-1", "negative standard error"),
        ("Intercept,0.2,1,1,-1", "above its upper limit"),
        ("Intercept,0,2,0,1,0,1,TRUE", "more values than its header"),
        ("Intercept,0.2\nIntercept,0.3", "two for 'Intercept'"),
        ("Intercept,0.2,1,0,1,maybe", "converged as 'maybe'"),
        ("Intercept,0.2,1,0,1,2", "converged as '2'"),
    ],
)
def test_junk_is_refused(rows, message):
    with pytest.raises(la.InputError, match=message):
        fit_printing(f"parameter,estimate,se,lower,upper,converged\n{rows}\n")


@pytest.mark.parametrize(
    "text",
    [
        "parameter,estimate\nIntercept,0.2\nar1,0.3\nDone: a, b, c\n[1] done\n",
        '"","parameter","estimate"\r\n"1","Intercept",0.2\r\n"2","ar1",0.3\r\n',
        "Parameter,Estimate,SE\nIntercept,0.2,1\nar1,0.3,1\n",
        "\ufeffparameter, estimate, seconds\nar1, 3e-1, NA\nIntercept, .2, NA\n",
    ],
)
def test_a_table_is_read_however_it_is_dressed(text):
    fit = fit_printing(text)
    assert fit.params.tolist() == [0.2, 0.3] and np.isfinite(fit.seconds)


@pytest.mark.parametrize(
    ("first", "second", "converged"),
    [("T", "T", True), ("1.0", "1.0", True), ("1", "", True), ("F", "", False), ("1", "0", False), ("NA", "", False)],
)
def test_convergence_is_read_in_any_spelling(first, second, converged):
    assert fit_printing(f"parameter,estimate,converged\nIntercept,0.2,{first}\nar1,0.3,{second}").converged == converged


@pytest.mark.filterwarnings("ignore:The program gave")
def test_an_impossible_estimate_is_flagged():
    assert "ar1 = 7, which is outside" in fit_printing("parameter,estimate\nIntercept,0.2\nar1,7").warnings[0]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (r"C:\R\bin\Rscript.exe scripts\fit.R {data}", [r"C:\R\bin\Rscript.exe", r"scripts\fit.R"]),
        (
            r'"C:\Program Files\R\Rscript.exe" \\server\fit.R {data}',
            [r"C:\Program Files\R\Rscript.exe", r"\\server\fit.R"],
        ),
        (r"Rscript tools\new.R {data}", ["Rscript", r"tools\new.R"]),
        (r"Rscript my\ fit.R {data}", ["Rscript", "my fit.R"]),
        (r'sh "printf \"a\nb\"" {data}', ["sh", r'printf "a\nb"']),
    ],
)
def test_a_windows_path_keeps_its_backslashes(command, words):
    assert la.External(command).command == (*words, "{data}")


def test_an_edit_to_a_script_that_the_program_uses_reruns(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "run.sh").write_text("echo called >> calls.log\n. ./lib/table.sh\n")
    program = la.External(["sh", "-c", "sh run.sh {data}"], folder=str(tmp_path))
    counts = []
    for value in (1, 1, 2):
        (tmp_path / "lib" / "table.sh").write_text(f"echo parameter,estimate; echo x,{value}")
        counts.append(la.Study(SCENARIO, [program], 1).run(tmp_path / "out", workers=0, write=False).new)
    assert counts == [1, 0, 1]
    (tmp_path / "fit.py").write_text("import os\nfrom lib import helper\n")
    (tmp_path / "lib" / "helper.py").touch()
    assert set(la.External([sys.executable, "fit.py", "{data}"], folder=str(tmp_path)).programs) == {
        "fit.py",
        "helper.py",
    }


@pytest.mark.parametrize(
    ("command", "folder", "message"),
    [
        (["sh", "-c", "no-such-program"], ".", "cannot run on this machine"),
        (["sh", "absent.sh"], ".", "cannot run on this machine"),
        (["sh", "-c", "kill -s KILL $$"], ".", "ended by signal 9"),
        (["sh", "-c", "echo No space left on device >&2; exit 1"], ".", "No space left"),
        (["sh"], "absent", "no such folder"),
    ],
)
def test_a_fault_of_the_machine_is_not_the_programs(command, folder, message, tmp_path):
    program = la.External([*command, "{data}"], folder=str(tmp_path / folder))
    with pytest.raises(la.InputError, match=message):
        la.Study(SCENARIO, [program], 1).run(tmp_path, workers=0, write=False)
    assert la.open_study(tmp_path).estimates.empty


# One grandchild is an orphan, and the other is waited for.
WRAPPER = "(sleep 60 & echo $! >> pids); sleep 60 & echo $! >> pids; wait"


def started(folder):
    return [int(pid) for pid in (folder / "pids").read_text().split()] if (folder / "pids").exists() else []


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def all_end(pids):
    deadline = time.monotonic() + 20
    while any(map(is_running, pids)) and time.monotonic() < deadline:
        time.sleep(0.05)
    return len(pids) == 2 and not any(map(is_running, pids))


def test_a_timeout_ends_all_that_the_program_started(tmp_path):
    program = la.External(["sh", "-c", WRAPPER, "{data}"], timeout=1, folder=str(tmp_path))
    with pytest.raises(la.InputError, match="no answer"):
        la.fit(la.Model("cases ~ 1"), la.datasets.polio(), program)
    assert all_end(started(tmp_path))


@pytest.mark.parametrize(("workers", "ending"), [(1, signal.SIGINT), (0, signal.SIGKILL)])
def test_a_program_does_not_outlive_its_study(workers, ending, tmp_path):
    (tmp_path / "study.toml").write_text(
        f'replicates = 1\nmethods = [{{ command = ["sh", "-c", "{WRAPPER}", "{{data}}"] }}]\n[[scenario]]\nname = "a"\n'
        'family = "gaussian"\norder = [0, 0]\nn = 30\nparams = { Intercept = 1, sigma2 = 1 }\n'
    )
    with subprocess.Popen(
        [*COMMAND, "study", tmp_path / "study.toml", "--out", tmp_path, "--workers", str(workers)],
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as client:
        while len(started(tmp_path)) < 2 and client.poll() is None:
            time.sleep(0.05)
        os.killpg(client.pid, ending)
    assert all_end(started(tmp_path)) and la.open_study(tmp_path).estimates.empty


def test_a_program_on_a_cluster_that_lives_on_is_ended_by_ctrl_c(tmp_path):
    def press(*_):
        if len(started(tmp_path)) == 2:
            raise KeyboardInterrupt

    study = la.Study(SCENARIO, [la.External(["sh", "-c", WRAPPER, "{data}"], folder=str(tmp_path))], 1)
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", threads_per_worker=1, **loopback) as cluster:
        with listening(press), pytest.raises(KeyboardInterrupt):
            study.run(tmp_path, scheduler=cluster.scheduler_address)
        assert all_end(started(tmp_path))
