"""Counts and binary series as a latent Gaussian ARMA process: one model, many estimators."""

__version__ = "0.1.0"
