import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsv.numerics.over_time import steady, tridiagonal

RNG = np.random.default_rng(0)
PHI, LENGTH = np.array([0.95, 0.6, -0.3]), 60
WEIGHT, FIRST, INFORMATION = (a @ a.T + np.eye(3) for a in RNG.normal(size=(3, 3, 3)))


def dense_precision():
    differences = np.kron(np.eye(LENGTH), np.eye(3)) - np.kron(np.eye(LENGTH, k=-1), np.diag(PHI))
    weights = np.kron(np.eye(LENGTH), WEIGHT)
    weights[:3, :3] = FIRST
    return differences.T @ weights @ differences


def as_matrix(function):
    return jax.jacfwd(lambda v: function(v.reshape(LENGTH, 3).T).T.ravel())(np.zeros(3 * LENGTH))


@pytest.mark.usefixtures("both_orders")
def test_the_factor_is_exact_but_for_the_last_step():
    factor = steady.factor(PHI, WEIGHT, FIRST, INFORMATION)
    colour = as_matrix(lambda z: steady.colour(factor, z))
    whiten = as_matrix(lambda x: steady.whiten(factor, x))
    expected = dense_precision() + np.kron(np.eye(LENGTH), INFORMATION)
    assert_allclose((whiten.T @ whiten)[:-3], expected[:-3], atol=1e-10)
    assert_allclose(whiten @ colour, np.eye(3 * LENGTH), atol=1e-12)
    assert_allclose(as_matrix(lambda g: steady.pull_back(factor, g)), colour.T, atol=1e-12)
    assert_allclose(factor.log_det(LENGTH), np.linalg.slogdet(colour)[1])


def test_blocks_and_probing_agree_with_the_dense_matrix():
    dense = jax.numpy.asarray(dense_precision())
    probed = tridiagonal.probe(lambda v: (dense @ v.ravel()).reshape(-1, 3), np.zeros((LENGTH, 3)))
    assert_allclose(probed, steady.autoregression_blocks(PHI, WEIGHT, FIRST, LENGTH), atol=1e-12)
