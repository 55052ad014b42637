"""What a user says of dynamic dependence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ....support.checks import check_choice

_VINE_DRIFT = 0.6


@dataclass(frozen=True)
class Dynamic:
    """Dependence that reacts to each row, for ``Model(dynamic=...)``. ``True`` is ``Dynamic()``.

    Each edge of a vine keeps a weighted mean Q of the squares and the product of its two normal
    scores z: ``Q[t + 1] = (1 - a - b) * level + a * z[t] z[t]' + b * Q[t]``. The correlation in Q
    sets the edge's tau, and its shapes stay. A Gaussian or a Student copula has one such matrix for
    all its variables, which makes it the DCC copula.

    Parameters
    ----------
    reaction, persistence : float, optional
        The weights a and b, both or neither. By default they are estimated.
    pool : {"all", "tree", "edge"}
        Which edges of a vine share one reaction and one persistence.
    drift : float, optional
        How much of the level is a slow mean of the rows before, with a half-life of 100 rows. The
        rest is the copula's own. By default it is 0.6 in a vine, and 0 in a DCC copula.
    edges : "all" or sequence, optional
        The edges that move. By default the data decide.

    References
    ----------
    Engle, R. (2002). Dynamic conditional correlation: a simple class of multivariate generalized
    autoregressive conditional heteroskedasticity models. Journal of Business and Economic
    Statistics 20, 339-350.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = bv.log_returns(bv.datasets.load("fx")).loc["2016":"2019", ["USD", "GBP", "AUD"]]
    >>> slow = bv.varying.Dynamic(reaction=0.02, persistence=0.97, edges="all")
    >>> fit = bv.Model(returns, "gaussian", "garch", dynamic=slow).mle()
    >>> fit.edge_tau(fit.copula.structure.edges[0]).shape
    (1022, 1)
    """

    reaction: float | None = None
    persistence: float | None = None
    pool: str = "all"
    drift: float | None = None
    edges: str | Sequence[Any] | None = None

    def __post_init__(self) -> None:
        check_choice(self.pool, "pool", ["all", "tree", "edge"])
        for name in "reaction", "persistence", "drift":
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 <= float(value) < 1):
                raise ValueError(f"{name} is {value!r}. Pass a number from 0 up to, but below, 1.")
        if (self.reaction is None) != (self.persistence is None):
            raise ValueError("Pass both reaction and persistence, or leave both to be estimated.")
        if (fixed := given_speed(self)) and sum(fixed) >= 1:
            raise ValueError(
                f"reaction and persistence add up to {sum(fixed):g}, so the dependence has no "
                "level to return to. Keep their sum below 1."
            )
        if fixed and self.pool != "all":
            raise ValueError("A given reaction and persistence serve all edges. Leave pool out.")
        if self.edges is not None and not isinstance(self.edges, str):
            object.__setattr__(self, "edges", tuple(self.edges))
        elif self.edges not in (None, "all"):
            raise ValueError(f"edges is {self.edges!r}. Pass 'all', or a list of edges.")


def given_speed(settings: Dynamic) -> tuple[float, float] | None:
    """Return the reaction and the persistence, if they are given."""
    if settings.reaction is None or settings.persistence is None:
        return None
    return float(settings.reaction), float(settings.persistence)


def read_dynamic(dynamic: Any) -> Dynamic | None:
    """Check `Model`'s argument."""
    if dynamic is None or isinstance(dynamic, bool | np.bool_):
        return Dynamic() if dynamic else None
    if not isinstance(dynamic, Dynamic):
        raise TypeError(f"dynamic is {dynamic!r}. Pass True, or bayesvine.varying.Dynamic(...).")
    return dynamic


def vine_drift(settings: Dynamic) -> float:
    """Return the drift that a vine gets."""
    return _VINE_DRIFT if settings.drift is None else float(settings.drift)
