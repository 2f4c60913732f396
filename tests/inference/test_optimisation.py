import jax
import numpy as np
import pytest
from arch import univariate
from numpy.testing import assert_allclose
from scipy import optimize

import jaxsv
from jaxsv import priors
from tests import series

pytestmark = pytest.mark.tiny


@pytest.mark.costly
def test_garch_estimates_and_errors_under_vmap():
    halves, model = series.sp500().to_numpy().reshape(2, -1), jaxsv.GARCH()
    found = jax.vmap(lambda y: jaxsv.maximum_likelihood(model, y))(halves)
    assert found.converged.all()
    for index, y in enumerate(halves):
        peer = univariate.ZeroMean(y, volatility=univariate.GARCH()).fit(disp="off")
        point = np.array([found.params[name][index] for name in model.parameters()])
        errors = np.array([found.errors[name][index] for name in model.parameters()])
        assert np.all(np.abs(point - peer.params) < errors)  # its first variance is another

        def log_likelihood(values, y=y):
            return jaxsv.log_likelihood(
                model, dict(zip(model.parameters(), values, strict=True)), y
            )

        assert_allclose(
            found.covariance[index], np.linalg.inv(-jax.hessian(log_likelihood)(point)), rtol=2e-3
        )


@pytest.mark.costly
def test_the_posterior_mode_against_a_search_without_derivatives():
    model = jaxsv.SV(priors=series.PRIORS | {"mu": priors.Fixed(-0.8)})
    y = series.sp500().to_numpy()[:300]

    def loss(values):
        params = {"mu": -0.8, "phi": values[0], "sigma": values[1]}
        return -jaxsv.log_likelihood(model, params, y, method="laplace") - model.space().log_prior(
            params
        )

    bounds, options = [(0, 0.999), (0.01, 2)], {"xatol": 1e-7, "fatol": 1e-10}
    expected = optimize.minimize(
        loss, [0.9, 0.3], method="Nelder-Mead", bounds=bounds, options=options
    ).x
    found = jaxsv.posterior_mode(model, y, method="laplace")
    assert found.converged
    assert_allclose([found.params["phi"], found.params["sigma"]], expected, atol=1e-4)
    assert (found.params["mu"], found.errors["mu"]) == (-0.8, 0)


@pytest.mark.slow
def test_the_grid_maximum_has_no_slope():
    y = series.sp500().to_numpy()
    found = jaxsv.maximum_likelihood(series.LEVERAGE, y)
    value, slopes = jax.value_and_grad(jaxsv.log_likelihood, 1)(series.LEVERAGE, found.params, y)
    assert_allclose(found.log_likelihood, value)
    assert max(abs(slopes[name] * found.errors[name]) for name in slopes) < 1e-2
