"""The decisions by which a file is read, in their order. A user can make any of them."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

# What each decides, by its argument of `read_table`.
DECISIONS = {
    "encoding": "Encoding",
    "sep": "Separator",
    "sheet": "Sheet",
    "header": "Header's line",
    "transpose": "Series in rows",
    "decimal": "Decimal mark",
    "dates": "Time columns",
    "dayfirst": "Day first",
    "timezone": "Time zone",
    "by": "Series named by",
    "prices": "One price each",
    "field": "Field",
    "keep_text": "Text kept",
    "columns": "Series",
    "na_values": "Missing codes",
}


@dataclass(frozen=True)
class Options:
    """What a user has decided, as for `read_table`.

    Attributes
    ----------
    earlier, settled
        What an earlier file of the same kind showed, which decides where this one leaves doubt;
        and what this one shows, as it is read.
    """

    dates: str | bool | Sequence[str] = True
    dayfirst: bool | None = None
    decimal: str | None = None
    sep: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: int | Sequence[int] | None = None
    keep_text: bool = False
    prices: bool = False
    field: str | None = None
    by: str | Sequence[str] | None = None
    na_values: Any = None
    timezone: str | None = None
    transpose: bool | None = None
    earlier: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    settled: dict[str, Any] = dataclasses.field(default_factory=dict)

    def settle(self, what: str, value: Any) -> None:
        """Note what a file shows. Files that disagree settle nothing."""
        if value is not None:
            self.settled[what] = value if self.settled.get(what, value) == value else None

    @property
    def given(self) -> dict[str, Any]:
        """The decisions that the user made."""
        usual = {own.name: own.default for own in dataclasses.fields(self) if own.name in DECISIONS}
        return {
            k: getattr(self, k) for k, default in usual.items() if getattr(self, k) is not default
        }

    @property
    def decisions(self) -> dict[str, Any]:
        """All that were made so far, as arguments that would make them again."""
        found = self.settled | self.given
        return {name: found[name] for name in DECISIONS if found.get(name) is not None}


def several(names: Any) -> list[Any]:
    """Return an argument that is one name or line, or some, as a list."""
    return [names] if isinstance(names, str | int) else list(names)
