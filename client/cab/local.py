"""Running a job on this machine: the client's only door to the worker."""

from typing import Any

from cab.terminal.progress import ProgressBar
from cab_shared.campaign import Campaign
from cab_shared.request import EngineName, Request
from cab_shared.result import Result


def run(request: Request, campaign: Campaign, engine_name: EngineName) -> Result:
    # Imported here: a laptop that only records tests need not have the worker's libraries.
    from cab_worker.engine import Progress, Watcher
    from cab_worker.farm.engines import open_engine
    from cab_worker.jobs import run_job

    class BarWatcher(Watcher):
        def advance(self, progress: Progress, state: Any) -> None:
            bar.show(progress.label, progress.done, progress.total)

    with ProgressBar() as bar, open_engine(engine_name, BarWatcher()) as engine:
        return run_job(request, campaign, engine)


def simulate(campaign: Campaign, tests: int, seed: int) -> Campaign:
    """A campaign of `tests` tests drawn from the spec's [evaluate.truth]."""
    from cab_worker.jobs.simulate import simulate

    return simulate(campaign, tests, seed)
