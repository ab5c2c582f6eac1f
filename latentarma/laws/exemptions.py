"""Where a law does not hold, and why. Anything else that breaks one is a fault."""

from collections.abc import Callable
from typing import NamedTuple

from latentarma.laws.case import Case
from latentarma.models.families import Ingarch


class Exemption(NamedTuple):
    laws: tuple[str, ...]
    covers: Callable[[Case], bool]
    reason: str


EXEMPTIONS = (
    Exemption(
        ("values beside a missing response",),
        lambda case: isinstance(case.model.observation, Ingarch),
        "an ingarch recursion runs on through a gap, so the covariates there move the later means",
    ),
)


def exemption(law: str, case: Case) -> str | None:
    return next((each.reason for each in EXEMPTIONS if law in each.laws and each.covers(case)), None)
