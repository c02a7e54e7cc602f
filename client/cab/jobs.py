"""The three jobs, for Python and for `cab submit`; and simulated tests."""

import operator
from contextlib import closing
from functools import partial
from typing import Any, get_args

import cab.campaign
from cab import local
from cab.python_messages import raise_warnings, speaks_python
from cab.result import Result
from cab.spec_file import SpecSource
from cab_shared import limits
from cab_shared import result as stored
from cab_shared.campaign import Campaign
from cab_shared.errors import InputError, suggest
from cab_shared.request import EngineName, JobKind, Request


@speaks_python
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
    raise_warnings(getattr(campaign, "doubts", ()))
    return submit(
        "plan", campaign, seed=seed, engine=engine, farm=farm, islands=islands, search=search, plots=plots
    )


@speaks_python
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
    raise_warnings(getattr(campaign, "doubts", ()))
    return submit(
        "fit", campaign, seed=seed, engine=engine, farm=farm, islands=islands, search=search, plots=plots
    )


@speaks_python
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


@speaks_python
def simulate(spec: SpecSource | Campaign, tests: int, seed: int = 0) -> cab.campaign.Campaign:
    """A campaign of so many tests, drawn from the truth under the spec's `evaluate` table."""
    source = spec if isinstance(spec, Campaign) else cab.campaign.Campaign.create(spec)
    tests, seed = _plain(tests), _plain(seed)
    for name, value, least, most in (("tests", tests, 1, limits.ROWS), ("seed", seed, 0, 2**63)):
        if type(value) is not int or not least <= value <= most:
            raise InputError(f"{name} = {value!r:.80}: it should be a whole number from {least} to {most:,}")
    drawn = local.simulate(source, tests, seed)
    return cab.campaign.Campaign(drawn.given_spec, drawn.table, checked=drawn.rows)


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
    run = local.run if farm is None else partial(_run_on_farm, farm)
    return Result.of(run(request, campaign, _engine_name(engine)))


def _run_on_farm(farm: str, request: Request, campaign: Campaign, engine: EngineName) -> stored.Result:
    from cab import remote
    from cab.connection import Connection

    with closing(Connection(farm)) as connection:
        job = remote.send(connection, request.model_dump(), engine, campaign.to_bytes(), "campaign")
        return remote.collect_own(connection, job, lambda: campaign)


def _engine_name(engine: str) -> EngineName:
    names: tuple[EngineName, ...] = get_args(EngineName)
    for name in names:
        if name == engine:
            return name
    raise InputError(f"options: engine = {engine!r:.80} is unknown; {suggest(str(engine), names)}")


def _plain(value: Any) -> Any:
    """Seeds often come out of NumPy, whose integers are not `int`."""
    return operator.index(value) if hasattr(value, "__index__") and not isinstance(value, int) else value
