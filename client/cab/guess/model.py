"""Which model a table is for."""

from pathlib import Path

import numpy as np

from cab.campaign import Campaign
from cab.guess.dialogue import choose
from cab.guess.settings import Settings
from cab.tables.headings import candidates
from cab.tables.layouts import supplied
from cab.tables.sources import open_sheet
from cab_shared.errors import InputError
from cab_shared.families import FAMILIES
from cab_shared.spec import parse_spec

_KINDS = {
    "one-shot": "each part responded or not at its level",
    "life": "each unit failed, or was still working, at its time",
    "growth": "systems were repaired, and went on",
    "curve": "a response was measured",
}


def find_model(table: Path, settings: Settings) -> str:
    """The one whose columns the table has; the user chooses if that is several, or none."""
    if "formula" in settings:
        return "curve"
    shares, faults = {}, []
    for model in ("one-shot", "life", "growth"):
        try:
            shares[model] = _share_of_columns(table, {**settings, "model": model})
        except InputError as fault:
            faults.append(fault)
    if not shares:
        # The fault is then told in the terms of the model that the table is for.
        reading: Settings = {key: settings[key] for key in ("columns", "codes", "table") if key in settings}
        if reading == settings:
            raise faults[0]
        return find_model(table, reading)
    whole = [model for model, share in shares.items() if share == 1]
    read = {model: each for model in whole if (each := _read(table, {**settings, "model": model}))}
    if {"life", "growth"} <= read.keys() and (repaired := _shows_repairs(read["growth"])) is not None:
        del read["life" if repaired else "growth"]
    likely = (
        [*read] or whole or [model for model, share in shares.items() if 0 < share == max(shares.values())]
    )
    doubtful = likely == ["one-shot"] and not read and (not whole or _has_measurements(table, settings))
    if len(likely) == 1 and not doubtful:
        return likely[0]
    offered = likely if len(likely) > 1 and whole else [*FAMILIES]
    kinds = "; ".join(f"{model}, if {_KINDS.get(model, 'it is of that family')}" for model in offered)
    return choose(
        f"{table}: its headings do not tell the model. It is {kinds}.", {f"--model {m}": m for m in offered}
    )


def _share_of_columns(table: Path, settings: Settings) -> float:
    spec = parse_spec(settings, "options")
    headings = open_sheet(table, spec).tidied().headings
    found = {*candidates(headings, spec), *supplied(headings, spec), *spec.table.fill}
    required = {column.name for column in spec.table_columns() if column.required}
    return len(required & found) / len(required)


def _read(table: Path, settings: Settings) -> Campaign | None:
    try:
        return Campaign.create(settings, table)
    except InputError:
        return None


def _has_measurements(table: Path, settings: Settings) -> bool:
    """Whether what passed for the outcomes of shots reads as a curve's response."""
    curve = _read(table, {"table": settings.get("table", {}), "model": "curve", "formula": "mean"})
    return curve is not None and len(np.unique(curve.rows["response"])) > 2


def _shows_repairs(campaign: Campaign) -> bool | None:
    """Whether systems come back after a failure, or are only the units' names; None if they may be lots."""
    systems, ended = campaign.rows["system"].tolist(), campaign.rows["event"] == 0
    if len(set(systems)) == len(systems):
        return False
    last = np.zeros(len(systems), dtype=bool)
    last[[*{system: row for row, system in enumerate(systems)}.values()]] = True
    headings = campaign.reading.headings if campaign.reading else {}
    named = headings.get("system", "").casefold().startswith("syst") or "version" in headings
    return True if named or (ended == last).all() else None
