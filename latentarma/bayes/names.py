"""What PyMC and ArviZ call the parameters."""

from typing import Any

import numpy as np
import pandas as pd

from latentarma.models.problem import Problem

DIMENSIONS = ("chain", "draw", "sample", "period", "__sample__", "__obs__")
MODEL_VARIABLES = ("standardised", "thresholds", "likelihood", "latent_noise", "latent_signal", "pointwise_offset")


def variable_name(name: str) -> str:
    """A name that a dimension or one of the model's own variables has taken gets an underscore after it."""
    return f"{name}_" if name in DIMENSIONS + MODEL_VARIABLES else name.replace("/", "|")


def period_labels(problem: Problem) -> dict[str, Any]:
    """Coordinates along "period", of types that netCDF can hold. Groups repeat times, so theirs are numbered."""
    index, found = problem.index, {}
    for k in range(index.nlevels):
        level = index.get_level_values(k)
        if isinstance(level, pd.DatetimeIndex):
            level = level.tz_convert(None) if level.tz else level
        values = level.to_numpy()
        found["time" if k == index.nlevels - 1 else str(level.name)] = (
            values if values.dtype.kind in "biufM" else values.astype(str)
        )
    return {"period": np.arange(problem.n) if problem.model.group else found["time"]} | found
