"""Routes agree among a fit's answers: simulations, predictions, forecasts, totals, contrasts and counterfactuals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from latentarma.errors import UnsupportedError
from latentarma.fitting.api import fit
from latentarma.fitting.result import Fit
from latentarma.laws.case import Case
from latentarma.laws.closeness import ERRORS_ALLOWED
from latentarma.laws.law import Inapplicable, Kind, Scope, applies_if, law, require, require_close
from latentarma.laws.likelihoods import SLACK, loglik_of
from latentarma.laws.specimens import Specimen
from latentarma.models.processes import ARMA
from latentarma.numerics.arrays import Floats

PATHS = 2000
FILTER_ERROR = 0.03  # in a forecast's standard deviations: what a few hundred particles leave


def _held(specimen: Specimen, seed: int) -> Fit:
    """A fit with every parameter at its true value, which leaves only the route to differ."""
    return fit(specimen.model, specimen.table, seed=seed, fixed=specimen.truth)


def _require_mean_of(what: str, stated: Floats, draws: Floats, slack: float = 0.0) -> None:
    """`draws` has a row for each stated mean."""
    sd = draws.std(axis=1)
    require_close(what, draws.mean(axis=1), stated, (ERRORS_ALLOWED / np.sqrt(draws.shape[1]) + slack) * sd + 1e-9)


def _first_rows(case: Case) -> pd.DataFrame:
    """The next period of the first series, and its response, which is one of those already seen."""
    specimen = case.specimen
    response = specimen.table["y"].quantile(0.6, interpolation="lower")
    return specimen.future.head(1).assign(y=response, trials=specimen.table["trials"].max())


@law("simulations and the fitted means", Kind.ROUTES, Scope.MODEL)
def simulations_match_fitted(case: Case) -> None:
    applies_if(case.problem.family.has_latent, "the fitted means follow the observed past")
    held = _held(case.specimen, case.seed)
    seen = case.problem.observed
    draws = held.simulate(PATHS).to_numpy()[seen]
    means = held.fitted().to_numpy()[seen]
    _require_mean_of("the mean in a period", means, draws)
    _require_mean_of("the total", means.sum(keepdims=True), draws.sum(axis=0, keepdims=True))


@law("a forecast's mean and its paths'", Kind.ROUTES, Scope.ANSWERS)
def forecast_matches_paths(case: Case) -> None:
    forecast = case.fit.forecast(data=case.specimen.future)
    paths = forecast.paths(PATHS).to_numpy(dtype=float)
    _require_mean_of("the mean", forecast.mean.to_numpy(), paths, FILTER_ERROR)
    cut = float(np.median(paths))
    chances = forecast.exceedance(cut).to_numpy()
    within = (ERRORS_ALLOWED / np.sqrt(PATHS) + FILTER_ERROR) * np.sqrt(
        chances * (1 - chances)
    ) + ERRORS_ALLOWED / PATHS
    require_close(f"P(> {cut:g})", np.mean(paths > cut, axis=1), chances, within)


@law("a total and its parts", Kind.ROUTES, Scope.ANSWERS)
def total_is_its_parts(case: Case) -> None:
    forecast = case.fit.forecast(data=case.specimen.future)
    paths = forecast.paths(200)
    total = forecast.total(paths=200)
    require_close("the total's mean", total.mean, forecast.mean.sum())
    require_close("the total's draws", total.draws, paths.sum())
    if not case.model.group:
        return
    require_close("the groups' totals", forecast.total("periods", paths=200).draws.sum(), total.draws)
    # The series end at different times, and a total over them must still hold them all.
    if case.model.trials is None and case.problem.family.has_intercept:
        plain = case.specimen.with_model(formula="y ~ 1", offset=None)
        held = fit(plain.model, plain.table, "ml", seed=case.seed, fixed=_known(case, plain))
        by_period = held.forecast(2).total("groups", paths=200).mean
        whole = held.forecast(data=pd.DataFrame({"day": by_period.index})).mean.groupby("day").agg(["sum", "size"])
        require((whole["size"] == plain.table["site"].nunique()).all(), "a total over groups leaves some of them out")
        require_close("the total over groups", by_period, whole["sum"], FILTER_ERROR * (1 + whole["sum"].abs()))


def _known(case: Case, specimen: Specimen) -> dict[str, float]:
    """The true values, less the coefficients of the terms that the specimen has dropped."""
    dropped = set(case.problem.rows.designs[0].names) - {"Intercept"}
    return {name: value for name, value in specimen.truth.items() if name not in dropped}


@law("a forecast and the likelihood of one more period", Kind.ROUTES, Scope.MODEL)
def forecast_is_likelihood_ratio(case: Case) -> None:
    family = case.problem.family
    applies_if(family.discrete and not family.learnt_parameters, "the forecast gives no fixed probabilities")
    specimen = case.specimen
    row = _first_rows(case)
    pmf = _held(specimen, case.seed).forecast(data=row.drop(columns="y")).pmf.iloc[0]
    before = loglik_of(case.model, specimen.table, specimen.truth)
    after = loglik_of(case.model, pd.concat([specimen.table, row]), specimen.truth)
    within = 2 * SLACK + ERRORS_ALLOWED * np.hypot(before.mcse, after.mcse)
    require_close("the log probability", np.log(pmf[row["y"].iloc[0]]), after.value - before.value, within)


@law("responses in the future data", Kind.USED, Scope.MODEL)
def forecast_uses_responses(case: Case) -> None:
    applies_if(not case.problem.family.learnt_parameters, "one more response would change the marginal")
    specimen = case.specimen
    row = _first_rows(case).assign(y=specimen.table["y"].max())
    later = specimen.future.iloc[1:2]
    given = _held(specimen, case.seed).forecast(data=pd.concat([row, later])).mean.iloc[-1]
    longer = _held(replace(specimen, table=pd.concat([specimen.table, row])), case.seed).forecast(data=later)
    sd = specimen.table["y"].std()
    require_close("the mean after a new response", given, longer.mean.iloc[0], 2 * FILTER_ERROR * sd)


@law("predictions and the fitted means", Kind.ROUTES, Scope.MODEL)
def predictions_match_fitted(case: Case) -> None:
    applies_if(case.problem.family.has_latent, "the fitted means follow the observed past")
    table = case.specimen.table
    rows = case.problem.timeline.rows
    fitted = pd.Series(case.fit.fitted().to_numpy(), rows)[rows >= 0].sort_index()
    if case.fit.estimate.draws is None:
        require_close("at the fitted rows", case.fit.predict(table, kind="wald")["mean"], fitted)
    whole = case.fit.predict(table, kind="wald")
    require_close("at the rows in reverse", case.fit.predict(table[::-1], kind="wald")[::-1], whole)
    require_close("at a few rows", case.fit.predict(table[7::20], kind="wald"), whole[7::20])


@law("a time that is given, and a row's position", Kind.USED, Scope.FAMILY)
def explicit_time_wins(case: Case) -> None:
    """With no time=, the column 'time' says where new rows lie, however many there are."""
    applies_if(case.specimen.has_terms and case.problem.family.has_latent, "no prediction follows the time")
    table = case.specimen.table.query("site == site.iloc[0]")
    model = case.model.replace(formula="y ~ trend(100)", time=None, group=None, order=(0, 0), process=None)
    plain = fit(model, table, seed=case.seed)
    later = table.assign(time=np.arange(len(table)) + len(table) + 1)
    require_close(
        "as many rows as were fitted", plain.predict(later, kind="wald")[:3], plain.predict(later[:3], kind="wald")
    )


@law("a counterfactual and a prediction, with no dependence", Kind.ROUTES, Scope.FAMILY)
def counterfactual_matches_prediction(case: Case) -> None:
    specimen = case.specimen.with_model(order=(0, 0), process=ARMA(0, 0))
    applies_if(specimen.has_terms and case.problem.family.has_latent, "the model has no covariate to change")
    independent = fit(specimen.model, specimen.table, seed=case.seed)
    seen = specimen.table.dropna(subset="y")
    changed = seen.assign(x=2.0)
    try:
        result = independent.counterfactual({"x": 2.0}, kind="wald", paths=PATHS)
    except UnsupportedError as error:
        raise Inapplicable(str(error)) from None
    means = [independent.predict(each, kind="wald")["mean"].sum() for each in (seen, changed)]
    sd = (result.total["expected_upper"] - result.total["expected_lower"]) / 4
    require_close("the observed total", result.total["observed"], seen["y"].sum())
    require_close("the expected total", result.total["expected"], means[1], 0.25 * sd)
    assert result.change_in_mean is not None
    require_close("the change in the mean", result.change_in_mean["estimate"], means[0] - means[1], 0.25 * sd)


@law("a contrast and the parameter that it names", Kind.ROUTES, Scope.FIT)
def contrast_is_parameter(case: Case) -> None:
    applies_if("x" in case.problem.names and case.fit.se.get("x", 0) > 0, "x has no standard error")
    result = case.fit
    contrast = result.contrast("x", kind="wald")
    within = 0.1 * result.se["x"]
    require_close("the estimate", contrast["estimate"], result.params["x"], within)
    require_close("the limits", contrast[["lower", "upper"]], result.conf_int().loc["x"], within)
    ratio = result.contrast("x", exp=True, kind="wald")
    require_close("the ratio's limits", np.log(ratio[["lower", "upper"]]), contrast[["lower", "upper"]], within)
    written = result.contrast("exp(x)", null=1, kind="wald")
    require_close("the p-value of exp(x) = 1", written["p_value"], contrast["p_value"], 0.01)
    require(np.isnan(result.contrast("exp(x)", kind="wald")["p_value"]), "exp(x) is tested against zero")


@law("draws and their intervals", Kind.USED, Scope.FIT)
def draws_give_intervals(case: Case) -> None:
    draws = case.fit.estimate.draws
    applies_if(draws is not None and "cov_given_marginal" not in case.fit.diagnostics, "there are no joint draws")
    assert draws is not None
    require_close("the limits", case.fit.conf_int(0.9), np.quantile(draws, [0.05, 0.95], axis=(0, 1)).T)
