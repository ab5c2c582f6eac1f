import io
import json
import os
import subprocess
import sys
from types import SimpleNamespace

import pandas as pd
import pytest
import typer
from support import CASES, bundled, command, shared

import latentarma as la
from latentarma.cli import app, main


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run a command in this process, which is much quicker than starting one."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["latentarma", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stopped.value.code or 0, out=out, err=err)

    return run


def test_json_from_standard_input_is_alone_on_standard_output():
    text = la.datasets.load("poisson_ma1").to_csv(index=False, header=False)
    done = command("fit", "-", "--family", "poisson", "--order", 0, 1, "--json", "--seed", 1, input=text)
    found = json.loads(done.stdout)
    assert {"method", "params", "se", "loglik", "converged", "warnings"} <= found.keys()
    assert found["se"]["ma1"] is None and "boundary" in done.stderr


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "latentarma", "fit", "--help"], capture_output=True, text=True
    )
    assert "--formula" in done.stdout and "numpy" not in done.stderr


def test_the_command_and_python_agree(cli):
    found = json.loads(cli("compare", "polio", "--methods", "mcem,spectral", "--seed", 3, "--json").out)
    assert found["fits"]["mcem"]["params"] == la.fit(*bundled("polio"), "mcem", seed=3).params.to_dict()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit nowhere.csv", "no file 'nowhere.csv'"),
        ("fit polio --family negbim", "Did you mean 'negbin'"),
        ("fit polio --method glm", "These can: ml"),
        ("fit polio --formula cases~trnd", "Did you mean 'trend'"),
        ("fit polio --fixed ar1", "Expected NAME=VALUE"),
        ("fit polio --time month --time cases", "--time is given 2 times, but takes one value. For several, join"),
        ("fit polio --fixed ar1=0.1 --fixed ar1=0.2", "'ar1' is given more than one value"),
        ("select polio --order 1 0 --max-order 1 1", "not both"),
        ("fit polio --seed -1", "seed must be"),
        ("fit polio --method mcem --option tolerance=small", "wrong type"),
        ("compare polio --methods mcem,bays", "Did you mean 'bayes'"),
        ("forecast polio --steps 3", "needs future values of trend"),
        ("simulate --family poisson --params Intercept=0,ar1=2 --n 5", "not stationary"),
        ("study nowhere.toml --out x", "Cannot open"),
        ("summarise .", "holds no study"),
        ("reproduce feeding --out x", "--data"),
    ],
)
def test_bad_input_exits_2_with_one_line(cli, arguments, message):
    done = cli(*arguments.split())
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1) and message in done.err


def test_no_option_of_any_command_keeps_only_its_last_value(cli):
    options = [
        (name, option)
        for name, each in typer.main.get_command(app).commands.items()
        for option in each.params
        if option.opts and option.opts[0].startswith("--") and not (option.multiple or option.is_flag)
    ]
    assert len(options) > 200
    # One option of each name will do, as every command has the same parser.
    for name, option in {
        (option.name, name if option.name == "out" else ""): (name, option) for name, option in options
    }.values():
        done = cli(name, *(word for value in "12" for word in (option.opts[0], *value * option.nargs)))
        assert done.code == 2 and f"{option.opts[0]} is given 2 times" in done.err


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        ("fit binary_ar1 --order 0 0 --sheet A --no-totals", "--sheet, --no-totals cannot apply to the bundled"),
        ("fit binary_ar1 --order 0 0 --dpi 90", "--dpi cannot apply to a fit without a report"),
        ("simulate --family poisson --params Intercept=0,ar1=0 --n 5 --decimal ,", "--decimal cannot apply"),
    ],
)
def test_an_option_with_nothing_to_act_on_is_named(cli, arguments, unused):
    done = cli(*arguments.split())
    assert done.code == 0 and unused in done.err


def test_select_ranks_everything_that_it_is_given(cli):
    def ranked(options):
        return sorted(
            row["model"] for row in json.loads(cli("select", "polio", "--json", *options.split()).out)["models"]
        )

    assert ranked("--family poisson --families negbin --order 0 0") == ["negbin ARMA(0, 0)", "poisson ARMA(0, 0)"]
    assert ranked("--family poisson --process ARMA(0,0) --candidate ARMA(1,0)") == [
        "poisson ARMA(0, 0)",
        "poisson ARMA(1, 0)",
    ]


def test_a_response_beside_a_missing_covariate_can_be_left_out(cli, tmp_path):
    (tmp_path / "t.csv").write_text("y,x\n" + "".join(f"{k % 4},{'' if k == 5 else k % 3}\n" for k in range(30)))
    fit = ["fit", "t.csv", "--formula", "y~x", "--family", "poisson", "--order", 0, 0]
    assert cli(*fit).code == 2
    assert "29 observations, 1 missing" in cli(*fit, "--incomplete", "missing").out


def test_simulate_fit_save_and_forecast(cli):
    model = ["--family", "binomial", "--trials", 9, "--order", 1, 0]
    cli("simulate", *model, "--params", "Intercept=0.2,ar1=0.7", "--n", 300, "--seed", 1, "--out", "made.csv")
    assert json.loads(cli("fit", "made.csv", *model, "--seed", 1, "--json", "--save", "fit").out)["params"][
        "ar1"
    ] == pytest.approx(0.7, abs=0.12)
    ahead = ["--steps", 4, "--above", 6, "--json"]
    saved, fresh = (
        json.loads(cli("forecast", *source, *ahead).out)["forecast"]
        for source in (["fit"], ["made.csv", *model, "--seed", 1])
    )
    assert saved == fresh and list(saved[0]) == ["time", "mean", "median", "lower", "upper", "P(> 6)"]


