import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT

import latentarma as la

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
