"""The specs of a table whose cells are known when the model is built, and may be hidden."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from ..compiler.scales import Scale
from ..multivariate.cells.integral import Integral
from ..multivariate.conditional.box_samplers import InTurn, Pattern
from ..numerics.intervals import OPEN, Intervals, placed, within
from ..ops.program import Tensor, apply, stacked
from ..ops.segments import LogSumRuns
from ..support.arrays import Floats
from .joint_spec import JointSpec, possible
from .observed import to_columns, to_variables
from .tensor_margins import TensorMargin

_NONE = np.empty(0)
_MOST_PATTERNS = 16  # each is one more op to compile


@dataclass(frozen=True, eq=False, kw_only=True)
class _CellSpec(JointSpec):
    """Cells on the data's scale.

    Attributes
    ----------
    recorded
        The values from which they were read, if those are ``pm.Data`` and so can be replaced.
    """

    cells: Intervals
    recorded: Floats | None = None

    def ends(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor, Tensor]:
        """Return the margins' log-likelihood of each row, and the log-odds of each cell's ends."""
        columns = [self._column(j, x[..., j], *own) for j, own in enumerate(self.split(inputs))]
        logpdf, lower, upper = zip(*columns, strict=True)
        return pt.add(*logpdf), stacked(*lower), stacked(*upper)

    def _column(
        self, j: int, x: Tensor, margin: TensorMargin, own: Sequence[Any]
    ) -> tuple[Tensor, Tensor, Tensor]:
        cells = self.cells.column(j)
        if cells.exact.all():
            logpdf, upper = margin.evaluate(x, own)
            return logpdf, upper, upper
        if margin.discrete and self.recorded is None and (cells.upper - cells.lower == 1).all():
            return margin.cell(pt.as_tensor(cells.upper), own)
        # A value that the margin can take stands in for the ends that are not there.
        filler = np.sort(typical := cells.typical())[len(typical) // 2]
        low, high = (np.where(np.isfinite(end), end, filler) for end in (cells.lower, cells.upper))
        if self.recorded is not None:
            x = _replaced(x, len(low), margin.discrete)
            # An end that was the recorded value is now the new one.
            for step in range(1 + margin.discrete):
                low = pt.where(cells.lower == self.recorded[:, j] - step, x - step, low)
            high = pt.where(cells.upper == self.recorded[:, j], x, high)
        logpdf, upper = margin.evaluate(pt.where(cells.exact, x, high), own)
        upper, lower = pt.where(np.isfinite(cells.upper), upper, OPEN), -OPEN
        if (closed := np.isfinite(cells.lower) & ~cells.exact).any():
            lower = pt.where(closed, margin.evaluate(pt.as_tensor(low), own)[1], -OPEN)
        lower, rows = pt.where(cells.exact, upper, lower), np.flatnonzero(~cells.exact)
        width = apply(within(), stacked(lower[rows], upper[rows], np.float64(0.5)), _NONE)[:, 1]
        width = pt.where(lower[rows] < upper[rows], width, -np.inf)
        return pt.set_subtensor(logpdf[rows], width), lower, upper


def _replaced(x: Tensor, rows: int, discrete: bool) -> Tensor:
    """Check, each time it is used, a column that ``pm.set_data`` may have replaced."""
    message = (
        f"Joint has latent values for {rows} rows, and a discrete margin takes whole numbers. "
        "Set data of that kind, or build the model again."
    )
    whole = [pt.eq(x, pt.floor(x)).all()] if discrete else []
    return CheckAndRaise(ValueError, message)(x, pt.eq(x.shape[-1], rows), *whole)


class LatentSpec(_CellSpec):
    """Each cell that is not exact holds a latent value, at a fraction of its probability."""

    def terms(
        self, x: Tensor, theta: Tensor, fractions: Tensor, inputs: Sequence[Any]
    ) -> tuple[Tensor, Tensor]:
        """Return the log-likelihood of each row, and the log-odds of each value."""
        logpdf, lower, upper = self.ends(x, inputs)
        z = self._placed(lower, upper, fractions)
        return self.at_points(logpdf, z, theta), z

    def _placed(self, lower: Tensor, upper: Tensor, fractions: Tensor) -> Tensor:
        if not len((wide := np.nonzero(~self.cells.exact))[0]):
            return upper
        ends = stacked(lower[wide], upper[wide], pt.clip(fractions, *Scale.UNIFORM.bounds))
        return pt.set_subtensor(upper[wide], apply(within(), ends, _NONE)[:, 0])

    def draws(self, w: Tensor, theta: Tensor, inputs: Sequence[Any]) -> Tensor:
        return self.latent_draws(w, theta, inputs)

    def logp(self, x: Tensor, theta: Tensor, fractions: Tensor, inputs: Sequence[Any]) -> Tensor:
        return self.terms(x, theta, fractions, inputs)[0]


class InTurnSpec(LatentSpec):
    """Likewise, but rows whose likelihood has a closed form do not depend on their fractions.

    There a fraction is of the cell's probability given the rest of its row.
    """

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray, InTurn]]:
        """The rows of the commonest such patterns, each with what draws its cells."""
        order = slice(None) if self.order is None else self.order
        kinds = np.select([self.cells.exact, self.cells.missing], [0, 2], 1)[:, order]
        patterns, which, counts = np.unique(kinds, axis=0, return_inverse=True, return_counts=True)
        found = []
        for k in np.argsort(-counts, kind="stable"):
            held = Pattern(
                *(tuple(np.flatnonzero(patterns[k] == kind).tolist()) for kind in (0, 1))
            )
            if patterns[k].any() and not (sampler := self.spec.box_sampler(held)).active:
                found.append((np.flatnonzero(which.ravel() == k), cast(InTurn, sampler)))
        return found[:_MOST_PATTERNS]

    def terms(
        self, x: Tensor, theta: Tensor, fractions: Tensor, inputs: Sequence[Any]
    ) -> tuple[Tensor, Tensor]:
        if not self._groups:
            return super().terms(x, theta, fractions, inputs)
        columns = [self._column(j, x[..., j], *own) for j, own in enumerate(self.split(inputs))]
        logpdfs, lower, upper = (stacked(*parts) for parts in zip(*columns, strict=True))
        z, total = self._placed(lower, upper, fractions), logpdfs.sum(axis=-1)
        seen = pt.where(self.cells.exact | pt.isinf(logpdfs), logpdfs, 0).sum(axis=-1)
        u = pt.clip(fractions, *Scale.UNIFORM.bounds)
        places = pt.zeros(self.cells.exact.shape)[np.nonzero(~self.cells.exact)].set(
            pt.log(u / (1 - u))
        )

        def of(rows: np.ndarray) -> Tensor:
            return theta[rows] if theta.ndim > 1 and not theta.type.broadcastable[0] else theta

        rest = np.setdiff1d(
            np.arange(len(self.cells.exact)), np.hstack([r for r, _ in self._groups])
        )
        if len(rest):
            total = total[rest].set(self.at_points(total[rest], z[rest], of(rest)))
        for rows, sampler in self._groups:
            parts = (
                to_variables(own[rows], self.order)[:, sampler.columns]
                for own in (places, lower, upper)
            )
            table, own = (
                pt.concatenate(list(parts), axis=1),
                of(rows)[..., sampler.permutation(len(self.spec.specification))],
            )
            weights = apply(sampler.program(False), table, own)[:, 0]
            drawn = apply(sampler.program(True), table, own)[:, 1:]
            total = total[rows].set(possible(seen[rows] + weights))
            back = np.argsort(np.arange(self.spec.dim)[sampler.columns])
            z = z[rows].set(to_columns(drawn[:, back], self.order))
        return total, z


@dataclass(frozen=True, eq=False, kw_only=True)
class IntegratedSpec(_CellSpec):
    """The likelihood of a `Model`, in which nothing is latent.

    Attributes
    ----------
    fixed
        Whether the margins are those under which the ``integral`` was made. The likelihood is then
        the copula's term alone.
    """

    integral: Integral
    fixed: bool

    def logp(self, x: Tensor, theta: Tensor, fractions: Tensor, inputs: Sequence[Any]) -> Tensor:
        integral, logpdf = self.integral, np.float64(0)
        nodes, terms, columns = integral.nodes, integral.terms, integral.own_columns
        if not self.fixed:
            logpdf, *ends = self.ends(x, inputs)
            both = self._node_ends(*ends)
            columns = [both[rows] for _, rows in terms.parts]
        results = [
            apply(program, own, theta[nodes.rows[rows]] if theta.ndim == 2 else theta).squeeze(-1)
            for (program, rows), own in zip(terms.parts, columns, strict=True)
        ]
        flat = pt.concatenate([*results, np.zeros(1)])
        if len(nodes.positions.upper):
            by_node = flat[terms.gather.ravel()].reshape(terms.gather.shape).sum(axis=1)
            totals = LogSumRuns()(by_node + nodes.log_weights, nodes.segments)[integral.runs]
        else:
            gather = terms.gather[integral.runs]
            totals = flat[gather.ravel()].reshape(gather.shape).sum(axis=1)
        return logpdf + totals if self.fixed else possible(logpdf + totals)

    def _node_ends(self, lower: Tensor, upper: Tensor) -> Tensor:
        nodes, sides = self.integral.nodes, []
        cells = nodes.rows[nodes.narrowed[0]], nodes.narrowed[1]
        for side, positions in (lower, nodes.positions.lower), (upper, nodes.positions.upper):
            side = side[nodes.rows]
            if len(positions):
                inner = apply(placed(), stacked(lower[cells], upper[cells], positions), _NONE)[:, 0]
                side = pt.set_subtensor(side[nodes.narrowed], inner)
            sides.append(side)
        return pt.concatenate(sides, axis=1)
