"""Allcroft & Glasbey (2002), A spectral estimator of ARMA parameters from thresholded data."""

from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from latentarma.comparison.document import Document
from latentarma.comparison.papers import designs, findings
from latentarma.comparison.papers.common import Beside, Run, outcomes
from latentarma.comparison.papers.designs import FAST_METHODS, THRESHOLD_PROCESSES, threshold_scenario
from latentarma.comparison.study import measures
from latentarma.comparison.study.description import add_design
from latentarma.comparison.study.report import add_both_ways, add_problems
from latentarma.comparison.study.results import StudyResults
from latentarma.comparison.tables import with_error
from latentarma.likelihood.first_stage import marginal_fit
from latentarma.models.binding import bind
from latentarma.models.model import Model
from latentarma.models.polynomials import autocorrelation, inverse_autocorrelation
from latentarma.models.simulation import simulate
from latentarma.numerics.arrays import Floats
from latentarma.plotting.style import BLUE, GREY, INK, log_axis, look, panels, shared_legend
from latentarma.spectral.criteria import WhittleCriterion
from latentarma.spectral.moments import Moments

# For n' = 2, 4, 10, 20, 50, 100, 500 and 1000: rho, alpha and minus L'. A dash stands for a bound, or a blank.
TABLE_1 = {
    "AR(1)": (
        [0.6],
        [],
        "0.60 0.36 0.078 0.0060",
        "-0.44 0.00 0.00 0.00",
        "391.119 282.468 281.388 282.237 282.239 282.239 282.239 282.239",
    ),
    "MA(1)": (
        [],
        [0.3],
        "0.28 0.00 0.00 0.00",
        "-0.30 0.090 -0.0024",
        "481.004 456.386 458.353 458.356 458.356 458.356 458.356 458.356",
    ),
    "ARMA(1,1)": (
        [0.9],
        [-0.6],
        "- 0.44 0.32 0.19 0.039 0.0028",
        "- -0.11 -0.025 -0.0019",
        "- 373.575 329.603 317.364 315.662 315.770 315.775 315.775",
    ),
}
TABLE_2 = {
    ("AR(1)", 1000): "92 87 93 85 88 85 88",
    ("AR(1)", 100): "92 86 92 86 87 86 88",
    ("MA(1)", 100): "73 59 87 64 59 59 59",
    ("ARMA(1,1)", 100): "46 45 48 51 41 49 47",
    ("MA(1)", 1000): "",
    ("ARMA(1,1)", 1000): "",
}
PRINTED_SECONDS = "2 10 6 7 19 6 7"
TABLE_3 = [
    ("MA(1)", {"ma1": 0.3}, 0, "61 61 54 54 61 61 61"),
    ("MA(1)", {"ma1": 0.3}, 1, "70 74 67 72 74 74 74"),
    ("ARMA(1,1)", {"ar1": 0.9, "ma1": -0.6}, 0, "76 76 70 73 79 80 75"),
    ("ARMA(1,1)", {"ar1": 0.9, "ma1": -0.6}, 1, "94 95 91 96 103 97 93"),
]
COW = {"Intercept": -1.2, "ar1": 1.9716, "ar2": -0.9728, "ma1": -0.9927}


