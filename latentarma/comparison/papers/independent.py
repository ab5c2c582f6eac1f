"""Values that were worked out without this package, by tools/paper_references.py.

A difference from a paper may be our own fault. So a finding blames the paper only if one of these bears it out, and
ours agrees with that.
"""

import json
import math
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

SAME_LOGLIK = 0.25  # well beyond the filter's error


@cache
def stored(name: str) -> dict[str, Any]:
    return json.loads((files("latentarma.comparison.papers") / "independent.json").read_text())[name]


def confirms(independent: float, ours: float) -> bool:
    """For a value with no Monte Carlo error."""
    return math.isclose(independent, ours, rel_tol=1e-3)


class Logliks(NamedTuple):
    """Ours, by method, for the stored fit of this name."""

    name: str
    at_printed: Mapping[str, float]
    at_ours: Mapping[str, float]

    def are_confirmed(self, method: str) -> bool:
        """Whether our likelihood is right at the printed estimate, and our estimate is at its maximum."""
        known = stored(self.name)
        errors = self.at_printed[method] - known["at printed"][method], self.at_ours[method] - known["maximum"]
        return all(abs(error) < SAME_LOGLIK for error in errors)

    def shortfall(self, method: str) -> float:
        """Of the printed estimate, by the independent values alone."""
        return stored(self.name)["maximum"] - stored(self.name)["at printed"][method]

    def __str__(self) -> str:
        known = stored(self.name)
        text = (
            f"{self.at_printed['IS']:.2f} at the printed IS estimate and {self.at_printed['AL']:.2f} at the printed AL "
            f"estimate, against {self.at_ours['IS']:.2f} and {self.at_ours['AL']:.2f} at ours. An independent "
            f"quadrature gives {known['at printed']['IS']:.2f} and {known['at printed']['AL']:.2f}, and a maximum of "
            f"{known['maximum']:.2f}."
        )
        if all(map(self.are_confirmed, self.at_ours)):
            return text
        return f"{text} Ours differ from those, so the fault may lie in this package or in this copy of the data."
