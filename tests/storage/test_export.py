import arviz
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import jaxsv
from tests import assets
from tests.made_up import fit_at

PARAMS = {"mu": 1.0, "phi": 0.8, "sigma": 0.4, "rho": -0.6}
Y = pd.Series([0.3, np.nan, -3.0])
ETA = (0.5 - 1 - 0.8 * (0.5 - 1)) / 0.4  # the shock that keeps the state at 0.5


def pointwise(*arguments):
    return np.asarray(fit_at(*arguments).to_arviz().log_likelihood["y"][0, 0])


def test_a_days_likelihood_is_given_the_whole_path():
    sd = np.exp(0.25)
    expected = [stats.norm.logpdf(0.3, -0.6 * ETA * sd, 0.8 * sd), stats.norm.logpdf(-3, 0, sd)]
    assert_allclose(pointwise(jaxsv.SV(leverage=True), PARAMS, Y, 0.5), expected)

    def mixed(scale):
        size = sd * scale**0.5
        return stats.norm.pdf(0.3, -0.6 * ETA * size, 0.8 * size) * stats.invgamma.pdf(
            scale, 2, 0, 1
        )

    expected = [np.log(integrate.quad(mixed, 0, np.inf)[0]), stats.t.logpdf(-3, 4, 0, sd / 2**0.5)]
    found = pointwise(jaxsv.SV(leverage=True, errors="t"), PARAMS | {"nu": 4.0}, Y, 0.5)
    assert_allclose(found, expected, atol=1e-4)


def test_the_same_for_several_assets():
    model, params = jaxsv.MESV(assets=2), assets.example(1, 2)
    y, state = pd.DataFrame({"a": [0.3, 1.0], "b": [-1.0, np.nan]}), np.array([0.2, 0.1, -0.3])
    shocks, root = assets.shock_covariance(params), assets.root(model, state)
    gain = np.linalg.solve(shocks[2:, 2:], shocks[2:, :2]).T
    mean = root @ gain @ ((1 - params["phi"]) * (state - params["mu"]))
    first = stats.multivariate_normal(mean, root @ (np.eye(2) - gain @ shocks[2:, :2]) @ root)
    expected = [first.logpdf(y.iloc[0]), stats.norm.logpdf(1, 0, (root @ root)[0, 0] ** 0.5)]
    assert_allclose(pointwise(model, params, y, state), expected)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2023-11-05 00:00", periods=3, freq="h", tz="America/New_York"),
        pd.period_range("2024Q1", periods=3, freq="Q"),
        pd.Index(pd.date_range("2024", periods=3).date),
        pd.to_timedelta([1, 2, 3], "min"),
        pd.interval_range(0, 3),
        pd.MultiIndex.from_product([["a"], pd.date_range("2024", periods=3)]),
    ],
)
def test_it_writes_whatever_the_labels_are(index, tmp_path):
    fit = fit_at(jaxsv.SV(leverage=True), PARAMS, Y.set_axis(index), 0.5)
    fit.to_arviz().to_netcdf(tmp_path / "fit.nc")
    back = arviz.from_netcdf(tmp_path / "fit.nc").observed_data
    assert_array_equal(back["y"], Y)
    assert len(np.unique(back["time"])) == 3


def test_divergences_are_problems_and_reach_arviz():
    fit = fit_at(jaxsv.GARCH(), {"omega": 0.2, "alpha": 0.1, "gamma": 0.7}, Y, 0.0)
    diverged = np.arange(20.0).reshape(2, 10) < 3
    records = fit.records._replace(info={"divergence": diverged.astype(float)})
    fit = jaxsv.Fit(fit.model, Y, None, fit.settings, records)
    assert "3 of the draws followed a divergence" in fit.problems[-1]
    found = fit.to_arviz()
    assert_array_equal(found.sample_stats["diverging"], diverged, strict=True)
    assert_allclose(found.log_likelihood["y"][0, 0, 0], stats.norm.logpdf(0.3))
