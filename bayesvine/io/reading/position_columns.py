"""What each column of a table of positions means. None that could matter is passed over."""

import re
from collections import defaultdict

from ...tables.currencies import CODES, HUNDREDTHS
from ...tables.dates import DATE_NAME, is_date
from ...tables.frames import listed
from . import cells
from .columns import Columns

SIDES = dict.fromkeys(["long", "l", "buy", "b", "bought", "+", "1"], 1)
SIDES |= dict.fromkeys(["short", "s", "sell", "sold", "sell short", "short sell", "-1"], -1)
ASSET = r"asset|ticker|symbol|security|instrument|stock"
CURRENCY = r"currenc|\b(ccy|crncy|curr?)\b|w(ä|ae)hrung|devise|moneda|divisa"
# The first that a heading matches is its role.
_ROLES = {
    "terms": r"strike|expir|maturit|\b(delta|gamma|vega|theta)\b|put.?call|call.?put|leverage"
    r"|hedge|underlying|lot.?size|price.?factor|conversion",
    "aside": r"gain|\bchange|\bchg|return|yield|p ?[&/n] ?l\b|profit|cost|book.?val|\bbasis"
    r"|dividend|accru|income|interest|\bfees?\b|commission|coupon|\bpar\b|purchas|acqui|\bavg"
    r"|average|entry|settle|(trade|open|buy).?(date|price)|einstand|benchmark|market.?cap|volume"
    r"|\b(beta|id|isin|cusip|sedol|figi|permno|wkn|code|no|nr|number|rank|rating)\b(?!\.? of)",
    "multiplier": r"multiplier|\bmult\b|contract.?size|point.?value",
    "rate": r"(fx|exchange|currency|spot).?rate|^fx$|wechselkurs",
    "weight": r"weight|\bwgt|\bwt\b|alloc|gewicht|anteil\b|poids|peso|percent|pct|%|^share$",
    "value": r"value|amount|exposure|notional|\bmv\b|wert\b|betrag|montant",
    "price": r"price|\b(px|last|close|kurs|cours|preis)\b",
    "quantity": r"shares|units|quantit|qty|holding|position|contracts|st(ü|ue|u)ck|anzahl|menge",
    "row": r"^(row|#|index)$",
}
_TEXT_ROLES = {
    "terms": _ROLES["terms"],
    "side": r"\bside\b|direction|long.{0,3}short|\bl/?s\b|buy.{0,3}sell|\bb/s\b",
    "currency": CURRENCY,
    "group": r"group|gruppe|sector|strategy|desk|\bbook\b|industry|region|country|account"
    r"|portfolio|fund|sleeve|branche",
    "aside": rf"{_ROLES['aside']}|{ASSET}|name|descr|note|comment|remark|exchange|market|issuer"
    r"|location|titel|company|type|class",
}
_FUTURES = re.compile(r"(?i)\b(futures?|fut|cfds?|forwards?|fwd)\b")
_NONLINEAR = re.compile(r"(?i)\b(puts?|calls?|options?|opt|warrants?|swaps?|swaptions?|cds)\b")
_TYPE = re.compile(r"(?i)type|class|kind|product|instrument|categor|right")


def texts(table: Columns, j: int) -> list[str]:
    """Return a column as text, which is empty where it is missing."""
    return ["" if cells.is_missing(cell) else cells.tidy(cell) for cell in table.cells[j]]


def _named(name: str, roles: dict[str, str]) -> str | None:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).strip()
    return next((role for role, form in roles.items() if re.search(form, words, re.I)), None)


def _role(table: Columns, j: int) -> str | None:
    name, words = str(table.names[j]), set(texts(table, j)) - {""}
    if not words or table.kind(j) in ("row numbers", "a code"):
        # A blank column of sizes is still one.
        return role if (role := _named(name, _ROLES)) in ("quantity", "value") else "blank"
    labelled = _named(name, _TEXT_ROLES)
    if labelled in ("terms", "side"):
        return labelled
    if (
        DATE_NAME.fullmatch(name)
        or re.search("(?i)as.?of|stichtag", name)
        or all(map(is_date, words))
    ):
        return "aside" if _named(name, _ROLES) == "aside" else "date"
    if table.kind(j) == "numbers":
        return _named(name, _ROLES) or (labelled if labelled == "group" else None)
    folded = {word.casefold() for word in words}
    if labelled != "group" and folded <= set(SIDES) and any(len(word) > 1 for word in folded):
        return "side"
    if labelled is None and words <= CODES | set(HUNDREDTHS):
        return "currency"
    # Sizes that are no numbers are refused when they are read.
    sized = _named(name, _ROLES) in ("quantity", "value", "weight", "multiplier")
    return labelled or (
        _named(name, _ROLES) if sized and re.search(r"\d", "".join(words)) else None
    )


def roles_of(table: Columns, key: int) -> dict[str | None, list[int]]:
    """Return the columns that have each role, and refuse those that cannot be used."""
    found: dict[str | None, list[int]] = defaultdict(list)
    for j in range(len(table.names)):
        if j != key:
            found[_role(table, j)].append(j)
    _refuse_derivatives(table, key, found["terms"])
    numeric = [j for j in found[None] if table.kind(j) == "numbers"]
    if not (found["weight"] or found["value"] or found["quantity"]):
        if len(numeric) != 1:
            raise ValueError(
                f"It has {len(numeric)} columns of numbers that could size its positions. Name "
                "just one of its columns quantity, value or weight."
            )
        found["bare"] = [numeric.pop()]
    if unknown := numeric + found["rate"] * (not found["currency"]):
        raise ValueError(
            f"Its column {listed(table.names[j] for j in unknown)} could change the answer, but is "
            "not one that is known. Remove it, or name it asset, quantity, value, weight, side, "
            "currency, multiplier, group or date."
        )
    for role in "side", "currency", "multiplier", "date":
        if len({tuple(table.cells[j]) for j in found[role]}) > 1:
            names = listed(table.names[j] for j in found[role])
            raise ValueError(f"Its columns {names} could each be the {role}. Keep one.")
    found["group"].sort(key=lambda j: str(table.names[j]).casefold() != "group")
    if other := [table.names[j] for j in found[None] if table.kind(j) != "numbers"]:
        table.notes.append(f"The text in {listed(other)} was not used.")
    return found


def _refuse_derivatives(table: Columns, key: int, terms: list[int]) -> None:
    for j, name in enumerate(table.names):
        typed = _TYPE.search(str(name))
        for word in () if j == key or table.kind(j) == "numbers" else texts(table, j):
            # In a description, a strike tells an option from a company's name.
            if (_NONLINEAR.search(word) and (typed or re.search(r"\d", word))) or (
                typed and word in ("P", "C")
            ):
                terms = [j, *(own for own in terms if own != j)]
    if terms:
        raise ValueError(
            f"Its column {listed(table.names[j] for j in terms)} describes an option, or another "
            "position whose gain is not its size times a price's move. Remove such rows and "
            "columns, and give their payoff to risk.forecast as pnl=."
        )


def futures(table: Columns) -> list[bool]:
    """Tell which rows are contracts that cost nothing to enter."""
    kinds = [texts(table, j) for j, name in enumerate(table.names) if _TYPE.search(str(name))]
    return [any(_FUTURES.search(own[k]) for own in kinds) for k in range(len(table.lines))]
