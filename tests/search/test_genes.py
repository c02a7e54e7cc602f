import numpy as np
import pytest

from cab_shared.errors import InputError
from cab_worker import Binary, Integer, Real
from cab_worker.search.cube import fold, latin_hypercube, unfold
from cab_worker.search.genes import Space


@pytest.mark.parametrize(
    ("gene", "middle"),
    [
        (Real(1, 9), 5),
        (Real(1e-6, 1e2), 1e-2),
        (Real(-1e2, -1e-6), -1e-2),
        (Real(0, 1e6), 5e5),
        (Real(1, 9, log=True), 3),
        (Real(1, 999, log=False), 500),
        (Real(-1.5e308, 1.5e308), 0),
        (Real(0.3, 0.3), 0.3),
        (Integer(-3, 5), 1),
    ],
)
def test_the_ends_are_exact_and_the_middle_follows_the_scale(gene, middle):
    low, centre, high = Space([gene]).decode(np.array([[0], [0.5], [1]]))[:, 0]
    assert (low, high) == (gene.lo, gene.hi)
    assert centre == pytest.approx(middle, rel=1e-12)


def test_every_whole_value_has_an_equal_share():
    x = Space([Integer(-1, 2), Binary()]).decode(latin_hypercube(400, 2, np.random.default_rng(0)))
    assert [np.count_nonzero(x[:, 0] == value) for value in (-1, 0, 1, 2)] == [100] * 4
    assert x[:, 1].sum() == 200


def test_encoding_undoes_decoding():
    space = Space([Real(-2, 7), Real(1e-9, 3), Real(-1e5, -1), Integer(-4, 10**12), Binary(), Real(2, 2)])
    x = space.decode(np.random.default_rng(0).random((200, 6)))
    again = space.decode(space.encode(x))
    np.testing.assert_allclose(again, x, rtol=1e-11)
    np.testing.assert_array_equal(again[:, 3:], x[:, 3:])


def test_folding_stays_in_the_cube_and_unfolding_undoes_it():
    folded = fold(np.linspace(-9, 9, 18_001))
    assert folded.min() >= 0
    assert folded.max() <= 1
    assert np.abs(np.diff(folded)).max() <= 0.001 + 1e-12
    points = np.linspace(0, 1, 1001)
    np.testing.assert_allclose(fold(unfold(points)), points, atol=1e-15)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (Real, (2, 1), "swap"),
        (Real, (0, np.inf), "finite"),
        (Real, (np.nan, 1), "finite"),
        (Real, ("0", 1), "finite"),
        (Real, (0, 1, True), "log scale"),
        (Integer, (0.5, 3), "whole"),
        (Integer, (0, 2**60), "whole"),
    ],
)
def test_a_bad_gene_is_refused(kind, arguments, message):
    with pytest.raises(InputError, match=message):
        kind(*arguments)
