"""The kernels for many chains, against the kernel for one and the joint distribution."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxsv
from jaxsv.models import arguments
from jaxsv.models.abilities.path_density import path_log_density
from jaxsv.models.errors.latent_scales import without_scales
from jaxsv.numerics.over_time import lanes
from jaxsv.samplers import Whitened
from jaxsv.samplers.lockstep import scalar_kernel, variables
from jaxsv.samplers.lockstep.sampler import in_lockstep
from jaxsv.samplers.lockstep.variables import LaneWhitening
from jaxsv.samplers.whitening import series_kernel
from jaxsv.samplers.whitening.series_variables import Reference, Whitening
from tests import invariance, series
from tests.samplers.test_invariance import GAPS, MODELS

pytestmark = pytest.mark.tiny

KEY = jax.random.key(0)
SERVED = [name for name, model in MODELS.items() if scalar_kernel.serves(model)]


def test_the_recurrences_are_those_of_dense_matrices(both_orders):
    rng, (n, count) = np.random.default_rng(0), (9, 3)
    own, ahead, first = 2 + rng.random((n, count)), rng.random((n, count)), rng.random(count)
    below, offsets = rng.uniform(-1, 1, (2, n, count))

    def body(sweep, own, ahead, below, offsets):
        sweep.add("sum", offsets)
        sweep.multiply("product", 1e200 * own)
        return sweep.pivot("pivot", own, ahead, below), sweep.affine("x", below, offsets)

    start = {"sum": first, "product": (first, 0 * first), "pivot": first, "x": first}
    start, rows = jax.tree.map(jnp.asarray, (start, (own, ahead, below, offsets)))
    last, (pivots, forward) = lanes.sweep(body, start, *rows)
    end, (_, backward) = lanes.sweep(body, start, *rows, reverse=True)
    assert_allclose(last["sum"], first + offsets.sum(0))
    assert_allclose(lanes.log_of(last["product"]), np.log(first) + np.log(1e200 * own).sum(0))
    assert_allclose(last["x"], offsets[-1] - below[-1] * forward[-1])
    assert_allclose(end["x"], offsets[0] - below[0] * backward[0])
    for lane in range(count):
        band = np.diag(below[:-1, lane], -1)
        diagonal = np.diag(own[:, lane] + np.append(first[lane], ahead[:-1, lane]))
        assert_allclose(pivots[:, lane], np.diag(np.linalg.cholesky(diagonal + band + band.T)) ** 2)
        assert_allclose((np.eye(n) + band) @ forward[:, lane], [first[lane], *offsets[:-1, lane]])
        above = np.eye(n) + np.diag(below[1:, lane], 1)
        assert_allclose(above @ backward[:, lane], [*offsets[1:, lane], first[lane]])


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_blending_is_where_even_beside_nan(dtype, both_orders):
    a = np.array([[1, np.nan, -np.inf], [-0.0, 2, 3]], dtype)
    chosen, b = np.array([True, False, True]), a[:, ::-1] + 1
    assert_array_equal(lanes.blend(jnp.asarray(chosen), a, b), np.where(chosen, a, b))


@pytest.mark.costly
@pytest.mark.parametrize("options", [{"leverage": True, "in_mean": "sd"}, {"errors": "skew_t"}])
def test_each_lane_has_the_path_density_and_gradient_of_one_chain(
    options, both_orders, monkeypatch
):
    y = series.numpy_simulation(40, -0.5, 0.9, 0.4)
    y[[0, 7, 39]] = np.nan
    model, data = arguments.as_data(invariance.model_with(**options), y)
    data, target = Whitened().padded(data), without_scales(model)
    state = jax.jit(scalar_kernel.init)(Whitened(), KEY, model, data)
    _, (coordinates, rough, _), z, (reference, *_) = state
    monkeypatch.setattr(variables, "is_ours", lambda _: False)  # which keeps the frame in float64
    state = jax.jit(scalar_kernel.located)(model, data, state.tuning, coordinates, z)
    _, frame, density = state.point
    assert (rough.gain.dtype, frame.gain.dtype) == (np.float32, np.float64)
    assert_allclose(rough.gain, frame.gain, atol=1e-4)

    @jax.jit
    def alone(coordinates, z):
        whitening = Whitening(target, data, reference)
        point = whitening.locate(coordinates, whitening.frame(coordinates), z)
        return point.path[:40], point.log_density, whitening.gradient(point.frame, z)[:40]

    gradient = jax.jit(LaneWhitening(model, data, reference).gradient)(frame, z)
    for lane in (0, 5):
        ours = state.position["h"][:40, lane], density[lane], gradient[:40, lane]
        for found, wanted in zip(ours, alone(coordinates[:, lane], z[:, lane]), strict=True):
            assert_allclose(found, wanted, atol=1e-8)


def test_a_frame_in_float32_leaves_the_density_exact_even_for_a_tiny_sigma():
    model, data = arguments.as_data(
        jaxsv.SV(leverage=True), series.numpy_simulation(12, 0, 0.9, 0.4)
    )
    zero = jnp.zeros(())
    reference = Reference(jnp.zeros(12), jnp.full((2, 12), 0.3), zero, zero, zero + 0.01)
    whitening = LaneWhitening(model, data, reference)

    @jax.jit
    def gap(coordinates, z):
        def unpack(level, z):
            frame = whitening.frame(jnp.append(level, coordinates[1:])[:, None])
            return jnp.append(frame.params["mu"], whitening.path(frame, z[:, None])), frame

        slopes = jnp.column_stack(jax.jacfwd(lambda *at: unpack(*at)[0], (0, 1))(coordinates[0], z))
        values, frame = unpack(coordinates[0], z)
        params = {name: own[0] for name, own in frame.params.items()}
        dense = path_log_density(model, params, data, values[1:]) + model.space().log_prior(params)
        dense += model.space().constrain(coordinates)[1] + jnp.log(jnp.diag(slopes)).sum()
        return whitening.log_density(frame, z[:, None])[0] / dense

    for log_sigma in (-1.0, -4.0, -11.0):
        at = jnp.array([0.5, 3, log_sigma, -1]), np.random.default_rng(0).normal(size=12)
        assert_allclose(gap(*at), 1, rtol=1e-9)


class LastLane(NamedTuple):
    position: dict
    tile: scalar_kernel.LanesState


class OneOfTwo:
    """The second lane of a tile, as a sampler of one chain."""

    def init(self, key, model, data, position):
        _, point, tuning = series_kernel.init(key, model, data, position)
        both = (jnp.stack([0 * own, own], axis=-1) for own in (point.coordinates, point.z))
        return LastLane(position, scalar_kernel.located(model, data, tuning, *both))

    def step(self, key, model, data, state):
        tile, info = scalar_kernel.step(Whitened(), key, model, data, state.tile)
        position = {name: tile.position[name][1] for name in model.parameters()}
        return LastLane(position | {"h": tile.position["h"][:, 1]}, tile), info


@pytest.mark.costly
@pytest.mark.parametrize(
    "family",
    [pytest.param(name, marks=() if name == "leverage" else pytest.mark.slow) for name in SERVED],
)
def test_the_joint_distribution_is_invariant(family):
    invariance.assert_invariant(MODELS[family], OneOfTwo(), missing=GAPS, replicates=4000)
    jax.clear_caches()


@pytest.mark.costly
@pytest.mark.parametrize("inner", [Whitened(), jaxsv.samplers.SingleMove()], ids=repr)
def test_a_lane_that_is_nan_harms_no_other_nor_the_tuning(inner):
    model, data = arguments.as_data(series.PLAIN, series.numpy_simulation(60, -0.5, 0.9, 0.4))
    lockstep = in_lockstep(inner, model, 8)
    kernel, state = lockstep.kernel, jax.jit(lockstep.init)(KEY, model, data, {})
    count = len(state.position["phi"])
    if kernel is scalar_kernel:
        point, z = jax.tree.map(lambda a: a.at[..., 0].set(np.nan), (state.point, state.z))
        spoilt = state._replace(point=point, z=z)
    else:
        spoilt = state._replace(chains=jax.tree.map(lambda a: a.at[0].set(np.nan), state.chains))

    @jax.jit
    def iterate(state):
        moved, info = lockstep.step(KEY, model, data, state)
        return moved, kernel.adapt(inner, model, data, moved, info, jnp.int32(0), 10).tuning

    (well, _), (ill, tuning) = iterate(state), iterate(spoilt)
    assert_array_equal(kernel.sound(ill), np.arange(count) > 0)
    assert_array_equal(ill.position["phi"][1:], well.position["phi"][1:])
    assert_array_equal(ill.position["h"][:, 1:], well.position["h"][:, 1:])
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tuning))
