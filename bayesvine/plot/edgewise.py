"""Pictures of the dependence on one edge, from the ranks of its conditional data."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from ..bivariate.pair import PairCopula
from ..compiler.scales import Scale
from ..fits.fit import Fit, mixture_of
from ..multivariate.copula import BaseCopula
from ..numerics.random import inside
from ..numerics.ranks import count_below
from ..support.arrays import Floats
from ..tables.cells import CellTable
from ..tables.frames import Table, TableLike
from ..vines.edge import Edge
from ..vines.vine import Vine, as_copula
from .style import BLUE, GREY, ORANGE, axes, parameter_label
from .threads import one_at_a_time

_FEWEST = 10
_CONTROL = 1.96  # under independence each chi is about normal, with a variance of 1 / n
_DOTS: dict[str, Any] = {"s": 6, "color": BLUE, "alpha": 0.6, "linewidths": 0, "rasterized": True}
_LIMIT: dict[str, Any] = {"color": GREY, "linewidth": 0.9}


class _Shown(NamedTuple):
    """Two columns, and any pair copula that describes them."""

    data: Floats
    pair: PairCopula | None
    title: str

    def below(self, columns: Any = slice(None)) -> Floats:
        """Return the share of the other rows that are at or below each row in these columns."""
        x = self.data[:, columns]
        return (count_below(x, x) - 1) / (len(x) - 1)

    def model_levels(self) -> Floats:
        """Return sorted draws of C(U) under the pair copula."""
        assert self.pair is not None
        u = as_copula(self.pair).simulate(2**14, 0, sobol=True)
        return np.sort(self.pair.cdf(*u.T))


def _shown(model: Any, u: TableLike | None, edge: Any) -> _Shown:
    if isinstance(model, Fit | BaseCopula | PairCopula):
        shown = _of_edge(model, u, edge)
    else:
        table = Table.read(model).finite()
        if u is not None or edge is not None or len(table.columns) != 2:
            raise ValueError(
                "Without a model the picture takes just two columns. Pass those, or a vine with "
                "its copula data and an edge."
            )
        names = () if table.index is None else table.columns
        shown = _Shown(table.values, None, " and ".join(map(str, names)))
    if len(shown.data) < _FEWEST or not np.ptp(shown.data, axis=0).all():
        raise ValueError(f"The picture needs {_FEWEST} rows or more, and no constant column.")
    return shown


def _of_edge(model: Any, u: TableLike | None, edge: Any) -> _Shown:
    if isinstance(model, Fit):
        one = mixture_of(model).only("A picture of one edge")
        one.model.dependence.require_one_copula()
        model, edge = model.copula, one.model.edge_for(edge)
        if u is not None:
            u = one.model.in_variables(u)
        else:
            if isinstance(own := one.model.copula_data(one.centre, Scale.LOGIT), CellTable):
                raise ValueError(
                    "A picture of one edge needs exact values, but this fit has discrete, censored "
                    "or missing cells. Use gof.predictive_check, or pass complete copula data."
                )
            u = inside(special.expit(own.values))
    if not isinstance(vine := as_copula(model), Vine):
        raise TypeError(f"A {type(vine).__name__} copula has no edges. Pass two of the columns.")
    if u is None:
        raise ValueError("A copula holds no data. Pass copula data as u, or pass a fit.")
    if edge is None and len(vine.structure.edges) != 1:
        raise ValueError("Name an edge, as in edge=('a', 'c', 'b') or edge='a,c|b'.")
    edge = vine.structure.edges[0] if edge is None else edge
    data = np.asarray(vine.edge_data(u, edge)).reshape(-1, 2)
    return _Shown(data, vine.pairs.get(edge), edge if isinstance(edge, str) else str(Edge(edge)))


def _finished(ax: Axes, shown: _Shown, columns: int = 1, **settings: Any) -> Axes:
    ax.set(title=parameter_label(shown.title), **settings)
    ax.legend(frameon=False, fontsize=8, ncols=columns)
    return ax


@one_at_a_time
def chi_plot(
    model: Any, u: TableLike | None = None, edge: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw how far each row's corner is from independence, against its distance from the centre.

    Under independence about 95% of the chis lie between the two lines. Rows at the right are far
    out along the diagonal, and chis that stay high there are a sign of tail dependence. Chi is
    undefined or erratic for the two most extreme rows at each end of a column, which are not drawn.

    Parameters
    ----------
    model : vine, pair copula, fit, DataFrame or array
        The model; or with no other argument two columns, such as those of `Vine.edge_data`.
    u : DataFrame or array, optional
        Copula data; by default a fit's own.
    edge : tuple or str, optional
        As for `Vine.edge_data`. A pair copula needs none.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    References
    ----------
    Fisher, N. I. and Switzer, P. (2001). Graphical assessment of dependence: is a picture worth 100
    tests? The American Statistician 55, 233-239.
    """
    shown = _shown(model, u, edge)
    n, f, g = len(shown.data), shown.below([0, 0]), shown.below([1, 1])
    far = np.maximum(np.abs(f - 0.5), np.abs(g - 0.5))
    kept = far < 0.5 - 1.5 / (n - 1)
    f, g, both = f[kept], g[kept], shown.below()[kept]
    distance = 4 * np.where((f - 0.5) * (g - 0.5) < 0, -1, 1) * far[kept] ** 2
    ax = axes(ax, 4.2, 3.6)
    ax.scatter(distance, (both - f * g) / np.sqrt(f * (1 - f) * g * (1 - g)), **_DOTS)
    ax.axhline(_CONTROL / n**0.5, label="95% under independence", linestyle="--", **_LIMIT)
    ax.axhline(-_CONTROL / n**0.5, linestyle="--", **_LIMIT)
    labels: dict[str, Any] = {"xlabel": "Signed distance from the centre (λ)", "ylabel": "χ"}
    return _finished(ax, shown, xlim=(-1, 1), ylim=(-1.02, 1.02), **labels)


