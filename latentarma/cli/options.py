"""The options that several commands share, and how they become a model and a table."""

import functools
import inspect
import json
import re
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

from latentarma.errors import InputError, listing

if TYPE_CHECKING:
    import pandas as pd

    from latentarma.models.model import Model

JOINED_BY_COMMAS = ("--time", "--group", "--levels", "--methods", "--families", "--measure")

Data = Annotated[str, Argument(metavar="DATA", help="A file, - for standard input, or a bundled name such as polio.")]
Seed = Annotated[int | None, Option(help="Fixes every random result.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write report.html in this folder.")]
CsvOut = Annotated[Path | None, Option(metavar="FILE", help="Write the CSV here, not to standard output.")]
Method = Annotated[str, Option(help="The estimator; see: latentarma methods.")]
Fixed = Annotated[list[str] | None, Option("--fixed", metavar="NAME=VALUE", help="Hold a parameter. May be repeated.")]
Settings = Annotated[
    list[str] | None, Option("--option", metavar="NAME=VALUE", help="An option of the method. May be repeated.")
]
Math = Annotated[bool, Option("--math", help="Show parameters as mathematical symbols.")]
Symbols = Annotated[list[str] | None, Option(metavar="NAME=TEX", help="A symbol of your own. May be repeated.")]


