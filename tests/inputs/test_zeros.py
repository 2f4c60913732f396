import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsv
from jaxsv.inputs.zeros import find_halts, no_trade_days, treat
from jaxsv.priors import Fixed
from tests import series
from tests.made_up import fit_at

pytestmark = [pytest.mark.optimised, pytest.mark.filterwarnings("ignore:.*exact zeros")]

TRUTH = {"mu": -0.5, "phi": 0.95, "sigma": 0.25}
Y = pd.Series(series.numpy_simulation(1000, **TRUTH))
ROUNDED = (Y / 0.5).round() * 0.5
THIN = Y.mask(np.random.default_rng(1).random(1000) < 0.3, 0)


def test_a_few_zeros_are_ordinary_data():
    y = Y.mask(Y.index % 70 == 0, 0).mask(Y.index == 1, 0)
    with warnings.catch_warnings(action="error"):
        assert treat(y, "auto").equals(y)


@pytest.mark.parametrize("shift", [0, 0.03])
@pytest.mark.parametrize(("y", "days"), [(Y, 3), (Y, 12), (Y, 200), (ROUNDED, 25), (THIN, 25)])
def test_a_run_of_zeros_is_a_halt_whatever_its_share(y, days, shift):
    days += bool(shift)
    halted = y.mask(y.index >= 1000 - days, 0) - shift
    with pytest.warns(UserWarning, match="zeros in long runs, between .* and 999"):
        treated = treat(halted, "auto")
    assert treated.iloc[-days:].isna().all()
    assert (
        treated.iloc[: -days - 5].isna().equals(treat(y - shift, "auto").iloc[: -days - 5].isna())
    )
    still = no_trade_days(halted.to_numpy(), treated.to_numpy(), "auto")
    assert (1 if still is None else still.both_traded) == pytest.approx(
        np.mean(y != 0) if y is THIN else 1, abs=0.005
    )


def test_chance_seldom_makes_a_halt():
    rng, found = np.random.default_rng(0), []
    for tick in (0.01, 0.1, 0.25):
        table = np.column_stack([rng.permutation(Y) for _ in range(200)])
        found.append(find_halts((table / tick).round() * tick).any(0).mean())
    assert max(found) <= 0.01 + 3 * (0.01 / 200) ** 0.5


@pytest.mark.parametrize("shift", [0, 0.03])
def test_a_named_treatment_is_obeyed_at_any_share(shift):
    y = Y.mask(Y.index % 250 == 7, 0) - shift
    assert treat(y, "missing").isna().equals(y == -shift)
    assert (treat(y, "rounded") != y).equals(y == -shift)
    with pytest.warns(UserWarning, match="zeros='keep', they make the volatility"):
        assert treat(halted := Y.mask(Y.index > 990, 0), "keep").equals(halted)


def test_rounded_zeros_are_found_whatever_days_the_mean_was_taken_from():
    y = pd.concat([ROUNDED - 0.04, pd.Series([0.0])], ignore_index=True)
    assert (treat(y, "auto") != y).sum() == (ROUNDED == 0).sum()
    levels = ROUNDED + 3  # which have a mean, and so no zeros to find
    assert treat(levels, "auto").equals(levels)


@pytest.mark.parametrize("refit", [1, 30])
def test_a_halt_in_a_backtest_is_missing_days_once_it_shows(refit):
    model = jaxsv.GARCH(priors={"omega": Fixed(0.1), "alpha": Fixed(0.2), "gamma": Fixed(0.7)})
    days = (Y.index >= 205) & (Y.index < 217)
    settings = {"window": 200, "refit": refit, "draws": 8, "warmup": 0}
    with pytest.warns(UserWarning, match="12 equal values or exact zeros in long runs"):
        halted = jaxsv.backtest(model, Y.mask(days, 0)[:230], **settings)
    missing = jaxsv.backtest(model, Y.mask(days)[:230], **settings).table
    assert halted.table["value_at_risk"][8:].to_numpy() == pytest.approx(
        missing["value_at_risk"][8:]
    )
    assert halted.summary()["judged"] == 20


def test_a_commoner_value_is_not_taken_for_the_zeros():
    y = pd.Series(np.tile([0.1, 0, 3, 0.1, -2, 0, -0.1, 3, 0.1, -2], 10))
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


@pytest.mark.costly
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
    y = THIN[:240]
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
