"""Dates that are written with words, in several languages, brought to a few plain forms."""

import datetime
import re
import unicodedata

from .zones import NAMES, OFFSETS

# English, German, French, Spanish, Italian, Portuguese, Dutch and Scandinavian, without accents.
_MONTHS = {
    "Jan": "january januar janner janvier enero gennaio janeiro januari",
    "Feb": "february februar fevrier febrero febbraio fevereiro februari",
    "Mar": "march marz maerz mrz mars marzo marco maart mrt marts",
    "Apr": "april avril abril aprile",
    "May": "may mai mayo maggio maio mei maj",
    "Jun": "june juni juin junio giugno junho",
    "Jul": "july juli juillet julio luglio julho",
    "Aug": "august aout agosto augustus augusti",
    "Sep": "september septembre septiembre settembre setembro",
    "Oct": "october oktober octobre octubre ottobre outubro",
    "Nov": "november novembre noviembre novembro",
    "Dec": "december dezember decembre diciembre dicembre dezembro desember",
}
_DAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag "
    "freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes "
    "miercoles jueves viernes sabado domingo lunedi martedi mercoledi giovedi venerdi sabato "
    "domenica segunda terca quarta quinta sexta maandag dinsdag woensdag donderdag vrijdag "
    "zaterdag zondag mandag tirsdag tisdag onsdag torsdag fredag lordag sondag"
)
_MONTH_OF = {
    word[:length]: month
    for month, words in _MONTHS.items()
    for word in words.split()
    for length in range(3, len(word) + 1)
    if word[:length] != "jui"
}
_SILENT = {day[:length] for day in _DAYS.split() for length in range(2, len(day) + 1)}
_SILENT |= {"de", "del", "of", "den", "le", "feira", "st", "nd", "rd", "er"}

_CLOCK = re.compile(
    r"(?:(?<=\d)t|[ ,]+(?:at |um )?)(\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?)"
    r" ?(?:(z|utc|gmt)?([-+]\d\d)(?::?(\d\d))?|(z|utc|gmt)|"
    rf"({'|'.join(sorted(NAMES, key=len, reverse=True)).lower()}|[a-z]{{1,3}}[sde]t)\b|uhr)?"
    r"(?: ?\(.*\))?"
)
_PERIODS = [
    (
        re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(?:(\d\d?) ?[日일])?(?: ?\(.\))?"),
        lambda m: f"{m[1]}-{m[2]:0>2}-{m[3] or 1:0>2}",
    ),
    (re.compile(r"(\d{4})[- ]?m(\d\d?)"), lambda m: f"{m[1]}-{m[2]:0>2}"),
    (re.compile(r"(\d{4})[-: ]?[qt]([1-4])"), lambda m: f"{m[1]}Q{m[2]}"),
    (re.compile(r"[qt]([1-4])[-/ ](\d{4})"), lambda m: f"{m[2]}Q{m[1]}"),
    (re.compile(r"(0?[1-9]|1[0-2])[-/]((?:19|20)\d\d)"), lambda m: f"{m[2]}-{m[1]:0>2}"),
    (re.compile(r"(\d{4})-?w(\d\d)"), lambda m: _monday(int(m[1]), int(m[2]))),
    (re.compile(r"x?((?:19|20)\d\d)\.?([01]\d)\.?([0-3]\d)"), lambda m: "-".join(m.groups())),
]


def respelt(cell: str) -> str:
    """Return a date without its weekday, with an English month and a numeric zone.

    Other text comes back in no form that a date has.
    """
    bare = "".join(c for c in unicodedata.normalize("NFKD", cell) if not unicodedata.combining(c))
    text, time = unicodedata.normalize("NFC", bare).lower().replace("ø", "o"), ""
    if clock := _CLOCK.search(text):
        zone = f"{clock[3]}:{clock[4] or '00'}" if clock[3] else "Z" * bool(clock[5])
        zone = zone or OFFSETS.get((clock[6] or "").upper(), "")
        text, time = f"{text[: clock.start()]} {text[clock.end() :]}".strip(), f" {clock[1]}{zone}"
    for form, spell in _PERIODS:
        if match := form.fullmatch(text):
            return spell(match) + time
    words, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"[0-9]+", text)
    if not all(word in _MONTH_OF or word in _SILENT for word in words):
        return ""
    if len(numbers) == 3:
        return re.sub(r"[^\W\d_]+", "", text).strip(" ,.()-") + time
    # The last, as "mar." before a date is a Tuesday.
    month = next((_MONTH_OF[word] for word in words[::-1] if word in _MONTH_OF), None)
    numbers.sort(key=lambda number: len(number) == 4)
    if month is None or len(numbers) not in (1, 2):
        return ""
    return " ".join([*numbers[:-1], month, numbers[-1]]) + time


def _monday(year: int, week: int) -> str:
    try:
        return datetime.date.fromisocalendar(year, week, 1).isoformat()
    except ValueError:
        return ""
