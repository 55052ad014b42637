"""Assemble the report."""

from collections.abc import Iterable, Mapping
from importlib.resources import files
from string import Template

import pandas as pd

from .. import __version__
from ..fits.comparison import compare_estimates
from ..fits.fit import Fit, mixture_of
from ..gof.holdout import held_out
from ..risk import Forecast
from ..risk.forecasting import context_of
from ..storage.files import PathLike, write_text
from ..support.filters import keeping_filters
from . import answer, checks
from .details import details
from .markup import element, holding, section, text
from .wording import Amounts, Calendar, check_value

_METHODS = {
    "mle": "Maximum likelihood",
    "map": "Posterior mode",
    "laplace": "Bayesian, approximate",
    "average": "Average of models",
}


@keeping_filters
def write_report(
    path: PathLike,
    fits: Fit | Mapping[str, Fit],
    forecast: Forecast | None = None,
    *,
    title: str = "Copula model",
    notes: Iterable[str] = (),
    scores: pd.DataFrame | bool = True,
    value: float | None = None,
    currency: str = "",
    seed: int | None = None,
) -> None:
    """Write one HTML file that needs no other: the answer, the checks, and then the details.

    Parameters
    ----------
    path : path
        The file.
    fits : fit or mapping
        One fit, or several of one model by name, as for `compare_estimates`. The last is described.
    forecast : Forecast, optional
        The risk to lead with.
    title : str
        The heading.
    notes : sequence of str
        More warnings to show, such as those from reading the data.
    scores : bool or DataFrame
        Whether to refit the copula without a quarter of the rows, and score it on those beside a
        Student copula and independence; or a table from `cross_validate` to show instead.
    value : float, optional
        What the portfolio is worth, for the losses in money. By default it is the sum of the
        weights if those are money, and otherwise one million.
    currency : str
        What to write before an amount, such as ``"EUR"``.
    seed : int, optional
        The seed to state; by default the forecast's.
    """
    check_value(value)
    named = dict(fits) if isinstance(fits, Mapping) else {getattr(fits, "method", "fit"): fits}
    compare_estimates(**named)  # refuses what is no fit, and fits of different models
    fit = list(named.values())[-1]
    if forecast is None:
        top, risk = [element("p", answer.scope(fit), "answer")], []
    else:
        amounts = Amounts.of(fit, forecast, value, currency)
        said, basis = answer.answer(fit, forecast, amounts)
        top = [element("p", said, "answer"), answer.tiles(forecast, amounts)]
        top.append(element("p", f"{basis} {answer.scope(fit)}", "aside"))
        risk = [section("Risk", answer.risk(forecast, amounts))]
        seed = context_of(forecast).seed if seed is None else seed
    own = held_out(fit) if scores is True else None
    found = checks.run_checks(list(named.values()), forecast, notes, own)
    parts = [
        *top,
        checks.verdict(found),
        _facts(fit, seed),
        section("Checks", [checks.listing(found)]),
        *risk,
        *details(named, scores if isinstance(scores, pd.DataFrame) else own),
    ]
    page = Template((files(__package__) / "page.html").read_text("utf-8"))
    write_text(path, page.substitute(title=text(title), body="".join(parts)))


def _facts(fit: Fit, seed: int | None) -> str:
    """Return what a reader needs to repeat the run."""
    span, size = Calendar.of(fit), f"{fit.nobs:,} rows of {len(mixture_of(fit).columns)} columns"
    facts = {
        "Data": size + f", {span.first} to {span.last}" * bool(span.first),
        "Method": _METHODS.get(getattr(fit, "method", ""), "Bayesian"),
        "Version": f"bayesvine {__version__}",
        "Seed": "not recorded" if seed is None else seed,
    }
    pairs = ([element("dt", name), element("dd", fact)] for name, fact in facts.items())
    return holding("dl", (holding("div", pair) for pair in pairs))
