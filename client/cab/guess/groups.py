"""What `--by` names, where that heading is one that the model reads."""

from pathlib import Path

from cab.guess.settings import Settings
from cab.tables.headings import candidates, named
from cab.tables.sources import open_sheet
from cab_shared.spec import parse_spec


def without_groups(settings: Settings) -> Settings:
    """The column of the groups says nothing of the model, and must not take a heading that would."""
    by, kept = settings.get("by"), {key: value for key, value in settings.items() if key != "by"}
    for key in kept.keys() & {"columns", "codes", "units"}:
        if isinstance(kept[key], dict):
            kept[key] = {name: each for name, each in kept[key].items() if name != by}
    return kept


def with_group_column(table: Path, settings: Settings) -> Settings:
    """By the model's name for it, `--by Engine` is accepted as the systems, and `--by Event` refused."""
    if not isinstance(by := settings.get("by"), str):
        return settings
    spec = parse_spec(without_groups(settings), "options")
    found = candidates(open_sheet(table, spec).tidied().headings, spec)
    for column in spec.model_columns():
        if column.required and len(headings := found.get(column.name, ())) == 1 and named(by, headings):
            return {**settings, "by": column.name}
    return settings
