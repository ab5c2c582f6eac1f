"""Comparing methods and models: on one data set, and in simulation studies."""
