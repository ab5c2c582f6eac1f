"""Settings under which PyTensor's functions are built, and a store of them that serves later data sets."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import pytensor
from pytensor.compile.mode import Mode

from latentarma.bayes.raw import Layout
from latentarma.numerics.kernel_cache import without_garbage_collection
from latentarma.numerics.stopwatch import setting_up
from latentarma.numerics.warning_scopes import silenced

T = TypeVar("T")
MOST_KEPT = 16
INTERPRETED = Mode(linker="py", optimizer="fast_compile")
_kept: dict[Any, tuple[Any, Any]] = {}


@contextmanager
def quiet_pytensor() -> Iterator[None]:
    """In double precision whatever the user's setting. All is compiled by numba, so no C extension need be built."""
    with silenced(), without_garbage_collection(), pytensor.config.change_flags(cxx="", floatX="float64"):
        yield


def model_key(layout: Layout, priors: Mapping[str, Any]) -> tuple[Any, ...]:
    """All that the graph of the priors depends on. Coefficients with the default prior count only by their number."""
    problem = layout.problem
    given = tuple(
        (name, repr(prior) if isinstance(prior, list | tuple) else id(prior)) for name, prior in priors.items()
    )
    rest = tuple((problem.names[k], k in layout.declared) for k in layout.rest)
    parameters = (len(layout.normal), len(layout.ordered), rest, tuple(problem.dependence.names))
    return problem.family, problem.model.process, *parameters, tuple(problem.fixed.items()), given


def kept(key: tuple[Any, ...], priors: Mapping[str, Any], build: Callable[[], T]) -> T:
    if key not in _kept:
        # Holding the priors keeps their ids from being reused.
        with setting_up():
            _kept[key] = build(), dict(priors)
        if len(_kept) > MOST_KEPT:
            del _kept[next(iter(_kept))]
    return _kept[key][0]
