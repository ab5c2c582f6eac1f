"""Draws as ArviZ data."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import arviz
import numpy as np
import xarray
from xarray.core import indexing

from latentarma.bayes.names import period_labels, variable_name
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats

SAMPLE = ("chain", "draw")


class _Deferred(xarray.backends.BackendArray):
    """An array that is computed when it is first read, as one in a file would be."""

    def __init__(self, compute: Callable[[], Floats], shape: tuple[int, ...]) -> None:
        self.compute, self.shape, self.dtype = compute, shape, np.dtype(float)

    @cached_property
    def values(self) -> Floats:
        return self.compute().reshape(self.shape)

    def __getitem__(self, key: Any) -> Floats:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, lambda basic: self.values[basic]
        )


def deferred(compute: Callable[[], Floats], shape: tuple[int, ...]) -> Any:
    return indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_Deferred(compute, shape)))


def scalars(values: Mapping[str, Any]) -> xarray.Dataset:
    """Each is chain x draw."""
    return _numbered(xarray.Dataset({variable_name(name): (SAMPLE, each) for name, each in values.items()}))


def series(problem: Problem, values: Any, kept: Any = slice(None)) -> xarray.Dataset:
    """The last axis is the `kept` periods. Any before it are the chain and the draw."""
    name, dims = variable_name(problem.model.response), (*SAMPLE, "period")[-len(values.shape) :]
    labels = {label: ("period", each[kept]) for label, each in period_labels(problem).items() if label != name}
    return _numbered(xarray.Dataset({name: xarray.Variable(dims, values)}, labels))


def _numbered(data: xarray.Dataset) -> xarray.Dataset:
    return data.assign_coords({name: np.arange(data.sizes[name]) for name in SAMPLE if name in data.sizes})


def inference_data(groups: Mapping[str, xarray.Dataset]) -> Any:
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xarray.DataTree.from_dict(groups)
