"""A process as a family needs it: the list of its parameters, with the scale of each part.

The parts' own parameters come first. If the latent variance is 1, every part but the *leading* one then has a
share of it. Otherwise every part has a variance parameter, which multiplies its covariances.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from latentarma.models.parameters import Block, Parameter, Shares
from latentarma.models.priors import ExponentialRoot
from latentarma.models.processes import ARMA, Process, Proxy
from latentarma.numerics.arrays import Floats
from latentarma.statespace.linearised import Linearised

DRIFT = 1e-10  # the variance of a step, relative to its own, that keeps a constant process from being singular
MOST_STARTS = 7
LEAST_SHARE = 0.05  # in a start
VARIANCE = Parameter("", "positive", ExponentialRoot(is_variance=True), at_zero="there is no sign of a latent process")


class Part(NamedTuple):
    process: Process
    label: str
    span: slice  # of its own parameters
    scale: int | None  # the place of its share or variance

    @property
    def places(self) -> list[int]:
        return [*range(self.span.start, self.span.stop), *([] if self.scale is None else [self.scale])]


class Dependence:
    """`values` are the dependence parameters, in the order of `names`."""

    def __init__(self, process: Process, unit_variance: bool) -> None:
        self.process, self.unit_variance = process, unit_variance
        self.names: list[str] = []
        self.blocks: list[tuple[Block, slice]] = []
        self.leading = 0 if process.parts[0].place == 0 else len(process.parts) - 1
        labels, spans, variance_names = self._add_own_parameters()
        self.size = len(self.names)  # of the parts' own parameters
        scales: list[int | None] = list(range(self.size, self.size + len(labels) - unit_variance))
        if unit_variance:
            self._add(Shares(tuple(label for k, label in enumerate(labels) if k != self.leading)))
            scales.insert(self.leading, None)
        else:
            for name in variance_names:
                self._add(replace(VARIANCE, name=name))
        self.parts = [Part(*each) for each in zip(process.parts, labels, spans, scales)]
        self.variances = [] if unit_variance else list(range(self.size, len(self.names)))
        self.leading_variance = "" if unit_variance else variance_names[self.leading]

    def _add(self, block: Block) -> None:
        if block.names:
            self.blocks.append((block, slice(len(self.names), len(self.names) + len(block.names))))
            self.names += block.names

    def _add_own_parameters(self) -> tuple[list[str], list[slice], list[str]]:
        labels: list[str] = []
        spans, variance_names = [], []
        for part in self.process.parts:
            first, suffix, count = len(self.names), "", 1
            own = [name for block in part.parameters for name in block.names]
            while part.label + suffix in labels or any(name + suffix in self.names for name in own):
                count += 1
                suffix = f"_{count}"
            for block in part.parameters:
                self._add(block.with_suffix(suffix))
            labels.append(part.label + suffix)
            spans.append(slice(first, len(self.names)))
            variance_names.append(part.variance_name + suffix)
        return labels, spans, variance_names

    def _fault_of_blocks(self, values: Floats) -> str | None:
        return next(filter(None, (block.fault(values[span]) for block, span in self.blocks)), None)

    def fault(self, values: Floats) -> str | None:
        """Why these values are no valid process, or None."""
        if fault := self._fault_of_blocks(values):
            return fault
        for part in self.parts:
            # An ARMA's polynomials have been checked, and vouch for it.
            if (
                not isinstance(part.process, ARMA)
                and not 0 < part.process.state_space(values[part.span]).start[0, 0] < np.inf
            ):
                return f"{part.process.text} is not stationary at these values."
        return None

    def weighted_parts(self, values: Floats) -> list[Linearised]:
        """Each part at its scale, as a function of its own parameters and then that scale."""
        found = []
        for part in self.parts:
            form = part.process.linearised(values[part.span])
            scale = 1.0 - values[self.size :].sum() if part.scale is None else values[part.scale]
            found.append((form.standardised() if self.unit_variance else form).scaled(scale))
        return found

    def linearised(self, values: Floats) -> Linearised:
        if len(self.parts) > 1:
            table, states, _ = reduce(Linearised.plus, self.weighted_parts(values))
            return Linearised(self._gathering @ table, states)
        form = self.process.linearised(values[: self.size])
        if self.process.is_constant:
            form = form._replace(table=form.table.copy())
            form.form.noise[0, 0, 0] += DRIFT * form.form.start[0, 0]
        return form.standardised() if self.unit_variance else form.scaled(values[-1])

    @cached_property
    def _gathering(self) -> Floats:
        """From the rows of the table of the weighted parts' sum to those of the table in `values`."""
        rows = np.eye(1 + len(self.names))
        columns = [rows[0]]
        for part in self.parts:
            scale = -rows[1 + self.size :].sum(axis=0) if part.scale is None else rows[1 + part.scale]
            columns += [*rows[1:][part.span], scale]
        return np.column_stack(columns)

    def with_variances(self, own: Sequence[Floats], variances: Sequence[float] | Floats) -> Floats:
        """The values at which the parts have these parameters and variances, or variances in these proportions."""
        if self.unit_variance:
            return np.concatenate([*own, np.delete(variances, self.leading) / np.sum(variances)])
        units = [part.process.state_space(values).start[0, 0] for part, values in zip(self.parts, own)]
        return np.concatenate([*own, np.divide(variances, units)])

    def starts(self, proxy: Proxy, variance: float, noisy: bool = False) -> list[Floats]:
        """Starting values, the most promising first. A `noisy` proxy holds noise besides the process."""
        if len(self.parts) > 1:
            return self._starts_of_sum(proxy, variance)
        found = [self.with_variances([own], [variance]) for own in self.process.starts(proxy)]
        weak = self.process.noisy_starts(proxy)[:1] if noisy else []
        return found + [self.with_variances([own], [variance / 2]) for own in weak]

    def _starts_of_sum(self, proxy: Proxy, variance: float) -> list[Floats]:
        """Combine the parts' starts, weigh each combination to match the autocorrelations, and keep the best."""
        lags = min(max(20, self.process.reach + 10), int(proxy.position.max()))
        sample, pairs = proxy.autocorrelations(lags)
        rest = reduce(lambda left, part: part.removed_from(left), self.process.parts, proxy)
        choices = []
        for part in self.process.parts:
            own = _distinct([*part.starts(rest)[:3], *part.noisy_starts(rest)])
            covariances = [part.linearised(values).autocovariances(lags)[0] for values in own]
            choices.append([(values, each / each[0]) for values, each in zip(own, covariances)])
        scored = []
        for combination in islice(product(*choices), 200):
            own, shapes = zip(*combination)
            shares, misfit = nnls(np.column_stack(shapes) * np.sqrt(pairs)[:, None], sample * np.sqrt(pairs))
            shares = np.maximum(shares, LEAST_SHARE)
            scored.append((misfit, self.with_variances(own, variance * shares / shares.sum())))
        return _distinct([values for _, values in sorted(scored, key=lambda pair: pair[0])], self.size)[:MOST_STARTS]


class Undivided(Dependence):
    """One part, with blocks that already set its scale. `variances` are the places of those in the response's unit."""

    def __init__(self, process: Process, unit_variance: bool, blocks: Sequence[Block], variances: list[int]) -> None:
        self.process, self.unit_variance, self.variances = process, unit_variance, variances
        self.names, self.blocks, self.leading, self.leading_variance = [], [], 0, ""
        for block in blocks:
            self._add(block)
        self.size = len(self.names)
        self.parts = [Part(process, process.label, slice(0, self.size), None)]

    def fault(self, values: Floats) -> str | None:
        return self._fault_of_blocks(values)


def _distinct(points: list[Floats], size: int | None = None) -> list[Floats]:
    """Without those whose first `size` entries are close to an earlier point's."""
    kept: list[Floats] = []
    for point in points:
        if all(np.abs(point - other)[:size].max(initial=0.0) > 0.1 for other in kept):
            kept.append(point)
    return kept
