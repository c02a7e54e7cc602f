"""The likelihood ratio's distribution under a hypothesis, by a bootstrap Bartlett correction (Rocke 1989).

In small samples the ratio is very nearly a multiple of χ², and its signed root a normal variable that is
shifted and stretched. Tables drawn under the hypothesis give those constants. The score statistic, whose
mean is known, serves as a control variate: the larger the groups, the closer it follows the ratio, and the
fewer tables are needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc, ndtri

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.inference.groups.hypothesis import Hypothesis, Maxima
from cab_worker.inference.groups.joint import Sharing
from cab_worker.numerics.differences import Derivatives
from cab_worker.numerics.matrices import equilibrate
from cab_worker.numerics.newton import Smooth
from cab_worker.threads import stop_if_unwanted

_MOST_UNITS = 2_000  # of a group that is drawn unit by unit
_BLOCK, _BUDGET = 50_000, 1_000_000  # units drawn at once, and in all
_SETS = (50, 500)  # of a block
_PRECISION = 0.01  # of the ratio's mean, in standard deviations: about 0.1 point on a p-value of 5%
_FEWEST_FITTED = 0.25  # of the tables drawn
_ITERATIONS, _TOLERANCE = 40, 1e-3
_RANK = 1e-9


@dataclass(frozen=True)
class NullDistribution:
    freedom: int
    factor: float = 1  # the ratio's mean, over χ²'s
    shift: float = 0  # the mean of its signed root, where it has one
    draws: Floats = field(default_factory=lambda: np.empty(0))  # as `standardized` gives them
    calibrated: bool = False

    @property
    def stretch(self) -> float:
        """Never under 1: where outcomes are few, a small mean does not make the tail any thinner."""
        return float(np.sqrt(max(self.factor - self.shift**2, 1)))

    def standardized(self, ratios: Floats, signs: Floats) -> Floats:
        return np.square((np.sqrt(ratios) - signs * self.shift) / self.stretch)

    def p_value(self, ratio: float, sign: Floats) -> float:
        """χ²'s, unless the tables drawn prove the tail heavier than that."""
        statistic = self.standardized(np.array(ratio), sign)
        beyond = np.count_nonzero(self.draws >= statistic - 1e-3)
        proven = (beyond - 2 * np.sqrt(beyond)) / max(len(self.draws), 1)
        return float(max(chdtrc(self.freedom, statistic), proven))

    def roots(self, tail: float) -> Floats:
        """How far an interval's profile is followed (2,): downwards, which is negative, and upwards."""
        return self.stretch * ndtri(tail) * np.array([1, -1]) - self.shift


class _Draws(NamedTuple):
    ratios: Floats  # (m,), NaN for a table that the test would not have been made on
    signs: Floats
    scores: Floats  # (m, k, p), at the truth
    information: Floats  # (1, k, p, p): the mean of the observed one


@np.errstate(all="ignore")
def null_distribution(hypothesis: Hypothesis, maxima: Maxima) -> NullDistribution:
    blocks = []
    for block in _blocks(hypothesis, maxima):
        blocks.append(block)
        found, error = _fitted(hypothesis, _Draws(*map(np.concatenate, zip(*blocks, strict=True))))
        if error < _PRECISION:
            break
    return found


