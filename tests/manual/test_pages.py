"""The manual's examples, run as written."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import guides
import pytest
from support import ROOT

import latentarma as la
from latentarma.models.families import FAMILIES

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITHOUT_OUTPUT = [page for page in PAGES if page not in guides.PAGES]  # test_guides.py runs the others


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.manual
@pytest.mark.parametrize(
    "page", [page for page in WITHOUT_OUTPUT if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert "Log-likelihood" in capsys.readouterr().out


@pytest.mark.manual
@pytest.mark.parametrize("page", [page for page in WITHOUT_OUTPUT if blocks(page, "sh")], ids=lambda page: page.name)
def test_shell_examples(page):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-e"],
        input="\n".join(blocks(page, "sh")),
        text=True,
        capture_output=True,
        env=os.environ | {"PATH": path},
    )
    assert done.returncode == 0, done.stderr
    assert list(Path().glob("*/report.html"))


def test_the_new_estimator_runs_as_a_plain_script_on_workers():
    script = Path("examples/new_estimator.py")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert len(script.read_text().splitlines()) < 30 and done.returncode == 0, done.stderr
    summary = la.open_study("sign-rule-study").summary.query("method == 'sign-rule' and parameter == 'ar1'")
    assert (summary["bias"].abs() < 0.06).all()


def test_the_new_family_is_a_negative_binomial_with_dispersion_one():
    made = runpy.run_path("examples/new_family.py")
    ours, built_in = (
        la.fit(made["model"].replace(family=family), made["data"], fixed=fixed, seed=1)
        for family, fixed in (("geometric", None), ("negbin", {"dispersion": 1}))
    )
    del FAMILIES["geometric"]
    assert ours.params.to_dict() == pytest.approx(built_in.params.drop("dispersion").to_dict(), abs=1e-4)


def test_links_lead_somewhere():
    links = [(page, target) for page in PAGES for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links and not [target for page, target in links if not (page.parent / target).exists()]


def test_every_method_and_family_is_in_the_manual():
    manual, grid = "".join(page.read_text() for page in PAGES), la.methods().drop(columns="description")
    assert not [name for name in (*grid.index, *grid.columns) if f"`{name}`" not in manual]


def test_the_advice_is_the_reports():
    def plain(path):
        return " ".join((ROOT / path).read_text().replace("`", "").split())

    report = (ROOT / "reports/three-way/README.md").read_text()
    advice = re.findall(r"^- (.* periods: use [\w-]+\.)(.*)$", report, re.MULTILINE)
    assert len(advice) == 3
    for choice, evidence in advice:
        assert choice + evidence in plain("README.md") and choice in plain("docs/estimators.md")


def test_the_citation_is_of_this_version():
    assert f"version: {la.__version__}\n" in (ROOT / "CITATION.cff").read_text()
