import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv
from jaxsv import priors
from tests import oracle, series, smoother

pytestmark = pytest.mark.optimised

PARAMS, Y = {"mu": -0.5, "sigma": 0.25, "rho": -0.5}, series.sp500_gaps().to_numpy()[-80:]


def test_the_likelihood_is_that_of_a_dense_filter():
    found = jaxsv.log_likelihood(jaxsv.SV(random_walk=True, leverage=True), PARAMS, Y)
    assert_allclose(found, smoother.smooth(Y, **PARAMS)[0], atol=1e-4)


def test_only_the_first_component_is_a_random_walk():
    model = jaxsv.SV(random_walk=True, components=2)
    h, y = np.random.default_rng(0).normal(size=(2, 10, 2))
    expected = (
        stats.norm.logpdf(np.diff(h[:, 0], prepend=1.0), 0, 0.2).sum()
        + stats.norm.logpdf(h[0, 1], 0, 0.4 / 0.8)
        + stats.norm.logpdf(h[1:, 1], 0.6 * h[:-1, 1], 0.4).sum()
        + stats.norm.logpdf(y[:, 0], 0, np.exp(h.sum(1) / 2)).sum()
    )
    params = {"mu": 1.0, "phi": [0.6], "sigma": [0.2, 0.4]}
    assert_allclose(jaxsv.log_joint(model, params, h, y[:, 0]), expected)


def test_a_simulated_log_variance_spreads_without_bound():
    model, params = jaxsv.SV(random_walk=True), {"mu": 2.0, "sigma": 0.5}
    keys = jax.random.split(jax.random.key(0), 4000)
    h = jax.vmap(lambda key: jaxsv.simulate(key, model, params, 25).h)(keys)
    for step in (1, 25):
        assert stats.kstest(h[:, step - 1], stats.norm(2, 0.5 * step**0.5).cdf).pvalue > 0.001


def test_options_that_mean_nothing_are_refused():
    with pytest.raises(ValueError, match="a random walk has none"):
        jaxsv.SV(random_walk=True, state_dependent=True)
    with pytest.raises(ValueError, match="phi"):
        jaxsv.SV(random_walk=True, priors={"phi": priors.SignedBeta(5, 1.5)})


@pytest.mark.parametrize(
    "sampler",
    [
        pytest.param("whitened", marks=pytest.mark.costly),
        pytest.param("mixture", marks=pytest.mark.slow),
        pytest.param("asis", marks=pytest.mark.slow),
    ],
)
def test_a_fit_has_the_posterior_and_the_evidence_of_quadrature(sampler):
    model = jaxsv.SV(random_walk=True, priors={"mu": priors.Normal(0, 2)})
    fit = jaxsv.fit(model, Y, sampler=sampler)
    mu, sigma = np.meshgrid(np.linspace(-7, 3, 30), np.linspace(0.01, 1.2, 40))
    logs = jax.lax.map(
        lambda params: jaxsv.log_likelihood(model, params, Y, points=112),
        {"mu": mu.ravel(), "sigma": sigma.ravel()},
    ).reshape(mu.shape)
    mass = np.exp(logs) * stats.norm.pdf(mu, 0, 2) * stats.halfnorm.pdf(sigma)
    for name, values in {"mu": mu, "sigma": sigma}.items():
        mean, error = oracle.mean_and_error(fit.draws[name])
        assert abs(mean - np.average(values, weights=mass)) < 4 * error
    evidence = fit.log_evidence()
    assert abs(evidence.value - np.log(mass.sum() * 10 / 29 * 1.19 / 39)) < 4 * evidence.error
