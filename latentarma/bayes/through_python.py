"""The likelihood of a family or a process that is written in Python, around the same kernels as the others'."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from latentarma.bayes.callbacks import Callback, view
from latentarma.bayes.raw import from_raw
from latentarma.bayes.unpacked import (
    CONSTANT,
    FLOATS,
    HEADER,
    INTS,
    MOVING,
    Packed,
    Unpacked,
    exact_likelihood,
    integrated_density,
    integrated_intervals,
    sampled_density,
    sampled_intervals,
    unpacked_arrays,
    write_result,
)
from latentarma.models.dependence import Dependence
from latentarma.models.families import Digitised, Family
from latentarma.models.vector_dependence import VectorDependence
from latentarma.numerics.arrays import Floats
from latentarma.statespace import vector
from latentarma.statespace.linearised import Linearised

# Beyond these, a point is absurd.
FAR_RAW = 8.0
FAR_PREDICTOR = 15.0
NEAR_EDGE = 1e-3  # of a correlation or a share


class PythonEntry(Callback):
    """Python calls `fill`, which raises as any function does. Only compiled code need go through `pointer`."""

    def __init__(self, family: Family, dependence: Dependence, sampled: bool, gradient: bool) -> None:
        super().__init__(self._fill_at)
        self.family = family
        self.dependence = dependence
        self.sampled = sampled
        self.gradient = gradient

    def _fill_at(self, moving_at: int, floats_at: int, ints_at: int, out_at: int) -> None:
        ints = view(ints_at, view(ints_at, HEADER, np.int64)[INTS], np.int64)
        data = Packed(view(floats_at, ints[FLOATS]), ints)
        self.fill(data, view(moving_at, ints[MOVING])[None], view(out_at, ints[MOVING] + 1)[None])

    def fill(self, data: Packed, moving: Floats, out: Floats) -> None:
        """Rows go together, since numpy's cost is mostly in the calls."""
        size = 1 if self.gradient else len(moving)
        with np.errstate(all="ignore"):
            for first in range(0, len(moving), size):
                self._fill_guarded(data, moving[first : first + size], out[first : first + size])

    def _fill_guarded(self, data: Packed, moving: Floats, out: Floats) -> None:
        """A family or a process may fail in arithmetic at absurd values, where the posterior has no mass."""
        try:
            self._fill_together(data, moving, out)
        except (ArithmeticError, ValueError):
            far = [self._is_far(Unpacked(*unpacked_arrays(row, *data))) for row in moving]
            if not any(far):
                raise
            out[:] = np.nan
            if len(moving) > 1:
                for k in range(len(moving)):
                    self._fill_guarded(data, moving[k : k + 1], out[k : k + 1])

    def _is_far(self, point: Unpacked) -> bool:
        sizes = np.abs(point.raw)
        is_inside = (sizes < FAR_RAW) & (sizes > NEAR_EDGE**2) & (np.abs(sizes - 1) > NEAR_EDGE)
        return not (is_inside.all() and (np.abs(point.predictors) < FAR_PREDICTOR).all())

    def _processes(self, raws: Floats) -> list[tuple[Linearised, Floats]]:
        """Each with the Jacobian of its parameters in the raw values."""
        if isinstance(self.dependence, VectorDependence) and not self.gradient:
            terms = self.dependence.terms
            tables = np.ascontiguousarray(vector.flattened_forms(terms.process(terms.from_raw(raws))))
            states = vector.state_size(terms.p, terms.m)
            return [(Linearised(table[None], states, terms.m), np.zeros((0, raws.shape[1]))) for table in tables]
        pairs = [from_raw(self.dependence, raw) for raw in raws]
        return [(self.dependence.linearised(values), slopes) for values, slopes in pairs]

    def _intervals(self, points: list[Unpacked]) -> list[tuple[Floats, Floats]]:
        """For each point: the ends, and their slopes."""
        assert isinstance(self.family, Digitised)
        if self.gradient:
            pairs = [self.family.intervals(point.seen[0], point.seen[1], point.predictors) for point in points]
        else:
            y, trials = np.tile(points[0].seen, len(points))
            ends = self.family.evidence(y, trials, np.vstack([point.predictors for point in points])).terms
            no_slopes = np.zeros((2, *points[0].predictors.shape))
            pairs = [(own, no_slopes) for own in np.split(ends, len(points), axis=1)]
        return [(np.ascontiguousarray(ends), np.ascontiguousarray(slopes)) for ends, slopes in pairs]

    def _fill_together(self, data: Packed, moving: Floats, out: Floats) -> None:
        points = [Unpacked(*unpacked_arrays(row, *data)) for row in moving]
        processes = self._processes(np.array([point.raw for point in points]))
        density: Any
        intervals: Sequence[tuple[Floats, ...]] = [()] * len(points)
        if isinstance(self.family, Digitised):
            density = sampled_intervals if self.sampled else integrated_intervals
            intervals = self._intervals(points)
        elif self.family.is_exact:
            density = exact_likelihood
        else:
            density = sampled_density if self.sampled else integrated_density
        for k, (point, (process, slopes)) in enumerate(zip(points, processes)):
            value, by_values = density(point, process, *intervals[k], *data)
            write_result(point, moving[k], value + data.floats[CONSTANT], by_values @ slopes, out[k])
