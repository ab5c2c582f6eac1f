"""The likelihood behind one C function, so that compiling a PyMC model need not compile it again.

The function takes `moving` (the raw values, then z if the latent series is sampled, then perhaps a term added to the
regression), the data as one array of floats and one of integers, and fills `out` with the log-likelihood and
its gradient in `moving`.

With a plain ARMA and most families it is compiled throughout. Otherwise it calls Python for the intervals and
the state-space form, around the same kernels.
"""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np

from latentarma.bayes.callbacks import PROTOTYPE
from latentarma.bayes.correction import Correction, ranges
from latentarma.bayes.raw import Layout
from latentarma.bayes.through_python import PythonEntry
from latentarma.bayes.unpacked import HEADER, MOVING, TOLERANCE, Packed, compiled_for
from latentarma.models.families import Censored, Count, Digitised, Family, Ranked
from latentarma.models.problem import Problem
from latentarma.models.processes import ARMA, Process
from latentarma.models.vector_dependence import dependence_of
from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import c_function
from latentarma.numerics.progress import still_working
from latentarma.statespace.evidence import DENSITY, INTERVAL

__all__ = ["MOVING", "TOLERANCE", "Entry", "Packed", "entry_point", "evaluate_rows", "evaluation_cost", "pack"]

SIGNATURE = "void(CPointer(float64), CPointer(float64), CPointer(int64), CPointer(float64))"
EP_TOLERANCE = 1e-3  # leaves the log-likelihood within about 0.001
MOST_PERIODS_TOGETHER = 40_000  # twice the rows x periods, between chances to stop


def pack(
    layout: Layout,
    start: Floats | None = None,
    correction: Correction | None = None,
    *,
    sampled: bool = False,
    centred: bool = False,
    extra: bool = False,
) -> Packed:
    """The approximation starts from start[0] plus, if there are more rows, each raw value times its own."""
    problem = layout.problem
    family, model, n = problem.family, problem.model, problem.n
    rows, index = problem.distinct if family.seen_as == INTERVAL and not extra else (problem.filled, None)
    seen, rate, constant = np.array([rows.y, rows.trials]), 0.0, problem.log_constant
    if family.seen_as == DENSITY:
        seen, constants, rate = family.evidence(rows.y, rows.trials, np.zeros((n, 1)))
        constant = constants.sum()
    columns = [np.ones((len(rows.y), 1)) if design.matrix is None else design.matrix for design in rows.designs]
    owner = np.repeat(np.arange(len(columns)), [each.shape[1] for each in columns])
    constant = 0.0 if sampled else constant  # only a marginal likelihood needs it
    start = np.zeros((1, 2, n)) if start is None else start
    correction = correction or Correction.constant(ranges(problem))
    numbers = np.array([rate, constant, EP_TOLERANCE])
    parts = [numbers, layout.affine, np.hstack(columns), rows.offset, seen, start, correction.packed]
    floats, latent = np.concatenate(parts, axis=None), n if sampled else 0
    sizes = [len(problem.names) + latent + n * extra, len(floats), HEADER + len(owner) + 2 * n, len(rows.y), len(owner)]
    shape = [model.p, model.q, len(problem.dependence.names), latent, problem.position.max() + 1, centred]
    law = [family.law, family.link == "logit", family.inflated] if isinstance(family, Count) else [0, 0, 0]
    row_of = np.arange(n) if index is None else index
    ints = np.concatenate([sizes, shape, law, [len(start)], owner, row_of, problem.position])
    return Packed(floats, ints.astype(np.int64))


@cache
def compiled_entry(way: int, sampled: bool) -> Any:
    return c_function(compiled_for(way, sampled), SIGNATURE)


class CompiledEntry:
    """`pointer` is the C function."""

    def __init__(self, way: int, sampled: bool) -> None:
        self.pointer = PROTOTYPE(compiled_entry(way, sampled).address)

    def watching(self) -> AbstractContextManager[list[BaseException]]:
        """It calls no Python, so it has no errors to pass on."""
        return nullcontext([])

    def fill(self, data: Packed, moving: Floats, out: Floats) -> None:
        floats, ints, source, target = (each.ctypes.data for each in (*data, moving, out))
        for k in range(len(moving)):
            self.pointer(source + k * moving.strides[0], floats, ints, target + k * out.strides[0])


Entry = CompiledEntry | PythonEntry


def is_compiled(family: Family, process: Process) -> bool:
    in_the_kernel = isinstance(family, Count) and family.link != "identity"
    return type(process) is ARMA and (in_the_kernel or not isinstance(family, Digitised))


def evaluation_cost(problem: Problem, params: Floats) -> float:
    """Roughly, in microseconds. It is reckoned and not timed, so that a seed repeats whatever depends on it."""
    family = problem.family
    states = problem.process(params).linearised.states
    cost = problem.n * (0.3 + 0.03 * states**2)
    if not is_compiled(family, problem.dependence.process):
        cost += 100
    if isinstance(family, Digitised) and not isinstance(family, Count | Ranked | Censored):
        # A distribution function for each row, which for a count is a sum.
        cost += (8.0 if family.discrete else 1.5) * len(problem.distinct[0].y)
    return cost


@cache
def _entry(family: Family, process: Process, sampled: bool, gradient: bool) -> Entry:
    if is_compiled(family, process):
        return CompiledEntry(family.seen_as, sampled)
    return PythonEntry(family, dependence_of(process, family.unit_variance), sampled, gradient)


def entry_point(family: Family, process: Process, sampled: bool, gradient: bool = True) -> Entry:
    """The cache keeps it alive for as long as compiled code may call it.

    Without `gradient` only the value can be relied on, which saves some families and processes most of their work.
    """
    return _entry(family, process, sampled, gradient)


def evaluate_rows(entry: Entry, data: Packed, moving: Floats) -> Floats:
    """For each row of `moving`: the value, and then the gradient."""
    moving = np.array(moving, dtype=float, order="C")
    out = np.empty((len(moving), moving.shape[1] + 1))
    size = max(1, MOST_PERIODS_TOGETHER // len(data.ints))
    for first in range(0, len(moving), size):
        still_working()
        entry.fill(data, moving[first : first + size], out[first : first + size])
    return out
