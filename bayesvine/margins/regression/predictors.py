"""How a regression's coefficients give each row's parameters, and their working coordinates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...numerics.parameter import Parameter
from ...support.arrays import Floats
from ..laws import Law, positive, real
from .designs import INTERCEPT, Designs
from .links import LINKS, Arrays

_FAR = 300.0  # a predictor beyond which no link moves


class Predictor(NamedTuple):
    """The formula of one of a law's parameters.

    Attributes
    ----------
    names, span, columns
        Those of its coefficients, where they lie among the values, and their columns in a design.
    offset
        The column of its offset.
    """

    parameter: Parameter
    link: str
    names: list[str]
    span: slice
    columns: list[int]
    offset: int

    def linear(self, values: Any, design: Floats) -> Any:
        """Return the linear predictor; rows of values and of the design broadcast."""
        own, columns = values[..., self.span], design[..., self.columns]
        terms = (own * columns).sum(axis=-1) if values.ndim > 1 else own @ columns.T
        return terms + design[..., self.offset] if self.columns else design[..., self.offset]

    def linked(self, eta: Any, xp: Any = Arrays) -> Any:
        """Return the parameter. It stops where the search for a constant one would."""
        if self.link == "identity":
            return eta
        inverse = LINKS[self.link].inverse(xp, xp.clip(eta, -_FAR, _FAR))
        return xp.clip(inverse, *map(np.float64, self.parameter.search))


class Predictors:
    """A law's parameters in order: each has a `Predictor`, or its place among the values.

    Attributes
    ----------
    units
        By parameter of the law, about the size of a large change in its predictor.
    cuts
        The places of any cutpoints, which must rise, and which stand for the intercept.
    """

    def __init__(
        self, law: Law, designs: Designs, links: Mapping[str, str], units: Floats, ordinal: bool
    ) -> None:
        self.parts: list[Predictor | int] = []
        self.specification: dict[str, Parameter] = {}
        self.units = units
        for parameter, unit in zip(law.parameters, units.tolist(), strict=True):
            name, place = parameter.name, len(self.specification)
            if name not in links:
                self.parts.append(place)
                self.specification[name] = (
                    replace(parameter, unit=unit) if name == "loc" else parameter
                )
                continue
            found = designs.spans[name]
            columns = dict(zip(designs.names[name], range(found.start, found.stop), strict=True))
            columns = {k: j for k, j in columns.items() if not (ordinal and k == INTERCEPT)}
            link, span = "identity" if ordinal else links[name], slice(place, place + len(columns))
            self.parts.append(
                Predictor(parameter, link, list(columns), span, list(columns.values()), found.stop)
            )
            self.specification |= {f"{name}:{k}": real(f"{name}:{k}") for k in columns}
        self.cuts = [part for part in self.parts if ordinal and isinstance(part, int)]

    @property
    def modelled(self) -> dict[int, Predictor]:
        """Those that have formulas, by their places among the law's."""
        return {k: part for k, part in enumerate(self.parts) if isinstance(part, Predictor)}

    def parameters(self, values: Any, design: Floats, xp: Any = Arrays) -> Any:
        """Return the law's parameters on a last axis; rows of values and of a design broadcast."""
        found = [
            values[..., own] if isinstance(own, int) else own.linked(own.linear(values, design), xp)
            for own in self.parts
        ]
        return xp.stack(xp.broadcast_arrays(*found, design.sum(axis=-1))[:-1], axis=-1)


class Whitened:
    """The `Bijector` to coefficients of orthonormal columns, and to the gaps between cutpoints.

    Coefficients of uncentred covariates, such as years, are too correlated for an optimiser.
    """

    def __init__(self, predictors: Predictors, design: Floats) -> None:
        free, self._cuts = list(predictors.specification.values()), predictors.cuts
        self._forward = np.eye(len(free))
        for k, own in predictors.modelled.items():
            columns = design[:, own.columns]
            if self._cuts:
                self._forward[self._cuts, own.span] = -columns.mean(axis=0)
                columns = columns - columns.mean(axis=0)
            root = np.linalg.qr(columns / len(design) ** 0.5, mode="r")
            self._forward[own.span, own.span] = root / predictors.units[k]
        for place in reversed(self._cuts[1:]):
            self._forward[place] -= self._forward[place - 1]
            free[place] = positive(free[place].name, 1e-9, 1e3)
        self._backward, self.free = np.linalg.inv(self._forward), tuple(free)

    def to_free(self, values: Floats) -> Floats:
        """Map rows of values."""
        return values @ self._forward.T

    def from_free(self, free: Floats) -> Floats:
        """Invert `to_free`."""
        return free @ self._backward.T

    def pull(self, free: Floats, gradients: Floats) -> Floats:
        """Turn gradients in the values into gradients in the free parameters."""
        return gradients @ self._backward
