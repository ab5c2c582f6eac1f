"""What was found out about each printed cell that differs from ours."""

from typing import Any


def lennon_yuan_1(row: tuple[Any, ...], column: str) -> str | None:
    if column == "MCEM" and row[2] == 250:
        return (
            "The printed errors are about the asymptotic bound for undigitised data (RMSE 0.147 and 0.178), and "
            "far below what the oracle achieves on the undigitised series here. At this length a few series in "
            "a hundred have their peak at a negative ar1, and they dominate the error. Run to convergence, MCEM "
            "agrees with simulated likelihood on the same series. The paper does not give its stopping tolerance."
        )
    if column == "MCEM":
        return (
            "Run to convergence, MCEM agrees with simulated likelihood and ml on the same series, as it should for "
            "counts this fine. The printed MCEM errors shrink more slowly than 1 / √n, which suggests noise from "
            "the optimiser or the stopping rule; the paper does not give their tolerances."
        )
    if row[2] == 1000:
        return (
            "The printed spread is at or below the asymptotic bound for undigitised data (RMSE 0.073 and 0.089), "
            "and below the oracle's here. No estimator of ours reaches it."
        )
    return None


def lennon_yuan_2(row: tuple[Any, ...], column: str) -> str | None:
    if (*row, column) == ("cos12", "estimate", "Simulated likelihood"):
        return "The minus sign is missing in print."
    if (*row, column) == ("dispersion", "se", "MCEM"):
        return "The printed value is the standard error of the size, not of its reciprocal; see below."
    if column == "MCEM" and row[0] in ("ar1", "ar2", "ma1"):
        return (
            "Too large for Monte Carlo error, yet small: the estimates lie along one flat ridge, about a tenth of a "
            "standard error apart, and the errors change along it. The paper's Nelder-Mead M-step may stop short on "
            "that ridge, where ours uses exact gradients; its tolerance is not given, so we could not confirm this."
        )
    return None


def allcroft_glasbey_1(row: tuple[Any, ...], column: str) -> str | None:
    if (*row, column) == ("ARMA(1,1)", 10, "α"):
        return "The exact value is -0.024499..., so the printed one was probably rounded twice."
    return None


def allcroft_glasbey_2(row: tuple[Any, ...], column: str) -> str | None:
    if row == ("AR(1)", 100, "Spectral (G)"):
        return (
            "One process dominates this cell: φ = 0.9 with threshold 1, where a series of 100 may have only one or "
            "two events. Its tetrachoric correlations are then near -1, and the cell depends on how those are "
            "bounded, which the paper does not say. We allow them to reach -0.99999."
        )
    if row[0] == "MA(1)":
        return (
            "The paper runs this method for MA(1) only at n' = 2, and there (the shortest n') we agree. Longer "
            "windows pull its estimate towards zero, which hindsight rewards when the truth is zero."
        )
    return (
        "Choosing n' for each process from its own 100 replicates flatters every method, and how much depends on "
        "the windows tried, which the paper does not list. At the shortest n', where nothing is chosen, ours is "
        "within three combined errors of the printed value."
    )


def davis_glm(row: tuple[Any, ...], column: str) -> str | None:
    if row == ("Zeger", "sin12"):
        return "A misplaced decimal point: -0.48 is meant."
    if row[0].startswith("Zeger"):
        return (
            "Estimating equations depend on their working covariance, which the slides do not give. Ours is the "
            "fitted latent process plus Poisson noise. Every estimate is within a third of a standard error."
        )
    if row[0] == "asymptotic s.e.":
        return (
            "The slides evidently let the covariance of exp(x) decay geometrically, as 0.77 × 0.77^lag; that gives "
            "the last column. Ours uses the exact covariance of the log-normal process."
        )
    return "The value is 0.0988, cut short in print." if row == ("GLM s.e.", "cos6") else None


NEGATIVE_PEAKS = (
    "The latent process is weak, and some simulated series have their highest peak at a negative ar1. We search "
    "from several starts and so find it. The sentence below gives the figures without those series."
)


def davis_polio(row: tuple[Any, ...], column: str) -> str | None:
    if column == "estimate":
        return "The printed fits do not maximise the likelihood, as the log-likelihoods below show."
    return NEGATIVE_PEAKS if row[1] == "ar1" else None


def davis_asthma(row: tuple[Any, ...], column: str) -> str | None:
    if row[0] == "h7":
        return "The slides scale humidity differently, by about 20."
    if column in ("IS", "AL"):
        return (
            "The printed fits do not maximise the likelihood of this copy of the data, as the log-likelihoods below "
            "show; glmmTMB agrees with ours. The Sunday and later school-term effects differ by about a standard "
            "error, so the slides' covariates may not be quite these."
        )
    return NEGATIVE_PEAKS if row[0] == "ar1" else "Each simulation is centred on its own fit, and the fits differ."
