"""A model's formulas and offset, turned into rows: first the fitted ones, and then any that follow them."""

import ast
from collections.abc import Iterable

import numpy as np
import pandas as pd

from latentarma.data.columns import numeric_column, refuse_rows
from latentarma.data.timeline import Timeline
from latentarma.errors import InputError
from latentarma.models.families import Family
from latentarma.models.families.base import LARGEST_WHOLE
from latentarma.models.formulas.dialects import idle_power_note
from latentarma.models.formulas.encoding import Encoded, Encoder
from latentarma.models.formulas.evaluation import Axis, require_room
from latentarma.models.formulas.parsing import Factor, columns_of, parse_expression
from latentarma.models.model import Model
from latentarma.models.rows import Design, Rows
from latentarma.models.tables import has_column
from latentarma.numerics.arrays import Flags, Floats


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
    """Learns from the rows of its frame that count in the likelihood, or from all if the frame has no response.

    `unlagged` marks the rows for which a lag has no value, and `left_out` the responses that cannot be used: for that
    reason, or as `incomplete="missing"` asks. Fits saved by earlier releases learnt from `every_row`.
    """

    def __init__(
        self, model: Model, family: Family, frame: pd.DataFrame, timeline: Timeline, every_row: bool = False
    ) -> None:
        self.model = model
        self.family = family
        self.frame = frame
        self.axis = axis_of(timeline)
        given = frame[model.response].notna().to_numpy() if model.response in frame else np.zeros(len(frame), bool)
        self._learn(None if every_row else given | (not given.any()))
        self.left_out = given & (self.unlagged | (self.unknown & (model.incomplete == "missing")))
        if not every_row and self.left_out.any() and (given & ~self.left_out).any():
            self._learn(given & ~self.left_out)

    @classmethod
    def behind(cls, rows: Rows, model: Model, family: Family, frame: pd.DataFrame, timeline: Timeline) -> "Predictors":
        """Those that made these rows, whichever release fitted them."""
        predictors = cls(model, family, frame, timeline)
        if all(map(_same_design, predictors.rows.designs, rows.designs)) and _close(
            predictors.rows.offset, rows.offset
        ):
            return predictors
        return cls(model, family, frame, timeline, every_row=True)

    def _learn(self, counted: Flags | None) -> None:
        model = self.model
        self.encoders = {name: Encoder(terms, model.trusted, counted) for name, terms in model.formulas.items()}
        if offset := expression_in(model.offset, self.frame.columns):
            self.encoders["offset="] = Encoder(offset, model.trusted, counted)
        encoded = self._encoded(self.frame, self.axis)
        self.rows = self._rows(self.frame, encoded)
        self.unlagged = np.any([each.unlagged for each in encoded.values()], axis=0)
        blank = self.frame[covariate_names(model, self.frame.columns)].isna().any(axis=1).to_numpy()
        self.unknown = incomplete(self.rows) & np.any([blank, *(each.unknown for each in encoded.values())], axis=0)

    @property
    def lagged(self) -> bool:
        return any(encoder.lagged for encoder in self.encoders.values())

    @property
    def notes(self) -> list[str]:
        notes = [note for encoder in self.encoders.values() for note in encoder.notes]
        return list(dict.fromkeys([*notes, *filter(None, map(idle_power_note, self.model.formulas.values()))]))

    @property
    def cycles(self) -> dict[str, float]:
        """The period of each harmonic() and season()."""
        return {text: period for encoder in self.encoders.values() for text, period in encoder.cycles.items()}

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
        """Rows with no response yet, and which of them are `unlagged`."""
        encoded = self._encoded(frame, axis)
        return self._rows(frame, encoded), np.any([each.unlagged for each in encoded.values()], axis=0)

    def _encoded(self, frame: pd.DataFrame, axis: Axis) -> dict[str, Encoded]:
        return {name: encoder.encode(frame, axis) for name, encoder in self.encoders.items()}

    def _rows(self, frame: pd.DataFrame, encoded: dict[str, Encoded]) -> Rows:
        model = self.model
        n = len(frame)
        designs = [self._design("", encoded[""])]
        for parameter in self.family.parameters:
            name = parameter.name
            designs.append(
                self._design(name, encoded[name]) if name in encoded else Design((name,), parameter=parameter)
            )
        if "offset=" in encoded:
            offset = encoded["offset="].matrix[:, 0]
        else:
            offset = numeric_column(frame[model.offset]) if model.offset else np.zeros(n)
        if isinstance(model.trials, str):
            trials = numeric_column(frame[model.trials])
            refuse_rows(frame[model.trials], (trials < 0) | (trials % 1 > 0), "must hold whole numbers of trials")
            refuse_rows(frame[model.trials], trials > LARGEST_WHOLE, f"is beyond the limit of {LARGEST_WHOLE:,} trials")
        else:
            trials = np.full(n, float(model.trials or 1))
        return Rows(np.full(n, np.nan), trials, offset, tuple(designs))

    def _design(self, name: str, encoded: Encoded) -> Design:
        names, matrix, terms = encoded.names, encoded.matrix, self.model.formulas[name]
        if not name and (self.model.d or not self.family.has_intercept) and names[:1] == ["Intercept"]:
            names, matrix = names[1:], matrix[:, 1:]
        require_room(terms, len(names), len(matrix))
        return Design(tuple(f"{name}:{term}" if name else term for term in names), terms, np.ascontiguousarray(matrix))


def _close(made: Floats, kept: Floats) -> bool:
    return bool(np.all(np.isclose(made, kept, rtol=1e-6, atol=1e-6) | ~np.isfinite(kept)))


def _same_design(made: Design, kept: Design) -> bool:
    if made.matrix is None or kept.matrix is None:
        return True
    return made.names == kept.names and _close(made.matrix, kept.matrix)


def incomplete(rows: Rows) -> Flags:
    totals = [design.matrix.sum(axis=1) for design in rows.designs if design.matrix is not None]
    return ~np.isfinite(sum(totals) + rows.offset + rows.trials)


def require_covariates(
    model: Model, rows: Rows, frame: pd.DataFrame, needed: Flags, where: str, remedy: str = ""
) -> None:
    """The `remedy` is for a blank cell."""
    if not (bad := needed & incomplete(rows)).any():
        return
    for name in covariate_names(model, frame.columns):
        refuse_rows(frame[name], bad & frame[name].isna().to_numpy(), f"is missing {where}", remedy)
    terms = [pair for d in rows.designs if d.matrix is not None for pair in zip(d.names, d.matrix.T)]
    for name, values in [*terms, (str(model.offset), rows.offset)]:
        column = pd.Series(values, index=frame.index, name=name)
        if "lag(" in name:
            advice = f"A lag has none at the start of a series: blank the response there. {remedy}"
            refuse_rows(column, bad & ~np.isfinite(values), f"has no level or value {where}", advice)
        refuse_rows(column, bad & ~np.isfinite(values), f"is not a finite number {where}")
