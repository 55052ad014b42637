"""What a joint distribution is made of, apart from its tensors, and its likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pytensor.tensor as pt

from ..bivariate.cells import Extent
from ..compiler.scales import Scale
from ..multivariate.cells.terms import cells_program
from ..multivariate.spec import CopulaSpec
from ..numerics.intervals import OPEN
from ..ops.program import Tensor, apply, stacked
from ..tables.frames import Variables
from ..vines.spec import VineSpec
from ..vines.stepwise import NextColumn
from .observed import order_of, to_columns, to_variables
from .tensor_margins import TensorMargin, split_inputs


@dataclass(frozen=True, eq=False)
class JointSpec:
    """A copula and its margins. A value with a probability of its own enters as its whole step.

    The tensors are the copula's parameters, any latent fractions, and each margin's inputs.

    Attributes
    ----------
    columns
        The variables in the order of the margins and the data, if that is not the copula's.
    """

    spec: CopulaSpec
    margins: tuple[TensorMargin, ...]
    columns: Variables = ()

    @property
    def names(self) -> Variables:
        """The variable of each column."""
        return self.columns or self.spec.variables

    @property
    def order(self) -> np.ndarray | None:
        """The column of each of the copula's variables."""
        return order_of(self.spec.variables, self.names)

    @property
    def _extents(self) -> tuple[Extent, ...]:
        return tuple(self.margins[self.names.index(name)].extent for name in self.spec.variables)

    @property
    def _closed(self) -> bool:
        """Whether whole steps and latent values inside them come to the same."""
        stepped = {j for j, extent in enumerate(self._extents) if extent is not Extent.POINT}
        return not stepped or stepped <= self.spec.closed_columns()

    @property
    def by_differences(self) -> bool:
        """Whether its steps need no integral."""
        return self.spec.takes_steps or self._closed

    def split(self, inputs: Sequence[Any]) -> list[tuple[TensorMargin, Sequence[Any]]]:
        """Give each margin its own inputs."""
        return split_inputs(self.margins, inputs)

    def values(self, log_odds: Tensor, inputs: Sequence[Any]) -> Tensor:
        """Turn log-odds into the data's scale."""
        columns = [
            m.quantile(log_odds[..., j], own) for j, (m, own) in enumerate(self.split(inputs))
        ]
        return stacked(*columns)

    def latent_draws(self, w: Tensor, theta: Tensor, inputs: Sequence[Any]) -> Tensor:
        """Turn independent uniforms into draws of the copula, and those into the data's scale."""
        log_odds = apply(self.spec.inverse_program(Scale.LOGIT), w, theta)
        return self.values(to_columns(log_odds, self.order), inputs)

    def draws(self, w: Tensor, theta: Tensor, inputs: Sequence[Any]) -> Tensor:
        """Turn independent uniforms into rows that follow `logp`."""
        if not self.spec.takes_steps or self._closed:
            return self.latent_draws(w, theta, inputs)
        spec = cast(VineSpec, self.spec)
        order, margins, levels = spec.structure.order, self.split(inputs), pt.log(w) - pt.log1p(-w)
        ends, found = list[Tensor](), {}
        for k, name in enumerate(order):
            margin, own = margins[self.names.index(name)]
            z = apply(NextColumn(spec.wiring, order), stacked(levels[..., k], *ends), theta)[..., 0]
            found[name] = margin.quantile(z, own)
            _, lower, upper = margin.cell(found[name], own)
            ends += [pt.where(lower < upper, end, z) for end in (lower, upper)]
        return stacked(*map(found.get, self.names))

    def logp(self, x: Tensor, theta: Tensor, fractions: Tensor, inputs: Sequence[Any]) -> Tensor:
        """Return each row's log-likelihood."""
        if not self.by_differences:
            raise ValueError(
                "With discrete margins, only a vine has a likelihood without observed= data."
            )
        cells = [margin.cell(x[..., j], own) for j, (margin, own) in enumerate(self.split(inputs))]
        logpdf, lower, upper = zip(*cells, strict=True)
        if set(self._extents) == {Extent.POINT}:
            return self.at_points(pt.add(*logpdf), stacked(*upper), theta)
        ends = stacked(
            *(side[self.names.index(v)] for side in (lower, upper) for v in self.spec.variables)
        )
        term = apply(cells_program(self.spec, self._extents), ends, theta)
        return possible(pt.add(*logpdf) + term.squeeze(-1))

    def at_points(self, logpdf: Tensor, log_odds: Tensor, theta: Tensor) -> Tensor:
        """Add the copula's log-density to the margins' part of the log-likelihood."""
        program = self.spec.logpdf_program(Scale.LOGIT)
        return possible(
            logpdf + apply(program, to_variables(log_odds, self.order), theta).squeeze(-1)
        )


def possible(total: Tensor) -> Tensor:
    """At the very end of a margin the log-odds stand in for infinity, and so does the result."""
    # As a sum, its gradient does not wait for its value, so one pass gives both.
    return total + pt.where(total < -(OPEN**0.5), -np.inf, 0.0)
