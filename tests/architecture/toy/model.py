from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from cab_shared.errors import InputError, NoAnswerError
from cab_worker.inference.checks.adequacy import Adequacy
from cab_worker.model.interface import Outcomes
from cab_worker.model.likelihood import Likelihood
from cab_worker.model.plannable import Plannable
from cab_worker.model.quantity import Quantity
from cab_worker.model.solver import Region, Solver
from cab_worker.numerics.differences import Derivatives
from cab_worker.stats.axes import Axis
from cab_worker.stats.observations import as_records, as_sets, take_sets
from cab_worker.stats.parameters import Parameter, Parameters
from cab_worker.stats.scales import LOG


def log_mean(points, doses):
    return points[..., :1] + points[..., 1:] * doses


def regressors(doses):
    return np.stack([np.ones_like(doses), doses], axis=-1)


@dataclass
class PoissonLikelihood(Likelihood):
    tests: dict
    jumps = censored = False

    @property
    def rows(self):
        return self.tests["dose"].shape[-1]

    def value(self, points):
        logs, defects = log_mean(points, self.tests["dose"]), self.tests["defects"]
        return (defects * logs - np.exp(logs) - special.gammaln(defects + 1)).sum(-1)

    def derivatives(self, points):
        means, x = np.exp(log_mean(points, self.tests["dose"])), regressors(self.tests["dose"])
        gradient = ((self.tests["defects"] - means)[..., None] * x).sum(1)
        return Derivatives(self.value(points), gradient, -(means[..., None] * x).swapaxes(1, 2) @ x)

    def select(self, sets):
        return self if len(self.tests["dose"]) == 1 else PoissonLikelihood(take_sets(self.tests, sets))


class PoissonSolver(Solver):
    unimodal = True

    def start(self):
        return np.zeros((len(self.likelihood.tests["dose"]), 2))

    def region(self):
        return Region(np.full(2, -10.0), np.full(2, 10.0), np.array, np.array)


class Defects(Plannable):
    def __init__(self, spec, rows):
        self.spec, self.law, self.axes = spec, "poisson", (Axis.of(spec.factor[0]),)
        self.parameters = Parameters([Parameter("a"), Parameter("b")], spec.fixed, spec.bounds)

    def tests(self, rows):
        return {"dose": rows["dose"], "defects": rows["defects"], "count": np.ones(len(rows["dose"]))}

    def records(self, tests):
        return as_records({"dose": tests["dose"], "defects": tests["defects"].astype(int)})

    def likelihood(self, tests):
        return PoissonLikelihood(as_sets(tests))

    def solver(self, tests):
        return PoissonSolver(self.likelihood(tests))

    def require_estimable(self, tests):
        if len(set(tests["dose"][tests["defects"] > 0])) < 2:
            raise NoAnswerError("defects are needed at two doses")

    def quantile(self, probability):
        raise InputError("counts have no quantiles")

    def predictions(self):
        return [
            Quantity({"quantity": "mean", **asked}, lambda at, x=asked["dose"]: log_mean(at, x)[..., 0], LOG)
            for asked in self.spec.predict
        ]

    def requirements(self):
        return []

    def extrapolates(self, tests, point, quantity, estimate):
        return not tests["dose"].min() <= quantity.label["dose"] <= tests["dose"].max()

    def outcomes(self, tests, point):
        doses, rows = tests["dose"], np.arange(len(tests["dose"]))
        return Outcomes(
            "poisson", rows, tests["defects"], log_mean(point, doses), tests["count"], doses[:, None]
        )

    def cautions(self, tests, point, covariance):
        return iter(())

    def spec_cautions(self, tests):
        return iter(())

    def plan_cautions(self, point, conditions):
        return iter(())

    def prior(self):
        return self.spec.prior and self.point(self.spec.prior, "prior")

    def information_root(self, points, conditions):
        doses = conditions[..., 0]
        return (np.exp(log_mean(points, doses) / 2)[..., None] * regressors(doses))[..., None]

    def sample(self, points, conditions, uniforms):
        defects = stats.poisson.ppf(uniforms, np.exp(log_mean(points, conditions[..., 0])))
        doses = np.broadcast_to(conditions[..., 0], defects.shape)
        return {"dose": doses, "defects": defects, "count": np.ones(defects.shape)}


def assess(fit, run, row_numbers):
    return Adequacy()
