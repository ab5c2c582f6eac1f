"""Bind a model to a table: order the rows, build the designs, and refuse what cannot be used."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from latentarma.data.columns import refuse_rows
from latentarma.data.dates import TimeFormat
from latentarma.data.timeline import Timeline, arrange, in_row_order, unnamed_time_note
from latentarma.errors import InputError, listing
from latentarma.models.data_warnings import data_warnings, zero_is_possible
from latentarma.models.design_warnings import label_warnings, period_warnings
from latentarma.models.extensions import require_likelihood, stationarity_warnings
from latentarma.models.families import Family, Ordinal
from latentarma.models.formulas.dialects import not_a_column
from latentarma.models.formulas.encoding import Encoder
from latentarma.models.formulas.parsing import Factor
from latentarma.models.model import Model
from latentarma.models.predictors import Predictors, axis_of, covariate_names, expression_in, require_covariates
from latentarma.models.problem import Problem
from latentarma.models.processes import VAR
from latentarma.models.rows import Rows
from latentarma.models.tables import as_frame, has_column, plain_column
from latentarma.numerics.arrays import Flags, Ints

LATENT_COLUMN = "latent"


def require_groups(column: pd.Series) -> None:
    remedy = "If a label such as NA was read as missing, name the column with text= (--text) when reading the file."
    refuse_rows(column, column.isna().to_numpy(), "must name a group in every row", remedy)


def _series(model: Model, table: pd.DataFrame) -> Ints:
    series = np.zeros(len(table), dtype=np.int64)
    for name in model.group_columns:
        require_groups(column := plain_column(table, name))
        codes, labels = pd.factorize(column, sort=True)
        series = pd.factorize(series * len(labels) + codes, sort=True)[0]
    return series


def _idle_options(model: Model) -> list[str]:
    return [
        f"{name}= has no effect without time= (--time), so the rows were taken as consecutive periods."
        for name in ("spacing", "date_order")
        if getattr(model, name) is not None
    ]


def _timeline(model: Model, table: pd.DataFrame) -> Timeline:
    series = _series(model, table)
    if not model.time:
        return replace(in_row_order(series), notes=(*unnamed_time_note(table, series), *_idle_options(model)))
    given = TimeFormat(model.calendar, model.date_order, model.timezone or "")
    columns = [plain_column(table, name) for name in model.time_columns]
    return arrange(columns, series, given, model.spacing, sparse=model.absent == "zero", grouped=bool(model.group))


def _on_common_axis(model: Model, process: VAR, timeline: Timeline) -> Timeline:
    process.require_room(int(timeline.series[-1]) + 1)
    if not model.time and np.ptp(np.bincount(timeline.series)):
        raise InputError(
            f"The groups have different numbers of rows, so {process.text} needs time= (--time) to line them up."
        )
    return timeline.interleaved()


def lay_out(model: Model, table: pd.DataFrame, extra: list[str]) -> tuple[Timeline, pd.DataFrame]:
    """The timeline, and the model's columns on it. An absent period has row number 0."""
    timeline, covariates = _timeline(model, table), covariate_names(model, table.columns)
    if isinstance(model.process, VAR):
        timeline = _on_common_axis(model, model.process, timeline)
    for name in (*extra, *covariates):
        if not has_column(name, table.columns) and (remedy := not_a_column(name, list(map(str, table.columns)))):
            raise InputError(f"Unknown column '{name}'. {remedy}")
    names = [*extra, *covariates, *model.group_columns]
    if not model.time and has_column("time", table.columns) and plain_column(table, "time").dtype.kind in "iuf":
        names.append("time")  # it says where later rows lie
    given = pd.DataFrame({name: plain_column(table, name) for name in names}, index=table.index)
    if np.array_equal(timeline.rows, np.arange(len(table))):
        return timeline, given
    frame, present = given.reindex(timeline.rows + 1), timeline.rows >= 0
    first_rows = timeline.rows[present][np.unique(timeline.series[present], return_index=True)[1]][timeline.series]
    for name in (*model.group_columns, *(covariates if model.absent == "zero" else ())):
        # An absent period takes whatever never changes within its series.
        carried = given[name].iloc[first_rows].set_axis(frame.index)
        if (carried[present] == frame[name][present]).all():
            frame[name] = carried
    return timeline, frame


def _transformed(response: Factor, model: Model, frame: pd.DataFrame, timeline: Timeline, counted: Flags) -> pd.Series:
    """A response such as log(y)."""
    encoded = Encoder(response, model.trusted, counted).encode(frame, axis_of(timeline))
    values = encoded.matrix[:, 0]
    given = frame[response.columns].notna().all(axis=1).to_numpy() & ~encoded.unlagged
    if (~np.isfinite(values) & given & (timeline.rows < 0)).any():
        _refuse_added_zeros(f"{response.text} is then not finite")
    for name in response.columns:
        refuse_rows(frame[name], ~np.isfinite(values) & given, f"gives no finite {response.text}")
    return pd.Series(values, frame.index)


def _with_zeros(column: pd.Series, timeline: Timeline) -> pd.Series:
    holds_zero = column.dtype.kind in "iuf" or 0 in getattr(column.dtype, "categories", ())
    return (column if holds_zero else column.astype(object)).mask(timeline.rows < 0, 0)


def _refuse_added_zeros(cause: str) -> NoReturn:
    raise InputError(
        f"absent='zero' would put a 0 in each period that has no row, but {cause}. Leave it out, and those periods "
        "are missing."
    )


