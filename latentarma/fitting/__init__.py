"""Fitting a model by any method, and everything that follows from a fit."""
