"""The bundled series."""

from importlib.resources import files
from typing import Any

import pandas as pd

from latentarma.errors import unknown_name

# The model that each series is usually given.
MODELS: dict[str, dict[str, Any]] = {
    "polio": {
        "formula": "cases ~ trend + cos12 + sin12 + cos6 + sin6",
        "family": "negbin",
        "order": (2, 1),
        "time": "month",
    },
    "negbin_arma11": {"formula": "y ~ 1", "family": "negbin", "order": (1, 1)},
    "binary_ar1": {"formula": "y ~ 1", "family": "bernoulli", "order": (1, 0)},
    "binary_arma11": {"formula": "y ~ 1", "family": "bernoulli", "order": (1, 1)},
    "poisson_ma1": {"formula": "y ~ 1", "family": "poisson", "order": (0, 1)},
}


def load(name: str) -> pd.DataFrame:
    """A bundled series.

    Parameters
    ----------
    name : str
        "polio"; or one of the simulated "negbin_arma11", "binary_ar1", "binary_arma11" and "poisson_ma1".

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> la.datasets.load("binary_ar1").shape[0]
    1000
    """
    if name not in MODELS:
        raise unknown_name("dataset", name, MODELS)
    with (files("latentarma.data") / "series" / f"{name}.csv").open() as file:
        return pd.read_csv(file)


def polio() -> pd.DataFrame:
    """Monthly US polio cases, 1970-83 (CDC; Zeger 1988).

    Returns
    -------
    pandas.DataFrame
        `month`, `cases`, and Lennon & Yuan's covariates.

    Examples
    --------
    >>> int(la.datasets.polio()["cases"].sum())
    224
    """
    return load("polio")
