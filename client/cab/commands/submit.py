"""`cab submit plan`, `fit` and `evaluate`: three jobs with the same options."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from cab.commands.farm_options import Farm, connected
from cab.commands.options import AsJson, DataPath, examples
from cab.terminal import say, warn_once
from cab_shared.errors import InputError

if TYPE_CHECKING:
    from cab_shared.campaign import Campaign
    from cab_shared.request import JobKind
    from cab_shared.result import Result

app = typer.Typer(
    no_args_is_help=True,
    help="Run a job: plan, fit or evaluate.",
    epilog=examples("cab submit plan campaign.arrow", "cab submit fit spec.toml --data tests.csv --json"),
)

Source = Annotated[
    Path, typer.Argument(metavar="CAMPAIGN", help="A campaign file, or a spec (.toml).", readable=False)
]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="RESULT.arrow", help="Also save the result, with its campaign."),
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same result.")]
Engine = Annotated[
    Literal["auto", "inline", "ray"],
    typer.Option(help="Work in this process, or on Ray; auto takes whichever would end sooner."),
]
Islands = Annotated[
    int | None, typer.Option(metavar="N", help="Islands in the search, in place of the spec's.")
]
Search = Annotated[
    Literal["auto", "global"],
    typer.Option(help="With global, use the islands even where one optimum is proven."),
]
Detach = Annotated[bool, typer.Option("--detach", help="Print the job's id, and leave it to the farm.")]


def _add_job(job: "JobKind", summary: str, *example_lines: str) -> None:
    @app.command(job, help=summary, epilog=examples(*example_lines))
    def command(
        source: Source,
        data: DataPath = None,
        as_json: AsJson = False,
        out: Out = None,
        seed: Seed = 0,
        engine: Engine = "auto",
        islands: Islands = None,
        search: Search = "auto",
        farm: Farm = None,
        detach: Detach = False,
    ) -> None:
        options: dict[str, Any] = {"seed": seed, "islands": islands, "search": search}
        options["plots"] = bool(out or detach)  # Only a result that is kept can be reported on.
        if detach and not farm:
            raise InputError(
                "--detach leaves the job to a farm; give --farm grpc://HOST:PORT, or set CAB_FARM"
            )
        if detach and out:
            raise InputError("with --detach there is no result yet; give --out to `cab jobs result`")
        if out:
            from cab_shared.result import require_room_for_result

            require_room_for_result(out)  # Now, not after an hour's work.
        if not farm:
            from cab.jobs import submit

            deliver(submit(job, open_campaign(source, data), engine=engine, **options), as_json, out)
            return
        from cab.remote import collect, send

        campaign = _packed(source, data)
        with connected(farm) as connection:
            job_id = send(connection, {"job": job, **options}, engine, campaign, source.name)
            if detach:
                say(json.dumps({"id": job_id}) if as_json else job_id)
            else:
                content = collect(connection, job_id, meanwhile=lambda: _get_ready_to_read(campaign))
                deliver_from_farm(content, as_json, out)


def deliver_from_farm(content: bytes, as_json: bool, out: Path | None) -> None:
    from cab_shared.result import Result

    deliver(Result.from_bytes(content, "the farm's result"), as_json, out)


def deliver(result: "Result", as_json: bool, out: Path | None) -> None:
    """Save and print a result. If one of the two fails, the other still keeps the work."""
    try:
        if out:
            result.save(out)
    finally:
        if as_json:
            print(json.dumps(result.document, indent=2, allow_nan=False), flush=True)
        else:
            from cab.terminal.result import print_result

            print_result(result)
        for warning in result.answer.warnings:
            warn_once(warning.message)


def _packed(source: Path, data: Path | None) -> bytes:
    """A campaign's file, uncompressed. The farm checks it, so a saved one is not checked here too."""
    from cab_shared import envelope
    from cab_shared.durable import read_file

    if not (data or _is_spec(source)):
        table, header = envelope.unpack("campaign", read_file(source), str(source))
        if header["format_version"] == envelope.FORMAT_VERSION:
            return envelope.pack("campaign", table, header)
    return open_campaign(source, data).to_bytes()


def _get_ready_to_read(campaign: bytes) -> None:
    """A result holds its campaign. Reading one the first time loads much, so do it while the farm works."""
    from cab_shared.campaign import Campaign

    Campaign.from_bytes(campaign)


def _is_spec(source: Path) -> bool:
    return source.suffix.lower() == ".toml"


def open_campaign(source: Path, data: Path | None) -> "Campaign":
    from cab.campaign import Campaign

    if _is_spec(source):
        from cab.terminal.campaign import note_how_it_was_read

        campaign = Campaign.create(source, data)
        note_how_it_was_read(campaign, campaign.reading)
        return campaign
    if data:
        raise InputError(
            f"--data goes with a spec (.toml), which {source} is not; to add tests to a campaign, "
            f"run `cab record {source} --data {data}`"
        )
    return Campaign.load(source)


_add_job(
    "plan", "Say where to test next.", "cab submit plan campaign.arrow", "cab submit plan spec.toml --json"
)
_add_job(
    "fit",
    "Estimate the model from the tests, with intervals.",
    "cab submit fit campaign.arrow --out result.arrow",
    "cab submit fit spec.toml --data tests.csv",
)
_add_job(
    "evaluate", "Compare planning methods on simulated campaigns.", "cab submit evaluate spec.toml --seed 1"
)
