"""Newton's method with step halving, and a quadratic fit by finite differences."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsv.numerics.pytrees import Scalar

Point = Float[Array, " d"]

MAX_HALVINGS = 30
JAMMED, NEAR, BLIND_STEPS = 2**-6, 1.0, 14


class Maximum(NamedTuple):
    position: Array
    value: Scalar
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]
    blind_steps: Int[Array, ""]


def maximise(
    objective: Callable[[Array], Scalar],
    direction: Callable[[Array], Array],
    start: Array,
    *,
    tolerance: float,
    max_iterations: int,
) -> Maximum:
    """Follow Newton or scoring steps, each halved until the objective does not fall.

    The search has converged when no element of a full step exceeds `tolerance`. A maximum may
    also have a kink in some elements, as with a ReLU, where short steps jam. Half steps are then
    taken blindly, so that the other elements settle, and a few that fade, for those at the kinks.
    """

    def iterate(best: Maximum) -> Maximum:
        step = direction(best.position)
        # Near the top, the gain of a good step is below the objective's rounding error.
        floor = best.value - 8 * jnp.finfo(start.dtype).eps * (jnp.abs(best.value) + start.size)

        size = jnp.max(jnp.abs(step))
        least = jnp.where(size < NEAR, JAMMED, 0.5**MAX_HALVINGS).astype(start.dtype)

        def halve(trial: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            return trial[0] / 2, objective(best.position + trial[0] / 2 * step)

        length, value = lax.while_loop(
            lambda trial: ~(trial[1] >= floor) & (trial[0] > least),
            halve,
            (jnp.full_like(best.value, 2), jnp.full_like(best.value, jnp.nan)),
        )
        blind = (size < NEAR) & ((best.blind_steps > 0) | (length <= JAMMED))
        fading = 0.5 ** jnp.maximum(best.blind_steps - 9, 1).astype(start.dtype)
        moves = blind | (value >= floor)
        return Maximum(
            jnp.where(
                moves, best.position + jnp.where(blind, fading, length) * step, best.position
            ),
            jnp.where(moves, value, best.value),
            jnp.where(moves, best.iterations + 1, max_iterations),
            (size < tolerance) | (best.blind_steps >= BLIND_STEPS),
            jnp.where(blind, best.blind_steps + 1, 0),
        )

    return lax.while_loop(
        lambda best: ~best.converged & (best.iterations < max_iterations),
        iterate,
        Maximum(start, objective(start), jnp.int32(0), jnp.array(False), jnp.int32(0)),
    )


class Quadratic(NamedTuple):
    """A Gaussian fitted to a log density near a point."""

    step: Point  # from the point to the Gaussian's mean
    root: Float[Array, "d d"]  # a square root of its covariance
    distance: Scalar  # the step's length in standard deviations


def stencil(size: int) -> Float[np.ndarray, "m d"]:
    """The displacements at which `fit_quadratic` wants values. The last one is zero."""
    units = np.eye(size)
    rows, columns = np.triu_indices(size)
    half = np.maximum(units[rows], units[columns])
    return np.concatenate([half, -half, np.zeros((1, size))])


def fit_quadratic(values: Float[Array, " m"], axes: Float[Array, "d d"]) -> Quadratic:
    """Fit a Gaussian to a log density's values at `point + stencil(d) @ axes.T`.

    Differences on the density's own scale suit float32, and compile far sooner than a Hessian.
    Where the density is not concave, the step still points uphill. Where it is not finite,
    the step is zero and the root shrinks, so that the next fit looks closer.
    """
    size = len(axes)
    slot = np.zeros((size, size), int)
    slot[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    slot = np.maximum(slot, slot.T)

    forward, backward = jnp.split(values[:-1] - values[-1], 2)
    gradient = ((forward - backward) / 2)[np.diag(slot)]
    bends = -(forward + backward)
    own = bends[np.diag(slot)]
    curvature = jnp.where(np.eye(size, dtype=bool), own, (bends[slot] - own - own[:, None]) / 2)

    finite = jnp.all(jnp.isfinite(values))
    steep = 16 * jnp.eye(size, dtype=values.dtype)
    scales, directions = jnp.linalg.eigh(
        jnp.where(finite, curvature, steep), symmetrize_input=False
    )
    # A flat direction may widen, and a wall may narrow the root, only so much at a time.
    scales = jnp.maximum(jnp.abs(scales), 1 / 64)
    slopes = jnp.where(finite, gradient, 0) @ directions
    distance = jnp.where(finite, jnp.sqrt(jnp.sum(slopes**2 / scales)), jnp.inf)
    root = axes @ directions * lax.rsqrt(jnp.minimum(scales, 1024))
    return Quadratic(axes @ directions @ (slopes / scales), root, distance)
