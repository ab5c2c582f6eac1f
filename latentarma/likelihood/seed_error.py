"""How far the maximum of a simulated likelihood would move under another seed."""

from collections.abc import Callable

import numpy as np

from latentarma.likelihood.fit_warnings import regular_axes
from latentarma.likelihood.maximum import Maximum
from latentarma.models.parameter_space import ParameterSpace
from latentarma.numerics.arrays import Floats
from latentarma.numerics.uniforms import new_key

OTHER_SEEDS = 4
LARGEST_QUIET_ERROR = 0.2  # standard errors


def seed_error(
    space: ParameterSpace, maximum: Maximum, gradient: Callable[[Floats, int], Floats], rng: np.random.Generator
) -> float:
    """In standard errors, along the worst axis. `gradient` takes the parameters and a key.

    Along an axis one standard error long, a slope is the distance to the maximum. This seed's slope is zero, so each
    other seed's is the difference of two errors.
    """
    axes = regular_axes(maximum.information, maximum.pinned)[0]
    params, by_point = space.unpack(maximum.point)
    slopes = [gradient(params, new_key(rng))[space.free] @ by_point @ axes for _ in range(OTHER_SEEDS)]
    return float(np.sqrt(np.mean(np.square(slopes), axis=0) / 2).max(initial=0.0))


def noise_warnings(error: float) -> tuple[str, ...]:
    if error <= LARGEST_QUIET_ERROR:
        return ()
    return (f"The Monte Carlo error is {error:.2f} standard errors. Take more draws, or use method 'ml'.",)
