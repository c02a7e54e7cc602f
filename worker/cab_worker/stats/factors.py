"""A spec's factors as covariates, each 0 at the factor's reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from cab_shared.columns import Rows
from cab_shared.errors import InputError, NoAnswerError, suggest
from cab_shared.spec.stress import Stress, category_name
from cab_worker.arrays import Floats, Mask
from cab_worker.stats.axes import Axis
from cab_worker.stats.design_matrix import Regressor, design_matrix
from cab_worker.stats.leverage import Ellipsoid
from cab_worker.stats.observations import Tests

_MAX_CATEGORIES = 100
_COLLINEAR = 1e-12


@dataclass(frozen=True)
class Factors:
    factors: tuple[Stress, ...] = ()
    axes: tuple[Axis, ...] = ()

    @property
    def names(self) -> list[str]:
        """The parameters' names, one a covariate."""
        pairs = zip(self.factors, self.axes, strict=True)
        return [name for factor, axis in pairs for name in factor.parameter_names(axis.categories)]

    @property
    def reference(self) -> dict[str, float]:
        return {
            axis.name: axis.coded(f.baseline(axis.categories) if axis.categories else f.reference or 0)
            for f, axis in zip(self.factors, self.axes, strict=True)
        }

    @cached_property
    def regressors(self) -> list[Regressor]:
        pairs = zip(self.factors, self.axes, strict=True)
        return [Regressor(axis, f.relationship, self.reference[axis.name], f.kelvin) for f, axis in pairs]

    def covariates(self, conditions: Mapping[str, Floats], shape: Sequence[int]) -> Floats:
        """The design matrix (c, *shape), from one array a factor."""
        return design_matrix(self.regressors, conditions, shape)

    def by_axis(self, settings: Floats) -> dict[str, Floats]:
        """Settings (..., factors) as one array a factor."""
        return {axis.name: settings[..., j] for j, axis in enumerate(self.axes)}

    def at(self, given: Mapping[str, float | str]) -> Floats:
        """(c, 1): the covariates of one set of conditions, a factor left out being at its reference."""
        return self.covariates({name: np.array([value]) for name, value in self.coded(given).items()}, (1,))

    def alike(self, tests: Tests, given: Mapping[str, float | str]) -> Mask:
        """Which tests are of the same categories as those conditions."""
        coded, alike = self.coded(given), np.ones(tests["count"].shape, dtype=bool)
        for axis in (axis for axis in self.axes if axis.categories):
            alike &= tests[axis.name] == coded[axis.name]
        return alike

    def beyond(self, tests: Tests, given: Mapping[str, float | str]) -> bool:
        """Whether those conditions lie outside the tests': in one factor, or in a corner of several."""
        tested, asked = self.covariates(tests, tests["count"].shape), self.at(given)
        low, high = tested.min(axis=1, keepdims=True), tested.max(axis=1, keepdims=True)
        if (np.abs(asked - np.clip(asked, low, high)) > 1e-9 * (high - low)).any():
            return True
        return len(self.axes) > 1 and Ellipsoid.around(tested.T, tests["count"], 1e-6).excludes(asked.T)

    def coded(self, given: Mapping[str, float | str]) -> dict[str, float]:
        coded = self.reference
        for axis in (axis for axis in self.axes if axis.name in given):
            value = category_name(given[axis.name]) if axis.categories else given[axis.name]
            if axis.categories and value not in axis.categories:
                raise InputError(
                    f"no test has {axis.name} = {value!r}; {suggest(str(value), axis.categories)}"
                )
            coded[axis.name] = axis.coded(value)
        return coded


def axes_of(factors: Sequence[Stress], rows: Rows) -> tuple[Axis, ...]:
    """A category that lists no `levels` has those of the rows."""
    return tuple(Axis.of(factor, categories=_categories(factor, rows)) for factor in factors)


def confounded(covariates: Floats, names: Sequence[str], anchored: bool) -> NoAnswerError | None:
    """Refuse factors that cannot be told apart. With the location `anchored`, one condition does."""
    if not len(covariates):
        return None
    varied = covariates if anchored else covariates - covariates[:, :1]
    sizes = np.linalg.norm(varied, axis=1)
    if name := next(compress(names, sizes == 0), None):
        return NoAnswerError(
            f"{name} cannot be estimated: its factor never varies (it is the same in every row); "
            f'test at another value, remove the factor, or give "{name}" under [fixed]',
            "constant_factor",
        )
    values, vectors = np.linalg.eigh(varied @ varied.T / np.outer(sizes, sizes))
    if values[0] > _COLLINEAR:
        return None
    return NoAnswerError(
        f"{' and '.join(np.array(names)[np.abs(vectors[:, 0]) > 1e-4])} cannot be told apart: their factors "
        "vary together in every row; test them separately, remove one, or give one under [fixed]",
        "collinear_factors",
    )


def _categories(factor: Stress, rows: Rows) -> tuple[str, ...]:
    if factor.law != "category" or factor.categories:
        return factor.categories
    found = set(rows[factor.column].tolist())
    if not found or len(found) > _MAX_CATEGORIES:
        raise InputError(
            f"the category '{factor.column}' has {len(found):,} levels, where 1 to {_MAX_CATEGORIES} are "
            "needed; list them under `levels`, or give the factor another law"
        )
    categories = tuple(sorted(found))
    if (baseline := factor.baseline(categories)) not in found:
        raise InputError(
            f"no test has the reference {factor.column} = {baseline!r}; {suggest(baseline, found)}"
        )
    return categories
