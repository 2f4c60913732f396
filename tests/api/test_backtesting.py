import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import jaxsv
from jaxsv import priors
from jaxsv.results.backtest import coverage_statistics
from tests import assets, series

pytestmark = pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
Y = series.sp500().iloc[-70:]


def fixed(params):
    return {name: priors.Fixed(value) for name, value in params.items()}


def test_altering_the_future_changes_no_forecast():
    model = jaxsv.SV(leverage=True, ar=1)
    settings = {"window": 55, "refit": 4, "horizon": 2, "draws": 200}
    first = jaxsv.backtest(model, Y, **settings)
    for cut in (59, 61):  # the day of a fit, and one between fits
        second = jaxsv.backtest(model, Y.where(np.arange(70) < cut, 5 * Y + 1), **settings)
        made = ["volatility", "value_at_risk", "expected_shortfall", "ess"]
        known = cut - 54
        assert_frame_equal(
            first.table[made].iloc[:known], second.table[made].iloc[:known], check_exact=True
        )
        assert first.table["volatility"].iloc[known] != second.table["volatility"].iloc[known]
    assert first.table["return"].iloc[0] == pytest.approx(Y.iloc[55:57].sum())
    assert len(first.plot().axes) == 1
    plt.close("all")


@pytest.mark.costly
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (jaxsv.SV(leverage=True), {"mu": 0.0, "phi": 0.9, "sigma": 0.4, "rho": -0.7}),
        pytest.param(jaxsv.MESV(assets=2), assets.example(1, 2), marks=pytest.mark.slow),
    ],
)
def test_an_expanding_window_with_known_parameters_is_the_filter(model, params):
    y = np.array(jaxsv.simulate(jax.random.key(3), model, params, 70).y)
    y[62] = y.reshape(70, -1)[65, 0] = np.nan
    known = type(model)(**{**vars(model), "priors": fixed(params)})
    runs = [
        jaxsv.backtest(known, y, window=56, expanding=True, refit=5, seed=seed) for seed in range(8)
    ]
    exact = jaxsv.particle_filter(jax.random.key(0), model, params, y, particles=400_000)
    for found, expected in (
        ([run.table["log_score"].fillna(0) for run in runs], exact.log_predictive),
        ([run.uniform.fillna(0) for run in runs], np.nan_to_num(exact.uniform)),
    ):
        gaps = np.array(found) - expected[56:]
        assert np.all(np.abs(gaps.mean(0)) <= stats.t(7).isf(1e-5) * gaps.std(0, ddof=1) / 8**0.5)
        assert np.abs(gaps).mean() < 0.02


def test_bekk_forecasts_and_their_loss_are_exact_for_known_parameters():
    params = {"omega": [0.1, 0.2], "omega_corr": [0.4], "a": [0.2, 0.3], "b": [0.9, 0.85]}
    model = jaxsv.BEKK(priors=fixed(params))
    y = pd.DataFrame({"A": Y, "B": Y.to_numpy()[::-1]})
    found = jaxsv.backtest(model, y, window=65, expanding=True, refit=3, weights={"A": 1}, draws=8)
    w, a, b = (
        np.sqrt([[0.01, 0.02 * 0.16], [0.02 * 0.16, 0.04]]),
        *(np.outer(params[k], params[k]) for k in "ab"),
    )
    covariance = w / (1 - a - b)
    for value in y.to_numpy()[:-1]:
        covariance = w + a * np.outer(value, value) + b * covariance
    assert_allclose(found.covariance[-1, 0], covariance)
    assert_allclose(
        found.table["log_score"].iloc[-1],
        stats.multivariate_normal(cov=covariance).logpdf(y.iloc[-1]),
    )
    realized = pd.DataFrame({"B_B": 2.0, "B_A": 0.5, "A_A": 1.0}, Y.index)
    ratio = np.linalg.solve(covariance, [[1, 0.5], [0.5, 2]])
    assert_allclose(
        found.loss(realized).iloc[-1], np.trace(ratio) - np.log(np.linalg.det(ratio)) - 2
    )


def test_coverage_statistics_are_likelihood_ratios():
    breaches = np.random.default_rng(0).random(400) < 0.1
    breaches[1:] |= breaches[:-1] & (np.arange(399) % 2 == 0)
    counts = [breaches.sum(), (~breaches).sum()]
    rate = stats.power_divergence(counts, [40, 360], lambda_=0).statistic
    pairs = pd.crosstab(breaches[:-1], breaches[1:])
    clustering = stats.chi2_contingency(pairs, correction=False, lambda_=0).statistic
    assert_allclose(coverage_statistics(breaches, 0.1), (rate, clustering))
    assert_allclose(coverage_statistics(np.zeros(50, bool), 0.01), (-100 * np.log(0.99), 0))


def test_an_empty_window_is_named():
    with pytest.raises(ValueError, match="fewer than 10 observed"):
        jaxsv.backtest(jaxsv.SV(), Y.where((np.arange(70) < 20) | (np.arange(70) > 50)), window=20)
