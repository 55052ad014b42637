"""What an analyst reads: the dependence, the scores, the estimates and the margins."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import plot
from ..copulas import FactorStudent, Nested
from ..fits.average import Average
from ..fits.classes import ClassFit
from ..fits.comparison import compare_estimates
from ..fits.fit import Fit, mixture_of
from ..fits.posterior import Posterior, run_of
from ..fits.vine_average import VineAverage, factor_notes
from ..gof.holdout import HeldOut
from ..plot.correlations import draw_correlations
from ..support.display import blocks_of
from ..vines.vine import Vine
from . import wording
from .markup import PagePart, heading, paragraph, picture, section, table
from .wording import capital, percent, plain

_NOTATION = "A,B|C stands for A and B, given C."
_WIDE, _FEW, _STRONGEST = 30, 6, 10  # columns, of which so few are drawn; and links
_SCORES = {
    "score": "Score",
    "se": "Standard error",
    "diff": "Behind the best by",
    "diff_se": "Standard error of that",
    "rows": "Rows",
}
_TESTS = {
    "ljung_box": "Level in time",
    "ljung_box_squares": "Volatility in time",
    "kolmogorov_smirnov": "Shape",
}


def details(fits: Mapping[str, Fit], scores: HeldOut | pd.DataFrame | None) -> list[PagePart]:
    """Return the sections on the last of some fits."""
    fit = list(fits.values())[-1]
    found = [*_average(fit), section("Dependence", _dependence(fit))]
    found[:0] = [section("Groups", _groups(fit))] if isinstance(fit, ClassFit) else []
    if scores is not None:
        found.append(section("Held-out rows", _scores(scores)))
    if fit.parameter_names:
        found.append(section("Estimates", _estimates(fits, fit)))
    found.append(section("Margins", _margins(fit)))
    if isinstance(fit, Posterior) and run_of(fit).markov and fit.parameter_names:
        caption = "The draws of the slowest parameters. Chains that have mixed look alike."
        found.append(section("Sampler", [picture(lambda: plot.trace(fit), caption)]))
    return found


def _average(fit: Fit) -> list[PagePart]:
    if isinstance(fit, Average):
        weights = table(["Model", "Weight"], [(k, percent(w)) for k, w in fit.weights.items()])
        note = f"The dependence and the margins below are those of {fit.weights.idxmax()}."
        return [section("Average", [weights, paragraph(note)])]
    if not isinstance(fit, VineAverage):
        return []
    rows = [
        (pair, wording.family(row.family), percent(row.family_probability), percent(row.first_tree))
        for (pair, _), row in zip(wording.parameters(fit), fit.summary().itertuples(), strict=True)  # type: ignore[arg-type]
    ]
    note = (
        "The weights of the structures come from stacking, and are not posterior probabilities. "
        "The trees and the contours below are those of the likeliest vine."
    )
    parts = [
        paragraph(str(blocks_of(fit)[0]).partition(". ")[0] + "."),
        table(["Pair", "Likeliest family", "Its probability", "In the first tree"], rows, 2),
        picture(lambda: plot.edges(fit), "The probabilities of edges and families."),
        paragraph(note),
        *map(paragraph, factor_notes(fit)),
    ]
    return [section("Average of vines", parts)]


def _groups(fit: ClassFit) -> list[PagePart]:
    _, overview, *notes = blocks_of(fit)
    rows = [
        (
            label,
            percent(weight),
            f"{count:,}",
            pair.replace(",", " and ", 1),
            plain(tau) if pair else "",
        )
        for label, weight, count, pair, tau in pd.DataFrame(overview).itertuples()
    ]
    return [
        paragraph(
            "Each group has its own margins and copula. The links and the trees below are those of "
            "the largest, and the contours and the margins those of the whole mixture."
        ),
        table(["Group", "Weight", "Rows", "Strongest link", "Kendall's tau"], rows),
        *(paragraph(str(note)) for note in notes if not str(note).startswith("Warning")),
    ]


def _dependence(fit: Fit) -> list[PagePart]:
    copula, dependence = fit.copula, mixture_of(fit).model.dependence
    parts = [paragraph(f"{blocks_of(copula)[0]}.")]
    if isinstance(copula, Vine) and copula.pairs:
        linked = {e: pair for e, pair in copula.pairs.items() if pair.family != "independence"}
        rows = [
            (wording.link(edge), wording.family(pair.family, pair.rotation), plain(pair.tau))
            for edge, pair in linked.items()
        ]
        meaning = (
            "Kendall's tau runs from \u22121, for always opposite, to 1, for always together."
            + " Links that are not listed are independent." * (len(linked) < len(copula.pairs))
        )
        parts += [paragraph(meaning), table(["Link", "Family", "Kendall's tau"], rows, 2)]
        parts.append(picture(lambda: plot.trees(copula), f"The first trees. {_NOTATION}"))
    elif isinstance(copula, Nested):
        parts.append(picture(lambda: plot.nested(copula), "The nests of the copula."))
    elif isinstance(copula, FactorStudent):
        parts += _correlations(copula)
    caption = "The data against the model. About 1 dot in 100 should lie outside the outer line."
    few = mixture_of(fit).columns[:_FEW] if copula.dim >= _WIDE else None
    caption += f" These are the first {_FEW} columns." * bool(few)
    notes = [*dependence.notes(), *mixture_of(fit).model.data.notes()]
    parts += [picture(lambda: plot.pairs(fit, variables=few), caption), *map(paragraph, notes)]
    if dependence.is_recursive and dependence.moving_edges() and not isinstance(fit, Average):
        parts.append(picture(lambda: plot.edge_tau(fit), "Kendall's tau through time."))
    return parts


def _correlations(copula: FactorStudent) -> list[PagePart]:
    matrix, names = np.asarray(copula.correlation), copula.variables
    first, second = np.triu_indices(copula.dim, 1)
    strongest = np.argsort(-np.abs(matrix[first, second]), kind="stable")[:_STRONGEST]
    pairs = zip(first[strongest], second[strongest], strict=True)
    rows = [(wording.link((names[i], names[j])), plain(matrix[i, j])) for i, j in pairs]
    caption = "The correlations of all pairs, with columns that move together side by side."
    return [
        paragraph(blocks_of(copula)[-1]),
        picture(lambda: draw_correlations(matrix, names), caption),
        table(["Strongest links", "Correlation"], rows),
    ]


def _scores(scores: HeldOut | pd.DataFrame) -> list[PagePart]:
    own = isinstance(scores, HeldOut)
    frame, said = scores if isinstance(scores, HeldOut) else (scores, "Higher scores are better.")
    if frame is None:
        return [paragraph(said)]

    def cell(value: Any) -> str:
        whole = isinstance(value, int | np.integer)
        return f"{value:,}" if whole else plain(value) if isinstance(value, float) else str(value)

    rows = [
        (capital(name.removeprefix("a ")) if own else name, *map(cell, row))
        for name, *row in frame.itertuples()
    ]
    headings = ["Model", *(_SCORES.get(name, name) for name in frame.columns)]
    return [table(headings, rows), paragraph(said)]


def _estimates(fits: Mapping[str, Fit], fit: Fit) -> list[PagePart]:
    values = compare_estimates(**fits).to_numpy().reshape(-1, len(fits), 3)  # type: ignore[arg-type]

    def cell(value: float, lower: float, upper: float) -> str:
        ends = "no interval" if np.isnan(lower) else f"{plain(lower)} to {plain(upper)}"
        return f"{plain(value)}\n({ends})"

    rows = [
        (*names, *(cell(*one) for one in row))
        for names, row in zip(wording.parameters(fit), values, strict=True)
    ]
    return [
        paragraph("Each estimate has its 90% interval below it."),
        table(["Part of the model", "Parameter", *map(wording.method, fits)], rows, 2),
        picture(lambda: _intervals(fits), f"The same estimates and intervals. {_NOTATION}"),
    ]


def _intervals(fits: Mapping[str, Any]) -> Any:
    figure = plot.intervals(**fits)
    for ax in figure.axes:
        kind, space, rest = ax.get_title("left").partition(" ")
        ax.set_title(capital(wording.parameter(kind)) + space + rest, loc="left", fontsize=10)
    for entry in figure.legends[0].get_texts():
        entry.set_text(wording.method(entry.get_text()))
    return figure


def _margins(fit: Fit) -> list[PagePart]:
    checks = fit.margin_checks()
    if wide := len(checks) >= _WIDE:
        checks = checks.iloc[checks[list(_TESTS)].min(axis=1).argsort(kind="stable")]
    rows = [
        (name, wording.margin(row["margin"]), *map(wording.probability, row[list(_TESTS)]))
        for name, row in checks.iterrows()
    ]
    parts = [
        paragraph(
            "A margin is one column's own distribution. These are the p-values of the tests behind "
            "the checks: Ljung and Box's on its residuals and on their squares, and Kolmogorov and "
            "Smirnov's. A small one is a sign of a poor fit." + " The worst come first." * wide
        ),
        table(["Column", "Margin", *_TESTS.values()], rows, 2),
    ]
    estimates = pd.DataFrame([margin.parameters for margin in fit.margins.values()])
    if estimates.size:
        headings = ["Column", *(capital(wording.parameter(kind, True)) for kind in estimates)]
        values = zip(fit.margins, estimates.to_numpy(), strict=True)
        parts.append(heading("Their parameters, in the data's units"))
        parts.append(table(headings, [(name, *map(wording.measured, row)) for name, row in values]))
    return parts
