"""Commands that put a question to a fit, which is made from data or loaded from a file."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import latentarma as la
from latentarma.cli.console import print_json, say, showing_progress
from latentarma.cli.options import (
    AsJson,
    Fixed,
    Looks,
    Method,
    Out,
    Reading,
    Seed,
    Settings,
    Specification,
    assignments,
    note_unused,
    with_groups,
)
from latentarma.cli.output import prepare, records, write_csv, write_figure, write_report
from latentarma.errors import InputError
from latentarma.numerics.warning_scopes import recorded

if TYPE_CHECKING:
    import pandas as pd

Source = Annotated[str, Argument(metavar="DATA", help="Data to fit, as for fit; or a saved fit.")]
Level = Annotated[float, Option(help="The coverage of the limits.")]
Kind = Annotated[str | None, Option(help="Of interval: wald, sandwich or calibrated.  [default: as in the summary]")]
Values = Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="A covariate's value. May be repeated.")]
Figure = Annotated[Path | None, Option(metavar="FILE", help="Save the figure, as .png, .pdf or .svg.")]


def _is_saved_fit(path: str) -> bool:
    from latentarma.data.formats import is_saved_fit

    if not Path(path).is_file():
        return False
    with suppress(OSError, zipfile.BadZipFile), open(path, "rb") as file:
        return is_saved_fit(file.read(64)) or "fit.json" in zipfile.ZipFile(file).namelist()
    return False


@dataclass(frozen=True)
class Fitting:
    method: Method = "ml"
    option: Settings = None
    fixed: Fixed = None
    seed: Seed = None
    trust: Annotated[bool, Option("--trust", help="Let a saved fit's formula run arbitrary Python.")] = False

    def fit(self, data: str, specification: Specification, reading: Reading) -> "la.Fit":
        from latentarma.numerics.uniforms import new_key

        if not _is_saved_fit(data):
            table, estimator = reading.table(data), la.estimator(self.method, **assignments(self.option))
            with showing_progress():
                model = specification.model(data, table)
                return la.fit(model, table, estimator, seed=self.seed, fixed=assignments(self.fixed))
        if specification != Specification():
            raise InputError("A saved fit brings its own model; leave out --formula, --family and the like.")
        note_unused("a saved fit", replace(self, seed=None, trust=False), replace(reading, **_of_any_file(Reading())))
        fit = la.load(data, self.trust)
        return fit if self.seed is None else replace(fit, key=new_key(fit.random(self.seed)))


def _of_any_file(reading: Reading) -> dict[str, Any]:
    """The options that describe one file's layout do not carry over to another."""
    return {"encoding": reading.encoding, "decimal": reading.decimal, "text": reading.text}


def _further_table(path: str | None, reading: Reading) -> "pd.DataFrame | None":
    return Reading(**_of_any_file(reading)).table(path) if path else None


def _with_values(rows: "pd.DataFrame | None", values: dict[str, Any], fit: "la.Fit") -> Any:
    """The table with the values of --at in its columns, or without a table, those values."""
    from latentarma.data.columns import find_column
    from latentarma.models.new_rows import usable_names
    from latentarma.models.tables import has_column

    if rows is None:
        return values or None
    rows = rows.copy()
    for name, value in values.items():
        column = find_column(name, usable_names(fit.problem))
        rows[find_column(str(column), rows.columns) if has_column(str(column), rows.columns) else column] = value
    return rows


def _note_idle(flag: str, needed: str) -> None:
    from latentarma.data.notes import note

    note(f"{flag} had no effect without {needed}.")


@contextmanager
def _answering(fit: "la.Fit") -> Iterator[list[str]]:
    """Says how time was read, and each warning once. The list is filled with the answer's own."""
    from latentarma.fitting.summary import time_reading

    notes: list[str] = []
    with showing_progress(), recorded() as caught:
        yield notes
    notes += dict.fromkeys(caught)
    say(time_reading(fit.problem))
    for text in (*fit.warnings, *notes):
        say(f"Warning: {text}")


def _show(fit: "la.Fit", tables: Mapping[str, "pd.DataFrame"], level: float, notes: list[str], as_json: bool) -> None:
    from latentarma.fitting.summary import as_text

    if as_json:
        listed = {name: records(table) for name, table in tables.items()}
        print_json({"fit": fit.to_dict(), "level": level, **listed, "warnings": notes})
    else:
        print("\n\n".join(as_text(table).reset_index().to_string(index=False) for table in tables.values()))


