"""The three jobs, for Python and for `cab submit`."""

import operator
from contextlib import closing
from functools import partial
from typing import Any, get_args

from cab import local
from cab.campaign import raise_warnings
from cab_shared.campaign import Campaign
from cab_shared.errors import InputError, suggest
from cab_shared.request import EngineName, JobKind, Request
from cab_shared.result import Result


def plan(
    campaign: Campaign,
    seed: int = 0,
    engine: str = "auto",
    farm: str | None = None,
    *,
    islands: int | None = None,
    search: str = "auto",
    plots: bool = False,
) -> Result:
    """Where to test next, with the estimate so far."""
    return submit(
        "plan", campaign, seed=seed, engine=engine, farm=farm, islands=islands, search=search, plots=plots
    )


def fit(
    campaign: Campaign,
    seed: int = 0,
    engine: str = "auto",
    farm: str | None = None,
    *,
    islands: int | None = None,
    search: str = "auto",
    plots: bool = False,
) -> Result:
    """The model's parameters, quantiles and predictions, with their intervals."""
    return submit(
        "fit", campaign, seed=seed, engine=engine, farm=farm, islands=islands, search=search, plots=plots
    )


def evaluate(
    campaign: Campaign,
    seed: int = 0,
    engine: str = "auto",
    farm: str | None = None,
    *,
    islands: int | None = None,
    search: str = "auto",
) -> Result:
    """How planning methods do on campaigns simulated from the spec's `[evaluate]` table."""
    return submit("evaluate", campaign, seed=seed, engine=engine, farm=farm, islands=islands, search=search)


def submit(
    job: JobKind, campaign: Campaign, *, engine: str, farm: str | None = None, **options: Any
) -> Result:
    """Run a job; `options` are the fields of a Request."""
    if not isinstance(campaign, Campaign):
        raise InputError(
            f"a job takes a campaign, not a {type(campaign).__name__}; "
            "use cab.Campaign.load(path) or cab.Campaign.create(spec, data)"
        )
    options = {name: _plain(value) for name, value in options.items()}
    request = Request.parse({"job": job, **options}, "options")
    raise_warnings(campaign.doubts, stacklevel=4)
    run = local.run if farm is None else partial(_run_on_farm, farm)
    return run(request, campaign, _engine_name(engine))


def _run_on_farm(farm: str, request: Request, campaign: Campaign, engine: EngineName) -> Result:
    from cab import remote
    from cab.connection import Connection

    with closing(Connection(farm)) as connection:
        job = remote.send(connection, request.model_dump(), engine, campaign.to_bytes(), "campaign")
        return Result.from_bytes(remote.collect(connection, job))


def _engine_name(engine: str) -> EngineName:
    names: tuple[EngineName, ...] = get_args(EngineName)
    for name in names:
        if name == engine:
            return name
    raise InputError(f"options: engine = {engine!r:.80} is unknown; {suggest(str(engine), names)}")


def _plain(value: Any) -> Any:
    """Seeds often come out of NumPy, whose integers are not `int`."""
    return operator.index(value) if hasattr(value, "__index__") and not isinstance(value, int) else value
