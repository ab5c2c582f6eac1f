"""The guide to choosing an estimator. Every sentence is made from the standings."""

import numpy as np
import pandas as pd

from latentarma.comparison.papers.three_way.design import SIZES, WRONG
from latentarma.comparison.papers.three_way.scores import CLOSE, Agreement
from latentarma.comparison.study.summary import StudyTables

NEARLY_AS_OFTEN = 0.1  # of the designs
AGREE = 0.9  # the share of series on which two methods must be close
FACTORS = ("marginal_level", "process_level", "complication_level", "n_level")


def _design(row: pd.Series) -> str:
    return f"{row['scenario']}, n = {row['n']}"


def right_models(table: pd.DataFrame) -> pd.DataFrame:
    return table[~table["complication_level"].isin(WRONG)]


def _recommendation(title: str, rows: pd.DataFrame) -> str:
    """The quickest method that is sound nearly as often as any."""
    by_method, designs = rows.groupby("method", sort=False), len(rows.drop_duplicates(["scenario", "n"]))
    sound, seconds = by_method["sound"].sum(), by_method["seconds"].median()
    counts = ", ".join(
        f"{method} {count}" for method, count in sound.sort_values(ascending=False, kind="stable").items()
    )
    if sound.max() < designs / 2 or seconds.isna().all():
        return f"{title}: no method is sound in most of the {designs} designs ({counts})."
    choice = seconds[sound >= sound.max() - NEARLY_AS_OFTEN * designs].idxmin()
    return f"{title}: use {choice}. Of {designs} designs, those in which each is sound: {counts}."


def recommendations(table: pd.DataFrame) -> list[str]:
    rows, short, long = right_models(table), SIZES[1], SIZES[3]
    classes = {
        f"Up to {short} periods": rows["n"] <= short,
        f"About {SIZES[2]} periods": (rows["n"] > short) & (rows["n"] < long),
        f"From {long} periods": rows["n"] >= long,
    }
    return [_recommendation(title, rows[chosen]) for title, chosen in classes.items() if chosen.any()]


def faults(table: pd.DataFrame, method: str) -> str:
    own = right_models(table).query("method == @method")
    found = []
    if len(rows := own[own["inefficient"]]):
        worst = rows.loc[rows["efficiency"].idxmin()]
        name = "the ARMA terms" if worst["dependence"] == worst["efficiency"] else worst["marginal_parameter"]
        found.append(
            f"is inefficient in {len(rows)} (at worst {worst['efficiency']:.2f}, for {name}: {_design(worst)})"
        )
    if len(rows := own[own["undercovers"]]):
        worst, warned = rows.loc[rows["coverage"].idxmin()], rows["warned_misses"].sum() / rows["misses"].sum()
        found.append(
            f"covers too little in {len(rows)}, where {warned:.0%} of its misses come with a warning (at worst "
            f"{worst['coverage']:.0%} of {worst['intervals']} intervals, for {worst['coverage_parameter']}: "
            f"{_design(worst)})"
        )
    if len(rows := own[own["often_incomplete"]]):
        found.append(f"often gives no interval or does not converge in {len(rows)}")
    verdict = f"it {'; '.join(found)}" if found else "it shows no fault"
    return f"{method} takes {own['seconds'].median():.2g} s in the median design. Of {len(own)} designs, {verdict}."


def wrong_models(table: pd.DataFrame) -> list[str]:
    lines = []
    for _, rows in table[table["complication_level"].isin(WRONG)].groupby("scenario", sort=False):
        coverages = ", ".join(f"{row.method} {row.coverage:.0%}" for row in rows.itertuples())
        line = f"{_design(rows.iloc[0])}: the lowest coverage is {coverages}."
        if len(short := rows[rows["undercovers"]]):
            warned = short["warned_misses"].sum() / short["misses"].sum()
            line += f" Where it is too low, {warned:.0%} of the misses come with a warning."
        lines.append(line)
    return lines


def agreement_text(method: str, other: str, found: Agreement) -> str:
    if not found.series:
        return f"No series was fitted by both {method} and {other}."
    facts = (
        f"every estimate is within {CLOSE} standard errors on {found.close:.0%} of {found.series:,} series, and the "
        f"median ratio of standard errors is {found.se_ratio:.2f}"
    )
    if found.close >= AGREE and abs(np.log(found.se_ratio)) < 0.05:
        return f"{method} agrees with {other}: {facts}."
    return f"{method} often differs from {other}: {facts}. No cause has been established."


def paper_mcem(results: StudyTables) -> list[str]:
    """Its largest bias in ar1, beyond that of ml on the same series."""
    rows = results.differences("ml").query("method == 'mcem-paper' and parameter == 'ar1'").dropna(subset="bias_mcse")
    if rows.empty:
        return []
    biased = rows[(rows["bias"].abs() > 3 * rows["bias_mcse"]) & (rows["bias"].abs() > 0.05)]
    if biased.empty:
        return [f"mcem-paper is not clearly more than 0.05 from ml, in ar1, in any of {len(rows)} AR(1) designs."]
    worst = biased.loc[biased["bias"].abs().idxmax()]
    return [
        f"mcem-paper, as published, misses ml's ar1 by over 0.05 on average in {len(biased)} of {len(rows)} AR(1) "
        f"designs (at worst by {abs(worst['bias']):.2f}: {_design(worst)})."
    ]


def by_factor(table: pd.DataFrame) -> pd.DataFrame:
    """For each level of each factor: in how many of its designs each method is sound."""
    rows, parts = right_models(table), []
    for factor in FACTORS:
        groups = rows.groupby([factor, "method"], sort=False)["sound"]
        counts = groups.sum().unstack(sort=False)
        counts.insert(0, "designs", groups.size().unstack(sort=False).iloc[:, 0])
        counts = counts.sort_index() if factor == "n_level" else counts
        parts.append(counts.reset_index(names="level").assign(factor=factor.removesuffix("_level")))
    joined = pd.concat(parts).rename_axis(columns=None)
    return joined[["factor", *joined.columns.drop("factor")]]
