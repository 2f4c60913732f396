"""The change of variables for several assets, above all where one of them is absent for long."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jaxsv
from jaxsv.families.matrix_exponential.sampler.absences import FLOOR, absences
from jaxsv.families.matrix_exponential.sampler.variables import (
    JointWhitening,
    Reference,
    WhitePoint,
)
from jaxsv.models.abilities.spells import MAX_SPELLS, find_spells

DAYS = 90


def absent(length, *stretches):
    flags = np.zeros((length, 3), bool)
    for asset, days in stretches:
        flags[days, asset] = True
    return flags


def late_start(model):
    y = np.random.default_rng(0).normal(size=(DAYS, 2))
    y[:70, 1] = y[80, 0] = np.nan
    return y, model.prepare(y)


@pytest.mark.parametrize(
    ("stretches", "spells"),
    [
        ([], ()),
        ([(0, slice(0, None, 2)), (1, slice(100, 160))], ()),
        ([(2, slice(500))], ((0, (2,)), (496, ()))),
        ([(2, slice(500)), (0, slice(900, None))], ((0, (2,)), (496, ()), (912, (0,)))),
        ([(1, slice(None))], ((0, (1,)),)),
        ([(2, slice(500)), (0, slice(600, 700)), (0, slice(800, 900))], ((0, (2,)), (496, ()))),
    ],
)
def test_only_the_longest_absences_make_spells(stretches, spells):
    assert find_spells(absent(1000, *stretches)) == spells


def test_an_asset_is_absent_throughout_a_spell_that_says_so():
    rng, checked = np.random.default_rng(0), 0
    for _ in range(100):
        ends = np.sort(rng.integers(0, 700, (rng.integers(1, 6), 2)))
        flags = absent(650, *((rng.integers(3), slice(*pair)) for pair in ends))
        spells = find_spells(flags)
        assert len(spells) <= MAX_SPELLS
        for (first, assets), (stop, _) in zip(spells, [*spells[1:], (None, ())], strict=False):
            assert flags[first:stop, list(assets)].all()
            checked += len(assets)
    assert checked > 100


@pytest.mark.costly
def test_a_spell_has_the_information_and_the_shocks_of_the_assets_that_it_sees():
    model, level = jaxsv.MESV(assets=2), jnp.array([0.3, 0.5, -0.2])
    covariance, slopes = _covariance(level), jax.jacfwd(_covariance)(level)
    relative = np.einsum("ij,jlk->kil", np.linalg.inv(covariance), slopes)
    both = np.einsum("kij,lji->kl", relative, relative) / 2
    first = np.outer(slopes[0, 0], slopes[0, 0]) / (2 * covariance[0, 0] ** 2)
    expected = np.stack([FLOOR * both + (1 - FLOOR) * first, both])
    found = absences(model, late_start(model)[1], level, np.average(expected, 0, [64, 26]))
    assert_allclose(found.information, expected, atol=1e-12)

    root = _covariance(level / 2)
    shocks = np.linalg.solve(root, np.outer([1.5, 0], np.ones(DAYS)))
    mean = found.expected(shocks, {"mu": level})
    assert_allclose(mean[:, 0], root[0] * 1.5 / covariance[0, 0])
    assert_allclose(mean[:, -1], shocks[:, -1])


def _covariance(h):
    return jax.scipy.linalg.expm(jaxsv.numerics.symmetric.unvech(h))


@pytest.mark.costly
@pytest.mark.parametrize("family", [jaxsv.MSV, pytest.param(jaxsv.MESV, marks=pytest.mark.slow)])
def test_the_density_is_the_posterior_times_the_jacobian(family):
    model, rng = family(assets=2), np.random.default_rng(1)
    (y, data), (q,), space = late_start(model), model.state_shape, model.space()
    assert data.gaps.spells
    daily = (0.2 * rng.normal(size=(rows, DAYS)) for rows in (q, 2, q))
    reference = Reference(*daily, 0.4 * np.eye(q), np.zeros(q), np.zeros(q), np.ones(q))
    whitening = JointWhitening(model, data, jax.tree.map(jnp.asarray, reference))
    point, unflatten = ravel_pytree(
        WhitePoint(0.4 * rng.normal(size=space.size), 0.3 * rng.normal(size=(q, DAYS)), None)
    )

    def mapped(point):
        density, position = whitening.locate(unflatten(point))
        return jnp.append(ravel_pytree(position)[0], density), (density, position)

    slopes, (density, position) = jax.jit(jax.jacrev(mapped, has_aux=True))(point)
    params = {name: position[name] for name in space.parameters}
    joint = jaxsv.log_joint(model, params, position["h"], y) + space.log_prior(params)
    assert_allclose(density, joint + np.linalg.slogdet(slopes[:-1])[1], rtol=1e-10)
    assert_allclose(ravel_pytree(jax.jit(whitening.whiten)(position))[0], point, atol=1e-9)
    rough = jax.jit(jax.grad(whitening.rough_density))(unflatten(point))
    assert_allclose(ravel_pytree(rough)[0], slopes[-1], rtol=1e-3, atol=1e-3)
