"""The heterogeneous autoregression against arch's HARX, and QLIKE against its definition."""

import numpy as np
import pytest
from arch.data import sp500
from arch.univariate import HARX
from numpy.testing import assert_allclose

import jaxsv

PRICES = sp500.load().iloc[-341:]
Y = 100 * np.log(PRICES["Close"]).diff().iloc[1:]
RANGES = 3607 * np.log(PRICES["High"] / PRICES["Low"]).iloc[1:] ** 2
SETTINGS = {"window": 300, "horizon": 5}


@pytest.mark.parametrize("log", [True, False])
def test_its_variances_are_archs(log):
    past = jaxsv.backtest(jaxsv.HAR(log), Y, realized=RANGES, **SETTINGS)
    for day in (0, 17):
        y, ranges = (own.to_numpy()[day : day + 300] for own in (Y, RANGES))
        model = HARX(np.log(ranges) if log else ranges, lags=[1, 5, 22], rescale=False)
        theirs = model.fit(disp="off").forecast(horizon=5)
        means, variances = theirs.mean.to_numpy()[-1], theirs.variance.to_numpy()[-1]
        means = np.exp(means + variances / 2) if log else means
        assert_allclose(past.covariance[day, :, 0, 0], means * (y @ y) / ranges.sum(), rtol=1e-4)


def test_qlike_judges_the_sum_over_the_horizon():
    pasts = {
        "har": jaxsv.backtest(jaxsv.HAR(), Y, realized=RANGES, weights=[2], **SETTINGS),
        "ewma": jaxsv.backtest(jaxsv.EWMA(), Y, weights=[2], **SETTINGS),
    }
    for realized, daily in ((None, Y**2), (RANGES, RANGES)):
        table = jaxsv.compare(pasts, loss="qlike", realized=realized)
        for name, past in pasts.items():
            ratios = daily.rolling(5).sum().to_numpy()[304:] / past.covariance[:36, :, 0, 0].sum(1)
            assert table.loc[name, "qlike"] == pytest.approx(np.mean(ratios - np.log(ratios) - 1))
    with pytest.raises(ValueError, match="realized is for loss='qlike'"):
        jaxsv.compare(pasts, realized=RANGES)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (jaxsv.HAR(), {"window": 300}, "needs realized="),
        (jaxsv.EWMA(), {"window": 300, "realized": RANGES}, "takes no realized"),
        (jaxsv.HAR(), {"window": 30, "realized": RANGES}, "needs 20 measurements"),
        (jaxsv.HAR(), {"window": 15, "realized": RANGES}, "needs 20 measurements"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        jaxsv.backtest(model, Y, **options)
