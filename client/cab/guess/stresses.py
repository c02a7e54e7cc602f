"""The stresses of an accelerated test, among the columns that a life fit would otherwise pass over."""

import math
from collections.abc import Iterator, Mapping

from cab.campaign import Campaign
from cab.guess.dialogue import ask
from cab.guess.settings import Settings, as_options, merged
from cab.tables.cells import distinct_texts
from cab.tables.codes import NUMBER
from cab.tables.headings import among, named
from cab.tables.units import temperature_scale, unit_of
from cab.tables.vocabulary import rarer_headings, usual_headings
from cab_shared.columns import Column
from cab_shared.errors import InputError, suggest

_STRESSES = ("temperature", "voltage", "humidity", "stress", "load", "current", "pressure", "vibration")


def with_stresses(
    campaign: Campaign, settings: Settings, in_use: Mapping[str, float]
) -> tuple[Settings, list[str]]:
    """The settings with a factor a stress, and what that assumes. `in_use` is by heading or by name."""
    found, given = dict(_stresses(campaign)), {}
    for wanted, value in in_use.items():
        headings = [h for h, name in found.items() if name == wanted] or named(
            wanted, campaign.ignored_columns
        )
        if not headings:
            remedy = (
                suggest(wanted, campaign.ignored_columns) if campaign.ignored_columns else "it has no other"
            )
            raise InputError(f"--use {wanted!r:.80}: the table has no such column of stresses; {remedy}")
        given[headings[0]] = value
    assumed = []
    for heading in dict.fromkeys([*given, *found]):
        name = found.get(heading, heading)
        if (reference := given[heading] if heading in given else _asked(heading, name)) is None:
            settings = merged(settings, {"table": {"ignore": [heading]}})
            continue
        factor: Settings = {"column": name, "law": "power", "reference": reference}
        if name == "temperature":
            factor |= {"law": "arrhenius", "unit": temperature_scale(heading) or "C"}
        more = {"factor": [*settings.get("factor", ()), factor]} | (
            {"columns": {name: heading}} if name != heading else {}
        )
        settings = merged(settings, more)
        scale = f", in {factor['unit']}" if "unit" in factor else ""
        assumed.append(
            f"{heading!r} is a stress{scale}, under the {factor['law']} law; answers are at {reference:g}"
        )
    return settings, assumed


def _stresses(campaign: Campaign) -> Iterator[tuple[str, str]]:
    """The heading and the name of each that varies."""
    spare = [each for each in campaign.ignored_columns if each not in campaign.spec.table.ignore]
    for name in _STRESSES:
        column = Column(name, "number")
        headings = among({name, *usual_headings(column), *rarer_headings(column)}, spare)
        headings += [each for each in spare if name == "temperature" and unit_of(each) in ("°C", "°F")]
        for heading in headings[:1]:
            texts = [text for text in distinct_texts(campaign.table[heading])[0] if text]
            if len(texts) > 1 and all(NUMBER.fullmatch(text.replace(",", ".")) for text in texts):
                yield heading, name


def _asked(heading: str, name: str) -> float | None:
    question = f"{heading!r:.80} looks like a stress. What is its value in use: a number, or `ignore`?"
    options = f"--use {name}=VALUE, or with {as_options({'table': {'ignore': [heading]}})}"
    while (answer := ask(question, options)).casefold() != "ignore":
        if NUMBER.fullmatch(answer := answer.replace(",", ".")) and math.isfinite(float(answer)):
            return float(answer)
    return None