def table_1(run: Run, document: Document) -> None:
    table, rng = Beside(run, "table-1", ("process", "n'")), np.random.default_rng(run.seed)
    for process, (ar, ma, *printed) in TABLE_1.items():
        model, arma = Model("y ~ 1", "gaussian", (len(ar), len(ma))), (np.array(ar), np.array(ma))
        fits = [
            marginal_fit(bind(model, simulate(model, [0, *ar, *ma, 1], 1000, seed=rng)))
            for _ in range(3 if run.quick else 100)
        ]
        for k, window in enumerate((2, 4, 10, 20, 50, 100, 500, 1000)):
            if printed[2].split()[k] == "-":
                continue
            rho, values = autocorrelation(*arma, window // 2), []
            for first in fits:
                moments = Moments(first, window // 2, latent=False)
                values.append(-1000 * WhittleCriterion(moments).compare(moments.sample / moments.sample[0], rho)[0])
            ours = (
                (rho[-1], 0.0),
                (inverse_autocorrelation(*arma, window // 2)[-1], 0.0),
                measures.mean(np.array(values)),
            )
            for column, value, cells in zip(("ρ", "α", "-L'"), ours, printed):
                if k < len(cells.split()):
                    table.add((process, window), column, value, cells.split()[k])
                else:
                    table.rows.setdefault((process, window), {})[column] = (
                        f"{value[0] + 0.0:.0e}" if abs(value[0]) > 1e-15 else "0"
                    )
    table.write(
        document,
        "The restricted likelihood at the true parameters, averaged over Gaussian series of length 1000, and the "
        "correlation and inverse correlation at lag n'/2.",
        findings.allcroft_glasbey_1,
    )


class Errors:
    """Each replicate's squared error, summed over the ARMA terms."""

    def __init__(self, results: StudyResults) -> None:
        self.results, self.cells = (results, {(cell["scenario"], cell["n"]): cell for cell in results.plan["cells"]})
        self.of = cache(self._of)

    def _of(self, scenario: str, n: int, label: str) -> Floats:
        return self.results.squared_errors(self.cells[scenario, n], label)[:, 1:].sum(axis=1)

    def windows(self, scenario: str, n: int, method: str) -> dict[int, Floats]:
        counts = self.cells[scenario, n]["replicates"]
        return {w: self.of(scenario, n, label) for w in designs.WINDOWS if counts.get(label := f"{method} n'={w}")}

    def best(self, scenario: str, n: int, method: str) -> Floats:
        return min(self.windows(scenario, n, method).values(), key=lambda squares: measures.mean(squares)[0])


def percent(reference: list[Floats], squares: list[Floats]) -> tuple[float, float]:
    value, error = measures.ratio(np.concatenate(reference), np.concatenate(squares))
    return 100 * value, 100 * error


def table_2(run: Run, errors: Errors, document: Document) -> None:
    table = Beside(run, "table-2", ("process", "n", "method"))
    without_rarest = {}
    for (process, n), printed in TABLE_2.items():
        names = [
            threshold_scenario(process, arma, threshold)
            for arma in THRESHOLD_PROCESSES[process]
            for threshold in (0, 1)
        ]
        reference = [errors.of(name, n, "MCMC") for name in names]
        for k, method in enumerate(FAST_METHODS):
            row, best = ((process, n, method), percent(reference, [errors.best(name, n, method) for name in names]))
            table.add(row, "best n'", best, printed.split()[k]) if printed else table.show(row, "best n'", best, 0)
            without_rarest[row] = percent(reference[:-1], [errors.best(name, n, method) for name in names[:-1]])
            windows = [errors.windows(name, n, method) for name in names]
            common = [percent(reference, [each[window] for each in windows]) for window in windows[0]]
            table.show(row, "one n' for all", max(common, key=lambda pair: np.nan_to_num(pair[0])), 0)
            table.show(row, "shortest n'", common[0], 0)
            table.show(row, "automatic n'", percent(reference, [errors.of(name, n, method) for name in names]), 0)
    table.write(
        document,
        "Percentage efficiency relative to MCMC. The last two blocks need the MCMC runs that the authors could not "
        "afford.",
        partial(findings.allcroft_glasbey_2, without_rarest=without_rarest),
    )
    seconds = 100 * errors.results.summary.groupby("method")["seconds"].mean()
    rows = [
        (method, f"{seconds[method]:.2f}", printed)
        for method, printed in zip([*FAST_METHODS, "MCMC"], [*PRINTED_SECONDS.split(), "1000 to 60000"])
    ]
    document.table(
        "times",
        pd.DataFrame(rows, columns=["method", "seconds for 100 series", "printed (Sun Ultra 2)"]),
        "Mean times at the automatic n', without standard errors.",
    )


def table_3(run: Run, errors: Errors, document: Document) -> None:
    def rmse(squares: Floats) -> tuple[float, float]:
        value, error = measures.root(measures.mean(squares))
        return 1000 * value, 1000 * error

    table = Beside(run, "table-3", ("process", "T", "method"))
    for process, arma, threshold, printed in TABLE_3:
        name = threshold_scenario(process, arma, threshold)
        for method, value in zip(FAST_METHODS, printed.split()):
            table.add((process, threshold, method), "best n'", rmse(errors.best(name, 1000, method)), value)
            table.show((process, threshold, method), "automatic n'", rmse(errors.of(name, 1000, method)), 0)
        table.show((process, threshold, "MCMC"), "best n'", rmse(errors.of(name, 1000, "MCMC")), 0)
    table.write(document, "1000 × RMSE at n = 1000, for θ = -0.3 and for (φ, θ) = (0.9, 0.6).")


def determinants(errors: Errors, document: Document) -> None:
    """The paper's remark after equation 7: with the log determinant, slower and no more efficient."""
    seconds, rows, ratios = errors.results.summary.groupby("method")["seconds"].mean(), [], []
    for (process, n), method in product(TABLE_2, ("WLS", "GLS")):
        names = [threshold_scenario(process, arma, each) for arma in THRESHOLD_PROCESSES[process] for each in (0, 1)]
        row = {"process": process, "n": n, "method": method}
        for suffix in (each for each in designs.DETERMINANT_WINDOWS if f"{method} with log det{each}" in seconds):
            labels = method + suffix, f"{method} with log det{suffix}"
            ratios.append(percent(*([errors.of(name, n, label) for name in names] for label in labels)))
            row[suffix.strip() or "automatic n'"] = with_error(*ratios[-1], digits=0)
        rows.append(row)
    slower = [seconds[f"{method} with log det"] / seconds[method] for method in ("WLS", "GLS")]
    caption = (
        "The paper remarks that adding the log determinant made these methods slower and no more efficient. This is "
        f"the percentage efficiency of that form, relative to the plain one. {findings.determinant_remark(ratios)} At "
        f"the automatic n' it takes {slower[0]:.1f} times as long for WLS, and {slower[1]:.1f} for GLS."
    )
    document.table("determinants", pd.DataFrame(rows), caption)


def figure_2(seed: int) -> Figure:
    series = simulate(Model("y ~ 1", "bernoulli", (2, 1)), COW, 2 * 1440, seed=seed, latent=True)
    hours = np.arange(len(series)) / 60
    with panels(2, columns=1, height=1.4, sharex=True, height_ratios=(1, 6)) as (figure, (above, below)):
        above.fill_between(hours, series["y"], step="post", color=INK, lw=0.2)
        above.set(yticks=[], ylabel="feeding")
        below.plot(hours, series["latent"], color=BLUE, lw=0.5)
        below.axhline(-COW["Intercept"], color=INK, ls="--", lw=0.7)
        below.set(xlabel="hours", ylabel="latent series", xticks=range(0, 49, 6))
    return figure


def figure_3(errors: Errors) -> Figure:
    name = threshold_scenario("AR(1)", {"ar1": 0.6}, 0)
    with panels(1, height=2.7) as (figure, (axes,)):
        axes.axhline(100, color=GREY, lw=0.6)
        for k, method in enumerate(list(FAST_METHODS)[:4]):
            windows = errors.windows(name, 1000, method)
            values, spread = np.array(
                [percent([errors.of(name, 1000, "MCMC")], [squares]) for squares in windows.values()]
            ).T
            axes.errorbar(
                np.array(list(windows)) * 1.02 ** (k - 1.5),
                values,
                spread,
                ls="--" if k % 2 else "-",
                elinewidth=0.6,
                label=method,
                **look(k),
            )
        log_axis(axes.xaxis, list(windows))
        axes.minorticks_off()
        axes.set(xlabel="n'", ylabel="efficiency relative to MCMC, %")
        shared_legend(figure)
    return figure


def build(run: Run) -> Document:
    document = Document("Allcroft & Glasbey (2002) reproduced")
    errors = Errors(results := run.study(designs.allcroft_glasbey(run.quick, run.seed)))
    document.text(
        "B uses the binary autocorrelations and G the latent (tetrachoric) ones. The paper's θ is minus our ma1. MCMC "
        "is their Gibbs sampler, with 10,000 draws and a uniform prior. The best n' is chosen in hindsight for each "
        f"process, as in the paper, from {', '.join(map(str, designs.WINDOWS))}; the automatic one is what a user "
        "gets. A printed value is taken to have the same Monte Carlo error as ours."
    )
    document.heading("Design")
    methods = f"MCMC; and {', '.join(FAST_METHODS)}, each at the automatic n' and at each fixed one that identifies it."
    methods += " WLS and GLS are also run with the log determinant."
    add_design(document, results, ["combined_mse", "efficiency", "seconds"], methods=methods)
    document.heading("Table 1: the restricted likelihood")
    table_1(run, document)
    document.heading("Table 2: efficiency")
    table_2(run, errors, document)
    document.heading("Table 3: RMSE")
    table_3(run, errors, document)
    document.heading("The log-determinant forms")
    determinants(errors, document)
    document.heading("How the fits ended")
    counts = outcomes(results)
    caption = "Fits at the automatic n'; summary.csv has the rest."
    document.table("outcomes", counts[~counts["method"].str.contains("n'")], caption)
    add_problems(document, results, linked=True)
    add_both_ways(document, results, ["rmse"])
    document.heading("Figures")
    ar = np.array([COW["ar1"], COW["ar2"]])
    ours, opposite = (autocorrelation(ar, np.array([sign * COW["ma1"]]), 1)[1] for sign in (1, -1))
    caption = (
        f"Figure 2. Two days simulated from their fitted ARMA(2, 1), with ma1 = {COW['ma1']}. Its lag-1 correlation is "
        f"{ours:.3f}; the opposite sign would give {opposite:.4f}. They do not print the threshold; this one is 1.2."
    )
    document.figure("figure-2", figure_2(run.seed), caption)
    document.figure(
        "figure-3",
        figure_3(errors),
        "Figure 3. AR(1) with φ = 0.6, threshold 0 and n = 1000. Bars are one Monte Carlo error.",
    )
    return document
