"""Labels beyond ASCII, in LaTeX tables and in figures."""

import io
import shutil
import subprocess

import pandas as pd
import pytest

import latentarma as la
from latentarma.comparison.latex import CHARACTERS, escaped
from latentarma.comparison.tables import latex_text

LABELS = [
    "2019–20",
    "Łódź",
    "µg/m³",
    "°C",
    "Δφ ≤ ±2",
    "“Øresund’s”",
    "Wałęsa, Ștefan, Þór, Nguyễn",
    "CO₂ ½ ‰ €",
    "β̂ ≠ 0",
]


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (LABELS[0], r"2019\textendash{}20"),
        (LABELS[1], r"\L{}\'{o}d\'{z}"),
        ("µg", r"$\mu$g"),
        ("°C", r"$^\circ$C"),
        ("naïve", r"na\"{\i}ve"),
        ("1½", r"1$\frac{1}{2}$"),
        ("a--b", "a-{}-b"),
    ],
)
def test_a_label_as_latex(text, code):
    assert escaped(text) == code


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_every_known_character_compiles(tmp_path):
    latin = "".join(map(chr, range(0xA0, 0x180)))
    rows = [*LABELS, *(signs[k : k + 40] for signs in (latin, "".join(CHARACTERS)) for k in range(0, len(signs), 40))]
    table = latex_text(pd.DataFrame({"label": [*rows, "漢 Ж"]}))
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{table}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0 and b"Missing character" not in (tmp_path / "t.log").read_bytes(), done.stdout[-800:]
    assert "U+" not in escaped(" ".join(LABELS))


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("math", [False, True])
def test_a_figure_has_every_glyph(math, tmp_path, caplog):
    model = la.Model("y ~ 1", "gaussian", (0, 0))
    scenarios = [la.Scenario(f"{label} sigma2", model, {"Intercept": 1, "sigma2": 1}, 20) for label in LABELS]
    results = la.Study(scenarios, ["ml"], 2).run(tmp_path, workers=0, write=False)
    results.plot("heat-map", math=math).savefig(io.BytesIO(), format="pdf")
    assert "does not have a glyph" not in caplog.text
