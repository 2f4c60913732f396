"""If y came from the model, it is standard normal under its own conditional moments."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv
from jaxsv.models import gaussian

BASE = {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "rho": -0.7, "nu": 5.0, "tau": 0.8, "skew": -1.0}
BASE |= {"beta": 0.4, "coef": jnp.array([0.3, 0.2])}
KEY = jax.random.key(0)


def made(n, **options):
    model = jaxsv.SV(**options)
    params = {name: BASE[name] for name in model.parameters()}
    found = jaxsv.simulate(KEY, model, params, n)
    return model, params | {"h": found.h}, found


@pytest.mark.parametrize("errors", ["normal", "t", "lognormal", "skew_t"])
@pytest.mark.parametrize("leverage", [False, True])
def test_the_standardised_returns_are_normal_and_owe_nothing_to_the_path(errors, leverage):
    options = {"in_mean": "sd", "constant": True, "ar": 1}
    model, position, found = made(20_000, errors=errors, leverage=leverage, **options)
    mean, variance = jaxsv.conditional_moments(jax.random.key(1), model, position, found.y)
    scores = np.asarray((found.y - mean) / variance**0.5)[1:]
    assert np.isnan(mean[0])  # which serves only as a lag
    assert stats.kstest(scores, "norm").pvalue > 0.001
    assert abs(np.corrcoef(scores[:-1], np.diff(found.h)[1:])[0, 1]) < 4 / len(scores) ** 0.5


def test_given_scales_and_leverage_have_a_closed_form():
    model, position, found = made(50, errors="t", leverage=True)
    mean, variance = jaxsv.conditional_moments(
        KEY, model, position | {"scale": found.scale}, found.y
    )
    h, sd = found.h, np.sqrt(found.scale * np.exp(found.h))
    shocks = (h[1:] + 0.5 - 0.9 * (h[:-1] + 0.5)) / 0.4
    assert_allclose(mean, sd * np.append(-0.7 * shocks, 0), atol=1e-9)
    assert_allclose(variance, sd**2 * np.append(np.full(49, 1 - 0.7**2), 1))


@pytest.mark.parametrize("value", [0.1, -3.0, 60.0])
def test_a_t_errors_scale_is_inverse_gamma(value):
    n, model = 20_000, jaxsv.SV(errors="t")
    position = {name: BASE[name] for name in model.parameters()} | {"h": jnp.zeros(n)}
    variance = jaxsv.conditional_moments(KEY, model, position, jnp.full(n, value))[1]
    assert stats.kstest(variance, stats.invgamma(3, scale=(3 + value**2) / 2).cdf).pvalue > 0.001


def test_a_law_that_is_not_normal_is_nan_or_refused():
    class Threshold(jaxsv.SV):
        def transition(self, params, h, data):
            return gaussian(0.9 * h + 0.5 * (data.y < 0), 0 * h - 2)

    _, position, found = made(50)
    assert np.isnan(jaxsv.conditional_moments(KEY, Threshold(), position, found.y)[1][:-1]).all()
    for model, message in ((jaxsv.GARCH(), "no latent path"), (jaxsv.MSV(), "one series")):
        with pytest.raises(ValueError, match=message):
            jaxsv.conditional_moments(KEY, model, position, found.y)
