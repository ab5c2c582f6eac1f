"""A stored result depends on all the user's code and data that made it, and on nothing else."""

import importlib
import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import latentarma as la

RELEASED = ROOT / "tests" / "released" / "448ef71"
PROJECT = {
    "my_study.py": '''
import functools, itertools, logging, sys, threading, time
from dataclasses import dataclass, field
from pathlib import Path
import numpy as np, pandas as pd, latentarma as la
from scipy import stats
from numpy.random import normal
import my_helpers
from my_helpers import directly
from my_package import tools

HERE = Path(__file__).parent
ARRAY = np.ones(2000)
ARRAY[1000] = 101
FRAME = pd.DataFrame({"a": [102], "b": ["x"], "c": pd.Categorical(["u"], ["u", "v"])})
OPTIONS = {"shrink": 103, "calls": 0, "nested": [{"deep": 104}], "words": {"one", "two", "three", "four"}}
LAW = stats.norm(0, 105)
CACHE = {0: 106}
TIMES = []
TICKS, LOCK, LOG, NOISE = itertools.count(), threading.Lock(), logging.getLogger("mine"), np.random.default_rng()
calls = 0

def scaled(factor):
    return lambda value: value * factor
closed = scaled(107)
def with_default(value=108, *, keyword=109, seen=[]):
    seen.append(time.time())
    return value + keyword
partly = functools.partial(with_default, keyword=110)
@functools.lru_cache
def remembered():
    return 111
vectorised = np.vectorize(lambda value: value + 112)
def unrelated():
    return 901
QUOTED = 129
def from_file():
    sys.stderr.write("")
    return pd.read_csv(HERE / "table.csv").eval("value + @QUOTED")[0]
def note():
    with open(HERE / "calls.log", "a") as log:
        log.write("called")

class Settings:
    __slots__ = ("size",)
    def __init__(self, size):
        self.size = size
    def resize(self, size):
        self.size = size
SETTINGS = Settings(113)

@dataclass(frozen=True)
class Mine(my_helpers.Base):
    """Is 902."""
    name = "mine"
    WEIGHTS = [114]
    made = 0
    option: float = 115
    tags: frozenset = field(default_factory=frozenset)
    rule: object = None

    @property
    def hidden(self):
        return 116

    def estimate(self, problem, rng):
        global calls
        import my_late
        from my_package.late import later
        calls += 1  # 903
        Mine.made += 1
        OPTIONS["calls"] += 1
        CACHE[problem.y[0]] = next(TICKS) + NOISE.random()
        TIMES.append(time.time())
        with LOCK:
            LOG.debug("fitting %s", normal())
        note()
        values = [
            ARRAY.sum(), FRAME["a"][0], OPTIONS["shrink"], LAW.std(), CACHE[0], closed(1), partly(), remembered(),
            vectorised(0), SETTINGS.size, self.WEIGHTS[0], self.option, self.hidden, self.inherited(), from_file(),
            my_helpers.correct(), directly(), tools.tool(), my_late.VALUE, later(), self.rule(), "a" in {"a", "b", "c"},
        ]
        return la.Estimate(np.array([np.sum(values, dtype=float), 1.0]), converged=True)

def generate(n, params, rng):
    return rng.normal(size=n) if params["Intercept"] else my_helpers.rarely(n)

def study():
    model = la.Model("y ~ 1", "gaussian", (0, 0))
    estimands = {"e": lambda p: my_helpers.estimand(p["Intercept"])}
    scenario = la.Scenario("s", model, {"Intercept": 1}, 20, generate=generate, estimands=estimands)
    return la.Study(scenario, [Mine(tags=frozenset("abcdef"), rule=functools.partial(my_helpers.rule, 117))], 2)
''',
    "my_helpers.py": """
import latentarma as la
import my_deeper
class Base(la.Estimator):
    def inherited(self): return 118
def correct(): return my_deeper.value() + 119
def directly(): return 120
def rule(value): return value + 121
def rarely(n): return [122] * n
def estimand(value): return value if value < 1000 else 123
def unused(): return 904
""",
    "my_deeper.py": "def value(): return 124",
    "my_late.py": "VALUE = 125\nOTHER = 905",
    "my_package/__init__.py": "",
    "my_package/tools.py": "from .constants import SIZE\ndef tool(): return SIZE",
    "my_package/constants.py": "SIZE = 126",
    "my_package/late.py": "def later():\n    from . import deep\n    return deep.VALUE",
    "my_package/deep.py": "VALUE = 127",
    "table.csv": "value\n128\n",
}


