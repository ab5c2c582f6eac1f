"""Figures and tables for papers."""

import io
import os
import shutil
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image, pyplot
from matplotlib.text import Text
from support import ROOT

import latentarma as la
from latentarma.comparison.study.figures import KINDS


class Guess(la.Estimator):
    name = "guess"

    def __init__(self, noise):
        self.noise = noise

    def estimate(self, problem, rng):
        params = np.array([np.log(problem.y.mean()), np.corrcoef(problem.y[1:], problem.y[:-1])[0, 1]])
        return la.Estimate(params + rng.normal(0, self.noise, 2), np.eye(2) * (1 / problem.n + self.noise**2))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Fifty designs."""
    scenario = la.Scenario(
        "counts", la.Model(), {"Intercept": [1, 2], "ar1": [0, 0.2, 0.4, 0.6, 0.8]}, [20, 30, 40, 60, 90]
    )
    methods = {"exact": Guess(0), "noisy $1": Guess(0.1), "noisier": Guess(0.2)}
    return la.Study(scenario, methods, 6).run(tmp_path_factory.mktemp("study"), workers=0, write=False)


def pixels(figure):
    figure.savefig(buffer := io.BytesIO(), format="png")
    return image.imread(io.BytesIO(buffer.getvalue()))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_fits_one_column_in_grey(kind, results):
    part = {"scenarios": "counts (Intercept=1, ar1=0.4)", "n": [20, 90]}
    figure = results.plot(kind, width="single", font_size=7, greyscale=True, math=True, dpi=100, **part)
    drawn, texts = pixels(figure), figure.findobj(Text)
    assert drawn.shape[1] == 340 and np.ptp(drawn[..., :3], axis=2).max() == 0 and drawn.min() < 0.2
    assert any(r"$\phi_{1}$" in text.get_text() for text in texts) and not any(
        "ar1" in text.get_text() for text in texts
    )
    box = figure.get_tightbbox()
    assert box.x0 > -0.02 and box.x1 < 3.42 and max(text.get_size() for text in texts if text.get_text()) <= 7.5


def test_a_saved_figure_has_300_dpi_and_its_own_fonts(results):
    figure = results.plot("power", n=20, math={"ar1": r"\rho"})
    figure.savefig(buffer := io.BytesIO(), format="pdf")
    assert b"FontFile2" in buffer.getvalue() and b"Type3" not in buffer.getvalue()
    assert pixels(figure).shape[1] == 7.2 * 300 and figure.axes[0].get_xlabel() == r"true $\rho$"
    (line, *_), rows = (
        figure.axes[0].lines,
        results.summary.query("n == 20 and parameter == 'ar1' and method == 'exact'"),
    )
    np.testing.assert_allclose(line.get_xydata().astype(float), rows[["truth", "rejection"]][:5])


@pytest.mark.parametrize("kind", ["heat-map", "lollipop", "efficiency", "nested-loop"])
def test_fifty_designs_fit_a_page_and_no_words_overlap(kind, results):
    figure = results.plot(kind)
    figure.draw_without_rendering()
    axes = figure.axes[0]
    boxes = [text.get_window_extent().shrunk(0.95, 0.8) for text in (*axes.texts, *axes.get_yticklabels())]
    assert figure.get_figheight() < 9 and not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    values = results.summary.query("parameter == 'ar1' and method == 'exact'")
    if kind == "nested-loop":
        np.testing.assert_allclose(axes.patches[0].get_data().values, values["rmse"])
    elif kind == "heat-map":
        np.testing.assert_allclose([float(text.get_text()) for text in axes.texts[::3]], values["rmse"], atol=0.005)
    else:
        np.testing.assert_allclose(axes.lines[0].get_xdata(), values["bias" if kind == "lollipop" else kind])


def test_a_plot_that_leaves_designs_out_says_so(results):
    with pytest.warns(UserWarning, match="room for 12 of the 50"):
        results.plot("time")


def test_users_draw_into_their_own_axes(results):
    figure, (left, middle, right) = pyplot.subplots(1, 3)
    (own,) = left.plot([0, 1], color="red")
    fit = la.fit(la.Model(), la.simulate(la.Model(), [1, 0.5], 60, seed=1), "ep")
    assert results.plot("nested-loop", ax=left, greyscale=True) is fit.plot("series", ax=middle) is figure
    results.plot("lollipop", n=20, ax=right, math=True)
    assert pyplot.get_fignums() == [figure.number] and not figure.legends and own.get_color() == "red"
    assert middle.has_data() and right.get_xlabel() == r"bias of $\phi_{1}$" and right.get_legend()
    with pytest.raises(la.InputError, match="has 10 panels, and ax has 1"):
        results.plot("rmse", ax=left)


def test_a_style_holds_for_a_block(results):
    with la.figure_style(width=5):
        assert results.plot("cost").get_figwidth() == 5
    assert results.plot("cost").get_figwidth() == 7.2
    for options, message in (
        ({"width": "singel"}, "'single'"),
        ({"fontsize": 8}, "'font_size'"),
        ({"dpi": 0}, "from 30"),
    ):
        with pytest.raises(la.InputError, match=message):
            results.plot("cost", **options)


def test_a_table_for_latex(results, tmp_path):
    part = {"scenarios": "counts (Intercept=1, ar1=0.8)", "n": 20, "across": True, "digits": 2}
    table = results.table("bias", out=tmp_path / "table.tex", math=True, **part)
    row = results.summary.query("scenario == @part['scenarios'] and n == 20 and parameter == 'ar1'").iloc[0]
    assert list(table) == ["parameter", "exact", "noisy $1", "noisier"]
    assert rf"$\phi_{{1}}$ & $-${-row['bias']:.2f} ({row['bias_mcse']:.2f})" in (tmp_path / "table.tex").read_text()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_example_goes_from_a_study_file_to_a_pdf(tmp_path):
    example = shutil.copytree(ROOT / "examples" / "paper", tmp_path / "example")
    (example / "study.toml").write_text((example / "study.toml").read_text().replace("= 200", "= 4"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", example / "make.sh", tmp_path], capture_output=True, text=True, env=os.environ | {"PATH": path}
    )
    assert done.returncode == 0, done.stderr + done.stdout
    log = (tmp_path / "paper.log").read_text()
    assert "(1 page" in log and "Overfull" not in log and "undefined" not in log
