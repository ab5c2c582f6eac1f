"""The model specification."""

import math
import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import partial
from numbers import Real
from typing import Any

from latentarma.data import limits
from latentarma.data.calendars import require_calendar
from latentarma.data.dates import DATE_ORDERS
from latentarma.data.zones import zone_named
from latentarma.errors import InputError, require_choice, require_count
from latentarma.models.families import Censored, Family, Garch, Ingarch, ObservationDriven, Ordinal, family_class
from latentarma.models.families.base import LARGEST_WHOLE
from latentarma.models.formulas.parsing import Factor, factors_of, parse_expression
from latentarma.models.formulas.trust import Untrusted, is_harmless
from latentarma.models.orders import checked_order, checked_process, order_of, with_order
from latentarma.models.processes import ARMA, Process
from latentarma.statespace.evidence import DENSITY

CODE_OPTIONS = ("formula", "offset", "dispersion", "zero")
UNSTATED = (("absent", "missing"), ("incomplete", "refuse"))  # defaults that stored keys have never held


@dataclass(frozen=True)
class Model:
    """A regression and a latent Gaussian process, seen through a family. A model is immutable, and holds no data.

    Parameters
    ----------
    formula : str
        "response ~ terms". trend(), harmonic(), season(), lag(), step(), ramp() and pulse() follow time.
    family : str or Family
        Such as "poisson", "negbin", "bernoulli", "cmp", "beta" or "gaussian". `methods` lists them all.
    order : tuple of int
        (p, q), short for process=ARMA(p, q), and (1, 0) if neither is given; or (p, d, q) for the gaussian family.
        For "ingarch" and "garch" it counts the past observations and past states, and is (1, 1) if not given.
    process : Process or str
        Such as ARMA(1, 0, seasonal=(1, 0, 52)) + Noise(), or the same as text.
    link : str, optional
        "log", "logit", "probit" or "identity", as the family allows.
    offset : str, optional
        A column name, or an expression such as "log(population)".
    trials : str or int, optional
        A column name, or one number.
    time : str or list, optional
        A column name, or several: a year and a week, month or quarter; or a date and an hour.
    group : str or list, optional
        The column, or columns, that tell independent series apart.
    dispersion : str, optional
        Terms for the log of the dispersion.
    zero : str, optional
        Terms for the logit of the zero inflation.
    levels : list, optional
        The values of an ordinal response, lowest first.
    threshold : float, optional
        The value at which a censored response is censored; 0 if not given.
    date_order : {"dmy", "mdy"}, optional
        For dates that could be read either way.
    spacing : str, optional
        The length of a period, such as "1 week", where the times leave it in doubt.
    calendar : str or int, optional
        What the periods are, where the column does not say: "iso", "mmwr", "business", "quarter" and others.
    absent : {"missing", "zero"}
        What a period with no row means.
    timezone : str, optional
        The zone of local times, such as "Europe/Paris".
    startup : float or "intercept", optional
        The mean of "ingarch", or the variance of "garch", before a series begins. "intercept" is tscount's choice.
    incomplete : {"refuse", "missing"}
        What to do with a response whose covariate, offset or trials are missing. As "missing" it keeps its place in
        time, and the fit says how many there were.

    Examples
    --------
    >>> model = la.Model("cases ~ trend() + harmonic(12)", "negbin", (2, 1), time="month")
    >>> model.replace(order=(1, 0)).label
    'negbin ARMA(1, 0)'
    """

    formula: str = "y ~ 1"
    family: str | Family = "poisson"
    order: tuple[int, ...] = None  # type: ignore[assignment]
    _: KW_ONLY
    process: Process = None  # type: ignore[assignment]
    link: str | None = None
    offset: str | None = None
    trials: str | int | None = None
    time: str | tuple[str, ...] | None = None
    group: str | tuple[str, ...] | None = None
    dispersion: str | None = None
    zero: str | None = None
    levels: tuple[Any, ...] | None = None
    threshold: float | None = None
    date_order: str | None = None
    spacing: str | None = None
    calendar: str | int | None = None
    absent: str = "missing"
    timezone: str | None = None
    startup: str | float | None = None
    incomplete: str = "refuse"
    trusted: bool = field(default=True, compare=False)  # False if it holds code from a file, which is then refused
    _settled: Any = field(default=None, compare=False)  # order and process, so that a copy knows which was changed

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str) or not all(side.strip() for side in self._sides):
            raise InputError(f"The formula must look like 'response ~ terms', not {self.formula!r}.")
        if not isinstance(self.family, Family):
            object.__setattr__(self, "family", family_class(self.family).name)
        for name in ("time", "group", "levels"):
            if isinstance(value := getattr(self, name), Iterable) and not isinstance(value, str):
                object.__setattr__(self, name, tuple(value))
        if any(isinstance(getattr(self, name), Untrusted) for name in CODE_OPTIONS):
            object.__setattr__(self, "trusted", False)
        self._check_columns()
        self._check_values()
        self._settle_process()
        self._check_process()
        self._check_time()
        self._check_options()

    def _check_columns(self) -> None:
        for name in ("offset", "dispersion", "zero", "time", "group"):
            value = getattr(self, name)
            names = value if isinstance(value, tuple) and name in ("time", "group") else [value]
            if value is not None and not all(isinstance(each, str) for each in names):
                example = ", or an expression such as 'log(population)'" if name == "offset" else ""
                raise InputError(
                    f"{name}= takes text, not values: put them in the data, and give the name of their column{example}."
                )

    def _check_values(self) -> None:
        try:
            usable = self.threshold is None or math.isfinite(float(self.threshold))
        except (TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError(f"threshold must be a finite number, not {self.threshold!r}.")
        listed = isinstance(self.levels, tuple | str) and all(isinstance(level, Hashable) for level in self.levels)
        if not (self.levels is None or listed):
            raise InputError(f"levels must be a list of values, lowest first, not {self.levels!r}.")

    def _check_time(self) -> None:
        if self.date_order is not None:
            require_choice("date_order", self.date_order, list(DATE_ORDERS))
        if self.calendar is not None:
            require_calendar(self.calendar)
        if self.timezone is not None:
            zone_named(self.timezone)
        require_choice("meaning of an absent period", self.absent, ("missing", "zero"))
        for name in ("calendar", "absent", "timezone"):
            if name in self.options() and not self.time:
                raise InputError(f"{name}= needs time= (--time), the column that holds the times.")

    def _settle_process(self) -> None:
        """Make `order` and `process` agree. The order is that of the first ARMA part, or (0, 0) if there is none."""
        order = None if self.order is None else checked_order(self.order)
        process = None if self.process is None else checked_process(self.process)
        kept_order, kept_process = (old is new for old, new in zip(self._settled or (0, 0), (self.order, self.process)))
        if process is None:
            order = order or (self.family if isinstance(self.family, Family) else family_class(self.family)).usual_order
            process = ARMA(order[0], order[-1])
        elif order is None or kept_order:
            p, q = order_of(process)
            order = (p, *(order or ())[1:-1], q)
        elif kept_process:
            process = with_order(process, order[0], order[-1])
        elif (order[0], order[-1]) != order_of(process):
            raise InputError(f"order={order} disagrees with process={process.text}. Give only the process.")
        for name, value in (("order", order), ("process", process), ("_settled", (order, process))):
            object.__setattr__(self, name, value)

    def _check_process(self) -> None:
        family, parts = self.observation, self.process.parts
        if self.d and not family.is_exact:
            raise InputError(f"Only the gaussian family can be differenced; give {self.family_name} order=(p, q).")
        if self.d and self.process.is_vector:
            raise InputError(f"{self.process.text} cannot be differenced. Difference the series in the data.")
        if not (family.has_latent or self.is_plain_arma):
            raise InputError(f"The {family.name} family has no latent process, so give it an order and no process=.")
        if fault := family.order_fault(self.p, self.q):
            raise InputError(fault)
        for part in (part for part in parts if part.is_constant):
            if not self.group:
                raise InputError(f"{part.text} needs group= (--group), the column that tells the groups apart.")
            if self.d:
                raise InputError(f"Differencing removes {part.text}, so it is not identified. Drop one of the two.")
            if all(each.is_constant for each in parts) and family.seen_as != DENSITY:
                raise InputError(
                    f"{part.text} alone would make all of a group's latent values equal. Add Noise() or an ARMA to it."
                )

    def _check_options(self) -> None:
        family, name = self.observation, self.family_name
        require_choice(f"link for the {name} family", family.link, family.links)
        require_choice("treatment of an incomplete row", self.incomplete, ("refuse", "missing"))
        if family.needs_trials and self.trials is None:
            raise InputError(f"The {name} family needs trials= (--trials): a column name or a number.")
        if not isinstance(self.trials, str | None):
            require_count("trials", self.trials)
            limits.require_within("trials", self.trials, LARGEST_WHOLE)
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
            "startup": isinstance(family, Ingarch | Garch),
        }
        for option, allowed in applies.items():
            if getattr(self, option) is not None and not allowed:
                raise InputError(f"{option}= does not apply to the {name} family.")
        named = self.startup == "intercept" and isinstance(family, Ingarch)
        if not (self.startup is None or named or (isinstance(self.startup, Real) and 0 < self.startup < math.inf)):
            raise InputError(f"startup must be a positive number, or 'intercept' for ingarch, not {self.startup!r}.")
        if self.offset and isinstance(family, Ingarch) and not self.link:
            raise InputError(f"With an offset, say which link {name} has: link='log' if the offset is a log exposure.")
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
    def _sides(self) -> tuple[str, str]:
        quoted = re.match(r"\s*`[^`]*`", self.formula)
        left, _, right = self.formula[quoted.end() if quoted else 0 :].partition("~")
        return ((quoted[0] if quoted else "") + left).strip(), right.strip()

    @property
    def response(self) -> str:
        return self._sides[0].strip("`")

    @property
    def response_may_be_code(self) -> bool:
        """A response such as log(y) is evaluated, unless a column has that name. One in backticks never is."""
        return re.fullmatch(r"[\w.]+\(.*\)", self._sides[0], re.DOTALL) is not None

    @property
    def terms(self) -> str:
        return self._sides[1]

    @property
    def formulas(self) -> dict[str, str]:
        """The right-hand side for each predictor that has one; the regression's key is empty."""
        own = {name: getattr(self, name) for name in ("dispersion", "zero") if getattr(self, name)}
        return {"": self.terms} | {name: re.sub(r"^[\w.\s]*~", "", text).strip() for name, text in own.items()}

    @property
    def time_columns(self) -> tuple[str, ...]:
        return (self.time,) if isinstance(self.time, str) else self.time or ()

    @property
    def group_columns(self) -> tuple[str, ...]:
        return (self.group,) if isinstance(self.group, str) else self.group or ()

    @property
    def observation(self) -> Family:
        """The family as an object, with its link and options."""
        family = self.family if isinstance(self.family, Family) else family_class(self.family)()
        options: dict[str, Any] = {"link": self.link or family.link or family.links[0]}
        if self.levels and isinstance(family, Ordinal):
            options["levels"] = self.levels
        if self.threshold is not None and isinstance(family, Censored):
            options["threshold"] = float(self.threshold)
        if isinstance(family, ObservationDriven):
            startup = float(self.startup) if isinstance(self.startup, Real) else self.startup
            options |= {"order": (self.p, self.q), "startup": startup}
        return replace(family, **options)

    @property
    def family_name(self) -> str:
        return self.family if isinstance(self.family, str) else self.family.name

    @property
    def kind(self) -> str:
        """ "digitised", "driven", "gaussian" or "observation-driven"."""
        return self.observation.kind

    @property
    def label(self) -> str:
        if isinstance(family := self.observation, ObservationDriven):
            return family.label
        if self.d and self.is_plain_arma:
            return f"{self.family_name} ARIMA({self.p}, {self.d}, {self.q})"
        return f"{self.family_name} {self.process.text}" + (f", differenced (d = {self.d})" if self.d else "")

    @property
    def is_plain_arma(self) -> bool:
        """Whether `order` says all there is to say of the process."""
        return type(self.process) is ARMA

    def replace(self, **changes: Any) -> "Model":
        """A copy with some options changed."""
        return replace(self, **changes)

    def options(self) -> dict[str, Any]:
        """The arguments that were given, as plain values."""
        given = {each.name: getattr(self, each.name) for each in fields(self) if each.compare}
        given |= {"family": self.family_name, "process": None if self.is_plain_arma else self.process.text}
        if not (self.is_plain_arma or self.d):
            del given["order"]
        return {name: value for name, value in given.items() if value is not None and (name, value) not in UNSTATED}

    def distrusted(self) -> "Model":
        """The model as it is read from a file: any code beyond the allowed list is marked, and never evaluated."""
        sources: dict[str, Callable[[], list[Factor]]] = {
            name or "formula": partial(factors_of, terms) for name, terms in self.formulas.items()
        }
        marked = {name for name, factors in sources.items() if not _all_harmless(factors)}
        if self.response_may_be_code and not _all_harmless(lambda: [parse_expression(self.response)]):
            marked.add("formula")
        if self.offset and not _all_harmless(lambda: [parse_expression(str(self.offset))]):
            marked.add("offset")
        return self.replace(**{name: Untrusted(getattr(self, name)) for name in marked})

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{name}={value!r}' for name, value in self.options().items())})"


def _all_harmless(factors: Callable[[], list[Factor]]) -> bool:
    try:
        return all(map(is_harmless, factors()))
    except InputError:
        return False
