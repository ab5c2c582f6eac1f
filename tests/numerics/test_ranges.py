import numpy as np
import pytest

from latentarma.numerics.ranges import range_along


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (np.exp, (np.exp(-0.109), np.exp(0.084))),
        (np.abs, (0.0, 0.109)),
        (lambda x: (x - 0.01) ** 2, (0.0, 0.119**2)),
        (np.cos, (np.cos(0.109), 1.0)),
        (lambda x: 1 / x, (-np.inf, np.inf)),
    ],
)
def test_an_interval_is_carried_through_a_turn_or_a_pole(function, expected):
    limits = np.array([[9.0, -0.109], [9.0, 0.084]])
    assert range_along(lambda rows: function(rows[:, 1]), np.zeros(2), 1, limits) == pytest.approx(
        expected, abs=0, rel=1e-9
    )
