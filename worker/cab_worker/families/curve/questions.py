"""What a spec asks of a curve, as quantities."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from cab_shared.errors import InputError
from cab_shared.results.keys import ESTIMATE_KEYS, keyed
from cab_shared.spec.curve import Crossing, CurveSpec, Extremum
from cab_worker.arrays import Floats
from cab_worker.families.curve.features import CrossingSearch, ExtremumSearch
from cab_worker.families.curve.surface import ResponseSurface
from cab_worker.model.quantity import Quantity
from cab_worker.stats.scales import LINEAR, LOG

# By default a crossing is looked for up to this many times the variable's span.
_HORIZON = 1e6


@dataclass(frozen=True, kw_only=True)
class Located(Quantity):
    """A quantity that is read off the curve at some conditions."""

    place: Callable[[Floats], Floats]  # a point (p,) -> those conditions (k,)


@dataclass(frozen=True)
class Questions:
    spec: CurveSpec
    surface: ResponseSurface
    # Each variable's range: the factor's, or else that of the tests.
    lower: Floats
    upper: Floats

    def __iter__(self) -> Iterator[Located]:
        yield from map(self.response, self.spec.predict)
        for extremum in self.spec.extremum:
            yield from self._extremum(extremum)
        for crossing in self.spec.crossing:
            yield self._crossing(crossing)

    def response(self, conditions: Mapping[str, float | str]) -> Located:
        vector = self._vector(conditions, self.lower)
        response, place = partial(_response, self.surface, vector), partial(_given, vector)
        return Located(_label(conditions, quantity="response"), response, LINEAR, place=place)

    def _extremum(self, extremum: Extremum) -> Iterator[Located]:
        lower, upper = self._vector(extremum.at, self.lower), self._vector(extremum.at, self.upper)
        search = ExtremumSearch(self.surface, 1 if extremum.kind == "maximum" else -1, lower, upper)
        label = _label(extremum.at, quantity=extremum.kind)
        yield Located(label, search.response, LINEAR, place=search.position)
        for j in np.flatnonzero(upper > lower).tolist():
            name, limits = self.surface.axes[j].name, (lower[j], upper[j])
            label = _label(extremum.at, quantity=f"{extremum.kind}_position", factor=name)
            yield Located(label, partial(search.coordinate, j), LINEAR, limits, place=search.position)

    def _crossing(self, crossing: Crossing) -> Located:
        j = [axis.name for axis in self.surface.axes].index(crossing.along)
        if crossing.within:
            start, end = crossing.within
        else:
            lower, upper = self._vector(crossing.at, self.lower)[j], self.upper[j]
            start = min(lower, 0)
            end = upper + _HORIZON * (upper - start)
        conditions = self._vector({**crossing.at, crossing.along: start}, self.lower)
        passage = CrossingSearch(self.surface, crossing.threshold, conditions, j, start, end)
        scale = LOG if start >= 0 else LINEAR
        label = _label(crossing.at, quantity="crossing", factor=crossing.along, threshold=crossing.threshold)
        return Located(label, lambda points: scale.working(passage(points)), scale, place=passage.position)

    def _vector(self, given: Mapping[str, float | str], others: Floats) -> Floats:
        axes = self.surface.axes
        pairs = zip(axes, others, strict=True)
        vector = np.array([axis.coded(given[axis.name]) if axis.name in given else x for axis, x in pairs])
        if (j := next(iter(np.flatnonzero(~np.isfinite(vector))), None)) is not None:
            raise InputError(
                f"an extremum or a crossing needs the range of '{axes[j].name}'; give it a [[factor]]"
            )
        return vector


def _label(conditions: Mapping[str, float | str], **own: float | str) -> dict[str, float | str]:
    return {**own, **keyed(conditions, {*ESTIMATE_KEYS, *own})}


def _given(conditions: Floats, point: Floats) -> Floats:
    return conditions


def _response(surface: ResponseSurface, conditions: Floats, points: Floats) -> Floats:
    return surface(points, conditions[None])[..., 0]
