"""The parts of simulated systems. They race to fail; the one that does is repaired.

Arrays are (k, m): k parts, in each of m systems.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Mask
from cab_worker.families.growth.risks import Risk, Values


@dataclass(frozen=True)
class Parts:
    values: Values  # (k, m), or (k, 1) if all the systems share them
    in_cycles: Mask  # (k, 1)
    forgetful: Mask  # (k, 1): a repair acts on the whole virtual age, as in Kijima II
    causes: Floats  # (k,)

    @classmethod
    def of(cls, risks: Sequence[Risk], points: Floats) -> Self:
        """One part a risk, at points (m, p)."""
        return cls(
            Values(*map(np.array, zip(*(risk.values(points) for risk in risks), strict=True))),
            np.array([[risk.clock == "cycles"] for risk in risks]),
            np.array([[risk.variant.repair == "kijima2"] for risk in risks]),
            np.array([risk.cause for risk in risks], dtype=float),
        )

    def split(self, count: int) -> Self:
        """A lone part as `count` like subsystems in series, each renewed when it fails.

        A new system keeps its law. So does a corrected one whose corrections are spread evenly, since each
        subsystem's θ is the system's to the power `count`.
        """
        beta, log_eta, log_theta, q = (np.repeat(each, count, axis=0) for each in self.values)
        values = Values(beta, log_eta + np.log(count) / beta, count * log_theta, 0 * q)
        every = np.ones((count, 1), dtype=bool)
        return replace(self, values=values, in_cycles=~every, forgetful=every, causes=np.zeros(count))

    def run(
        self, wear: Floats, versions: Floats, time: Floats, cycles: Floats | float, hazards: Floats
    ) -> tuple[Floats, Mask, Floats]:
        """Run for that `time` and those `cycles` (m,), or until a part has met its share of `hazards`.

        `wear` (2, k, m) is the virtual age after the last repair, and the running since. Returns the share of
        the stretch that was run, which part failed (k, m), and the new wear.
        """
        (repaired, since), span = wear, np.where(self.in_cycles, cycles, time)
        shares = np.where(span > 0, self.values.wait(repaired + since, hazards, versions) / span, np.inf)
        share = np.minimum(shares.min(axis=0), 1)
        broken = (shares == share) & (share < 1)
        since, q = since + share * span, self.values.q
        after = np.where(self.forgetful, q, 1) * repaired + q * since
        return share, broken, np.array([np.where(broken, after, repaired), since * ~broken])

    def cause(self, broken: Mask) -> Floats:
        """The cause of the failure in each system, as a history has it."""
        return ((self.causes[:, None] + 1) * broken).max(axis=0) - 1
