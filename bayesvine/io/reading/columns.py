"""What each column of a table holds, and its cells as numbers or text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...support.arrays import Floats
from ...tables.frames import listed
from . import cells
from .conventions import vendor_of
from .decisions import Options
from .sources import Sheet

_UNNAMED = re.compile(r"|(?i:unnamed: ?0(\.\d)?)|#|\.\.\.1|(?i:row\.?names)")
_COUNTER = re.compile(r"X(\.\d)?|(?i:index|level_0|row|obs|no\.?|nr\.?)")
_CODE = re.compile(
    r"<?(.*[ _.])?(id|no|code|cd|flags?|qc|status|site|station|permno|permco|gvkey|cusip|secid)>?",
    re.IGNORECASE,
)


def find(names: Sequence[Any], name: Any) -> int:
    """Return the place of a name, in another case if need be."""
    wanted = unicodedata.normalize("NFC", str(name)).strip()
    for fold in str, str.casefold:
        found = [j for j, own in enumerate(names) if fold(str(own)) == fold(wanted)]
        if len(found) == 1:
            return found[0]
    problem = "Several columns are named" if found else "There is no column"
    raise ValueError(f"{problem} {name!r}. The columns are {listed(names, 60)}.")


def find_all(names: Sequence[Any], wanted: Iterable[Any]) -> list[int]:
    """Do that for each of thousands."""
    counts, places = Counter(names), {name: j for j, name in enumerate(names)}
    return [places[name] if counts[name] == 1 else find(names, name) for name in wanted]


class Columns:
    """The columns of a table, to be told apart and read."""

    def __init__(self, body: Sheet, options: Options, notes: list[str]) -> None:
        self.names: list[Any] = list(body.names or ())
        self.assets, self.lines, self.labels = body.assets, body.lines, body.labels
        self.separator, self.options, self.notes = body.separator, options, notes
        self.cells: list[Sequence[Any]] = list(zip(*body.rows, strict=True))
        self._kinds: dict[int, str] = {}
        self._read: dict[int, Floats] = {}
        self.first_day, self._flags = body.first_day, dict[str, list[Any]]()
        self._vendor = vendor_of(self.names)
        for j, name in enumerate(self.names if self._vendor and options.na_values != () else ()):
            self._blank(j, self._vendor.codes(name))  # type: ignore[union-attr]

    def _blank(self, j: int, codes: list[Any]) -> None:
        """Take a vendor's codes out of a column."""
        assert self._vendor is not None
        distinct = set(self.cells[j]) if codes else ()
        if found := {c for c in distinct if c in codes or cells.number(c, ".") in codes}:
            self.cells[j] = ["" if cell in found else cell for cell in self.cells[j]]
            self.notes.append(
                f"Read {listed(sorted(set(map(cells.tidy, found))))} in {self.names[j]!r} as "
                f"missing, as {self._vendor.name} means it. To keep them, pass na_values=[]."
            )

    def cell(self, j: int, k: int) -> str:
        """Describe a cell, for a message."""
        return f"Column {self.names[j]!r} holds {self.cells[j][k]!r:.60} on line {self.lines[k]}"

    def names_of(self, places: Sequence[int]) -> list[str] | None:
        """Return the names by which a user would mean some columns, if each has its own."""
        names = list(map(str, self.names))
        return (
            [names[j] for j in places] if all(names.count(names[j]) == 1 for j in places) else None
        )

    def as_earlier(self, decision: str) -> list[int]:
        """Find the columns that an earlier file's decision named, if this one has them all."""
        names, wanted = list(map(str, self.names)), self.options.earlier.get(decision)
        has = isinstance(wanted, list) and all(names.count(name) == 1 for name in wanted)
        return list(map(names.index, wanted or ())) if has else []

    def is_unnamed(self, j: int) -> bool:
        """Tell whether the file gives a column no name of its own."""
        return not isinstance(self.names[j], str) or bool(_UNNAMED.fullmatch(self.names[j]))

    def is_code(self, j: int) -> bool:
        """Tell whether a column is named like one of identifiers or flags."""
        return bool(_CODE.fullmatch(str(self.names[j])))

    def kind(self, j: int) -> str:
        """Return ``"numbers"``, or what the column holds instead."""
        if j not in self._kinds:
            self._kinds[j] = self._kind(j)
        return self._kinds[j]

    def _kind(self, j: int) -> str:
        column, name = self.cells[j], self.names[j]
        if all(map(cells.is_missing, column)):
            return "empty"
        if not cells.mostly(lambda c: c == cells.UNCALCULATED or cells.is_number(c), column):
            # What follows every number is a unit, and no flag.
            flagged = cells.mostly(
                lambda c: cells.is_number(c) or bool(cells.unflagged(c)[1]), column
            )
            return "numbers" if flagged and any(map(cells.is_number, column)) else "text"
        if isinstance(name, str) and (self.is_unnamed(j) or _COUNTER.fullmatch(name)):
            values = self.rough(j)
            whole = bool(np.all((values >= 0) & (values == np.floor(values))))
            # A subset or a shuffle of rows keeps their numbers.
            if whole and j == 0 and self.is_unnamed(j) and len(set(values)) == len(values):
                return "row numbers"
            if whole and (j < 3 or self.is_unnamed(j)) and np.all(np.diff(values) == 1):
                return "row numbers"
        if self.is_code(j) and len(column) > 2 and len(set(column)) == 1:
            return "a code"
        return "numbers"

    def rough(self, j: int, rows: Iterable[int] | None = None) -> Floats:
        """Read a column without complaint, to judge what it is. Any other cell is NaN."""
        column = self.cells[j] if rows is None else [self.cells[j][k] for k in rows]
        try:
            return np.array(column, float)
        except ValueError:
            mark = self.options.decimal or cells.marks_shown(column)[0] or "."
            return np.array([cells.number(cell, mark) for cell in column], float)

    @cached_property
    def _shown(self) -> list[tuple[str | None, int | None]]:
        return list(map(cells.marks_shown, self.cells))

    @cached_property
    def _marks_seen(self) -> set[str]:
        shown = enumerate(self._shown)
        seen = {mark for j, (mark, _) in shown if mark and self.kind(j) == "numbers"}
        return seen or ({"."} if self.separator == "," else set())

    def _mark(self, j: int) -> str:
        """Settle a column's decimal mark: by its own cells, or else by the other columns'."""
        if self.options.decimal is not None:
            return self.options.decimal
        mark, doubtful = self._shown[j]
        if not self._marks_seen and (earlier := self.options.earlier.get("decimal")):
            return earlier
        self.options.settle("decimal", mark)
        if doubtful is not None and len(self._marks_seen) != 1:
            raise ValueError(
                f"{self.cell(j, doubtful)}, which is ambiguous: the mark may be the decimal "
                "one, or group thousands. Pass decimal='.' or decimal=','."
            )
        return mark or min(self._marks_seen, default=".")

    def numbers(self, j: int) -> Floats:
        """Read a column, and refuse any cell that is neither a number nor missing."""
        if j not in self._read:
            self._read[j] = values = self._numbers(j, self._mark(j))
            meaning = self._vendor and self._vendor.sign_means(self.names[j])
            if meaning and (values < 0).any():
                np.abs(values, out=values)
                self.notes.append(
                    f"Left out the minus signs in {self.names[j]!r}, which mark {meaning}."
                )
        return self._read[j]

    def flag_notes(self) -> list[str]:
        """Say which flags the columns that were read had."""
        names = dict.fromkeys(name for own in self._flags.values() for name in own)
        said = (
            f"Set aside the flags {listed(sorted(self._flags))} after values of {listed(names, 6)}."
        )
        return [said] * bool(names)

    def _numbers(self, j: int, mark: str) -> Floats:
        column, values, errors = self.cells[j], np.empty(len(self.lines)), []
        for k, written in enumerate(column):
            try:  # most cells are plain; but to Python 1_000 is a number too
                values[k] = float(
                    written
                    if type(written) is not str or (mark == "." and "_" not in written)
                    else ""
                )
                continue
            except (ValueError, OverflowError):
                cell, flag = cells.unflagged(written) if written else ("", "")
            value = cells.number(cell, mark) if cell != "" else None
            if flag:
                self._flags.setdefault(flag, []).append(self.names[j])
            if cell == cells.UNCALCULATED:
                raise ValueError(
                    f"Column {self.names[j]!r} holds formulas that were never calculated, from "
                    f"line {self.lines[k]}. Open the workbook in a spreadsheet and save it, or "
                    "leave the column out with columns=."
                )
            if value is None and not cells.is_missing(cell):
                raise ValueError(
                    f"{self.cell(j, k)}, which is not a number with the decimal mark {mark!r}. "
                    "Correct it, name it in na_values=, or leave the column out with columns=."
                )
            values[k] = np.nan if value is None else value
            errors += [k] if value is None and cells.SHEET_ERROR.fullmatch(cell) else []
        if errors:
            self.notes.append(
                f"{self.cell(j, errors[0])}; error cells ({len(errors)} in this column) are read "
                "as missing."
            )
        return values

    def text(self, j: int) -> np.ndarray:
        """Read a column as text, with None where it is missing."""
        read = (
            None if cells.is_missing(cell) else unicodedata.normalize("NFC", str(cell))
            for cell in self.cells[j]
        )
        return np.fromiter(read, object, len(self.lines))
