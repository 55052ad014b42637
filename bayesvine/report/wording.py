"""How the report writes numbers, amounts and the names of things."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..fits.average import Average
from ..fits.classes import ClassFit
from ..fits.fit import Fit, mixture_of
from ..risk import Forecast
from ..risk.forecasting import context_of
from ..risk.valuation import Valuation
from ..support.arrays import Floats
from ..support.messages import DataWarning, warn
from ..tables.dates import dates_of
from ..vines.edge import Edge

NOTHING = "–"
_MILLION = 1e6
_MARGINS = {"garch": "GARCH", "gjr": "GJR-GARCH", "ranks": "Ranks (no shape assumed)"}
_FITS = {"mle": "Maximum likelihood", "map": "Posterior mode", "posterior": "Posterior mean"}
_PARAMETERS = {
    "rho": "correlation",
    "nu": "degrees of freedom",
    "theta": "strength (θ)",
    "delta": "second strength (δ)",
    "psi1": "first asymmetry (ψ₁)",
    "psi2": "second asymmetry (ψ₂)",
    "tau": "Kendall's tau",
    "reaction": "reaction to the latest row",
    "mu": "mean",
    "loc": "location",
    "omega": "base variance (ω)",
    "xi": "tail index (ξ)",
}
_VOLATILITY = {"alpha": "reaction (α)", "beta": "persistence (β)", "gamma": "leverage (γ)"}


def plain(value: float) -> str:
    """Write a number that has no unit."""
    return (
        _fixed(value, 3) if math.isfinite(value) else NOTHING if math.isnan(value) else "infinite"
    )


def measured(value: float) -> str:
    """Write a number in the data's units, which may be too small for three decimals."""
    small = 1e-12 < abs(value) < 0.1
    return _fixed(value, 2 - math.floor(math.log10(abs(value)))) if small else plain(value)


def _fixed(value: float, digits: int) -> str:
    return f"{value:z,.{digits}f}".replace("-", "\u2212")


def percent(share: float, digits: int = 2) -> str:
    """Write a share in percent."""
    return f"{_fixed(100 * share, digits)}%" if math.isfinite(share) else plain(share)


def probability(p: float) -> str:
    """Write a p-value."""
    return "below 0.001" if p < 0.001 else NOTHING if math.isnan(p) else f"{p:.3f}"


def amount(value: float, size: float, currency: str = "") -> str:
    """Write money, to the digits that suit amounts of some ``size``."""
    if not math.isfinite(value):
        return plain(value)
    return f"{currency}\u00a0{_fixed(value, 0 if size >= 1e3 else 2 if size >= 1 else 5)}".strip()


def level(share: float) -> str:
    """Write a probability that the user chose, such as 97.5%."""
    return f"{100 * share:.6g}%"


def capital(text: str) -> str:
    """Begin the report's own words with a capital."""
    return text[:1].upper() + text[1:]


def series(names: Any, most: int = 8) -> str:
    """Write ``a, b and c``."""
    words = list(map(str, names))
    words = words[:most] + [f"{len(words) - most} more"] * (len(words) > most)
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def link(edge: Any) -> str:
    """Write an edge of a vine in words."""
    return f"{edge[0]} and {edge[1]}" + f", given {series(edge[2:], 4)}" * bool(edge[2:])


def family(name: str, rotation: int = 0) -> str:
    """Write a pair family as the literature does."""
    title = name.upper() if name.startswith("bb") else capital(name)
    return title + f", rotated {rotation}°" * bool(rotation)


def margin(name: str) -> str:
    """Write a kind of margin."""
    kind, space, rest = name.partition(" ")
    return _MARGINS.get(name, _MARGINS.get(kind, capital(kind.replace("_", " "))) + space + rest)


def method(name: str) -> str:
    """Write the usual names of fits in words, and leave a user's own alone."""
    return _FITS.get("posterior" if name in ("nuts", "hmc", "laplace", "bootstrap") else name, name)


def parameter(kind: str, of_margin: bool = False) -> str:
    """Write a kind of parameter."""
    head, bracket, rest = kind.partition("[")
    return (_PARAMETERS | (_VOLATILITY if of_margin else {})).get(head, head) + f" [{rest}" * bool(
        bracket
    )


