import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsv
from jaxsv.inputs.zeros import treat
from jaxsv.priors import Fixed
from tests import series
from tests.made_up import fit_at

pytestmark = [pytest.mark.optimised, pytest.mark.filterwarnings("ignore:.*exact zeros")]

TRUTH = {"mu": -0.5, "phi": 0.95, "sigma": 0.25}
Y = pd.Series(series.numpy_simulation(1000, **TRUTH))
ROUNDED = (Y / 0.5).round() * 0.5
THIN = Y.mask(np.random.default_rng(1).random(1000) < 0.3, 0)


def test_a_few_zeros_are_ordinary_data():
    y = Y.mask(Y.index < 15, 0)
    with warnings.catch_warnings(action="error"):
        assert treat(y, "auto").equals(y)


def test_a_commoner_value_is_not_taken_for_the_zeros():
    y = pd.Series(np.repeat([0.1, 0, -0.1, 3, -2], [30, 20, 10, 20, 20]))
    assert (treat(y, "auto") != y).equals(y == 0)


def test_each_column_gets_its_own_treatment_even_if_demeaned():
    frame = pd.DataFrame({"rounded": ROUNDED - ROUNDED.mean(), "thin": THIN})
    treated = treat(frame, "auto")
    assert (treated["rounded"][ROUNDED == 0] + ROUNDED.mean()).abs().to_numpy() == pytest.approx(
        0.5 / 12**0.5
    )
    assert treated["thin"].equals(Y.mask(THIN == 0))
    assert treat(frame, "keep").equals(frame)


@pytest.mark.parametrize(("y", "message"), [(ROUNDED, "tick of 0.5"), (THIN, "without a trade")])
def test_many_zeros_converge_near_the_truth(y, message):
    assert (y == 0).mean() > 0.25
    with pytest.warns(UserWarning, match=message):
        fit = jaxsv.fit(series.PLAIN, y)
    summary = fit.summary()
    assert fit.converged
    assert ((summary["mean"] - pd.Series(TRUTH)).abs() < 3 * summary["sd"]).all()
    assert fit.y.equals(y)


def test_zeros_are_found_in_a_part_of_a_demeaned_series():
    assert treat((THIN - THIN.mean())[:300], "auto").isna().equals(THIN[:300] == 0)


def test_forecasts_keep_the_share_of_still_days():
    params = {"mu": 0.0, "phi": 0.0, "sigma": 1e-9}
    made = fit_at(jaxsv.SV(), params, THIN, 0.0)
    for zeros, share in (("auto", (THIN == 0).mean()), ("missing", 0)):
        settings = made.settings._replace(zeros=zeros)
        fit = jaxsv.Fit(made.model, THIN, None, settings, made.records, treat(THIN, zeros))
        found = fit.forecast(2, samples=40_000)
        assert np.mean(found.returns == 0) == pytest.approx(share, abs=4 * (0.21 / 80_000) ** 0.5)
        assert found.volatility == pytest.approx((1 - share) ** 0.5)


def test_a_backtest_treats_the_days_between_its_fits_too():
    params = {"omega": 0.1, "alpha": 0.2, "gamma": 0.7}
    model = jaxsv.GARCH(priors={name: Fixed(value) for name, value in params.items()})
    y = THIN[:240].mask(np.arange(240) >= 210, 0)
    with pytest.warns(UserWarning, match="1 of the 1 windows have many zeros"):
        table = jaxsv.backtest(model, y, window=200, refit=40, level=0.95).table
    variance, traded = 1.0, (y[:200] != 0).mean()
    for value in y[:-1]:
        variance = 0.1 + 0.7 * variance + 0.2 * (value**2 or variance)
    assert table["volatility"].iloc[-1] == pytest.approx((traded * variance) ** 0.5)
    quantile = stats.norm.isf(0.05 / traded)
    error = (0.05 * 0.95 / 4000) ** 0.5 / (traded * stats.norm.pdf(quantile))
    assert table["value_at_risk"].iloc[-1] / variance**0.5 == pytest.approx(quantile, abs=4 * error)
    assert table["log_score"].isna().equals(y[200:] == 0)
