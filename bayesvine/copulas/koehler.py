"""The copulas of Koehler and Symanowski."""

import math
from functools import partial, reduce

from numpy.typing import ArrayLike

from ..compiler.circuit import Wire
from ..compiler.expression import Expr
from ..compiler.links import Link
from ..compiler.net import Net
from ..multivariate.priors.laws import Gamma
from ..multivariate.spec import Columns
from ..numerics.parameter import Parameter
from ..support.checks import check_choice
from ..tables.frames import Variables
from ..vines.edge import Edge
from . import jets
from .base import Names, read_variables
from .implicit import Depths, Implicit, ImplicitSpec

_ALPHA = Parameter("alpha", 0.0, math.inf, "()", Link.EXPM1, (1e-5, 1e3), unit=0.05)


def _share(depth: Expr, alpha: Expr, total: Expr) -> tuple[Expr, Expr]:
    return jets.power(depth, alpha / total)


def _theta(alpha: Expr) -> Expr:
    return 1 / alpha


class _KoehlerSymanowskiSpec(ImplicitSpec):
    name = "KoehlerSymanowski"

    def __init__(self, kind: str, names: Variables) -> None:
        sizes = {"pairs": (1, 2), "augmented": (1, 2, len(names)), "full": range(1, len(names) + 1)}
        self._sets = [sorted(s) for s in jets.subsets(range(len(names))) if len(s) in sizes[kind]]
        labels = [",".join(Edge.shown(names[j]) for j in s) + ":alpha" for s in self._sets]
        self.settings, self.laws = {"kind": kind}, [Gamma(2.0, 10.0)] * len(labels)
        super().__init__(names, dict.fromkeys(labels, _ALPHA))

    def log_partial(self, net: Net, depths: Depths, wrt: Columns) -> Wire:
        alphas = [net.parameter(k) for k in range(len(self._sets))]
        totals = {
            j: net.sum(a for a, s in zip(alphas, self._sets, strict=True) if j in s) for j in depths
        }
        factors = []
        for alpha, members in zip(alphas, self._sets, strict=True):
            inner = {
                j: net.several(_share, 2, depths[j], alpha, totals[j])
                for j in members
                if j in depths
            }
            if len(inner) == 1:
                factors.append(jets.independent(net, inner, wrt))
            elif inner:
                factors.append(jets.archimedean(net, "clayton", net(_theta, alpha), inner, wrt))
        return reduce(partial(jets.multiply, net), factors)[wrt]


class KoehlerSymanowski(Implicit):
    """A product of Clayton copulas, one for each set of variables that has a weight alpha.

    A set's copula has the parameter 1 / alpha, and takes each variable to the power of alpha over
    the total weight of the sets that hold it. The default prior of a weight is Gamma(2, rate 10).

    Parameters
    ----------
    kind : {"pairs", "augmented", "full"}
        Which sets have weights, beside the single variables: the pairs, which is KS(2); those and
        the set of all; or every set.
    parameters : sequence of float, optional
        The positive weights, by the size of the set and then in the order of the variables.
    dim : int, optional
        The number of variables, at most 7, unless their names are given.
    variables : sequence, optional
        Their names.

    References
    ----------
    Koehler, K. J. and Symanowski, J. T. (1995). Constructing multivariate distributions with
    specific marginal distributions. Journal of Multivariate Analysis 55, 261-282.
    """

    def __init__(
        self,
        kind: str = "pairs",
        parameters: ArrayLike | None = None,
        *,
        dim: int | None = None,
        variables: Names = None,
    ) -> None:
        self.kind = check_choice(kind, "kind", ["pairs", "augmented", "full"])
        names = read_variables(dim, variables, jets.MOST_VARIABLES, jets.REASON)
        spec = _KoehlerSymanowskiSpec(kind, names)
        super().__init__(spec, [0.1] * len(spec.laws) if parameters is None else parameters)
