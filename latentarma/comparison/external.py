"""An outside program as an estimator: it reads a CSV file of the data, and prints its estimates as CSV."""

import hashlib
import io
import os
import re
import shlex
import subprocess
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from latentarma.errors import InputError, SetupError, UnsupportedError, require_choice, require_level
from latentarma.models.diagnostics import OUTSIDE_SETUP
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.problem import Problem

NOT_INSTALLED, CANNOT_FIT = 3, 4  # exit codes
HEADER = re.compile(r'^\s*"?parameter"?\s*,', re.MULTILINE)


def data_table(problem: Problem) -> pd.DataFrame:
    """A row for each period, in order: the model's columns, with the response as numbers."""
    return problem.frame.assign(**{problem.model.response: problem.family.values(problem.y)})


@dataclass(frozen=True)
class External(Estimator):
    """Run a program of your own on each series. The manual's page on studies gives what it reads and prints.

    Parameters
    ----------
    command : str or list
        Its words. {data}, {formula}, {family}, {link}, {p}, {q}, {level} and {seed} in them are filled in.
    timeout : float
        The seconds after which a fit counts as failed.
    level : float
        Of the intervals that it is asked for. A study sets this to its own.
    folder : str
        Where it runs, if not in the current one.

    Examples
    --------
    >>> import sys
    >>> program = la.External([sys.executable, "-c", "print('parameter,estimate'); print('Intercept,0.25')", "{data}"])
    >>> la.fit(la.Model("cases ~ 1", order=(0, 0)), la.datasets.polio(), program).params.to_dict()
    {'Intercept': 0.25}
    """

    name = "external"

    command: Sequence[str] | str = ()
    timeout: float = 600.0
    level: float = 0.95
    folder: str = field(default_factory=lambda: str(Path.cwd()), metadata={"local": True})

    def __post_init__(self) -> None:
        words = shlex.split(self.command) if isinstance(self.command, str) else self.command
        object.__setattr__(self, "command", tuple(map(str, words)))
        if not any("{data}" in word for word in self.command):
            raise InputError("The command must name its input as {data}, such as: Rscript fit.R {data}")
        if not self.timeout > 0:
            raise InputError(f"timeout must be a positive number of seconds, not {self.timeout}.")
        require_level(self.level)

    @property
    def outside_code(self) -> str:
        """Of the files in the command, other than a program given by its whole path."""
        words = self.command[Path(self.command[0]).is_absolute() :]
        files = [path for word in words if os.path.isfile(path := Path(self.folder, word))]
        return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()

    def _run(self, fields: dict[str, Any]) -> str:
        words = [re.sub(r"\{(\w+)\}", lambda found: str(fields.get(found[1], found[0])), word) for word in self.command]
        try:
            done = subprocess.run(
                words, cwd=self.folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=self.timeout,
                encoding="utf-8", errors="replace",
            )  # fmt: skip
        except OSError as error:
            raise SetupError(f"Cannot run '{words[0]}': {error.strerror}.") from None
        except subprocess.TimeoutExpired:
            raise InputError(f"The program gave no answer in {self.timeout:g} seconds.") from None
        complaint = " ".join(done.stderr.split())[-500:]
        if done.returncode == NOT_INSTALLED:
            raise SetupError(f"'{shlex.join(self.command[:2])}' cannot run on this machine: {complaint}")
        if done.returncode == CANNOT_FIT:
            raise UnsupportedError(f"The program cannot fit this model: {complaint}")
        if done.returncode:
            raise InputError(f"The program stopped with exit code {done.returncode}: {complaint}")
        return done.stdout

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        if problem.fixed:
            raise UnsupportedError("An outside program cannot be told to hold a parameter.")
        model = problem.model
        fields = {"formula": model.formula, "family": model.family_name, "link": problem.family.link}
        with tempfile.TemporaryDirectory() as folder:
            data_table(problem).to_csv(data := Path(folder, "data.csv"), index=False, na_rep="NA")
            numbers = {"p": model.p, "q": model.q, "level": self.level, "seed": rng.integers(1 << 31)}
            started = time.perf_counter()
            printed = self._run({**fields, **numbers, "data": data})
        return self._read(printed, problem, time.perf_counter() - started)

    def _read(self, printed: str, problem: Problem, elapsed: float) -> Estimate:
        if not (header := HEADER.search(printed)):
            raise InputError(f"The program must print CSV headed parameter,estimate,se. It printed {printed[:200]!r}.")
        table = pd.read_csv(io.StringIO(printed[header.start() :]), skipinitialspace=True, index_col=0)
        if "estimate" not in table or table.index.has_duplicates:
            raise InputError("The program's CSV must have a column named estimate, and one row for each parameter.")
        for name in table.index:
            require_choice("parameter from the program", name, problem.names)
        rows = table.reindex(problem.names, columns=["estimate", "se", "lower", "upper"]).astype(float)
        diagnostics: dict[str, Any] = {"estimates": list(table.index)}
        if {"lower", "upper"} <= set(table):
            diagnostics |= {"limits": rows[["lower", "upper"]].to_numpy().T, "level": self.level}
        if "seconds" in table:
            diagnostics[OUTSIDE_SETUP] = max(elapsed - float(table["seconds"].iloc[0]), 0.0)
        # Only the variances are known.
        cov = np.where(np.eye(len(rows)), rows["se"].to_numpy() ** 2, np.nan) if "se" in table else None
        converged = str(table["converged"].iloc[0]).lower() in ("true", "1") if "converged" in table else True
        return Estimate(rows["estimate"].to_numpy(), cov, converged, diagnostics=diagnostics)
