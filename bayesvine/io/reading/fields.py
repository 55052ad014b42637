"""The fields that vendors give for an asset, such as its open, close and volume."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import permutations

import numpy as np

from ...support.arrays import Floats

# By preference, and without case, spaces or punctuation.
PRICES = {
    "adjusted close": r"adj(usted)?(clos(e|ing))?(price)?|closeadj(usted)?|adjprc",
    "close": r"clos(e|ing)(price|last)?|(price|px)close|prccd|schluss(kurs)?|(cl[oô]ture)"
    r"|cierre|chiusura|fechamento|slot(koers)?|zamkniecie|收盘价?|終値|종가",
    "last price": r"last(price|trade|px)?|pxlast|trdprc1|settle(ment)?(price)?|zuletzt|letzter"
    r"|dernier|[uú]ltimo",
    "price": r"price|prc|nav|kurs|cours|precio|prezzo|pxmid|mid(price)?",
}
_OTHERS = (
    r"(adj(usted)?|px|prev(ious)?)?(open|high|low|vol(ume)?|bid|ask)(price)?|prev(ious)?close|vwap"
    r"|dividends?|stocksplits|turnover|change|openint(erest)?|marketcap|er[oö]ffnung|erster|hoch"
    r"|tief|volumen|umsatz|ouverture|plus(haut|bas)|apertura|m[aá]ximo|m[ií]nimo"
)
_VOLUME = re.compile(r"(?<![^\W_])(volumen?|turnover|umsatz|open.?interest)(?![^\W_])", re.I)
_ROLES = {role: re.compile(form) for role, form in (PRICES | {"other": _OTHERS}).items()}


@lru_cache(2**14)
def role(name: str) -> str | None:
    """Return one of `PRICES` or ``"other"`` for the name of a field, and None for any other."""
    bare = re.sub(r"^\d\. |(?<=\w) ?\(\w{0,3}\W?\)$", "", name[:60])  # as in "4. close (USD)"
    key = re.sub(r"[\W_]", "", bare).lower()
    found = next((kind for kind, form in _ROLES.items() if form.fullmatch(key)), None)
    if found is None and name.endswith(".") and len(words := name.split()) > 5:  # with a tooltip
        return next(filter(None, (role(" ".join(words[:k])) for k in (3, 2, 1))), None)
    return found


def is_volume(name: str) -> bool:
    """Tell whether a name says beyond doubt that its column counts what was traded."""
    return bool(_VOLUME.search(name))


def are_fields(names: Iterable[str]) -> bool:
    """Tell whether columns are fields of one asset, and not assets such as LOW and OPEN."""
    roles = [role(name) for name in names]
    known = list(filter(None, roles))
    enough = len(known) > 2 or (len(known) == 2 and not PRICES.keys().isdisjoint(known))
    return enough and 4 * len(known) >= len(roles)


def split(name: str) -> tuple[str, str] | None:
    """Return the asset and the field of ``AAA.Close``, ``Close_AAA`` or ``('Close', 'AAA')``."""
    cuts = [(name[: m.start()], name[m.end() :]) for m in re.finditer(r"[ ._:|,(/-]+", name[:100])]
    found = [
        (asset.strip(" '\"()[]"), field.strip(" '\"()[]"))
        for cut in cuts
        for asset, field in (cut, cut[::-1])
        if role(field) and re.search(r"\w", asset)
    ]
    return min(found, key=lambda parts: len(parts[0]), default=None)


def close_among(bars: Sequence[Floats]) -> int | None:
    """Return which of four columns is the close, if by their values they are one asset's bars."""
    table = np.array(bars)[:, np.isfinite(bars).all(axis=0)]
    if len(table) != 4 or table.shape[1] < 8 or not (table > 0).all():
        return None
    top, bottom = table.max(axis=0), table.min(axis=0)
    for start, high, low, close in permutations(range(4)):
        if (table[high] != top).any() or (table[low] != bottom).any():
            continue
        gain = table[close] - table[start]
        # Four assets at four levels are ordered too, but neither cross nor stay so near.
        crosses = min(np.mean(gain > 0), np.mean(gain < 0)) > 0.1
        near = np.median(top - bottom) < 6 * np.median(np.abs(np.diff(table[close])))
        overnight, reverse = (
            np.abs(table[a, 1:] - table[b, :-1]).mean() for a, b in ((start, close), (close, start))
        )
        if crosses and near and overnight < reverse:
            return close
    return None