@with_groups
def forecast(
    data: Source,
    *,
    steps: Annotated[int | None, Option(help="How many periods ahead.")] = None,
    future: Annotated[
        str | None, Option(metavar="FILE", help="The future covariates, offset and trials, and any new responses.")
    ] = None,
    level: Level = 0.9,
    above: Annotated[list[float] | None, Option(help="Also give the probability of exceeding this.")] = None,
    parameter_uncertainty: Annotated[
        bool, Option("--parameter-uncertainty", help="Allow for the error of the estimates, as a Bayesian fit does.")
    ] = False,
    total: Annotated[bool, Option("--total", help="Also give the distribution of the total.")] = False,
    maximum: Annotated[bool, Option("--maximum", help="Also give the distribution of the largest value.")] = False,
    over: Annotated[str, Option(help="What those are taken over: all, periods or groups.")] = "all",
    paths: Annotated[Path | None, Option(metavar="FILE", help="Write 1,000 joint paths here, as CSV.")] = None,
    specification: Specification,
    fitting: Fitting,
    as_json: AsJson = False,
    out: Out = None,
    reading: Reading,
    looks: Looks,
) -> None:
    """Forecast, from data or from a saved fit."""
    if steps is None and future is None:
        raise InputError("Say how far ahead with --steps, or give the future covariates with --future.")
    if over != "all" and not (total or maximum):
        _note_idle("--over", "--total or --maximum")
    if not out:
        note_unused("a forecast without a report (--out)", looks)
    covariates = _further_table(future, reading)
    prepare(out)
    fit = fitting.fit(data, specification, reading)
    with _answering(fit) as notes:
        ahead = fit.forecast(steps, covariates, parameter_uncertainty=parameter_uncertainty or None)
        laws: dict[str, Any] = {"forecast": ahead}
        laws |= {
            name: getattr(ahead, name)(over) for name, wanted in (("total", total), ("maximum", maximum)) if wanted
        }
        tables = {
            name: law.table(level).assign(**{f"P(> {value:g})": law.exceedance(value) for value in above or ()})
            for name, law in laws.items()
        }
        if paths:
            write_csv(ahead.paths().add_prefix("path").reset_index(), paths)
    for text in ahead.notes:
        if text not in notes:
            say(f"Note: {text}")
    for name in tables.keys() - {"forecast"}:
        single = laws[name].index is None
        tables[name] = tables[name].rename_axis("quantity") if single else tables[name].assign(quantity=name)
    if as_json:
        _show(fit, tables, level, notes, as_json)
    else:
        texts = [table.reset_index().to_string(index=False, float_format="{:.3f}".format) for table in tables.values()]
        print("\n\n".join(texts))
    write_report(out, fit, forecast=ahead)


@with_groups
def predict(
    data: Source,
    *,
    new: Annotated[str | None, Option(metavar="FILE", help="The covariates.  [default: the fitted periods]")] = None,
    at: Values = None,
    level: Level = 0.95,
    scale: Annotated[str, Option(help="response, or link for the regression itself.")] = "response",
    kind: Kind = None,
    figure: Figure = None,
    specification: Specification,
    fitting: Fitting,
    as_json: AsJson = False,
    out: Out = None,
    reading: Reading,
    looks: Looks,
) -> None:
    """Give the mean and its interval at any covariates, and plot their effects."""
    if not (out or figure):
        note_unused("an answer without --out or --figure", looks)
    rows = _further_table(new, reading)
    values = assignments(at)
    prepare(out, figure)
    fit = fitting.fit(data, specification, reading)
    with _answering(fit) as notes:
        table = fit.predict(_with_values(rows, values, fit), level, scale=scale, kind=kind)
        if values or rows is not None:
            table = table.set_axis(range(1, len(table) + 1)).rename_axis("row")
        if figure:
            write_figure(fit.plot_effects(level=level, kind=kind), figure)
    _show(fit, {"predictions": table}, level, notes, as_json)
    write_report(out, fit, tables={"Predictions": table})


