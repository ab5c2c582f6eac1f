"""The laws can fail: each of these faults was once in the package, and breaks a law when it is put back."""

import re
from functools import partialmethod

import pytest

import latentarma as la
from latentarma.bayes import raw
from latentarma.comparison import faults
from latentarma.comparison.study import merging
from latentarma.data import spans, workbooks
from latentarma.inference import forecasting, hypotheses
from latentarma.laws import suite
from latentarma.models import predictors, scenarios
from latentarma.models.formulas import interruptions

FAULTS = {
    "a month is read as a week": (
        "the spelling of a time",
        (spans, "_months_if_possible", lambda columns, own, clock, series: spans.read_times(columns, own, series)),
    ),
    "a pulse covers one day of its span": (
        "the spelling of a time",
        (interruptions._Span, "last", interruptions._Span.first),
    ),
    "a workbook's 1.125 is 1,125": (
        "the format of the file",
        (workbooks, "TypedNumber", lambda value: str(value).replace(".", "") if value == 1.125 else str(value)),
    ),
    "knots follow the rows beside missing responses": (
        "values beside a missing response",
        (predictors.Predictors, "__init__", partialmethod(predictors.Predictors.__init__, every_row=True)),
    ),
    "the prior is centred only by an intercept": (
        "an intercept, or a mean for each level",
        (raw, "by_span", raw.by_column),
    ),
    "a forecast ignores new responses": ("responses in the future data", (forecasting, "_has_memory", lambda _: False)),
    "a row's position beats its time": (
        "a time that is given, and a row's position",
        (scenarios, "has_own_count", lambda _: False),
        (scenarios, "_is_the_fitted_table", lambda *_: True),
    ),
    "a ratio is tested against zero": (
        "a contrast and the parameter that it names",
        (hypotheses.Hypothesis, "is_testable", True),
        (hypotheses.Hypothesis, "_scale", hypotheses.Range()),
    ),
    "parts with other truths merge": ("merged parts and one run", (merging, "_settings_that_differ", lambda *_: "")),
    "a full disk is the method's fault": (
        "Ctrl-C or a full disk in a study",
        (faults, "is_machine_fault", lambda _: False),
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_that_is_put_back_breaks_a_law(fault, monkeypatch):
    name, *patches = FAULTS[fault]
    (law,) = (each for each in suite.laws() if each.name == name)
    method = la.estimator("bayes-importance" if "prior" in fault else "ml")
    (case,) = suite.cases_of([la.Model(family="poisson").observation], [la.ARMA(1, 0)], [method])
    assert suite.outcome_of(law, case.fresh()).result == suite.HOLDS
    for patch in patches:
        monkeypatch.setattr(*patch)
    outcome = suite.outcome_of(law, case.fresh())
    assert outcome.result == suite.BROKEN and not re.match(r"\w+Error: ", outcome.detail)
