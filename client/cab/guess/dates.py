"""Field returns: which columns hold the dates, when the record closes, and whether it lacks its survivors."""

from pathlib import Path

from cab.campaign import Campaign
from cab.guess.dialogue import ask, choose
from cab.guess.settings import Settings, as_options, merged
from cab.tables.date_columns import holds_dates
from cab.tables.headings import candidates, has_intervals, sole
from cab.tables.returns.dated import ANY_DATE
from cab.tables.returns.doubts import MAYBE_TRUNCATED
from cab.tables.returns.recognition import date_candidates, has_ages, is_chart
from cab.tables.sources import open_sheet
from cab_shared.errors import InputError
from cab_shared.spec import parse_spec
from cab_shared.spec.table import DATE_COLUMNS, IN_SERVICE

NO_CLOSING_DATE: Settings = {"table": {"as_of": ANY_DATE}}


def with_date_headings(table: Path, settings: Settings) -> Settings:
    """The settings with the headings of the two dates, where the table has no ages and leaves no choice."""
    spec = parse_spec(settings, "options")
    if not has_intervals(spec):
        return settings
    try:
        sheet = open_sheet(table, spec).tidied()
    except InputError:  # Reading the table raises it again, with its remedies.
        return settings
    found = {name: sole(date_candidates(name, sheet.headings, spec)) for name in DATE_COLUMNS}
    dates = {name: each for name, each in found.items() if each and holds_dates(sheet, each, numbers=True)}
    others = [heading for heading in sheet.headings if heading not in dates.values()]
    aged = (has_ages(others, spec) or "time" in candidates(others, spec)) and not spec.table.date_columns
    if aged or IN_SERVICE not in dates or is_chart(sheet.headings, spec):
        return settings
    no_return_yet = found["ended"] and sheet.table[found["ended"]].null_count == len(sheet.table)
    return merged({"table": found}, settings) if len(dates) == len(found) or no_return_yet else settings


def asked_closing_date(question: str) -> Settings:
    """Today's date would be a guess: the table may be months old."""
    question = question.partition(" Give that closing date")[0]
    return {"table": {"as_of": ask(question, f"--set table.as_of={ANY_DATE}")}}


def with_survivors(campaign: Campaign, given: Settings) -> tuple[Settings, list[str]]:
    """The settings once it is known whether a dated table lists every unit, and what they assume."""
    settings, table = campaign.given_spec, campaign.spec.table
    if not (table.date_columns and IN_SERVICE in campaign.table.column_names and campaign.reading):
        return settings, []
    if table.returns_only is None and any(doubt.code == MAYBE_TRUNCATED for doubt in campaign.doubts):
        question = (
            "Every unit of the table has failed. Does it list only the returns, with other units still in "
            "service (true), or every unit that was shipped (false)?"
        )
        ways = ({"table": {"returns_only": each}} for each in (True, False))
        settings = merged(settings, choose(question, {as_options(each): each for each in ways}))
    keys, assumed = given.get("table", {}), []
    if not set(DATE_COLUMNS) <= set(keys):
        start, end = (campaign.reading.headings[name] for name in DATE_COLUMNS)
        assumed.append(
            f"units entered service on {start!r} and left it on {end!r} (--set table.in_service=...)"
        )
    if not table.time_unit:
        assumed.append(f"ages in {campaign.units['time']} (--set table.time_unit=...)")
    return settings, assumed