@with_groups
def contrast(
    data: Source,
    contrasts: Annotated[
        list[str] | None, Argument(metavar="[CONTRAST]...", help='Such as "post + 12 * slope".')
    ] = None,
    *,
    exp: Annotated[bool, Option("--exp", help="Give exponentials: rate ratios or odds ratios.")] = False,
    null: Annotated[
        list[float] | None,
        Option(help="The value to test against: one, or one for each contrast.  [default: 0, or 1 with --exp]"),
    ] = None,
    test: Annotated[list[str] | None, Option(metavar="TERM", help="Test a term jointly. May be repeated.")] = None,
    at: Values = None,
    versus: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Compare the means --at with these.")
    ] = None,
    level: Level = 0.95,
    kind: Kind = None,
    specification: Specification,
    fitting: Fitting,
    as_json: AsJson = False,
    out: Out = None,
    reading: Reading,
    looks: Looks,
) -> None:
    """Estimate contrasts and ratios, and test terms. With none named, all of them."""
    import pandas as pd

    if not out:
        note_unused("contrasts without a report (--out)", looks)
    if bool(at) != bool(versus):
        raise InputError("--at and --versus go together, as in --at dose=1 --versus dose=0.")
    if null and not contrasts:
        raise InputError("--null is the value that a contrast is tested against. Name one, such as 'exp(x)'.")
    if exp and not contrasts and (at or test):
        _note_idle("--exp", "a contrast")
    prepare(out)
    fit, tables = fitting.fit(data, specification, reading), {}
    with _answering(fit) as notes:
        if contrasts:
            nulls = null[0] if null and len(null) == 1 else null or None
            tables["contrasts"] = fit.contrast(contrasts, exp, level, kind=kind, null=nulls).rename_axis("contrast")
        if at:
            tables["effect"] = fit.effect(assignments(at), assignments(versus), level, kind=kind).rename_axis("measure")
        if test:
            tests = pd.DataFrame([vars(fit.joint_test(term, kind=kind)) for term in test], test)
            tables["tests"] = tests.drop(columns="warnings").rename_axis("term")
        asked = dict(tables)
        if not asked:
            with suppress(la.UnsupportedError):
                tables["ratios"] = fit.ratios(level, kind=kind).rename_axis("parameter")
            if len(tests := fit.term_tests(kind=kind)):
                tables["tests"] = tests.rename_axis("term")
            with suppress(la.UnsupportedError):
                tables["granger"] = fit.granger_tests(kind=kind)
            if not tables:
                raise InputError("The model has no terms to test. Name a contrast, such as 'exp(Intercept)'.")
    _show(fit, tables, level, notes, as_json)
    write_report(out, fit, tables={name.capitalize(): table for name, table in asked.items()})


@with_groups
def counterfactual(
    data: Source,
    *,
    without: Annotated[
        list[str] | None,
        Option(metavar="TERM", help="A step(), ramp() or pulse() to undo, or one product that has it.  [default: all]"),
    ] = None,
    at: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="A covariate as it would have been.")] = None,
    new: Annotated[str | None, Option(metavar="FILE", help="Such covariates, or the rows after those fitted.")] = None,
    level: Level = 0.95,
    kind: Annotated[str | None, Option(help="How parameters are drawn: wald, sandwich or calibrated.")] = None,
    periods: Annotated[Path | None, Option(metavar="FILE", help="Write each period's results here, as CSV.")] = None,
    figure: Figure = None,
    specification: Specification,
    fitting: Fitting,
    as_json: AsJson = False,
    out: Out = None,
    reading: Reading,
    looks: Looks,
) -> None:
    """Compare an interrupted series with what it would have been."""
    if not (out or figure):
        note_unused("an answer without --out or --figure", looks)
    rows = _further_table(new, reading)
    values = assignments(at)
    prepare(out, figure)
    fit = fitting.fit(data, specification, reading)
    with _answering(fit) as notes:
        result = fit.counterfactual(_with_values(rows, values, fit), level, without=without or None, kind=kind)
    if as_json:
        tables = {"totals": result.table().rename_axis("quantity"), "periods": result.periods}
        _show(fit, tables | {"mcse": result.mcse.rename_axis("limit").to_frame()}, level, notes, as_json)
    else:
        print(replace(result, warnings=()))
    if periods:
        write_csv(result.periods.reset_index(), periods)
    if figure:
        write_figure(result.plot(), figure)
    write_report(out, fit, counterfactual=result)


COMMANDS = (forecast, predict, contrast, counterfactual)
