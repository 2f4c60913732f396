import warnings

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsv
from tests import assets

pytestmark = [pytest.mark.costly, pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")]
NAMES = ["US$", "Bonds"]  # two of the first in one label would be mathematics


@pytest.fixture(scope="module")
def frame():
    y = np.array(jaxsv.simulate(jax.random.key(0), jaxsv.MESV(), assets.example(1, 2), 150).y)
    y[7, 0] = y[20] = np.nan
    return pd.DataFrame(y, pd.bdate_range("2020-01-01", periods=150), NAMES)


@pytest.fixture(
    scope="module", params=[jaxsv.MESV(), pytest.param(jaxsv.MSV(), marks=pytest.mark.slow)]
)
def fit(request, frame):
    return jaxsv.fit(request.param, frame, chains=2, warmup=150, draws=300, paths=100)


def covariance(fit, state, chain, draw):
    root = assets.root(fit.model, state)
    params = {name: values[chain, draw] for name, values in fit.draws.items()}
    return root @ assets.shock_covariance(params)[:2, :2] @ root


def test_paths_are_labelled_and_right(fit, frame):
    values = np.array(
        [covariance(fit, fit.paths[c, k, 9], c, 3 * k + 2) for c, k in np.ndindex(2, 100)]
    )
    sd, day = np.sqrt(np.diagonal(values, 0, 1, 2)), frame.index[9]
    assert_allclose(fit.volatility()["Bonds"].loc[day, "mean"], sd[:, 1].mean())
    assert_allclose(fit.covariance()["US$", "Bonds"].loc[day, "50%"], np.median(values[:, 0, 1]))
    upper = np.quantile(values[:, 0, 1] / sd.prod(axis=1), 0.975)
    assert_allclose(fit.correlation()["US$", "Bonds"].loc[day, "97.5%"], upper)


def test_tables_hold_every_parameter_once(fit):
    parts = fit.tables()
    assert sorted(pd.concat(parts.values()).index) == sorted(fit.summary().index)
    assert list(parts["leverage"].index) == ["rho[US$,US$]", "rho[Bonds,Bonds]"]
    assert parts["leverage"]["mean"].iloc[1] == pytest.approx(fit.draws["rho"][..., 1, -1].mean())
    assert fit.summary()["r_hat"].max() < 1.1
    assert list(fit.to_arviz().posterior["rho_dim_0"]) == NAMES
    assert "149 observations" in repr(fit)


def test_news_impact_is_the_papers_curve(fit, frame):
    news, found = np.array([0, -4 * frame["Bonds"].std()]), []
    for chain, draw in np.ndindex(2, 300):
        params = {name: values[chain, draw] for name, values in fit.draws.items()}
        shocks = assets.shock_covariance(params)
        epsilon = np.linalg.solve(assets.root(fit.model, params["mu"]), news)
        state = params["mu"] + shocks[2:, :2] @ np.linalg.solve(shocks[:2, :2], epsilon)
        found.append(covariance(fit, state, chain, draw)[0, 0] ** 0.5)
    assert_allclose(fit.news_impact()["US$", "US$", "mean"]["Bonds"].iloc[0], np.mean(found))


@pytest.mark.parametrize(
    ("kind", "panels"),
    [("volatility", 2), ("correlation", 1), ("covariance", 3), ("news_impact", 3)],
)
def test_plots_draw(fit, kind, panels):
    figure = fit.plot(kind)
    figure.canvas.draw()
    assert len(figure.axes) == panels
    assert len(fit.plot("parameters").axes) == len(fit.tables())
    plt.close("all")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: y.assign(Bonds=1.0), r"y\['Bonds'\] is constant"),
        (lambda y: y.assign(Bonds=np.nan), "0 observed values"),
        (lambda y: y.assign(Both=y.sum(axis=1)), "combination of the others"),
        (lambda y: y.set_axis(["a", "a"], axis=1), "distinct names"),
        (lambda y: y.to_numpy().T, "Assets go in columns"),
        (lambda y: np.random.default_rng(0).normal(size=(50, 11)), "at most 10 assets"),
    ],
)
def test_bad_input_is_refused(frame, spoil, message):
    with pytest.raises(ValueError, match=message):
        jaxsv.fit(jaxsv.MESV(), spoil(frame))


def test_more_assets_than_are_known_to_converge_get_a_warning_before_the_run():
    y = np.random.default_rng(0).normal(size=(100, 6))
    with warnings.catch_warnings():
        warnings.simplefilter("error", jaxsv.ConvergenceWarning)
        with pytest.raises(jaxsv.ConvergenceWarning, match=r"up to 5 assets\. With 6"):
            jaxsv.fit(jaxsv.MESV(), y)
