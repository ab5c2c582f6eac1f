"""What a summary does with fits that failed (Pawel, Bartoš, Siepe & Lohmann 2024)."""

from collections.abc import Mapping

import numpy as np

from latentarma.comparison.study import store
from latentarma.numerics.arrays import Ints

ABSENT = -1  # the status of a fit that has not been run
RULES = {
    "omit": "A failed fit is left out, for that method alone. Fits that warned or did not converge are kept.",
    "omit-series": "A series is left out for every method if any of them failed or did not converge on it.",
    "replace": "A fit that failed or did not converge is replaced by the reference method's fit of that series.",
}


def sources(statuses: Mapping[str, Ints], rule: str, reference: str) -> dict[str, Ints]:
    """For each method and replicate: the place, among the methods, of the fit that is used; or ABSENT for none."""
    table = np.array(list(statuses.values()))
    used = np.where((table != ABSENT) & (table < store.FAILED), np.arange(len(table))[:, None], ABSENT)
    unsound = np.isin(table, (store.NOT_CONVERGED, store.FAILED))
    if rule == "omit-series":
        used[:, unsound.any(axis=0)] = ABSENT
    elif rule == "replace":
        used = np.where(unsound, used[list(statuses).index(reference)], used)
    return dict(zip(statuses, used))