def _independent_quantile(p: Floats) -> Floats:
    """Invert w - w log(w), the distribution of the product of two independent uniforms."""
    return np.exp(-special.gammainccinv(2, p))


def _expected_levels(n: int) -> Floats:
    """Return the means of the order statistics of ``n`` such products."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    rank = np.arange(1, n + 1)[:, None]
    uniforms = special.betaincinv(rank, n + 1 - rank, special.ndtr(nodes))
    return _independent_quantile(uniforms) @ weights / weights.sum()


@one_at_a_time
def k_plot(
    model: Any, u: TableLike | None = None, edge: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw a quantile plot of C(U) against what independence would give: the Kendall plot.

    Independent data follow the diagonal, and perfectly dependent ones the upper curve. Negative
    dependence falls below the diagonal.

    Parameters
    ----------
    model, u, edge, ax
        As for `chi_plot`. With a model, the edge's pair copula is drawn too.

    Returns
    -------
    Axes

    References
    ----------
    Genest, C. and Boies, J.-C. (2003). Detecting dependence with Kendall plots. The American
    Statistician 57, 275-284.
    """
    shown, p = _shown(model, u, edge), np.linspace(0, 1, 401)
    ax, w = axes(ax, 4.2, 3.6), _independent_quantile(p)
    ax.scatter(_expected_levels(len(shown.data)), np.sort(shown.below()), label="Data", **_DOTS)
    if shown.pair is not None:
        ax.plot(w, np.quantile(shown.model_levels(), p), color=ORANGE, label="Model")
    ax.plot(w, w, label="Independence", linestyle="--", **_LIMIT)
    ax.plot(w, p, label="Perfect dependence", linestyle=":", **_LIMIT)
    labels: dict[str, Any] = {
        "xlabel": "Expected under independence",
        "ylabel": "Share of rows below, sorted",
    }
    return _finished(ax, shown, xlim=(0, 1), ylim=(0, 1), **labels)


@one_at_a_time
def lambda_plot(
    model: Any, u: TableLike | None = None, edge: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw v - K(v), where K is the distribution of C(U). Its shape tells families apart.

    For an Archimedean copula it is the generator over its slope. It is v log(v) under independence,
    and 0 under perfect dependence.

    Parameters
    ----------
    model, u, edge, ax
        As for `chi_plot`. With a model, the edge's pair copula is drawn too.

    Returns
    -------
    Axes

    References
    ----------
    Genest, C. and Rivest, L.-P. (1993). Statistical inference procedures for bivariate Archimedean
    copulas. Journal of the American Statistical Association 88, 1034-1043.
    """
    shown, v = _shown(model, u, edge), np.linspace(0, 1, 401)
    ax = axes(ax, 4.2, 3.6)

    def draw(levels: Floats, **style: Any) -> None:
        ax.plot(v, v - np.searchsorted(levels, v, "right") / len(levels), **style)

    draw(np.sort(shown.below()), color=BLUE, label="Data")
    if shown.pair is not None:
        draw(shown.model_levels(), color=ORANGE, label="Model")
    ax.plot(v, special.xlogy(v, v), label="Independence", linestyle="--", **_LIMIT)
    ax.plot(v, 0 * v, label="Perfect dependence", linestyle=":", **_LIMIT)
    ax.set_ylim(top=-0.3 * ax.get_ylim()[0])  # room for the legend
    return _finished(ax, shown, 2, xlim=(0, 1), xlabel="v", ylabel="λ(v) = v − K(v)")
