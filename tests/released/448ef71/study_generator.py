"""The generator that study.toml names."""

MEAN = 4


def counts(n, params, rng):
    return rng.poisson(MEAN, n)
