"""Building blocks that know nothing of time series: compilation, the normal law, optimisation."""