def parameters(fit: Fit) -> list[tuple[str, str]]:
    """Return what each of a fit's parameters belongs to, and what it is."""
    if isinstance(fit, ClassFit):
        each = ((k, [("", "Weight"), *parameters(own)]) for k, own in fit.groups.items())
        return [
            (f"{k}: {owner}".removesuffix(": "), kind) for k, own in each for owner, kind in own
        ]
    copula, columns = fit.copula, mixture_of(fit).columns
    pairs = [(a, b) for a in columns[:60] for b in columns[:60] if a != b]
    edges = [*map(Edge, pairs), *getattr(copula, "pairs", ())]
    owners = {str(edge): link(edge) for edge in edges}
    margins = {write(name): f"Margin of {name}" for name in columns for write in (str, Edge.shown)}
    found = []
    for name in fit.parameter_names:
        # Names may hold colons of their own, so the owner is the longest that is known.
        cuts = [k for k, c in enumerate(name) if c == ":"]
        cut = next((k for k in cuts[::-1] if name[:k] in owners or name[:k] in margins), None)
        head, kind = name.rpartition(":")[::2] if cut is None else (name[:cut], name[cut + 1 :])
        owner = owners.get(head) or margins.get(head) or head.replace("tree ", "Tree ", 1)
        found.append((owner or "All columns", capital(parameter(kind, head in margins))))
    return found


def warnings_of(fit: Fit, but: Collection[str] = ()) -> list[str]:
    """Return a fit's warnings, with its parameters named as the table of estimates names them."""
    said = " ".join(texts := [text for text in fit.warnings if text not in but])
    words = {label: name for label, name in _labels(fit) if label in said} if said else {}
    if not words:
        return texts
    longest_first = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
    return [re.sub(longest_first, lambda found: words[found[0]], text) for text in texts]


def _labels(fit: Fit) -> Iterator[tuple[str, str]]:
    """Yield each way in which a warning writes a parameter's label, and the words for it."""
    if isinstance(fit, Average):
        for member in fit._fits.values():
            yield from _labels(member)
        return
    for label, (owner, kind) in zip(fit.parameter_names, parameters(fit), strict=True):
        if ":" in label:  # a bare one such as "theta" is a word already
            yield from ((form, f"\u201c{owner}: {kind}\u201d") for form in (label, repr(label)))


@dataclass(frozen=True)
class Calendar:
    """The span of the rows that a fit has seen, and what one step is called."""

    first: str | None
    last: str | None
    latest: str | None  # after any update
    step: str

    @classmethod
    def of(cls, fit: Fit) -> "Calendar":
        """Read it from the rows' labels."""
        mixture = mixture_of(fit)
        labels = mixture.table.index, mixture.model.seen.index
        dates, seen = (x if isinstance(x, pd.DatetimeIndex) else dates_of(x) for x in labels)
        if dates is None or dates.notna().sum() < 2:
            return cls(None, None, None, "step")
        days = np.median(np.diff(dates.dropna().sort_values().values) / np.timedelta64(1, "D"))
        units = (1, "day"), (7, "week"), (30.5, "month"), (91, "quarter"), (365, "year")
        step = next((name for length, name in units if abs(days / length - 1) < 0.1), "step")
        step = "trading day" if step == "day" and np.mean(dates.day_of_week > 4) < 0.01 else step
        ends = dates.min(), dates.max(), (dates if seen is None else seen).max()
        first, last, latest = (
            f"{end:%Y-%m-%d %H:%M}" if days < 0.9 else f"{end:%Y-%m-%d}" for end in ends
        )
        return cls(first, last, latest, step)

    def ahead(self, horizon: int) -> str:
        """Say when a forecast is for."""
        steps = self.step if horizon == 1 else f"{horizon} {self.step}s"
        return f"the {steps} after {self.latest}" if self.latest else f"the next {steps}"


def check_value(value: float | None, linear: Floats | None = None) -> None:
    """Refuse a portfolio's value that is no amount, or that ``linear`` data cannot refer to."""
    if value is not None and not 0 < value < math.inf:
        raise ValueError(f"The portfolio's value is {value}. Pass a positive amount as value=.")
    if value is not None and linear is not None and not _are_returns(linear):
        raise ValueError(
            "The data do not look like returns as fractions, so value= cannot turn their losses "
            "into money. Model the returns of prices, or leave it out."
        )


