"""Refuse data from which the parameters cannot be estimated."""

import numpy as np

from latentarma.errors import InputError, listing
from latentarma.models.data_warnings import zeros_may_be_absent
from latentarma.models.families import Ordinal
from latentarma.models.identification import require_identified
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats


def require_estimable(problem: Problem) -> None:
    model, free = problem.model, int(problem.free.sum())
    needed = free + 2 + model.d * (problem.timeline.series[-1] + 1)
    if problem.nobs < needed:
        raise InputError(
            f"Too few rows: column '{model.response}' has {problem.nobs} observed values, and a model with "
            f"{free} parameters needs at least {needed}."
        )
    rows = problem.rows.take(problem.observed) if problem.nobs < problem.n else problem.rows
    if np.ptp(rows.y) == 0 and not (rows.y[0] > 0 and np.ptp(rows.trials)):
        value = problem.family.labels(rows.y[:1])[0]
        shown = value if isinstance(value, str) else f"{value:g}"
        hint = " If a period with no row is a zero, give absent='zero' (--absent zero)." * zeros_may_be_absent(problem)
        raise InputError(f"Column '{model.response}' is constant (always {shown}), so nothing can be estimated.{hint}")
    if problem.family.needs_trials and (rows.y == rows.trials).all():
        raise InputError(f"Column '{model.response}' always equals the trials, so nothing can be estimated.")
    if isinstance(problem.family, Ordinal):
        unseen = [level for rank, level in enumerate(problem.family.levels) if rank not in rows.y]
        if unseen:
            raise InputError(f"Column '{model.response}' never takes the level {listing(unseen)}; leave it out.")
    for design, span in zip(rows.designs, rows.spans):
        if design.matrix is not None:
            kept = problem.free[span]
            names, matrix = [name for name, keep in zip(design.names, kept) if keep], design.matrix[:, kept]
            if span.start == 0 and (model.d or not problem.family.has_intercept):
                powers = np.vander(problem.timeline.ticks[problem.observed], max(model.d, 1), increasing=True)
                absorbed = "what differencing removes" if model.d else "the thresholds"
                names, matrix = [absorbed] * powers.shape[1] + names, np.column_stack([powers, matrix])
            _require_full_rank(names, matrix)
            if problem.family.is_exact and matrix.size:
                target, basis = rows.y - rows.offset, np.linalg.qr(matrix)[0]
                if np.abs(target - basis @ (basis.T @ target)).max() < 1e-12 * np.abs(target).max():
                    raise InputError(
                        f"The regression reproduces column '{model.response}' exactly, leaving no error to model."
                    )
    require_identified(problem)


def _require_full_rank(names: list[str], matrix: Floats) -> None:
    if not names:
        return
    sizes = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    if (sizes == 0).any():
        raise InputError(f"Column '{names[int(np.argmin(sizes))]}' is zero wherever the response is observed.")
    triangle = np.asarray(np.linalg.qr(matrix / sizes, mode="r"))
    for k in np.flatnonzero(np.abs(np.diagonal(triangle)) < 1e-9)[:1]:
        weights = np.linalg.lstsq(triangle[:k, :k], triangle[:k, k], rcond=None)[0]
        others = list(dict.fromkeys(name for name, weight in zip(names, weights) if abs(weight) > 1e-6))
        raise InputError(f"Column '{names[k]}' is collinear with {listing(others)}. Drop one of them.")
