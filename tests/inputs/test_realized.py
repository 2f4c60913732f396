import jax
import numpy as np
import pandas as pd
import pytest

import jaxsv
from jaxsv.inputs.observations import observe
from jaxsv.inputs.realized import as_more
from jaxsv.models.arguments import Covariates

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MODEL = jaxsv.SV(realized=True)
PARAMS = {"mu": 0.0, "phi": 0.98, "sigma": 0.2, "xi": -0.3, "sigma_u": 0.4}
DATES = pd.bdate_range("2020-01-01", periods=1000)


def pair(seed=0):
    found = jaxsv.simulate(jax.random.key(seed), MODEL, PARAMS, 1000)
    return pd.Series(found.y, DATES), pd.Series(found.realized, DATES)


@pytest.mark.parametrize("seed", range(10))
def test_a_true_variance_passes_in_any_units_and_its_gaps_are_missing(seed):
    y, realized = pair(seed)
    unit = 10.0 ** -(seed % 3)
    found = observe(
        MODEL, y * unit, Covariates(realized=realized.drop(DATES[5:9]) * unit**2)
    ).realized
    assert found.index.equals(DATES)
    assert list(np.flatnonzero(found.isna())) == [5, 6, 7, 8]


@pytest.mark.parametrize(("factor", "unit"), [(1, 1), (1, 0.01), (252, 1)])
def test_a_volatility_is_refused(factor, unit):
    y, realized = pair()
    with pytest.raises(ValueError, match="a volatility"):
        observe(MODEL, y * unit, Covariates(realized=np.sqrt(factor * realized) * unit))


@pytest.mark.parametrize("seed", range(5))
def test_a_range_is_not_taken_for_a_volatility(seed):
    """Parkinson's variance of a random walk within each day, whose volatility hardly moves."""
    rng = np.random.default_rng(seed)
    sd = np.exp(np.sin(np.arange(250) / 20) / 10)
    walks = (sd * rng.normal(size=(400, 250)) / 20).cumsum(0)
    y, ranges = (pd.Series(own, DATES[:250]) for own in (walks[-1], np.ptp(walks, 0) ** 2 / 2.77))
    assert (
        observe(jaxsv.SV(realized="range"), y, Covariates(realized=ranges)).realized.count() == 250
    )


@pytest.mark.parametrize("factor", [252, 1e-4, 1e4])
def test_another_unit_only_moves_xi_but_must_stay_the_same(factor):
    y, realized = pair()
    found = observe(MODEL, y, Covariates(realized=factor * realized)).realized
    params = {"mu": 0.0, "phi": 0.9, "sigma": 0.3, "sigma_u": 0.4}
    ours, plain = (
        jaxsv.log_likelihood(MODEL, params | {"xi": xi}, y, realized=own, method="laplace")
        for own, xi in ((found, np.log(factor)), (realized, 0.0))
    )
    assert ours == pytest.approx(plain)
    with pytest.raises(ValueError, match="times the fit's"):
        as_more(found[995:], realized[:995], y[995:], y[:995])


def test_a_crashs_realized_variance_is_not_another_unit():
    y, realized = pair()
    crash = 0 * y[999:] + 20 * y.std()
    assert as_more(crash**2 / 2, realized[:999], -crash, y[:999]).count() == 1


@pytest.mark.parametrize(("value", "word"), [(0, "zero"), (-1, "negative"), (np.inf, "infinite")])
def test_an_impossible_value_is_named_with_its_date(value, word):
    y, realized = pair()
    with pytest.raises(ValueError, match=f"realized is {word} at 2020-01-03"):
        jaxsv.fit(MODEL, y, realized=realized.mask(DATES == "2020-01-03", value))


def test_the_option_and_the_series_go_together():
    y, realized = pair()
    for model, given, message in (
        (MODEL, None, "needs realized="),
        (jaxsv.SV(), realized, "its option realized="),
        (MODEL, y**2, "square or the size of y"),
        (MODEL, realized.shift(9000, "D"), "none of the dates"),
    ):
        with pytest.raises(ValueError, match=message):
            jaxsv.fit(model, y, realized=given)


@pytest.mark.parametrize("unit", [1, 0.01])
def test_a_patched_zero_is_not_a_measurement(unit):
    y, realized = pair()
    realized = (realized * unit**2).mask(DATES.isin(DATES[[500, 999]]), 1e-12)
    with pytest.warns(UserWarning, match="realized is next to nothing on 2 of its days"):
        found = observe(MODEL, y * unit, Covariates(realized=realized)).realized
    assert list(np.flatnonzero(found.isna())) == [500, 999]
    with pytest.warns(UserWarning, match="realized is next to nothing on 1 of its days"):
        assert as_more(realized[990:], found[:990], y[990:], y[:990]).isna().sum() == 1
