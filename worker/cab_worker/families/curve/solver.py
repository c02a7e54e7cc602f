"""The curve's search strategy: a closed form if it is linear, else the islands with a trust region."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cab_shared.errors import InputError
from cab_worker.arrays import Floats
from cab_worker.families.curve.likelihood import LeastSquares
from cab_worker.model.solver import Region, Solver
from cab_worker.numerics.box import Box

# With no [bounds], a coefficient is searched within this factor of its prior.
_AROUND_PRIOR = 100


@dataclass(frozen=True)
class CurveSolver(Solver[LeastSquares]):
    linear: bool

    @property
    def unimodal(self) -> bool:
        return self.linear

    def start(self) -> Floats:
        """A linear formula's solution, or else the prior."""
        likelihood, surface = self.likelihood, self.likelihood.surface
        points = np.tile(likelihood.guess, (len(likelihood.responses), 1))
        if likelihood.freedom < 0 or not likelihood.rows:
            return points + np.nan
        if self.unimodal:
            points = likelihood.parameters.box.clip(np.zeros(points.shape))
            means, jacobian = surface.with_slopes(points, likelihood.conditions, surface.coefficients)
            jacobian = np.nan_to_num(jacobian) * likelihood.free
            norms = np.maximum(np.linalg.norm(jacobian, axis=1, keepdims=True), 1e-300)
            solution = np.linalg.pinv(jacobian / norms) @ (likelihood.responses - means)[..., None]
            points[:, :-1] += np.where(likelihood.free, solution[..., 0] / norms[:, 0], 0)
        return self._with_noise(points[:, :-1])

    def region(self) -> Region:
        box, names = self.likelihood.parameters.box, np.array(self.likelihood.surface.coefficients)
        free, guess = self.likelihood.free, (self.start()[0] if self.unimodal else self.likelihood.guess)[:-1]
        around = np.sort([guess / _AROUND_PRIOR, guess * _AROUND_PRIOR], axis=0)
        ends = np.where(np.isfinite(box.lower[:-1]), [box.lower[:-1], box.upper[:-1]], around)[:, free]
        if (missing := names[free][~(ends[0] < ends[1])]).size:
            raise InputError(
                f"the formula is not linear in its parameters, so the search needs a range for "
                f"{', '.join(missing)}; add it under [bounds], as in {missing[0]} = [0.01, 100]. "
                "If that is a variable, give the table a column of that name"
            )

        def points(coordinates: Floats) -> Floats:
            coefficients = np.tile(box.lower[:-1], (len(coordinates), 1))
            coefficients[:, free] = coordinates
            return self._with_noise(coefficients)

        return Region(ends[0], ends[1], points, lambda at: at[:, :-1][:, free], log=None, polish=self._polish)

    def _polish(self, point: Floats, box: Box) -> Floats:
        """Polish by a trust region, which follows curved valleys far better than a line search."""
        from scipy.optimize import least_squares

        free = np.append(self.likelihood.free, False)
        names, trial = np.array(self.likelihood.parameters.names)[free].tolist(), point.copy()

        surface, conditions = self.likelihood.surface, self.likelihood.conditions[0]

        def scaled(values: Floats) -> Floats:
            return np.clip(values / self.likelihood.size[0], -1e50, 1e50)

        def residuals(values: Floats) -> Floats:
            trial[free] = values
            return scaled(surface(trial, conditions) - self.likelihood.responses[0])

        def jacobian(values: Floats) -> Floats:
            trial[free] = values
            return scaled(np.nan_to_num(surface.with_slopes(trial, conditions, names)[1]))

        if not np.isfinite(self.likelihood.squares(point[None])[0]):
            return point
        bounds = (box.lower[free], box.upper[free])
        options: dict[str, Any] = {"ftol": 1e-12, "xtol": 1e-12, "gtol": None, "max_nfev": 100}
        trial[free] = least_squares(residuals, point[free], jacobian, bounds, x_scale="jac", **options).x
        return box.clip(self._with_noise(trial[None, :-1])[0])

    def _with_noise(self, coefficients: Floats) -> Floats:
        squares = self.likelihood.squares(coefficients) + self.likelihood.floor
        return np.column_stack([coefficients, np.log(squares / max(self.likelihood.freedom, 1)) / 2])
