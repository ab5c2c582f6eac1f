"""The likelihood: its approximations, its simulators, and the estimators that maximise it."""
