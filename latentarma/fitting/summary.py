"""A fit as text, and as plain values."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data.calendars import described
from latentarma.data.clock import DAY
from latentarma.inference.fitted import Fitted
from latentarma.inference.intervals import interval_table, intervals, require_coverage
from latentarma.inference.uncertainty import shows_calibrated
from latentarma.models.data_warnings import may_lack_zeros
from latentarma.models.problem import Problem

WIDTH = 100


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def number(value: float, digits: int = 4) -> str:
    """Fixed decimals, unless they would hide the value or run long."""
    if not math.isfinite(value):
        return "-"
    plain = value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e6
    return f"{value:.{digits}f}" if plain else f"{value:.2g}" if abs(value) < 1 else f"{value:.4g}"


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Each column of numbers with as many decimals as its size calls for."""

    def column(values: pd.Series) -> pd.Series:
        if values.dtype.kind != "f":
            return values
        if values.name == "p_value":
            return values.map(lambda p: number(p) if p >= 1e-3 or math.isnan(p) else f"{p:.1e}")
        digits = 0 if (values.dropna() % 1 == 0).all() else 1 if values.abs().min() >= 100 else 3
        return values.map(lambda value: number(value, digits) if digits or math.isnan(value) else f"{value:.0f}")

    return table.apply(column)


def shown_intervals(fit: Fitted, level: float = 0.95) -> pd.DataFrame:
    """Calibrated ones where the series is short, and otherwise the usual ones."""
    require_coverage(level)
    if shows_calibrated(fit):
        return interval_table(fit.problem, fit.reference.limits(level, len(fit.problem.names)))
    return interval_table(fit.problem, intervals(fit.problem, fit.estimate, fit.se.to_numpy(), level))


def interval_note(fit: Fitted) -> str:
    if not shows_calibrated(fit):
        return ""
    return " ".join(["The intervals are calibrated for a short series, and are not Wald's.", *fit.reference.warnings])


def coefficients(fit: Fitted, level: float = 0.95) -> pd.DataFrame:
    limits = shown_intervals(fit, level)
    table = pd.concat([fit.params, fit.se, limits], axis=1).map(number)
    table.loc[list(fit.problem.fixed), "se"] = "fixed"
    return table.rename(columns={"lower": f"{50 * (1 - level):.3g}%", "upper": f"{50 * (1 + level):.3g}%"})


def time_reading(problem: Problem) -> str:
    """How time was read, and how many periods were filled in."""
    model, timeline = problem.model, problem.timeline
    if not model.time:
        return "Time: the rows in the order given, as consecutive periods; none filled in"
    clock, filled = timeline.clock, int(np.sum(timeline.rows < 0))
    labels = clock.labels(np.array([timeline.ticks.min(), timeline.ticks.max()]))
    if isinstance(labels, pd.DatetimeIndex):
        labels = labels.strftime("%Y-%m-%d %H:%M" if clock.unit == "millisecond" and clock.step % DAY else "%Y-%m-%d")
    spelling = timeline.format.spelling or ("numbers" if clock.unit == "number" else "dates")
    if clock.per_year and "dates" in spelling:
        spelling += f" of {described(timeline.format.calendar or clock.per_year)}"
    zone = f" in {clock.zone}" if clock.zone else " with the UTC offsets given" if clock.offsets else ""
    filling = (
        f"{filled:,} absent period{'s' * (filled > 1)} filled in as {model.absent}"
        if filled
        else "no periods filled in"
    )
    hint = " (no count is zero: see absent='zero')" if may_lack_zeros(problem) else ""
    return (
        f"Time: {', '.join(model.time_columns)} read as {spelling}{zone}, {labels[0]} to {labels[1]}, spaced by "
        f"{clock.spacing}; {filling}{hint}"
    )


def headline(fit: Fitted) -> list[str]:
    problem, model = fit.problem, fit.model
    size = [f"{problem.nobs:,} observations"]
    if problem.n > problem.nobs:
        size.append(f"{problem.n - problem.nobs:,} missing")
    if model.group:
        size.append(f"in {problem.timeline.series[-1] + 1} series")
    error = f" (Monte Carlo error {fit.loglik_mcse:.3f})" if fit.loglik_mcse >= 0.0005 else ""
    return [
        f"{model.label}, {problem.family.link} link: {model.formula}",
        f"Fitted by {fit.method}{'' if fit.converged else ' (NOT CONVERGED)'}; {', '.join(size)}",
        time_reading(problem),
        f"Log-likelihood {fit.loglik:.3f}{error}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}",
    ]


def scalar_diagnostics(fit: Fitted) -> dict[str, Any]:
    found = {name: value for name, value in fit.diagnostics.items() if isinstance(value, str | int | float)}
    if "r_hat" in fit.diagnostics:
        found["largest_r_hat"] = max(fit.diagnostics["r_hat"].values(), default=math.nan)
        found["least_effective_size"] = float(found.pop("effective_size", math.nan))
    return found


def describe(fit: Fitted, level: float) -> Summary:
    parts = ["\n".join(headline(fit)), coefficients(fit, level).to_string()]
    if note := interval_note(fit):
        parts.append(textwrap.fill(note, WIDTH))
    for name, value in fit.diagnostics.items():
        if isinstance(value, pd.DataFrame) and name != "trace":
            parts.append(f"{name.replace('_', ' ').capitalize()}\n{value.map(number).to_string()}")
    shown = {name: value for name, value in scalar_diagnostics(fit).items() if name != "objective"}
    other_mode = shown.pop("other_mode", "")
    if shown:
        pairs = [
            f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}" for name, value in shown.items()
        ]
        parts.append(textwrap.fill(", ".join(pairs), WIDTH))
    if other_mode not in " ".join(fit.warnings):
        parts.append(textwrap.fill(f"Note: {other_mode}", WIDTH))
    parts += [textwrap.fill(f"Warning: {text}", WIDTH) for text in (*fit.warnings, *fit.likelihood.warnings)]
    return Summary("\n\n".join(parts))


def finite(value: Any) -> Any:
    return (float(value) if math.isfinite(value) else None) if isinstance(value, float) else value


def plain(fit: Fitted) -> dict[str, Any]:
    return {
        "method": fit.method,
        "params": {name: finite(value) for name, value in fit.params.items()},
        "se": {name: finite(value) for name, value in fit.se.items()},
        "loglik": finite(fit.loglik),
        "converged": fit.converged,
        "warnings": fit.warnings,
        "loglik_mcse": finite(fit.loglik_mcse),
        "aic": finite(fit.aic),
        "bic": finite(fit.bic),
        "nobs": fit.nobs,
        "time": time_reading(fit.problem).removeprefix("Time: "),
        "periods_filled_in": int(np.sum(fit.problem.timeline.rows < 0)),
        "diagnostics": {name: finite(value) for name, value in scalar_diagnostics(fit).items()},
    }


def setup_notes(seconds: Mapping[str, float]) -> list[str]:
    """What the times leave out, if it is worth a mention."""
    shown = ", ".join(f"{label} {value:.1f} s" for label, value in seconds.items() if value >= 0.05)
    return [f"Times leave out compiling and importing, which took: {shown}."] if shown else []
