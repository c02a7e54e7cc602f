"""What a model provides. Fitting, intervals and planning are each written once against it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cab_shared.columns import Rows
from cab_shared.notice import Notice as Notice
from cab_shared.spec import Spec
from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.models.axes import Axis
from cab_worker.models.information import Gain, total_information
from cab_worker.models.likelihood import Likelihood
from cab_worker.models.observations import Tests, length, one_row_a_unit, take_sets
from cab_worker.models.outcomes import Outcomes
from cab_worker.models.parameters import Parameters
from cab_worker.models.scales import Scale
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Function


@dataclass(frozen=True)
class Quantity:
    """Something to report with intervals."""

    label: Mapping[str, Any]  # the keys that open its entry in the result
    function: Function  # of points, on the working scale
    scale: Scale
    limits: tuple[float, float] = (-np.inf, np.inf)  # that it cannot pass, on the working scale
    # For a probability: a function of (a working value, points) that is 0 where the quantity has that value,
    # rises with the quantity, and is nearly linear in the parameters. The bootstrap studentizes it.
    contrast: Callable[[float, Floats], Floats] | None = None


@dataclass(frozen=True)
class Bracket:
    """An exact interval for a lone free parameter, and so for any quantity: it may need no estimate."""

    name: str
    points: Floats  # (2, p)


@dataclass(frozen=True)
class Limit:
    """Where a monotone likelihood has its supremum: some parameters are infinite."""

    source: "Model"  # as the spec describes it
    model: "Model"  # the same, with those parameters fixed too far out for the tests to tell the difference
    places: Ints  # theirs, in a point of `model`
    box: Box  # of `model`, with them released
    source_points: Callable[[Floats], Floats]  # from those of `model`
    cause: str

    def named(self, point: Floats) -> dict[str, float]:
        """The source's parameters; NaN for those that are infinite."""
        moved = np.tile(point, (len(self.places), 1))
        moved[np.arange(len(moved)), self.places] += 1
        source = self.source_points(point)
        finite = (self.source_points(moved) == source).all(axis=0)
        return self.source.parameters.named(np.where(finite, source, np.nan))


class Model(ABC):
    """Enough to be fitted."""

    spec: Spec
    parameters: Parameters
    law: str | None
    controls: int = 0  # units that were tested but carry no information, and are not among the `tests`

    @abstractmethod
    def tests(self, rows: Rows) -> Tests:
        """The campaign's rows as numbers."""

    @abstractmethod
    def likelihood(self, tests: Tests) -> Likelihood: ...

    @abstractmethod
    def require_estimable(self, tests: Tests) -> None:
        """Raise NoAnswerError, with the cause, if these tests are seen to admit no estimate."""

    @abstractmethod
    def quantile(self, probability: float) -> Quantity: ...

    @abstractmethod
    def predictions(self) -> Sequence[Quantity]:
        """What the spec asks for under [[predict]]."""

    @abstractmethod
    def outcomes(self, tests: Tests, point: Floats) -> Outcomes:
        """The campaign's own tests beside what `point` expects of them."""

    def amend(self, estimate: dict[str, Any], tests: Tests, point: Floats) -> None:
        """Add the model's own figures to the result's `estimate`."""
        return

    def extrapolates(self, tests: Tests, quantity: Quantity, estimate: float) -> bool:
        """Whether that estimate rests on the law's shape more than on the tests."""
        return False

    def reads_outside(self, tests: Tests, quantity: Quantity, point: Floats) -> bool:
        """Whether the quantity is read at conditions beyond the tests, where those depend on the `point`."""
        return False

    def cautions(self, tests: Tests, point: Floats, covariance: Floats) -> Iterator[Notice]:
        """What the user should know about this estimate."""
        return iter(())

    def spec_cautions(self, tests: Tests) -> Iterator[Notice]:
        """What the user should know about the spec and the tests, whatever the job."""
        return iter(())

    def rivals(self, rows: Rows) -> Sequence["Model"]:
        """The same model under each further law that the spec lists."""
        return ()

    def limit(self, tests: Tests) -> Limit | None:
        """If these tests make some parameters infinite, yet determine the others."""
        return None

    def bracket(self, tests: Tests, tail: float) -> Bracket | None:
        """With the probability `tail` beyond each end."""
        return None

    def point(self, values: Mapping[str, float], table: str) -> Floats:
        """For the natural `values` under that table of the spec."""
        return self.parameters.point(values, table)

    @abstractmethod
    def replicate(self, point: Floats, tests: Tests, sets: int, rng: np.random.Generator) -> Tests:
        """(sets, n): what the same tests might have given, were `point` the truth."""

    @abstractmethod
    def simulate(self, point: Floats, conditions: Floats, rng: np.random.Generator) -> Mapping[str, Any]:
        """The columns of a table of tests at `conditions` (n, k), with NaN or None in an empty cell.

        Only an Experiment has axes; any other model is given (n, 0).
        """


