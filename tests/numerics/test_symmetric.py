import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from jaxsv.numerics import symmetric
from jaxsv.numerics.matrices import stacked

pytestmark = pytest.mark.tiny

TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
SPECTRA = [[0, 0, 0], [1, 1, 1], [1, 1, -2], [1, 1 + 1e-9, 0.3], [0.2, 0.2001, 0.69], [-3, 0.5, 4]]
MATRICES = [TURN * np.array(spectrum) @ TURN.T for spectrum in SPECTRA]
CHANGE = np.array([[0.3, -1, 0.2], [-1, 0.5, 0.7], [0.2, 0.7, -0.4]])


def exact_derivatives(matrix):
    """Along CHANGE, from the exponential of a block triangular matrix."""
    big = scipy.linalg.expm(np.kron(np.eye(3), matrix) + np.kron(np.eye(3, k=1), CHANGE))
    return big[:3, :3], big[:3, 3:6], 2 * big[:3, 6:]


@jax.jit(static_argnums=0)
def along(function, path):
    """The value and two derivatives at zero of function(a + bt + ct²/2)."""

    def value(t):
        return function(path[0] + t * path[1] + t**2 / 2 * path[2])

    return value(0.0), jax.jacfwd(value)(0.0), jax.jacrev(jax.jacfwd(value))(0.0)


def test_vech_runs_down_the_columns():
    matrix = np.array([[1.0, 2, 3], [2, 4, 5], [3, 5, 6]])
    assert symmetric.vech(matrix).tolist() == [1, 2, 3, 4, 5, 6]
    assert symmetric.vech(matrix, diagonal=False).tolist() == [2, 3, 5]
    assert_allclose(symmetric.unvech(symmetric.vech([matrix] * 2)), [matrix] * 2)
    assert_allclose(symmetric.unvech([2.0, 3, 5], False), [[1, 2, 3], [2, 1, 5], [3, 5, 1]])
    assert_allclose(symmetric.duplication(3) @ np.arange(1, 7), matrix.ravel())
    with pytest.raises(ValueError, match="not 4"):
        symmetric.unvech(np.ones(4))


@pytest.mark.costly
@pytest.mark.parametrize("matrix", MATRICES)
def test_exponential_and_logarithm_with_two_derivatives(matrix):
    line, exact = (matrix, CHANGE, 0 * CHANGE), exact_derivatives(matrix)
    assert_allclose(along(symmetric.expm, line), exact, atol=1e-10)
    assert_allclose(along(symmetric.logm, exact), line, atol=1e-9)


def stacked_exponential(matrix):
    return stacked.exp_multiply(symmetric.vech(matrix)[:, None], jnp.eye(3))


@pytest.mark.costly
@pytest.mark.parametrize("matrix", [*MATRICES, 9 * MATRICES[-1]])
def test_the_series_on_a_vector(matrix):
    exact = np.array(exact_derivatives(matrix))
    found = along(stacked_exponential, (matrix, CHANGE, 0 * CHANGE))
    assert_allclose(found, exact, atol=1e-11 * np.abs(exact).max())


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_the_series_and_its_slope_at_any_size(size):
    matrix, change = (a + a.T for a in np.random.default_rng(size).normal(size=(2, size, size)) / 3)
    found = jax.jvp(
        lambda x: stacked.exp_multiply(symmetric.vech(x)[:, None], jnp.eye(size)),
        (matrix,),
        (change,),
    )
    assert_allclose(found, scipy.linalg.expm_frechet(matrix, change), atol=1e-12)


def test_a_matrix_out_of_range_spoils_only_itself():
    both = symmetric.vech([100 * MATRICES[-1], MATRICES[-1]]).T
    found = stacked.exp_multiply(both, jnp.ones((3, 2)))
    assert np.isnan(found[:, 0]).all()
    assert_allclose(found[:, 1], scipy.linalg.expm(MATRICES[-1]).sum(axis=1))


@pytest.mark.parametrize("matrix", MATRICES)
def test_q_and_p(matrix):
    value, first, second = exact_derivatives(matrix)
    q, p = symmetric.first_derivative(matrix), symmetric.second_derivative(matrix)
    assert_allclose(np.kron(value, np.eye(3)) @ q @ CHANGE.ravel(), first.ravel(), atol=1e-10)
    assert_allclose(CHANGE.ravel() @ p @ CHANGE.ravel(), np.trace(np.linalg.solve(value, second)))
