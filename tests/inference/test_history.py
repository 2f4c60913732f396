"""A baseline's window with gaps, against the same window without them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsv
from jaxsv.inference.forecasting.history import History


def pair(days, correlation, seed=2):
    covariance = [[1, correlation], [correlation, 1]]
    return pd.DataFrame(np.random.default_rng(seed).multivariate_normal([0, 0], covariance, days))


def first_risk(model, y, weights):
    return (
        jaxsv.backtest(model, y, window=len(y) - 1, weights=weights).table["value_at_risk"].iloc[0]
    )


def test_a_late_listing_gets_stambaughs_estimate():
    y = pair(4000, 0.8).to_numpy().copy()
    y[:2000, 1] = np.nan
    whole, shared = np.mean(y[:, 0] ** 2), y[2000:].T @ y[2000:] / 2000
    slope = shared[0, 1] / shared[0, 0]
    late = shared[1, 1] + slope**2 * (whole - shared[0, 0])
    expected = [[whole, slope * whole], [slope * whole, late]]
    assert_allclose(History(y, np.zeros(4000), False).covariance, expected, rtol=1e-5)


@pytest.mark.parametrize("model", [jaxsv.EWMA(), jaxsv.Historical()])
@pytest.mark.parametrize("gap", [slice(0, 270), slice(298, 299), slice(10, 300, 7)])
def test_a_gap_does_not_break_a_hedge(model, gap):
    ratios = []
    for seed in range(20):
        gappy = (y := pair(301, 0.98, seed)).copy()
        gappy.iloc[gap, 1] = np.nan
        ratios.append(first_risk(model, gappy, [1, -1]) / first_risk(model, y, [1, -1]))
    assert np.mean(ratios) == pytest.approx(1, abs=4 * np.std(ratios) / 20**0.5 + 1e-8)
    assert np.std(ratios) < 0.25


def test_a_new_listing_does_not_shorten_the_history():
    y = pair(301, 0.3)
    y.iloc[:288, 1], y.iloc[[50, 120, 200], 0] = np.nan, [-15, -12, -10]
    assert first_risk(jaxsv.Historical(), y, [0.999, 0.001]) == pytest.approx(9.99, abs=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_any_gaps_leave_a_covariance_matrix(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(60, 1)) + rng.normal(size=(60, rng.integers(3, 80)))
    y[:30, 0] = y[30:, 1] = y[rng.random(y.shape) < 0.1] = np.nan
    covariance = History(y, np.log(0.94) * np.arange(60)[::-1], False).covariance
    assert np.linalg.eigvalsh(covariance).min() > -1e-10
    assert np.diag(covariance).max() < 6
