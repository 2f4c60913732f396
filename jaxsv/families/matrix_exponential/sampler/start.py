"""The first tuning for a multivariate model: a reference path, and a Laplace fit of θ."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsv.families.matrix_exponential.model import Multivariate
from jaxsv.families.matrix_exponential.sampler.variables import (
    JointWhitening,
    Reference,
    WhitePoint,
)
from jaxsv.models import padding
from jaxsv.models.data import Data
from jaxsv.models.parameters.space import Coordinates, Params
from jaxsv.numerics.over_time import steady
from jaxsv.numerics.pytrees import select
from jaxsv.numerics.symmetric import matmul

Square = Float[Array, "d d"]

ROUNDS = 50
SETTLING_ROUNDS = 12
CURVATURE_ROUNDS = (10, 18, 30, 49)  # each costs a gradient for every probe
MAX_DENSE = 300  # parameters that get a probe each; more share the random ones
RANDOM_PROBES = 64
DAMPING = 0.5
MAX_STEP = 0.5  # for a state or an unconstrained parameter, in one round
FIRST_SD = 0.1
SPACING = 0.1  # of the differences, in standard deviations
NUDGE = 0.02
MIN_INFORMATION = 0.02


class Start(NamedTuple):
    reference: Reference
    centre: Coordinates
    root: Square  # of the coordinates' covariance


def find_start(key: PRNGKeyArray, model: Multivariate, data: Data) -> tuple[Start, WhitePoint]:
    """Damped Newton steps for the path and the parameters, each on an antithetic pair of draws.

    Returns the fit, and a point near it.
    """
    space, (q,), dtype = model.space(), model.state_shape, data.y.dtype
    length = len(data.y)

    def improve(index: Array, found: tuple[Start, WhitePoint]) -> tuple[Start, WhitePoint]:
        old = found[0]
        white = white_noise(jax.random.fold_in(key, index), model, data, old.centre)
        reference = _move_reference(JointWhitening(model, data, old.reference), white)
        new = old._replace(reference=reference)
        if space.size:
            refit = jnp.isin(index, jnp.array(CURVATURE_ROUNDS))
            step, root = _newton(JointWhitening(model, data, reference), white, old.root, refit)
            step *= jnp.minimum(DAMPING, MAX_STEP / jnp.max(jnp.abs(step)))
            new = Start(reference, old.centre + (index >= CURVATURE_ROUNDS[0]) * step, root)
        sound = jnp.all(jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(new)]))
        return select(sound, (new, white), found)

    centre = space.unconstrain(model.guess(padding.as_missing_days(data)), dtype)
    params = space.constrain(centre)[0]
    flat, identity = jnp.zeros((q, length), dtype), jnp.eye(q, dtype=dtype)
    level = _at_level(model, params)
    reference = Reference(flat + level[0][:, None], 0 * data.y.T, flat, identity, *level)
    if (whitened := JointWhitening(model, data, reference).level) is not None:
        centre = centre.at[whitened].set(0)
    start = Start(reference, centre, FIRST_SD * jnp.eye(space.size, dtype=dtype))
    blank = WhitePoint(centre, flat, flat[0] if model.has_scales else None)
    return lax.fori_loop(0, ROUNDS, improve, (start, blank))


def settle(
    key: PRNGKeyArray, whitening: JointWhitening, centre: Coordinates, days: Bool[Array, " n"]
) -> Reference:
    """The reference, fitted anew on these days and kept as it is on the others."""
    model, data, first = whitening.model, whitening.data, whitening.reference

    def improve(index: Array, old: Reference) -> Reference:
        white = white_noise(jax.random.fold_in(key, index), model, data, centre)
        new = _move_reference(JointWhitening(model, data, old), white)
        sound = days & jnp.isfinite(new.path).all() & jnp.isfinite(new.score).all()
        return Reference(*select(sound, new[:3], old[:3]), *first[3:])

    return lax.fori_loop(0, SETTLING_ROUNDS, improve, first)


def white_noise(
    key: PRNGKeyArray, model: Multivariate, data: Data, centre: Coordinates
) -> WhitePoint:
    noise = jax.random.normal(key, (model.state_shape[0] + 1, len(data.y)), data.y.dtype)
    return WhitePoint(centre, noise[:-1], noise[-1] if model.has_scales else None)


def _move_reference(whitening: JointWhitening, white: WhitePoint) -> Reference:
    """Go part of the way to the approximation's mean, and expand the model there."""
    old, frame = whitening.reference, whitening.frame(white.coordinates)
    change, spread = (steady.colour(frame.factor, z) for z in (frame.shift, white.z))
    path, q = old.path + jnp.clip(DAMPING * change, -MAX_STEP, MAX_STEP), len(spread)

    def visit(index: Array, sums: tuple) -> tuple:
        """The first two visits are the pair, and each later one nudges an element on every day."""
        sign = jnp.where(index == 0, -1, 1).astype(path.dtype)
        h = path + sign * spread + NUDGE * (jnp.arange(q) == index - 2)[:, None]
        noise = None if white.noise is None else sign * white.noise
        score, shocks = whitening.expand(frame.params, h, noise)
        half = (index < 2).astype(path.dtype) / 2
        mean = score.sum(1) / whitening.length
        return sums[0] + half * score, sums[1] + half * shocks, sums[2].at[index].set(mean)

    zeros = (0 * old.score, 0 * old.shocks, jnp.zeros((q + 2, q), path.dtype))
    score, shocks, means = lax.fori_loop(0, q + 2, visit, zeros)
    values, vectors = jnp.linalg.eigh((means[1] - means[2:]) / NUDGE)
    information = matmul(vectors * jnp.maximum(values, MIN_INFORMATION), vectors.T)
    return Reference(path, shocks, score, information, *_at_level(whitening.model, frame.params))


