"""The whitened sampler's first tuning: a reference path, and a Laplace fit of the parameters."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsv.likelihood.approximation import flat_path
from jaxsv.models import padding
from jaxsv.models.abilities.moving_volatility import offsets_of
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.models.handling import coordinate_units
from jaxsv.models.parameters.space import Coordinates
from jaxsv.numerics import newton
from jaxsv.numerics.batching import largest_in_batch
from jaxsv.numerics.pytrees import select
from jaxsv.samplers.whitening.scale_variables import offset_count, whitening_for
from jaxsv.samplers.whitening.series_variables import (
    Frame,
    Point,
    Reference,
    Whitening,
    at_level,
    slid,
    whitened_level,
)

MAX_ROUNDS = 80
PATH_ROUNDS = 3  # the path settles a little before the parameters begin to move
FULL_ROUNDS = 20  # after these the steps shrink, which breaks any cycle
MAX_STEP = 1.0  # for a state or an unconstrained parameter, in one round
MAX_SPREAD = 2.0
FIRST_SD = 0.2
SLACK = 0.5  # the fall in log density that a round may bring, over √(the path's size)


class Start(NamedTuple):
    reference: Reference
    point: Point
    root: Float[Array, "d d"]  # a square root of the coordinates' covariance


class _Search(NamedTuple):
    start: Start
    next_reference: Reference
    next_coordinates: Coordinates
    rounds: Int[Array, ""]
    settled: Bool[Array, ""]


def find_start(model: Model, data: Data, z: Path) -> Start:
    """Take Gauss–Newton steps for the reference together with Newton steps for the parameters.

    The parameters maximise the whitened density at a fixed draw of `z`, which disperses the starts
    of several chains. At z = 0 the maximum would be biased, and more so for a longer series.
    """
    space, level = model.space(), whitened_level(model)
    stencil = jnp.asarray(newton.stencil(space.size), z.dtype)
    plain = padding.as_missing_days(data)
    units = coordinate_units(model, plain)

    @jax.jit  # traced once, though it is also asked for its shapes
    def evaluate(reference: Reference, coordinates: Coordinates) -> Point:
        whitening = whitening_for(model, data, reference)
        return whitening.locate(coordinates, whitening.frame(coordinates), z)

    def improve(search: _Search) -> _Search:
        good = search.start
        reference = search.next_reference
        centre = search.next_coordinates

        def visit(_: Point, coordinates: Coordinates) -> tuple[Point, Float[Array, ""]]:
            point = evaluate(reference, coordinates)
            return point, point.log_density

        point, values = lax.scan(visit, good.point, centre + stencil @ good.root.T / 2)
        limit = MAX_STEP * jnp.minimum(1, FULL_ROUNDS / (search.rounds + 1).astype(z.dtype))
        moved, distance = _move_reference(
            whitening_for(model, data, reference), point.frame, z, limit
        )
        settled = (distance < 0.05) & (search.rounds >= PATH_ROUNDS)
        root = good.root
        onward = centre
        if space.size:
            fit = newton.fit_quadratic(values, root / 2)
            step = fit.step / jnp.maximum(1, jnp.max(jnp.abs(fit.step) / units) / limit)
            excess = (jnp.linalg.norm(fit.root, axis=1) / units)[:, None] / MAX_SPREAD
            onward += jnp.where(search.rounds < PATH_ROUNDS, 0, step)
            root = fit.root / jnp.maximum(1, excess)
            settled = settled & (fit.distance < 0.3)

        # This is a noisy lower bound on the marginal likelihood, so a steep fall is a bad step.
        sound = point.log_density >= good.point.log_density - SLACK * path_size(data, z) ** 0.5
        halfway = jax.tree.map(
            lambda a, b: (a + b) / 2, (good.reference, good.point.coordinates), (reference, centre)
        )
        return select(
            sound | (search.rounds == 0),
            _Search(Start(reference, point, root), moved, onward, search.rounds + 1, settled),
            _Search(good, halfway[0], halfway[1], search.rounds + 1, search.settled),
        )

    coordinates = space.unconstrain(model.guess(plain), z.dtype)
    params, zero = space.constrain(coordinates)[0], jnp.zeros((), z.dtype)
    offsets = jnp.zeros((offset_count(model), *z.shape), z.dtype)
    reference = Reference(
        flat_path(model, params, len(z)), offsets, zero, zero, zero, offsets_of(model, params, data)
    )
    if level is not None:
        reference = at_level(model, params, reference, params[level])
        coordinates = coordinates.at[space.slices[level]].set(0)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, reference, coordinates))
    start = Start(reference, blank, FIRST_SD * jnp.diag(units))
    return lax.while_loop(
        lambda search: ~search.settled & (search.rounds < MAX_ROUNDS),
        improve,
        _Search(start, reference, coordinates, jnp.zeros((), jnp.int32), jnp.array(False)),
    ).start


def follow_data(
    model: Model, data: Data, reference: Reference, coordinates: Coordinates
) -> Reference:
    """The reference after one Gauss–Newton step towards these data, or more if they are far off."""

    def improve(search: tuple[Reference, Array, Array]) -> tuple[Reference, Array, Array]:
        old, far, rounds = search
        whitening, limit = whitening_for(model, data, old), jnp.asarray(MAX_STEP, old.path.dtype)
        moved, distance = _move_reference(whitening, whitening.frame(coordinates), old.path, limit)
        return select(far, moved, old), far & (distance > MAX_STEP), rounds + 1

    def unfinished(search: tuple[Reference, Array, Array]) -> Array:
        return largest_in_batch(search[1]) & (search[2] < FULL_ROUNDS)

    return lax.while_loop(unfinished, improve, (reference, jnp.array(True), jnp.int32(0)))[0]


def path_size(data: Data, z: Path) -> Float[Array, ""]:
    return jnp.asarray(padding.length_of(data) * z[0].size, z.dtype)


def _move_reference(
    whitening: Whitening, frame: Frame, like: Path, limit: Float[Array, ""]
) -> tuple[Reference, Float[Array, ""]]:
    """The reference moved towards the approximation's mean, and how far off that was."""
    old = whitening.reference if frame.slide is None else slid(whitening.reference, frame.slide)
    change = whitening.path(frame, jnp.zeros_like(like)) - old.path
    offsets = jnp.clip(whitening.offsets(frame), -MAX_SPREAD, MAX_SPREAD)
    new = old._replace(
        path=old.path + jnp.clip(change, -limit, limit),
        offsets=jax.vmap(partial(padding.only_inside, whitening.data))(offsets),
    )
    if whitening.level is not None:
        level = old.level + jnp.clip(frame.level_mean - old.level, -limit, limit)
        new = at_level(whitening.model, frame.params, new, level)
    distance = jnp.max(jnp.abs(change))
    return select(jnp.isfinite(distance), new, old), distance
