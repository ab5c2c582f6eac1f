import io
import json
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import family_case, rewritten

import latentarma as la


@pytest.fixture
def saved(tmp_path):
    model, _, data = family_case("poisson", 60, 1)
    la.fit(model, data, seed=1).save(tmp_path / "fit")
    return tmp_path / "fit"


@pytest.mark.parametrize(
    ("family", "method"),
    [
        ("zip", "mcem"),
        ("ordinal", "ml"),
        ("censored", "ep"),
        ("poisson-lognormal", "glm"),
        ("gaussian", "ml"),
        ("poisson", "gibbs"),
    ],
)
def test_a_loaded_fit_is_the_same_fit(family, method, tmp_path):
    model, _, data = family_case(family, 120, 1)
    data = data.assign(
        day=np.tile(pd.date_range("2020-01-01", periods=60), 2), herd=np.repeat(["é", "b"], 60), kind=list("abc") * 40
    )
    model = model.replace(formula="y ~ scale(x) + kind + harmonic(7)", time="day", group="herd")
    fit = la.fit(model, data.drop([5, 70]), method, **({"draws": 200} if method == "gibbs" else {}))
    fit.save(tmp_path / "fit")
    loaded, future = la.load(tmp_path / "fit"), pd.DataFrame({"x": [0.5, -1], "kind": ["c", "a"]})
    assert loaded.model == fit.model and loaded.summary() == fit.summary()
    assert loaded.diagnostics.keys() == fit.diagnostics.keys()
    pd.testing.assert_frame_equal(loaded.forecast(2, future).table(), fit.forecast(2, future).table(), check_exact=True)
    pd.testing.assert_series_equal(loaded.residuals(), fit.residuals(), check_exact=True)


def test_a_version_1_file_opens():
    fit = la.load(Path(__file__).parent / "version-1.fit")
    expected = json.loads((Path(__file__).parent / "version-1.json").read_text())
    assert fit.params.to_dict() == expected["params"] and fit.estimate.draws.shape == (1, 100, 6)
    np.testing.assert_allclose(fit.forecast(3).mean, expected["forecast"], rtol=0.02)


def test_a_version_2_file_opens_with_its_calendar():
    fit = la.load(Path(__file__).parent / "version-2.fit")
    expected = json.loads((Path(__file__).parent / "version-2.json").read_text())
    mean = fit.forecast(data=pd.DataFrame(expected["future"])).mean
    assert fit.params.to_dict() == expected["params"] and "MMWR" in fit.summary()
    assert [str(label) for label in mean.index] == expected["index"]
    np.testing.assert_allclose(mean, expected["forecast"], rtol=1e-3)


def test_code_in_a_saved_formula_does_not_run(saved, tmp_path):
    code = f"x + I(x * len(open({str(tmp_path / 'ran')!r}, 'w').name))"
    rewritten(saved, lambda name, content: content.replace(b"y ~ x", f"y ~ {code}".encode()))
    fit = la.load(saved)
    assert np.isfinite(fit.loglik) and len(fit.residuals()) == 60
    with pytest.raises(la.InputError, match="trust=True"):
        fit.forecast(1, {"x": [0.0]})
    assert not (tmp_path / "ran").exists()


def test_a_pickled_array_is_refused(saved):
    np.save(buffer := io.BytesIO(), np.array([{}], dtype=object), allow_pickle=True)
    rewritten(saved, lambda name, content: buffer.getvalue() if name.endswith(".npy") else content)
    with pytest.raises(la.InputError, match="damaged"):
        la.load(saved)


@pytest.mark.parametrize("spoil", [lambda data: data[:200], lambda data: b"", lambda data: pickle.dumps({})])
def test_other_files_are_refused(saved, spoil):
    saved.write_bytes(spoil(saved.read_bytes()))
    with pytest.raises(la.InputError, match="not a saved fit"):
        la.load(saved)


def test_a_later_version_is_named(saved):
    rewritten(saved, lambda name, content: content.replace(b'"version": 2', b'"version": 99'))
    with pytest.raises(la.InputError, match="version 99; upgrade"):
        la.load(saved)


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    before, fit = saved.read_bytes(), la.load(saved)

    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "save", full)
    with pytest.raises(la.InputError, match="No space left"):
        fit.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_rewriting_a_file_keeps_its_mode_and_a_pipe_stays_a_pipe(saved, tmp_path):
    fit = la.load(saved)
    saved.chmod(0o600)
    fit.save(saved)
    assert saved.stat().st_mode & 0o777 == 0o600
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        received = pool.submit(pipe.read_bytes)
        fit.save(pipe)
        saved.write_bytes(received.result(30))
    assert pipe.is_fifo() and la.load(saved).params.equals(fit.params)
