"""A D-vine ordered by degrees of freedom against a C-vine, after Nævestad (2009), section 8.1.

By default four currencies over 934 days stand in for his four stock indices.
"""

from itertools import combinations
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from common import currencies, ranked_residuals, show, study

import bayesvine as bv


def pairwise(u: pd.DataFrame) -> pd.DataFrame:
    """Fit a Student copula to each pair of columns."""
    pairs = {f"{a},{b}": u[[a, b]] for a, b in combinations(u, 2)}
    found = {name: bv.select(x, "student").parameters for name, x in pairs.items()}
    return pd.DataFrame(found, ["rho", "nu"]).T


def changed(vine: bv.Vine, edge: tuple, family: str, u: pd.DataFrame) -> float:
    """Return the greatest log-likelihood with another family on one edge."""
    pair = bv.select(vine.edge_data(u, edge), family).pairs.values()
    other = bv.Vine(vine.structure, {**vine.pairs, edge: next(iter(pair))})
    return bv.Model(u, other, "uniform").mle().loglik


def draw_edges(vine: bv.Vine, u: pd.DataFrame, path: Path) -> None:
    """Save each edge's data beside its chi-, K- and lambda-plot."""
    edges = vine.structure.edges
    figure, rows = plt.subplots(len(edges), 4, figsize=(14, 3 * len(edges)), layout="constrained")
    for edge, (first, *others) in zip(edges, rows, strict=True):
        first.scatter(*vine.edge_data(u, edge).to_numpy().T, s=3)
        for draw, ax in zip(
            [bv.plot.chi_plot, bv.plot.k_plot, bv.plot.lambda_plot], others, strict=True
        ):
            draw(vine, u, edge, ax)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)
    print(f"Wrote {path}")


bundled = currencies("USD", "GBP", "CAD", "AUD").iloc[-934:]
flags = {"pictures": "a folder for pictures of every edge"}
with study(__doc__, bundled, range(3, 7), (300, 3), **flags) as (returns, quick, arguments):
    u = ranked_residuals(returns, bv.margins.Garch(innovations="empirical"))
    show("A Student copula for each pair of GARCH residuals (tables 8.1 and 8.2)", pairwise(u), 2)

    # The D-vine joins the pairs with the fewest degrees of freedom, the C-vine the most correlated.
    starts = {
        "D-vine": bv.select(u, "student", "dvine", tree_criterion="nu"),
        "C-vine": bv.select(u, "student", "cvine"),
    }
    fits = {name: bv.Model(u, vine).mle() for name, vine in starts.items()}
    vines = {name: fit.copula for name, fit in fits.items()}
    for name, start in starts.items():
        table = pd.DataFrame({"tree by tree": start.parameters, "joint": fits[name].parameters})
        table.loc["log-likelihood"] = start.loglik(u), fits[name].loglik
        show(f"The {name} (table 8.3)", table, 2)

    draws = {name: vine.simulate(2000 if quick else 10**5, 1) for name, vine in vines.items()}
    kept = {name: pairwise(x) for name, x in {"data": u, **draws}.items()}
    show(
        "How well draws from each vine keep the pairs (tables 8.4 and 8.5)",
        pd.concat(kept, axis=1),
        2,
    )

    confined = {
        (name, str(edge)): {"student": fits[name].loglik}
        | {family: changed(vine, edge, family, u) for family in ("independence", "clayton")}
        for name, vine in vines.items()
        for edge in vine.structure.edges
        if edge.given
    }
    show("Log-likelihoods with one edge changed (section 8.1.2)", pd.DataFrame(confined).T, 2)
    for name, vine in vines.items() if arguments.pictures else ():
        draw_edges(vine, u, Path(arguments.pictures, f"{name}.png"))

    # He tests the edge of the D-vine that looks most like a Clayton copula.
    edge = max((k for k in confined if k[0] == "D-vine"), key=lambda k: confined[k]["clayton"])[1]
    data, replicates = vines["D-vine"].edge_data(u, edge), 19 if quick else 10_000
    clayton = next(iter(bv.select(data, "clayton").pairs.values()))
    nulls = {
        "Clayton, approach 1": (clayton, "empirical"),
        "Clayton, approach 2": (clayton, "clayton"),
        "Student, approach 1": (bv.PairCopula("student"), "empirical"),
    }
    pvalues = {
        name: bv.gof.bootstrap_test(null, data, method, replicates=replicates, seed=1).pvalue
        for name, (null, method) in nulls.items()
    }
    show(f"P-values for the edge {edge} (table 8.7)", pd.Series(pvalues), 4)

    # The Student copula is the Student vine whose degrees of freedom rise by one with each tree.
    best = max(fits, key=lambda name: fits[name].loglik)
    student = bv.Model(u, bv.copulas.Student(variables=u.columns)).mle()
    show("The Student copula (table 8.8)", student.parameters, 2)
    show(f"Against the {best}", bv.gof.likelihood_ratio(student, fits[best]))

    # He has to cap nu, whose MLE runs off in a short window. The posterior needs no cap.
    options = {"copula": vines[best], "margins": "ranks"}
    ranges = {
        method: bv.risk.rolling_fits(u, 250, 125, method, **options)
        .filter(like=":nu")
        .agg(["min", "max"])
        .T
        for method in ("mle", "posterior")
    }
    show(
        "What the posterior adds: the range of each nu over windows of 250 days",
        pd.concat(ranges, axis=1),
        1,
    )
