"""`cab bench`."""

import typer

from cab.commands.farm_options import Farm
from cab.commands.options import CampaignPath, examples
from cab.commands.submit import Engine, Seed

app = typer.Typer()


@app.command(epilog=examples("cab bench campaign.arrow"))
def bench(path: CampaignPath, seed: Seed = 0, engine: Engine = "auto", farm: Farm = None) -> None:
    """At the test bench: propose a test, ask its outcome, save, repeat.

    Each test is saved at once. After any interruption, the same command goes on from the last one saved.
    """
    from cab.bench.planner import Planner
    from cab.bench.session import BenchSession

    with Planner(seed=seed, engine=engine, farm=farm or None) as planner:
        BenchSession(path, planner).run()
