import pandas as pd
import pytest

import latentarma as la
from latentarma.comparison.papers.common import Beside, Run


@pytest.mark.parametrize(
    ("name", "cells", "figure"),
    [
        ("lennon-yuan", 100, "figure-2"),
        ("allcroft-glasbey", 102, "figure-3"),
        ("davis", 102, "likelihood"),
        ("three-way", 0, "three-way"),
        ("feeding", 0, "figure-5"),
    ],
)
def test_quick_reproductions(name, cells, figure, tmp_path):
    record = (
        la.simulate(la.Model("feeding ~ 1", "bernoulli"), [-1.2, 0.95], 1500, seed=1) if name == "feeding" else None
    )
    la.reproduce(name, tmp_path, quick=True, data=record)
    text = (tmp_path / "README.md").read_text()
    assert f"figures/{figure}.png" in text and (tmp_path / "figures" / f"{figure}.png").stat().st_size > 5000
    assert f"latentarma reproduce {name}" in text and "quick run" in text and len(pd.read_csv(tmp_path / "summary.csv"))
    assert not cells or len(pd.read_csv(tmp_path / "printed.csv")) == cells


def test_a_cell_is_flagged_beyond_three_combined_errors(tmp_path):
    table = Beside(Run("x", tmp_path, True, None, 1, 0, None), "t", ("row",), lambda row, column: None)
    for row, value in enumerate((1.04, 1.06)):
        table.add((row,), "value", (value, 0.01), "1.00")
    assert [cells["value, printed"] for cells in table.rows.values()] == ["1.00", "1.00 *"]
    assert table.findings == ["No cause has been established for this difference."]
