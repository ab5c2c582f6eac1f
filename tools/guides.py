"""Run pages of the manual as a reader would, and write what they print and draw back into them.

A `python` or `sh` block is run, and a `text` block straight after it holds its output. A figure that the page shows
from `figures/` is the file of that name that its code saves. Give the pages to run, or none for all.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGES = [
    ROOT / "README.md",
    ROOT / "docs/tutorial.md",
    ROOT / "docs/answers.md",
    *sorted(ROOT.glob("docs/guides/*.md")),
]
BLOCK = re.compile(r"```(python|sh)\n(.*?)```\n(\n```text\n.*?```\n)?", re.DOTALL)
FIGURE = re.compile(r"\]\(((?:docs/)?figures/[^)]+)\)")


def _run_shell(code: str) -> str:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"input": code, "text": True, "capture_output": True, "env": os.environ | {"PATH": path}}
    if (done := subprocess.run(["sh", "-e"], **options)).returncode:
        raise RuntimeError(f"{code}\nfailed with\n{done.stderr}")
    return done.stdout


def rerun(page: Path, folder: Path) -> str:
    """The page with fresh output. Its files are left in `folder`."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    names: dict[str, object] = {}

    def with_output(block: re.Match[str]) -> str:
        language, code, shown = block.groups()
        with contextlib.redirect_stdout(printed := io.StringIO()):
            if language == "python":
                exec(code, names)
            elif page.name != "README.md":  # whose commands install the package
                print(_run_shell(code))
        lines = "\n".join(line.rstrip() for line in printed.getvalue().strip("\n").splitlines())
        return f"```{language}\n{code}```\n" + (f"\n```text\n{lines}\n```\n" if shown else "")

    with contextlib.chdir(folder):
        return BLOCK.sub(with_output, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    os.environ.setdefault("MPLBACKEND", "agg")
    for page in [Path(each).resolve() for each in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder:
            page.write_text(text := rerun(page, Path(folder)), encoding="utf-8")
            for figure in (page.parent / each for each in FIGURE.findall(text)):
                figure.parent.mkdir(exist_ok=True)
                shutil.copy(Path(folder, figure.name), figure)