def _blocks(hypothesis: Hypothesis, maxima: Maxima) -> Iterator[_Draws]:
    sizes = [each["count"].sum() for each in hypothesis.tests]
    units = max(sum(size for size in sizes if size <= _MOST_UNITS), 1)
    total = int(np.clip(_BUDGET // units, _SETS[0], hypothesis.model.spec.replicates))
    sets = int(min(np.clip(_BLOCK // units, *_SETS), total))
    # Seeded by the data: no seed of the user's moves a p-value, and tables of one size do not all err alike.
    rng = np.random.default_rng(round(100 * maxima.ratio))
    for _ in range(total // sets):
        stop_if_unwanted()
        yield _draw(hypothesis, maxima.null, sets, rng)


def _draw(hypothesis: Hypothesis, truth: Floats, sets: int, rng: np.random.Generator) -> _Draws:
    model, roles, testable = hypothesis.model, hypothesis.roles, np.ones(sets, dtype=bool)
    of_spread = hypothesis.tested[[*map(model.parameters.index, roles.spread)]].any()
    parts: list[Smooth] = []
    for tests, real, point in zip(hypothesis.tests, hypothesis.parts, truth, strict=True):
        if tests["count"].sum() > _MOST_UNITS:
            parts.append(_Quadratic.drawn(real, point, model.parameters.free, sets, rng))
            continue
        drawn = (roles.replicate or model.replicate)(point, tests, sets, rng)
        parts.append(hypothesis.likelihood(drawn))
        if of_spread and roles.show_spread:
            testable &= roles.show_spread(drawn)
    starts = np.tile(truth, (sets, 1, 1))
    local = [part.derivatives(starts[:, j]) for j, part in enumerate(parts)]
    scores = np.stack([each.gradient for each in local], axis=1)
    information = np.stack([-each.hessian.mean(axis=0) for each in local])
    starts[~testable] = np.nan
    null = hypothesis.ascend(parts, hypothesis.given | hypothesis.tested, starts, _ITERATIONS, _TOLERANCE)
    wide = hypothesis.ascend(parts, hypothesis.given, null.points, _ITERATIONS, _TOLERANCE)
    ratios = np.maximum(2 * (wide.values - null.values), 0)
    return _Draws(ratios, hypothesis.signs(wide.points), scores, information[None])


def _fitted(hypothesis: Hypothesis, draws: _Draws) -> tuple[NullDistribution, float]:
    """The distribution, and the standard error of its mean in standard deviations."""
    free, information = hypothesis.model.parameters.free, draws.information.mean(axis=0)
    wide, null = (
        _score_step(Sharing.of(shared, len(information)), draws.scores, information, free)
        for shared in (hypothesis.given, hypothesis.given | hypothesis.tested)
    )
    freedom, kept = wide.rank - null.rank, np.isfinite(draws.ratios)
    if freedom < 1 or kept.mean() < _FEWEST_FITTED:
        return NullDistribution(freedom), 0
    control = np.maximum(wide.statistic - null.statistic, 0)
    mean, error = _controlled_mean(draws.ratios, control - freedom)
    roots = draws.signs * np.sqrt(draws.ratios), hypothesis.signs(wide.steps) * np.sqrt(control)
    found = NullDistribution(freedom, mean / freedom, _controlled_mean(*roots)[0], calibrated=True)
    found = replace(found, draws=found.standardized(draws.ratios, draws.signs)[kept])
    return found, error / np.sqrt(2 * freedom)


def _controlled_mean(values: Floats, control: Floats) -> tuple[float, float]:
    """The mean of the finite `values` and its standard error, helped by a `control` whose own mean is 0."""
    kept = np.isfinite(values)
    covariance = np.cov(values[kept], control[kept])
    slope = np.clip(np.nan_to_num(covariance[0, 1] / covariance[1, 1]), 0, 1)
    error = np.std((values - slope * control)[kept]) / np.sqrt(kept.sum())
    return float(values[kept].mean() - slope * control.mean()), float(error)


class _ScoreStep(NamedTuple):
    steps: Floats  # (m, k, p): Fisher's scoring step from the truth
    statistic: Floats  # twice the rise that it promises
    rank: int  # how many parameters the groups' designs determine


def _score_step(sharing: Sharing, scores: Floats, information: Floats, free: Mask) -> _ScoreStep:
    incidence, scores = sharing.incidence * free[:, None], np.nan_to_num(scores, posinf=0, neginf=0)

    def joint(matrices: Floats) -> tuple[Floats, Floats]:
        return equilibrate((incidence.mT @ np.nan_to_num(matrices) @ incidence).sum(axis=0))

    scaled, scale = joint(information)
    total = np.tensordot(scores, incidence, 2) * scale
    steps = total @ np.linalg.pinv(scaled, _RANK, hermitian=True)
    # Along a ridge every score is exactly 0, where the observed information is only 0 on average.
    rank = np.linalg.matrix_rank(joint(np.einsum("mkp,mkq->kpq", scores, scores))[0], _RANK, hermitian=True)
    return _ScoreStep(sharing.split(steps * scale), np.vecdot(steps, total), int(rank))


@dataclass(frozen=True)
class _Quadratic:
    """A large group's log-likelihood, as the central limit theorem has it, in m tables."""

    truth: Floats
    information: Floats
    scores: Floats  # (m, p)

    @classmethod
    def drawn(cls, real: Smooth, truth: Floats, free: Mask, sets: int, rng: np.random.Generator) -> Self:
        scaled, scale = equilibrate(-real.derivatives(truth[None]).hessian[0], free)
        sizes, axes = np.linalg.eigh(scaled)
        root = np.where(free, 1 / scale, 0)[:, None] * axes * np.sqrt(np.abs(sizes))
        return cls(truth, root @ root.T, rng.standard_normal((sets, len(truth))) @ root.T)

    def value(self, points: Floats) -> Floats:
        return self.derivatives(points).value

    def derivatives(self, points: Floats) -> Derivatives:
        moves = points - self.truth
        gradient = self.scores - moves @ self.information
        hessian = np.broadcast_to(-self.information, (len(points), *self.information.shape))
        return Derivatives(np.vecdot(moves, self.scores + gradient) / 2, gradient, hessian)

    def select(self, sets: Ints) -> Self:
        return replace(self, scores=self.scores[sets])
