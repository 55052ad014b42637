"""Choose among the series of the files: by name, by field, or one price for each asset."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from ...tables.frames import listed
from . import fields
from .columns import Columns, find, find_all
from .series import Series

_PACKED = (".gz", ".zip")
_KINDS = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", ".dat", ".html", ".htm", ".rdb")


@dataclass
class Source:
    """A file, with the series that are still in the running."""

    path: Any
    table: Columns
    series: list[Series]

    @property
    def stem(self) -> str:
        """The file's name without its endings, but with those of tickers, such as BRK.B."""
        name = Path(Path(self.path).name)
        for endings in _PACKED, _KINDS:
            name = Path(name.stem) if name.suffix.lower() in endings else name
        return str(name)

    def numeric(self) -> list[Series]:
        """Return the series of numbers."""
        return [one for one in self.series if self._kind(one) == "numbers"]

    def _kind(self, one: Series) -> str:
        kind = self.table.kind(one.column)
        dated = any(other.rows.timestamps for other in self.series[:1])
        return "labels" if kind == "numbers" and dated and not one.rows.timestamps else kind

    def take(self, names: Sequence[Any]) -> bool:
        """Keep the columns of these names as they are, if the file has them all."""
        try:
            places = find_all([one.name for one in self.series], names)
        except ValueError:
            return False
        self.series = [self.series[j] for j in places]
        for one in self.series:
            kind = self.table.kind(one.column)
            if kind == "empty" or (kind == "text" and not self.table.options.keep_text):
                raise ValueError(
                    f"{self.table.cell(one.column, 0)}, and has no numbers. Leave it out of "
                    "columns=."
                )
        return True

    def narrow(self, idle: list[int], quiet: bool) -> None:
        """Keep the numbers, and of each asset the field that the options ask for."""
        table, options = self.table, self.table.options
        left = defaultdict(list, {"more dates": [table.names[j] for j in idle]} if idle else {})
        kept, dated = [], any(one.rows.timestamps for one in self.series[:1])
        for one in self.series:
            kind = self._kind(one)
            if kind == "numbers" or (
                kind == "text" and options.keep_text and bool(one.rows.timestamps) == dated
            ):
                kept.append(
                    one if one.name != "" else replace(one, name=f"column {one.column + 1}")
                )
            elif one.name != "" or kind != "empty":
                left[kind].append(one.name if one.name != "" else f"number {one.column + 1}")
        for kind, names in ({} if quiet else left).items():
            plural = "s" * (len(names) > 1)
            table.notes.append(f"Left out the column{plural} {listed(names, 60)} ({kind}).")
        self.series = kept
        if not self.numeric():
            raise ValueError(
                "No column holds numbers. Check the file, and pass sep= for an unusual separator."
            )
        if options.prices or options.field is not None:
            self._one_field()
        elif not quiet:
            self._note_fields()

    def _assets(self) -> dict[str, list[Series]]:
        assets = defaultdict(list)
        for one in self.numeric():
            if one.asset is not None:
                assets[one.asset].append(one)
        return assets

    def _note_fields(self) -> None:
        for own in self._assets().values():
            names = [one.field for one in own]
            if own[1:] and (fields.are_fields(names) or any(o.role == "close" for o in own)):
                self.table.notes.append(
                    f"The columns {listed(one.name for one in own)} are fields of one asset, and "
                    "not assets of their own. For one price of each asset, pass prices=True."
                )
                return

    def _drop_volumes(self) -> None:
        """Leave out a volume that would pass for a price, as it has none beside it."""
        assets = self._assets()
        alone = (one for one in self.numeric() if not assets.get(one.asset or "", [])[1:])
        lone = [one for one in alone if fields.is_volume(f"{one.name} {one.field}")]
        if len(lone) == len(self.numeric()):
            raise ValueError("It has volumes, but no prices. Check that this is the right file.")
        if gone := set(map(id, lone)):
            self.series = [one for one in self.series if id(one) not in gone]
            self.table.notes.append(f"Left out {listed(one.name for one in lone)} (volumes).")

    def _one_field(self) -> None:
        if (wanted := self.table.options.field) is None:
            self._drop_volumes()
        assets = self._assets()
        if wanted is not None and not assets:
            assets = {"": self.numeric()}
        chosen = {asset: _field(own, wanted) for asset, own in assets.items()}
        dropped = {id(one) for own in assets.values() for one in own}
        self.series = [one for one in self.series if id(one) not in dropped] + [
            # A file's only column keeps its name, as it would without the option.
            replace(one, name=asset or (self.stem if assets[asset][1:] else one.name))
            for asset, one in chosen.items()
        ]
        place = {asset: own[0].column for asset, own in assets.items()}
        self.series.sort(key=lambda one: place.get(one.asset or "", one.column))
        if wanted is None and any(own[1:] for own in assets.values()):
            used = {one.field: one.role for one in chosen.values()}
            self.table.options.settle("field", next(iter(used)) if len(used) == 1 else None)
            said = (f"{field!r}" + f", the {role}," * bool(role) for field, role in used.items())
            taken = " or ".join(islice(said, 3))
            self.table.notes.append(f"Took {taken} as the price, and left out the other fields.")


def _field(own: list[Series], wanted: str | None) -> Series:
    names = [one.field for one in own]
    if wanted is not None:
        return own[find(names, wanted)]
    for role in fields.PRICES:
        if len(found := [one for one in own if one.role == role]) == 1:
            return found[0]
        if found:
            break
    if bare := [one for one in own if one.field == one.asset]:
        return bare[0]
    if own[1:]:
        raise ValueError(f"It is not clear which of {listed(names)} is the price. Pass field=.")
    return own[0]


def name_by_file(sources: Sequence[Source]) -> None:
    """Name a file's only series by its stem, and put the stem before names that are unclear."""
    stems = Counter(source.stem for source in sources)
    names = Counter(one.name for source in sources for one in source.series)
    for source in sources:
        numeric = source.numeric()
        clash = any(names[one.name] > 1 for one in source.series)
        if stems[source.stem] > 1:
            if clash:
                raise ValueError(
                    f"Several files are named {source.stem!r}. Give each asset's file once, under "
                    "a name of its own."
                )
            continue
        prefix = clash or any(one.asset == "" for one in numeric)
        source.series = [
            replace(one, name=source.stem)
            if numeric == [one]
            else replace(one, name=f"{source.stem} {one.name}" if prefix else one.name)
            for one in source.series
        ]
