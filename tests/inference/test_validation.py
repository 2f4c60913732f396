"""Tests of risk forecasts: their size by simulation, their power, and other packages' values."""

import numpy as np
import pytest
from arch.bootstrap import MCS
from numpy.testing import assert_allclose
from scipy import signal, stats
from statsmodels.api import OLS

from jaxsv.inference.validation import losses, tail_tests


def garch(sets, days, seed=0):
    """Returns, and their true standard deviations."""
    shocks, sd = np.random.default_rng(seed).normal(size=(days, sets)), np.ones((days + 1, sets))
    for day, shock in enumerate(shocks):
        sd[day + 1] = np.sqrt(0.02 + (0.88 + 0.1 * shock**2) * sd[day] ** 2)
    return (shocks * sd[:-1]).T, sd[:-1].T


def assert_size(p_values, level=0.05, exact=True):
    share, error = np.mean(np.less_equal(p_values, level)), np.sqrt(level / len(p_values))
    assert level - (3 * error if exact else level) <= share < level + 3 * error


def test_the_dynamic_quantile_statistic_is_a_regressions():
    (y,), (sd,) = garch(1, 600)
    hits = (breaches := y < -1.5 * sd) - 0.05
    x = np.column_stack([np.ones(596), sd[4:], *(hits[4 - lag : -lag] for lag in range(1, 5))])
    expected = np.sum(OLS(hits[4:], x).fit().fittedvalues ** 2) / (0.05 * 0.95)
    assert_allclose(tail_tests.dynamic_quantile(breaches, 1.5 * sd, 0.05), expected)


@pytest.mark.parametrize(
    ("days", "rate", "sets"),
    [
        (250, 0.01, 400),
        pytest.param(250, 0.01, 3000, marks=pytest.mark.slow),
        pytest.param(1000, 0.025, 2000, marks=pytest.mark.slow),
    ],
)
def test_the_dynamic_quantile_test_has_its_size_and_sees_a_constant_forecast(
    days, rate, sets, monkeypatch
):
    monkeypatch.setattr(tail_tests, "SIMULATIONS", 200)
    y, sd = garch(sets, days)
    risks = -stats.norm.ppf(rate) * sd
    found = [
        tail_tests.dynamic_quantile_p(*own, rate) for own in zip(y < -risks, risks, strict=True)
    ]
    assert_size(found, exact=days * rate > 10)  # with few breaches it is conservative
    (y,), _ = garch(1, 3000)
    flat = np.full(3000, -np.quantile(y, 0.05))
    assert tail_tests.dynamic_quantile_p(y < -flat, flat, 0.05) < 0.01


@pytest.mark.parametrize(("days", "rate"), [(250, 0.025), (1000, 0.01)])
def test_the_shortfall_test_has_its_size_and_sees_a_tail_that_is_too_thin(days, rate):
    rng = np.random.default_rng(0)
    found = [tail_tests.shortfall_p(pit, rate) for pit in rng.random((1000, days))]
    assert_size(found)
    assert_size(found, 0.5)
    pit = rng.random(20_000)
    assert tail_tests.shortfall_p(np.where(pit < rate, pit / 10, pit), rate) < 1e-6


def test_the_shortfall_test_sums_uniforms():
    counts, pit = np.arange(1, 21), np.append([0.01, 0.03], np.full(18, 0.5))
    above = stats.binom.pmf(counts, 20, 0.05) @ [stats.irwinhall(k).sf(1.2) for k in counts]
    assert_allclose(tail_tests.shortfall_p(pit, 0.05), 2 * above, rtol=1e-4)


def test_the_zones_are_basels():
    chances, zones = tail_tests.traffic_light(np.arange(12), 250, 0.01)
    assert list(zones) == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert_allclose(chances[[0, 4, 5, 10]], [0.0811, 0.8922, 0.9588, 0.9999], atol=5e-5)


def test_each_loss_is_least_at_the_truth():
    y, z = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000), stats.norm.ppf(0.975)
    truth, factors = np.array([z, stats.norm.pdf(z) / 0.025]), (0.97, 1, 1.03)
    assert np.argmin([losses.quantile_loss(y, z * own, 0.025).mean() for own in factors]) == 1
    pairs = [truth * (first, second) for first in factors for second in factors]
    means = [losses.fissler_ziegel_loss(y, *pair, 0.025).mean() for pair in pairs]
    assert np.argmin(means) == 4
    assert_allclose(means[4], np.log(truth[1]), atol=1e-4)


def test_diebold_mariano_is_statsmodels_regression_and_has_its_size():
    noise = np.random.default_rng(0).standard_t(5, size=(1000, 500))
    for horizon, gaps in (
        (1, signal.lfilter([1], [1, -0.6], noise)),
        (10, signal.lfilter(np.ones(10), [1], noise)),
    ):
        lags = losses.memory(500, horizon)
        peer = OLS(gaps[0], np.ones(500)).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
        assert_allclose(losses.diebold_mariano(gaps[0], lags)[:2], [*peer.bse, *peer.tvalues])
        assert_size([losses.diebold_mariano(own, lags)[2] for own in gaps])


@pytest.mark.parametrize("horizon", [1, 10])
def test_the_confidence_set_keeps_equal_models_nine_times_in_ten(horizon):
    rng, trials = np.random.default_rng(0), 500
    noise = rng.normal(size=(trials, 250 + horizon, 5))
    sets = signal.lfilter(np.ones(horizon), [1], noise, axis=1)[:, horizon:]
    dropped = [losses.confidence_set_p(daily, horizon, 0).min() <= 0.1 for daily in sets]
    assert np.mean(dropped) == pytest.approx(0.1, abs=3 * (0.09 / trials) ** 0.5)


def test_the_confidence_set_of_many_days_is_archs():
    """Both sides' errors are then precise, and the two methods must meet."""
    rng = np.random.default_rng(0)
    daily = rng.normal(size=(20_000, 4))
    daily += np.array([0, 0.008, 0.02, 0.1]) - daily.mean(0)
    (peer := MCS(daily, 0.1, reps=1000, block_size=2, seed=rng)).compute()
    expected = peer.pvalues.sort_index().iloc[:, 0]
    # The peer's 1,000 resamples, and the 4% noise of an error from 294 cosine terms.
    assert_allclose(losses.confidence_set_p(daily, 1, 0), expected, atol=3 * np.hypot(0.016, 0.015))


@pytest.mark.slow
def test_the_confidence_set_keeps_each_of_the_best_models():
    sets = signal.lfilter(
        [1], [1, -0.3], np.random.default_rng(0).normal(size=(600, 500, 3)), axis=1
    )
    found = [losses.confidence_set_p(own, losses.memory(500, 1), 0)[0] for own in sets]
    assert_size(found, 0.1, exact=False)
