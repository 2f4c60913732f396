"""A likelihood or a derivative that cannot be had is NaN or an error, and never a wrong number."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxsv
from jaxsv import priors
from jaxsv.models import Interval, Model, Parameter, gaussian
from tests import series

Y, KEY = series.sp500().to_numpy()[-300:], jax.random.key(0)
PLAIN = {"mu": -0.5, "phi": 0.9, "sigma": 0.2}


class Heston(Model):
    """Euler's scheme for the log of Heston's variance, whose noise grows as the variance falls."""

    def parameters(self):
        return {"theta": Parameter(Interval(0), priors.Gamma(20, 40))}

    def initial(self, params):
        return gaussian(jnp.log(params["theta"]), 0 * params["theta"])

    def observation(self, params, h, data):
        return gaussian(0 * h, h)

    def transition(self, params, h, data):
        drift = 0.057 * (params["theta"] - jnp.exp(h)) - 0.19**2 / 2 - 0.1 * data.y
        return gaussian(h + drift / jnp.exp(h), jnp.log(0.19**2 - 0.1**2) - h)


@pytest.mark.parametrize("method", ["guided", "importance"])
def test_a_gaussian_guide_that_misses_the_posterior_gives_nan(method):
    y, params = series.sp500().to_numpy()[-600:], {"theta": 0.47}
    assert np.isnan(jaxsv.log_likelihood(Heston(), params, y, method=method, key=KEY))


@pytest.mark.parametrize("method", ["bootstrap", "auxiliary"])
def test_a_filter_that_loses_an_outlier_gives_nan_for_that_day(method):
    y = series.with_outlier(Y)
    found = jaxsv.particle_filter(KEY, jaxsv.SV(), PLAIN, y, method=method)
    assert np.flatnonzero(np.isnan(found.log_predictive))[0] == 150
    assert np.isnan(jaxsv.log_likelihood(jaxsv.SV(), PLAIN, y, method=method, key=KEY))


@pytest.mark.costly
def test_hestons_marginal_likelihood_matches_quadrature():
    """A dense filter in NumPy, on one fixed grid, at each node of the one parameter."""
    y, h = series.sp500().to_numpy()[-400:-200], np.arange(-10, 3, 0.02)
    nodes = np.linspace(0.1, 1.2, 12)

    def normal(value, mean, variance):
        return np.exp(-((value - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)

    def likelihood(theta):
        mass, total, v = 0.02 * normal(h, np.log(theta), 1), 0.0, np.exp(h)
        for value in y:
            mass = mass * normal(value, 0, v)
            total, mean = total + np.log(mass.sum()), (0.057 * (theta - v) - 0.01805 - 0.1 * value)
            mass = 0.02 * normal(h[:, None], h + mean / v, 0.0261 / v) @ (mass / mass.sum())
        return total

    logs = np.array(list(map(likelihood, nodes))) + stats.gamma(20, scale=1 / 40).logpdf(nodes)
    found = jaxsv.fit(Heston(), y, draws=300).log_evidence(samples=400)
    assert found.value == pytest.approx(special.logsumexp(logs) + np.log(0.1), abs=4 * found.error)


def step(y):
    state = jaxsv.samplers.whitened(jaxsv.SV(), Y[:60]).init()
    return jaxsv.samplers.whitened(jaxsv.SV(), y).step(KEY, state)[0].position["mu"]


@pytest.mark.parametrize(
    "function",
    [
        lambda y: jaxsv.sample_paths(KEY, jaxsv.SV(), PLAIN, y, draws=4).mean(),
        lambda y: jaxsv.sample_paths(KEY, jaxsv.SV(), PLAIN | {"mu": y[0]}, Y[:60]).mean(),
        lambda y: jaxsv.sample(KEY, jaxsv.SV(), y).draws["mu"].mean(),
        lambda y: jaxsv.sample_chains(KEY, jaxsv.SV(), y).draws["mu"].mean(),
        lambda y: jaxsv.maximum_likelihood(jaxsv.SV(), y).params["mu"],
        step,
    ],
)
@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_a_derivative_that_does_not_exist_is_an_error(function, derivative):
    with pytest.raises(TypeError, match="has no derivative"):
        derivative(function)(Y[:60])


def test_draws_that_are_held_fixed_may_enter_a_gradient():
    def objective(mu):
        fixed = PLAIN | {"mu": jax.lax.stop_gradient(mu)}
        return mu * jaxsv.sample_paths(KEY, jaxsv.SV(), fixed, Y[:60], draws=4).mean()

    assert jax.grad(objective)(1.0) == pytest.approx(objective(1.0))
