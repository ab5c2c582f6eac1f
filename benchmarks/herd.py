"""The time of a thresholded VAR(1) of four series, in yardsticks of as many points; and its growth with the length."""

from functools import partial

from timing import finish, in_yardsticks, show

import latentarma as la
from latentarma.comparison.papers.herd import DEPENDENCE, THRESHOLDED, herd


def cost(method: str, dependence: str, periods: int) -> float:
    rows, params = herd(4, dependence, periods)
    data = la.simulate(THRESHOLDED, params, data=rows, seed=1)
    return in_yardsticks(partial(la.fit, THRESHOLDED, data, method, seed=1), len(rows), repeats=2)


if __name__ == "__main__":
    for method, most in (("spectral", 10), ("ml", 150)):
        for dependence in DEPENDENCE:
            show(f"{method}, {dependence}, 1,000 periods", cost(method, dependence, 1000), most=most)
        show(f"{method}, moderate, 4,000 periods", cost(method, "moderate", 4000), most=most)
    finish()
