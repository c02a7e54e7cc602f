"""`cab report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from cab.commands.farm_options import Farm
from cab.commands.options import DataPath, examples
from cab.commands.submit import Engine, Islands, Search, open_campaign
from cab.terminal import say, warn_once
from cab_shared import VERSION
from cab_shared.errors import InputError, NoAnswerError

if TYPE_CHECKING:
    from cab_shared.campaign import Campaign
    from cab_shared.request import JobKind
    from cab_shared.result import Result

app = typer.Typer()


@app.command(
    epilog=examples(
        "cab report campaign.arrow --out report.html",
        "cab report spec.toml --data tests.xlsx --out report.html",
        "cab report result.arrow --out report.html",
    )
)
def report(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="CAMPAIGN", help="A campaign, a saved result, or a spec (.toml).", readable=False
        ),
    ],
    out: Annotated[Path, typer.Option("--out", metavar="REPORT.html", help="The page to write.")] = Path(
        "report.html"
    ),
    data: DataPath = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's heading.")] = None,
    job: Annotated[
        Literal["plan", "fit", "evaluate"] | None,
        typer.Option(help="By default a fit, and a plan if the spec has one; for a result, nothing is run."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="By default 0, or the saved result's.")
    ] = None,
    engine: Engine = "auto",
    islands: Islands = None,
    search: Search = "auto",
    farm: Farm = None,
) -> None:
    """Write one self-contained HTML page, with the estimates, the plots and the data."""
    from cab.report.page import require_room_for_report, warnings_of, write_report

    require_room_for_report(out)
    saved, version = _saved_result(source)
    remarks: list[str] = []
    if saved and data:
        raise InputError(f"--data goes with a spec (.toml), and {source} is a result, which holds its tests")
    if saved and not job:
        if islands or search != "auto" or seed not in (None, saved.answer.seed):
            raise InputError(
                f"{source} is a result, so nothing is run; to run it with other options, add --job"
            )
        results = [saved]
    else:
        seed = seed if seed is not None else saved.answer.seed if saved else 0
        options = {"seed": seed, "engine": engine, "islands": islands, "search": search, "farm": farm}
        campaign = saved.campaign if saved else open_campaign(source, data)
        (results, remarks), version = _run(campaign, job, options), VERSION
    write_report(out, results, title, version, remarks)
    say(f"Wrote {out}.")
    for message in warnings_of(results, remarks):
        warn_once(message)


def _saved_result(source: Path) -> tuple["Result | None", str]:
    """The result in a file, if it is one, and the version that made it.

    Other files are judged when opened.
    """
    from cab_shared import envelope
    from cab_shared.durable import read_file
    from cab_shared.result import Result

    content = read_file(source)
    try:
        header = envelope.unpack_unchecked("result", content, str(source))[1]
    except InputError:
        return None, VERSION
    return Result.from_bytes(content, str(source)), str(header.get("tool_version"))


def _run(
    campaign: "Campaign", job: "JobKind | None", options: dict[str, Any]
) -> tuple[list["Result"], list[str]]:
    """The results, and why there is no plan beside a fit, if one was called for."""
    from cab.jobs import submit

    def run(kind: "JobKind") -> "Result":
        return submit(kind, campaign, plots=True, **options)

    if job or campaign.spec.by or not campaign.spec.calls_for_a_plan:
        return [run(job or "fit")], []
    if not campaign.table.num_rows:
        return [run("plan")], []
    try:
        fit = run("fit")
    except NoAnswerError:
        return [run("plan")], []
    try:
        return [fit, run("plan")], []
    except (InputError, NoAnswerError) as refusal:
        return [fit], [f"No plan is given: {refusal}."]
