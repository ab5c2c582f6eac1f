"""What cannot matter does not: ways to code one model, which change its coefficients and nothing else."""

from dataclasses import replace

import numpy as np

from latentarma.laws.case import Case
from latentarma.laws.closeness import require_same_model
from latentarma.laws.law import Kind, Scope, applies_if, law
from latentarma.laws.specimens import Specimen

FAR_LEVEL = 1000.0


def _require_unchanged(case: Case, specimen: Specimen, change: str, calibrated: bool = False) -> None:
    other = (case.refit(specimen), specimen)
    calibrated = calibrated and case.calibrated and case.every_question
    require_same_model((case.fit, case.specimen), other, change, case.every_question, calibrated)


def _has_free_origin(case: Case) -> bool:
    family = case.problem.family
    return family.link == "identity" and family.smallest == -np.inf


def _at_far_level(case: Case, specimen: Specimen) -> Specimen:
    """The same model with its intercept far from zero, if it can be moved."""
    if case.model.offset:
        return specimen.with_tables(lambda table: table.assign(exposure=table["exposure"] * FAR_LEVEL**2))
    if _has_free_origin(case):
        return replace(specimen, table=specimen.table.assign(y=specimen.table["y"] + FAR_LEVEL), origin=FAR_LEVEL)
    return specimen


@law("the order of the groups", Kind.CANNOT_MATTER, Scope.FIT)
def order_of_groups(case: Case) -> None:
    applies_if(case.model.group, "the model has no groups")
    reverse = str.maketrans("0123456789", "jihgfedcba")
    reordered = case.specimen.with_tables(lambda table: table.assign(site=table["site"].str.translate(reverse)))
    _require_unchanged(case, reordered, "with the groups in reverse")


@law("a covariate's unit and origin", Kind.CANNOT_MATTER, Scope.FIT)
def unit_of_covariate(case: Case) -> None:
    applies_if(case.specimen.has_terms, "the model has no covariates")
    rescaled = case.specimen.with_tables(lambda table: table.assign(x=2000 + 100 * table["x"]))
    _require_unchanged(case, rescaled, "with x as 2000 + 100 x", calibrated=True)


@law("the coding of a factor", Kind.CANNOT_MATTER, Scope.FIT)
def coding_of_factor(case: Case) -> None:
    applies_if(case.specimen.has_terms, "the model has no covariates")
    _require_unchanged(case, case.specimen.with_term("C(arm)", "C(arm, contr.sum)"), "with sum coding")


@law("an intercept, or a mean for each level", Kind.CANNOT_MATTER, Scope.FIT)
def cell_means(case: Case) -> None:
    applies_if(case.specimen.has_terms and "Intercept" in case.problem.names, "the model has no factor or no intercept")
    specimen = _at_far_level(case, case.specimen.with_model(formula=f"y ~ 0 + {case.model.terms}"))
    _require_unchanged(case, specimen, "with no intercept", calibrated=True)


@law("the unit of an offset, and the origin of a response", Kind.CANNOT_MATTER, Scope.FIT)
def unit_of_offset(case: Case) -> None:
    applies_if(case.model.offset or _has_free_origin(case), "the model has neither")
    _require_unchanged(case, _at_far_level(case, case.specimen), "with the level far from zero")
