"""Field data under four stresses, as in the REX paper, for the life benchmarks."""

import cab
from tests.life.studies import rex_spec


def campaign(law, rows, **keys):
    return cab.simulate(rex_spec(law) | keys, rows)
