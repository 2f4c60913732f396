import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxsv
from tests import assets, series

pytestmark = pytest.mark.tiny

PARAMS = {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "rho": -0.6}
Y = np.where(np.isin(np.arange(20), [0, 7, 8, 19]), np.nan, series.numpy_simulation(20, **PARAMS))
CASES = [
    (jaxsv.SV(leverage=True), PARAMS, series.with_outlier(Y)),
    pytest.param(jaxsv.MESV(), assets.example(1, 2), Y.reshape(10, 2), marks=pytest.mark.slow),
]


@pytest.mark.costly
@pytest.mark.parametrize(("model", "params", "y"), CASES)
def test_laplace_is_the_dense_formula_with_true_derivatives(model, params, y):
    def laplace(step):
        moved = {name: value + step * 0.3 for name, value in params.items()}
        return jaxsv.log_likelihood(model, moved, y + step, method="laplace")

    mode = jaxsv.path_mode(model, params, y).h
    hessian = jax.jit(jax.hessian(jaxsv.log_joint, 2))(model, params, mode, y).reshape(
        mode.size, -1
    )
    dense = (
        jaxsv.log_joint(model, params, mode, y) - np.linalg.slogdet(-hessian / (2 * np.pi))[1] / 2
    )
    both = jax.jit(jax.value_and_grad(laplace))
    (low, _), (value, slope), (high, _) = (both(step) for step in (-1e-5, 0.0, 1e-5))
    assert_allclose(value, dense)
    assert_allclose(slope, (high - low) / 2e-5, rtol=1e-5)
    if y.ndim == 1:
        assert_allclose(
            jax.jit(jax.hessian(laplace))(0.0), (both(1e-5)[1] - both(-1e-5)[1]) / 2e-5, rtol=1e-5
        )


def test_the_quasi_likelihood_is_a_normal_density_of_log_squares():
    params, seen = {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "nu": 6.0}, ~np.isnan(Y)
    lags = np.abs(np.subtract.outer(*[np.arange(20)] * 2))[seen][:, seen]
    mean = -0.5 + special.digamma(0.5) + np.log(2) + np.log(2) - special.digamma(3)
    covariance = 0.16 / 0.19 * 0.9**lags + (np.pi**2 / 2 + special.polygamma(1, 3)) * np.eye(16)
    expected = stats.multivariate_normal(np.full(16, mean), covariance).logpdf(np.log(Y[seen] ** 2))
    assert_allclose(
        jaxsv.log_likelihood(jaxsv.SV(errors="t"), params, Y, method="qml"), expected, atol=1e-5
    )


def test_the_quasi_likelihood_with_leverage_has_the_moments_given_the_sign():
    rng, model = np.random.default_rng(0), jaxsv.SV(leverage=True)
    h, shock, other, last = rng.normal(size=(4, 2_000_000))
    h, shock = -0.5 + h * 0.4 / 0.19**0.5, -np.abs(shock)
    after = -0.5 + 0.9 * (h + 0.5) + 0.4 * (-0.6 * shock + 0.8 * other)
    logs = np.stack([h + np.log(shock**2), after + np.log(last**2)])
    expected = stats.multivariate_normal(logs.mean(1), np.cov(logs)).logpdf([2, 2])
    y = np.e * np.array([-1, 1])
    assert_allclose(jaxsv.log_likelihood(model, PARAMS, y, method="qml"), expected, atol=0.01)
    with pytest.raises(ValueError, match="a model with a mean"):
        jaxsv.log_likelihood(
            jaxsv.SV(leverage=True, in_mean="sd"), PARAMS | {"beta": 0.1}, y, method="qml"
        )
