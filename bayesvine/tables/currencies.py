"""Currencies' codes, and the columns of prices that convert one into another."""

import re
from collections import deque
from collections.abc import Hashable, Iterable

# A price times each column's value to this power is in the base currency.
Legs = dict[Hashable, int]

CODES = frozenset(
    re.findall(
        r"\w+",
        """AED ARS AUD BDT BGN BHD BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HRK HUF IDR
        ILS INR ISK JOD JPY KES KRW KWD KZT LKR MAD MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RON
        RSD RUB SAR SEK SGD THB TRY TWD UAH USD UYU VND ZAR""",
    )
)
SIGNS = {"€": "EUR", "£": "GBP", "¥": "JPY", "₹": "INR", "$": "USD"}
HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS", "USd": "USD"}
_PAIR = re.compile(r"([A-Z]{3})[ /._-]?([A-Z]{3})(?:=X|=| CURNCY)?")


def as_code(text: object) -> str | None:
    """Return a currency's code, from that in any case or from its sign; or else None."""
    code = SIGNS.get(text := str(text).strip(), text if text in HUNDREDTHS else text.upper())
    return code if re.fullmatch("[A-Za-z]{3,4}", code) else None


def code_of(text: object, what: str) -> str:
    """Likewise, but refuse what is no currency."""
    if (code := as_code(text)) is None:
        raise ValueError(f"{what} is {text!r}, which is no currency. Write a code such as EUR.")
    return code


def legs_of(currency: str, base: str, columns: Iterable[Hashable]) -> Legs | None:
    """Find the fewest columns that give the price of a currency in the base, if any do.

    A column that is named by a code holds that price. A pair such as EURUSD holds the price of the
    first in the second.
    """
    links: list[tuple[str, str, Hashable, int]] = []
    for column in columns:
        name = str(column).strip().upper()
        ends = match.groups() if (match := _PAIR.fullmatch(name)) else (name, base)
        links += [(ends[0], ends[1], column, 1), (ends[1], ends[0], column, -1)]
    found: dict[str, Legs] = {currency: {}}
    left = deque([currency])
    while left and base not in found:
        here = left.popleft()
        for start, end, column, power in links:
            if start == here and end not in found:
                found[end] = found[here] | {column: power}
                left.append(end)
    return found.get(base)
