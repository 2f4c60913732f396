"""A measurement that depends on its day's return."""

import jax
import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv
from jaxsv.inputs.observations import observe

MODEL = jaxsv.SV(realized="range", constant=True)
PLAIN = {"mu": -0.3, "phi": 0.9, "sigma": 0.35, "coef": [0.2], "xi": -0.8, "sigma_u": 0.5}
PARAMS = PLAIN | {"range_sign": -0.3, "range_size": 0.8}


def expected(y, h):
    z = (y - 0.2) * np.exp(-h / 2)
    return -0.8 + h - 0.3 * z / np.sqrt(1 + z**2) + 0.8 * np.log1p(z**2)


@pytest.fixture(scope="module")
def made():
    return jax.device_get(jaxsv.simulate(jax.random.key(0), MODEL, PARAMS, 2000))


def test_simulated_measurements_follow_the_equation(made):
    residuals = (np.log(made.realized) - expected(made.y, made.h)) / 0.5
    assert stats.kstest(residuals, "norm").pvalue > 0.001


def test_the_likelihood_is_a_plain_filters_and_a_day_with_no_return_has_no_measurement(made):
    y, ranges, h, total = made.y[:40].copy(), made.realized[:40].copy(), np.linspace(-7, 7, 500), 0
    y[5], ranges[9], mass = np.nan, np.nan, stats.norm.pdf(h, -0.3, 0.35 / 0.19**0.5)
    for value, own in zip(y, ranges, strict=True):
        logs = stats.norm.logpdf(
            [[value], [np.log(own)]],
            [0.2 + 0 * h, expected(value, h)],
            [np.exp(h / 2), 0.5 + 0 * h],
        )
        weights = mass / mass.sum() * np.exp(np.nansum(logs, axis=0))
        total += np.log(weights.sum())
        mass = stats.norm.pdf(h[:, None], -0.3 + 0.9 * (h + 0.3), 0.35) @ weights
    assert_allclose(jaxsv.log_likelihood(MODEL, PARAMS, y, realized=ranges), total, atol=1e-5)


def test_a_range_is_refused_as_an_independent_measurement_and_an_independent_one_is_not(made):
    prices, plain = sp500.load().iloc[-1000:], jaxsv.SV(realized=True, constant=True)
    y, ranges = 100 * np.log(prices["Close"]).diff(), np.log(prices["High"] / prices["Low"]) ** 2
    with pytest.raises(ValueError, match=r"as a range does.*realized='range'"):
        jaxsv.fit(plain, y, realized=3607 * ranges)
    assert observe(MODEL, y, (None, None, 3607 * ranges)).realized.count() == 1000
    apart = np.exp(made.h + 0.5 * np.random.default_rng(0).normal(size=2000))
    assert observe(plain, pd.Series(made.y), (None, None, apart)).realized.count() == 2000
