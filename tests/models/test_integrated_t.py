import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxsv
from jaxsv.models.abilities.path_density import path_log_density
from jaxsv.models.errors.integrated_t import log_mgf_of_chi
from jaxsv.models.errors.latent_scales import ScalesIntegrated
from tests import invariance, series


@pytest.mark.parametrize("k", [3.001, 3.2, 6, 11, 101, 5000])
def test_the_generating_function_against_a_dense_sum(k):
    a, logs = np.array([-200, -30, -4, -0.5, 0, 0.3, 2, 9, 40]), np.arange(-25, 6, 1e-4)
    density = k * logs - np.exp(2 * logs) / 2
    dense = special.logsumexp(density + a[:, None] * np.exp(logs), 1) - special.logsumexp(density)
    assert_allclose(log_mgf_of_chi(jnp.array(a), jnp.array(k, float)), dense, atol=2e-7, rtol=0)


@pytest.mark.costly
@pytest.mark.parametrize(
    "options", [{}, {"components": 2, "state_dependent": True, "in_mean": "sd"}]
)
def test_the_density_and_its_gradient_are_those_of_quadrature(options):
    model = invariance.model_with(leverage=True, errors="t", **options)
    params = jax.jit(invariance.draw_prior)(jax.random.key(0), model)
    found = jaxsv.simulate(jax.random.key(1), model, params, 30)
    y = found.y.at[3].set(jnp.nan).at[10].mul(25).at[20].set(0)

    def ours(params, h):
        return path_log_density(ScalesIntegrated(inner=model), params, model.prepare(y), h)

    both = (
        jax.jit(jax.value_and_grad(density, (0, 1)))(params, found.h)
        for density in (ours, lambda params, h: jaxsv.log_joint(model, params, h, y))
    )
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-5), *both)


@pytest.mark.costly
def test_laplace_is_near_the_grid():
    params = {"mu": -0.8, "phi": 0.94, "sigma": 0.35, "rho": -0.7, "nu": 10.0}
    grid, laplace = (
        jaxsv.log_likelihood(series.HEAVY, params, series.sp500(), method=method)
        for method in ("grid", "laplace")
    )
    assert abs(laplace - grid) < 1


@pytest.mark.costly
def test_the_kernel_still_shows_scales_from_their_posterior():
    """Given the true parameters and path, they are exchangeable with the true scales."""
    params = {"mu": 0.0, "phi": 0.9, "sigma": 0.4, "rho": -0.8, "nu": 5.0}
    found = jaxsv.simulate(jax.random.key(0), series.HEAVY, params, 4000)
    kernel = jaxsv.samplers.whitened(series.HEAVY, found.y)
    state = kernel.init(params | {"h": found.h}, jax.random.key(1))
    gaps = 1 / state.position["scale"] - 1 / found.scale
    for change in (gaps, gaps * found.y**2 * np.exp(-found.h)):
        assert abs(change.mean()) < 4 * change.std() / 4000**0.5
    assert kernel.step(jax.random.key(2), state)[0].position["scale"].shape == (4000,)


@pytest.mark.costly
def test_guided_particles_cope_with_strong_leverage_and_very_heavy_tails():
    params = {"mu": -0.8, "phi": 0.94, "sigma": 0.35, "rho": -0.9, "nu": 4.0}
    problem = series.HEAVY, params, series.sp500()
    found = [
        jaxsv.log_likelihood(*problem, method="guided", key=key)
        for key in jax.random.split(jax.random.key(0), 20)
    ]
    ratios = np.exp(np.array(found) - jaxsv.log_likelihood(*problem, method="grid"))
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 20**0.5
    assert np.std(found) < 1
