import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsv
from jaxsv.inference.chain import Records
from jaxsv.inference.run import Settings
from jaxsv.results.fit import Fit
from jaxsv.samplers.mixtures.mixture_kernel import MixtureInfo

DRAWS = np.random.default_rng(0).normal(size=(4, 20_000))


def weighted_fit(log_weights):
    draws = dict.fromkeys(("mu", "phi", "sigma"), DRAWS)
    info = MixtureInfo(DRAWS, None, None, None)
    records = Records(draws, DRAWS, info, log_weights, DRAWS[:, 2::3, None])
    settings = Settings(jaxsv.samplers.Mixture(exact=False), 0, 1, 3, 0)
    return Fit(jaxsv.SV(), pd.Series([0.1]), None, settings, records)


def test_weights_tilt_a_normal_to_its_shifted_form():
    fit = weighted_fit(0.5 * DRAWS - 5000)  # N(0, 1) becomes N(0.5, 1); exp alone would underflow
    error = 1 / np.sqrt(fit.weights_ess)
    assert_allclose(fit.weights_ess / DRAWS.size, np.exp(-0.25), rtol=0.01)
    assert_allclose(fit.summary().loc["mu", ["mean", "sd"]], [0.5, 1], atol=5 * error)
    assert_allclose(fit.summary().loc["mu", "2.5%"], 0.5 - 1.96, atol=12 * error)
    assert_allclose(fit.volatility()["mean"], np.exp(0.25 + 0.125), atol=8 * error)
    assert f"effective size {fit.weights_ess:,.0f}" in repr(fit)
    with pytest.warns(UserWarning, match="ArviZ ignores"):
        assert_allclose(fit.to_arviz().sample_stats["log_weight"], 0.5 * DRAWS - 5000)


def test_when_all_but_one_weight_underflows_the_fit_says_so():
    fit = weighted_fit(np.where(DRAWS < 0, -np.inf, 1e5 * DRAWS))
    assert fit.weights_ess == pytest.approx(1)
    assert_allclose(fit.summary().loc["mu", ["mean", "2.5%"]], DRAWS.max())
    assert np.isfinite(fit.volatility().to_numpy()).all()
    assert "try an exact sampler" in " ".join(fit.problems)


def test_a_weight_that_is_nan_is_never_averaged_away():
    fit = weighted_fit(np.where(DRAWS > 3, np.nan, 0))
    assert fit.summary()["mean"].isna().all()
    assert "not finite" in fit.problems[0]
