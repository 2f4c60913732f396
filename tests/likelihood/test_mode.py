import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxsv
from tests import series

PARAMS = {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "rho": -0.7}
Y = series.with_outlier(series.numpy_simulation(25, **PARAMS))
Y[3] = np.nan


@pytest.mark.parametrize(
    ("options", "changes"),
    [
        ({}, {"mu": 4.0}),
        ({"state_dependent": True}, {}),
        ({"components": 2}, {"phi": [0.9, 0.3], "sigma": [0.3, 0.3], "rho": [-0.5, 0.2]}),
    ],
    ids=["linear, far start", "nonlinear", "vector"],
)
def test_both_methods_reach_a_general_optimisers_mode(options, changes):
    model = jaxsv.SV(leverage=True, **options)
    params = {name: np.array(value) for name, value in (PARAMS | changes).items()}
    shape = (len(Y), *model.state_shape)
    loss = jax.jit(
        jax.value_and_grad(lambda h: -jaxsv.log_joint(model, params, h.reshape(shape), Y))
    )
    best = optimize.minimize(loss, np.ones(np.prod(shape)), jac=True, tol=1e-9).x.reshape(shape)
    newton, scoring = (jaxsv.path_mode(model, params, Y, method=m) for m in ("newton", "scoring"))
    for mode in (newton, scoring):
        assert mode.converged
        assert_allclose(mode.h, best, atol=1e-4)
    assert newton.iterations <= scoring.iterations
