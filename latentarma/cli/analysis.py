"""Commands on one data set."""

import sys
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import latentarma as la
from latentarma.cli.console import print_json, say, showing_progress
from latentarma.cli.options import (
    AsJson,
    CsvOut,
    Data,
    Fixed,
    Looks,
    Method,
    Out,
    Reading,
    Seed,
    Settings,
    Specification,
    assignments,
    bundled_model,
    note_unused,
    with_groups,
    words,
)
from latentarma.cli.output import prepare, records, write_csv, write_report
from latentarma.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@with_groups
def fit(
    data: Data,
    *,
    specification: Specification,
    method: Method = "ml",
    option: Settings = None,
    fixed: Fixed = None,
    seed: Seed = None,
    as_json: AsJson = False,
    out: Out = None,
    save: Annotated[Path | None, Option(metavar="FILE", help="Save the fit, to forecast from later.")] = None,
    reading: Reading,
    looks: Looks,
) -> None:
    """Fit one model by one method."""
    if not out:
        note_unused("a fit without a report (--out)", looks)
    table = reading.table(data)
    model, estimator = specification.model(data, table), la.estimator(method, **assignments(option))
    prepare(out)
    with showing_progress():
        result = la.fit(model, table, estimator, seed=seed, fixed=assignments(fixed))
    try:
        print_json(result.to_dict()) if as_json else print(result.summary())
        for warning in result.warnings if as_json or not sys.stdout.isatty() else ():
            say(f"Warning: {warning}")
    finally:
        # Neither a closed pipe nor a full disk should lose both the summary and the fit.
        if save:
            result.save(save)
    write_report(out, result)


def _model_and_families(
    specification: Specification, families: str | None, data: str, table: "pd.DataFrame"
) -> tuple["la.Model", list[str]]:
    """--family joins those of --families."""
    names = words(families or "")
    if names and specification.family and specification.family not in names:
        names.insert(0, specification.family)
    family = specification.family or next(iter(names), None)
    return replace(specification, family=family).model(data, table), names


@with_groups
def compare(
    data: Data,
    *,
    specification: Specification,
    methods: Annotated[
        str | None, Option(metavar="A,B,C", help="The estimators.  [default: mcem,spectral,bayes]")
    ] = None,
    families: Annotated[str | None, Option(metavar="A,B", help="Compare these families too.")] = None,
    fixed: Fixed = None,
    seed: Seed = None,
    as_json: AsJson = False,
    out: Out = None,
    reading: Reading,
    looks: Looks,
) -> None:
    """Fit by several methods, or several families, and compare."""
    from latentarma.comparison.selection import with_family

    if not out:
        note_unused("a comparison without a report (--out)", looks)
    table = reading.table(data)
    model, names = _model_and_families(specification, families, data, table)
    prepare(out)
    with showing_progress():
        models = [with_family(model, name) for name in names] or model
        found = la.compare(
            models, table, None if methods is None else words(methods), seed=seed, fixed=assignments(fixed)
        )
    if not found.fits:
        raise InputError(" ".join(dict.fromkeys(found.errors.values())))
    if as_json:
        print_json({"fits": {label: each.to_dict() for label, each in found.fits.items()}, "errors": found.errors})
    else:
        print(found.display().to_string())
    for note in (*found.time_readings(), *found.setup_notes(), *found.notes()):
        say(note)
    if out:
        say(f"Wrote {found.report(out)}")


@with_groups
def simulate(
    *,
    specification: Specification,
    params: Annotated[
        list[str], Option("--params", "--param", metavar="NAME=VALUE,...", help="Such as Intercept=1,ar1=0.6.")
    ],
    n: Annotated[int | None, Option("--n", "-n", help="The length of the series.")] = None,
    data: Annotated[str | None, Option(metavar="FILE", help="A table of covariates.")] = None,
    latent: Annotated[bool, Option("--latent", help="Add the latent series as a column.")] = False,
    seed: Seed = None,
    out: CsvOut = None,
    reading: Reading,
) -> None:
    """Simulate a series, as CSV."""
    if not data:
        note_unused("a simulation without --data", reading)
    table = reading.table(data) if data else None
    formula = specification.formula or bundled_model(data).get("formula", "y ~ 1")
    model = replace(specification, formula=formula).model(data, table)
    write_csv(la.simulate(model, assignments(params), n, data=table, seed=seed, latent=latent), out)


