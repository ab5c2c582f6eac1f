"""A model's formulas and offset, turned into rows: first the fitted ones, and then any that follow them."""

import ast
from collections.abc import Iterable

import numpy as np
import pandas as pd

from latentarma.data.columns import numeric_column, refuse_rows
from latentarma.data.timeline import Timeline
from latentarma.errors import InputError
from latentarma.models.families import Family
from latentarma.models.formulas.encoding import Encoded, Encoder
from latentarma.models.formulas.evaluation import Axis, require_room
from latentarma.models.formulas.parsing import Factor, columns_of, parse_expression
from latentarma.models.model import Model
from latentarma.models.rows import Design, Rows
from latentarma.models.tables import has_column
from latentarma.numerics.arrays import Flags


def expression_in(text: str | None, columns: Iterable[object]) -> Factor | None:
    """The offset or response as an expression, or None if it is the name of a column."""
    columns = list(columns)
    if text is None or text in map(str, columns):
        return None
    try:
        factor = parse_expression(text)
    except InputError:
        if "(" in text and not has_column(text, columns):
            raise
        return None
    if isinstance(factor.tree, ast.Name) and "`" not in text:
        return None
    usable = factor.columns and all(has_column(name, columns) for name in factor.columns)
    return factor if usable or not has_column(text, columns) else None


def covariate_names(model: Model, columns: Iterable[object]) -> list[str]:
    """The columns that the distribution of the response depends on, for a table with these `columns`."""
    names = [name for terms in model.formulas.values() for name in columns_of(terms)]
    offset = expression_in(model.offset, columns)
    names += offset.columns if offset else [model.offset] if model.offset else []
    return list(dict.fromkeys([*names, model.trials] if isinstance(model.trials, str) else names))


def axis_of(timeline: Timeline) -> Axis:
    return Axis(timeline.ticks + 1, timeline.clock.on_the_wall(timeline.ticks) + 1, timeline.position, timeline)


class Predictors:
    """Learns from the frame that it is made with. `unlagged` marks the rows for which a lag has no value."""

    def __init__(self, model: Model, family: Family, frame: pd.DataFrame, timeline: Timeline) -> None:
        self.model, self.family, self.frame, self.axis = model, family, frame, axis_of(timeline)
        self.encoders = {name: Encoder(terms, model.trusted) for name, terms in model.formulas.items()}
        if offset := expression_in(model.offset, frame.columns):
            self.encoders["offset="] = Encoder(offset, model.trusted)
        self.rows, self.unlagged = self.encode(frame, self.axis)

    @property
    def lagged(self) -> bool:
        return any(encoder.lagged for encoder in self.encoders.values())

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for encoder in self.encoders.values() for note in encoder.notes))

    def is_categorical(self, column: str) -> bool:
        """Whether any term takes the column as categories."""
        encoders = self.encoders.values()
        return any(
            column in factor.columns and factor.text in each.levels for each in encoders for factor in each.factors
        )

    def calling(self, *functions: str) -> list[str]:
        """The factors that call any of these."""
        factors = [factor for encoder in self.encoders.values() for factor in encoder.factors]
        return list(dict.fromkeys(factor.text for factor in factors if any(map(factor.calls, functions))))

    @property
    def terms(self) -> dict[str, list[str]]:
        """The parameters of each term but the intercepts."""
        prefixes = {name: f"{name}:" if name else "" for name in self.model.formulas}
        return {
            prefix + term: [prefix + column for column in columns]
            for name, prefix in prefixes.items()
            for term, columns in self.encoders[name].terms.items()
        }

    def uncarried(self) -> list[str]:
        """The terms that cannot be carried to other rows."""
        return [text for encoder in self.encoders.values() for text in encoder.uncarried(self.frame, self.axis)]

    def encode(self, frame: pd.DataFrame, axis: Axis) -> tuple[Rows, Flags]:
        """Rows with no response yet."""
        model, n = self.model, len(frame)
        found = {name: encoder.encode(frame, axis) for name, encoder in self.encoders.items()}
        designs = [self._design("", found[""])]
        for parameter in self.family.parameters:
            name = parameter.name
            designs.append(self._design(name, found[name]) if name in found else Design((name,), parameter=parameter))
        if "offset=" in found:
            offset = found["offset="].matrix[:, 0]
        else:
            offset = numeric_column(frame[model.offset]) if model.offset else np.zeros(n)
        if isinstance(model.trials, str):
            trials = numeric_column(frame[model.trials])
            refuse_rows(frame[model.trials], (trials < 0) | (trials % 1 > 0), "must hold whole numbers of trials")
        else:
            trials = np.full(n, float(model.trials or 1))
        unlagged = np.any([each.unlagged for each in found.values()], axis=0)
        return Rows(np.full(n, np.nan), trials, offset, tuple(designs)), unlagged

    def _design(self, name: str, found: Encoded) -> Design:
        names, matrix, terms = found.names, found.matrix, self.model.formulas[name]
        if not name and (self.model.d or not self.family.has_intercept) and names[:1] == ["Intercept"]:
            names, matrix = names[1:], matrix[:, 1:]
        require_room(terms, len(names), len(matrix))
        return Design(tuple(f"{name}:{term}" if name else term for term in names), terms, np.ascontiguousarray(matrix))


def incomplete(rows: Rows) -> Flags:
    totals = [design.matrix.sum(axis=1) for design in rows.designs if design.matrix is not None]
    return ~np.isfinite(sum(totals) + rows.offset + rows.trials)


def require_covariates(model: Model, rows: Rows, frame: pd.DataFrame, needed: Flags, where: str) -> None:
    if not (bad := needed & incomplete(rows)).any():
        return
    for name in covariate_names(model, frame.columns):
        refuse_rows(frame[name], bad & frame[name].isna().to_numpy(), f"is missing {where}")
    terms = [pair for d in rows.designs if d.matrix is not None for pair in zip(d.names, d.matrix.T)]
    for name, values in [*terms, (str(model.offset), rows.offset)]:
        column, rule, remedy = pd.Series(values, index=frame.index, name=name), "is not a finite number", ""
        if "lag(" in name:
            rule, remedy = "has no level or value", "A lag has none at the start of a series: blank the response there."
        refuse_rows(column, bad & ~np.isfinite(values), f"{rule} {where}", remedy)
