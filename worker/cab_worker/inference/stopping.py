"""What it costs a bound that the tests stop as soon as a requirement is decided."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from cab_shared.notice import Notice
from cab_shared.spec.common import Spec
from cab_worker.arrays import Floats, Ints
from cab_worker.numerics.roots import rising_zeros

DEFAULT_MAX_TESTS = 100  # of a demonstration that goes test by test


def most_tests(spec: Spec) -> int:
    return spec.plan.max_tests or DEFAULT_MAX_TESTS


def repeated_tail(tail: float, growth: float) -> float:
    """The tail to leave at every look, for `tail` over all of them while the information grows so many times.

    This is Pocock's boundary, by Siegmund's approximation. Its bounds are repeated confidence bounds:
    they hold at whichever test the campaign stops. The looks are taken as continuous: what their being a test
    apart would save, an estimated spread uses up.
    """
    looks = np.log(max(growth, 1)) / 2

    def spare(z: Floats, rows: Ints) -> tuple[Floats, Floats]:
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return tail - ndtr(-z) - looks * np.maximum(z, 1) * density, density * (1 + looks * (z * z - 1))

    nominal = -ndtri([tail])
    return float(ndtr(-rising_zeros(spare, nominal, nominal, nominal + 5, 1e-10))[0])


def excess_failures(spec: Spec, failures: float) -> Iterator[Notice]:
    """A classical plan spends all of its risk on the failures that it allows."""
    if failures > spec.plan.allowed_failures:
        yield Notice(
            "too_many_failures",
            f"{failures:,.0f} failed, where the demonstration allows {spec.plan.allowed_failures:,}, so it "
            "cannot pass: to add tests until it did would overstate the confidence. Find the cause, then "
            "start a new campaign; `allowed_failures` under [plan] must be set before its first test.",
        )
