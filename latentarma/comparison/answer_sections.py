"""The parts of a fit's report that answer questions: effects, the counterfactual, and the forecast."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

import pandas as pd

from latentarma.comparison.document import Document
from latentarma.errors import InputError, UnsupportedError
from latentarma.fitting.counterfactual import Counterfactual
from latentarma.fitting.forecast import Forecast
from latentarma.fitting.result import Fit
from latentarma.fitting.summary import as_text
from latentarma.inference.uncertainty import DESCRIBED, uncertainty_of
from latentarma.models.formulas.interruptions import INTERRUPTIONS
from latentarma.models.formulas.parsing import factors_of
from latentarma.numerics.warning_scopes import recorded

SHOWN_ROWS = 36


@contextmanager
def _noting(document: Document, what: str) -> Iterator[None]:
    """Warnings go into the report, and so does the reason for leaving something out."""
    with recorded() as caught:
        try:
            yield
        except InputError as error:
            document.text(f"No {what}: {error}")
    for text in dict.fromkeys(caught):
        document.text(text, warning=True)


def _add_rows(document: Document, name: str, table: pd.DataFrame, caption: str) -> None:
    more = f" These are the first {SHOWN_ROWS} of {len(table):,} rows." if len(table) > SHOWN_ROWS else ""
    shown = as_text(table[:SHOWN_ROWS]).rename_axis([each or " " for each in table.index.names])
    document.table(name, shown.reset_index(allow_duplicates=True).astype(str), caption + more)


def add_effects(document: Document, fit: Fit, tables: Mapping[str, pd.DataFrame]) -> None:
    if any(map(factors_of, fit.model.formulas.values())):
        document.heading("Effects")
        with _noting(document, "effects"):
            if len(tests := fit.term_tests()):
                _add_rows(document, "terms", tests, "Joint tests of each term, given all the others.")
            basis = DESCRIBED[uncertainty_of(fit).kind]
            with suppress(UnsupportedError):
                _add_rows(document, "ratios", fit.ratios(), f"Ratios for one unit, with 95% limits. {basis}")
            caption = f"The mean with its 95% interval, and every other term at its average. {basis}"
            document.figure("effects", fit.plot_effects(), caption)
    for k, (title, table) in enumerate(tables.items(), 1):
        document.heading(title)
        _add_rows(document, f"table-{k}", table.to_frame().T if isinstance(table, pd.Series) else table, "")


def add_vector(document: Document, fit: Fit) -> None:
    document.heading("Between the series")
    caption = "Cross-correlations after the regression, in the 95% range of series simulated from the fit."
    document.figure("cross-correlations", fit.plot("cross-correlations"), caption)
    with _noting(document, "tests between the series"):
        caption = "Does the past of one series help to predict another? The p-values are not adjusted for their number."
        _add_rows(document, "granger", fit.granger_tests(), caption)


def add_counterfactual(document: Document, fit: Fit, found: Counterfactual | None) -> None:
    factors = [factor for terms in fit.model.formulas.values() for factor in factors_of(terms)]
    if found is None and not any(factor.calls(name) for factor in factors for name in INTERRUPTIONS):
        return
    document.heading("Counterfactual")
    with _noting(document, "counterfactual"):
        for text in found.warnings if found else ():
            document.text(text, warning=True)
        found = found or fit.counterfactual()
        caption = f"The totals {found.scenario}, with {100 * found.level:g}% limits. {found.basis}"
        _add_rows(document, "counterfactual", found.table(), caption)
        document.figure("counterfactual", found.plot(), f"The series, and what was to be expected {found.scenario}.")
        _add_rows(document, "counterfactual-periods", found.periods, "By period.")


def add_forecast(document: Document, forecast: Forecast) -> None:
    document.heading("Forecast")
    for warning in forecast.warnings:
        document.text(warning, warning=True)
    document.figure("forecast", forecast.plot(), "The forecast mean and central intervals, given the whole history.")
    _add_rows(document, "forecast", forecast.table(), "With 90% limits.")
    if len(forecast.index) > 1:
        with _noting(document, "total"):
            both = pd.concat([forecast.total().table(), forecast.maximum().table()])
            _add_rows(document, "total", both, "Over everything forecast, from joint paths, with 90% limits.")
