"""The estimators that maximise a likelihood. The package above only evaluates and searches."""
