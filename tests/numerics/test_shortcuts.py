"""Each fast path against the plain computation that it stands for."""

import numpy as np
import pytest
from scipy import special, stats

from cab_worker.numerics import streams
from cab_worker.numerics.matrices import eigen, inverse
from cab_worker.numerics.tabulated import Tabulated
from cab_worker.stats.distributions import Logistic, Normal

RNG = np.random.default_rng(0)


def test_a_table_is_the_function_inside_and_outside_its_reach():
    """A cubic through those knots is off by at most h⁴/1536 times the fourth derivative."""
    x = np.append(RNG.uniform(-6, 6, 50_000), [-4, 4, np.nan]).reshape(-1, 1)
    np.testing.assert_allclose(Tabulated(np.sin, 4)(x), np.sin(x), rtol=0, atol=128.0**-4 / 1536 + 1e-14)


@pytest.mark.parametrize(("link", "law"), [(Normal(), stats.norm), (Logistic(), stats.logistic)])
def test_links_agree_with_scipy_far_into_both_tails(link, law):
    z = RNG.uniform(-45, 45, 5000)
    ratio = np.exp(law.logpdf(z) - law.logcdf(z))
    np.testing.assert_allclose(link.log_cdf(z), law.logcdf(z), rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(link.slopes(z)[0], ratio, rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(
        link.log_weight(z), 2 * law.logpdf(z) - law.logcdf(z) - law.logsf(z), atol=1e-11
    )
    np.testing.assert_allclose(link.rough_log_cdf(z), law.logcdf(z), rtol=1e-3, atol=1e-12)


def test_two_by_two_eigenvectors_rebuild_the_matrix():
    matrices = RNG.normal(size=(200, 2, 2))
    matrices = np.concatenate([matrices + matrices.mT, [np.eye(2), np.diag([1.0, -1]), np.zeros((2, 2))]])
    values, vectors = eigen(matrices)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrices), atol=1e-14)
    np.testing.assert_allclose((vectors * values[:, None]) @ vectors.mT, matrices, atol=1e-14)


def test_two_by_two_inverses_in_any_units_and_none_for_a_singular_matrix():
    matrices = np.array([[[4e20, 2], [2, 2e-20]], [[1, 1], [1, 1]], [[1, 0], [0, -1]]])
    inverses = inverse(matrices)
    np.testing.assert_allclose(inverses[0], [[0.5e-20, -0.5], [-0.5, 1e20]])
    assert np.isnan(inverses[1:]).all()
    assert inverse(matrices[0], np.array([True, False])).tolist() == [[pytest.approx(0.25e-20), 0], [0, 0]]


def test_stream_zero_is_the_published_splitmix64():
    assert streams.seeds(0, [0, 1]).tolist() == [0xE220A8397B1DCDAF >> 12, 0x6E789E6AA1B965F4 >> 12]


def test_neighbouring_streams_are_uniform_and_unrelated():
    scores = special.ndtri(streams.uniforms(np.arange(20_000)[:, None], np.arange(3)))
    assert stats.kstest(scores.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(np.hstack([scores[1:], scores[:-1]]).T) - np.eye(6)).max() < 0.03
