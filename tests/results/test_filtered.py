"""The filtered volatility, against a dense filter on a fixed grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import jaxsv
from tests import series
from tests.made_up import fit_at

pytestmark = pytest.mark.tiny

Y = series.sp500().iloc[-60:]
PARAMS = {"mu": -0.5, "phi": 0.9, "sigma": 0.35, "rho": -0.6}


def dense_filter(mu, phi, sigma, rho):
    h = np.linspace(-7, 6, 1300)
    mass, rows = stats.norm.pdf(h, mu, sigma / np.sqrt(1 - phi**2)), []
    for value in Y:
        mass = mass * stats.norm.pdf(value, 0, sd := np.exp(h / 2))
        mass /= mass.sum()
        rows.append([mass @ sd, *np.interp([0.025, 0.5, 0.975], mass.cumsum() - mass / 2, sd)])
        means = mu + phi * (h - mu) + sigma * rho * value / sd
        mass = np.exp(-((h[:, None] - means) ** 2) / (2 * sigma**2 * (1 - rho**2))) @ mass
    return np.array(rows)


def test_its_mean_and_bands_are_the_filters():
    fit = fit_at(jaxsv.SV(leverage=True), PARAMS, Y, 0.0)
    table = fit.volatility(kind="filtered", per_year=252)
    assert_allclose(table / 252**0.5, dense_filter(**PARAMS), rtol=0.003)
    assert table.attrs == {"kind": "filtered", "unit": "units of y per year"}
    assert "whole sample's parameters" in fit.plot("filtered").axes[1].get_title("left")
    assert "Smoothed" in fit.plot().axes[1].get_title("left")


@pytest.mark.costly
def test_particles_give_the_same_where_a_second_component_is_idle():
    idle = {"phi": [0.9, 0.1], "sigma": [0.35, 1e-6], "rho": [-0.6, 0.0]}
    fit = fit_at(jaxsv.SV(leverage=True, components=2), PARAMS | idle, Y, np.zeros(2))
    gaps = np.log(fit.volatility(kind="filtered") / dense_filter(**PARAMS))
    # With 3,000 effective particles, a 2.5% quantile of log volatility errs by about 0.013.
    assert np.sqrt(np.mean(gaps.to_numpy() ** 2)) < 0.013


def test_garch_has_one_kind_and_mistakes_are_named():
    fit = fit_at(jaxsv.GARCH(), {"omega": 0.1, "alpha": 0.1, "gamma": 0.8}, Y, 0.0)
    assert_frame_equal(fit.volatility(kind="filtered"), fit.volatility())
    with pytest.raises(ValueError, match="kind must be"):
        fit.volatility(kind="known")
    with pytest.raises(ValueError, match="per_year is a number of steps"):
        fit.volatility(per_year=True)
