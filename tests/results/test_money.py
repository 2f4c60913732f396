"""Risk in money and its split among the assets, against closed forms and plain simulation."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv
from tests.made_up import fit_at

pytestmark = [pytest.mark.optimised, pytest.mark.filterwarnings("error::UserWarning")]

MEASURES = ["value_at_risk", "expected_shortfall"]
LOADINGS, OWN = np.array([3.0, 2.0, -1.0]), np.array([4.0, 9.0, 1.0])
COVARIANCE = np.outer(LOADINGS, LOADINGS) + np.diag(OWN)


def normal(sd):
    params = {"mu": 2 * np.log(sd), "phi": 0.0, "sigma": 1e-9}
    return fit_at(jaxsv.SV(), params, pd.Series([0.3, 2.0]), params["mu"])


@pytest.fixture(scope="module")
def three():
    params = {"loadings": LOADINGS[:, None], "mu": np.log(OWN)}
    params |= {"phi": np.zeros(4), "sigma": np.full(4, 1e-9)}
    y = pd.DataFrame(np.eye(3) + 0.1, columns=list("abc"))
    return fit_at(jaxsv.FactorSV(factors=1, assets=3), params, y, np.zeros(4), draws=100).forecast(
        4
    )


def assert_close(found, expected):
    errors = found[[f"{name}_error" for name in MEASURES]].to_numpy()
    assert np.all(np.abs(found[MEASURES] - expected) < 4 * errors)
    assert np.all(errors < 0.01 * np.abs(expected))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_lognormal_price_has_its_closed_form(sign):
    found = normal(5.0).forecast(10).risk(0.99, 10, positions=sign * 1e6, unit="%")
    sd, z = 0.05 * 10**0.5, stats.norm.ppf(0.99)
    growth = np.exp([-sign * z * sd, sd**2 / 2]) * [1, stats.norm.sf(z + sign * sd) / 0.01]
    assert_close(found.iloc[0], sign * 1e6 * (1 - growth))
    assert found.attrs["unit"] == "money"


def test_a_short_position_that_may_rise_tenfold_is_refused():
    forecast = normal(40.0).forecast(10)
    for figure in (forecast.value_at_risk, forecast.expected_shortfall):
        with pytest.raises(ValueError, match="rises over 10 times"):
            figure(0.99, 10, positions=-1, unit="%")
    assert forecast.value_at_risk(0.99, 10, positions=1, unit="%") < 1


@pytest.mark.costly
def test_several_portfolios_each_have_their_closed_form(three):
    books = {"long": [1.0, 1.0, 1.0], "hedged": [1.0, -1.5, 0.0]}
    found, z = three.risk([0.99], weights=books), stats.norm.ppf(0.99)
    assert list(found.index) == [("long", 0.99), ("hedged", 0.99)]
    sds = [np.sqrt(own @ COVARIANCE @ own) for own in books.values()]
    assert_allclose(found["value_at_risk"], z * np.array(sds), rtol=1e-4)


def test_normal_contributions_have_their_closed_form(three):
    weights, z = np.array([1.0, -0.5, 0.8]), stats.norm.ppf(0.975)
    parts = three.contributions(0.975, 4, weights)
    shares = 2 * weights * (COVARIANCE @ weights) / np.sqrt(weights @ COVARIANCE @ weights)
    errors = pd.DataFrame(parts.attrs["errors"]).to_numpy()
    assert np.all(np.abs(parts - np.outer(shares, [z, stats.norm.pdf(z) / 0.025])) < 4 * errors)
    assert errors.max() < 0.01 * parts.sum().min()
    assert_allclose(parts.sum(), three.risk(0.975, 4, weights).iloc[0][MEASURES])


@pytest.mark.costly
def test_a_book_and_its_parts_match_plain_simulation(three):
    book, rng = {"a": 2e6, "b": -3e6}, np.random.default_rng(0)
    returns = rng.multivariate_normal(np.zeros(3), 4 * COVARIANCE, (20, 200_000))
    losses = -np.expm1(returns / 100) * [2e6, -3e6, 0]
    ranks = np.argsort(-losses.sum(2), axis=1)[:, :2200, None]
    worst = np.take_along_axis(losses, ranks, axis=1)
    each = np.stack([worst[:, 1800:].mean(1), worst[:, :2000].mean(1)], axis=-1)
    held = {"positions": book, "unit": "percent"}
    parts = three.contributions(0.99, 4, **held)
    error = np.hypot(stats.sem(each), pd.DataFrame(parts.attrs["errors"]).to_numpy())
    assert np.all(np.abs(parts - each.mean(0)) <= 4 * error)
    assert_allclose(parts.sum(), three.risk(0.99, 4, **held).iloc[0][MEASURES])
    bars = three.plot_contributions(0.99, 4, **held).axes[0].patches
    assert sorted(bar.get_width() for bar in bars) == sorted(parts.iloc[:2].to_numpy().ravel())
    assert three.plot(**held).axes[0].get_title("left") == "Portfolio"
    plt.close("all")


@pytest.mark.parametrize(
    ("held", "message"),
    [
        ({"positions": [1, 2, 3]}, "known unit"),
        ({"positions": [1, 2, 3], "unit": "dollars"}, "unit must be"),
        ({"positions": [1, 2, 3], "weights": [1, 2, 3]}, "not both"),
        ({"weights": [1, 2, 3], "unit": "%"}, "unit is for positions"),
        ({"positions": {"z": 1}, "unit": "%"}, "positions has 'z'"),
        ({"positions": pd.Series([1, 2], ["a", "a"]), "unit": "%"}, "'a' twice"),
        ({"positions": [1, "much", 3], "unit": "%"}, "3 finite numbers"),
    ],
)
def test_mistakes_are_named(three, held, message):
    with pytest.raises(ValueError, match=message):
        three.risk(**held)


def test_the_unit_is_that_of_y():
    fit = normal(5.0)
    fit.forecast(10).plot(positions=1, unit="%")
    expected = fit.forecast(10).value_at_risk(0.99, 10, positions=1, unit="%")
    fit.y.attrs["unit"] = "%"
    assert fit.forecast(10).value_at_risk(0.99, 10, positions=1) == expected
    with pytest.raises(ValueError, match="y is in %, and not in decimal"):
        fit.forecast(10).value_at_risk(positions=1, unit="decimal")
    plt.close("all")


def test_the_term_structure_is_the_root_of_the_mean_variance():
    phi, sigma, steps = 0.8, 0.4, np.arange(1, 11)
    fit = fit_at(jaxsv.SV(), {"mu": 0.0, "phi": phi, "sigma": sigma}, pd.Series([0.3, 2.0]), 1.0)
    variances = np.exp(phi**steps + sigma**2 * (1 - phi ** (2 * steps)) / (1 - phi**2) / 2)
    table = fit.forecast(10, samples=40_000).term_structure(per_year=252)
    # A path's mean variance has a relative sd under 0.6, and the root halves that.
    assert_allclose(table["volatility"], np.sqrt(252 * variances.cumsum() / steps), 4 * 0.3 / 200)
    assert table.attrs["unit"] == "units of y per year"
