"""One date, as each country and program writes it.

General parsers pick a reading of 03/04/25. This one lists them all, so that a column can settle which holds.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone
from typing import NamedTuple

from cab.tables.spelling import unaccented

# What a reading rests on: nothing, the order of day, month and year, or the start of serial numbers.
CERTAIN = "certain"
ORDERS = ("dmy", "mdy", "ymd")
SYSTEMS = {"1900": datetime(1899, 12, 30), "1904": datetime(1904, 1, 1)}

_YEARS = range(1901, 2200)  # Beyond them lie the placeholders for no date: 1900-01-01, 9999-12-31.
_LAST_CENTURY = 69  # As in POSIX: 69 is 1969, and 68 is 2068.
_LONGEST = 60
_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "january jan janvier janv januar janner",
            "february feb fevrier fevr fev februar febr",
            "march mar mars marz maerz mrz",
            "april apr avril avr",
            "may mai",
            "june jun juin juni",
            "july jul juillet juil juill juli",
            "august aug aout aou",
            "september sep sept septembre",
            "october oct octobre oktober okt",
            "november nov novembre",
            "december dec decembre dezember dez",
        ),
        1,
    )
    for name in names.split()
}
_MARKS = dict.fromkeys(("q", "t"), "Q") | dict.fromkeys(("w", "wk", "cw", "kw"), "W")  # quarters and weeks
_FILLER = re.compile(
    "st|nd|rd|th|er|of|the|le|den|m|[年月日]|(mon|tues|wednes|thurs|fri|satur|sun)day|mon|tue|wed|thu|fri|sat|sun"
    "|(lun|mar|mercre|jeu|vendre|same)di|dimanche|(mon|diens|donners|frei|sams|sonn)tag|mittwoch"
)
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]{8}T")
_SERIAL = re.compile(r"[1-7][0-9]{4}([.,][0-9]+)?")  # from 1927 to 2119
_CLOCK = re.compile(
    r"(?:[\s,]+(?:at |a |um )?|[t:])(?P<hour>[0-9]{1,2})[:h](?P<minute>[0-9]{2})"
    r"(?::(?P<second>[0-9]{2})(?:[.,][0-9]+)?)?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>z|[a-z]{3,4})?\s*(?:(?P<sign>[+-])(?P<east>[0-9]{1,2}):?(?P<more>[0-9]{2})?)?$"
)
# By the kinds of a text's parts (Y: four digits, n: one or two, M: a month's name), what each part is.
_FORMS: Mapping[str, Mapping[str, str]] = {
    "Ynn": {CERTAIN: "ymd"},
    "YMn": {CERTAIN: "ymd"},
    "nMY": {CERTAIN: "dmy"},
    "MnY": {CERTAIN: "mdy"},
    "nMn": {CERTAIN: "dmy"},
    "Mnn": {CERTAIN: "mdy"},
    "nnY": {"dmy": "dmy", "mdy": "mdy"},
    "nnn": {order: order for order in ORDERS},
    "nn": {"dmy": "my", "mdy": "my", "ymd": "ym"},
    "nM": {"ymd": "ym"},
    **{form: {CERTAIN: "my"} for form in ("MY", "Mn", "nY")},
    **{form: {CERTAIN: "ym"} for form in ("YM", "Yn")},
    "Y": {CERTAIN: "y"},
    **{form: {CERTAIN: "-qy"} for form in ("QnY", "Qnn")},
    "YQn": {CERTAIN: "y-q"},
    "nQY": {CERTAIN: "q-y"},
    "WnY": {CERTAIN: "-wy"},
    "YWn": {CERTAIN: "y-w"},
}


class Date(NamedTuple):
    """A moment, which at midnight stands for its day; or a period of so many `months` that starts then."""

    start: datetime
    months: int = 0

    def __str__(self) -> str:
        """ISO 8601, which reads back the same."""
        start = self.start
        if self.months:
            quarter = f"{start.year}-Q{(start.month + 2) // 3}"
            return {1: f"{start:%Y-%m}", 3: quarter, 12: str(start.year)}[self.months]
        return start.isoformat().removesuffix("T00:00:00")


def readings(text: str, *, year_first: bool = False) -> dict[str, Date]:
    """Each date that a text can be, under what that reading rests on. `year_first` is for 25-Mar-04."""
    if _ISO.match(text):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return {CERTAIN: Date(moment)} if moment.year in _YEARS else {}
    if _SERIAL.fullmatch(text):
        elapsed = timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
        return {system: Date(origin + elapsed) for system, origin in SYSTEMS.items()}
    if len(text) > _LONGEST or re.fullmatch(r"[+-].*|[0-9]{1,2}[.,][0-9]{1,2}", text):
        return {}
    text = unaccented(text).casefold()
    clock = _CLOCK.search(text)
    parts = _parts(text[: clock.start()] if clock else text)
    form, found = "".join(map(_kind, parts)), {}
    meanings = {CERTAIN: "ymd"} if year_first and form == "nMn" else _FORMS.get(form, {})
    for basis, fields in meanings.items():
        with suppress(ValueError):
            found[basis] = _date(dict(zip(fields, parts, strict=True)), clock)
    return found


def month_number(text: str) -> int | None:
    """Of a month's name, with no year."""
    return _MONTHS.get(unaccented(text).casefold().rstrip("."))


def _parts(text: str) -> list[str]:
    if re.fullmatch("(19|20)[0-9]{2}(0[1-9]|1[0-2])([0-9]{2})?", text):
        return [part for part in (text[:4], text[4:6], text[6:]) if part]
    if re.fullmatch("[0-9]{8}", text):
        return [text[:2], text[2:4], text[4:]]
    return [part for part in re.findall(r"[0-9]+|[^\W0-9_]+", text) if not _FILLER.fullmatch(part)]


def _kind(part: str) -> str:
    if part.isascii() and part.isdigit():
        return {1: "n", 2: "n", 4: "Y"}.get(len(part), "?")
    return "M" if part in _MONTHS else _MARKS.get(part, "?")


def _date(fields: Mapping[str, str], clock: re.Match[str] | None) -> Date:
    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year += 1900 if year >= _LAST_CENTURY else 2000
    if year not in _YEARS or (clock and "d" not in fields):
        raise ValueError(fields)
    if "w" in fields:
        return Date(datetime.fromisocalendar(year, int(fields["w"]), 1))
    if "m" not in fields:
        return Date(datetime(year, 3 * int(fields.get("q", 1)) - 2, 1), 3 if "q" in fields else 12)
    month = _MONTHS.get(fields["m"]) or int(fields["m"])
    if "d" not in fields:
        return Date(datetime(year, month, 1), 1)
    return Date(datetime.combine(date(year, month, int(fields["d"])), _time(clock) if clock else time()))


def _time(clock: re.Match[str]) -> time:
    """A zone's name, UTC apart, tells no offset: CST is three zones."""
    hour, zone = int(clock["hour"]), None
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    if clock["sign"] or clock["zone"] in ("z", "utc", "gmt"):
        offset = timedelta(hours=int(clock["east"] or 0), minutes=int(clock["more"] or 0))
        zone = timezone(-offset if clock["sign"] == "-" else offset)
    return time(hour, int(clock["minute"]), int(clock["second"] or 0), tzinfo=zone)
