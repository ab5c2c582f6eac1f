"""The papers' tables and figures, and the studies that none of them has."""

from importlib import import_module
from pathlib import Path
from typing import Any

from latentarma.comparison.papers.common import Run
from latentarma.data.files import Place, make_folder
from latentarma.errors import InputError, require_choice, require_count
from latentarma.numerics.attending import attended

NAMES = ("lennon-yuan", "allcroft-glasbey", "feeding", "three-way", "davis", "calibration", "herd", "rivals")


@attended
def reproduce(
    name: str,
    out: Place,
    *,
    quick: bool = False,
    data: Any = None,
    seed: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Path:
    """Reproduce a paper's tables and figures, or one of our own studies. Running it again resumes it.

    Parameters
    ----------
    name : str
        "lennon-yuan", "allcroft-glasbey", "feeding", "davis", "three-way", "calibration", "herd" or "rivals".
    out : path
        The folder for README.md, report.html, summary.csv, the tables and the figures.
    quick : bool
        Only check that it runs.
    data : pandas.DataFrame or path, optional
        The feeding record; the asthma series for "davis"; the meningococcal series for "herd"; or for "rivals", a
        folder that holds asthma.csv and swiss_ili.csv.
    seed, workers, scheduler
        As for `Study` and `Study.run`.

    Returns
    -------
    pathlib.Path
        The report.

    Examples
    --------
    >>> la.reproduce("davis", "davis", quick=True, workers=0).exists()
    True
    """
    require_choice("reproduction", name, NAMES)
    require_count("seed", seed, least=0)
    if data is None and name == "feeding":
        raise InputError(
            "The feeding reproduction needs a binary record, one row for each minute: give it with --data."
        )
    if data is not None and name not in ("feeding", "davis", "herd", "rivals"):
        raise InputError(f"The {name} reproduction takes no data.")
    run = Run(name, make_folder(out), quick, data, seed, 0 if quick and workers is None else workers, scheduler)
    return run.finish(import_module(f"{__name__}.{name.replace('-', '_')}").build(run))
