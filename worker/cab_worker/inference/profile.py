"""Profile-likelihood intervals for any quantity, for many data sets at once.

An end of the interval is where the quantity g has moved so far that the best log-likelihood has dropped by
radius²/2. Rather than solve g = target for some parameter, we *pull* g there with a spring: maximize
l - stiffness/2 (g - anchor)². Wherever that settles is exactly a point of the profile, and the spring's
tension is the profile's slope. So Newton's method can place the next anchor, and the model has nothing to
provide but g.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from cab_worker.arrays import Floats, Ints, Mask
from cab_worker.inference.chart import Standardised
from cab_worker.models.interface import Quantity
from cab_worker.models.likelihood import Likelihood
from cab_worker.numerics.box import Box
from cab_worker.numerics.differences import Derivatives, Function, derivatives
from cab_worker.numerics.newton import Smooth, maximize

# Times (radius/distance)²: stiff enough to hold where the profile is convex, soft enough for long steps.
_STIFFNESS = 4.0
_CLOSING = 10.0  # times stiffer once Newton's steps take over, so that they land where aimed
_GROWTH = 3.0  # of the distance, in one pull
_TOLERANCE = 1e-5  # on the radius; the last Newton step squares it
_FLAT = 1e-4  # share of the missing drop that doubling the distance still brings
_ENDLESS = 1e6  # standard errors
_PULLS = 60
_ITERATIONS = 60
_STALLS = 6


@dataclass(frozen=True)
class _Pulled:
    """One row an end of an interval. Distances are from the estimate, outwards."""

    likelihood: Smooth
    functions: Sequence[Function]
    largest_step: Floats  # for differences, (m, p)
    which: Ints
    side: Floats
    estimate: Floats
    anchor: Floats
    stiffness: Floats

    def distance(self, points: Floats) -> Floats:
        """For points (m, s, p)."""
        values = np.empty(points.shape[:-1])
        for which in np.unique(self.which):
            rows = self.which == which
            values[rows] = self.functions[which](points[rows])
        return self.side[:, None] * (values - self.estimate[:, None])

    def value(self, points: Floats) -> Floats:
        stretch = self.distance(points[:, None])[:, 0] - self.anchor
        return self.likelihood.value(points) - self.stiffness / 2 * stretch**2

    def derivatives(self, points: Floats) -> Derivatives:
        own = self.likelihood.derivatives(points)
        # Steps follow the local curvature: far out on a flat profile, the estimate's scale is long gone.
        scale = np.abs(np.diagonal(own.hessian, axis1=1, axis2=2)) ** -0.5
        g = derivatives(self.distance, points, np.fmin(1e-3 * scale, self.largest_step))
        tension = self.stiffness * (self.anchor - g.value)
        rigidity = self.stiffness[:, None, None] * g.gradient[:, :, None] * g.gradient[:, None, :]
        return Derivatives(
            own.value - tension**2 / (2 * self.stiffness),
            own.gradient + tension[:, None] * g.gradient,
            own.hessian + tension[:, None, None] * g.hessian - rigidity,
        )

    def select(self, sets: Ints) -> Self:
        arrays = ("largest_step", "which", "side", "estimate", "anchor", "stiffness")
        parts = {name: getattr(self, name)[sets] for name in arrays}
        return replace(self, likelihood=self.likelihood.select(sets), **parts)


@np.errstate(all="ignore")
def profile_intervals(
    likelihood: Likelihood,
    box: Box,
    points: Floats,
    quantities: Sequence[Quantity],
    errors: Floats,
    tail: float,
    peak: float | None = None,
) -> Floats:
    """The ends (m, q, 2) on the working scales, for m maxima and the standard errors (m, q) there.

    An end is infinite if the likelihood never drops enough, and NaN if it could not be found. With a `peak`,
    the drop counts from there, and the points are any from which to set out.
    """
    radius, functions = likelihood.profile_radius(tail), [quantity.function for quantity in quantities]
    sets, which, upper = np.indices((*errors.shape, 2)).reshape(3, -1)
    estimates = np.stack([function(points) for function in functions], axis=1)[sets, which]
    side, errors_of_ends, unset = 2.0 * upper - 1, errors[sets, which], np.zeros(len(sets))
    reach = np.array([quantity.scale.reach for quantity in quantities])[which] - side * estimates
    room = side * (np.array([quantity.limits for quantity in quantities])[which, upper] - estimates)
    reach = np.minimum(np.minimum(reach, room), _ENDLESS * errors_of_ends)

    surface: Smooth = likelihood
    pair = likelihood.location_scale
    if pair and np.isinf([box.lower[pair[0]], box.upper[pair[0]]]).all():
        chart = Standardised(likelihood, *pair, origin=float(np.nanmedian(points[:, pair[0]])))
        surface, points = chart, chart.coordinates(points)
        functions = [partial(_composed, function, chart) for function in functions]
    largest_step = np.minimum(1e-3 * box.stride, 1e3 * (1 + np.abs(points))) * (box.lower < box.upper)
    ends = _Pulled(surface.select(sets), functions, largest_step[sets], which, side, estimates, unset, unset)
    peaks = surface.value(points)[sets] if peak is None else np.full(len(sets), peak)
    distances = _pull(ends, box, points[sets], peaks, errors_of_ends, reach, radius)
    found: Floats = (estimates + side * distances).reshape(*errors.shape, 2)
    return found


@np.errstate(all="ignore")
def pulled_to(
    likelihood: Likelihood,
    box: Box,
    starts: Floats,
    functions: Sequence[Function],
    which: Ints,
    targets: Floats,
    slack: Floats,
) -> Floats:
    """From each of `starts`, the best point found where function `which` is about `slack` from its target."""
    largest_step = np.minimum(1e-3 * box.stride, 1e3 * (1 + np.abs(starts))) * (box.lower < box.upper)
    ones = np.ones(len(starts))
    pulled = _Pulled(likelihood, functions, largest_step, which, ones, targets, 0 * ones, slack**-2)
    return maximize(pulled, starts, box, _ITERATIONS // 2).points


def _composed(function: Function, chart: Standardised, coordinates: Floats) -> Floats:
    return function(chart.points(coordinates))


@dataclass
class _Hunt:
    """The search for each end that is still open."""

    row: Ints
    points: Floats  # where the next pull starts
    aim: Floats  # the distance that it tries for
    tension: Floats  # expected there
    firmness: Floats  # of the profile itself, which the spring must exceed
    inside: Floats  # the furthest distance known to be in the interval
    outside: Floats
    distance: Floats  # reached by the last pull
    slope: Floats  # of the drop there
    stalls: Floats

    def keep(self, rows: Mask) -> None:
        vars(self).update({name: values[rows] for name, values in vars(self).items()})


def _pull(
    ends: _Pulled, box: Box, points: Floats, peak: Floats, errors: Floats, reach: Floats, radius: float
) -> Floats:
    found, zeros = np.where(reach == 0, np.inf, np.nan), np.zeros(len(points))
    rows, aim = np.arange(len(points)), radius * errors
    hunt = _Hunt(rows, points, aim, radius / errors, zeros, zeros, zeros + np.inf, zeros, zeros, zeros)
    hunt.keep(np.isfinite(aim) & (aim > 0) & (reach != 0))
    for _ in range(_PULLS):
        if not len(hunt.row):
            break
        hunt.aim = np.minimum(hunt.aim, reach[hunt.row])
        stiffness = _STIFFNESS * np.maximum((radius / hunt.aim) ** 2 * 10**hunt.stalls, hunt.firmness)
        anchor = hunt.aim + hunt.tension / stiffness
        pulled = replace(ends.select(hunt.row), anchor=anchor, stiffness=stiffness)
        ascent = maximize(pulled, hunt.points, box, _ITERATIONS)
        distance = pulled.distance(ascent.points[:, None])[:, 0]
        slope = np.maximum(stiffness * (anchor - distance), 0)
        root = np.sqrt(2 * np.maximum(peak[hunt.row] - pulled.likelihood.value(ascent.points), 0))
        # An unfinished ascent overstates the drop: it can prove a distance inside, never outside.
        short, settled = root < radius, ascent.converged
        stalled = short & (distance <= hunt.inside + 1e-9 * hunt.aim)
        hunt.stalls = np.where(stalled, hunt.stalls + 1, 0)
        hunt.inside = np.where(short, np.maximum(distance, hunt.inside), hunt.inside)
        hunt.outside = np.where(~short & settled, np.minimum(distance, hunt.outside), hunt.outside)
        # Far outside, the likelihood has plateaus that a climb would not come back from.
        hunt.points = np.where(
            (short | (settled & (root < 1.05 * radius)))[:, None], ascent.points, hunt.points
        )

        newton = distance + (radius - root) * root / slope
        far = np.where(short, hunt.outside, np.fmin(np.fmin(distance, hunt.outside), 2 * hunt.aim))
        cautious = np.where(
            np.isinf(far), _GROWTH * np.maximum(hunt.inside, hunt.aim), (hunt.inside + far) / 2
        )
        trusted = settled & (newton > hunt.inside) & (newton < np.where(np.isinf(far), cautious, far))
        bend = np.nan_to_num((slope - hunt.slope) / (distance - hunt.distance), posinf=0)
        hunt.firmness = np.where(trusted, np.maximum(bend, (slope / root) ** 2) * _CLOSING, 0)
        hunt.aim = np.where(stalled, hunt.aim, np.where(trusted, newton, cautious))
        hunt.tension = np.where(trusted, slope * radius / root, np.where(short, slope, 0))
        hunt.distance, hunt.slope = distance, slope

        hit = settled & (np.abs(root - radius) < _TOLERANCE)
        closed = hunt.outside - hunt.inside < 1e-7 * hunt.inside
        flat = ~stalled & (slope * distance < _FLAT * (radius**2 - root**2) / 2) & settled
        endless = short & np.isinf(far) & (flat | (hunt.inside > 0.999 * reach[hunt.row]))
        stuck = hunt.stalls >= _STALLS
        walled = (
            ((ascent.points <= box.lower) | (ascent.points >= box.upper)) & (box.lower < box.upper)
        ).any(1)
        outcomes = [newton, hunt.outside, np.inf, hunt.inside]
        found[hunt.row] = np.select([hit, closed, endless, stuck & walled & settled], outcomes, np.nan)
        hunt.keep(~(hit | closed | endless | stuck))
    return found
