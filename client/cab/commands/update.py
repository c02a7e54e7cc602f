"""`cab update`."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import typer

from cab.commands.options import CampaignPath, SpecPath, examples
from cab.terminal import say, warn

app = typer.Typer()


@app.command(
    epilog=examples(
        "cab export campaign.arrow spec.toml    # then edit spec.toml",
        "cab update campaign.arrow --spec spec.toml",
    )
)
def update(path: CampaignPath, spec: SpecPath) -> None:
    """Change a campaign's spec and keep its tests."""
    from cab.campaign import editing, with_spec
    from cab.render.campaign import size

    with editing(path) as (old, save):
        new = with_spec(old, spec, str(path))
        save(new)
    changes = list(_changes(old.given_spec, new.given_spec))
    say(f"Updated {path}, keeping {size(new)}." if changes else f"{path} already has this spec.")
    for change in changes:
        say(f"  {change}")
    for doubt in new.doubts:
        warn(doubt.message)
    if new.table.num_rows and old.spec.codes != new.spec.codes:
        warn("the new [codes] apply to tables read from now on; tests already recorded keep their values")


def _changes(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Each setting that differs, with its old value: the old spec is kept nowhere else."""
    for key in {**old, **new}:
        before, after = old.get(key), new.get(key)
        if isinstance(before or {}, Mapping) and isinstance(after or {}, Mapping) and (before or after):
            yield from _changes(before or {}, after or {}, f"{prefix}{key}.")
        elif before != after:
            yield f"{prefix}{key}: {_shown(before)} -> {_shown(after)}"


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
