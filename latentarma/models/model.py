"""The model specification."""

from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

from latentarma.data import limits
from latentarma.data.dates import DATE_ORDERS
from latentarma.errors import InputError, require_choice, require_count
from latentarma.models.families import Censored, Family, Ordinal, family_class


@dataclass(frozen=True)
class Model:
    """A regression and a Gaussian ARMA process, seen through a family.

    formula: "response ~ terms". `trend()`, `harmonic(period, count)` and `season(period)` follow time.
    family: a name from `latentarma methods`, or a `Family`.
    order: (p, q); or (p, d, q) for the gaussian family.
    offset, trials, group: column names. `trials` may also be one number.
    time: a column name, or the names of a year column and a week, month or quarter column.
    dispersion, zero: formulas for the log dispersion and the logit of the zero inflation.
    levels: the values of an ordinal response, lowest first.
    threshold: the value at which a censored response is censored (0 if not given).
    date_order, spacing: settle an ambiguous time column: "dmy" or "mdy"; "1 week".
    """

    formula: str = "y ~ 1"
    family: str | Family = "poisson"
    order: tuple[int, ...] = (1, 0)
    _: KW_ONLY
    link: str | None = None
    offset: str | None = None
    trials: str | int | None = None
    time: str | tuple[str, ...] | None = None
    group: str | None = None
    dispersion: str | None = None
    zero: str | None = None
    levels: tuple[Any, ...] | None = None
    threshold: float | None = None
    date_order: str | None = None
    spacing: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str) or not all(side.strip() for side in self.formula.partition("~")):
            raise InputError(f"The formula must look like 'response ~ terms', not {self.formula!r}.")
        if not isinstance(self.family, Family):
            object.__setattr__(self, "family", family_class(self.family).name)
        for name in ("time", "levels"):
            if not isinstance(value := getattr(self, name), str | None):
                object.__setattr__(self, name, tuple(value))
        self._check_order()
        self._check_options()

    def _check_order(self) -> None:
        if not isinstance(self.order, tuple | list) or len(self.order) not in (2, 3):
            raise InputError(f"order must be (p, q), or (p, d, q) for the gaussian family, not {self.order!r}.")
        for part in self.order:
            require_count("Each part of order", part, least=0)
        object.__setattr__(self, "order", tuple(int(part) for part in self.order))
        if max(self.p, self.q) > limits.MOST_ORDER or self.d > limits.MOST_DIFFERENCES:
            raise InputError(
                f"order {self.order} is beyond the limit: p and q up to {limits.MOST_ORDER}, "
                f"d up to {limits.MOST_DIFFERENCES}."
            )
        if self.d and self.kind != "gaussian":
            raise InputError(f"Only the gaussian family can be differenced; give {self.family_name} order=(p, q).")

    def _check_options(self) -> None:
        family, name = self.observation, self.family_name
        require_choice(f"link for the {name} family", family.link, family.links)
        if family.needs_trials and self.trials is None:
            raise InputError(f"The {name} family needs trials= (--trials): a column name or a number.")
        if not isinstance(self.trials, str | None):
            require_count("trials", self.trials)
        if self.date_order is not None:
            require_choice("date_order", self.date_order, DATE_ORDERS)
        if self.levels and len(set(self.levels)) < max(len(self.levels), 2):
            raise InputError("levels must list at least two values, each once.")
        own = [parameter.name for parameter in family.parameters]
        applies = {
            "trials": family.needs_trials,
            "dispersion": "dispersion" in own,
            "zero": "zero" in own,
            "levels": isinstance(family, Ordinal),
            "threshold": isinstance(family, Censored),
            "offset": name != "empirical",
        }
        for option, allowed in applies.items():
            if getattr(self, option) is not None and not allowed:
                raise InputError(f"{option}= does not apply to the {name} family.")
        if name == "empirical" and self.terms != "1":
            raise InputError(f"The empirical family takes no covariates: use '{self.response} ~ 1'.")

    @property
    def p(self) -> int:
        return self.order[0]

    @property
    def d(self) -> int:
        return self.order[1] if len(self.order) == 3 else 0

    @property
    def q(self) -> int:
        return self.order[-1]

    @property
    def response(self) -> str:
        return self.formula.partition("~")[0].strip().strip("`")

    @property
    def terms(self) -> str:
        return self.formula.partition("~")[2].strip()

    @property
    def observation(self) -> Family:
        """The family as an object, with its link and options."""
        family = self.family if isinstance(self.family, Family) else family_class(self.family)()
        options: dict[str, Any] = {"link": self.link or family.link or family.links[0]}
        if self.levels and isinstance(family, Ordinal):
            options["levels"] = self.levels
        if self.threshold is not None and isinstance(family, Censored):
            options["threshold"] = float(self.threshold)
        return replace(family, **options)

    @property
    def family_name(self) -> str:
        return self.family if isinstance(self.family, str) else self.family.name

    @property
    def kind(self) -> str:
        """ "digitised", "driven" or "gaussian"."""
        return self.observation.kind

    @property
    def label(self) -> str:
        process = f"ARIMA({self.p}, {self.d}, {self.q})" if self.d else f"ARMA({self.p}, {self.q})"
        return f"{self.family_name} {process}"

    def replace(self, **changes: Any) -> "Model":
        """A copy with some options changed."""
        return replace(self, **changes)

    def options(self) -> dict[str, Any]:
        """The arguments that were given, as plain values."""
        given = {field.name: getattr(self, field.name) for field in fields(self)} | {"family": self.family_name}
        return {name: value for name, value in given.items() if value is not None}

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{name}={value!r}' for name, value in self.options().items())})"
