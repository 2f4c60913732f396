import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from jaxsv.numerics.noise import normals


@pytest.mark.parametrize("generator", ["threefry2x32", "rbg"])
def test_they_are_independent_standard_normals(generator):
    count, size = 200_000, 7
    keys = jax.random.split(jax.random.key(0, impl=generator), count)
    draws = np.asarray(jax.vmap(lambda key: normals(key, size, float))(keys))
    assert (draws.shape, draws.dtype) == ((count, size), np.float64)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-4
    assert stats.binomtest(np.sum(abs(draws) > 4), draws.size, 2 * stats.norm.sf(4)).pvalue > 1e-4
    for values in (draws, draws**2):
        assert abs(np.corrcoef(values.T) - np.eye(size)).max() < 4.5 / count**0.5


def test_a_batch_of_keys_gives_what_each_gives_alone():
    keys = jax.random.split(jax.random.key(1), 3)
    together = jax.vmap(lambda key: normals(key, 1001, float))(keys)
    assert_array_equal(together, [normals(key, 1001, float) for key in keys])
