"""What some vendors mean by certain values. A vendor is one more entry, and needs no code."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

# Names of what stays with a security when its ticker changes, or passes to another.
LASTING = re.compile(r"<?l?(permno|gvkey|secid|isin|sedol|figi|perm_?id|cusip)>?", re.IGNORECASE)


class Vendor(NamedTuple):
    """A source of files. Names are patterns, in any case.

    Attributes
    ----------
    marks
        The names by which its layout is recognised. All must be there.
    missing
        By the names of columns, the numbers and the words that stand for no value.
    unsigned
        The columns in which a minus sign is only a flag, and what it says.
    """

    name: str
    marks: tuple[str, ...]
    missing: dict[str, tuple[Any, ...]]
    unsigned: tuple[str, str] | None = None

    def codes(self, column: Any) -> list[Any]:
        """Return those of a column."""
        return [code for name, own in self.missing.items() if _is(name, column) for code in own]

    def sign_means(self, column: Any) -> str:
        """Say what a column's minus sign means, if it is a flag."""
        return self.unsigned[1] if self.unsigned and _is(self.unsigned[0], column) else ""


_CRSP_PRICES = "(alt|dl|open)?prc|bidlo|askhi"
VENDORS = (
    Vendor(
        "CRSP",
        ("l?permno|permco|retx|shrout",),
        {
            "(dl)?retx?": (-44, -55, -66, -77, -88, -99, *"ABCDEPST"),
            _CRSP_PRICES: (0,),
            "vol": (-99,),
        },
        (_CRSP_PRICES, "a mean of bid and ask on a day without a trade"),
    ),
    Vendor(
        "NDBC",
        ("#?yy(yy)?", "mm", "dd", "hh", "wspd"),
        {
            "wspd|gst|wvht|dpd|apd|vis|tide|ptdy": (99, "MM"),
            "wd(ir)?|mwd|atmp|wtmp|dewp": (999, "MM"),
            "pres|bar": (9999, "MM"),
        },
    ),
)


def _is(pattern: str, name: Any) -> bool:
    return bool(re.fullmatch(pattern, str(name), re.IGNORECASE))


def vendor_of(names: Sequence[Any]) -> Vendor | None:
    """Recognise a layout by its columns' names."""
    fits = (v for v in VENDORS if all(any(_is(mark, n) for n in names[:200]) for mark in v.marks))
    return next(fits, None)
