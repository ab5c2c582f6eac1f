"""Why a printed cell differs from ours. Each cause is given only if the numbers of this run bear it out.

One that blames the paper also needs a value that this package did not make: one from `independent.py`, a closed form,
or another of the paper's own columns.
"""

import math
from collections.abc import Mapping
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pandas as pd

from latentarma.comparison.papers.common import ALLOWED_ERRORS, Beside, Entry, agree
from latentarma.comparison.papers.designs import LENNON_YUAN, LENNON_YUAN_SIZES
from latentarma.comparison.papers.independent import SAME_LOGLIK, Logliks, confirms, stored
from latentarma.comparison.study.measures import Measure
from latentarma.numerics.arrays import Floats

MCEM, SIMULATED = "MCEM", "Simulated likelihood"
TERMS = ("ar1", "ma1")
CLEARLY_HIGHER = 0.5  # log-likelihood units, far beyond the filter's error


def _clearly_above(first: Measure, value: float) -> bool:
    return first[0] - ALLOWED_ERRORS * first[1] > value


def _arma_bounds(n: int) -> list[float]:
    """The asymptotic RMSEs of ar1 and ma1 for an undigitised ARMA(1, 1) (Brockwell & Davis 1991, example 8.8.3)."""
    phi, theta = (LENNON_YUAN[name] for name in TERMS)
    return [abs((1 + phi * theta) / (phi + theta)) * math.sqrt((1 - each**2) / n) for each in (phi, theta)]


def _simulation_is_confirmed(table: Beside) -> bool:
    """Our methods may agree because they share a fault. So they must match the paper's other method, and theory."""
    *shorter, longest = LENNON_YUAN_SIZES
    cells = [table.entries[(name, "rmse", n), SIMULATED] for name in TERMS for n in shorter]
    oracle = [table.values[(name, "rmse", longest), "oracle"][0] for name in TERMS]
    matches_theory = np.allclose(oracle, _arma_bounds(longest), rtol=0.15)
    return bool(matches_theory) and all(cell.printed_agrees_with(cell.ours) for cell in cells)


def lennon_yuan_1(table: Beside, entry: Entry, short_estimates: Floats) -> str | None:
    """`short_estimates` are MCEM's of ar1, at the shortest length."""
    if not _simulation_is_confirmed(table):
        return None
    n = entry.row[2]
    bounds = _arma_bounds(n)
    rows = [(name, "rmse", n) for name in TERMS]
    printed = [table.entries[row, entry.column].printed for row in rows]
    bound_text = f"the asymptotic bound for undigitised data (RMSE {bounds[0]:.3f} and {bounds[1]:.3f})"

    def agrees_with(*others: str) -> bool:
        return all(agree(table.values[row, entry.column], table.values[row, other]) for row in rows for other in others)

    if entry.column == MCEM and n == LENNON_YUAN_SIZES[0]:
        squares, negative = (short_estimates - LENNON_YUAN["ar1"]) ** 2, short_estimates < 0
        below_oracle = all(_clearly_above(table.values[row, "oracle"], each) for row, each in zip(rows, printed))
        if np.allclose(printed, bounds, rtol=0.1) and below_oracle and agrees_with(SIMULATED):
            return (
                f"The printed errors are about {bound_text}, and far below what the oracle achieves on the undigitised "
                f"series here. At this length {negative.mean():.1%} of the series give a negative ar1, and they make "
                f"{squares[negative].sum() / np.nansum(squares):.0%} of its MSE. Run to convergence, MCEM agrees with "
                "simulated likelihood on the same series. The paper does not give its stopping tolerance."
            )
    elif entry.column == MCEM:
        scaled = [table.entries[("ar1", "rmse", size), MCEM].printed * math.sqrt(size) for size in LENNON_YUAN_SIZES]
        if agrees_with(SIMULATED, "ml") and (np.diff(scaled) > 0).all():
            return (
                "Run to convergence, MCEM agrees with simulated likelihood and ml on the same series. The printed MCEM "
                "errors shrink more slowly than 1 / √n, which suggests noise from the optimiser or the stopping rule; "
                "the paper does not give their tolerances."
            )
    elif agrees_with("ml") and all(
        each <= min(bound, table.values[row, "oracle"][0]) for row, each, bound in zip(rows, printed, bounds)
    ):
        return f"The printed spread is at or below {bound_text}, and below the oracle's here. Ours agrees with ml."
    return None


