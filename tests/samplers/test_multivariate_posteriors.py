import jax
import numpy as np
import pytest

import jaxsv
from jaxsv import priors
from jaxsv.families.matrix_exponential.sampler import start
from tests import oracle, series

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")]


def test_one_asset_gives_the_leverage_posterior():
    fit = jaxsv.fit(
        jaxsv.MESV(priors=series.LEVERAGE.priors), series.sp500_gaps(), chains=2, draws=3000
    )
    draws = {name: values.reshape(2, -1) for name, values in fit.draws.items()}
    oracle.assert_matches_grid_posterior(series.LEVERAGE, series.sp500_gaps().to_numpy(), draws)


def test_fixed_parameters_stay_and_the_path_still_moves():
    params = {
        "mu": [0.0, 1.0],
        "phi": 0.9,
        "sigma": 0.3,
        "rho": -0.2,
        "corr": 0.5,
        "return_corr": 0.4,
    }
    model = jaxsv.MSV(
        assets=2, priors={name: priors.Fixed(value) for name, value in params.items()}
    )
    y = jaxsv.simulate(jax.random.key(0), model, model.space().constrain(np.zeros(0))[0], 100).y
    fits = [jaxsv.fit(model, y, chains=2, draws=2000, sampler=name) for name in ("auto", "block")]
    assert np.all(fits[0].draws["mu"] == [0, 1])
    (first, error), (second, other) = (oracle.mean_and_error(fit.paths[..., 50, 1]) for fit in fits)
    assert abs(first - second) < 4 * np.hypot(error, other)


def constant_correlations(assets, n):
    own, pairs = np.ones(assets), np.ones(assets * (assets - 1) // 2)
    params = {"mu": 2 * own, "phi": 0.9 * own, "sigma": 0.2 * own, "corr": 0.6 * pairs}
    params |= {"return_corr": 0.4 * pairs, "rho": -0.2 - 0.1 * np.diag(own)}
    return jaxsv.simulate(jax.random.key(0), jaxsv.MSV(), params, n).y


def test_the_conjugate_moves_allow_for_levels_with_a_prior_of_their_own():
    y = constant_correlations(4, 150)
    fits = [
        jaxsv.fit(jaxsv.MSV(), y, chains=2, draws=draws, sampler=name, paths=1)
        for name, draws in (("auto", 1500), ("block", 20_000))
    ]
    for name in ("mu", "sigma", "return_corr"):
        (first, error), (second, other) = (
            oracle.mean_and_error(fit.draws[name].mean(-1)) for fit in fits
        )
        assert abs(first - second) < 4 * np.hypot(error, other), name


def test_a_model_too_large_for_a_dense_start_finds_levels_far_from_the_priors_centre():
    fit = jaxsv.fit(jaxsv.MSV(), constant_correlations(13, 500), chains=1, warmup=300, draws=300)
    assert fit.model.space().size > start.MAX_DENSE
    for name, truth in (("mu", 2), ("return_corr", 0.4)):
        average = fit.draws[name].mean(-1)
        assert abs(average.mean() - truth) < 4 * average.std(), name
