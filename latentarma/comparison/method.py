"""`Method`: an estimator as a comparison uses it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

from latentarma.comparison.digests import digest
from latentarma.errors import InputError, require_choice, require_count
from latentarma.fitting.registry import changed_options, is_built_in, name_of, resolve
from latentarma.inference.intervals import INTERVALS
from latentarma.models.estimate import Estimator

SELECT_OPTIONS = ("orders", "processes", "families", "criterion", "start")


@dataclass(frozen=True)
class Method:
    """An estimator as a study runs it.

    Parameters
    ----------
    estimator : str or Estimator
    label : str
        Its name in the results.
    replicates : int, optional
        Fewer than the study's, for a slow one.
    shared : bool
        Methods that share reuse one another's first stage.
    interval : str
        The `kind` of `Fit.conf_int`.
    select : mapping, optional
        Options of `select`, such as {"criterion": "bic"}. The model that it chooses is then the fit.

    Examples
    --------
    >>> la.Method("ml", "ml, calibrated", replicates=100, interval="calibrated").label
    'ml, calibrated'
    """

    estimator: Any
    label: str = ""
    replicates: int | None = None
    shared: bool = False
    _: KW_ONLY
    interval: str = "wald"
    select: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "estimator", resolve(self.estimator))
        require_choice("kind of interval", self.interval, INTERVALS)
        if not isinstance(self.select, Mapping | None):
            raise InputError(f"select takes options, such as {{'criterion': 'bic'}}, not {self.select!r}.")
        for option in self.select or ():
            require_choice("option of select", option, SELECT_OPTIONS)
        object.__setattr__(self, "label", self.label or self._usual_label)
        if self.replicates is not None:
            require_count("A method's replicates", self.replicates)

    @property
    def _usual_label(self) -> str:
        label = name_of(self.estimator)
        if self.select is not None:
            label += f", by {self.select.get('criterion', 'aic')}"
        return label if self.interval == "wald" else f"{label}, {self.interval}"

    @property
    def description(self) -> str:
        options = [f"{name}={value!r:.60}" for name, value in changed_options(self.estimator).items()]
        text = name_of(self.estimator) + (f"({', '.join(options)})" if options else "")
        if self.select is not None:
            text += f", on the model chosen by select({', '.join(f'{k}={v!r}' for k, v in self.select.items())})"
        return text if self.interval == "wald" else f"{text}, with {self.interval} intervals"

    @property
    def study_options(self) -> dict[str, Any]:
        """Those that only a study uses, where they are set."""
        given = {} if self.interval == "wald" else {"interval": self.interval}
        return given if self.select is None else given | {"select": dict(self.select)}

    @property
    def built_in(self) -> bool:
        return is_built_in(type(self.estimator))

    @cached_property
    def identity(self) -> str:
        """What its random numbers depend on."""
        return digest(name_of(self.estimator), changed_options(self.estimator))

    @property
    def first_key(self) -> str:
        """What version 0.1.0 stored a built-in method's results under."""
        options = changed_options(self.estimator).items()
        kept = dict(each for each in options if each not in self.estimator.first_defaults)
        return self.with_study_options(digest(name_of(self.estimator), kept))

    @property
    def key(self) -> str:
        """Of its settings. A study adds the user's code and data."""
        return self.with_study_options(self.identity)

    def with_study_options(self, key: str) -> str:
        return digest(key, self.study_options) if self.study_options else key


def as_methods(methods: Sequence[str | Estimator | Method] | Mapping[str, Any]) -> list[Method]:
    if isinstance(methods, Mapping):
        found = [replace(m, label=label) if isinstance(m, Method) else Method(m, label) for label, m in methods.items()]
    else:
        found = [
            m if isinstance(m, Method) else Method(m) for m in ([methods] if isinstance(methods, str) else methods)
        ]
    labels = [method.label for method in found]
    if not found:
        raise InputError("Give at least one method.")
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"Two methods are labelled '{repeated[0]}'. Give each its own label.")
    return found
