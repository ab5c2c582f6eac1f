"""Commands for simulation studies."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import latentarma as la
from latentarma.cli.console import say, showing_progress
from latentarma.cli.options import Looks, Math, Reading, Symbols, notation, with_groups, words
from latentarma.cli.output import figure_format, write_figure
from latentarma.errors import InputError, listing

StudyFile = Annotated[Path, Argument(metavar="FILE.toml", help="The study file.")]
Results = Annotated[Path, Argument(metavar="DIR", help="A study folder, finished or not.")]
Folder = Annotated[Path, Option(metavar="DIR", help="The folder for results. Running again resumes.")]
Workers = Annotated[
    int | None, Option(help="Local worker processes; 0 runs in this one.  [default: one for each core]")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask cluster.")]
Measures = Annotated[str | None, Option(metavar="A,B", help="Columns of summary.csv, such as bias,rmse,coverage.")]


@dataclass(frozen=True)
class Part:
    scenario: Annotated[list[str] | None, Option(help="Show only this scenario. May be repeated.")] = None
    method: Annotated[list[str] | None, Option(help="Show only this method. May be repeated.")] = None
    n: Annotated[list[int] | None, Option("--n", help="Show only this length. May be repeated.")] = None

    @property
    def options(self) -> dict[str, Any]:
        return {"scenarios": self.scenario or None, "methods": self.method or None, "n": self.n or None}


def _show(results: Any) -> None:
    print(results.overview().to_string(index=False, max_rows=200))
    say(f"Wrote {results.folder / 'report.html'}")


@contextmanager
def _running(out: Path) -> Iterator[None]:
    try:
        with showing_progress():
            yield
    except KeyboardInterrupt:
        say(f"Stopped. Finished fits are kept: run the same command to resume, or: latentarma summarise {out}")
        raise Exit(130) from None


def _replicates(text: str) -> range:
    if not (found := re.fullmatch(r"(\d+):(\d+)", text)):
        raise InputError(f"--only takes START:STOP, such as 0:100 for the first hundred replicates, not '{text}'.")
    return range(int(found[1]), int(found[2]))


@with_groups
def study(
    file: StudyFile,
    *,
    out: Folder,
    workers: Workers = None,
    scheduler: Scheduler = None,
    only: Annotated[
        str | None, Option(metavar="START:STOP", help="Run these replicates, counted from 0 and without STOP.")
    ] = None,
    looks: Looks,
) -> None:
    """Run or resume a simulation study."""
    planned, part = la.Study.from_file(file), None if only is None else _replicates(only)
    with _running(out):
        results = planned.run(out, workers, scheduler, write=part is None, only=part)
    say(f"Ran {results.new:,} new fits.")
    if results.changed:
        say(f"Changed since the last run: {listing(results.changed)}.")
    if results.set_aside:
        say(f"{results.set_aside:,} stored fits are for other scenarios or settings; they are kept but not used.")
    if part is None:
        _show(results)
    else:
        say("Join the parts with: latentarma merge DIR... --out DIR")


@with_groups
def sample_size(
    file: StudyFile,
    *,
    out: Folder,
    parameter: Annotated[str, Option(help="The parameter or estimand that is tested.")],
    power: Annotated[float, Option(help="The power to reach.")] = 0.8,
    max_n: Annotated[int, Option(help="The longest series to try.")] = 20_000,
    workers: Workers = None,
    scheduler: Scheduler = None,
    looks: Looks,
) -> None:
    """Find the length of series that gives a stated power."""
    planned = la.Study.from_file(file)
    with _running(out):
        sizes = planned.sample_size(out, parameter, power, max_n=max_n, workers=workers, scheduler=scheduler)
    print(sizes.to_string(index=False, na_rep="-", formatters=dict.fromkeys(("n", "n_mcse"), "{:.0f}".format)))
    say(f"Wrote {out / 'report.html'}")


def _show_stored(results: Any) -> None:
    for warning in results.warnings:
        say(f"Note: {warning}")
    done, planned = results.progress
    if done < planned:
        say(f"Note: this study is partial: {done:,} of {planned:,} fits are done.")
    _show(results)


@with_groups
def summarise(folder: Results, *, looks: Looks) -> None:
    """Write the tables and report for what a study folder holds."""
    results = la.open_study(folder)
    results.write()
    _show_stored(results)


@with_groups
def merge(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="The folders of the parts.")],
    *,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the whole.")],
    looks: Looks,
) -> None:
    """Join the folders of a study that was run in parts."""
    _show_stored(la.merge_studies(folders, out))


@with_groups
def figure(
    folder: Results,
    kind: Annotated[
        str,
        Argument(
            metavar="KIND",
            help="heat-map, lollipop, nested-loop, power, cost, rmse, efficiency, distributions, coverage or time.",
        ),
    ],
    *,
    out: Annotated[Path, Option(metavar="FILE", help="Ending in .pdf, .eps, .svg, .png or .tiff.")],
    parameter: Annotated[str | None, Option(help="The parameter or estimand.")] = None,
    measure: Measures = None,
    part: Part,
    looks: Looks,
) -> None:
    """Draw one figure of a study."""
    figure_format(out)
    write_figure(la.open_study(folder).plot(kind, parameter, measure=words(measure or "") or None, **part.options), out)


@with_groups
def table(
    folder: Results,
    *,
    out: Annotated[Path | None, Option(metavar="FILE", help="Ending in .tex, .md, .html or .csv.")] = None,
    parameter: Annotated[list[str] | None, Option(help="Show only this parameter. May be repeated.")] = None,
    measure: Measures = "bias,rmse,coverage",
    part: Part,
    across: Annotated[bool, Option("--across", help="Give each method a column.")] = False,
    digits: Annotated[int, Option(help="Decimal places.")] = 3,
    math: Math = False,
    symbol: Symbols = None,
) -> None:
    """Make one table of a study."""
    options: dict[str, Any] = part.options | {
        "across": across,
        "digits": digits,
        "out": out,
        "math": notation(math, symbol),
    }
    made = la.open_study(folder).table(words(measure or ""), parameter or None, **options)
    if out:
        say(f"Wrote {out}")
    else:
        print(made.to_string(index=False, na_rep=""))


@with_groups
def reproduce(
    name: Annotated[
        str,
        Argument(
            metavar="NAME",
            help="lennon-yuan, allcroft-glasbey, feeding, three-way, davis, calibration, herd or rivals.",
        ),
    ],
    *,
    out: Folder,
    quick: Annotated[bool, Option("--quick", help="A few replicates, to check that it runs.")] = False,
    data: Annotated[
        str | None, Option(metavar="FILE", help="The series that feeding, davis or herd takes; for rivals, a folder.")
    ] = None,
    seed: Annotated[int, Option(help="Fixes every random result.")] = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
    reading: Reading,
    looks: Looks,
) -> None:
    """Reproduce a paper's tables and figures."""
    record = reading.table(data) if data and name != "rivals" else data
    with showing_progress():
        report = la.reproduce(name, out, quick=quick, data=record, seed=seed, workers=workers, scheduler=scheduler)
    say(f"Wrote {report}")


COMMANDS = (study, sample_size, summarise, merge, figure, table, reproduce)
