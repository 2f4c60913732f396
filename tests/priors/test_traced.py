import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsv
from jaxsv import priors
from tests import assets, series

Y, PARAMS = series.sp500().to_numpy()[:60], {"mu": -0.5, "phi": 0.9, "sigma": 0.3}
FAMILIES = [
    lambda a: {"mu": priors.Normal(a, 2 * a)},
    lambda a: {"phi": priors.SignedBeta(10 * a, a)},
    lambda a: {"sigma": priors.HalfNormal(a)},
    lambda a: {"sigma": priors.Gamma(a, 3 * a)},
    lambda a: {"sigma": priors.RootInverseGamma(a, a / 9)},
    lambda a: {"sigma": priors.RootGamma(a, a)},
]


def assert_traces(density):
    points = np.array([1.2, 2.5])
    assert_allclose(jax.jit(jax.vmap(density))(points), list(map(density, points)))
    slope = (density(1.2 + 1e-5) - density(1.2 - 1e-5)) / 2e-5
    assert_allclose(jax.jit(jax.grad(density))(1.2), slope, rtol=1e-5)


@pytest.mark.parametrize("given", FAMILIES)
def test_a_priors_numbers_can_be_mapped_and_differentiated(given):
    assert_traces(lambda a: jaxsv.log_joint(jaxsv.SV(priors=given(a)), PARAMS, np.zeros(60), Y))


@pytest.mark.costly
def test_so_can_those_of_several_assets():
    model, params = jaxsv.MESV(), assets.example(1)
    found = jaxsv.simulate(jax.random.key(0), model, params, 20)

    def density(a):
        own = {
            "phi": priors.SignedBeta(jnp.full(6, 10) * a, 2),
            "mu": priors.Fixed(params["mu"] * a),
        }
        return jaxsv.log_joint(jaxsv.MESV(priors=own), params, found.h, found.y)

    assert_traces(density)


@pytest.mark.costly
def test_chains_run_under_vmap_over_priors_and_fixed_values():
    def chain(a):
        model = jaxsv.SV(priors={"phi": priors.Fixed(a), "mu": priors.Normal(a, 0.1)})
        return jaxsv.sample(jax.random.key(0), model, Y, warmup=20, draws=20).draws

    together = jax.vmap(chain)(np.array([0.2, 0.9]))
    for index, a in enumerate((0.2, 0.9)):
        assert np.all(together["phi"][index] == a)
        assert_allclose(together["mu"][index], chain(a)["mu"], atol=1e-6)
