"""Forecasts against closed forms, from fits whose draws are one known point."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsv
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
