"""Telling a table of dates, or a Nevada chart, by its headings."""

import re
from collections.abc import Sequence

from cab.tables import vocabulary
from cab.tables.dates import month_number, readings
from cab.tables.headings import among, candidates, has_intervals, named, unmapped, usable
from cab.tables.spelling import folded, split_unit
from cab_shared.spec import Spec
from cab_shared.spec.table import ENDED, IN_SERVICE

_EVENTS = {IN_SERVICE: vocabulary.ENTERED_SERVICE, ENDED: vocabulary.LEFT_SERVICE}
_FEWEST_PERIODS = 2
_FEWEST_ALONE = 4  # So many periods make a chart, whatever heads its other columns.


def gives_ages(headings: Sequence[str], spec: Spec) -> bool:
    """Whether these are the headings of dates or of a chart, from which ages can be worked out."""
    if not has_intervals(spec):
        return False
    dated = all(date_candidates(name, headings, spec) for name in _EVENTS)
    if dated and (spec.table.date_columns or "time" not in candidates(headings, spec)):
        return True
    return is_chart(headings, spec)


def date_candidates(name: str, headings: Sequence[str], spec: Spec) -> list[str]:
    """The headings with the best claim to be `in_service`, or `ended`."""
    own = named(name, headings)
    if own and is_stored(headings):
        return own
    if wanted := getattr(spec.table, name):
        return named(wanted, headings) or own
    return own or headed_as_date(name, unmapped(headings, spec))


def is_stored(headings: Sequence[str]) -> bool:
    """Whether the table has both dates and ages under Caboum's names, as a campaign and its export do."""
    return {IN_SERVICE, "time", "status"} <= set(headings)


def headed_as_date(name: str, headings: Sequence[str]) -> list[str]:
    """As "Shipped" and "Date of sale" are for `in_service`."""
    found = []
    for heading in headings:
        words = title_words(split_unit(heading)[0])
        event = " ".join(word for word in words if word not in vocabulary.DATE_WORDS)
        # "Start" and "Failure" may as well head an age or a status.
        if event in _EVENTS[name] and (event not in vocabulary.LOOSE_EVENTS or len(words) > 1):
            found.append(heading)
    return found


def title_words(heading: str) -> list[str]:
    """ "ShipDate" and "Month1" have two words each."""
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])", " ", heading)).split()


def is_chart(headings: Sequence[str], spec: Spec) -> bool:
    settings = spec.table
    if not has_intervals(spec) or settings.ended or not (periods := period_headings(headings, spec)):
        return False
    others = [heading for heading in headings if heading not in periods]
    if settings.shipped and named(settings.shipped, others):
        return True
    if len(periods) < _FEWEST_PERIODS or has_ages(others, spec):
        return False
    said = settings.shipped or settings.returns_by or settings.returns_only
    dated = sum(period_number(heading) is None for heading in periods) >= _FEWEST_ALONE
    return bool(said or dated or quantity_candidates(others, spec))


def has_ages(headings: Sequence[str], spec: Spec) -> bool:
    """With no status beside it, "Months" may head the shipments."""
    bounded = spec.table.start or among(vocabulary.ENDS | vocabulary.LOOSE_ENDS, headings)
    has_status = "status" in {*candidates(headings, spec), *spec.table.fill}
    return bool(bounded) or "time" in candidates(headings, spec, rarer=has_status)


def period_headings(headings: Sequence[str], spec: Spec) -> list[str]:
    """Those that name a period of the calendar or, if more do, those that number one."""
    factors = {factor.column for factor in spec.factor}
    spare = [heading for heading in unmapped(headings, spec) if heading not in factors]
    dated = [heading for heading in spare if month_number(bare(heading)) or readings(bare(heading))]
    return max(dated, [heading for heading in spare if period_number(heading) is not None], key=len)


def bare(heading: str) -> str:
    """ "Returns Jan 2025" is "Jan 2025"."""
    return re.sub(r"(?i)^(returns?|returned|failures|claims|retours?)( in| en)?[\s_:]+", "", heading)


def period_number(heading: str) -> int | None:
    """ "3", "Month 3" and "3 MIS" are all 3."""
    words = [word for word in title_words(heading) if word not in vocabulary.PERIOD_WORDS]
    is_number = len(words) == 1 and re.fullmatch("[0-9]{1,3}", words[0]) and not heading.endswith("+")
    return int(words[0]) if is_number and heading[0] not in "<>-" else None


def quantity_candidates(headings: Sequence[str], spec: Spec) -> list[str]:
    """The headings that may be those of the numbers shipped."""
    if wanted := spec.table.shipped or spec.columns.get("count"):
        return named(wanted, headings)
    spare = usable(headings, spec)
    telling = [heading for heading in spare if counts(heading, vocabulary.SHIPMENTS)]
    return telling + among(vocabulary.QUANTITIES, [heading for heading in spare if heading not in telling])


def counts(heading: str, things: vocabulary.Words) -> bool:
    """As "Units shipped" counts shipments, and "Ship date" does not."""
    words = set(title_words(split_unit(heading)[0]))
    return bool(words & things) and words <= things | vocabulary.QUANTITIES | {"of", "de", "d", "no", "total"}
