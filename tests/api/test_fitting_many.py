import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxsv
from tests import oracle, series

pytestmark = pytest.mark.optimised

Y = series.sp500()
PANEL = pd.DataFrame(
    {"whole": Y, "flat": 0 * Y, "middle": Y.iloc[200:800], "text": "a", "again": -Y}
)


@pytest.fixture(scope="module")
def fits():
    with pytest.warns(UserWarning, match="has no fit"):
        return jaxsv.fit_many(series.PLAIN, PANEL, seed=5, paths=1000, memory=8e7)


def test_a_bad_series_spoils_no_other(fits):
    assert list(fits) == ["whole", "middle", "again"]
    assert "is constant" in fits.failures["flat"]
    assert "must hold numbers" in fits.failures["text"]
    assert fits.summary().loc[("again", "phi"), "mean"] == pytest.approx(
        fits["again"].draws["phi"].mean()
    )
    assert "flat: y['flat'] is constant" in repr(fits)


def test_each_is_the_fit_of_its_own_series(fits):
    assert_array_equal(fits["again"].paths, jaxsv.fit(series.PLAIN, -Y, seed=9).paths)
    padded, alone = fits["middle"], jaxsv.fit(series.PLAIN, Y.iloc[200:800])
    assert padded.volatility().index.equals(Y.index[200:800])
    assert_array_equal(padded.records.last_state, padded.paths[..., -1])
    for ours, theirs in (
        (padded.draws["sigma"], alone.draws["sigma"]),
        (padded.paths[..., -1], alone.paths[..., -1]),
    ):
        (first, error), (second, other) = map(oracle.mean_and_error, (ours, theirs))
        assert abs(first - second) < 4 * np.hypot(error, other)


def test_a_budget_too_small_for_one_series_is_named():
    with pytest.raises(ValueError, match="One series needs"):
        jaxsv.fit_many(series.PLAIN, PANEL[["whole"]], memory=1e3)
