import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from jaxsv.numerics.logarithm import by_series


def test_it_is_numpys_to_rounding_with_its_edges_and_its_derivatives():
    rng = np.random.default_rng(0)
    values = np.exp(np.append(rng.uniform(-700, 700, 5000), rng.normal(0, 0.3, 5000)))
    assert_allclose(jax.jit(by_series)(values), np.log(values), rtol=1e-15)
    edges = np.array([0, 1, np.inf, -2, np.nan])
    assert_allclose(jax.jit(by_series)(edges), [-np.inf, 0, np.inf, np.nan, np.nan])
    assert_allclose(jax.grad(jax.grad(by_series))(jnp.array(2.0)), -0.25)
