import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxsv
from jaxsv.models.abilities.path_density import path_log_density
from jaxsv.models.errors.latent_scales import ScalesIntegrated
from jaxsv.models.errors.skew_t import Skews, SkewT
from tests import series

pytestmark = pytest.mark.tiny

KEY = jax.random.key(0)
MODEL = jaxsv.SV(errors="skew_t", leverage=True)
PARAMS = {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "rho": -0.7, "nu": 9.0, "skew": -0.8}


def dense_log_joint(params, h, y):
    """The equations of the model, summed over a fine grid of log λ."""
    mu, phi, sigma, rho, nu, skew = params.values()
    logs = np.arange(-8, 14, 0.002)[:, None]
    scale, c = np.exp(logs), np.sqrt(1 + 2 * skew**2 / (nu - 4))
    sd = np.exp(h / 2) * np.sqrt(scale) / c
    shock = (y - np.exp(h / 2) * skew * (scale - 1) / c) / sd
    terms = stats.invgamma.logpdf(scale, nu / 2, scale=nu / 2 - 1) + logs + np.log(0.002)
    terms = terms + stats.norm.logpdf(shock) - np.log(sd)
    ahead = mu + phi * (h[:-1] - mu) + sigma * rho * shock[:, :-1]
    terms[:, :-1] += stats.norm.logpdf(h[1:], ahead, sigma * np.sqrt(1 - rho**2))
    first = stats.norm.logpdf(h[0], mu, sigma / np.sqrt(1 - phi**2))
    return first + special.logsumexp(terms, axis=0).sum()


@jax.jit
def integrated(params, h, y):
    return path_log_density(ScalesIntegrated(inner=MODEL), params, MODEL.prepare(y), h)


@pytest.mark.parametrize(("nu", "skew"), [(4.2, -0.3), (6, 0.5), (9, -0.8), (40, -3), (300, 1)])
def test_both_forms_of_the_density_are_those_of_quadrature(nu, skew):
    params = PARAMS | {"nu": float(nu), "skew": float(skew)}
    found = jaxsv.simulate(KEY, MODEL, params, 60)
    h, y = np.array(found.h), np.array(found.y.at[20].set(0))
    dense = dense_log_joint(params, h, y)
    assert_allclose(jaxsv.log_joint(MODEL, params, h, y), dense, atol=1e-4)
    assert_allclose(integrated(params, h, y), dense, atol=1e-3)


def test_the_gradient_is_that_of_quadrature():
    found = jaxsv.simulate(KEY, MODEL, PARAMS, 60)
    by_params, by_path = jax.grad(integrated, (0, 1))(PARAMS, found.h, found.y)
    h, y, step = np.array(found.h), np.array(found.y), 1e-4
    for name, value in PARAMS.items():
        ends = [dense_log_joint(PARAMS | {name: value + d}, h, y) for d in (-step, step)]
        assert_allclose(by_params[name], np.diff(ends)[0] / (2 * step), atol=2e-3, err_msg=name)
    along = np.random.default_rng(0).normal(size=60)
    ends = [dense_log_joint(PARAMS, h + d * along, y) for d in (-step, step)]
    assert_allclose(by_path @ along, np.diff(ends)[0] / (2 * step), atol=2e-3)


@pytest.mark.parametrize(("nu", "skew"), [(9.0, -0.8), (14.0, 2.0), (80.0, -0.1)])
def test_the_errors_have_mean_zero_and_unit_variance_and_are_drawn_so(nu, skew):
    params = jax.tree.map(jnp.asarray, PARAMS | {"nu": nu, "skew": skew})
    day = jax.tree.map(lambda part: part[0], MODEL.prepare(np.ones(1)))
    law, places = MODEL.observation(params, jnp.zeros(()), day), np.linspace(-13, 13, 20_001)
    values = np.sinh(places)
    masses = np.exp(jax.jit(jax.vmap(law.log_prob))(values)) * np.cosh(places) * 26 / 20_000
    assert_allclose([masses.sum(), masses @ values, masses @ values**2], [1, 0, 1], atol=1e-5)
    assert np.sign(masses @ values**3) == np.sign(skew)

    found = jaxsv.simulate(KEY, MODEL, params, 20_000)
    shares = np.cumsum(masses) - masses / 2
    for drawn in (
        found.y * np.exp(-found.h / 2),
        jax.vmap(law.sample)(jax.random.split(KEY, 9999)),
    ):
        assert stats.kstest(drawn, lambda x: np.interp(x, values, shares)).pvalue > 1e-3


@pytest.mark.costly
@pytest.mark.parametrize("leverage", [False, True])
def test_no_skew_gives_t_errors(leverage):
    params = {k: v for k, v in PARAMS.items() if k != "skew" and (leverage or k != "rho")}
    y, skewed = series.sp500_gaps()[-100:], jaxsv.SV(errors="skew_t", leverage=leverage)
    plain = jaxsv.log_likelihood(jaxsv.SV(errors="t", leverage=leverage), params, y)
    assert_allclose(jaxsv.log_likelihood(skewed, params | {"skew": 0.0}, y), plain, atol=1e-4)


@pytest.mark.parametrize("support", [Skews(), Skews(upper=0)])
def test_the_coordinate_of_the_skew(support):
    nu, free = jnp.array(25.0), jnp.array(-0.4)
    (value, log_jacobian), slope = jax.value_and_grad(support.constrain, has_aux=True)(free, nu)
    assert_allclose([support.unconstrain(value, nu), log_jacobian], [free, np.log(abs(slope))])


@pytest.mark.parametrize("skew", [-0.7, 0.02])
def test_the_heavy_tail_is_a_power_law_however_far_out(skew):
    law = SkewT(
        jaxsv.models.gaussian(jnp.array(0.0), jnp.array(0.0)), jnp.array(6.5), jnp.array(skew)
    )
    logs = jax.vmap(law.log_prob)(np.sign(skew) * 10.0 ** np.arange(10, 100, 10))
    assert_allclose(np.diff(logs), -(6.5 / 2 + 1) * 10 * np.log(10), rtol=1e-6)


def test_an_absurdly_low_log_variance_never_looks_likely():
    density = jax.vmap(
        lambda h: jaxsv.log_joint(MODEL, PARAMS, jnp.full(2, h), np.array([-1.0, -2]))
    )
    assert not np.any(density(-np.linspace(40, 300, 200)) > -1000)
