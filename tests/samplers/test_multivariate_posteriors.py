import jax
import numpy as np
import pytest

import jaxsv
from jaxsv import priors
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
