"""Simulation studies: scenarios x replicates x methods."""
