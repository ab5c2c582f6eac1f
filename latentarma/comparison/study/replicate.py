"""One simulated series: fit it by a method, and find what is stored of the fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from latentarma.comparison.digests import stream
from latentarma.comparison.external import External
from latentarma.comparison.method import Method
from latentarma.comparison.selection import select
from latentarma.comparison.study.design import Cell
from latentarma.comparison.study.estimands import Findings
from latentarma.comparison.study.truths import names_alike
from latentarma.errors import InputError, UnsupportedError
from latentarma.fitting.api import fit_problem
from latentarma.fitting.backtest import score_ahead
from latentarma.fitting.result import Fit
from latentarma.inference.intervals import intervals, standard_errors
from latentarma.models.binding import bind
from latentarma.models.diagnostics import BIAS, GIVEN_MARGINAL
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Flags, Floats, evenly_spaced
from latentarma.numerics.warning_scopes import recorded

RANKS = 100  # that a true value can have, in calibration


@dataclass(frozen=True, eq=False)
class Replicate:
    cell: Cell
    seed: int
    number: int
    level: float

    @cached_property
    def whole(self) -> Problem:
        return self.cell.problem(self.seed, self.number)

    @cached_property
    def _held_out(self) -> Flags:
        timeline, periods = self.whole.timeline, self.cell.scenario.holdout
        held = np.arange(self.whole.n) >= timeline.ends[timeline.series] - periods * timeline.stride
        if (held & (timeline.position == 0)).any():
            raise InputError(f"A series is too short to hold out {periods} periods.")
        return held

    def _training(self) -> Problem:
        """A copy, so that one method cannot spoil the series for the next."""
        y = np.where(self._held_out, np.nan, self.whole.y) if self.cell.scenario.holdout else self.whole.y.copy()
        return replace(self.whole, rows=replace(self.whole.rows, y=y))

    @cached_property
    def _shared(self) -> Problem:
        return self._training()

    def _training_table(self) -> pd.DataFrame:
        table, response = self.cell.data(self.seed, self.number), self.whole.model.response
        hidden = np.isin(np.arange(len(table)), self.whole.timeline.rows[self._held_out])
        return table.assign(**{name: table[name].mask(hidden) for name in table if name == response and hidden.any()})

    def fit(self, method: Method) -> Fit:
        rng, estimator = (
            stream(self.seed, self.cell.identity, self.number, method.identity),
            self.cell.estimator(method),
        )
        if isinstance(estimator, External):
            estimator = replace(estimator, level=self.level)
        if method.select is None:
            return fit_problem(self._shared if method.shared else self._training(), estimator, rng)
        if self.cell.scenario.holdout and self.whole.model.response_may_be_code:
            raise UnsupportedError("Selection with a holdout needs a response that is a column.")
        return select(self.whole.model, self._training_table(), method=estimator, seed=rng, **method.select).best

    def numbers(self, method: Method, fit: Fit) -> tuple[Floats, list[str]]:
        """Four rows, with a column for each parameter and estimand; and any warnings that making them gave."""
        if (truth := self.cell.parameters(self.seed, self.number)) is not None:
            return _with_ranks(fit, truth), []
        findings, notes = _findings(fit, method.interval, self.level)
        if method.select is not None:
            findings = _in_terms_of(self.whole, fit.problem, findings)
        columns = [each.estimated(self.cell.names, findings, self.level) for each in self.cell.estimands]
        return np.column_stack(
            [np.vstack([findings.params, standard_errors(findings.cov), findings.limits]), *columns]
        ), notes

    def scores(self, method: Method, fit: Fit) -> dict[str, Any]:
        scores: dict[str, Any] = {}
        if method.select is not None:
            label = fit.model.label
            scores |= {"chosen": label, "true_model": float(label == self.cell.scenario.model.label)}
        if self.cell.scenario.holdout and fit.problem.allows(fit.estimate.params):
            whole = self.whole if method.select is None else bind(fit.model, self.cell.data(self.seed, self.number))
            periods, tail = self.cell.scenario.holdout, (1 - self.level) / 2
            if len(table := score_ahead(whole, fit, whole.ends - periods * whole.components, periods)):
                covered = (table["p_at_most"] >= tail) & (table["p_below"] < 1 - tail)
                scores |= {name: float(table[name].mean()) for name in ("log_score", "rps")}
                scores["forecast_coverage"] = float(covered.mean())
        return scores


def _with_ranks(fit: Fit, truth: Floats) -> Floats:
    """In calibration the last two rows are the true values and their ranks."""
    estimate = fit.estimate
    if estimate.draws is None or estimate.draws[..., 0].size < RANKS - 1:
        raise UnsupportedError(f"Calibration needs a Bayesian method with at least {RANKS - 1} draws.")
    # Thinning leaves draws that are nearly independent.
    draws = evenly_spaced(estimate.draws.reshape(-1, len(truth)), RANKS - 1)
    ranks = np.where(fit.problem.free, np.sum(draws < truth, axis=0), np.nan)
    return np.array([estimate.params, standard_errors(estimate.cov), truth, ranks])


def _findings(fit: Fit, interval: str, level: float) -> tuple[Findings, list[str]]:
    estimate, size = fit.estimate, len(fit.problem.names)
    assert estimate.cov is not None
    is_posterior = estimate.draws is not None and GIVEN_MARGINAL not in estimate.diagnostics
    posterior = np.reshape(estimate.draws, (-1, size)) if is_posterior else None  # type: ignore[arg-type]
    limits = intervals(fit.problem, estimate, standard_errors(estimate.cov), level)
    bias = estimate.diagnostics.get(BIAS, np.zeros(size))
    findings = Findings(estimate.params, estimate.cov, limits, bias, posterior, posterior)
    if interval == "wald":
        return findings, []
    if not fit.problem.allows(estimate.params):
        return findings._replace(limits=np.full((2, size), np.nan), interval_draws=None), []
    with recorded() as caught:
        findings = findings._replace(limits=fit.conf_int(level, interval).to_numpy().T)
    if interval == "sandwich":
        findings = findings._replace(cov=fit.sandwich_cov.to_numpy())
    elif interval == "calibrated":
        findings = findings._replace(interval_draws=fit.reference.draws[:, -size:])
    return findings, caught


def _in_terms_of(target: Problem, chosen: Problem, findings: Findings) -> Findings:
    """A chosen model's findings, for the scenario's parameters. An ARMA term that it leaves out is exactly zero."""
    names = names_alike(chosen, target)
    places = [names.index(name) if name in names else len(names) for name in target.names]
    absent = np.array(places) == len(names)
    is_lag = np.zeros(len(places), dtype=bool)
    for k, (block, place) in target.blocks.items():
        is_lag[k] = block.is_zero_if_independent(place) and target.names[k] not in chosen.names

    def moved(values: Floats) -> Floats:
        padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
        return np.where(absent & ~is_lag, np.nan, padded[..., places])

    posterior, draws = (None if each is None else moved(each) for each in (findings.posterior, findings.interval_draws))
    return Findings(
        moved(findings.params),
        moved(moved(findings.cov).T),
        moved(findings.limits),
        moved(findings.bias),
        posterior,
        draws,
    )
