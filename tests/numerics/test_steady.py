import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from jaxsv.numerics.over_time import steady, tridiagonal

pytestmark = pytest.mark.tiny

RNG = np.random.default_rng(0)
PHI, LENGTH = np.array([0.95, 0.6, -0.3]), 60
WEIGHT, FIRST, INFORMATION = (a @ a.T + np.eye(3) for a in RNG.normal(size=(3, 3, 3)))


def dense_precision():
    differences = np.kron(np.eye(LENGTH), np.eye(3)) - np.kron(np.eye(LENGTH, k=-1), np.diag(PHI))
    weights = np.kron(np.eye(LENGTH), WEIGHT)
    weights[:3, :3] = FIRST
    return differences.T @ weights @ differences


def as_matrix(function, length=LENGTH):
    return jax.jacfwd(lambda v: function(v.reshape(length, 3).T).T.ravel())(np.zeros(3 * length))


@pytest.mark.costly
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


@pytest.mark.costly
@pytest.mark.usefixtures("both_orders")
@pytest.mark.parametrize("length", [LENGTH - 12, LENGTH])
def test_each_spell_has_the_factor_of_its_own_information(length):
    spell = jax.numpy.asarray(np.repeat([1, 0, 1, 2], steady.BLOCK)[:length])
    each = np.stack([INFORMATION, 0 * INFORMATION, 3 * INFORMATION])
    weights = np.stack([WEIGHT, WEIGHT / 2, FIRST])
    factor = steady.factor(PHI, weights, FIRST, each, spell)
    alone = [steady.factor(PHI, weights[k], FIRST, each[k]) for k in range(3)]
    roots = block_diag(alone[1].first_root, *(alone[k].root for k in spell[1:]))
    gains = np.pad(block_diag(*(alone[k].gain for k in spell[1:])), ((3, 0), (0, 3)))
    expected = np.linalg.solve(np.eye(3 * length) - gains, roots)
    assert_allclose(as_matrix(lambda z: steady.colour(factor, z), length), expected, atol=1e-12)
    assert_allclose(
        as_matrix(lambda g: steady.pull_back(factor, g), length), expected.T, atol=1e-12
    )
    whiten = as_matrix(lambda x: steady.whiten(factor, x), length)
    assert_allclose(whiten @ expected, np.eye(3 * length), atol=1e-12)
    assert_allclose(factor.log_det(40), np.linalg.slogdet(expected[:120, :120])[1])


@pytest.mark.parametrize("spell", [None, np.repeat([1, 0], 32)[:LENGTH]])
def test_derivatives_agree_with_differences(spell):
    z = np.random.default_rng(1).normal(size=(3, LENGTH))
    information = INFORMATION if spell is None else np.stack([INFORMATION, 0.1 * INFORMATION])

    @jax.jit
    def draw(phi, root, z):
        factor = steady.factor(phi, root @ root.T + 0 * information, FIRST, information, spell)
        return steady.colour(factor, steady.pull_back(factor, z)) + factor.log_det(LENGTH)

    check_grads(draw, (PHI, np.linalg.cholesky(WEIGHT), z), order=1, eps=1e-6)