def in_percent(weights: Any, value: float | None) -> bool:
    """Tell whether weights are too large for shares, and too small for the money of a ``value``."""
    return value is not None and 10 < np.abs(weights).sum() <= min(1000, value / 20)


def _are_returns(values: Floats) -> bool:
    sd = np.nanstd(values, axis=0)
    return bool(sd.max() < 0.15 and (np.abs(np.nanmean(values, axis=0)) < sd).all())


@dataclass(frozen=True)
class Amounts:
    """How a forecast's losses become percent and money.

    Attributes
    ----------
    base
        The loss that is 100%, or None if the losses are in the data's own units.
    worth
        The same, in money.
    basis
        A sentence that says what both refer to.
    stated
        Whether the worth is the user's, and no example.
    """

    base: float | None = None
    worth: float = _MILLION
    currency: str = ""
    digits: int = 2
    basis: str = "Losses are in the data's own units: minus the weighted sum of the columns."
    stated: bool = False

    @classmethod
    def of(cls, fit: Fit, forecast: Forecast, value: float | None, currency: str) -> "Amounts":
        """Tell weights that are shares from those that are money."""
        table, linear = mixture_of(fit).table, context_of(forecast).returns == "linear"
        values = np.delete(table.values, table.unordered, axis=1)
        check_value(value, values if linear else None)
        book, sizes = context_of(forecast).book, context_of(forecast).lines["value"]
        currency = currency or (book.base if book else "")
        if linear and not _are_returns(values):
            return cls()
        if book and not book.weights:
            return cls._of_book(book, forecast, value, currency)
        if not (gross := sizes.abs().sum()) and value is None:
            return (
                cls(basis="Losses are in the units of the gains.") if sizes.isna().any() else cls()
            )
        net = sizes.sum()
        shares = sizes.notna().all() and (
            abs(net - 1) < 0.02 or gross <= (2 if value is None else 10)
        )
        if not shares and in_percent(sizes, value):
            warn(
                f"The weights add up to {net:g} and are taken as money, of a portfolio of "
                f"{value:,.0f}. If they are percent, divide them by 100.",
                DataWarning,
            )
        hedged = net < 0.1 * gross
        base = 1.0 if shares else value or (gross if hedged else net)
        worth = (value or _MILLION) if shares else base
        smallest = np.min(np.abs(forecast.var)) / base
        found = cls(base, worth, currency, 2 if smallest > 0.001 else 4)
        whole = (
            "positions, long and short, of"
            if hedged and not (shares or value)
            else "a portfolio of"
        )
        basis = f"Percent and money refer to {whole} {found.money(base)}"
        basis += ", which is only an example." if shares and value is None else "."
        basis += f" The weights add up to {percent(net, 0)}." * bool(
            shares and abs(net - 1) > 0.005
        )
        basis += " The data were taken to be returns, as fractions." * linear
        return cls(base, worth, currency, found.digits, basis, value is not None)

    @classmethod
    def _of_book(
        cls, book: Valuation, forecast: Forecast, value: float | None, currency: str
    ) -> "Amounts":
        net, gross = book.net_value, book.gross_exposure
        base = value or (net if net > 0.01 * gross else gross) or 1.0
        found = cls(base, base, currency, 2 if np.min(np.abs(forecast.var)) > 0.001 * base else 4)
        whole = (
            found.money(base) if value else "the net value" if base == net else "the gross exposure"
        )
        basis = (
            f"The book's net value is {found.money(net)}, and its gross exposure "
            f"{found.money(gross)}. Percentages are of {whole}."
        )
        return replace(found, basis=basis, stated=True)

    @property
    def scale(self) -> float:
        """What turns a loss into money, if the portfolio's worth is known; and else 1."""
        return self.worth / self.base if self.base and self.stated else 1.0

    def share(self, loss: float) -> str:
        """Write a loss in percent, if it can be."""
        return measured(loss) if self.base is None else percent(loss / self.base, self.digits)

    def money(self, loss: float) -> str:
        """Write a loss in money."""
        return amount(loss / (self.base or 1) * self.worth, max(self.worth / 10, 1), self.currency)

    def both(self, loss: float) -> str:
        """Write a loss both ways."""
        return self.share(loss) + f" ({self.money(loss)})" * (self.base is not None)