@dataclass(frozen=True)
class VirtualFamily:
    """Sets of virtual tests, indexed by a few free numbers that planning solves for."""

    preferred: Floats  # (d,): of all the solutions, the one nearest to this is taken
    lower: Floats
    upper: Floats
    # (free numbers (m, d), points (m, p), how many real tests are done) -> m sets of tests
    tests: Callable[[Floats, Floats, int], Tests]


class Experiment(Model):
    """A model whose tests can be planned and simulated, one unit at a time.

    `conditions` are (..., n, k): n tests, with one value an axis, in the user's units. The `points` that
    go with them are (..., p).
    """

    axes: tuple[Axis, ...]
    # Whether the information is the same at every point, so that a plan needs no prior.
    linear: bool = False

    @property
    def planned(self) -> Mask:
        """The parameters that plans serve: the free ones, less any nuisance."""
        return self.parameters.free

    @abstractmethod
    def prior(self) -> Floats | None:
        """The expert's point, if the spec gives one."""

    def has_informed_estimate(self) -> bool:
        """Whether the spec's method may have an estimate of its own, for a fit to report."""
        return self.prior() is not None

    @abstractmethod
    def information_root(self, points: Floats, conditions: Floats) -> Floats:
        """R of shape (..., n, p, r), such that R R' is the expected information of each test."""

    @abstractmethod
    def sample(self, points: Floats, conditions: Floats, uniforms: Floats) -> Tests:
        """The outcomes of those tests, from one uniform number (..., n) each."""

    @abstractmethod
    def virtual_family(self, optimal_conditions: Callable[[int], Floats]) -> VirtualFamily:
        """`optimal_conditions(n)` gives the D-optimal plan (n, k) at the prior, should the model want it."""

    @abstractmethod
    def records(self, tests: Tests) -> list[dict[str, Any]]:
        """One set of tests as rows of the campaign's table."""

    def replicate(self, point: Floats, tests: Tests, sets: int, rng: np.random.Generator) -> Tests:
        conditions = self.conditions(one_row_a_unit(tests))
        return self.sample(np.tile(point, (sets, 1)), conditions[None], rng.random((sets, len(conditions))))

    def simulate(self, point: Floats, conditions: Floats, rng: np.random.Generator) -> Mapping[str, Any]:
        tests = self.sample(point[None], conditions[None], rng.random((1, len(conditions))))
        records = self.records(take_sets(tests, 0))
        return {name: [record[name] for record in records] for name in records[0]}

    def conditions(self, tests: Tests) -> Floats:
        conditions = np.empty((*tests["count"].shape, len(self.axes)))
        for j, axis in enumerate(self.axes):
            conditions[..., j] = tests[axis.name]
        return conditions

    def given_units(self) -> Floats:
        """The conditions (n, k) of each unit under [[plan.given]]."""
        given = self.spec.plan.given
        conditions = [[axis.coded(test[axis.name]) for axis in self.axes] for test in given]
        return np.repeat(conditions, [int(test.get("units", 1)) for test in given], axis=0)

    def named(self, conditions: Floats) -> list[dict[str, Any]]:
        """Conditions (n, k) as the user writes them."""
        return [
            {axis.name: axis.shown(value) for axis, value in zip(self.axes, row, strict=True)}
            for row in conditions.tolist()
        ]

    def information(self, points: Floats, tests: Tests) -> Floats:
        """The expected information (..., p, p) of tests that are done."""
        if not length(tests):
            return np.zeros((*points.shape, len(self.parameters)))
        return total_information(self.information_root(points, self.conditions(tests)), tests["count"])

    def units(self, points: Floats) -> Floats:
        """For each working parameter, a change of order one, whatever units the user works in."""
        return np.ones_like(points)

    def restraint(self) -> Floats:
        """The most that Caboum's working point may move in one test, (p,)."""
        return np.full(len(self.parameters), np.inf)

    def window(self, points: Floats) -> tuple[Floats, Floats]:
        """The conditions (..., k) outside which a test teaches nothing."""
        everywhere = np.full((*points.shape[:-1], len(self.axes)), np.inf)
        return -everywhere, everywhere

    def outlook(self, point: Floats, conditions: Floats) -> Mapping[str, Floats]:
        """What to expect of each of the tests (n, k), by name."""
        return {}

    def dispersion(self, point: Floats) -> float:
        """What turns the inverse of `information` into a covariance."""
        return 1.0

    def plan_cautions(self, point: Floats, conditions: Floats) -> Iterator[Notice]:
        """What the user should know before running the tests (n, k)."""
        return iter(())

    def peaks(self, points: Floats, gain: Gain) -> Floats | None:
        """The best allowed conditions (m, peaks, k) for one more test, best first, if there is a shortcut."""
        return None
