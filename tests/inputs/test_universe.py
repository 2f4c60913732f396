import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import jaxsv
from jaxsv import priors
from jaxsv.inputs import universe
from jaxsv.inputs.observations import observe
from jaxsv.inputs.units import unit_of, with_unit

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("2020-01-01", periods=45)
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(45, 4)), DAYS, list("abcd"))
OLD, MODEL = TABLE.iloc[5:40, :3], jaxsv.FactorSV(factors=1, assets=3)


def joined(y, assets, old=OLD):
    return pd.concat(universe.regrouped(MODEL, old, y, assets))


def test_assets_go_by_their_names_and_a_history_by_its_dates():
    with pytest.warns(UserWarning, match="y lacks b, which the new fit leaves out"):
        found = joined(TABLE[["d", "c", "a"]], "all")
    assert_frame_equal(found, TABLE[["a", "c", "d"]][5:], check_freq=False)
    assert joined(TABLE[40:], ["d", "b"]).count().to_dict() == {"b": 40, "d": 5}
    only_history = TABLE.mask((np.arange(45) < 40)[:, None] & (TABLE.columns != "d"))
    assert_frame_equal(joined(only_history, "all"), TABLE[5:], check_freq=False)


def test_units_are_kept():
    old, new = with_unit(OLD.copy(), "%"), with_unit(TABLE.copy(), "bp")
    assert list(map(unit_of, universe.regrouped(MODEL, old, new, ["a", "d"]))) == ["%", "bp"]


def test_a_history_that_does_not_match_the_fit_is_named():
    with pytest.raises(
        ValueError, match=r"y\['a'\] differs from the fit's own value at 2020-01-08"
    ):
        joined(100 * TABLE, "all")
    with pytest.raises(ValueError, match=r"y\['d'\] has 1 returns on days that the fit lacks"):
        joined(TABLE, "all", OLD.drop(DAYS[20]))
    with pytest.raises(ValueError, match="assets has 'e', which is not a column"):
        joined(TABLE, ["a", "e"])


def test_an_asset_with_few_returns_or_a_stale_price_waits():
    y = TABLE.copy()
    y.iloc[:31, 1], y.iloc[12:, 3] = np.nan, 0
    with pytest.warns(UserWarning, match=r"needs 15 returns.* b \(14\), d \(12\)"):
        assert list(universe.with_enough(MODEL, y, "auto")) == ["a", "c"]


def test_zero_loadings_follow_their_assets():
    model = jaxsv.FactorSV(factors=2, assets=4, zero_loadings=[(0, 1), (2, 0)])
    free = universe.for_assets(model, [1, 2, 3, None, None]).free
    assert np.argwhere(~free).tolist() == [[1, 0]]
    assert free.shape == (5, 2)


@pytest.mark.parametrize(
    "model",
    [
        jaxsv.FactorSV(factors=1, assets=3, priors={"mu": priors.Normal([0, 1, 2], 1)}),
        jaxsv.FactorSV(factors=1, assets=3, priors={"loadings": priors.Fixed([[1], [2], [3]])}),
        jaxsv.MSV(assets=3, priors={"phi": priors.Fixed([0.9, 0.8, 0.7])}),
        jaxsv.BEKK(assets=3, priors={"a": [priors.Gamma(k, 25) for k in (6, 7, 8)]}),
    ],
)
def test_a_prior_for_each_asset_is_not_given_to_another(model):
    assert universe.for_assets(model, [0, 1, 2]) is model
    with pytest.raises(ValueError, match="a prior has numbers for each"):
        universe.for_assets(model, [0, 2, None])


def test_a_factor_model_takes_more_assets_than_days_if_labels_say_which_are_which():
    values, names = np.random.default_rng(0).normal(size=(30, 40)), [f"s{i}" for i in range(40)]
    model, dated = jaxsv.FactorSV(factors=2), pd.DataFrame(values, DAYS[:30], names)
    for y in (dated, dated.reset_index(drop=True), pd.DataFrame(values, DAYS[:30])):
        assert observe(model, y).y.shape == (30, 40)
    for y in (
        values,
        pd.DataFrame(values, names[:30], DAYS[:40]),
        pd.DataFrame(values, names[:30]),
    ):
        with pytest.raises(ValueError, match="Assets go in columns"):
            observe(model, y)
