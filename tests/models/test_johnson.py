"""Johnson's errors, against SciPy's johnsonsu and quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jaxsv
from jaxsv.inference.forecasting.tails import NormalMixture, risk_of
from jaxsv.models.distributions import Warped, gaussian
from jaxsv.models.errors.johnson import Saturating, Sinh
from jaxsv.priors import Fixed
from tests import series

SHAPES = [(0.01, 0.0), (0.3, -0.6), (0.9, 0.4), (0.15, -3.0)]
PARAMS = {"mu": -0.3, "phi": 0.9, "sigma": 0.35, "rho": -0.6, "tail": 0.5, "skew": -0.4}
MODEL = jaxsv.SV(leverage=True, errors="johnson")
Y = series.sp500().to_numpy()[-60:]


def scipys(tail, skew):
    raw = stats.johnsonsu(-skew / tail, 1 / tail)
    return stats.johnsonsu(-skew / tail, 1 / tail, -raw.mean() / raw.std(), 1 / raw.std())


def filtered(y, mu, phi, sigma, rho, tail, skew):
    """The log likelihood, and the next state's masses on a grid."""
    h, law, total = np.linspace(mu - 6, mu + 7, 400), scipys(tail, skew), 0
    mass = stats.norm.pdf(h, mu, sigma / np.sqrt(1 - phi**2))
    for value in y:
        errors = value * np.exp(-h / 2)
        weights = mass / mass.sum() * law.pdf(errors) * np.exp(-h / 2)
        total += np.log(weights.sum())
        shocks = stats.norm.ppf(law.cdf(errors).clip(1e-300, 1 - 1e-16))
        means = mu + phi * (h - mu) + sigma * rho * shocks
        mass = stats.norm.pdf(h[:, None], means, sigma * np.sqrt(1 - rho**2)) @ weights
    return total, h, mass / mass.sum()


@pytest.mark.parametrize(("tail", "skew"), SHAPES)
def test_the_law_is_scipys(tail, skew):
    theirs, values = scipys(tail, skew), np.array([-9, -2.5, -0.3, 0, 0.4, 2.0])
    ours = Warped(gaussian(jnp.array(0.2), jnp.log(4.0)), Sinh(jnp.array(tail), jnp.array(skew)))
    at = 0.2 + 2 * values
    assert_allclose(jax.vmap(ours.log_prob)(at), theirs.logpdf(values) - np.log(2), rtol=1e-7)
    assert_allclose(jax.vmap(ours.cdf)(at), theirs.cdf(values), rtol=1e-7)
    draws = jax.vmap(ours.sample)(jax.random.split(jax.random.key(0), 20_000))
    assert stats.kstest((draws - 0.2) / 2, theirs.cdf).pvalue > 0.001


@pytest.mark.parametrize(("tail", "skew"), SHAPES)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_tail_figures_are_those_of_quadrature(tail, skew, sign):
    law, warp = scipys(tail, sign * skew), Sinh(np.array([tail]), np.array([skew])).signed(sign)
    risk = risk_of(NormalMixture(np.array([0.1]), np.array([2.0]), np.ones(1), warp), 0.01)
    beyond = integrate.quad(law.ppf, 0, 0.01)[0] / 0.01
    assert_allclose(risk, [-0.1 - 2 * law.ppf(0.01), -0.1 - 2 * beyond], rtol=1e-6)
    falls = integrate.quad(lambda x: x**2 * law.pdf(x), -np.inf, 0)[0]
    assert_allclose(warp.share_of_falls(), falls, rtol=1e-6)


def test_the_skews_coordinate_has_its_inverse_and_its_jacobian():
    for free in map(jnp.array, (-2.0, 0.0, 0.7)):
        (value, log_jacobian), slope = jax.value_and_grad(Saturating().constrain, has_aux=True)(
            free
        )
        assert_allclose([Saturating().unconstrain(value), log_jacobian], [free, np.log(slope)])


def test_the_likelihood_under_leverage_is_a_plain_filters():
    assert_allclose(jaxsv.log_likelihood(MODEL, PARAMS, Y), filtered(Y, **PARAMS)[0], atol=1e-5)


@pytest.mark.costly
def test_a_forecast_and_a_backtest_have_the_filters_risk():
    model = jaxsv.SV(
        leverage=True, errors="johnson", priors={k: Fixed(v) for k, v in PARAMS.items()}
    )
    (_, h, mass), law = filtered(Y[:-1], **PARAMS), scipys(PARAMS["tail"], PARAMS["skew"])
    forecast = jaxsv.fit(model, Y[:-1], draws=4000).forecast(3, samples=100_000)
    past = jaxsv.backtest(model, Y, window=59, weights={"long": [1], "short": [-1]})
    for side, sign, chance in (("long", 1, 0.01), ("short", -1, 0.99)):
        root = optimize.brentq(lambda q, p=chance: mass @ law.cdf(q * np.exp(-h / 2)) - p, -50, 50)
        risk = forecast.risk(0.99, 1, [sign]).iloc[0]
        assert abs(risk["value_at_risk"] + sign * root) < 4 * risk["value_at_risk_error"]
        assert_allclose(past.at(portfolio=side).table["value_at_risk"], -sign * root, rtol=2e-3)
        rate = np.mean(sign * forecast.returns.sum(1) < -forecast.value_at_risk(0.99, 3, [sign]))
        assert rate == pytest.approx(0.01, abs=4 * (2 * 0.01 / 100_000) ** 0.5)


def test_garch_with_a_constant_and_a_range_is_its_recursion():
    model = jaxsv.GARCH(asymmetric=True, errors="johnson", constant=True, realized=True)
    p = {"omega": 0.05, "alpha": 0.02, "asymmetry": 0.1, "delta": 0.2, "gamma": 0.65, "tail": 0.4}
    p |= {"skew": -0.5, "coef": [0.1], "xi": -0.4, "sigma_u": 0.6, "range_size": 0.4}
    made, law = jaxsv.simulate(jax.random.key(1), model, p, 300), scipys(0.4, -0.5)
    y, ranges, total = np.array(made.y), np.array(made.realized), 0
    falls = integrate.quad(lambda x: x**2 * law.pdf(x), -np.inf, 0)[0]
    v, ranges[50] = 0.05 / (1 - 0.02 - 0.1 * falls - 0.2 - 0.65), np.nan
    for day, (u, r) in enumerate(zip(y - 0.1, ranges, strict=True)):
        assert day > 50 or v == pytest.approx(np.exp(made.h[day]))
        mean = (0.6 * v + 0.4 * u**2) * np.exp(-0.4)
        total += law.logpdf(u / v**0.5) - np.log(v) / 2
        total += np.nan_to_num(stats.norm.logpdf(np.log(r), np.log(mean) - 0.18, 0.6))
        measure = (mean if np.isnan(r) else r) * np.exp(0.4)
        v = 0.05 + 0.65 * v + (0.02 + 0.1 * (u < 0)) * u**2 + 0.2 * measure
    assert_allclose(jaxsv.log_likelihood(model, p, y, realized=ranges), total, rtol=1e-8)


def test_egarch_takes_the_law_and_a_constant():
    p = {"omega": 0.0, "alpha": 0.0, "gamma": 0.5, "delta": 0.0, "tail": 0.4, "skew": -0.5}
    found = jaxsv.log_likelihood(
        jaxsv.EGARCH(errors="johnson", constant=True), p | {"coef": [1.0]}, Y
    )
    assert_allclose(found, scipys(0.4, -0.5).logpdf(Y - 1).sum())