def lennon_yuan_2(table: Beside, entry: Entry, at_ours: float, at_printed: float) -> str | None:
    """With our log-likelihoods at our MCEM estimate and at the printed one."""
    name, quantity = entry.row
    known = stored("polio negbin")
    loglik_gap = at_ours - at_printed
    is_likelier_negative = (
        entry.column == SIMULATED and known["gain from a change of sign"].get(name, 0) > CLEARLY_HIGHER
    )
    if quantity == "estimate" and is_likelier_negative and entry.printed_agrees_with((-entry.value, entry.ours[1])):
        return "The minus sign is missing in print."
    if entry.row == ("dispersion", "se"):
        of_size = entry.value / table.values[("dispersion", "estimate"), entry.column][0] ** 2
        if all(math.isclose(each, entry.printed, rel_tol=0.01) for each in (of_size, known["s.e. of the size"])):
            return (
                f"The printed value is the standard error of the size, 1 / dispersion, for which ours is {of_size:.3f}."
            )
    is_confirmed = abs(at_printed - known["at printed MCEM"]) < SAME_LOGLIK
    if is_confirmed and entry.column == MCEM and name in (terms := ("ar1", "ar2", "ma1")):
        pairs = [(table.entries[(each, "estimate"), MCEM], table.entries[(each, "se"), MCEM]) for each in terms]
        apart = max(abs(estimate.value - estimate.printed) / se.printed for estimate, se in pairs)
        if apart < 0.25 and abs(loglik_gap) < 0.2 and all(abs(se.value / se.printed - 1) < 0.15 for _, se in pairs):
            return (
                f"Too large for Monte Carlo error, yet small: the estimates are at most {apart:.2f} standard errors "
                f"and {abs(loglik_gap):.2f} log-likelihood units apart, on one flat ridge. The paper's Nelder-Mead "
                "M-step may stop elsewhere on it than our exact gradients do; its tolerance is not given, so we could "
                "not confirm this."
            )
    return None


def allcroft_glasbey_1(table: Beside, entry: Entry) -> str | None:
    exact = stored("inverse correlations").get(" / ".join(map(str, entry.row)))
    if entry.column != "α" or exact is None or not confirms(exact, entry.value):
        return None
    rounded = Decimal(exact)
    for decimals in (entry.decimals + 1, entry.decimals):
        rounded = rounded.quantize(Decimal(10) ** -decimals, ROUND_HALF_UP)
    if entry.ours[1] == 0 and rounded == Decimal(entry.text):
        return f"The exact value is {entry.value:.{entry.decimals + 3}f}, which gives the printed one if rounded twice."
    return None


def allcroft_glasbey_2(
    table: Beside, entry: Entry, without_rarest: Mapping[tuple[str, int, str], Measure]
) -> str | None:
    """`without_rarest` has each efficiency without the process whose events are rarest and most clustered."""
    if entry.value < entry.printed:
        rest = without_rarest[entry.row]
        closes_half = rest[0] > (entry.value + entry.printed) / 2
        if entry.row[0] == "AR(1)" and closes_half and (rest[0] > entry.printed or entry.printed_agrees_with(rest)):
            return (
                "One process makes this difference: without φ = 0.9 at threshold 1, where a short series may have "
                f"only one or two events, ours is {rest[0]:.0f}. Its tetrachoric correlations are then near -1, and "
                "the paper does not say how it bounds them."
            )
    elif entry.printed_agrees_with(table.values[entry.row, "shortest n'"]):
        if entry.row[0] == "MA(1)":
            return "The paper runs this method for MA(1) only at n' = 2, and there (the shortest n') we agree."
        return (
            "Choosing n' for each process from its own replicates flatters every method, and how much depends on the "
            "windows tried, which the paper does not list. At the shortest n', where nothing is chosen, ours is "
            "within three combined errors of the printed value."
        )
    return None


def determinant_remark(efficiencies: list[Measure]) -> str:
    """From the percentage efficiencies of the forms with the log determinant."""
    higher = [value for value, error in efficiencies if _clearly_above((value, error), 100)]
    lower = [value for value, error in efficiencies if _clearly_above((-value, error), -100)]
    counts = f"Of {len(efficiencies)} cells, {len(higher)} are clearly above 100 and {len(lower)} clearly below"
    if not np.isfinite(efficiencies).all():
        return "Some cells have no value, so the remark is not judged."
    if not higher:
        return f"{counts}, so the remark on efficiency holds."
    return (
        f"{counts}, and the highest is {max(higher):.0f}. No independent value confirms this, so it may be a "
        "difference between our versions of these methods and the paper's."
    )


