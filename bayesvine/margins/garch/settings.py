"""The orders and the innovations that a user asks of a GARCH margin."""

from dataclasses import asdict, dataclass
from typing import Any

from ...support.checks import check_choice, check_count
from ..empirical import Ranks
from ..pareto_tails import ParetoTails

EMPIRICAL: dict[str, Any] = {"empirical": Ranks, "pareto_tails": ParetoTails.fit}
SHAPES = {"normal": (), "student": ("nu",), "skewed_student": ("nu", "skew")}
MOST_LAGS = 10


@dataclass(frozen=True)
class Garch:
    """A kind of margin for a series of returns, oldest first. ``"garch"`` is ``Garch()``.

    Parameters
    ----------
    p, q : int
        The numbers of lagged squared residuals and of lagged variances.
    innovations : {"student", "normal", "skewed_student", "empirical", "pareto_tails"}
        The distribution of the standardised residuals. The last two are estimated from the
        residuals of a Gaussian quasi-likelihood fit.
    asymmetric : bool
        Whether falls have an extra effect on the variance (GJR). ``"gjr"`` stands for this.
    mean : {"constant", "zero", "ar", "arma"}
        The conditional mean; the last two are AR(``lags``) and ARMA(``lags``, 1). It is kept
        stationary, and ``mu`` is its long-run level.
    select : bool
        Whether ``p``, ``q`` and ``lags`` are only the largest orders, among which AIC chooses. For
        ``"ar"`` it may choose the constant mean.
    lags : int
        The number of earlier values in the mean.

    References
    ----------
    Bollerslev, T. (1986). Generalized autoregressive conditional heteroskedasticity. Journal of
    Econometrics 31, 307-327.

    Glosten, L. R., Jagannathan, R. and Runkle, D. E. (1993). On the relation between the expected
    value and the volatility of the nominal excess return on stocks. Journal of Finance 48,
    1779-1801.
    """

    p: int = 1
    q: int = 1
    innovations: str = "student"
    asymmetric: bool = False
    mean: str = "constant"
    select: bool = False
    lags: int = 1

    def __post_init__(self) -> None:
        if max(check_count(self.p, "p", least=1), check_count(self.q, "q")) > MOST_LAGS:
            raise ValueError(f"GARCH orders go up to {MOST_LAGS}. Use smaller p and q.")
        check_choice(self.innovations, "innovations", [*SHAPES, *EMPIRICAL])
        check_choice(self.mean, "mean", ["constant", "zero", "ar", "arma"])
        if check_count(self.lags, "lags", least=1) > MOST_LAGS:
            raise ValueError(f"The mean takes up to {MOST_LAGS} lags, not {self.lags}. Use fewer.")
        if self.lags > 1 and self.mean in ("constant", "zero"):
            raise ValueError(f"A {self.mean} mean has no lags. Pass mean='ar' too.")


def settings_of(kind: Garch) -> dict[str, Any]:
    """Return the arguments for a saved file. Format 1 knows no ``lags``."""
    return {name: value for name, value in asdict(kind).items() if (name, value) != ("lags", 1)}


def parameter_roles(kind: Garch) -> dict[str, list[str]]:
    """Return the names of the parameters of each role."""
    counts = {
        "mu": kind.mean != "zero",
        "ar": kind.lags * (kind.mean in ("ar", "arma")),
        "ma": kind.mean == "arma",
        "omega": True,
        "alpha": kind.p,
        "gamma": kind.p * kind.asymmetric,
        "beta": kind.q,
    }
    counts |= dict.fromkeys(SHAPES.get(kind.innovations, ()), True)
    return {
        role: [role] if count == 1 else [f"{role}{k + 1}" for k in range(count)]
        for role, count in counts.items()
    }
