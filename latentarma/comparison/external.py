"""An outside program as an estimator: it reads a CSV file of the data, and prints its estimates as CSV."""

import hashlib
import os
import re
import shlex
import subprocess
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from latentarma.comparison.printed_estimates import read_estimate
from latentarma.comparison.programs import run_program
from latentarma.errors import InputError, SetupError, UnsupportedError, require_level
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.problem import Problem

NOT_INSTALLED, CANNOT_FIT = 3, 4  # exit codes
SHELL_CANNOT_RUN = (126, 127)
# SIGHUP, SIGINT, SIGKILL, SIGTERM and SIGXFSZ come from outside, unlike a crash. A shell reports each as 128 more.
ENDED_FROM_OUTSIDE = {code for number in (1, 2, 9, 15, 25) for code in (-number, 128 + number)}
MACHINE_COMPLAINT = re.compile(
    "No space left on device|Disk quota exceeded|File too large|MemoryError|[Cc]annot allocate|[Oo]ut of memory"
    "|bad_alloc|ModuleNotFoundError|there is no package called"
)
SCRIPT_ENDINGS = (".py", ".r", ".jl", ".m", ".sh", ".do", ".sas", ".stan", ".js", ".pl", ".awk", ".bat", ".ps1", ".cpp")
WINDOWS_PATH = re.compile(r"(?<![\w\\])[A-Za-z]:\\|(?<!\S)\\\\\w|[\w.]\\[\w.]")
PYTHON_IMPORT = re.compile(r"^\s*(?:from\s+([\w.]+)\s+)?import\s+\(?([\w., ]+)", re.MULTILINE)


def _words_of(command: str) -> list[str]:
    """As a shell splits it, but that in a command with a Windows path a backslash is only a backslash."""
    reader = shlex.shlex(command, posix=True)
    reader.whitespace_split = True
    reader.commenters = ""
    if os.name == "nt" or WINDOWS_PATH.search(re.sub(r"'[^']*'|\\[nt](?!\w*[.\\]\w)", " ", command)):
        reader.escape = ""
    try:
        return list(reader)
    except ValueError as error:
        raise InputError(f"Cannot split the command into words: {error}. Give it as a list.") from None


def _scripts_named(text: str, folders: Sequence[Path]) -> list[Path]:
    """Those that a script or a command runs, sources or imports."""
    quoted = [match[1] for match in re.findall(r"""(["'])([^"'\n]+)\1""", text)]
    names = [name for name in quoted + re.findall(r"[\w./\\-]+", text) if name.lower().endswith(SCRIPT_ENDINGS)]
    modules = re.findall(r"(?<!\S)-m\s+([\w.]+)", text)
    for package, members in PYTHON_IMPORT.findall(text):
        modules += [package, *(f"{package}.{member}" for member in re.findall(r"[\w.]+", members))]
    for steps in (module.strip(".").split(".") for module in modules):
        stems = ["/".join(steps[: k + 1]) for k in range(len(steps)) if steps[0]]
        names += [stem + ending for stem in stems for ending in (".py", "/__init__.py", "/__main__.py")]
    # "$HERE/fit.R" leaves "/fit.R" or "HERE/fit.R".
    names += [name.partition("/")[2] for name in names if not name.endswith("__.py")]
    return [folder / name for name in names for folder in folders if os.path.isfile(folder / name)]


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
        words = _words_of(self.command) if isinstance(self.command, str) else self.command
        object.__setattr__(self, "command", tuple(map(str, words)))
        if not any("{data}" in word for word in self.command):
            raise InputError("The command must name its input as {data}, such as: Rscript fit.R {data}")
        if not self.timeout > 0:
            raise InputError(f"timeout must be a positive number of seconds, not {self.timeout}.")
        require_level(self.level)

    @property
    def programs(self) -> dict[str, str]:
        """A digest of each file in the command, other than an installed program, and of the scripts that those name."""
        folder = Path(self.folder)
        program = Path(self.command[0])
        is_installed = program.is_absolute() and not program.is_relative_to(folder)
        words = self.command[is_installed or program.parent.name in ("bin", "Scripts") :]
        waiting = [folder / word for word in words if os.path.isfile(folder / word)]
        waiting += _scripts_named(" ".join(self.command), [folder])
        contents: dict[Path, bytes] = {}
        while waiting:
            file = waiting.pop(0).resolve()
            if file not in contents:
                contents[file] = file.read_bytes()
                if file.suffix.lower() in SCRIPT_ENDINGS or contents[file].startswith(b"#!"):
                    waiting += _scripts_named(contents[file].decode(errors="replace"), [folder, file.parent])
        digests: dict[str, str] = {}
        for file, content in contents.items():
            digests[file.name] = hashlib.sha256(digests.get(file.name, "").encode() + content).hexdigest()
        return digests

    def _require_success(self, done: "subprocess.CompletedProcess[str]") -> None:
        code = done.returncode
        complaint = " ".join(done.stderr.split())[-500:]
        program = shlex.join(self.command[:2])
        if not code:
            return
        if code == CANNOT_FIT:
            raise UnsupportedError(f"The program cannot fit this model: {complaint}")
        if code in ENDED_FROM_OUTSIDE:
            raise SetupError(f"'{program}' was ended by signal {abs(code) % 128}, as when memory or disk runs out.")
        scripts = [word for word in self.command[1:] if word.lower().endswith(SCRIPT_ENDINGS) and " " not in word]
        lacks_script = any(word in done.stdout + complaint and not Path(self.folder, word).exists() for word in scripts)
        if code in (NOT_INSTALLED, *SHELL_CANNOT_RUN) or lacks_script or MACHINE_COMPLAINT.search(complaint):
            raise SetupError(f"'{program}' cannot run on this machine: {complaint or done.stdout[-500:]}")
        raise InputError(f"The program stopped with exit code {code}: {complaint}")

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        if problem.fixed:
            raise UnsupportedError("An outside program cannot be told to hold a parameter.")
        model = problem.model
        fields = {"formula": model.formula, "family": model.family_name, "link": problem.family.link}
        numbers = {"p": model.p, "q": model.q, "level": self.level, "seed": rng.integers(1 << 31)}
        try:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                data = Path(folder, "data.csv")
                data_table(problem).to_csv(data, index=False, na_rep="NA")
                values = {**fields, **numbers, "data": data}
                words = [re.sub(r"\{(\w+)\}", lambda at: str(values.get(at[1], at[0])), word) for word in self.command]
                started = time.perf_counter()
                done = run_program(words, self.folder, self.timeout)
                elapsed = time.perf_counter() - started
        except OSError as error:
            raise SetupError(
                f"Cannot give the program its data in a temporary folder: {error.strerror}. TMPDIR names another."
            ) from error
        self._require_success(done)
        return read_estimate(done.stdout, problem, self.level, elapsed)
