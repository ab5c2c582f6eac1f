"""Every public name has an example that runs, a page in the manual, and a type that a user's mypy sees."""

import doctest
import inspect
import re
import subprocess
import sys

import pytest
from support import ROOT

import latentarma as la
from latentarma.fitting.answers import Answers
from latentarma.fitting.registry import ESTIMATORS
from latentarma.models.families import FAMILIES
from latentarma.models.processes.base import PROCESSES

pytestmark = pytest.mark.manual


@pytest.fixture(autouse=True)
def as_if_in_a_new_process(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = [(each, dict(each)) for each in (ESTIMATORS, FAMILIES, PROCESSES)]
    yield
    for registry, entries in before:
        registry.clear()
        registry.update(entries)


@pytest.mark.parametrize("name", la.__all__)
def test_the_examples(name):
    public, runner = getattr(la, name), doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for owner in (public, Answers) if name == "Fit" else (public,):
        for test in doctest.DocTestFinder().find(owner, name, globs={"la": la, "__name__": "__main__"}):
            runner.run(test)
    assert runner.tries and not runner.failures


@pytest.mark.parametrize("name", [name for name in la.__all__ if inspect.isfunction(getattr(la, name))])
def test_a_function_describes_each_parameter(name):
    text = inspect.getdoc(getattr(la, name))
    described = re.findall(r"\w+", " ".join(re.findall(r"^([*\w, ]+)(?: :.*)?$", text, re.MULTILINE)))
    assert set(inspect.signature(getattr(la, name)).parameters) - {"options"} <= set(described)


def test_every_name_is_on_an_api_page():
    pages = "".join(page.read_text() for page in ROOT.glob("docs/api/*.rst"))
    assert not [name for name in la.__all__ if not re.search(rf":: (latentarma\.)?{name}\b", pages)]


def test_mypy_sees_the_real_types(tmp_path):
    (tmp_path / "script.py").write_text(
        "import latentarma as la\n"
        "fit = la.fit(la.Model('y ~ 1'), la.datasets.polio())\n"
        "reveal_type(fit)\n"
        "reveal_type(fit.forecast(3).total())\n"
        "la.fit('y ~ 1', [])\n"
        "la.no_such_name\n"
    )
    output = subprocess.run([sys.executable, "-m", "mypy", "script.py"], capture_output=True, text=True).stdout
    assert 'result.Fit"' in output and 'aggregates.Aggregate"' in output
    assert re.findall(r"script.py:(\d): error", output) == ["5", "6"]
