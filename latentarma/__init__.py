"""Counts and binary series as a latent Gaussian ARMA process: one model, many estimators."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# Each name is imported on first use, so that `import latentarma` and `--help` are immediate.
_HOMES = {
    "errors": "InputError UnsupportedError",
    "data": "datasets",
    "data.reader": "read_table",
    "data.events": "events_to_series",
    "numerics.threads": "threads",
    "models.model": "Model",
    "models.problem": "Problem",
    "models.simulation": "simulate",
    "models.estimate": "Estimate Estimator",
    "models.families": "DistributionFamily Family Parameter register_family",
    "models.parameters": "Polynomial",
    "models.processes": "ARMA GroupLevel Noise Process register_process",
    "statespace.form": "StateSpace",
    "likelihood.estimators.ml": "MaximumLikelihood",
    "likelihood.estimators.ghk": "SimulatedLikelihood",
    "likelihood.estimators.importance": "ImportanceSampling",
    "mcem": "MCEM PaperMCEM",
    "spectral": "Spectral",
    "bayes": "Bayes BayesImportance Gibbs",
    "bayes.distribution": "LatentARMA",
    "classical": "acf choose_ar_order pacf",
    "fitting.api": "fit load loglik lr_test pymc_model",
    "fitting.registry": "estimator methods register_estimator",
    "fitting.result": "Fit",
    "fitting.forecast": "Forecast",
    "fitting.warm_up": "warm_up",
    "fitting.backtest": "backtest",
    "plotting.style": "figure_style",
    "plotting.plots": "plot_correlogram",
    "comparison.compare": "Comparison compare",
    "comparison.reports": "report",
    "comparison.selection": "select",
    "comparison.method": "Method",
    "comparison.external": "External",
    "comparison.study.design": "Scenario",
    "comparison.study.study": "Study",
    "comparison.study.merging": "merge_studies",
    "comparison.study.results": "StudyResults open_study",
    "comparison.papers": "reproduce",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'latentarma' has no attribute '{name}'")
    module = import_module(f"latentarma.{_MODULES[name]}{'.datasets' * (name == 'datasets')}")
    globals()[name] = module if name == "datasets" else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
