import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsv
from jaxsv.numerics import symmetric
from tests import assets


def setting(model, n=3):
    params = assets.random_params(model, 5)
    sim = jaxsv.simulate(jax.random.key(1), model, params, n)
    h = np.array(sim.h)
    shocks = assets.shock_covariance(params)
    p = model.p
    slope = np.linalg.solve(shocks[p:, p:], shocks[p:, :p]).T
    eta = h[1:] - params["mu"] - params["phi"] * (h[:-1] - params["mu"])
    spreads = [shocks[:p, :p] - slope @ shocks[p:, :p]] * (n - 1) + [shocks[:p, :p]]
    return params, h, np.array(sim.y), slope, np.vstack([eta @ slope.T, np.zeros(p)]), spreads


@pytest.mark.slow
@pytest.mark.parametrize("model", [jaxsv.MESV(assets=2), jaxsv.MSV(assets=2)])
def test_score_and_information_against_autodiff_and_monte_carlo(model):
    params, h, y, _, means, spreads = setting(model)

    def log_likelihood(h, y):
        prior = jaxsv.log_joint(model, params, h, np.full(y.shape, np.nan))
        return jaxsv.log_joint(model, params, h, y) - prior

    found = jaxsv.path_information(model, params, h, y)
    rng = np.random.default_rng(0)
    count = 20_000
    assert_allclose(found.score, jax.grad(log_likelihood)(h, y), atol=1e-9)

    draws = [
        rng.multivariate_normal(m, s, count) @ assets.root(model, h_t)
        for m, s, h_t in zip(means, spreads, h, strict=True)
    ]
    hessians = np.array(
        jax.jit(jax.vmap(jax.hessian(log_likelihood), (None, 1)))(h, np.array(draws))
    )
    for t in range(3):
        for block, s in [(found.diagonal[t], t)] + [(found.below[t], t - 1)] * (t > 0):
            sample = -hessians[:, t, :, s]
            assert np.all(np.abs(sample.mean(0) - block) < 4 * sample.std(0) / count**0.5 + 1e-8)
    assert not found.below[0].any()


@pytest.mark.costly
def test_the_information_is_the_papers_formula():
    model = jaxsv.MESV(assets=3)
    params, h, y, slope, means, spreads = setting(model)
    found = jaxsv.path_information(model, params, h, y)
    d = symmetric.duplication(3)
    phi = np.diag(params["phi"])
    f, m, s = -assets.log_matrix(model, h[1]) / 2, means[1], spreads[1]
    q = symmetric.first_derivative(f)
    p = symmetric.second_derivative(f)
    inverse = np.linalg.inv(s)
    big_m = slope.T @ inverse @ slope
    big_n = d.T @ q.T @ np.kron(m[:, None], np.eye(3)) @ inverse @ slope
    own = d.T @ (p + q.T @ np.kron(s + np.outer(m, m), inverse) @ q) @ d / 4
    assert_allclose(
        found.diagonal[1], own - (big_n @ phi + phi @ big_n.T) / 2 + phi @ big_m @ phi + big_m
    )
    assert_allclose(found.below[2], big_n.T / 2 - big_m @ phi)


@pytest.mark.costly
def test_the_mode_of_a_multivariate_path():
    model = jaxsv.MSV(assets=2)
    params, _, y, *_ = setting(model, 40)
    y[5, 0] = y[9] = np.nan
    mode = jaxsv.path_mode(model, params, y)
    assert mode.converged
    assert_allclose(jax.grad(jaxsv.log_joint, 2)(model, params, mode.h, y), 0, atol=1e-6)
