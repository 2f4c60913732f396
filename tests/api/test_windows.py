"""A backtest's windows in the engine: running on, resuming, and the widths of their batches."""

import jax
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import jaxsv
from jaxsv.api import backtesting
from jaxsv.inference.forecasting import rolling
from jaxsv.inference.forecasting.ledger import Ledger
from jaxsv.runtime import layout
from tests import series

pytestmark = [pytest.mark.costly, pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")]

Y = series.sp500().iloc[-130:].copy()
Y.iloc[104] = -40  # which calls for an extra fit
SETTINGS = {"window": 100, "refit": 3, "draws": 200, "progress": False}


@pytest.fixture(scope="module")
def whole():
    return jaxsv.backtest(jaxsv.SV(), Y, **SETTINGS)


def test_each_window_runs_on_to_an_effective_size_of_100_unless_thin_is_given(whole):
    assert whole.table["ess"].min() >= 100
    assert jaxsv.backtest(jaxsv.SV(), Y, thin=1, **SETTINGS).table["ess"].min() < 100


def test_an_interrupted_backtest_resumes_to_the_same_table(whole, tmp_path, monkeypatch):
    path, enter, entered = tmp_path / "past.npz", Ledger.enter, []

    def interrupted(self, new):
        enter(self, new)
        entered.extend(new)
        if len(entered) == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(Ledger, "enter", interrupted)
    monkeypatch.setattr(rolling, "BATCH", 1)
    with pytest.raises(KeyboardInterrupt):
        jaxsv.backtest(jaxsv.SV(), Y, checkpoint=path, **SETTINGS)
    resumed = jaxsv.backtest(jaxsv.SV(), Y, checkpoint=path, **SETTINGS)
    assert_frame_equal(resumed.table, whole.table)
    assert resumed.extra_fits.equals(whole.extra_fits)
    # Only a leader is fitted twice, for the sake of the windows that follow it.
    assert {end for end in entered if entered.count(end) > 1} <= {100, 112, 124}
    count = len(entered)
    assert_frame_equal(
        jaxsv.backtest(jaxsv.SV(), Y, checkpoint=path, **SETTINGS).table, whole.table
    )
    assert len(entered) == count
    for other in ({"level": 0.95}, {"positions": [5.0], "unit": "%"}, {"seed": 1}):
        with pytest.raises(ValueError, match="belongs to a run with another"):
            jaxsv.backtest(jaxsv.SV(), Y, checkpoint=path, **SETTINGS, **other)


def test_batches_on_devices_have_at_most_two_widths(whole, monkeypatch):
    widths = set()

    def one_by_one(function, settings, shared, runs, width):
        widths.add(width)
        found = [layout._alone(function, settings, shared, run) for run in runs]
        return jax.tree.map(lambda *own: np.stack(own), *found)

    monkeypatch.setattr(layout, "is_batched", lambda: True)
    monkeypatch.setattr(layout, "_on_devices", one_by_one)
    monkeypatch.setattr(rolling, "is_parallel", lambda: True)
    monkeypatch.setattr(rolling, "NARROW_SHARE", 4)
    assert_frame_equal(jaxsv.backtest(jaxsv.SV(), Y, **SETTINGS).table, whole.table)
    assert widths == {3, 10}


def test_auto_fits_on_its_schedule_and_sooner_once_the_posterior_has_moved(monkeypatch):
    y, fits, run = series.sp500().iloc[-109:].copy(), [], rolling.Rolling.run
    y.iloc[:100] = np.random.default_rng(0).normal(size=100) / 2
    y.iloc[103:] = [3.0, -3.0, 3.0, -3.0, 3.0, -3.0]
    y.iloc[100:103] = [0.3, -0.3, 0.3]
    monkeypatch.setattr(rolling.Rolling, "run", lambda self: fits.append(own := run(self)) or own)
    monkeypatch.setattr(backtesting, "NEW_SHARES", (0.03, 0.03))  # 1% of this window is one day
    for refit in ("auto", 3):
        jaxsv.backtest(jaxsv.SV(), y, **SETTINGS | {"refit": refit})
    assert fits[1].fits == [100, 103, 106]
    assert [end for end in fits[0].fits if end <= 104] == [100, 103, 104]
