"""`cab submit plan`, `fit` and `evaluate`: three jobs with the same options."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from cab.commands.farm_options import Farm, connected
from cab.commands.options import AsJson, DataPath, Details, examples
from cab.terminal import say, tell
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
        details: Details = False,
        out: Out = None,
        seed: Seed = 0,
        engine: Engine = "auto",
        islands: Islands = None,
        search: Search = "auto",
        farm: Farm = None,
        detach: Detach = False,
    ) -> None:
        options = {"seed": seed, "engine": engine, "islands": islands, "search": search}
        delivery = Delivery(as_json, out, details)
        delivery.check(farm, detach)
        campaign = _packed(source, data) if farm else open_campaign(source, data)
        run_job(job, campaign, source.name, options, delivery, farm, detach)


@dataclass(frozen=True)
class Delivery:
    """What is to become of a result."""

    as_json: bool
    out: Path | None
    details: bool
    report: Path | None = None

    def check(self, farm: str | None, detach: bool) -> None:
        """Now, not after an hour's work."""
        if detach and not farm:
            raise InputError(
                "--detach leaves the job to a farm; give --farm grpc://HOST:PORT, or set CAB_FARM"
            )
        if detach and (self.out or self.report):
            raise InputError("with --detach there is no result yet; give --out to `cab jobs result`")
        if self.out:
            from cab_shared.result import require_room_for_result

            require_room_for_result(self.out)
        if self.report:
            from cab.report.page import require_room_for_report

            require_room_for_report(self.report)

    def __call__(self, result: "Result") -> None:
        """Save and print it. If one of the two fails, the other still keeps the work."""
        from cab.terminal.result import print_result, print_warnings

        try:
            if self.out:
                result.save(self.out)
            if self.report:
                from cab.report.page import write_report

                write_report(self.report, [result])
        finally:
            if self.as_json:
                print(json.dumps(result.document, indent=2, allow_nan=False), flush=True)
                print_warnings(result, details=True)
            else:
                print_result(result, self.details)
        if self.report:
            tell(f"Wrote {self.report}.")


def run_job(
    job: "JobKind",
    campaign: "Campaign | bytes",
    name: str,
    options: dict[str, Any],
    deliver: Delivery,
    farm: str | None,
    detach: bool,
) -> None:
    """Run a job here, or on a farm, which also takes a campaign's file as it is."""
    # Only a result that is kept can be reported on.
    options = {**options, "plots": bool(deliver.out or deliver.report or detach)}
    if not (farm or isinstance(campaign, bytes)):
        from cab.jobs import submit

        deliver(submit(job, campaign, **options))
        return
    from cab.remote import collect_own, send

    content, engine = campaign if isinstance(campaign, bytes) else campaign.to_bytes(), options.pop("engine")
    with connected(farm) as connection:
        job_id = send(connection, {"job": job, **options}, engine, content, name)
        if detach:
            say(json.dumps({"id": job_id}) if deliver.as_json else job_id)
        else:
            deliver(collect_own(connection, job_id, lambda: _unpacked(content)))


def deliver_from_farm(content: bytes, deliver: Delivery) -> None:
    from cab_shared.result import Result

    deliver(Result.from_bytes(content, "the farm's result"))


def _packed(source: Path, data: Path | None) -> bytes:
    """A campaign's file, uncompressed. The farm checks it, so a saved one is not checked here too."""
    from cab_shared import envelope
    from cab_shared.durable import read_file

    if not (data or _is_spec(source)):
        table, header = envelope.unpack("campaign", read_file(source), str(source))
        if header["format_version"] == envelope.FORMAT_VERSION:
            return envelope.pack("campaign", table, header)
    return open_campaign(source, data).to_bytes()


def _unpacked(campaign: bytes) -> "Campaign":
    from cab_shared.campaign import Campaign

    return Campaign.from_bytes(campaign)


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