class StrictCommand(TyperCommand):
    """Refuses an option of one value that is given twice. The parser would keep the last, and say nothing."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = self.make_parser(ctx).parse_args(args=list(args))[2]
        for option, count in Counter(given).items():
            if count > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                flag = option.opts[0]
                joined = f" For several, join them with commas: {flag} A,B." if flag in JOINED_BY_COMMAS else ""
                raise InputError(f"{flag} is given {count} times, but takes one value.{joined}")
        return super().parse_args(ctx, args)


@dataclass(frozen=True)
class Reading:
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None
    encoding: Annotated[str | None, Option(help="The file's encoding, such as cp1250.")] = None
    delimiter: Annotated[str | None, Option(help="A character, tab or space.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None
    header: Annotated[int | None, Option(help="The line that holds the names; 0 for none.")] = None
    missing: Annotated[list[str] | None, Option(help="A further spelling of a missing value.")] = None
    blank: Annotated[str | None, Option(help="A blank line in one column: missing or skip.")] = None
    totals: Annotated[bool, Option(" /--no-totals", show_default=False, help="Keep a row that looks like a total.")] = (
        True
    )
    text: Annotated[list[str] | None, Option(metavar="COLUMN", help="Keep this column as it is written.")] = None
    wide: Annotated[bool, Option("--wide", help="Each row is a series; gives columns time and value.")] = False

    def table(self, data: str) -> "pd.DataFrame":
        from latentarma.data import datasets
        from latentarma.data.reader import read_table

        if bundled_model(data):
            note_unused(f"the bundled series '{data}'", self)
            return datasets.load(data)
        if data != "-" and not Path(data).exists():
            raise InputError(f"There is no file '{data}'. The bundled series are: {', '.join(datasets.MODELS)}.")
        options: dict[str, Any] = {**vars(self), "missing": self.missing or (), "text": self.text or ()}
        return read_table(sys.stdin.buffer if data == "-" else data, **options)


def note_unused(reason: str, *groups: Any) -> None:
    """Name each option of these groups that was given, since it has nothing to act on."""
    from latentarma.data.notes import note

    changed = [each.name for group in groups for each in fields(group) if getattr(group, each.name) != each.default]
    if flags := ["--" + name.replace("_", "-").replace("totals", "no-totals") for name in changed]:
        note(f"{listing(flags, 10)} cannot apply to {reason}, and had no effect.")


def bundled_model(data: str | None) -> dict[str, Any]:
    from latentarma.data.datasets import MODELS

    return {} if data is None or Path(data).is_file() else MODELS.get(data, {})


@dataclass(frozen=True)
class Specification:
    formula: Annotated[str | None, Option(help='Such as "cases ~ trend() + harmonic(12)". A formula is code.')] = None
    family: Annotated[str | None, Option(help="Such as negbin or bernoulli; see: latentarma methods.")] = None
    order: Annotated[tuple[int, int] | None, Option(metavar="P Q", help="The ARMA order.  [default: 1 0]")] = None
    process: Annotated[str | None, Option(help='In place of the order, such as "ARMA(1,0) + Noise()".')] = None
    diff: Annotated[int, Option(metavar="D", show_default=False, help="Differences, for the gaussian family.")] = 0
    link: Annotated[str | None, Option(help="log, logit, probit or identity, as the family allows.")] = None
    offset: Annotated[str | None, Option(help='Added to the regression: a column, or as in "log(pop)".')] = None
    trials: Annotated[str | None, Option(metavar="COLUMN", help="The number of trials: a column or a number.")] = None
    time: Annotated[str | None, Option(metavar="COLUMN", help="The time column, or several, as in year,week.")] = None
    group: Annotated[str | None, Option(metavar="COLUMN", help="One or more that tell the series apart.")] = None
    dispersion: Annotated[str | None, Option(metavar="TERMS", help="A formula for the log dispersion.")] = None
    zero: Annotated[str | None, Option(metavar="TERMS", help="A formula for the logit of the zero inflation.")] = None
    levels: Annotated[str | None, Option(metavar="A,B,C", help="Ordinal levels, lowest first.")] = None
    threshold: Annotated[float | None, Option(help="Where a censored response is censored.")] = None
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd, if dates are ambiguous.")] = None
    spacing: Annotated[str | None, Option(help='The time step, such as "1 week", if it cannot be inferred.')] = None
    calendar: Annotated[str | None, Option(help="What the periods are, such as iso, mmwr, business or quarter.")] = None
    absent: Annotated[str | None, Option(help="A period with no row is missing, or zero.  [default: missing]")] = None
    incomplete: Annotated[
        str | None, Option(help="A response beside a missing covariate: refuse, or missing.  [default: refuse]")
    ] = None
    timezone: Annotated[str | None, Option(metavar="ZONE", help="Of local times, such as Europe/Paris.")] = None
    startup: Annotated[str | None, Option(help="The mean of ingarch, or variance of garch, before the series.")] = None

    def model(self, data: str | None, table: "pd.DataFrame | None") -> "Model":
        from latentarma.models.families import family_class
        from latentarma.models.model import Model
        from latentarma.models.orders import checked_process, order_of

        given = bundled_model(data) | {name: value for name, value in vars(self).items() if value is not None}
        if "family" not in given:
            raise InputError("Give the family with --family, such as poisson, negbin or bernoulli.")
        given["formula"] = given.get("formula") or self._plain_formula(table)
        diff = given.pop("diff")
        if self.process and not self.order:
            given["order"] = order_of(checked_process(self.process))
        elif not self.order and not family_class(given["family"])().has_latent:
            given.pop("order", None)  # a bundled series' own is for a latent process
        if self.startup:
            given["startup"] = _literal(self.startup)
        if diff:
            p, q = given.get("order", (1, 0))
            given["order"] = (p, diff, q)
        for name in ("trials", "calendar"):
            if str(getattr(self, name)).isdigit():
                given[name] = int(given[name])
        for name in ("time", "group"):
            if (text := getattr(self, name)) and table is not None and text not in table.columns and "," in text:
                given[name] = words(text)
        if self.levels:
            given["levels"] = [
                _literal(level) if re.fullmatch(r"-?[\d.]+", level) else level for level in words(self.levels)
            ]
        return Model(**given)

    def _plain_formula(self, table: "pd.DataFrame | None") -> str:
        from latentarma.data.columns import plain_name

        assert table is not None
        named = [text for text in (self.time, self.group, self.offset, self.trials) if text]
        taken = {plain_name(name) for text in named for name in (text, *words(text))}
        rest = [name for name in table.columns if plain_name(name) not in taken]
        numbers = (
            rest
            if len(rest) == 1
            else [name for name in rest if name == "y"] or [n for n in rest if table[n].to_numpy().dtype.kind in "biuf"]
        )
        if len(numbers) != 1:
            raise InputError(
                f'Name the response with --formula "COLUMN ~ 1". The columns are: {listing(list(table.columns), 20)}.'
            )
        return f"`{numbers[0]}` ~ 1"


@dataclass(frozen=True)
class Looks:
    width: Annotated[str, Option(help="Of figures: single or double column, or inches.")] = "double"
    font_size: Annotated[float | None, Option(help="In points.  [default: 8.5]")] = None
    greyscale: Annotated[bool, Option("--greyscale", help="Draw without colour.")] = False
    math: Math = False
    symbol: Symbols = None
    dpi: Annotated[int, Option(help="Of bitmaps.")] = 300

    def applied(self) -> AbstractContextManager[None]:
        if self == Looks():
            return nullcontext()
        from latentarma.plotting.style import figure_style

        given = {name: value for name, value in vars(self).items() if value is not None and name != "symbol"}
        return figure_style(**given | {"width": _literal(self.width), "math": notation(self.math, self.symbol)})


def notation(math: bool, symbols: list[str] | None) -> bool | dict[str, str]:
    if bad := [item for item in symbols or () if "=" not in item]:
        raise InputError(f"Expected NAME=TEX, not '{bad[0]}'.")
    pairs = [item.rpartition("=") for item in symbols or ()]
    return _each_once([(name.strip(), tex) for name, _, tex in pairs]) or math


def _each_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = dict(pairs)
    if clashes := [name for name, value in pairs if value is not values[name] and value != values[name]]:
        raise InputError(f"'{clashes[0]}' is given more than one value. Give it once.")
    return values


def words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def _literal(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        try:
            return float(text)
        except ValueError:
            return text


def assignments(items: list[str] | None) -> dict[str, Any]:
    """From ["a=1,b=2", "c=x"], or a JSON object."""
    pairs: list[tuple[str, Any]] = []
    for item in items or ():
        if isinstance(whole := _literal(item), dict):
            pairs += whole.items()
            continue
        # A comma within brackets belongs to a name or a value, as in ar1[a,b]=0.
        for part in re.split(r",(?![^\[({]*[\])}])(?=(?:[^,\[(]|\[[^\]]*\]|\([^)]*\))*=)", item):
            name, equals, value = part.rpartition("=")
            if not (equals and name.strip()):
                raise InputError(f"Expected NAME=VALUE, not '{part}'.")
            pairs.append((name.strip(), _literal(value.strip())))
    return _each_once(pairs)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each parameter that is a group of options, such as `Reading`, by those options. `Looks` are applied."""
    signature, parameters = inspect.signature(command), []
    groups: dict[str, Any] = {
        name: p.annotation for name, p in signature.parameters.items() if is_dataclass(p.annotation)
    }
    for name, parameter in signature.parameters.items():
        keyword = inspect.Parameter.KEYWORD_ONLY
        if name in groups:
            parameters += [
                inspect.Parameter(f.name, keyword, default=f.default, annotation=f.type) for f in fields(groups[name])
            ]
        else:
            parameters.append(parameter.replace(kind=keyword))

    @functools.wraps(command)
    def gathered(**values: Any) -> None:
        made = {name: group(**{f.name: values.pop(f.name) for f in fields(group)}) for name, group in groups.items()}
        with made.get("looks", Looks()).applied():
            command(**values, **made)

    gathered.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathered
