import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxsv
from tests import assets, oracle, series

pytestmark = pytest.mark.optimised

Y = series.sp500()


@pytest.fixture(scope="module")
def old():
    return jaxsv.fit(series.LEVERAGE, Y[:-10])


def assert_same_posterior(first, second):
    pairs = [(first.draws[name], second.draws[name]) for name in first.model.space().slices]
    for ours, theirs in (*pairs, (first.records.last_state, second.records.last_state)):
        for index in np.ndindex(ours.shape[2:]):
            (a, error), (b, other) = (
                oracle.mean_and_error(v[(..., *index)]) for v in (ours, theirs)
            )
            assert abs(a - b) < 4.5 * np.hypot(error, other)


@pytest.mark.costly
def test_it_gives_the_known_posterior_of_all_the_days(old):
    new = old.update(Y[-10:-1]).update(Y[-1:], draws=4000)
    oracle.assert_moments(new.draws, series.EXACT["leverage"][1])
    assert new.y.equals(Y)
    assert new.settings.warmup < 40
    assert len(old.y) == 990


@pytest.mark.costly
def test_a_window_gives_the_known_posterior_of_its_own_days():
    dates = pd.bdate_range(end=Y.index[0], periods=11)[:-1]
    wild = pd.Series(np.resize([9.0, -9.0], 10), dates, name=Y.name)
    first = jaxsv.fit(series.LEVERAGE, pd.concat([wild, Y[:-10]]))
    new = first.update(Y[-10:-1], window=1000).update(Y[-1:], window=1000, draws=4000)
    assert new.y.equals(Y)
    assert new.settings.warmup < 40
    oracle.assert_moments(new.draws, series.EXACT["leverage"][1])


@pytest.mark.costly
def test_a_window_is_tuned_anew_once_a_fifth_of_it_is_new(old):
    fit, warmups, step = old, [], pd.offsets.BDay()
    for start in (0, 70, 140, 210):
        new = Y[start : start + 70].set_axis(pd.bdate_range(fit.y.index[-1] + step, periods=70))
        fit = fit.update(new, window=990)
        warmups.append(fit.settings.warmup)
    assert warmups == [172, 172, 500, 172]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"window": 5}, "window must be"), ({"assets": "all"}, "assets of SV.* cannot change")],
)
def test_a_bad_option_is_named(old, options, message):
    with pytest.raises(ValueError, match=message):
        old.update(Y[-10:], **options)


def test_a_loaded_fit_updates_to_the_same_draws(old, tmp_path):
    old.save(tmp_path / "fit.nc")
    loaded = jaxsv.load(tmp_path / "fit.nc").update(Y[-10:])
    jax.tree.map(assert_array_equal, loaded.records, old.update(Y[-10:]).records)


@pytest.mark.costly
def test_many_new_days_get_a_whole_warm_up():
    first = jaxsv.fit(series.LEVERAGE, Y[:50], ess=400)
    assert first.update(Y[50:]).settings.warmup == 500


@pytest.mark.parametrize(
    ("model", "sampler"),
    [
        (series.LEVERAGE, "auto"),
        pytest.param(jaxsv.GARCH(), "auto", marks=pytest.mark.costly),
        pytest.param(jaxsv.SV(errors="t", ar=1), "mixture", marks=pytest.mark.slow),
        pytest.param(jaxsv.SV(errors="t", components=2), "auto", marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore:The new values are")
def test_a_crash_on_the_new_day_is_taken_in(model, sampler):
    y = Y.copy()
    y.iloc[-1] = -15
    new = jaxsv.fit(model, y[:-1], sampler=sampler).update(y[-1:], ess=400)
    assert new.converged
    assert_same_posterior(new, jaxsv.fit(new.model, y, sampler=sampler, seed=1, ess=400))


@pytest.mark.slow
def test_several_assets_take_in_a_wild_day_with_a_gap(tmp_path):
    model, params = jaxsv.MESV(), assets.example(1)
    y = pd.DataFrame(np.array(jaxsv.simulate(jax.random.key(0), model, params, 300).y))
    y.iloc[-1], y.iloc[5, 0] = [-8 * y[0].std(), np.nan, 0.1], np.nan
    jaxsv.fit(jaxsv.MSV(), y[:-1]).save(tmp_path / "fit.nc")
    new = jaxsv.load(tmp_path / "fit.nc").update(y[-1:])
    assert new.converged
    assert_same_posterior(new, jaxsv.fit(jaxsv.MSV(priors=new.priors), y, seed=1))