def _require_possible_zeros(family: Family, given: pd.Series) -> None:
    """`given` is the response before any zero is added."""
    learnt, y = family.read(given)
    if not zero_is_possible(learnt, y):
        levels = "; if it is, list it in levels= (--levels)" if isinstance(learnt, Ordinal) else ""
        _refuse_added_zeros(f"0 is not a value of '{given.name}' under the {family.name} family{levels}")


def _laid_out_with_response(
    model: Model, table: pd.DataFrame, response: Factor | None
) -> tuple[Timeline, pd.DataFrame]:
    sources = response.columns if response else [model.response]
    timeline, frame = lay_out(model, table, sources)
    if model.absent == "zero" and not response and (timeline.rows < 0).any():
        _require_possible_zeros(model.observation, frame[model.response])
    for name in frame:
        if name in sources and model.absent == "zero":
            frame[name] = _with_zeros(frame[name], timeline)
        elif name not in sources and isinstance(frame[name].dtype, pd.CategoricalDtype):
            frame[name] = frame[name].cat.remove_unused_categories()
    if response:
        frame[model.response] = _transformed(
            response, model, frame, timeline, frame[sources].notna().all(axis=1).to_numpy()
        )
    return timeline, frame


def _left_out_warnings(predictors: Predictors) -> list[str]:
    frame = predictors.frame
    notes = []
    if len(unlagged := frame.index[predictors.left_out & predictors.unlagged]):
        notes.append(
            f"The response was left out where a lag has no value, at the start of a series or after a gap: row "
            f"{listing(list(unlagged))}. To confirm that, blank the response there."
        )
    if count := int(np.sum(lacking := predictors.left_out & ~predictors.unlagged)):
        blank = [name for name in covariate_names(predictors.model, frame.columns) if frame[name][lacking].hasnans]
        cause = " or ".join(f"'{name}'" for name in blank) or "a lag"
        total = frame[predictors.model.response].count()
        notes.append(
            f"{count:,} of the {total:,} responses {'was' if count == 1 else 'were'} treated as missing, as {cause} "
            f"has no value there (incomplete='missing'): row {listing(sorted(frame.index[lacking]))}."
        )
    return notes


def _formula_warnings(predictors: Predictors, timeline: Timeline) -> list[str]:
    notes = predictors.notes + _left_out_warnings(predictors)
    broken = timeline.series[-1] or (timeline.rows < 0).any()
    if broken and (terms := predictors.uncarried()):
        notes.append(
            f"'{terms[0]}' is worked out from other rows, and knows nothing of groups or gaps in time. Use lag(), "
            "or make it a column of the data."
        )
    return notes


def _require_known_covariates(predictors: Predictors, rows: Rows, absent: Flags) -> None:
    model = predictors.model
    frame = predictors.frame
    observed = ~np.isnan(rows.y)
    remedy = "Fill it in, or give incomplete='missing' (--incomplete missing) to treat such a response as missing."
    require_covariates(model, rows, frame, observed & ~absent, "beside an observed response", remedy)
    # To treat only the zeros as missing would bias the fit, so incomplete= does not excuse these.
    added = absent & (observed | (predictors.left_out & ~predictors.unlagged))
    for name in covariate_names(model, frame.columns) if added.any() else ():
        if frame[name][added].isna().any():
            raise InputError(f"absent='zero' adds periods in which '{name}' is not known. Give them rows of their own.")
    require_covariates(model, rows, frame, observed & absent, "in an absent period")


def bind(model: Model, data: Any, family: Family | None = None) -> Problem:
    """Check each value. Whether the parameters can be estimated is for `require_estimable`."""
    if not isinstance(model, Model):
        raise InputError(f"Expected a Model, such as la.Model('y ~ 1', family='poisson'), not {model!r:.60}.")
    table = as_frame(data, model.response)
    family = family or model.observation
    code = expression_in(model.response, table.columns) if model.response_may_be_code else None
    timeline, frame = _laid_out_with_response(model, table, code)
    response = frame[model.response]
    learnt, y = family.read(response)
    predictors = Predictors(model, learnt, frame, timeline)
    if predictors.left_out.any():
        # A response that is left out must not add a level, a frequency or a scale either.
        if code:
            counted = response.notna().to_numpy() & ~predictors.left_out
            frame[model.response] = _transformed(code, model, frame, timeline, counted)
        learnt, y = family.read(frame[model.response].mask(predictors.left_out))
        if learnt.parameters != predictors.family.parameters:
            predictors = Predictors(model, learnt, frame, timeline)
    rows = replace(predictors.rows, y=y)
    _require_known_covariates(predictors, rows, timeline.rows < 0)
    if learnt.needs_trials:
        refuse_rows(response, rows.y > rows.trials, f"must not exceed the trials ({model.trials})")
    require_likelihood(learnt, y[~np.isnan(y)], rows.trials[~np.isnan(y)])
    latent = None
    if LATENT_COLUMN in table.columns and table[LATENT_COLUMN].dtype.kind == "f":
        latent = plain_column(table, LATENT_COLUMN).reindex(timeline.rows + 1).to_numpy()
    problem = Problem(model, learnt, rows, timeline, frame, latent=latent)
    if clashes := {name for name in problem.names if problem.names.count(name) > 1}:
        raise InputError(f"Column '{min(clashes)}' has the name of one of the model's parameters. Rename it.")
    notes = (
        *timeline.notes,
        *_formula_warnings(predictors, timeline),
        *data_warnings(problem),
        *period_warnings(problem, predictors.cycles),
        *label_warnings(problem),
        *stationarity_warnings(model),
    )
    return problem.changed(notes=notes)
