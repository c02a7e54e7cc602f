"""`cab fit`: from a spreadsheet to the answer, with no spec."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cab.commands.farm_options import Farm
from cab.commands.options import AsJson, Details, examples, require_suffix
from cab.commands.submit import Delivery, Detach, Engine, Islands, Out, Search, Seed, run_job
from cab.terminal import tell
from cab_shared.errors import InputError

if TYPE_CHECKING:
    from cab.campaign import Campaign

app = typer.Typer()

_WRITTEN = "# Written by `cab fit`. `cab template` shows what else a spec may hold.\n"


@app.command(
    epilog=examples(
        "cab fit shots.xlsx --report report.html",
        "cab fit lives.csv --use temperature=40 --save-spec spec.toml",
        "cab fit lives.csv --by lot",
        "cab fit shots.csv --set 'requirement=[{level=3, at_least=0.999}]'",
    )
)
def fit(
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE", help="Tests: CSV, TSV, a workbook, Parquet or Arrow.", readable=False
        ),
    ],
    model: Annotated[
        str | None,
        typer.Option(metavar="M", help="one-shot, life, growth or curve; by default, from the headings."),
    ] = None,
    law: Annotated[str | None, typer.Option(metavar="L", help="Such as lognormal.")] = None,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Fit each of its values apart, and compare them.")
    ] = None,
    use: Annotated[
        list[str] | None,
        typer.Option(metavar="STRESS=VALUE", help="A column of stresses, and its value in use."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Any key of a spec: confidence=0.9."),
    ] = None,
    spec: Annotated[
        Path | None,
        typer.Option(metavar="SPEC.toml", help="Use this spec, and assume nothing.", readable=False),
    ] = None,
    save_spec: Annotated[
        Path | None, typer.Option(metavar="SPEC.toml", help="Write the spec that was used.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="PAGE.html", help="Also write the report.")] = None,
    as_json: AsJson = False,
    details: Details = False,
    out: Out = None,
    seed: Seed = 0,
    engine: Engine = "auto",
    islands: Islands = None,
    search: Search = "auto",
    farm: Farm = None,
    detach: Detach = False,
) -> None:
    """Answer from a table of tests, with no spec. It says what it assumes, and asks what it cannot tell."""
    from cab.guess.settings import merged, parse_setting
    from cab.terminal.campaign import note_how_it_was_read

    delivery = Delivery(as_json, out, details, report)
    delivery.check(farm, detach)
    if save_spec:
        _require_room_for_spec(save_spec)
    given: dict[str, Any] = {
        key: value for key, value in (("model", model), ("law", law), ("by", by)) if value is not None
    }
    for setting in settings or ():
        given = merged(given, parse_setting(setting))
    campaign, assumed = _campaign(table, spec, given, dict(map(_value_in_use, use or ())))
    note_how_it_was_read(campaign, campaign.reading)
    if assumed:
        tell("\n".join(["note: assumed", *(f"  {each}" for each in assumed)]))
    if save_spec:
        from cab.spec_file import spec_to_toml
        from cab_shared.durable import write_file

        write_file(save_spec, (_WRITTEN + spec_to_toml(campaign.given_spec)).encode())
        tell(f"Wrote {save_spec}.")
    options = {"seed": seed, "engine": engine, "islands": islands, "search": search}
    run_job("fit", campaign, table.name, options, delivery, farm, detach)


def _campaign(
    table: Path, spec: Path | None, given: dict[str, Any], in_use: dict[str, float]
) -> tuple["Campaign", list[str]]:
    """With what was assumed. A spec, or a campaign's own, leaves nothing to assume."""
    from cab.campaign import Campaign
    from cab.guess.campaign import guess
    from cab.guess.settings import merged
    from cab.spec_file import read_spec
    from cab_shared import envelope
    from cab_shared.durable import peek, read_file

    is_arrow = peek(table, len(envelope.ARROW_MAGIC)) == envelope.ARROW_MAGIC
    stored = is_arrow and envelope.is_ours(envelope.read_arrow(read_file(table), str(table)))
    if not (spec or stored):
        return guess(table, given, in_use)
    if in_use:
        raise InputError("--use is for a table with no spec; give the factor's `reference` in the spec")
    if not spec:
        from cab.campaign import with_spec

        campaign = Campaign.load(table)
        return with_spec(campaign, merged(campaign.given_spec, given), str(table)) if given else campaign, []
    return Campaign.create(merged(read_spec(spec)[0], given) if given else spec, table), []


def _value_in_use(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        if name and math.isfinite(number := float(value)):
            return name.strip(), number
    except ValueError:
        pass
    raise InputError(f"--use {text!r:.80} is not STRESS=VALUE; write, say, --use temperature=40")


def _require_room_for_spec(path: Path) -> None:
    """One that its user may have edited holds more than this command could write again."""
    require_suffix(path, (".toml",))
    if path.exists():
        raise InputError(
            f"{path} already exists, so it is left alone; use it with --spec, or choose another name"
        )
