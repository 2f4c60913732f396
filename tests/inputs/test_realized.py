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


@pytest.mark.parametrize(
    ("change", "unit", "message"),
    [
        (np.sqrt, 1, "a volatility"),
        (np.sqrt, 0.01, "a volatility"),
        (lambda r: np.sqrt(252 * r), 1, "a volatility"),
        (lambda r: 252 * r, 1, "annualised"),
        (lambda r: r / 1e4, 1, "from decimal returns"),
        (lambda r: r * 1e4, 0.01, "from percent returns"),
    ],
)
def test_other_units_are_named(change, unit, message):
    y, realized = pair()
    with pytest.warns(UserWarning, match=message):
        observe(MODEL, y * unit, Covariates(realized=change(realized * unit**2)))


@pytest.mark.parametrize(("value", "word"), [(0, "zero"), (-1, "negative"), (np.inf, "infinite")])
def test_an_impossible_value_is_named_with_its_date(value, word):
    y, realized = pair()
    with pytest.raises(ValueError, match=f"realized is {word} at 2020-01-03"):
        jaxsv.fit(MODEL, y, realized=realized.mask(DATES == "2020-01-03", value))


def test_the_option_and_the_series_go_together():
    y, realized = pair()
    for model, given, message in (
        (MODEL, None, "needs realized="),
        (jaxsv.SV(), realized, "realized=True"),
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
        assert as_more(realized[990:], found[:990], y[990:]).isna().sum() == 1
