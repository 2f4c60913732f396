import numpy as np
import pandas as pd
import pytest

import jaxsv
from jaxsv.data.zeros import treat
from tests import series

TRUTH = {"mu": -0.5, "phi": 0.95, "sigma": 0.25}
Y = pd.Series(series.numpy_simulation(1000, **TRUTH))
ROUNDED = (Y / 0.5).round() * 0.5
THIN = Y.mask(np.random.default_rng(1).random(1000) < 0.3, 0)


def test_a_few_zeros_are_ordinary_data():
    y = Y.mask(Y.index < 15, 0)
    treated, notes = treat(y, "auto")
    assert treated.equals(y)
    assert not notes


def test_a_commoner_value_is_not_taken_for_the_zeros():
    y = pd.Series(np.repeat([0.1, 0, -0.1, 3, -2], [30, 20, 10, 20, 20]))
    assert (treat(y, "auto")[0] != y).equals(y == 0)


def test_each_column_gets_its_own_treatment_even_if_demeaned():
    frame = pd.DataFrame({"rounded": ROUNDED - ROUNDED.mean(), "thin": THIN})
    treated = treat(frame, "auto")[0]
    assert (treated["rounded"][ROUNDED == 0] + ROUNDED.mean()).abs().to_numpy() == pytest.approx(
        0.5 / 12**0.5
    )
    assert treated["thin"].equals(Y.mask(THIN == 0))
    assert treat(frame, "keep")[0].equals(frame)


@pytest.mark.parametrize(("y", "message"), [(ROUNDED, "tick of 0.5"), (THIN, "without a trade")])
def test_many_zeros_converge_near_the_truth(y, message):
    assert (y == 0).mean() > 0.25
    with pytest.warns(UserWarning, match=message):
        fit = jaxsv.fit(series.PLAIN, y)
    summary = fit.summary()
    assert fit.converged
    assert ((summary["mean"] - pd.Series(TRUTH)).abs() < 3 * summary["sd"]).all()
    assert fit.y.equals(y)
