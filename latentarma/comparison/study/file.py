"""Study files: TOML, checked key by key before any work starts."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from latentarma.comparison.external import External
from latentarma.comparison.faults import raise_interruption
from latentarma.comparison.method import Method
from latentarma.comparison.study.design import Scenario
from latentarma.data.reader import read_table
from latentarma.data.sources import decode
from latentarma.errors import InputError, require_choice, unknown_name
from latentarma.fitting.registry import resolve
from latentarma.models.model import Model


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class ModelKeys(Strict):
    formula: str | None = None
    family: str | None = None
    order: list[int] | None = None
    process: str | None = None
    link: str | None = None
    offset: str | None = None
    trials: str | int | None = None
    time: str | list[str] | None = None
    group: str | list[str] | None = None
    dispersion: str | None = None
    zero: str | None = None
    levels: list[str | int | float] | None = None
    threshold: float | None = None
    date_order: str | None = None
    spacing: str | None = None
    calendar: str | int | None = None
    absent: str | None = None
    timezone: str | None = None
    startup: float | str | None = None
    incomplete: str | None = None

    def given(self) -> dict[str, Any]:
        return self.model_dump(include=set(ModelKeys.model_fields), exclude_none=True)


class ScenarioKeys(ModelKeys):
    name: str
    family: str
    params: dict[str, float | list[float]] = {}
    priors: dict[str, list[str | float]] = {}
    n: int | list[int] | None = None
    data: str | None = None
    covariates: dict[str, str] = {}
    fit: ModelKeys | None = None
    missing: float = 0.0
    methods: list[str] | None = None
    generate: str | None = None
    estimands: dict[str, str] = {}
    truth: dict[str, float] = {}
    nulls: dict[str, float] = {}
    holdout: int = 0
    factors: dict[str, str | int | float] = {}


class MethodKeys(Strict):
    """Any other key is an option of the method."""

    model_config = ConfigDict(extra="allow", strict=True)

    method: str | None = None
    name: str | None = None
    label: str = ""
    options: dict[str, Any] = {}
    replicates: int | None = Field(None, ge=1)


class StudyKeys(Strict):
    seed: int = Field(1, ge=0)
    replicates: int = Field(ge=1)
    methods: list[str | dict[str, Any]] = Field(min_length=1)
    scenario: list[ScenarioKeys] = Field(min_length=1)
    reference: str | None = None
    level: float = Field(0.95, gt=0, lt=1)
    title: str = "Simulation study"
    aims: str = ""
    estimands: dict[str, str] = {}
    nulls: dict[str, float] = {}
    failures: Literal["omit", "omit-series", "replace"] = "omit"
    target_mcse: dict[str, float] = {}
    max_replicates: int = Field(10_000, ge=1)


@contextmanager
def _at(path: Path, key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name}, key {key}: {error}") from None
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the more useful report.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        parts = [part for part in first["loc"] if part not in ("int", "float", "str") and "[" not in str(part)]
        place = key + "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in parts)
        owner = StudyKeys if len(parts) == 1 else ModelKeys if "fit" in parts[:-1] else ScenarioKeys
        unknown = first["type"] == "extra_forbidden"
        message = str(unknown_name("key", parts[-1], owner.model_fields)) if unknown else f"{first['msg']}."
        raise InputError(f"{path.name}, key {place.lstrip('.')}: {message}") from None


def _method(path: Path, entry: str | dict[str, Any]) -> Method:
    if isinstance(entry, str):
        return Method(entry)
    keys = MethodKeys(**entry)
    name, options = keys.method or keys.name, keys.options | (keys.model_extra or {})
    if name in (None, External.name) and "command" in options:
        estimator = resolve(External(options.pop("command"), folder=str(path.parent.resolve())))
    elif name:
        estimator = resolve(name)
    else:
        raise InputError('Name the method, as in { method = "mcem", label = "MCEM" }, or give a command.')
    # A user's estimator may have options of these names.
    own = {key: options.pop(key) for key in ("interval", "select") if key in options and not hasattr(estimator, key)}
    return Method(resolve(estimator, options), keys.label, keys.replicates, **own)


def _function(path: Path, place: str) -> Any:
    """From "file.py:name". The file is run, and is not a module, so workers are sent the function itself."""
    file, _, name = place.rpartition(":")
    if not (file and name):
        raise InputError(f'Name a file and a function, as in "make.py:counts", not "{place}".')
    names: dict[str, Any] = {"__name__": "latentarma_generator", "__file__": str(path.parent / file)}
    try:
        exec(compile((path.parent / file).read_bytes(), names["__file__"], "exec"), names)
    except Exception as error:
        raise_interruption(error)
        raise InputError(f"Cannot run '{file}': {type(error).__name__}: {error}") from None
    require_choice(f"function in {file}", name, [key for key, value in names.items() if callable(value)])
    return names[name]


def _scenario(path: Path, key: str, keys: ScenarioKeys) -> Scenario:
    with _at(path, key):
        if keys.order is None and keys.process is None:
            raise InputError('Give order, such as [1, 0], or process, such as "ARMA(1, 0) + Noise()".')
        model = Model(**keys.given())
    with _at(path, f"{key}.fit"):
        changes = keys.fit.given() if keys.fit else {}
        # Options of the generating family mean nothing to another one.
        own = ("link", "dispersion", "zero", "levels", "threshold") if "family" in changes else ()
        dropped = own + (("order", "process") if changes.keys() & {"order", "process"} else ())
        fit = Model(**{k: v for k, v in keys.given().items() if k not in dropped} | changes) if changes else None
    with _at(path, f"{key}.data"):
        data = read_table(path.parent / keys.data) if keys.data else None
    with _at(path, f"{key}.generate"):
        generate = _function(path, keys.generate) if keys.generate else None
    plain = ("covariates", "missing", "methods", "priors", "estimands", "truth", "nulls", "holdout", "factors")
    rest: dict[str, Any] = {name: getattr(keys, name) for name in plain} | {"generate": generate}
    scenario = Scenario(keys.name, model, keys.params, keys.n, data=data, fit=fit, **rest)
    with _at(path, key):
        cells = scenario.cells()
    with _at(path, f"{key}.generate" if generate else f"{key}.params"):
        for cell in cells:
            cell.names  # noqa: B018
    return scenario


def read_study(path: Path) -> dict[str, Any]:
    """The arguments of `Study`."""
    try:
        content = tomllib.loads(decode(path.read_bytes(), None))
    except OSError as error:
        raise InputError(f"Cannot open '{path}': {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.") from None
    with _at(path, ""):
        keys = StudyKeys(**content)
    methods = []
    for k, entry in enumerate(keys.methods, 1):
        with _at(path, f"methods[{k}]"):
            methods.append(_method(path, entry))
    scenarios = [_scenario(path, f"scenario[{k}]", each) for k, each in enumerate(keys.scenario, 1)]
    return keys.model_dump(exclude={"methods", "scenario"}) | {"scenarios": scenarios, "methods": methods}