def run(study, folder, **options):
    return study.run(folder, workers=0, write=False, **options)


@contextmanager
def importing_from(folder):
    """As a new process would."""
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "dont_write_bytecode", True)
            yield
    finally:
        sys.path.remove(str(folder))
        for name in set(sys.modules) - before:
            if name.startswith(("my_", "study")):
                del sys.modules[name]


def write_project(folder, old="", new="", files=PROJECT):
    assert not old or sum(text.count(old) for text in files.values()) == 1
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_text(text.replace(old, new) if old else text)


def run_project(folder, out, old="", new="", files=PROJECT, **options):
    write_project(folder, old, new, files)
    with importing_from(folder):
        return run(importlib.import_module("my_study").study(), out, **options)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    assert set(run_project(folder, folder / "out").estimates["status"]) == {"ok"}
    return folder / "out"


@pytest.fixture
def out(first_run, tmp_path):
    return shutil.copytree(first_run, tmp_path / "out")


@pytest.mark.parametrize("number", range(101, 130))
def test_an_edit_to_anything_that_is_used_reruns(number, out, tmp_path):
    results = run_project(tmp_path, out, str(number), str(number + 500))
    assert results.new == 2 and results.changed


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('["u", "v"]', '["v", "u"]'),
        ("converged=True", "warnings=True"),
        ('"three", "four"', '"three"'),
        ("import my_deeper", "import my_deeper\nmy_deeper.value = lambda: 0"),
    ],
)
def test_an_edit_that_changes_no_literal_number_reruns(old, new, out, tmp_path):
    assert run_project(tmp_path, out, old, new).new == 2


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((str(number), "0") for number in range(901, 906)),
        ("        note()\n", "        # A comment.\n\n        note(\n        )\n"),
        ("def directly(): return 120", 'def directly():\n    """Words."""\n    return 120'),
    ],
)
def test_an_edit_to_a_comment_or_to_unused_code_reruns_nothing(old, new, out, tmp_path):
    assert run_project(tmp_path, out, old, new).new == 0


def test_counters_caches_and_logs_rerun_nothing(tmp_path):
    write_project(tmp_path)
    with importing_from(tmp_path):
        module = importlib.import_module("my_study")
        assert [run(module.study(), tmp_path / "out").new for _ in range(2)] == [2, 0]
        module.OPTIONS["shrink"] = 0
        results = run(module.study(), tmp_path / "out")
    assert results.new == 2 and results.changed == ["my_study.OPTIONS"]


