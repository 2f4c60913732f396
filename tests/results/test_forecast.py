"""Forecasts against closed forms, from fits whose draws are one known point."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import jaxsv
from jaxsv.models import gaussian
from tests import assets
from tests.made_up import fit_at

pytestmark = pytest.mark.tiny

PARAMS = {"mu": 1.0, "phi": 0.8, "sigma": 0.4}
STILL = {"mu": 0.0, "phi": 0.0, "sigma": 1e-9}
Y = pd.Series([0.3, 2.0, -3.0], pd.bdate_range("2024-01-01", periods=3))
SAMPLES = 40_000


def assert_mean(values, expected):
    error = values.std(axis=0) / len(values) ** 0.5
    assert np.all(np.abs(values.mean(axis=0) - expected) < 4 * error + 1e-9)


@pytest.mark.parametrize("last", [-3.0, np.nan])
def test_leverage_moves_the_first_step_and_the_level_is_kept(last):
    y = Y.where(Y != -3, last)
    found = fit_at(jaxsv.SV(leverage=True), PARAMS | {"rho": -0.6}, y, 2.0).forecast(
        30, samples=SAMPLES
    )
    h = 2 * np.log(found.volatility)
    push = np.nan_to_num(0.4 * -0.6 * last * np.exp(-1))
    assert_mean(h, 1 + 0.8 ** np.arange(30) * (0.8 + push))
    assert_mean((h[:, 0] - 1.8 - push) ** 2, 0.16 * (1 if np.isnan(last) else 0.64))


def test_the_last_days_scale_is_drawn_given_its_return():
    model = jaxsv.SV(leverage=True, errors="t")
    found = fit_at(model, PARAMS | {"rho": -0.6, "nu": 4.0}, Y, 0.0).forecast(1, samples=SAMPLES)
    shrink = stats.gamma(2.5, scale=2 / (2 + 9)).expect(np.sqrt)
    assert_mean(2 * np.log(found.volatility), 0.2 + 0.4 * -0.6 * -3 * shrink)


def test_t_scales_are_drawn_afresh():
    returns = (
        fit_at(jaxsv.SV(errors="t"), STILL | {"nu": 4.0}, Y, 0.0)
        .forecast(2, samples=SAMPLES)
        .returns
    )
    assert stats.kstest(returns[:, 1], stats.t(4, scale=0.5**0.5).cdf).pvalue > 1e-3
    assert abs(stats.spearmanr(np.abs(returns)).statistic) < 4 / SAMPLES**0.5


def test_lags_are_in_order_and_regressors_are_asked_for():
    model = jaxsv.SV(constant=True, ar=2, regressors=2)
    x = pd.DataFrame({"a": 0 * Y, "b": 0 * Y})
    fit = fit_at(model, STILL | {"coef": [0.1, 0.5, -0.2, 2.0, 0.0]}, Y, 0.0, x)
    first = 0.1 + 0.5 * -3 - 0.2 * 2 + 2
    found = fit.forecast(2, x=pd.DataFrame({"b": [9, 9], "a": [1, -1]}), samples=SAMPLES)
    assert_mean(found.returns, [first, 0.1 + 0.5 * first - 0.2 * -3 - 2])
    with pytest.raises(ValueError, match="needs x, with a row for each of the 2 steps"):
        fit.forecast(2)


def test_garch_variance_reverts():
    fit = fit_at(jaxsv.GARCH(), {"omega": 0.2, "alpha": 0.1, "gamma": 0.7}, Y, np.log(2))
    first = 0.2 + 0.1 * 9 + 0.7 * 2
    assert_mean(
        fit.forecast(5, samples=SAMPLES).volatility ** 2, 1 + 0.8 ** np.arange(5) * (first - 1)
    )


@pytest.mark.costly
def test_portfolio_risk_over_a_horizon_is_the_normal_one():
    params = assets.example(1, 2) | {"sigma": np.full(3, 1e-9)}
    model, y = jaxsv.MESV(assets=2), pd.DataFrame({"a": Y, "b": Y.where(Y > 0)})
    found = fit_at(model, params, y, params["mu"]).forecast(4, samples=SAMPLES)
    weights = np.array([2, -1])
    covariance = np.linalg.matrix_power(assets.root(model, params["mu"]), 2)
    assert found.covariance[7, 3] == pytest.approx(covariance)
    sd, z = (3 * weights @ covariance @ weights) ** 0.5, stats.norm.ppf(0.95)
    error = sd * (0.05 * 0.95 / SAMPLES) ** 0.5 / stats.norm.pdf(z)
    assert found.value_at_risk(0.95, 3, {"b": -1, "a": 2}) == pytest.approx(sd * z, abs=4 * error)
    shortfall = sd * stats.norm.pdf(z) / 0.05
    assert found.expected_shortfall(0.95, 3, weights) == pytest.approx(
        shortfall, abs=4 * 1.17 * error
    )
    assert found.summary()["b", "volatility", "mean"].iloc[0] == pytest.approx(
        covariance[1, 1] ** 0.5
    )
    assert len(found.plot().axes) == 4
    plt.close("all")
    with pytest.raises(ValueError, match="needs weights"):
        found.value_at_risk()


@pytest.mark.costly
def test_constant_correlations_hold_in_every_draw():
    model = jaxsv.MSV(assets=2)
    params = assets.random_params(model, 0)
    found = fit_at(model, params, pd.DataFrame({"a": Y, "b": -Y}), params["mu"]).forecast(3)
    correlation = found.covariance[..., 0, 1] / found.volatility.prod(-1)
    assert correlation == pytest.approx(params["return_corr"][0])
    unstacked = model.covariance(params, np.ones((2, 4, 3)))[..., 3, 1]
    assert unstacked == pytest.approx(np.e * assets.shock_covariance(params)[:2, :2])


def test_a_request_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match="GB"):
        fit_at(jaxsv.SV(), PARAMS, Y, 0.0).forecast(10**6, samples=10**7)
    with pytest.raises(ValueError, match="GB"):
        jaxsv.fit(jaxsv.SV(), np.random.default_rng(0).normal(size=50), draws=10**9)


@pytest.mark.costly
def test_missing_lags_are_filled_in():
    params = STILL | {"coef": [0.9, -0.5]}
    y = pd.Series([1.0, 2.0, np.nan, 1.0])
    found = fit_at(jaxsv.SV(ar=2), params, y, 0.0).forecast(samples=SAMPLES // 4).returns
    # The gap has the prior N(1.3, 1), and 1 = 0.9 gap − 1 + noise.
    variance = 1 / (1 + 0.9**2)
    gap = variance * (1.3 + 0.9 * 2)
    assert_mean(found, 0.9 - 0.5 * gap)
    found = fit_at(jaxsv.SV(ar=2), params, y[:3], 0.0).forecast(samples=SAMPLES // 4).returns
    assert_mean(found, 0.9 * 1.3 - 1)
    assert_mean((found - 0.17) ** 2, 1 + 0.9**2)


def test_several_levels_at_once_and_a_calendar_of_months():
    y = Y.set_axis(pd.to_datetime(["2023-11-30", "2023-12-31", "2024-01-31"]))
    found = fit_at(jaxsv.SV(), PARAMS, y, 0.0).forecast(2, samples=SAMPLES)
    for measure in (found.value_at_risk, found.expected_shortfall):
        assert list(measure([0.95, 0.99], 2)) == [measure(0.95, 2), measure(0.99, 2)]
    assert list(found.dates) == list(pd.to_datetime(["2024-02-29", "2024-03-31"]))
    assert list(found.plot().axes[0].lines[1].get_xdata()) == list(found.dates)
    plt.close("all")


class Jumps(NamedTuple):
    """One day in twenty is five times as wide, so the variance is 2.2 exp(h)."""

    h: jax.Array

    def log_prob(self, y):
        calm, wild = (gaussian(0 * self.h, self.h + s).log_prob(y) for s in (0, np.log(25)))
        return jnp.logaddexp(np.log(0.95) + calm, np.log(0.05) + wild)

    def sample(self, key):
        keys = jax.random.split(key)
        shift = np.log(25) * jax.random.bernoulli(keys[0], 0.05)
        return gaussian(0 * self.h, self.h + shift).sample(keys[1])


@pytest.mark.parametrize(
    ("law", "factor"),
    [
        (Jumps, 2.2),
        (lambda h: gaussian(0 * h + 5, h + np.log(3)), 3),
        (lambda h: dist.StudentT(5, 0, jnp.exp(h / 2)), 5 / 3),
    ],
)
def test_a_users_volatility_is_that_of_the_observations_law(law, factor):
    class Own(jaxsv.SV):
        def observation(self, params, h, data):
            return law(h)

        def transition(self, params, h, data):
            return gaussian(h, 0 * h - 40)

    fit = fit_at(Own(), {"mu": 0, "phi": 0.9, "sigma": 0.2}, pd.Series([1.0, -1.0]), 0.4)
    expected = (factor * np.exp(0.4)) ** 0.5
    assert fit.forecast(2).term_structure()["volatility"].tolist() == pytest.approx(
        [expected] * 2, rel=1e-4
    )
    assert fit.volatility()["mean"].tolist() == pytest.approx([expected] * 2, rel=1e-4)


def test_the_term_structures_error_is_its_spread_over_seeds():
    fit = fit_at(jaxsv.SV(), {"mu": 0, "phi": 0.9, "sigma": 0.3}, pd.Series([1.0, -1.0]), 0.4)
    rows = pd.DataFrame(
        [fit.forecast(5, samples=800, seed=seed).term_structure().iloc[-1] for seed in range(50)]
    )
    assert rows["volatility"].std() == pytest.approx(rows["volatility_error"].mean(), rel=0.35)


def test_a_figure_that_rests_on_a_few_paths_is_refused():
    fit = fit_at(jaxsv.SV(random_walk=True), {"mu": 0, "sigma": 2.2}, pd.Series([1.0, -1.0]), 0.0)
    forecast = fit.forecast(16, samples=4000)
    for figure in (forecast.term_structure, lambda: forecast.mean_covariance(16)):
        with pytest.raises(ValueError, match="Monte Carlo error of"):
            figure()
    with pytest.raises(ValueError, match="expected shortfall has a Monte Carlo error"):
        forecast.expected_shortfall(0.99, 16)
    assert forecast.expected_shortfall(0.99, 1) > 0
