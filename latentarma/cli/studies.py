"""Commands for simulation studies."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import latentarma as la
from latentarma.cli.console import say, showing_progress
from latentarma.cli.options import Reading, with_groups

Folder = Annotated[Path, Option(metavar="DIR", help="The folder for results. Running again resumes.")]
Workers = Annotated[
    int | None, Option(help="Local worker processes; 0 runs in this one.  [default: one for each core]")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask cluster.")]


def _show(results: Any) -> None:
    print(results.overview().to_string(index=False, max_rows=200))
    say(f"Wrote {results.folder / 'report.html'}")


def study(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="The study file.")],
    out: Folder,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run or resume a simulation study."""
    planned = la.Study.from_file(file)
    try:
        with showing_progress():
            results = planned.run(out, workers, scheduler)
    except KeyboardInterrupt:
        say(f"Stopped. Finished fits are kept: run the same command to resume, or: latentarma summarise {out}")
        raise Exit(130) from None
    say(f"Ran {results.new:,} new fits.")
    if results.set_aside:
        say(f"{results.set_aside:,} stored fits are for other scenarios or settings; they are kept but not used.")
    _show(results)


def summarise(folder: Annotated[Path, Argument(metavar="DIR", help="A study folder, finished or not.")]) -> None:
    """Write the tables and report for what a study folder holds."""
    results = la.open_study(folder)
    results.write()
    for warning in results.warnings:
        say(f"Note: {warning}")
    _show(results)


@with_groups
def reproduce(
    name: Annotated[
        str, Argument(metavar="NAME", help="lennon-yuan, allcroft-glasbey, feeding, three-way, davis or calibration.")
    ],
    *,
    out: Folder,
    quick: Annotated[bool, Option("--quick", help="A few replicates, to check that it runs.")] = False,
    data: Annotated[
        str | None, Option(metavar="FILE", help="The feeding record, or for davis the asthma series.")
    ] = None,
    seed: Annotated[int, Option(help="Fixes every random result.")] = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
    reading: Reading,
) -> None:
    """Reproduce a paper's tables and figures."""
    table = reading.table(data) if data else None
    with showing_progress():
        report = la.reproduce(name, out, quick=quick, data=table, seed=seed, workers=workers, scheduler=scheduler)
    say(f"Wrote {report}")


COMMANDS = (study, summarise, reproduce)
