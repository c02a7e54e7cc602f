"""Which mechanisms the failures tell apart: each is left out in turn, and the others are fitted again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, permutations

import numpy as np
from scipy.special import chdtrc

from cab_shared.notice import Notice
from cab_shared.results.document import Check
from cab_worker.arrays import Floats
from cab_worker.families.life.laws.law import FAR_LIFE
from cab_worker.families.life.likelihood import LifeLikelihood
from cab_worker.families.life.solver.ages import attributed_failures, causes
from cab_worker.families.life.solver.convergence import spurious_mechanisms
from cab_worker.families.life.solver.mechanisms import interchangeable, ordering_keys
from cab_worker.families.life.solver.solver import LifeSolver
from cab_worker.inference.checks.adequacy import ALARM

_COMPARED_ROWS = 20_000
_ORDERED = 2.0  # standard errors between two shapes


@dataclass(frozen=True)
class Standing:
    """What the tests say of one mechanism. One that labelled failures vouch for is not put to the test."""

    name: str
    failures: float
    likelihood_ratio: float | None = None
    p_value: float | None = None
    confused_with: str | None = None  # one that it can merge with, and fit about as well


@np.errstate(all="ignore")
def standings(solver: LifeSolver, point: Floats, names: Sequence[str]) -> list[Standing]:
    likelihood, lifetime, box = solver.likelihood, solver.likelihood.lifetime, solver.box
    failures = attributed_failures(likelihood, point[None])[0]
    found = [Standing(name, count) for name, count in zip(names, failures.tolist(), strict=True)]
    sizes = [int(box.free[lifetime.block(mode)].sum()) for mode in range(lifetime.modes)]
    tested = [mode for mode, size in enumerate(sizes) if size and mode not in likelihood.labelled]
    if not (likelihood.masked and tested):
        return found
    # The first row keeps them all: where the likelihood jumps, an ascent is on a smoothed one.
    starts, held = np.tile(point, (1 + len(tested), 1)), np.zeros((1 + len(tested), len(point)), dtype=bool)
    for row, mode in enumerate(tested, 1):
        law, own = lifetime.laws[mode], lifetime.own(mode)
        held[row, lifetime.block(mode)] = True
        for life in [term.life for term in law.terms] or [0]:
            starts[row, own[life]] = law.roles[life].age_power * FAR_LIFE
    ascent = solver.ascend(starts, box.holding(held, starts))
    # Where no other mechanism can account for some failure, this one is beyond doubt.
    ratios = 2 * np.maximum(ascent.values[0] - np.nan_to_num(ascent.values[1:], nan=-np.inf), 0)
    spurious = spurious_mechanisms(likelihood, point[None], box)[0]
    for row, (mode, ratio) in enumerate(zip(tested, ratios.tolist(), strict=True), 1):
        # A mechanism that is absent may be sought anywhere, which is worth about twice its parameters.
        p_value = float(chdtrc(2 * sizes[mode], ratio))
        found[mode] = replace(found[mode], likelihood_ratio=ratio, p_value=p_value)
        if p_value >= ALARM or spurious[mode]:
            for one, other in permutations(_merged(likelihood, ascent.points[[0, row]], mode)):
                found[one] = replace(found[one], confused_with=names[other])
    return found


def _merged(likelihood: LifeLikelihood, points: Floats, absent: int) -> tuple[int, int]:
    """The two mechanisms of the first point whose failures go to one mechanism of the second.

    The one left out need not be among them: another may have taken its place.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    parts = [
        shares * np.sqrt(weight) for shares, weight in causes(likelihood.thinned(_COMPARED_ROWS), points)
    ]
    shares = np.concatenate(parts, axis=-1)
    shares /= np.linalg.norm(shares, axis=-1, keepdims=True) + 1e-300
    likeness = np.delete(shares[:, 0] @ shares[:, 1].T, absent, axis=1)
    # All but one have an heir of their own, and that one joins the heir that is most like it.
    kept, heirs = linear_sum_assignment(likeness, maximize=True)
    (left,) = set(range(len(likeness))) - set(kept.tolist())
    return left, int(kept[likeness[left, heirs].argmax()])


def separation_check(found: Sequence[Standing]) -> Check:
    verdict = "not told apart" if any(each.confused_with for each in found) else "told apart"
    return {"verdict": verdict, "each": [{**vars(each)} for each in found]}


def separation_caution(found: Sequence[Standing]) -> Iterator[Notice]:
    pairs = {frozenset((each.name, each.confused_with)): each for each in found if each.confused_with}
    if listed := "; ".join(f"{each.name} from {each.confused_with}" for each in pairs.values()):
        yield Notice(
            "mechanisms_not_told_apart",
            f"The failures cannot tell {listed}: with one mechanism fewer they fit about as well. So the "
            "parameters and shares of these, and answers at other conditions, may be far off. Declare fewer "
            "mechanisms, rank them with `mechanism_counts`, or name the cause of some failures under `mode`.",
        )


def order_caution(
    solver: LifeSolver, point: Floats, covariance: Floats, names: Sequence[str]
) -> Iterator[Notice]:
    """Interchangeable mechanisms are named in order, which the tests may leave in doubt."""
    close = []
    for modes in interchangeable(solver.likelihood, solver.box):
        keys = ordering_keys(solver.likelihood, solver.box, modes)[0]
        for (one, i), (other, j) in pairwise(zip(modes, keys, strict=True)):
            variance = covariance[i, i] + covariance[j, j] - 2 * covariance[i, j]
            if (point[i] - point[j]) ** 2 < _ORDERED**2 * variance:
                close.append(f"{names[one]} and {names[other]}")
    if close:
        yield Notice(
            "mechanism_order",
            f"Mechanisms that are declared alike are named in order of shape, and for {'; '.join(close)} "
            "that order is in doubt. Intervals on their own parameters, other than Wald's, may span both. "
            "To tie a name to one, give it its own `factors` or [bounds].",
        )
