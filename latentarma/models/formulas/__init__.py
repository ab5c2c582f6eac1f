"""Formulas: read by formulaic, checked and evaluated factor by factor, and encoded by formulaic again."""
