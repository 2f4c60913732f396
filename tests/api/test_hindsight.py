"""No forecast in a backtest knows anything later than its origin."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import jaxsv
from tests import series

pytestmark = [
    pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning", "ignore:.*exact zeros"),
]

DAYS = 63
Y = series.sp500().iloc[-70:][:DAYS]
OTHER = pd.Series(np.random.default_rng(0).normal(size=DAYS), Y.index)
MADE = ["volatility", "value_at_risk", "expected_shortfall", "ess"]
SETTINGS = {"window": 55, "refit": 4, "draws": 200, "warmup": 50, "thin": 1}
MODELS = [
    pytest.param(jaxsv.SV(errors="t", constant=True, ar=2), marks=pytest.mark.slow),
    jaxsv.SV(components=2, in_mean="variance"),
    jaxsv.GARCH(),
    jaxsv.EGARCH(),
    jaxsv.BEKK(),
    jaxsv.MSV(),
    pytest.param(jaxsv.MESV(), marks=pytest.mark.slow),
    jaxsv.FactorSV(factors=1),
]


@pytest.mark.costly
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_altering_all_after_a_day_changes_no_forecast_up_to_it(model):
    y = Y.mask(np.arange(DAYS) % 6 == 0, 0).mask(np.arange(DAYS) == 56)
    y = pd.DataFrame({"a": y, "b": OTHER}) if hasattr(model, "assets") else y
    x = OTHER if getattr(model, "ar", 0) else None
    first = jaxsv.backtest(model, y, x=x, **SETTINGS).table[MADE]
    assert first.notna().all(axis=None)
    for cut in (59, 61):  # the day of a fit, and one between fits
        later = y.copy()
        later.iloc[cut:] = 1000 * y.iloc[cut:] + 1
        # A day's own regressor is known before its return.
        moved = None if x is None else x.where(np.arange(DAYS) <= cut, -50 * x)
        second = jaxsv.backtest(model, later, x=moved, **SETTINGS).table[MADE]
        assert_frame_equal(first[: cut - 54], second[: cut - 54], check_exact=True)
        assert first["volatility"].iloc[-1] != second["volatility"].iloc[-1]


def test_regressors_over_a_horizon_must_be_known_ahead():
    with pytest.raises(ValueError, match="known_ahead=True"):
        jaxsv.backtest(jaxsv.SV(), Y, x=OTHER, window=55, horizon=3)
    with pytest.raises(ValueError, match="seed"):  # which is checked next
        jaxsv.backtest(jaxsv.SV(), Y, x=OTHER, window=55, horizon=3, known_ahead=True, seed=-1)
