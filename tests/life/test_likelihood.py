"""The likelihood against formulas written out by hand, and its derivatives against differences."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from cab_worker.families.life.laws import catalogue
from cab_worker.families.life.laws.catalogue import WEIBULL
from cab_worker.families.life.laws.law import Hazards
from cab_worker.families.life.laws.location_scale import LocationScale
from cab_worker.families.life.laws.weibull_sum import WeibullSum
from cab_worker.numerics.differences import gradient
from cab_worker.stats.observations import take_sets
from tests.life.studies import TRUTHS, heated_spec, life_spec, model_of, simulated

MIXED = {
    "time": [900, 2600, 1500, 1100, 3500, 1900, 0, 2100],
    "status": ["failed", "right", "left", "interval", "failed", "left", "interval", "right"],
    "time_upper": [None, None, None, 3300, None, None, 1700, None],
    "count": [1, 3, 2, 1, 1, 1, 1, 2],
    "entry": [0, 0, 0, 700, 1200, 800, 0, 400],
    "temperature": [60, 40, 70, 55, 62, 65, 58, 75],
}


def past(t, start):
    return max(t - start, 0)


CUMULATIVE = {
    "exponential": lambda t, rate: rate * t,
    "weibull": lambda t, eta, beta: (t / eta) ** beta,
    "lognormal": lambda t, mu, sigma: -stats.lognorm.logsf(t, sigma, scale=math.exp(mu)),
    "loglogistic": lambda t, mu, sigma: math.log1p((t / math.exp(mu)) ** (1 / sigma)),
    "weibull3": lambda t, eta, beta, gamma: (past(t, gamma) / eta) ** beta,
    "bi-weibull": lambda t, eta1, beta1, eta2, beta2: (t / eta1) ** beta1 + (t / eta2) ** beta2,
    "bertholon": lambda t, eta0, eta1, beta, t0: t / eta0 + (past(t, t0) / eta1) ** beta,
    "bathtub": lambda t, eta1, beta1, eta0, t1, eta2, beta2, t2: (
        (t / eta1) ** beta1 + past(t, t1) / eta0 + (past(t, t2) / eta2) ** beta2
    ),
}


def arrhenius(celsius, energy=0.4):
    return math.exp(energy / 8.617333262e-5 * (1 / 333.15 - 1 / (celsius + 273.15)))


def by_hand(reliability, time, status, upper, entry):
    chance = {
        "failed": lambda: (reliability(time - 1e-3) - reliability(time + 1e-3)) / 2e-3,
        "right": lambda: reliability(time),
        "left": lambda: reliability(entry) - reliability(time),
        "interval": lambda: reliability(time) - reliability(upper),
    }
    return math.log(chance[status]() / reliability(entry))


def assert_derivatives(likelihood, point):
    at, steps = point[None], np.full((1, len(point)), 1e-6)
    exact = likelihood.derivatives(at)
    assert exact.value == pytest.approx(likelihood.value(at), rel=1e-12)
    slope = gradient(lambda x: likelihood.value(x[0])[None], at, steps)
    np.testing.assert_allclose(exact.gradient, slope, rtol=1e-5, atol=1e-6)
    moves = 1e-6 * np.eye(len(point))
    curvature = (
        likelihood.derivatives(at + moves).gradient - likelihood.derivatives(at - moves).gradient
    ) / 2e-6
    np.testing.assert_allclose(exact.hessian[0], curvature, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("link", ["acceleration", "cox"])
@pytest.mark.parametrize("law", TRUTHS)
def test_every_law_link_and_kind_of_row(law, link):
    model, tests, truth = model_of(heated_spec(law, link=link), MIXED)
    expected = 0
    for time, status, upper, count, entry, celsius in zip(*MIXED.values(), strict=True):

        def reliability(t, factor=arrhenius(celsius)):  # noqa: B008
            age, power = (t, factor) if link == "cox" else (factor * t, 1)
            return math.exp(-power * CUMULATIVE[law](age, **TRUTHS[law]))

        expected += count * by_hand(reliability, time, status, upper, entry)
    likelihood = model.likelihood(tests)
    assert likelihood.value(truth[None])[0] == pytest.approx(expected, abs=1e-7)
    assert_derivatives(likelihood, truth)
    assert_derivatives(replace(likelihood, bandwidth=0.2), truth)


@pytest.mark.parametrize(
    ("factor", "value", "parameter", "expected"),
    [
        ({"law": "arrhenius", "reference": 60}, 90, "x.Ea", arrhenius(90, 0.5)),
        ({"law": "arrhenius", "reference": 333.15, "unit": "K"}, 363.15, "x.Ea", arrhenius(90, 0.5)),
        ({"law": "arrhenius", "reference": 140, "unit": "F"}, 194, "x.Ea", arrhenius(90, 0.5)),
        ({"law": "power", "reference": 2}, 8, "x.p", 2),
        ({"law": "loglinear", "reference": 2}, 4, "x.b", math.e),
        ({"law": "reciprocal", "reference": 0.25}, 0.5, "x.b", math.e),
        ({"law": "category", "levels": ["new", "old"]}, "old", "x.b.old", math.exp(0.5)),
        ({"law": "category", "levels": [1, 2], "reference": 2}, 1, "x.b.1", math.exp(0.5)),
    ],
)
def test_factor_laws(factor, value, parameter, expected):
    spec = life_spec("exponential", {"rate": 1, parameter: 0.5}, factor=[{"column": "x", **factor}])
    model, tests, truth = model_of(spec, {"time": [1], "status": ["right"], "x": [value]})
    assert -model.likelihood(tests).value(truth[None])[0] == pytest.approx(expected)


@pytest.mark.parametrize("law", ["weibull", "bertholon"])
def test_step_stress_adds_up_exposure(law):
    steps = [{"until": 1000, "temperature": 50}, {"until": 2000, "temperature": 70}, {"temperature": 80}]
    data = MIXED | {"temperature": [None] * 7 + [75], "profile": ["up"] * 7 + [None]}
    model, tests, truth = model_of(heated_spec(law, profile=[{"name": "up", "steps": steps}]), data)

    def stepped(t):
        age = (
            arrhenius(50) * min(t, 1000)
            + arrhenius(70) * min(past(t, 1000), 1000)
            + arrhenius(80) * past(t, 2000)
        )
        return math.exp(-CUMULATIVE[law](age, **TRUTHS[law]))

    def constant(t):
        return math.exp(-CUMULATIVE[law](arrhenius(75) * t, **TRUTHS[law]))

    expected = sum(
        count * by_hand(stepped if profile else constant, time, status, upper, entry)
        for time, status, upper, count, entry, _, profile in zip(*data.values(), strict=True)
    )
    likelihood = model.likelihood(tests)
    assert likelihood.value(truth[None])[0] == pytest.approx(expected, abs=1e-7)
    assert_derivatives(likelihood, truth)


def test_competing_modes_with_masked_and_inspected_failures():
    modes = ["a", None, "b", "a", None, None, "a", None]
    truth = {
        "a.eta": 4000,
        "a.beta": 0.8,
        "a.temperature.Ea": 0.4,
        "b.eta": 2000,
        "b.beta": 3,
        "b.temperature.Ea": 0.1,
    }
    model, tests, point = model_of(heated_spec() | {"evaluate": {"truth": truth}}, MIXED | {"mode": modes})
    expected = 0
    for time, status, upper, count, entry, celsius, mode in zip(*MIXED.values(), modes, strict=True):
        a = stats.weibull_min(0.8, scale=4000 / arrhenius(celsius))
        b = stats.weibull_min(3, scale=2000 / arrhenius(celsius, 0.1))

        def density(t, a=a, b=b, mode=mode):
            return a.pdf(t) * b.sf(t) * (mode != "b") + b.pdf(t) * a.sf(t) * (mode != "a")

        ends = {"left": (entry, time), "interval": (time, upper)}.get(status)
        chance = density(time) if status == "failed" else a.sf(time) * b.sf(time)
        chance = integrate.quad(density, *ends)[0] if ends else chance
        expected += count * math.log(chance / (a.sf(entry) * b.sf(entry)))
    likelihood = model.likelihood(tests)
    assert likelihood.value(point[None])[0] == pytest.approx(expected, abs=1e-6)
    assert_derivatives(likelihood, point)


@pytest.mark.parametrize("law", ["lognormal", "weibull3"])
def test_a_batch_of_data_sets_is_each_of_them(law):
    model, tests, truth = model_of(heated_spec(law), MIXED)
    batch = model.replicate(truth, tests, 6, np.random.default_rng(1))
    together = model.likelihood(batch).derivatives(np.tile(truth, (6, 1)))
    for row in range(6):
        alone = model.likelihood(take_sets(batch, row)).derivatives(truth[None])
        for whole, part in zip(together, alone, strict=True):
            np.testing.assert_allclose(whole[row], part[0], rtol=1e-9)


def test_a_late_entry_far_in_the_tail_gives_no_false_maximum():
    model, tests, _ = model_of(life_spec(), MIXED)
    assert (model.likelihood(tests).value(np.array([[-40.0, 2.2], [2.0, 3.0]])) == -np.inf).all()


@pytest.mark.parametrize("bandwidth", [0, 0.03, 1e-4, 3e-9])
@pytest.mark.parametrize("heated", [False, True])
@pytest.mark.parametrize("law", ["weibull3", "bi-weibull", "bertholon", "bathtub"])
def test_sums_differentiated_by_hand_agree_with_jets(law, heated, bandwidth, monkeypatch):
    spec = (heated_spec if heated else life_spec)(law, plan={"duration": 3500})
    model, tests, _ = model_of(spec, simulated(spec, 50).table)
    likelihood = model.likelihood(tests)
    shares = np.random.default_rng(0).random((30, len(model.parameters) + 1))
    points, likelihood = (
        model.solver(tests).multistart().guesses(shares),
        replace(likelihood, bandwidth=bandwidth),
    )
    by_hand = [likelihood.derivatives(point[None]) for point in points]
    monkeypatch.setattr(WeibullSum, "fast_path", lambda *_: None)
    likelihood = replace(likelihood)  # with no derivatives remembered
    for point, ours in zip(points, by_hand, strict=True):
        for found, expected in zip(ours, likelihood.derivatives(point[None]), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-10 * np.abs(expected).max())


def test_a_failure_too_unlikely_for_a_float_keeps_its_logarithm():
    model, tests, _ = model_of(life_spec("bi-weibull"), {"time": [1], "status": ["failed"]})
    point = np.array([[10, math.log(100), 10, math.log(200)]])
    assert model.likelihood(tests).value(point)[0] == pytest.approx(math.log(100) - 1000)


def test_a_law_that_changes_its_hazards_loses_the_fast_path(monkeypatch):
    class Doubled(LocationScale):
        def hazards(self, log_age, parameters, bandwidth=0):
            own = super().hazards(log_age, parameters)
            return Hazards(own.cumulative * 2.0, lambda: own.log_slope() + math.log(2))

    monkeypatch.setitem(catalogue.LAWS, "weibull", Doubled(WEIBULL.standard, WEIBULL.roles))
    model, tests, _ = model_of(life_spec(), {"time": [3], "status": ["right"]})
    assert model.likelihood(tests).value(np.log([[6.0, 2]]))[0] == pytest.approx(-2 * (3 / 6) ** 2)
