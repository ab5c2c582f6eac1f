"""Simulation-based calibration (Talts et al. 2018): if a posterior is right, the truth's rank in it is uniform."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from latentarma.comparison.document import Document
from latentarma.comparison.study.summary import StudyTables
from latentarma.numerics.arrays import Floats
from latentarma.plotting.style import BLUE, GREY, panels, shared_labels

KEYS = ["scenario", "n", "method", "parameter"]
BINS = 10
SIZE = 0.05  # of all a study's tests together
MOST_PANELS = 32


def _counts(ranks: Floats, possible: int) -> Floats:
    return np.bincount((ranks * BINS // possible).astype(int), minlength=BINS)


def rank_summary(estimates: pd.DataFrame, possible: int) -> pd.DataFrame:
    """A chi-square test of each parameter's ranks, and the share of true values in the central 90%."""
    rows = []
    for key, fits in estimates.groupby(KEYS, sort=False):
        ranks, failed = fits["rank"].dropna().to_numpy(), int(fits["estimate"].isna().sum())
        row = dict(zip(KEYS, key)) | {"replicates": len(ranks), "failed": failed}
        row["warned"] = int((fits["status"] != "ok").sum()) - failed
        if len(ranks):
            shares = (ranks + 0.5) / possible
            row |= {"mean_rank": shares.mean(), "coverage_90": np.mean(np.abs(shares - 0.5) < 0.45)}
            row["p_value"] = stats.chisquare(_counts(ranks, possible)).pvalue
        rows += [row] * bool(len(ranks) or failed == len(fits))
    return pd.DataFrame(rows, columns=[*KEYS, "replicates", "failed", "warned", "mean_rank", "coverage_90", "p_value"])


def rank_plot(estimates: pd.DataFrame, possible: int) -> Figure:
    found = list(estimates.dropna(subset="rank").groupby(KEYS, sort=False))[:MOST_PANELS]
    varied = [k for k, name in enumerate(KEYS) if estimates[name].nunique() > 1 or name == "parameter"]
    with panels(len(found), columns=4, height=1.45) as (figure, grid):
        for axes, (key, fits) in zip(grid, found):
            axes.axhspan(*stats.binom.interval(0.99, len(fits), 1 / BINS), color=GREY, alpha=0.25, lw=0)
            counts, width = _counts(fits["rank"].to_numpy(), possible), possible / BINS
            axes.bar(np.arange(BINS) * width, counts, 0.92 * width, align="edge", color=BLUE, alpha=0.75)
            axes.set(title=", ".join(str(key[k]) for k in varied), xlim=(0, possible))
        shared_labels(figure, "rank of the true value among the posterior's draws", "replicates")
    return figure


def verdict(summary: pd.DataFrame) -> tuple[str, bool]:
    """And whether it is a warning."""
    tested = summary.dropna(subset="p_value")
    if tested.empty or tested["replicates"].min() < 5 * BINS:
        return f"A test of the ranks needs at least {5 * BINS} replicates.", True
    limit = SIZE / len(tested)
    if len(uneven := tested[tested["p_value"] < limit]):
        names = [f"{row.parameter} ({row.scenario}, {row.method})" for row in uneven.itertuples()]
        return f"The ranks are not uniform for {', '.join(names)}.", True
    return (
        f"No ranks depart from uniform: the least of {len(tested)} p-values is {tested['p_value'].min():.3f}, and "
        f"Bonferroni's {SIZE:.0%} limit is {limit:.4f}."
    ), False


def add_ranks(document: Document, results: StudyTables) -> None:
    estimates, summary, possible = results.estimates, results.summary, results.plan["ranks"]
    document.text(
        "Each replicate draws parameters from the priors, simulates a series and fits it. If the posterior is right, "
        f"the true value's rank among {possible - 1} of its draws is uniform."
    )
    document.text(*verdict(summary))
    for k, (method, fits) in enumerate(estimates.dropna(subset="rank").groupby("method", sort=False), 1):
        caption = f"Ranks under {method}. If they are uniform, each bar ends in the band with probability 0.99."
        document.figure(f"ranks-{k}", rank_plot(fits, possible), caption)
    shown = summary.assign(**summary[["mean_rank", "coverage_90", "p_value"]].map("{:.3f}".format))
    caption = f"The mean rank should be near 0.5. The p-value is that of a chi-square test on {BINS} bins."
    document.table("ranks", shown.rename(columns=lambda name: name.replace("_", " ")), caption)
