import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv
from jaxsv.models import System
from tests import general, series

pytestmark = pytest.mark.tiny

KEY = jax.random.key(0)
PARAMS = {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "rho": -0.6}
Y = series.sp500_gaps().to_numpy()[-40:]


@pytest.mark.costly
@pytest.mark.parametrize("method", ["grid", "qml"])
def test_one_state_gives_sv(method):
    both = (general.FirstOrder(), jaxsv.SV(leverage=True))
    assert_allclose(*(jaxsv.log_likelihood(model, PARAMS, Y, method=method) for model in both))


@pytest.mark.costly
def test_log_normal_errors_are_an_instance():
    params = PARAMS | {"tau": 0.5}
    exact = jaxsv.log_likelihood(jaxsv.SV(leverage=True, errors="lognormal"), params, Y)
    found = jax.lax.map(
        lambda key: jaxsv.log_likelihood(general.LogNormal(), params, Y, method="guided", key=key),
        jax.random.split(KEY, 50),
    )
    ratios = np.exp(found - exact)
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.1


def test_the_joint_density_with_matrices_that_change():
    model, params = general.SecondOrder(), PARAMS | {"second": -0.3}
    w = np.random.default_rng(0).normal(size=(40, 1))
    states = np.array(jaxsv.simulate(KEY, model, params, 40, w=w).h)

    def matrices(row):
        return [np.array(part, float) for part in model.system(params, jnp.array(row))]

    _, _, slope, covariance, *_ = matrices([0.0])
    powers = [np.linalg.matrix_power(slope, k) for k in range(400)]
    dense = stats.multivariate_normal(cov=sum(a @ covariance @ a.T for a in powers)).logpdf(
        states[0]
    )
    for t in range(39):  # the last day has no return
        z, b, slope, covariance, leverage, offset = matrices(w[t])
        sd, cross = np.exp((offset + z @ states[t]) / 2), leverage[:, None]
        joint = np.block([[sd**2, sd * cross.T], [sd * cross, covariance]])
        shocks = np.append(Y[t], states[t + 1] - b - slope @ states[t])
        dense += stats.multivariate_normal(cov=joint).logpdf(shocks)
    assert_allclose(jaxsv.log_joint(model, params, states, Y, w=w), dense)


def test_the_two_shocks_make_a_second_order_autoregression():
    params = PARAMS | {"second": -0.3}
    h = np.array(jaxsv.simulate(KEY, general.SecondOrder(), params, 20_000).h[:, 0])
    lags = np.column_stack([h[2:-1], h[1:-2], h[:-3]])
    coefficients, squares, *_ = np.linalg.lstsq(lags, h[3:])
    errors = 0.4 * np.sqrt(np.diag(np.linalg.inv(lags.T @ lags)))
    assert np.all(np.abs(coefficients - [0.9 * 1.3, -0.3, 0]) < 4 * errors)
    assert_allclose(squares / len(lags), 0.16, rtol=4 * (2 / len(lags)) ** 0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariance": [[0.1, 0], [0, 0]]}, "not positive definite"),
        ({"leverage": [0.5, 0]}, "not positive definite"),
        ({"T": [[1.1, 0], [0, 0]]}, "not stationary"),
        ({"T": [0.9, 0.5]}, r"T must have shape \(2, 2\)"),
        ({"z": [1, 1, 1]}, r"z must have shape \(2,\)"),
    ],
)
def test_a_bad_system_is_named(change, message):
    good = System(1, 0, 0.5 * np.eye(2), 0.1 * np.eye(2))
    kind = type("Bad", (general.LogNormal,), {"system": lambda *_: good._replace(**change)})
    with pytest.raises(ValueError, match=message):
        jaxsv.fit(kind(), series.sp500())
