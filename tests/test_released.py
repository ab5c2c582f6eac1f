"""What the releases stored, and what they forecast from it. These files are never rewritten."""

import importlib.util
import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import latentarma as la

RELEASED = ROOT / "tests" / "released"
FITS = {
    folder + name: expected
    for folder in ("", "448ef71/")
    for name, expected in json.loads((RELEASED / folder / "fits.json").read_text()).items()
}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_opens_forecasts_and_is_saved_again(name, tmp_path):
    expected, trust = FITS[name], name == "code"
    la.load(RELEASED / f"{name}.fit", trust).save(tmp_path / "again")
    for path in (RELEASED / f"{name}.fit", tmp_path / "again"):
        fit = la.load(path, trust)
        assert fit.params.to_dict() == expected["params"] and fit.loglik == pytest.approx(expected["loglik"], abs=0.01)
        mean = fit.forecast(data=pd.DataFrame(expected["future"])).mean
        assert [str(label) for label in mean.index] == expected["index"]
        np.testing.assert_allclose(mean, expected["mean"], rtol=1e-3)
        assert "Time: " in fit.summary()
        if "log_marginal_likelihood" in expected:
            assert fit.log_marginal_likelihood == pytest.approx(expected["log_marginal_likelihood"])
            np.testing.assert_allclose(fit.prior_sensitivity().iloc[:, 0], expected["prior_sensitivity"], rtol=1e-6)


def test_a_study_opens_unchanged_and_resumes(tmp_path, monkeypatch):
    spec = importlib.util.spec_from_file_location("released_study", RELEASED / "study.py")
    monkeypatch.setitem(sys.modules, spec.name, module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    shutil.copy(RELEASED / "study.sqlite", tmp_path / "results.sqlite")
    before = la.open_study(tmp_path)
    stored = before.estimates
    assert before.versions == {"0.1.0": 6}
    assert (tmp_path / "results.sqlite").read_bytes() == (RELEASED / "study.sqlite").read_bytes()
    assert module.study(3).run(tmp_path, workers=0, write=False).new == 0
    with pytest.warns(UserWarning, match="6 fits from 0.1.0"):
        after = module.study(4).run(tmp_path, workers=0, write=False)
    assert after.new == 2
    pd.testing.assert_frame_equal(after.estimates.query("replicate < 3").reset_index(drop=True), stored)
    np.testing.assert_allclose(module.study(3).refit("s", 0, "ep").params, stored["estimate"][:3], atol=1e-4)


def test_a_study_resumes_although_mcem_has_a_new_default(tmp_path):
    shutil.copy(RELEASED / "mcem.sqlite", tmp_path / "results.sqlite")
    stored = la.open_study(tmp_path).estimates
    resumed = la.Study.from_file(RELEASED / "mcem.toml").run(tmp_path, workers=0, write=False)
    assert resumed.new == 0 and len(stored) == 8
    pd.testing.assert_frame_equal(resumed.estimates, stored)