@with_groups
def select(
    data: Data,
    *,
    specification: Specification,
    families: Annotated[str | None, Option(metavar="A,B", help="The families to rank.")] = None,
    max_order: Annotated[
        tuple[int, int] | None, Option(metavar="P Q", help="Try every order up to this.  [default: 2 2]")
    ] = None,
    candidate: Annotated[
        list[str] | None, Option(metavar="PROCESS", help="Rank this process, and not orders. May be repeated.")
    ] = None,
    criterion: Annotated[str, Option(help="aic, bic, logscore; or the Bayesian loo, lfo, marginal and waic.")] = "aic",
    method: Annotated[str | None, Option(help="The estimator.  [default: ml, or a Bayesian one]")] = None,
    seed: Seed = None,
    as_json: AsJson = False,
    reading: Reading,
) -> None:
    """Rank orders, processes and families. With --order, only families are ranked."""
    from latentarma.models.orders import checked_order

    if specification.order and max_order:
        raise InputError("Give --order to keep one order, or --max-order to rank those up to it, but not both.")
    table = reading.table(data)
    model, names = _model_and_families(specification, families, data, table)
    limit = max_order or (2, 2)
    checked_order(limit)
    orders = [specification.order] if specification.order else list(product(*(range(most + 1) for most in limit)))
    grid: dict[str, Any] = {"orders": orders}
    if candidate:
        grid = {"processes": [specification.process, *candidate] if specification.process else candidate}
        if specification.order or max_order:
            grid["orders"] = orders
    with showing_progress():
        found = la.select(model, table, families=names, criterion=criterion, method=method, seed=seed, **grid)
    print_json({"criterion": criterion, "models": records(found.table())}) if as_json else print(found)


@with_groups
def events(
    data: Annotated[str, Argument(metavar="LOG", help="A table with one row for each event.")],
    *,
    start: Annotated[str, Option(metavar="COLUMN", help="When each event starts.")] = "start",
    end: Annotated[str, Option(metavar="COLUMN", help="When each event ends.")] = "end",
    spacing: Annotated[str, Option(help="The length of a period.")] = "1 minute",
    group: Annotated[str | None, Option(metavar="COLUMN", help="Make one series for each value.")] = None,
    rule: Annotated[str, Option(help="A period counts if any of it, or its middle, is in an event.")] = "any",
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd, if dates are ambiguous.")] = None,
    out: CsvOut = None,
    reading: Reading,
) -> None:
    """Turn a log of start and end times into a binary series, as CSV."""
    write_csv(
        la.events_to_series(reading.table(data), start, end, spacing, group=group, rule=rule, date_order=date_order),
        out,
    )


def methods(as_json: AsJson = False) -> None:
    """Show which method fits which family."""
    from latentarma.models.families import FAMILIES

    table = la.methods()
    grid = table.drop(columns="description")
    if as_json:
        print_json(
            {
                name: {"families": list(row.index[row]), "description": table.at[name, "description"]}
                for name, row in grid.iterrows()
            }
        )
        raise Exit
    kinds: dict[tuple[bool, ...], list[str]] = {}
    for family, column in grid.items():
        kinds.setdefault(tuple(column), []).append(family)
    heads = {names[0] if len(names) == 1 else FAMILIES[names[0]].kind: names for names in kinds.values()}
    shown = grid[[names[0] for names in heads.values()]].set_axis(list(heads), axis=1)
    print(shown.map(lambda fits: "yes" if fits else "-").to_string(index_names=False))
    print("", *(f"{kind}: {', '.join(names)}" for kind, names in heads.items() if len(names) > 1), "", sep="\n")
    print("\n".join(f"{name:16}{text}." for name, text in table["description"].items()))


def warm_up(
    pymc: Annotated[bool, Option(" /--no-pymc", show_default=False, help="Leave out PyMC's own cache.")] = True,
) -> None:
    """Compile every kernel now: for images and clusters."""
    with showing_progress():
        print(f"The compiled kernels are under {la.warm_up(pymc)}")


COMMANDS = (fit, compare, select, simulate, events, methods, warm_up)
