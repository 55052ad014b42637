"""The abbreviations of time zones."""

import re
from collections.abc import Iterable

_BY_OFFSET = {
    "-10:00": "HST",
    "-09:00": "AKST",
    "-08:00": "PST AKDT",
    "-07:00": "MST PDT",
    "-06:00": "MDT",
    "-05:00": "EST CDT",
    "-04:00": "EDT",
    "-03:30": "NST",
    "-03:00": "ADT BRT",
    "-02:30": "NDT",
    "+00:00": "WET",
    "+01:00": "CET MEZ BST WEST WAT",
    "+02:00": "CEST MESZ EET SAST CAT",
    "+03:00": "EEST MSK EAT IDT",
    "+05:00": "PKT",
    "+07:00": "WIB ICT",
    "+08:00": "HKT SGT AWST",
    "+09:00": "JST KST",
    "+09:30": "ACST",
    "+10:00": "AEST",
    "+10:30": "ACDT",
    "+11:00": "AEDT",
    "+12:00": "NZST",
    "+13:00": "NZDT",
}
OFFSETS = {name: offset for offset, names in _BY_OFFSET.items() for name in names.split()}
# Each of these is several zones, but the name of the other season shows which.
_BY_COMPANION = {
    "CST": {"CDT": "-06:00"},
    "AST": {"ADT": "-04:00"},
    "IST": {"IDT": "+02:00", "GMT": "+01:00"},
}
NAMES = frozenset({*OFFSETS, *_BY_COMPANION, "UTC", "GMT", "ET", "CT", "MT", "PT"})
_AFTER_CLOCK = re.compile(r":\d\d(?:\.\d+)?(?: ?[ap]m)? ?([a-z]{1,4}t)\b(?![-+]\d)", re.IGNORECASE)


def with_offsets(cells: Iterable[object]) -> tuple[list[object], str]:
    """Write the offsets that the other cells settle, and name any zone that stays in doubt."""
    cells = list(cells)
    found = {
        k: m for k, c in enumerate(cells) if isinstance(c, str) and (m := _AFTER_CLOCK.search(c))
    }
    names, doubtful = {match[1].upper() for match in found.values()}, set()
    for k, match in found.items():
        if (name := match[1].upper()) in OFFSETS or name == "GMT":
            continue
        if offsets := [x for other, x in _BY_COMPANION.get(name, {}).items() if other in names]:
            cells[k] = match.string[: match.start(1)] + offsets[0] + match.string[match.end(1) :]
        else:
            doubtful.add(name)
    return cells, min(doubtful, default="")
