"""Numbers as people write them, and the cells that are none."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

from ...tables.dates import is_date

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "n. a.", "nan", "-nan", "nat", "null", "none", "nil", "nd"}
    | {"<na>", "missing", "#n/a", "#na", "#n/a n/a", "#nv", "\\n", "n.v.", "n/d", "nc"}
    | {"-", "--", "---", "\u2013", "\u2014", ".", "..", "...", "?", ":"}
)
UNCALCULATED = "=?"  # stands for a workbook's formula that has no result
SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")

_DRESSED = re.compile(r"(\()?([-+])? ?[$€£¥₹]? ?([-+])?(.*?) ?[$€£¥₹]? ?(%)?(?(1)\))", re.DOTALL)
# No k, M or bn, and no b that touches its number: those may be multipliers.
_FLAGGED = re.compile(
    r"(.*?[\d%):.]) ?(\*{1,3}|[†‡]|[(\[](?:[^\W\d]{1,2}|\d)[)\]]|(?<= )(?!bn)[b-finprsuz]{1,3}"
    r"|[cefpruPREF]|[¹²³⁰-⁹ᵃ-ᵿʳ]{1,2})"
)
_RAISED = re.compile("[¹²³⁰⁴-⁹]")  # which would turn into plain digits
_DOUBTFUL = re.compile(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NUMBERS = {
    mark: re.compile(
        rf"(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{other} '’]\d{{3}})+"
        rf"|(?:{re.escape(other)}\d\d)+,\d{{3}}))"
        rf"(?:{re.escape(mark)}\d*)?|{re.escape(mark)}\d+)(?:[eE][-+]?\d{{1,4}})?|(?i:inf|infinity)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: Any) -> bool:
    """Tell whether a cell says that there is no value."""
    return isinstance(cell, str) and (cell.lower() in MISSING or bool(SHEET_ERROR.fullmatch(cell)))


def number(cell: Any, mark: str) -> float | None:
    """Read a number whose decimal mark is ``mark``. A percentage becomes a fraction."""
    if not isinstance(cell, str):
        return float(cell)
    if len(cell) > 60 or _RAISED.search(cell):
        return None
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    match = _DRESSED.fullmatch(text)
    if not match or not _NUMBERS[mark].fullmatch(match[4]) or (match[2] and match[3]):
        return None
    digits = re.sub(r"[, '’]" if mark == "." else r"[. '’]", "", match[4]).replace(",", ".")
    if match[5] and digits[-1] in "0123456789.":  # by the exponent, so that 1.1% is exactly 0.011
        mantissa, _, exponent = digits.lower().partition("e")
        digits = f"{mantissa}e{int(exponent or 0) - 2}"
    return -float(digits) if match[1] or "-" in (match[2], match[3]) else float(digits)


def is_number(cell: Any) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def unflagged(cell: Any) -> tuple[Any, str]:
    """Split a flag, such as p or a star, from a number or from a missing value."""
    match = isinstance(cell, str) and len(cell) < 60 and _FLAGGED.fullmatch(cell)
    valued = match and (is_number(match[1]) or is_missing(match[1]))
    return (match[1], match[2]) if match and valued else (cell, "")


def is_value(cell: Any) -> bool:
    """Tell whether a cell is a number or a date."""
    return is_number(cell) or is_date(cell)


def marks_shown(cells: Sequence[Any]) -> tuple[str | None, int | None]:
    """Return the decimal mark of the first cell that allows only one, or else a cell in doubt."""
    doubtful = None
    for k, written in enumerate(cells):
        if isinstance(written, str) and ("." in written or "," in written):
            if doubtful is not None and _DOUBTFUL.fullmatch(written):  # only to be quick
                continue
            cell = unflagged(written)[0]
            point, comma = number(cell, "."), number(cell, ",")
            if (point is None) != (comma is None):
                return "," if point is None else ".", None
            if doubtful is None and point != comma:
                doubtful = k
    return None, doubtful


def mostly(test: Callable[[Any], bool], cells: Sequence[Any]) -> bool:
    """Tell whether at least half of the cells that are not missing pass a test, from a sample."""
    present = [cell for cell in cells[:: len(cells) // 500 + 1] if not is_missing(cell)]
    present = present or [cell for cell in cells if not is_missing(cell)]
    return bool(present) and 2 * sum(map(test, present)) >= len(present)


def tidy(cell: Any) -> str:
    """Return a cell as a name."""
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    return " ".join(unicodedata.normalize("NFC", text).split())
