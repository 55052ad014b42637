"""Tell the columns' names from the lines of metadata around them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...tables.dates import TIME_NAME, is_date
from . import fields
from .cells import is_missing, is_number, tidy
from .sources import Row

_UNIT = re.compile(r"[(\[].*[)\]]|units?|%|")
_SMALL_WORD = re.compile(
    "the|an?|of|in|on|at|to|by|for|from|with|and|or|is|are|was|were|this|that"
    "|der|die|das|und|von|le|la|les|de"
)
NAMING = re.compile(
    r"<?(?:(?:.*[ _])?(?:tickers?|symbols?|ric|security|instrument|asset|stock|series|names?|title"
    r"|description|mnemonic|code|variable)|tic)>?:?",
    re.IGNORECASE,
)


def is_prose(row: Row, separator: str | None, width: int) -> bool:
    """Tell whether a line above data of this width is a sentence that the separator has cut up."""
    words = " ".join(map(str, row)).split()
    small = sum(bool(_SMALL_WORD.fullmatch(word)) for word in words) * any(
        len(word) > 4 for word in words
    )
    if separator == " ":
        too_many = len(row) > width + (row[0] == "#") and (
            small or row[0] == "#" or len(row) > width + 2
        )
        return bool(
            too_many or (small > 1 and len(words) > 4) or (small and words[-1].endswith("."))
        )
    clauses = separator is not None and all(str(cell)[:1].islower() for cell in row[1:])
    return clauses and small > 1 and words[-1].endswith(".") and str(row[0]).count(" ") > 1


@dataclass
class Header:
    """Each column's name, any asset that a second line gives it, and the rows that say so."""

    names: list[str]
    assets: list[str] | None
    rows: list[int]


@dataclass
class Heading:
    """The rows above the data, and which columns of the data hold numbers and dates."""

    rows: list[Row]
    lines: list[int]
    numeric: list[int]
    dated: list[int]

    def header(self) -> Header | None:
        """Find the names on one row or on two, if there are any."""
        named = [k for k in range(len(self.rows)) if self._has_names(k)]
        if named[1:] and (found := self._with_index_names(*named[-2:])):
            return found
        if found := self._fields_and_assets(named):
            return found
        wide = [k for k in named if len(self._given(k)) >= len(self.numeric) - 1 + bool(self.dated)]
        wide = wide or [k for k in named if len(self._given(k)) >= len(self.numeric)]
        if not wide:
            return None
        best = self._best(wide)
        if not _distinct(self._over_numbers(self.rows[best])):
            for lower in best, *wide[::-1]:
                if found := self._pair(lower, [k for k in named if k < lower]):
                    return found
        return Header(list(map(tidy, self.rows[best])), None, [best])

    def _with_index_names(self, upper: int, lower: int) -> Header | None:
        """Join the row on which pandas names several labels of rows to the names above it."""
        names, labels = (list(map(tidy, self.rows[k])) for k in (upper, lower))
        beside = 1 < len(labels) < len(names) and all(labels) and not any(names[: len(labels)])
        whole = labels + names[len(labels) :]
        return Header(whole, None, [upper, lower]) if beside and _distinct(whole) else None

    def _label(self, k: int) -> str:
        """Return what a row has above the dates."""
        place = self.dated[0] if self.dated else 0
        return tidy(self.rows[k][place]) if place < len(self.rows[k]) else ""

    def _says_names(self, k: int) -> bool:
        return self._label(k) == "" or bool(NAMING.fullmatch(self._label(k)))

    def _given(self, k: int) -> list[str]:
        return [tidy(cell) for cell in self.rows[k] if cell != ""] + [""] * (self._label(k) == "")

    def _has_names(self, k: int) -> bool:
        given = [cell for cell in self.rows[k] if cell != ""]
        if any(map(is_date, given)) or all(map(is_missing, given)):
            return False
        # Tickers may be numbers, and so may metadata.
        coded = self.dated and (self._says_names(k) or TIME_NAME.fullmatch(self._label(k)))
        return bool(coded) or 2 * sum(map(is_number, given)) < len(given) or len(self.rows) == 1

    def _over_numbers(self, row: Sequence[str]) -> list[str]:
        return [tidy(row[j]) if j < len(row) else "" for j in self.numeric]

    def _filled(self, k: int) -> list[str]:
        """Repeat a merged cell over the columns that it covers."""
        row = list(map(tidy, self.rows[k])) + [""] * (self.numeric[-1] + 1 - len(self.rows[k]))
        if len(self.dated) == 1:
            row[self.dated[0]] = ""
        for j in range(1, len(row)):
            row[j] = row[j] or row[j - 1]
        return row

    def _best(self, wide: list[int]) -> int:
        def quality(k: int) -> tuple[bool, ...]:
            units = all(_UNIT.fullmatch(cell) for cell in self._given(k)[1:] or ["x"])
            whole = _distinct(self._over_numbers(self.rows[k]))
            labelled = bool(self.dated and TIME_NAME.fullmatch(self._label(k)))
            return not units, whole, labelled, bool(self.dated) and self._says_names(k)

        ranks = {k: (*quality(k), len(set(self._given(k)))) for k in wide}
        top = max(ranks.values())
        best = [k for k in wide if ranks[k] == top]
        if top[3] and self._label(best[0]) != self._label(best[-1]):
            return best[0]  # a name, and then codes for the same series
        if best[1:] and self.rows[best[-2]] == self.rows[best[-1]]:  # each name is merged down
            return best[-1]
        if best[1:] and best[-2] + 1 == best[-1] and not self._label(best[-2]).endswith(":"):
            first, second = (self.lines[k] for k in best[-2:])
            raise ValueError(
                f"Line {first} or line {second} could be the header. Pass its number as header=."
            )
        return best[-1]

    def _fields_and_assets(self, named: list[int]) -> Header | None:
        def has_fields(k: int) -> bool:
            names = set(self._over_numbers(self._filled(k)))
            return fields.are_fields(names) or all(map(fields.role, names))

        known = [k for k in named if self.numeric and has_fields(k)]
        return self._pair(known[-1], [k for k in named if k not in known]) if known else None

    def _pair(self, lower: int, others: list[int]) -> Header | None:
        """Find the row that says whose the fields in the row ``lower`` are."""
        names = self._filled(lower)
        own = self._over_numbers(names)

        def fits(k: int) -> bool:
            assets = self._over_numbers(self._filled(k))
            if len(self.rows[k]) <= min(self.dated + self.numeric):  # a title, above labels
                return False
            if not all(assets) or len(set(zip(assets, own, strict=True))) < len(own):
                return False
            # Above distinct fields, a title or a currency would fit as well as an asset.
            return not _distinct(own) or self._says_names(k)

        if not all(own) or not (found := list(filter(fits, others))):
            return None
        upper = max(found, key=lambda k: (self._says_names(k), len(set(self._filled(k)))))
        written = list(map(tidy, self.rows[lower])) + [""] * (len(names) - len(self.rows[lower]))
        for j in self.numeric:
            written[j] = names[j]
        # pandas puts the name of the dates on a row of its own.
        corner = [k for k in range(len(self.rows)) if TIME_NAME.fullmatch(self._label(k))]
        if len(self.dated) == 1 and self.dated[0] < len(written):
            written[self.dated[0]] = self._label(corner[-1]) if corner else ""
        alone = [k for k in corner if len(self._given(k)) == 1]
        return Header(written, self._filled(upper), [upper, lower, *alone])


def _distinct(names: Sequence[str]) -> bool:
    return all(names) and len(set(names)) == len(names)
