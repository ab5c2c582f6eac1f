"""Saved fits: a zip file holding fit.json and .npy arrays. docs/formats.md describes it.

The design matrices are stored, so loading evaluates no formula, and nothing in the file is ever unpickled.
"""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, fields
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from latentarma import __version__
from latentarma.data import limits
from latentarma.data.clock import UNITS, Clock
from latentarma.data.dates import TimeFormat
from latentarma.data.files import replacing
from latentarma.data.timeline import Timeline
from latentarma.errors import InputError
from latentarma.inference.fitted import Fitted
from latentarma.models.diagnostics import effective_sizes
from latentarma.models.estimate import Estimate
from latentarma.models.families import family_class
from latentarma.models.families.base import LARGEST_COUNT
from latentarma.models.model import Model
from latentarma.models.problem import Problem
from latentarma.models.rows import Design, Rows

FORMAT, VERSION = "latentarma-fit", 2


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    """Plain JSON, with a tagged object for anything else."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufMm":
        name, buffer = f"arrays/{len(archive.namelist())}.npy", io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        archive.writestr(name, buffer.getvalue())
        return {"array": name}
    if isinstance(value, pd.DataFrame):
        parts = [
            list(value.columns),
            [_column(value.iloc[:, k]) for k in range(value.shape[1])],
            _column(value.index),
            value.index.name,
        ]
        return {"table": _encode(parts, archive)}
    if isinstance(value, pd.Categorical):
        return {"categories": _encode([value.codes, _column(value.categories), value.ordered], archive)}
    if isinstance(value, Mapping):
        return {"mapping": {str(key): _encode(item, archive) for key, item in value.items()}}
    if isinstance(value, list | tuple | np.ndarray):
        items = [_encode(item, archive) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    value = value.item() if isinstance(value, np.generic) else None if value is pd.NA else value
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    return value if isinstance(value, str | int | float | None) else str(value)


def _column(column: Any) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    return (
        column.to_numpy(dtype=float, na_value=np.nan)
        if column.dtype.kind in "biuf" and column.hasnans
        else column.to_numpy()
    )


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "array":
        return np.load(io.BytesIO(archive.read(content)), allow_pickle=False)
    if tag == "mapping":
        return {key: _decode(item, archive) for key, item in content.items()}
    content = _decode(content, archive)
    if tag == "table":
        names, columns, index, index_name = content
        return pd.DataFrame(dict(zip(names, columns)), pd.Index(index, name=index_name))
    return {"categories": lambda parts: pd.Categorical.from_codes(*parts), "tuple": tuple, "float": float}[tag](content)


def save(fit: Fitted, path: str | PathLike[str]) -> None:
    problem = fit.problem
    content = {
        "model": fit.model.options(),
        "family": asdict(problem.family),
        "rows": {name: getattr(problem.rows, name) for name in ("y", "trials", "offset")},
        "designs": [(design.names, design.terms, design.matrix) for design in problem.rows.designs],
        "timeline": asdict(problem.timeline),
        "problem": {name: getattr(problem, name) for name in ("frame", "fixed", "notes", "latent")},
        "estimate": {each.name: getattr(fit.estimate, each.name) for each in fields(Estimate) if each.name != "idata"},
        "fit": {name: getattr(fit, name) for name in ("method", "options", "seconds", "key", "setup_seconds")},
    }
    with replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
        archive.writestr("fit.json", json.dumps(header | {"content": _encode(content, archive)}))


def read(path: str | PathLike[str], trust: bool) -> Fitted:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.MOST_UNPACKED_BYTES:
                raise InputError(f"'{path}' unpacks to more than the limit of {limits.MOST_UNPACKED_BYTES:,} bytes.")
            header = json.loads(archive.read("fit.json"))
            if header["format"] != FORMAT or header["version"] > VERSION:
                raise InputError(f"'{path}' has format version {header['version']}; upgrade latentarma to read it.")
            return _rebuild(_decode(header["content"], archive), trust)
    except InputError:
        raise
    except OSError as error:
        if error.filename is None:
            raise _damaged(path) from None
        raise InputError(f"Cannot open '{path}': {error.strerror}.") from None
    except Exception:
        # Damage can surface as nearly any error of the zip, JSON or array readers.
        raise _damaged(path) from None


def _damaged(path: str | PathLike[str]) -> InputError:
    return InputError(f"'{path}' is not a saved fit, or it is damaged or cut short.")


def _rebuild(content: dict[str, Any], trust: bool) -> Fitted:
    model = Model(**content["model"] | {"trusted": True})
    model = model if trust else model.distrusted()
    family = family_class(model.family_name)(**content["family"])
    pairs = zip(content["designs"], (None, *family.parameters), strict=True)
    designs = tuple(
        Design(names, terms, matrix, own if matrix is None else None) for (names, terms, matrix), own in pairs
    )
    # Version 1 did not record the time's format, so later times are read by its clock alone.
    stored = content["timeline"]
    timeline = Timeline(
        **stored | {"clock": Clock(**stored["clock"]), "format": TimeFormat(**stored.get("format", {}))}
    )
    problem = Problem(model, family, Rows(**content["rows"], designs=designs), timeline, **content["problem"])
    diagnostics = content["estimate"]["diagnostics"]
    # In version 1, a posterior's effective_size was the table by parameter.
    if isinstance(sizes := diagnostics.get("effective_size_by_parameter", diagnostics.get("effective_size")), Mapping):
        diagnostics |= effective_sizes(sizes)
    fit = Fitted(problem, Estimate(**content["estimate"]), **content["fit"])
    _check_arrays(fit)
    _check_values(fit)
    return fit


def _check_arrays(fit: Fitted) -> None:
    """The kernels do not check bounds, so the shapes and types must be right."""
    problem, estimate, rows, timeline = fit.problem, fit.estimate, fit.problem.rows, fit.problem.timeline
    n, size = problem.n, len(problem.names)
    floats: list[tuple[Any, tuple[int, ...]]] = [
        (each, (n,)) for each in (rows.y, rows.trials, rows.offset, timeline.ticks)
    ]
    floats += [(d.matrix, (n, len(d.names))) for d in rows.designs if d.parameter is None]
    floats += [(estimate.params, (size,)), (estimate.cov, (size, size))]
    if estimate.draws is not None:
        floats.append((estimate.draws, (max(len(estimate.draws), 1), max(len(estimate.draws[0]), 1), size)))
    sound = all(array.shape == shape and array.dtype == float for array, shape in floats)
    sound &= all(array.shape == (n,) and array.dtype.kind == "i" for array in (timeline.rows, timeline.series))
    sound &= all(len(design.names) == 1 for design in rows.designs if design.parameter)
    if problem.components > 1:
        sound &= np.array_equal(timeline.series, np.arange(n) % problem.components)
    else:
        sound &= bool(timeline.series[0] == 0 and np.isin(np.diff(timeline.series), (0, 1)).all())
    if not (sound and len(problem.frame) == n):
        raise ValueError("the arrays do not match")


def _check_values(fit: Fitted) -> None:
    problem, clock, family = fit.problem, fit.problem.timeline.clock, fit.problem.family
    y, texts = problem.y[problem.observed], [fit.method, *problem.names, *fit.warnings]
    sound = all(isinstance(text, str) for text in texts) and isinstance(fit.key, int) and 0 <= fit.key < 2**64
    sound &= all(isinstance(each, int | float) for each in (fit.converged, fit.seconds, fit.setup_seconds))
    sound &= all(isinstance(each, Mapping) for each in (fit.diagnostics, fit.options, problem.fixed))
    sound &= all(map(isinstance, (clock.per_year, clock.zone, clock.offsets, clock.elapsed), (int, str, tuple, bool)))
    sound &= all(isinstance(value, str | int | None) for value in asdict(problem.timeline.format).values())
    sound &= clock.unit in UNITS and clock.step > 0 and len(problem.index) == problem.n and family.link in family.links
    sound &= family.has_latent or family == fit.model.observation
    sound &= set(problem.fixed) <= set(problem.names) and bool(np.isfinite(y).all()) and len(y) > 0
    untyped = [column for _, column in problem.frame.items() if column.dtype == object]
    sound &= not any(column.map(pd.api.types.is_list_like).any() for column in untyped)
    if family.discrete:
        top = np.minimum(family.largest(problem.rows.trials)[problem.observed], LARGEST_COUNT)
        sound &= bool(((y >= 0) & (y % 1 == 0) & (y <= top)).all())
    if not sound:
        raise ValueError("the values are not those of a fit")
