"""Rank orders, processes and families."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from latentarma.comparison.compare import Comparison, compare, labelled
from latentarma.comparison.faults import COULD_NOT
from latentarma.errors import InputError, SetupError, require_choice
from latentarma.fitting.api import fit_problem
from latentarma.fitting.backtest import backtest, difference_error
from latentarma.fitting.cross_validation import lfo, loo
from latentarma.fitting.registry import resolve
from latentarma.fitting.result import Fit
from latentarma.inference.comparability import aligned, incomparability
from latentarma.models.binding import bind
from latentarma.models.families import Ingarch, family_class
from latentarma.models.model import Model
from latentarma.models.orders import checked_order
from latentarma.models.processes import Process
from latentarma.models.simulation import Seed
from latentarma.numerics.arrays import Floats
from latentarma.numerics.attending import attended
from latentarma.numerics.progress import report

# With the method that each uses by default.
CRITERIA = dict.fromkeys(("aic", "bic", "logscore"), "ml") | {"waic": "bayes"}
CRITERIA |= dict.fromkeys(("loo", "lfo", "marginal"), "bayes-importance")


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """Candidates, best first. For every criterion lower is better."""

    ranking: pd.DataFrame
    fits: dict[str, Fit]

    def table(self) -> pd.DataFrame:
        """A row for each candidate, best first."""
        return self.ranking.copy()

    @property
    def best(self) -> Fit:
        """The fit that ranks first."""
        return self.fits[self.ranking.index[0]]

    def __repr__(self) -> str:
        notes = [f"{label}: {text}" for label, text in self.ranking["warnings"].items() if text]
        shown = self.ranking.assign(warnings=self.ranking["warnings"].map(lambda text: "see below" if text else ""))
        table = shown.to_string(float_format="{:.3f}".format, na_rep="-", index_names=False)
        return "\n".join([table, "", *notes]) if notes else table


def with_family(model: Model, name: str) -> Model:
    """The model under another family, less the options that mean nothing to it."""
    family = family_class(name)
    if family.name == model.family_name:
        return model
    own = [parameter.name for parameter in family().parameters]
    dropped: dict[str, Any] = {option: None for option in ("dispersion", "zero") if option not in own}
    dropped |= {"link": model.link if model.link in family.links else None, "levels": None, "threshold": None}
    if issubclass(family, Ingarch) and model.observation.link in family.links:
        dropped["link"] = model.observation.link
    if not issubclass(family, Ingarch) or not isinstance(model.observation, Ingarch):
        dropped["startup"] = None
    if not family().has_latent and (family().order_fault(model.p, model.q) or not model.is_plain_arma):
        dropped |= {"order": family.usual_order, "process": None}
    return model.replace(family=name, trials=model.trials if family.needs_trials else None, **dropped)


def _at_orders(model: Model, grid: list[tuple[int, ...]]) -> list[Model]:
    """At each order that its family and process can have; as it is, if there is none."""
    grid = [(order[0], model.d, order[1]) if model.d and len(order) == 2 else checked_order(order) for order in grid]
    possible = [
        order
        for order in grid
        if not (model.observation.order_fault(order[0], order[-1]) or (model.process.is_vector and order[-1]))
    ]
    return [model.replace(order=order) for order in possible] or [model]


def _difference_errors(fits: dict[str, Fit], terms: dict[str, Floats], best: str) -> pd.Series:
    """From the spread of the differences between each model's terms and the best one's."""
    errors = {}
    for label, fit in fits.items():
        differences = 2 * np.subtract(*aligned(fit.problem, fits[best].problem, terms[label], terms[best]))
        errors[label] = np.nanstd(differences) * np.sqrt(np.isfinite(differences).sum())
    return pd.Series(errors)


@attended
def select(
    model: Model | Sequence[Model],
    data: Any,
    *,
    orders: Sequence[Sequence[int]] | None = None,
    processes: Sequence[Process | str] | None = None,
    families: Sequence[str] | None = None,
    criterion: str = "aic",
    method: Any = None,
    seed: Seed = None,
    start: int | float = 0.7,
) -> Selection:
    """Fit several orders, processes or families, and rank them.

    Parameters
    ----------
    model : Model or list
        The model to vary, or the candidates themselves.
    data, seed
        As for `fit`.
    orders : list, optional
        By default, all up to (2, 2). An order changes the ARMA part of the model's process, and keeps the rest.
    processes : list, optional
        These replace the process whole.
    families : list of str, optional
    criterion : str
        "aic" or "bic"; "logscore", the mean one-step log score after `start`; or, for Bayesian fits, "loo"
        (leave-one-out), "lfo" (leave-future-out), "marginal" or "waic", each -2 times a log density.
    method : optional
        By default "ml", or a Bayesian method if the criterion needs one.
    start : int or float
        The periods, or the share of them, before those that are scored.

    Returns
    -------
    Selection

    Examples
    --------
    >>> model, orders = la.Model("cases ~ 1"), [(0, 0), (1, 0)]
    >>> la.select(model, la.datasets.polio(), orders=orders, families=["poisson", "negbin"], seed=1).best.model.label
    'negbin ARMA(1, 0)'
    """
    require_choice("criterion", criterion, list(CRITERIA))
    candidates = list(labelled(model).values())
    if isinstance(model, Model) or orders or families or processes:
        candidates = [with_family(each, name) for each in candidates for name in families or [each.family_name]]
        if processes:
            listed = [processes] if isinstance(processes, Process | str) else processes
            candidates = [
                each.replace(process=process) if each.observation.has_latent else each
                for each in candidates
                for process in listed
            ]
        if orders or not processes:
            grid = [tuple(order) for order in orders or product(range(3), range(3))]
            candidates = [varied for each in candidates for varied in _at_orders(each, grid)]
    models, method = labelled(list(dict.fromkeys(candidates))), method or CRITERIA[criterion]
    if reason := incomparability({label: bind(each, data) for label, each in models.items()}):
        raise InputError(reason)
    compared = compare(models, data, [method], seed=seed)
    if len(models) == 1:
        compared = Comparison(dict(zip(models, compared.fits.values())), dict(zip(models, compared.errors.values())))
    for why in compared.errors.values():
        # The ranking would be false without that candidate.
        if why.startswith(COULD_NOT):
            raise SetupError(why)
    if not compared.fits:
        raise InputError(next(iter(compared.errors.values())))
    rows: dict[str, dict[str, Any]] = {label: {"warnings": f"Failed: {why}"} for label, why in compared.errors.items()}
    terms, scores = {}, {}
    for k, (label, fit) in enumerate(compared.fits.items()):
        report("scoring", k, len(compared.fits))
        rows[label] = {
            "parameters": fit.df,
            "loglik": fit.loglik,
            "aic": fit.aic,
            "bic": fit.bic,
            "warnings": " ".join(fit.warnings),
        }
        if criterion == "waic":
            rows[label]["waic"] = -2 * fit.predictive_score()["elpd"]
        elif criterion == "marginal":
            rows[label] |= {"marginal": -2 * fit.log_marginal_likelihood, "mcse": 2 * fit.log_marginal_likelihood_mcse}
        elif criterion in ("loo", "lfo"):
            refit = partial(fit_problem, estimator=resolve(method), seed=fit.random())
            terms[label], notes = loo(fit) if criterion == "loo" else lfo(fit, start, refit)
            rows[label] |= {criterion: -2 * np.nansum(terms[label]), "warnings": " ".join([*fit.warnings, *notes])}
        elif criterion == "logscore":
            scores[label] = backtest(fit.model, data, start=start, method=method, seed=seed).forecasts
            rows[label] |= {"logscore": scores[label]["log_score"].mean(), "rps": scores[label]["rps"].mean()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values(criterion)
    table["difference"] = table[criterion] - np.nanmin(table[criterion])
    if criterion == "marginal":
        table["difference_se"] = np.hypot(table["mcse"], table["mcse"].iloc[0]) * (table.index != table.index[0])
    elif scores:
        best = scores[table.index[0]]["log_score"]
        table["difference_se"] = pd.Series(
            {name: difference_error(each["log_score"], best) for name, each in scores.items()}
        )
    elif terms:
        table["difference_se"] = _difference_errors(compared.fits, terms, table.index[0])
    return Selection(table[[*table.columns.drop("warnings"), "warnings"]], compared.fits)
