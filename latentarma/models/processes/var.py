"""The vector autoregression. `models/vector_dependence.py` gives it its parameters, once the series are known."""

from dataclasses import dataclass, field

from latentarma.data import limits
from latentarma.errors import InputError, require_count
from latentarma.models.processes.base import Process
from latentarma.numerics.arrays import Floats
from latentarma.statespace.form import StateSpace


@dataclass(frozen=True)
class VAR(Process):
    """The groups as the components of one process: x[t] = ar1 x[t-1] + ... + e[t], with correlated e[t].

    Each `ar` is a matrix. Its entry `ar1[a,b]` is the weight of series b, one period earlier, in series a.

    Parameters
    ----------
    p : int
        The number of lags. With 0, the series are only correlated within a period.

    Examples
    --------
    >>> import pandas as pd
    >>> herd = pd.DataFrame({"animal": ["a", "b"] * 1000})
    >>> model = la.Model("y ~ 1", "bernoulli", process=la.VAR(1), group="animal")
    >>> truth = {"Intercept": 0, "ar1[a,a]": 0.6, "ar1[a,b]": 0.3, "ar1[b,a]": 0, "ar1[b,b]": 0.6, "rho[a,b]": 0.4}
    >>> fit = la.fit(model, la.simulate(model, truth, data=herd, seed=1), seed=1)
    >>> fit.granger_test("b", "a").p_value < 0.01
    True
    """

    is_vector = True

    p: int = 1
    labels: tuple[str, ...] = field(default=(), init=False, repr=False)  # of the series, once it is bound to data

    def __post_init__(self) -> None:
        require_count("p", self.p, least=0)
        if self.p > limits.MOST_VECTOR_ORDER:
            raise InputError(f"VAR({self.p}) is beyond the limit of {limits.MOST_VECTOR_ORDER} lags.")

    def of(self, labels: tuple[str, ...]) -> "VAR":
        bound = VAR(self.p)
        object.__setattr__(bound, "labels", labels)
        return bound

    def require_room(self, series: int) -> None:
        if series > limits.MOST_COMPONENTS:
            raise InputError(
                f"A VAR takes at most {limits.MOST_COMPONENTS} series, and the data have {series:,} groups. Choose "
                "some of them, or fit them as independent series with an ARMA."
            )
        if (terms := self.p * series**2) > limits.MOST_VECTOR_TERMS:
            raise InputError(
                f"{self.text} of {series} series has {terms} lagged terms, beyond the limit of "
                f"{limits.MOST_VECTOR_TERMS}. Lower p."
            )

    @property
    def reach(self) -> int:
        return self.p

    @property
    def text(self) -> str:
        return f"VAR({self.p})"

    def state_space(self, values: Floats) -> StateSpace:
        raise InputError(f"{self.text} takes its series from a table: use it in a Model, with group=.")

    def includes(self, other: Process) -> bool:
        return isinstance(other, VAR) and other.p <= self.p
