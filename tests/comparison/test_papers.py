from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import latentarma as la
from latentarma.comparison.document import Document
from latentarma.comparison.papers import davis, findings, lennon_yuan
from latentarma.comparison.papers.common import NO_CAUSE, Beside, Run
from latentarma.comparison.papers.independent import stored
from latentarma.models.families.parameter_driven import PoissonLognormal

# For cells that no simulation enters: which they are, how many, and what is said of each that differs from ours.
DETERMINISTIC = {
    "lennon-yuan": (
        "table == 'table-2' and column == 'MCEM' and not row.str.contains('^(?:ar|ma)')",
        14,
        {"dispersion / se": "standard error of the size"},
    ),
    "allcroft-glasbey": ("table == 'table-1' and column in ('ρ', 'α')", 23, {"ARMA(1,1) / 10": "rounded twice"}),
    "davis": (
        "table == 'polio-glm' and not row.str.contains('simulated')",
        30,
        {
            "Zeger / sin12": "misplaced decimal point: -0.48",
            "GLM s.e. / cos6": "0.0988, cut short",
            **{f"Zeger / {term}": "within a third" for term in ("Intercept", "trend", "cos12", "cos6")},
            **{f"Zeger s.e. / {term}": "within a third" for term in ("Intercept", "trend")},
            **{
                f"asymptotic s.e. / {term}": "decay geometrically"
                for term in ("Intercept", "trend", "cos12", "sin12", "cos6", "sin6")
            },
        },
    ),
}


def quick_run(folder):
    return Run("x", folder, True, None, 1, 0, None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cells", "figure"),
    [
        ("lennon-yuan", 100, "figure-2"),
        ("allcroft-glasbey", 102, "figure-3"),
        ("davis", 102, "likelihood"),
        ("three-way", 0, "three-way"),
        ("feeding", 0, "figure-5"),
    ],
)
def test_quick_reproductions(name, cells, figure, tmp_path):
    record = (
        la.simulate(la.Model("feeding ~ 1", "bernoulli"), [-1.2, 0.95], 1500, seed=1) if name == "feeding" else None
    )
    la.reproduce(name, tmp_path, quick=True, data=record)
    text = (tmp_path / "README.md").read_text()
    assert f"figures/{figure}.png" in text and (tmp_path / "figures" / f"{figure}.png").stat().st_size > 5000
    assert f"latentarma reproduce {name}" in text and "quick run" in text and len(pd.read_csv(tmp_path / "summary.csv"))
    assert all(f"- {part}. " in text for part in ("Aims", "Data", "Estimands", "Methods", "Measures"))
    if cells:
        printed, (chosen, count, causes) = pd.read_csv(tmp_path / "printed.csv"), DETERMINISTIC[name]
        fixed = printed.query(chosen, engine="python")
        differing = fixed.dropna(subset="finding").set_index("row")["finding"]
        assert (len(printed), len(fixed)) == (cells, count) and set(differing.index) == set(causes)
        assert all(cause in differing[row] for row, cause in causes.items())


def test_a_cell_is_flagged_beyond_three_combined_errors(tmp_path):
    table, document = Beside(quick_run(tmp_path), "t", ("row",)), Document("")
    for row, value in enumerate((1.04, 1.06, np.nan)):
        table.add((row,), "value", (value, 0.01), "1.00")
    table.write(document, "")
    assert [cells["value, printed"] for cells in table.rows.values()] == ["1.00", "1.00 *", "1.00 *"]
    assert document.blocks[-1]["lines"] == [f"* {NO_CAUSE}"]


def corrupted(*arguments, **options):
    """A fit whose regression is off by two standard errors, and whose first ARMA term is too low."""
    fit = la.fit(*arguments, **options)
    regression = np.arange(len(fit.params)) < 6
    shift = 2 * fit.se.fillna(0) * regression - 0.15 * (fit.params.index == "ar1") * ("fixed" not in options)
    diagnostics = dict(fit.diagnostics)
    if (table := diagnostics.get("marginal_mean_regression")) is not None:
        diagnostics["marginal_mean_regression"] = table.assign(estimate=table["estimate"] + 2 * table["se"])
    return replace(fit, estimate=replace(fit.estimate, params=(fit.params + shift).to_numpy(), diagnostics=diagnostics))


def polio_likelihoods(run, document):
    polio = la.datasets.polio()
    results = davis.likelihood_study(run, polio, la.fit(davis.RECODED, polio, "laplace").problem.names)
    davis.likelihood_table(run, polio, results, document)


@pytest.mark.parametrize(
    ("module", "write", "causes"),
    [
        (davis, lambda run, document: davis.glm_table(run, la.datasets.polio(), document), ["a third", "misplaced"]),
        (davis, polio_likelihoods, ["do not maximise"]),
        (lennon_yuan, lennon_yuan.table_2, ["minus sign"]),
    ],
)
def test_a_corrupted_fit_loses_its_explanation(module, write, causes, tmp_path, monkeypatch):
    def explained():
        write(run := quick_run(tmp_path), Document(""))
        return " ".join(cell["finding"] for cell in run.beside)

    sound = explained()
    monkeypatch.setattr(module, "fit", corrupted)
    spoilt = explained()
    assert all(cause in sound and cause not in spoilt for cause in causes) and NO_CAUSE in spoilt


def test_a_broken_likelihood_of_ours_is_not_blamed_on_the_slides(tmp_path, monkeypatch):
    right = PoissonLognormal.density_terms
    monkeypatch.setattr(PoissonLognormal, "density_terms", lambda self, y: right(self, np.minimum(y, 4)))
    polio_likelihoods(run := quick_run(tmp_path), document := Document(""))
    assert {cell["finding"] for cell in run.beside} == {"", NO_CAUSE}
    assert any("the fault may lie in this package" in block.get("text", "") for block in document.blocks)


def test_the_independent_maximum_for_polio_is_ours():
    fit = la.fit(davis.RECODED, la.datasets.polio(), seed=1)
    assert fit.loglik == pytest.approx(stored("polio lognormal")["maximum"], abs=0.1)
    np.testing.assert_allclose(fit.params, stored("polio lognormal")["estimate"], atol=0.05)


@pytest.mark.parametrize(("inflation", "explained"), [(1.0, True), (1.5, False)])
def test_methods_that_share_a_fault_do_not_blame_lennon_and_yuan(inflation, explained, tmp_path):
    summary = pd.read_csv(ROOT / "reports" / "lennon-yuan" / "summary.csv").query("parameter in ('ar1', 'ma1')")
    table = Beside(quick_run(tmp_path), "table-1", ("parameter", "measure", "n"))
    for row in summary.itertuples():
        place = row.parameter, "rmse", row.n
        ours = inflation * row.rmse, inflation * row.rmse_mcse
        table.show(place, row.method, ours)
        if row.method in (findings.MCEM, findings.SIMULATED):
            printed = lennon_yuan.TABLE_1[row.parameter]["rmse"].split()[3 * (row.method != findings.MCEM) :]
            table.add(place, row.method, ours, printed[(250, 500, 1000).index(row.n)])
    for n in (250, 1000):
        entry = table.entries[("ar1", "rmse", n), findings.MCEM]
        assert bool(findings.lennon_yuan_1(table, entry, np.array([0.7, -0.5]))) == explained
