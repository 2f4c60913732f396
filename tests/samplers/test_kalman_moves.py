"""Given the indicators, the Kalman filter and the tridiagonal precision state one Gaussian."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv
from jaxsv.models import arguments
from jaxsv.models.abilities.path_density import path_log_density
from jaxsv.samplers.mixtures import indicators, kalman_moves
from jaxsv.samplers.sweeps.gibbs import Sweep
from tests import general

pytestmark = pytest.mark.tiny

DAYS, DRAWS = 8, 20_000
PARAMS = {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "rho": -0.6}
CASES = {
    "SV": (jaxsv.SV(leverage=True), PARAMS, None),
    "AR(2)": (general.SecondOrder(), PARAMS | {"second": -0.3}, np.cos(np.arange(DAYS))[:, None]),
}


@pytest.mark.costly
@pytest.mark.parametrize("case", CASES)
def test_the_two_routes_agree(case):
    model, params, w = CASES[case]
    made = jaxsv.simulate(jax.random.key(0), model, params, DAYS, w=w)
    y, params = made.y.at[3].set(jnp.nan), jax.tree.map(jnp.asarray, params)
    model, data = arguments.as_data(model, y, arguments.Covariates(None, w, None))

    @jax.jit
    def routes(key):
        given = jaxsv.samplers.Mixture().linearise(key, model, Sweep(params, data, made.h))[0]

        def banded(z):
            return indicators.draw_path(model, params, given, made.h, z.reshape(made.h.shape))

        zero, keys = jnp.zeros(made.h.size), jax.random.split(key, DRAWS)
        mean, root = banded(zero), jax.jacfwd(banded)(zero).reshape(len(zero), -1)
        peak = path_log_density(indicators.LinearModel(inner=model), params, given, mean)
        marginal = peak + jnp.linalg.slogdet(root * np.sqrt(2 * np.pi))[1]
        drawn = jax.vmap(lambda key: kalman_moves.draw_path(key, model, params, given))(keys)
        white = jnp.linalg.solve(root, (drawn - mean).reshape(DRAWS, -1).T)
        return marginal, kalman_moves.log_likelihood(model, params, given), white

    marginal, filtered, white = routes(jax.random.key(1))
    assert_allclose(filtered, marginal, rtol=1e-10)
    assert stats.chi2.sf(DRAWS * np.sum(white.mean(1) ** 2), len(white)) > 1e-4
    misses = np.cov(white) - np.eye(len(white))
    assert stats.chi2.sf(DRAWS / 2 * np.sum(misses**2), len(white) * (len(white) + 1) / 2) > 1e-4
