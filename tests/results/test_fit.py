import warnings

import arviz
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import jaxsv
from jaxsv.inference import diagnostics
from tests import series

pytestmark = pytest.mark.optimised

Y = series.sp500_gaps().rename("$SPX$")


@pytest.fixture(scope="module")
def fit():
    return jaxsv.fit(series.LEVERAGE, Y, paths=250)


def test_the_summary_describes_the_draws(fit):
    summary, phi = fit.summary(interval=0.9), fit.draws["phi"]
    assert list(summary.index) == ["mu", "phi", "sigma", "rho"]
    assert phi.shape == (4, 1000)
    expected = [phi.mean(), phi.std(), *np.quantile(phi, [0.05, 0.95])]
    assert_allclose(summary.loc["phi", ["mean", "sd", "5%", "95%"]], expected)
    assert_allclose(summary["ess"] * summary["inefficiency"], 4000)


def test_volatility_has_the_users_dates_and_units(fit):
    volatility = fit.volatility()
    assert volatility.index.equals(Y.index)
    assert_allclose(volatility["97.5%"], np.quantile(np.exp(fit.paths / 2), 0.975, axis=(0, 1)))
    assert 0.9 < (Y / volatility["mean"]).std() < 1.1


def test_arviz_reads_the_same_draws(fit):
    data = fit.to_arviz()
    assert_array_equal(data.posterior["rho"], fit.draws["rho"])
    assert_allclose(arviz.ess(data)["rho"], fit.summary().loc["rho", "ess"])
    assert_array_equal(data.latent["draw"][:2], [3, 7])
    assert_array_equal(data.observed_data["time"], Y.index)
    assert_array_equal(data.log_likelihood["time"], Y.dropna().index)
    with warnings.catch_warnings(action="ignore"):  # of the days that their own states explain
        left_out = np.asarray(arviz.loo(data, pointwise=True)["pareto_k"])
    assert left_out.shape == (Y.count(),)
    assert np.isfinite(left_out).all()


def test_the_plot_shows_the_volatility(fit, tmp_path):
    figure = fit.plot()
    figure.savefig(tmp_path / "plot.png")
    assert_allclose(figure.axes[1].lines[0].get_ydata(), fit.volatility()["mean"])
    assert figure.axes[0].get_title("left") == "$SPX$"


def test_a_short_run_says_so_and_what_to_try():
    with pytest.warns(jaxsv.ConvergenceWarning, match=r"effective sample size.*Try draws=\d+"):
        short = jaxsv.fit(series.LEVERAGE, Y, draws=30)
    assert not short.converged
    assert "has not converged" in repr(short)


def test_effective_size_of_an_autoregression():
    chains = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(4, 50_000)))
    assert_allclose(chains.size / diagnostics.effective_size(chains), 1.6 / 0.4, rtol=0.08)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x + np.array([[0], [0], [0], [1]]), "R-hat is above"),
        (lambda x: x[:1] + np.linspace(0, 2, 2000), "R-hat is above"),
        (lambda x: np.where(x > 3, np.nan, x), "not finite"),
        (lambda x: 0 * x, "never move"),
        (lambda x: x[:, :3], "too few"),
    ],
)
def test_each_fault_is_named(spoil, message):
    sound = np.random.default_rng(0).normal(size=(4, 2000))
    assert diagnostics.find_problems({"mu": sound}) == []
    assert message in " ".join(diagnostics.find_problems({"mu": spoil(sound)}))
