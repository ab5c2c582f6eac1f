import shutil
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
from support import POLIO, bundled

import latentarma as la
from latentarma.comparison import tables
from latentarma.numerics.stopwatch import setting_up

AWKWARD = ["=1+2", "<script>alert(1)</script>", r"50% & $x_1^2$ {\input{a}} #~", "[a] | *b*", "φ ≥ naïve 漢"]


class Broken(la.Estimator):
    name = "broken"

    def estimate(self, problem, rng):
        raise RuntimeError("no luck")


def test_one_failure_does_not_lose_the_others(tmp_path):
    model, data = bundled("polio")
    found = la.compare(model, data, ["mcem", Broken(), "laplace", "spectral", la.Gibbs(draws=200)], seed=1)
    assert list(found.fits) == ["mcem", "spectral", "gibbs"] and "no luck" in found.errors["broken"]
    assert found.fits["mcem"].params.equals(la.fit(model, data, "mcem", seed=1).params)
    assert found.table().loc["mcem", "ar1_se"] == found.fits["mcem"].se["ar1"]
    assert "These can: ml" in found.table().loc["laplace", "warnings"]
    page = found.report(tmp_path).read_text()
    assert page.count("data:image/png") == 5 and "no luck" in page and "http" not in page


def test_models_compare_by_aic_and_select_agrees():
    models = [la.Model(POLIO, family) for family in ("poisson", "negbin", "poisson-lognormal")]
    table = la.compare(models, la.datasets.polio(), seed=1).table()
    chosen = la.select(
        models[0], la.datasets.polio(), orders=[(1, 0)], families=["poisson", "negbin", "poisson-lognormal"], seed=1
    )
    assert chosen.best.model == models[2] and table["aic"].iloc[2] == pytest.approx(2 * (8 + 248.254), abs=0.03)
    np.testing.assert_allclose(chosen.table()["aic"], table["aic"].sort_values())


@pytest.mark.parametrize("criterion", ["bic", "logscore", "waic"])
def test_select_finds_the_order(criterion):
    data = la.simulate(la.Model(order=(2, 0)), [1.5, 0.3, -0.6], 250, seed=1)
    method = la.Gibbs(draws=500) if criterion == "waic" else None
    assert la.select(
        la.Model(), data, orders=[(0, 0), (1, 0), (2, 0)], criterion=criterion, method=method, seed=1
    ).best.model.order == (2, 0)


def test_densities_are_not_ranked_against_probabilities():
    with pytest.raises(la.InputError, match="all discrete or all continuous"):
        la.select(la.Model("cases ~ 1"), la.datasets.polio(), families=["poisson", "gaussian"])


@pytest.mark.filterwarnings("ignore:Glyph")
def test_column_names_stay_text_in_a_report(tmp_path):
    data = la.datasets.polio().rename(columns={"cases": AWKWARD[1], "trend": r"$\nosuch{$"})
    page = la.report(la.fit(la.Model(f"`{AWKWARD[1]}` ~ `$\\nosuch{{$`"), data, seed=1), tmp_path).read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page


def test_labels_stay_text_in_tables():
    table = pd.DataFrame({"label": AWKWARD, "value": "-0.5 (0.1)"})
    assert tables.csv_text(table).splitlines()[1] == "'=1+2,-0.5 (0.1)"
    assert "<script>" not in tables.html_text(table) + tables.markdown_text(table)
    assert r"\[a\] \| \*b\*" in tables.markdown_text(table) and r"\input" not in tables.latex_text(table)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_studys_latex_tables_compile(tmp_path):
    scenarios = [la.Scenario(name, la.Model(), {"Intercept": k, "ar1": 0.3}, 40) for k, name in enumerate(AWKWARD)]
    la.Study(scenarios, {"50%_{ep}": "ep", "broken": Broken()}, 3).run(tmp_path, workers=0)
    parts = [path.read_text() for path in (tmp_path / "tables").glob("*.tex")]
    (tmp_path / "all.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}" + "\n".join(parts) + r"\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"], cwd=tmp_path, capture_output=True
    )
    assert len(parts) == 7 and done.returncode == 0, done.stdout[-800:]


def test_the_time_of_a_fit_leaves_out_its_set_up():
    class Slow(la.Estimator):
        name = "slow"

        def estimate(self, problem, rng):
            with setting_up():
                time.sleep(0.2)
            return la.Estimate({"Intercept": 1.0, "ar1": 0.0})

    started = time.perf_counter()
    fit = la.fit(la.Model(), np.arange(30) % 4, Slow())
    assert fit.setup_seconds >= 0.2 and fit.seconds <= time.perf_counter() - started - 0.2