def test_a_new_process_reruns_nothing_even_as_a_script(out, tmp_path):
    write_project(
        tmp_path, "rule, 117))], 2)", "rule, 117))], 2)\nprint(study().run('out', workers=0, write=False).new)"
    )
    environment = os.environ | {"PYTHONHASHSEED": "17"}
    done = subprocess.run(
        [sys.executable, "my_study.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.strip() == "0", done.stderr


EXTENSIONS = {
    "my_study.py": """
from dataclasses import dataclass
import numpy as np, latentarma as la, my_helpers
from scipy.special import ndtr, ndtri

@dataclass(frozen=True)
class Probit(la.Digitised):
    name, links = "my-probit", ("probit",)
    shift: float = 0.0
    def intervals(self, y, trials, predictors):
        finite = np.array([y == 1, y == 0])
        cut = self.shift + my_helpers.CUT - predictors[:, 0]
        return np.where(finite, cut, [[-1e10], [1e10]]), -1.0 * finite[..., None]
    def largest(self, trials): return np.ones(len(trials))
    def start(self, y, trials): return ndtri(0.25 + y / 2), []
    def mean(self, trials, predictors, variance): return ndtr(predictors[:, 0])

@dataclass(frozen=True)
class Persistent(la.Process):
    parameters = (la.Parameter("memory", "unit"),)
    def state_space(self, values):
        return la.StateSpace.from_matrices(my_helpers.damped(values[0]), noise=1)

def study():
    model = la.Model("y ~ 1", Probit(shift=0.11), process=Persistent())
    return la.Study(la.Scenario("s", model, {"Intercept": 0, "memory": 0.5}, 40), ["ep"], 1)
""",
    "my_helpers.py": "CUT = 0.22\ndef damped(value): return 0.99 * value",
}


def test_a_users_family_and_process_are_followed(tmp_path):
    edits = [("", ""), ("", ""), ("0.11", "0.1"), ("0.22", "0.2"), ("0.99", "0.9"), ("", "")]
    assert [run_project(tmp_path, tmp_path / "out", *edit, EXTENSIONS).new for edit in edits] == [1, 0, 1, 1, 1, 0]


def test_an_option_that_an_estimator_keeps_out_of_sight_can_be_declared(tmp_path, monkeypatch):
    class FromEnvironment(la.Estimator):
        name = "mine"

        @property
        def outside_code(self):
            return os.getenv("MY_LEVEL")

        def estimate(self, problem, rng):
            return la.Estimate(np.array([float(os.getenv("MY_LEVEL")), 1.0]))

    counts = []
    for level in "121":
        monkeypatch.setenv("MY_LEVEL", level)
        counts.append(run(la.Study(plain(), [FromEnvironment()], 1), tmp_path).new)
    assert counts == [1, 1, 0]


class Remembers(la.Estimator):
    name = "remembers"

    def estimate(self, problem, rng):
        self.latest = problem.y.mean()
        return la.Estimate(np.array([self.latest, 1.0]))


def test_what_a_fit_leaves_in_its_estimator_is_no_edit(tmp_path):
    study = la.Study(plain(), [Remembers()], 10, target_mcse={"bias:Intercept": 0.04})
    results = run(study, tmp_path)
    assert results.new == results.progress[0] > 10 and not results.set_aside and run(study, tmp_path).new == 0


def test_workers_that_import_other_code_store_nothing(tmp_path):
    files = {
        "my_study.py": "import numpy as np, latentarma as la\nLEVEL = 11\nclass Mine(la.Estimator):\n"
        "    def estimate(self, problem, rng): return la.Estimate(np.array([LEVEL, 1.0]))"
    }
    write_project(tmp_path, files=files)
    with importing_from(tmp_path):
        study = la.Study(plain(), [importlib.import_module("my_study").Mine()], 2)
        write_project(tmp_path, "11", "12", files)
        with pytest.raises(la.InputError, match=r"A worker has another version of my_study\.LEVEL"):
            study.run(tmp_path / "out", workers=1, write=False)
    assert la.open_study(tmp_path / "out").estimates.empty


def plain(**options):
    return la.Scenario("s", la.Model("y ~ 1", "gaussian", (0, 0)), {"Intercept": 1, "sigma2": 1}, 20, **options)


@pytest.mark.parametrize(
    ("number", "named"), [(124, "method 'mine' \\(my_deeper.value\\)"), (122, "scenario 's'.*my_helpers.rarely")]
)
def test_parts_made_by_other_code_are_refused(number, named, tmp_path):
    run_project(tmp_path / "here", tmp_path / "a", only=range(1))
    run_project(tmp_path / "there", tmp_path / "b", str(number), "0", only=range(1, 2))
    with pytest.raises(la.InputError, match=f"differ in the code or data of {named}"):
        la.merge_studies([tmp_path / "a", tmp_path / "b"], tmp_path / "all", write=False)
    run_project(tmp_path / "there", tmp_path / "b", only=range(1, 2))
    assert la.merge_studies([tmp_path / "a", tmp_path / "b"], tmp_path / "all", write=False).progress == (2, 2)


@pytest.mark.parametrize(
    ("scenario", "options", "named"),
    [
        ({"truth": {"Intercept": 2}}, {}, r"truth of scenario 's' at n = 20 \(Intercept is 1.0 against 2.0\)"),
        ({"nulls": {"Intercept": 1}}, {}, "nulls of scenario"),
        ({"estimands": {"e": "2 * Intercept"}}, {}, "estimands of scenario"),
        ({"missing": 0.1}, {}, "settings, data or code of scenario"),
        ({}, {"failures": "omit-series"}, "rule for failures"),
        ({}, {"level": 0.9}, r"level \(0.95 against 0.9\)"),
    ],
)
def test_parts_with_other_settings_are_refused(scenario, options, named, tmp_path):
    run(la.Study(plain(), ["ml"], 2), tmp_path / "a", only=range(1))
    run(la.Study(plain(**scenario), ["ml"], 2, **options), tmp_path / "b", only=range(1, 2))
    with pytest.raises(la.InputError, match=named):
        la.merge_studies([tmp_path / "a", tmp_path / "b"], tmp_path / "all", write=False)
    assert not (tmp_path / "all").exists()


def released(name, folder):
    folder.mkdir(exist_ok=True)
    shutil.copy(RELEASED / f"{name}.sqlite", folder / "results.sqlite")
    return folder


def run_released(replicates, out, code=RELEASED, **options):
    with importing_from(code):
        return run(importlib.import_module("study").study(replicates), out, **options)


def numbers(results):
    return results.estimates.drop(columns="seconds")


same_bytecode = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="these keys hold Python 3.11's bytecode")


@same_bytecode
@pytest.mark.filterwarnings("ignore:This study mixes versions")
def test_a_folder_of_the_second_release_opens_and_resumes(tmp_path):
    before = la.open_study(released("study", tmp_path))
    stored = before.estimates
    assert before.versions == {"0.2.0": 18}
    assert (tmp_path / "results.sqlite").read_bytes() == (RELEASED / "study.sqlite").read_bytes()
    assert before.summary.query("parameter == 'rate'")["rejection"].isna().all()
    for replicates, new in ((3, 0), (3, 0), (4, 6)):
        after = run_released(replicates, tmp_path)
        assert (after.new, after.set_aside) == (new, 0)
        pd.testing.assert_frame_equal(after.estimates.query("replicate < 3").reset_index(drop=True), stored)
    with closing(sqlite3.connect(tmp_path / "results.sqlite")) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (4,)


@same_bytecode
def test_a_study_file_of_the_second_release_resumes(tmp_path):
    stored = la.open_study(released("study-file", tmp_path)).estimates
    resumed = run(la.Study.from_file(RELEASED / "study.toml"), tmp_path)
    assert (resumed.new, resumed.set_aside) == (0, 0)
    pd.testing.assert_frame_equal(resumed.estimates, stored)


@same_bytecode
@pytest.mark.parametrize("target", ["whole", "a"])
def test_parts_of_the_second_release_merge_and_resume(target, tmp_path):
    parts = [released("study-first", tmp_path / "a"), released("study-second", tmp_path / "b")]
    merged = la.merge_studies(parts, tmp_path / target, write=False)
    pd.testing.assert_frame_equal(numbers(merged), numbers(la.open_study(released("study", tmp_path / "one"))))
    assert run_released(3, tmp_path / target).new == 0


@same_bytecode
@pytest.mark.parametrize("target", ["whole", "a", "b"])
def test_a_part_of_the_second_release_merges_with_a_new_one(target, tmp_path):
    run_released(3, tmp_path / "b", only=range(2, 3))
    with pytest.warns(UserWarning, match="were not compared"):
        merged = la.merge_studies([released("study-first", tmp_path / "a"), tmp_path / "b"], tmp_path / target, False)
    assert merged.progress == (18, 18) and merged.versions["0.2.0"] == 12


@same_bytecode
@pytest.mark.filterwarnings("ignore:This study mixes versions")
def test_an_edit_that_the_second_release_could_not_see_is_found_on_resuming(tmp_path):
    code = shutil.copytree(RELEASED, tmp_path / "code", ignore=shutil.ignore_patterns("*.fit", "*.sqlite", "__*"))
    (code / "study.py").write_text((code / "study.py").read_text().replace("[1.0, 0.5]", "[1.0, 0.25]"))
    assert run_released(3, released("study", tmp_path / "out"), code).new == 6


def test_faults_of_the_machine_that_an_earlier_release_stored_are_run_again(tmp_path):
    shutil.copy(ROOT / "tests" / "comparison" / "version-3.sqlite", tmp_path / "results.sqlite")
    reasons = ["OSError: [Errno 28] No space left on device", "MemoryError: ", "ZeroDivisionError: division by zero"]
    with closing(sqlite3.connect(tmp_path / "results.sqlite")) as connection, connection:
        key = json.loads(connection.execute("SELECT json FROM plan").fetchone()[0])["methods"]["ep"]
        spoil = "UPDATE fits SET status = 3, numbers = x'', reason = ? WHERE replicate = ? AND method = ?"
        connection.executemany(spoil, [(reason, k, key) for k, reason in enumerate(reasons)])
    scenario = la.Scenario("a", la.Model("y ~ 1", "negbin"), {"Intercept": 1, "dispersion": 0.5, "ar1": 0.4}, 50)
    with pytest.warns(UserWarning, match="mixes versions"):
        results = run(la.Study(scenario, ["ep"], 3), tmp_path)
    assert results.new == 2 and results.estimates.query("status == 'failed'")["replicate"].unique().tolist() == [2]
