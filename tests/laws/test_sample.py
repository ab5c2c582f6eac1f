"""A seeded sample of the laws, over everything that is registered. benchmarks/laws.py runs them all."""

import inspect

import pytest

import latentarma as la
from latentarma.fitting.registry import ESTIMATORS
from latentarma.laws import questions, suite
from latentarma.laws.exemptions import EXEMPTIONS
from latentarma.models.families import FAMILIES
from latentarma.models.processes.base import PROCESSES

TASKS = suite.sampled(list(suite.planned(suite.whole_product())), seed=1, laws_each=4)


@pytest.mark.parametrize("task", TASKS, ids=[case.label for case, _ in TASKS])
def test_the_laws_hold(task):
    assert [each for each in suite.outcomes_of([task]) if each.result == suite.BROKEN] == []


def test_the_sample_holds_every_law_and_all_that_is_registered():
    def built_in(registry):
        return {name for name, kind in registry.items() if kind.__module__.startswith("latentarma.")}

    cases = [case for case, _ in TASKS]
    assert {case.model.family_name for case in cases} >= built_in(FAMILIES)
    assert {type(part).__name__ for case in cases for part in case.model.process.parts} >= built_in(PROCESSES)
    assert {case.method for case in cases} >= built_in(ESTIMATORS)
    assert {law for _, laws in TASKS for law in laws} == set(suite.laws())


def test_a_new_question_is_asked_with_no_new_test(monkeypatch):
    monkeypatch.setattr(la.Fit, "deviance", lambda self: -2 * self.loglik, raising=False)
    assert "deviance" in questions.questions()
    assert all(inspect.getattr_static(la.Fit, name) for name in questions.NOT_ASKED)


def test_each_exemption_names_laws_that_exist():
    assert {name for each in EXEMPTIONS for name in each.laws} <= {law.name for law in suite.laws()}
