"""A copula of two variables."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..compiler.scales import Scale
from ..numerics.parameter import Parameter
from ..numerics.random import Seed, inside, uniforms
from ..storage.documents import write_copula
from ..support.arrays import Floats
from ..support.checks import as_floats, check_probabilities, frozen
from ..support.display import counted
from .family import Family
from .measures import spearman_rho
from .programs import pair_cdf, pair_program
from .registry import FAMILIES, get_family
from .rotation import Rotated


class TailDependence(NamedTuple):
    """The limits of P(U2 < q | U1 < q) as q falls to 0, and of P(U2 > q | U1 > q) as it rises."""

    lower: float
    upper: float


class PairCopula:
    """A copula of two variables: a family, its parameters and a rotation. It is immutable.

    Its functions broadcast their arguments. The density takes values strictly inside (0, 1); the
    others also take 0 and 1, as limits.

    Parameters
    ----------
    family : str, KernelFamily or CustomFamily
        The family, or its name.
    parameters : float or sequence of float, optional
        In the family's order. By default, a weak dependence from which a fit can start.
    rotation : {0, 90, 180, 270}
        c90(u1, u2) = c(u2, 1 - u1), c180 = c(1 - u1, 1 - u2) and c270 = c(1 - u2, u1).

    References
    ----------
    Joe, H. (1997). Multivariate Models and Dependence Concepts. Chapman and Hall.

    Nelsen, R. B. (2006). An Introduction to Copulas, 2nd edition. Springer.

    Examples
    --------
    >>> round(PairCopula("clayton", 2.0, rotation=90).tau, 6)
    -0.5
    >>> gumbel = PairCopula.from_tau("gumbel", 0.5)
    >>> round(gumbel.tail_dependence.upper, 3), round(float(gumbel.cdf(0.5, 0.5)), 3)
    (0.586, 0.375)
    """

    __slots__ = ("_parameters", "_rotated_family")

    def __init__(
        self, family: str | Family, parameters: ArrayLike | None = None, rotation: int = 0
    ) -> None:
        self._rotated_family = Rotated(get_family(family), rotation)
        kind = self._rotated_family.family
        if parameters is None:
            parameters = kind.starts(0.1)[0]
        self._parameters = frozen(as_floats(parameters, "The parameters").ravel())
        check_parameter_count(kind, len(self._parameters))
        for parameter, value in zip(kind.parameters, self._parameters.tolist(), strict=True):
            check_parameter(kind, parameter, value)

    @classmethod
    def from_tau(
        cls, family: str, tau: float, rotation: int | None = None, **shapes: float
    ) -> PairCopula:
        """Make the copula that has a given Kendall's tau.

        Parameters
        ----------
        family : str
            The name of the family.
        tau : float
            Kendall's tau, in (-1, 1).
        rotation : {0, 90, 180, 270}, optional
            By default 0, or 90 if the family needs that for a negative tau.
        **shapes : float
            What tau leaves open in a family of several parameters, such as Student's ``nu``.

        Returns
        -------
        PairCopula
        """
        kind = get_family(family)
        if not kind.by_tau:
            raise ValueError(f"A {kind.name} copula cannot be made from tau. Fit it to data.")
        if not -1 < tau < 1:
            raise ValueError(f"Kendall's tau is {tau}, but must lie strictly between -1 and 1.")
        if rotation is None:
            rotation = 90 if tau < 0 and not kind.signed else 0
        rotated = Rotated(kind, rotation)
        if rotated.independent and tau != 0:
            raise ValueError(f"The independence copula has tau 0, not {tau}. Use another family.")
        if not rotated.tau_range[0] <= tau <= rotated.tau_range[1]:
            remedy = "90 or 270" if tau < 0 else "0 or 180"
            raise ValueError(f"A {rotated} copula cannot have tau {tau}. Use rotation {remedy}.")
        values = {shape.name: shape.default for shape in kind.shapes}
        if unknown := shapes.keys() - values.keys():
            raise ValueError(
                f"The {kind.name} family has no shape {min(unknown)!r}. "
                f"Beside tau it takes: {', '.join(values) or 'nothing'}."
            )
        for shape in kind.shapes:
            if shape.prior != "nu" and not 0 <= shapes.get(shape.name, 0.5) <= 1:
                raise ValueError(f"{shape.name} is {shapes[shape.name]}, but must lie in [0, 1].")
        parameters = kind.parameters_at(rotated.direction * tau + 0.0, *(values | shapes).values())
        return cls(kind, parameters, rotation)

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._rotated_family.family.name

    @property
    def rotation(self) -> int:
        """The rotation, in degrees."""
        return self._rotated_family.rotation

    @property
    def parameters(self) -> Floats:
        """The parameters, as a read-only vector."""
        return self._parameters

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return tuple(parameter.name for parameter in self._rotated_family.family.parameters)

    @property
    def tau(self) -> float:
        """Kendall's tau."""
        return (
            self._rotated_family.direction
            * float(self._rotated_family.family.tau_at(self._parameters))
            + 0.0
        )

    @property
    def spearman_rho(self) -> float:
        """Spearman's rho, by quadrature."""
        return spearman_rho(self._rotated_family, self._parameters)

    @property
    def blomqvist_beta(self) -> float:
        """Blomqvist's beta, 4 C(1/2, 1/2) - 1."""
        return 4 * float(self.cdf(0.5, 0.5)) - 1

    @property
    def tail_dependence(self) -> TailDependence:
        """The lower and upper tail dependence. Both are 0 under a rotation of 90 or 270 degrees."""
        if self._rotated_family.direction < 0:
            return TailDependence(0.0, 0.0)
        lower, upper = map(
            float, self._rotated_family.family.tail_dependence(*self._parameters.tolist())
        )
        return TailDependence(upper, lower) if self.rotation else TailDependence(lower, upper)

    def with_parameters(self, parameters: ArrayLike) -> PairCopula:
        """Return the same family and rotation with other parameters."""
        return PairCopula(self._rotated_family.family, parameters, self.rotation)

    def transpose(self) -> PairCopula:
        """Return the copula of (U2, U1)."""
        family = self._rotated_family.family
        parameters = self._parameters[list(family.transposition)]
        return PairCopula(family.mirrored, parameters, -self.rotation % 360)

    def logpdf(self, u1: ArrayLike, u2: ArrayLike) -> Floats:
        """Return the log-density."""
        program = pair_program(self._rotated_family, "logpdf")
        return _apply(lambda u: program(u, self._parameters, threads=None), False, u1=u1, u2=u2)

    def pdf(self, u1: ArrayLike, u2: ArrayLike) -> Floats:
        """Return the density."""
        return np.exp(self.logpdf(u1, u2))

    def cdf(self, u1: ArrayLike, u2: ArrayLike) -> Floats:
        """Return P(U1 <= u1, U2 <= u2)."""

        def function(u: Floats) -> Floats:
            values, interior = u.min(axis=1), ((u > 0) & (u < 1)).all(axis=1)
            values[interior] = pair_cdf(self._rotated_family, u[interior], self._parameters)
            return values

        return _apply(function, True, u1=u1, u2=u2)

    def hfunc1(self, u1: ArrayLike, u2: ArrayLike) -> Floats:
        """Return P(U2 <= u2 | U1 = u1), the derivative of the CDF in ``u1``."""
        return self._conditional("hfunc1", 1, u1=u1, u2=u2)

    def hfunc2(self, u1: ArrayLike, u2: ArrayLike) -> Floats:
        """Return P(U1 <= u1 | U2 = u2), the derivative of the CDF in ``u2``."""
        return self._conditional("hfunc2", 0, u1=u1, u2=u2)

    def hinv1(self, u1: ArrayLike, p: ArrayLike) -> Floats:
        """Return the ``u2`` at which ``hfunc1(u1, u2)`` is ``p``."""
        return self._conditional("hinv1", 1, u1=u1, p=p)

    def hinv2(self, p: ArrayLike, u2: ArrayLike) -> Floats:
        """Return the ``u1`` at which ``hfunc2(u1, u2)`` is ``p``."""
        return self._conditional("hinv2", 0, p=p, u2=u2)

    def simulate(self, n: int, seed: Seed = None) -> Floats:
        """Draw from the copula.

        Parameters
        ----------
        n : int
            The number of draws.
        seed : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        numpy.ndarray
            ``n`` rows of two columns, strictly inside (0, 1).
        """
        u = uniforms(n, 2, seed)
        pair_program(self._rotated_family, "hinv1")(u, self._parameters, threads=None, out=u[:, 1:])
        return inside(u)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the copula to a JSON file that `load` reads."""
        write_copula(path, {"type": "PairCopula", **pair_record(self)})

    def _conditional(self, name: str, free: int, **arguments: ArrayLike) -> Floats:
        def function(u: Floats) -> Floats:
            values = pair_program(self._rotated_family, name)(u, self._parameters, threads=None)[
                :, 0
            ]
            edge = (u == 0) | (u == 1)
            if edge.any():
                rows = edge.any(axis=1)
                x = np.clip(special.logit(u[rows]), *Scale.LOGIT.bounds)
                limits = pair_program(self._rotated_family, name, Scale.LOGIT)(x, self._parameters)[
                    :, 0
                ]
                values[rows] = np.where(edge[rows, free], u[rows, free], limits)
            return values

        return _apply(function, True, **arguments)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PairCopula) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash(self.__reduce__())

    def __reduce__(self) -> tuple[Any, ...]:
        return PairCopula, (
            self._rotated_family.family,
            tuple(self._parameters.tolist()),
            self.rotation,
        )

    def __repr__(self) -> str:
        parameters = f", {tuple(self._parameters.tolist())}" if len(self._parameters) else ""
        rotation = f", rotation={self.rotation}" if self.rotation else ""
        return f"PairCopula({self.family!r}{parameters}{rotation})"


def check_parameter_count(family: Family, count: int) -> None:
    """Refuse the wrong number of parameters."""
    if count != len(family.parameters):
        names = ", ".join(parameter.name for parameter in family.parameters) or "none"
        raise ValueError(
            f"The {family.name} family takes {counted(len(family.parameters), 'parameter')} "
            f"({names}), but {count} were given."
        )


def check_parameter(family: Family, parameter: Parameter, value: float) -> None:
    """Refuse a parameter that is out of range."""
    if not parameter.bounds[0] <= value <= parameter.bounds[1]:
        negative = value < parameter.lower and not family.signed
        hint = " For negative dependence use rotation=90 or 270." if negative else ""
        raise ValueError(
            f"The {family.name} parameter {parameter.name} is {value}, "
            f"but must lie in {parameter.range}.{hint}"
        )


def _apply(function: Callable[[Floats], Floats], closed: bool, **arguments: ArrayLike) -> Floats:
    checked = [check_probabilities(value, name, closed) for name, value in arguments.items()]
    stacked = np.stack(np.broadcast_arrays(*checked), axis=-1)
    return function(stacked.reshape(-1, 2)).reshape(stacked.shape[:-1])[()]


def rotated_of(pair: PairCopula) -> Rotated:
    """Return a pair copula's family and rotation."""
    return pair._rotated_family


def pair_record(pair: PairCopula) -> dict[str, Any]:
    """Describe a pair copula as JSON can hold it."""
    if pair.family not in FAMILIES:
        raise ValueError(
            f"The {pair.family} family is your own code, which a saved file cannot hold. Keep the "
            "script that defines it, and save the parameters."
        )
    values = {"rotation": pair.rotation, "parameters": pair.parameters.tolist()}
    return {"family": pair.family, **values, **rotated_of(pair).family.settings()}