def test_select_methods_and_events(cli, tmp_path):
    ranked = json.loads(cli("select", "binary_ar1", "--max-order", 1, 1, "--criterion", "bic", "--json").out)["models"]
    assert ranked[0]["model"] == "bernoulli ARMA(1, 0)"
    assert json.loads(cli("methods", "--json").out)["gee"]["families"] == ["poisson-lognormal"]
    assert all(word in cli("methods").out for word in (*la.methods().index, "zibb", "gaussian", "garch"))
    (tmp_path / "log.csv").write_text(
        "start,end\n2021-06-25 08:00,2021-06-25 08:02\n2021-06-25 08:03,2021-06-25 08:04\n"
    )
    assert pd.read_csv(io.StringIO(cli("events", "log.csv").out))["y"].tolist() == [1, 1, 0, 1]


@pytest.mark.parametrize(
    ("file", "options", "parameter"),
    [
        (
            "hot_hours",
            "--formula hot~cos365+sin365 --family zibb --trials hours --zero cos365+sin365 --time date",
            "zero:cos365",
        ),
        ("boat_race", "--formula cambridge_won~weight_diff --family bernoulli --time year", "weight_diff"),
        ("driver_deaths", "--formula deaths~reduced_bac --family poisson --offset log_exposure", "reduced_bac"),
    ],
)
def test_a_real_file_fits_and_reports_in_one_command(cli, tmp_path, file, options, parameter):
    found = json.loads(
        cli("fit", shared(f"data/{file}.csv"), *options.split(), "--seed", 1, "--json", "--out", "report").out
    )
    assert found["converged"] and not found["warnings"] and found["se"][parameter] > 0
    assert parameter in (tmp_path / "report" / "report.html").read_text()


@pytest.mark.parametrize("encoding", ["ascii", "cp1251"])
def test_a_console_that_lacks_a_letter_gets_a_replacement(encoding, tmp_path):
    model = ["--formula", "cases ~ 0 + geoId", "--family", "poisson", "--time", "date", "--group", "geoId"]
    done = command(
        "fit",
        CASES / "accents.csv",
        *model,
        "--save",
        tmp_path / "fit",
        env=os.environ | {"PYTHONIOENCODING": encoding},
    )
    assert done.returncode == 0 and "Li?ge" in done.stdout and "geoId[Liège]" in la.load(tmp_path / "fit").params


@pytest.mark.parametrize(
    ("file", "options", "said"),
    [
        ("mmwr53.csv", "--time YEAR,WEEK --calendar mmwr", "2026-03-01"),
        ("absent_zeros.csv", "--time week --absent zero", "0.833"),
        ("two_groups.csv", "--time week --group region,age", "B young 2021-03-01"),
        ("autumn_clock.csv", "--time Date --date-order mdy --timezone America/New_York", "2021-11-08 01:00:00-05:00"),
        ("wide_dates.csv", "--wide --formula value~1 --time time --group Country/Region", "Land H 2020-02-01"),
    ],
)
def test_the_options_for_time_and_groups(cli, file, options, said):
    done = cli("forecast", CASES / file, "--family", "poisson", "--order", 0, 0, "--steps", 1, *options.split())
    assert said in done.out and "Time: " in done.err


def test_a_saved_fit_that_was_cut_short_is_named(cli, tmp_path):
    cli("fit", "binary_ar1", "--save", "fit")
    assert "is a saved fit" in cli("fit", "fit", "--family", "poisson").err
    (tmp_path / "fit").write_bytes((tmp_path / "fit").read_bytes()[:900])
    assert "saved fit, or it is damaged or cut short" in cli("forecast", "fit", "--steps", 1).err


POWER_STUDY = """
replicates = 30
methods = ["ml"]

[[scenario]]
name = "iid"
family = "gaussian"
order = [0, 0]
n = 30
params = { Intercept = 0.5, sigma2 = 1 }
"""


def test_a_study_in_parts_then_a_table_and_a_figure(cli, tmp_path):
    (tmp_path / "s.toml").write_text(POWER_STUDY)
    for folder, span in (("a", "0:10"), ("b", "10:30")):
        assert cli("study", "s.toml", "--out", folder, "--only", span, "--workers", 0).code == 0
    assert "partial" not in cli("merge", "a", "b", "--out", "whole").err
    assert la.open_study("whole").progress == (30, 30)
    table = cli("table", "whole", "--parameter", "Intercept", "--measure", "mean").out
    assert f"{la.open_study('whole').summary['mean'][0]:.3f}" in table
    assert cli("figure", "whole", "lollipop", "--width", "single", "--greyscale", "--out", "f.pdf").code == 0
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")
    assert "START:STOP" in cli("study", "s.toml", "--out", "c", "--only", "10").err


def test_the_sample_size_command(cli, tmp_path):
    (tmp_path / "s.toml").write_text(POWER_STUDY.replace("replicates = 30", "replicates = 150"))
    row = cli("sample-size", "s.toml", "--out", "s", "--parameter", "Intercept", "--workers", 0).out.splitlines()[1]
    assert int(row.split()[4]) == pytest.approx((2.8 / 0.5) ** 2, rel=0.25)