def _newton(
    whitening: JointWhitening, white: WhitePoint, root: Square, refit: Array
) -> tuple[Coordinates, Square]:
    """A full step, and the root. If `refit`, that comes from differences of the gradient."""
    size = len(root)
    probes = np.eye(size)
    if size > MAX_DENSE:
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (RANDOM_PROBES, size))
    directions = jnp.asarray(probes, root.dtype)

    def visit(index: Array, slopes: Array) -> Array:
        point = jax.tree.map(lambda part: jnp.where(index == 0, -part, part), white)
        shift = jnp.where(index < 2, 0, SPACING * matmul(root, directions[index - 2]))
        at = white.coordinates + shift
        slope = jax.grad(whitening.rough_density)(point._replace(coordinates=at)).coordinates
        return slopes.at[index].set(slope)

    def fitted(slopes: Array) -> Square:
        curvatures = matmul(slopes[1] - slopes[2:], root) / SPACING
        if size > MAX_DENSE:  # Hutchinson's estimate of the diagonal, from its own error upwards
            terms = curvatures * directions
            values = jnp.hypot(terms.mean(0), terms.std(0) / len(terms) ** 0.5)
            axes = root
        else:
            values, vectors = jnp.linalg.eigh(curvatures)
            axes = matmul(root, vectors)
        # A flat direction may widen only so much at a time, and to about one unit at most.
        wide = axes * lax.rsqrt(jnp.maximum(jnp.abs(values), 1 / 25))
        return wide / jnp.maximum(1, jnp.linalg.norm(wide, axis=1, keepdims=True))

    blank = jnp.zeros((len(probes) + 2, size), root.dtype)
    slopes = lax.fori_loop(0, jnp.where(refit, len(blank), 2), visit, blank)
    new = lax.cond(refit, fitted, lambda _: root, slopes)
    return matmul(new, matmul((slopes[0] + slopes[1]) / 2, new)), new


def _at_level(model: Multivariate, params: Params) -> tuple[Array, Array, Array]:
    return params["mu"], *model.space().expand_prior(params, "mu")
