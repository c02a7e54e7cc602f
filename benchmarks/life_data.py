"""Field data under four stresses, as in the REX paper, for the life benchmarks."""

from cab import Campaign
from cab_shared.request import Request
from cab_worker.engine import InlineEngine
from cab_worker.inference.maximum_likelihood import fit
from cab_worker.inference.summary import summarize
from cab_worker.model.family import build_model
from cab_worker.run import Run
from tests.life.studies import rex_spec, simulated


def campaign(law, rows, seed=0):
    return simulated(rex_spec(law), rows, seed)


def fitted(data: Campaign):
    """From the rows in memory to the estimate with its Wald intervals."""
    model = build_model(data.spec, data.rows)
    run = Run(Request(job="fit"), data.spec.search, InlineEngine())
    found = fit(model, model.tests(data.rows), run)
    return found, summarize(found, run)[0]