def _slipped_point(entry: Entry) -> bool:
    return abs(entry.value - 10 * entry.printed) <= 10.0 ** (1 - entry.decimals)


def davis_glm(table: Beside, entry: Entry) -> str | None:
    quantity, term = entry.row
    known = {column: values[term] for column, values in stored("polio GLM").items()}
    # The GLM estimates the same coefficient.
    if quantity == "Zeger" and _slipped_point(entry) and abs(10 * entry.printed - known["GLM"]) < known["GLM s.e."]:
        return f"A misplaced decimal point: {10 * entry.printed:.2f} is meant."
    if quantity.startswith("Zeger"):
        names = [row[1] for row in table.rows if row[0] == "Zeger"]
        pairs = [[table.entries[(each, name), "value"] for each in ("Zeger", "Zeger s.e.")] for name in names]
        if all(
            (_slipped_point(estimate) or abs(estimate.value - estimate.printed) < se.printed / 3)
            and abs(se.value / se.printed - 1) < 0.1
            for estimate, se in pairs
        ):
            return (
                "Estimating equations depend on their working covariance, which the slides do not give. Ours is the "
                "fitted latent process plus Poisson noise. Every estimate is within a third of a standard error."
            )
    elif quantity not in known or not confirms(known[quantity], entry.value):
        return None
    elif quantity == "asymptotic s.e.":
        if math.isclose(known["with geometric decay"], entry.printed, rel_tol=0.005):
            return (
                "The slides evidently let the covariance of exp(x) decay geometrically, as 0.77 × 0.77^lag; that gives "
                "the last column. Ours uses the exact covariance of the log-normal process."
            )
    elif 0 < (known[quantity] - entry.printed) * np.sign(entry.value) < 10.0**-entry.decimals:
        return f"The value is {entry.value:.{entry.decimals + 1}f}, cut short in print."
    return None


def _negative_peaks(entry: Entry, estimates: pd.Series) -> str | None:
    """If the printed mean or deviation of ar1 lies between ours with and without the negative estimates."""
    kept = estimates[estimates > 0]
    without = kept.mean() if entry.column == "mean" else kept.std()
    between = (entry.printed - entry.value) * (entry.printed - without) < 0
    if len(kept) == len(estimates) or not (between or entry.printed_agrees_with((without, entry.ours[1]))):
        return None
    return (
        f"We search from several starts, and {1 - len(kept) / len(estimates):.1%} of the simulated series have their "
        f"highest peak at a negative ar1. The rest have mean {kept.mean():.3f} and s.d. {kept.std():.3f}."
    )


def davis_polio(table: Beside, entry: Entry, logliks: Logliks, simulated_ar1: Mapping[str, pd.Series]) -> str | None:
    method, term = entry.row
    if not logliks.are_confirmed(method):
        return None
    if entry.column != "estimate":
        return _negative_peaks(entry, simulated_ar1[method]) if term == "ar1" else None
    if logliks.shortfall(method) > CLEARLY_HIGHER:
        return "The printed fits do not maximise the likelihood, as the log-likelihoods below show."
    return None


def davis_asthma(table: Beside, entry: Entry, logliks: Logliks, simulated_ar1: pd.Series) -> str | None:
    is_fit = entry.column in logliks.at_ours
    if not logliks.are_confirmed(entry.column if is_fit else "AL"):
        return None
    if entry.row == ("h7",):
        independent = stored(logliks.name)["estimate"][list(table.rows).index(entry.row)]
        is_scaled = (
            15 < entry.value / entry.printed < 25 and 15 < independent / table.entries[entry.row, "AL"].printed < 25
        )
        return "The slides scale humidity differently, by about 20." if is_scaled else None
    if is_fit:
        if not logliks.shortfall(entry.column) > CLEARLY_HIGHER:
            return None
        return (
            "The printed fits do not maximise the likelihood of this copy of the data, as the log-likelihoods below "
            "show. The slides' covariates may not be quite these."
        )
    if entry.row == ("ar1",):
        return _negative_peaks(entry, simulated_ar1)
    centre = table.entries[entry.row, "AL"]
    if entry.column == "mean" and entry.printed_agrees_with(
        (entry.value - centre.value + centre.printed, entry.ours[1])
    ):
        return "Each simulation is centred on its own fit, and the fits differ by as much."
    return None
