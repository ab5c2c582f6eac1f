"""Put the laws to everything that is registered, or to some part of it."""

import sys
import traceback
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from latentarma.errors import is_interruption, is_machine_fault
from latentarma.fitting.registry import ESTIMATORS, name_of, resolve
from latentarma.laws import answers, arguments, codings, densities, interruptions, likelihoods, monte_carlo, spellings
from latentarma.laws.case import Case
from latentarma.laws.exemptions import exemption
from latentarma.laws.law import LAWS, Broken, Inapplicable, Law, Scope
from latentarma.laws.specimens import example_of, models_of, usable
from latentarma.models.estimate import Estimator
from latentarma.models.families import FAMILIES, Family
from latentarma.models.problem import Problem
from latentarma.models.processes import ARMA, Process
from latentarma.models.processes.base import PROCESSES
from latentarma.numerics.progress import listening, report
from latentarma.numerics.warning_scopes import silenced

# In this order: each takes for granted what those before it show.
MODULES = (densities, likelihoods, spellings, codings, answers, monte_carlo, arguments, interruptions)
HOLDS, BROKEN, EXEMPT, INAPPLICABLE, NOT_REACHED = "holds", "BROKEN", "exempt", "does not apply", "not reached"
# Methods that simulate take few draws. They state their larger error, so the laws are the same.
BRIEF: dict[str, dict[str, Any]] = {
    "bayes": {"draws": 250, "tune": 200, "chains": 2},
    "bayes-importance": {"draws": 1000},
    "gibbs": {"draws": 1000, "burn_in": 200},
    "ghk": {"draws": 500},
    "importance": {"draws": 500},
}
OTHER_ORDERS = (ARMA(0, 1), ARMA(1, 1), ARMA(2, 0), ARMA(0, 0))
POSTERIOR = "bayes-importance"  # the method whose posterior is asked every question


class Outcome(NamedTuple):
    law: str
    case: str
    result: str
    detail: str = ""


Task = tuple[Case, list[Law]]


def laws() -> list[Law]:
    order = [module.__name__ for module in MODULES]
    return sorted(LAWS, key=lambda law: order.index(law.test.__module__))


def registered() -> tuple[list[Family], list[Process], list[Estimator]]:
    families = [family() for family in FAMILIES.values()]
    processes = [example_of(process) for process in PROCESSES.values()]
    return families, processes, [resolve(name, BRIEF.get(name)) for name in ESTIMATORS]


def cases_of(
    families: Sequence[Family], processes: Sequence[Process], estimators: Sequence[Estimator], **options: Any
) -> Iterator[Case]:
    """Every combination that can be fitted, each with the richest model that its estimator takes."""
    for family in families:
        for process in map(usable, processes) if family.has_latent else [None]:
            models = list(models_of(family, process))
            for estimator in estimators:
                model = next((each for each in models if not estimator.unsupported(each)), None)
                if model is not None:
                    yield Case(model, estimator, **options)


def whole_product(seed: int = 0) -> list[Case]:
    """An estimator that fits none of the usual processes is given others."""
    families, processes, estimators = registered()
    cases = list(cases_of(families, processes, estimators, seed=seed))
    served = {case.method for case in cases}
    left = [estimator for estimator in estimators if name_of(estimator) not in served]
    return [*cases, *cases_of(families, OTHER_ORDERS, left, seed=seed)]


def planned(cases: Iterable[Case]) -> Iterator[Task]:
    """Each law goes to the first case of each thing that it depends on."""
    seen: set[tuple[Scope, Any]] = set()
    for case in cases:
        family = case.model.family_name
        keys = {
            Scope.FAMILY: family,
            Scope.MODEL: (family, case.model.process),
            Scope.ANSWERS: (family, case.model.process, case.method == POSTERIOR),
            Scope.FIT: (family, case.model.process, case.method),
            Scope.ESTIMATOR: case.method,
        }
        new = {scope for scope, key in keys.items() if (scope, key) not in seen}
        seen |= set(keys.items())
        yield replace(case, every_question=Scope.ANSWERS in new), [law for law in laws() if law.scope in new]


def sampled(tasks: Sequence[Task], seed: int, laws_each: int) -> list[Task]:
    """A few of the cases, among which is every family, process and estimator, each with a few of the laws.

    The laws are dealt out in turn, so that all are used. Those of the densities cost little, and go to every family.
    """
    rng = np.random.default_rng(seed)
    cases = [tasks[k][0] for k in rng.permutation(len(tasks))]
    deck = [law for law in laws() if not _is_basic(law)]
    dealer = cycle([deck[k] for k in rng.permutation(len(deck))])
    covered: set[Any] = set()
    sample: list[Task] = []
    while True:
        case = max(cases, key=lambda each: len(_uncovered(each, covered)))
        fresh = _uncovered(case, covered)
        if not fresh:
            return sample
        basic = [law for law in laws() if _is_basic(law) and ("family", case.model.family_name) in fresh]
        sample.append((replace(case, every_question=False), [*basic, *islice(dealer, laws_each)]))
        covered |= fresh


def _uncovered(case: Case, covered: set[Any]) -> set[Any]:
    return {("family", case.model.family_name), ("process", case.model.process), ("method", case.method)} - covered


def _is_basic(law: Law) -> bool:
    return law.test.__module__ == densities.__name__


def _where(error: Exception) -> str:
    """The line of the user's that is nearest to the error, if there is one."""
    frames = [(frame, line) for frame, line in traceback.walk_tb(error.__traceback__) if _is_users(frame)]
    return f", at line {frames[-1][1]} of {Path(frames[-1][0].f_code.co_filename).name}" if frames else ""


def _is_users(frame: FrameType) -> bool:
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    return package not in (*sys.stdlib_module_names, "latentarma") and "-packages" not in frame.f_code.co_filename


def outcome_of(law: Law, case: Case) -> Outcome:
    if reason := exemption(law.name, case):
        return Outcome(law.name, case.label, EXEMPT, reason)
    try:
        with silenced(), listening(None):
            law.test(case)
    except Inapplicable as why:
        return Outcome(law.name, case.label, INAPPLICABLE, str(why))
    except Broken as fault:
        return Outcome(law.name, case.label, BROKEN, str(fault))
    except Exception as error:
        if is_interruption(error) or is_machine_fault(error):
            raise
        return Outcome(law.name, case.label, BROKEN, f"{type(error).__name__}: {error}{_where(error)}")
    return Outcome(law.name, case.label, HOLDS)


def outcomes_of(tasks: Sequence[Task]) -> Iterator[Outcome]:
    """A family, process or fit that is at odds with itself is tried no further, as later laws take it for granted."""
    unsound: set[str | Process] = set()
    bound: dict[Any, Problem] = {}
    for done, (case, its_laws) in enumerate(tasks):
        if done and case.model != tasks[done - 1][0].model:
            bound = {}
        case = case.fresh(bound)  # so that the tasks do not keep every fit alive
        for law in its_laws:
            report("checking the laws", done, len(tasks))
            if unsound & {case.model.family_name, case.model.process, case.label}:
                yield Outcome(law.name, case.label, NOT_REACHED, "it rests on a law that is broken")
                continue
            outcome = outcome_of(law, case)
            if outcome.result == BROKEN and _is_basic(law):
                unsound.add(case.model.family_name)
            if outcome.result == BROKEN and law.test is likelihoods.process_is_its_matrices:
                unsound.add(case.model.process)
            if outcome.result == BROKEN and law.test is spellings.one_seed:
                unsound.add(case.label)
            yield outcome
