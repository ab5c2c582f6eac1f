"""A saved fit is data: however it was edited or damaged, it runs no code and crashes nothing."""

import builtins
import contextlib
import copy
import dataclasses
import json
import pickle
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import rewritten

import latentarma as la

DATA = pd.DataFrame({"x": np.sin(np.arange(40.0)), "g": ["a", "b"] * 20, "t": range(40), "y": np.arange(40) % 7})
CALLS = ["ran()", "ran().real()", "__import__('builtins').ran()", "(lambda: ran())()", "[ran() for _ in [1]][0]"]
WRAPPERS = [
    *("I({})", "log(x + {})", "C(g, levels=[{}])", "scale(x, center={})", "x.fillna({})", "np.exp({})", "{{x * {}}}"),
    *(
        "where(g == '`' + '', {}, '`' == g)",
        'I(("`" == g) + {} + ("`" == g))',
        "I(`x` + {})",
        "lag(x, {})",
        "I(f'{{{}}}')",
    ),
    *("I({} if x is None else x + {})", "I(x ** {})", "np.log({}).mean()", "Q({})", "I(('\\'`' == g) + {})"),
]
PLACES = [
    *(
        ("formula", text)
        for text in ("y ~ x + {}", "{} ~ x", "I(y + {}) ~ x", "`{}` ~ x", "y ~ {} ~ x", "y ~ x:{} | g")
    ),
    *(("dispersion", text) for text in ("{}", "~ {}", "{} ~ x", "x + [{} ~ x]")),
    *((option, "{}") for option in ("zero", "offset", "group", "time")),
]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("trust") / "original"
    model = la.Model("y ~ x + g", "zinb", time="t", offset="x / 9", dispersion="1", zero="1")
    la.fit(model, DATA, "ep").save(path)
    return path


def edited(original, change):
    def edit(name, content):
        if name != "fit.json":
            return content
        change((header := json.loads(content))["content"])
        return json.dumps(header)

    rewritten(shutil.copy(original, original.with_name("edited")), edit)
    return original.with_name("edited")


@contextlib.contextmanager
def watching():
    """Makes ran() a built-in function, and gives the list of its calls."""
    calls = []
    builtins.ran = lambda: calls.append(1) or 1
    try:
        yield calls
    finally:
        del builtins.ran


def uses(fit, path):
    model = fit.model
    copies = (
        *(model, model.replace(order=(0, 0)), dataclasses.replace(model), pickle.loads(pickle.dumps(model))),
        *(copy.deepcopy(model), la.Model(**model.options()), model.replace(formula=f"{model.formula} + t")),
    )
    yield from (lambda each=each: la.loglik(each, DATA, fit.params, "ep") for each in copies)
    yield fit.summary
    yield lambda: fit.forecast(data=DATA[["x", "g"]][:2])
    yield lambda: la.simulate(model, fit.params, data=DATA)
    yield lambda: la.Study(la.Scenario("s", model, fit.params.to_dict(), data=DATA), ["ep"])
    yield lambda: (fit.save(path), la.loglik(la.load(path).model, DATA, fit.params, "ep"))


@settings(max_examples=120)
@given(st.sampled_from(CALLS), st.lists(st.sampled_from(WRAPPERS), max_size=3), st.sampled_from(PLACES))
def test_no_edit_runs_code(original, call, wrappers, place):
    for wrapper in wrappers:
        call = wrapper.format(call, call)
    path = edited(
        original, lambda content: content["mapping"]["model"]["mapping"].update({place[0]: place[1].format(call)})
    )
    with watching() as calls, contextlib.suppress(la.InputError):
        for use in uses(la.load(path), path):
            with contextlib.suppress(la.InputError):
                use()
    assert not calls


@pytest.mark.parametrize(
    "options",
    [{"formula": "I(y * ran()) ~ x"}, {"formula": "y ~ I(x + len('`') + ran() + len('`'))"}, {"offset": "x * ran()"}],
)
def test_the_same_edits_run_when_trusted(original, options):
    path = edited(original, lambda content: content["mapping"]["model"]["mapping"].update(options))
    with watching() as calls:
        with pytest.raises(la.InputError, match="trust=True"):
            la.fit(la.load(path).model, DATA, "ep")
        assert not calls and la.fit(la.load(path, trust=True).model, DATA, "ep") and calls


@pytest.mark.parametrize(
    "terms",
    [
        "I(x - x.mean()) + C(g, Sum)",
        "bs(x, df=4) + np.sin(2 * np.pi * t / 7)",
        "Q('x') + I(g == 'a') + lag(x).fillna(0)",
    ],
)
def test_ordinary_formulas_need_no_trust(terms, tmp_path):
    fit = la.fit(la.Model(f"log(y + 1) ~ {terms.replace('lag(x).fillna(0)', 'I(lag(x).fillna(0))')}", "gaussian"), DATA)
    fit.save(tmp_path / "fit")
    assert la.fit(la.load(tmp_path / "fit").model, DATA).params.equals(fit.params)


@pytest.mark.parametrize(
    "term", ["I(x + 9**9**9)", "I(x + (1 << 10**12))", "I([0] * 10**12)", "np.load('a')", "I(x.T)"]
)
def test_endless_arithmetic_and_other_members_are_refused(original, term):
    path = edited(original, lambda content: content["mapping"]["model"]["mapping"].update(formula=f"y ~ {term}"))
    with pytest.raises(la.InputError, match="trust=True"):
        la.fit(la.load(path).model, DATA)


def leaves(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from leaves(value)


def opens_or_is_refused(path):
    with contextlib.suppress(la.InputError):
        fit = la.load(path)
        assert "Log-likelihood" in fit.summary() and len(fit.residuals()) == 40
        assert len(fit.forecast(data=DATA[["x", "g"]][:2]).table()) == 2


@settings(max_examples=300)
@given(
    st.integers(0, 10**4), st.sampled_from([None, -1, 0, 1e300, "a", [], {"mapping": {}}, {"array": "arrays/3.npy"}])
)
def test_a_changed_value_is_refused_or_harmless(original, place, value):
    def change(content):
        found = list(leaves(content))
        node, key = found[place % len(found)]
        node[key] = value

    opens_or_is_refused(edited(original, change))


@settings(max_examples=150)
@given(st.floats(0, 1, exclude_max=True), st.integers(0, 255) | st.none())
def test_damaged_bytes_are_refused_or_harmless(original, where, byte):
    content = original.read_bytes()
    place, path = int(where * len(content)), original.with_name("damaged")
    path.write_bytes(content[:place] + (b"" if byte is None else bytes([byte]) + content[place + 1 :]))
    assert byte is not None or not zipfile.is_zipfile(path)
    opens_or_is_refused(path)
