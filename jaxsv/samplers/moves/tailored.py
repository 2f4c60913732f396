"""Tailored Metropolis–Hastings (Chib and Greenberg, 1995): a proposal fitted to the conditional."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsv.models.parameters.space import Coordinates
from jaxsv.numerics import newton
from jaxsv.numerics.pytrees import Scalar
from jaxsv.samplers.moves import metropolis, student_proposal

Block = Float[Array, " m"]

DEGREES = 12
MOVES_PER_FIT = 4
LOCAL_THRESHOLD = 1.64  # one move in twenty is a random walk, which can leave any tail


def move(
    key: PRNGKeyArray,
    log_density: Callable[[Coordinates], Scalar],
    coordinates: Coordinates,
    indices: Int[np.ndarray, " m"],
    spacing: Coordinates,
) -> tuple[Coordinates, Scalar]:
    """Move some coordinates by a t proposal that is centred one Newton step from where they are.

    The ratio needs a second fit, for the way back. `spacing` is that of the finite differences.
    """
    size, old = len(indices), coordinates[indices]
    density = jax.vmap(_restricted(log_density, coordinates, indices))
    noise = jax.random.normal(key, (size + DEGREES + 3,), old.dtype)
    white, chi, (local, *pair) = jnp.split(noise, [size, size + DEGREES])

    mean, root, old_density = _fit(density, old, spacing[indices])
    tailored = mean + root @ white * lax.rsqrt(jnp.mean(chi**2))
    new = jnp.where(local > LOCAL_THRESHOLD, old + spacing[indices] * white, tailored)
    back_mean, back_root, new_density = _fit(density, new, spacing[indices])
    correction = _log_t(old, back_mean, back_root) - _log_t(new, mean, root)
    log_ratio = new_density - old_density + jnp.where(local > LOCAL_THRESHOLD, 0, correction)
    block, probability = metropolis.decide(log_ratio, jnp.stack(pair), new, old)
    return coordinates.at[indices].set(block), probability


def move_from_anchor(
    key: PRNGKeyArray,
    log_density: Callable[[Coordinates], Scalar],
    coordinates: Coordinates,
    indices: Int[np.ndarray, " m"],
    spacing: Coordinates,
    anchor: Coordinates,
) -> tuple[Coordinates, Scalar]:
    """The same for a costly density, with the Newton step taken from a fixed `anchor`.

    One fit then serves several moves. Being repeats of one reversible move, they are reversible.
    """
    density, old = _restricted(log_density, coordinates, indices), coordinates[indices]
    # One point at a time, since such densities hold recurrences, which are slow under vmap.
    mean, root, _ = _fit(partial(lax.map, density), anchor[indices], spacing[indices])
    proposal = student_proposal.from_moments(mean, root)

    def attempt(current: tuple[Block, Scalar], noise: Array) -> tuple[tuple[Block, Scalar], Scalar]:
        new, correction = proposal.propose(current[0], noise[2:])
        moved = (new, density(new))
        return metropolis.decide(moved[1] - current[1] + correction, noise[:2], moved, current)

    shape = (MOVES_PER_FIT, proposal.noise_size + 2)
    (block, _), rates = lax.scan(
        attempt, (old, density(old)), jax.random.normal(key, shape, old.dtype)
    )
    return coordinates.at[indices].set(block), jnp.mean(rates)


def _restricted(
    log_density: Callable[[Coordinates], Scalar], coordinates: Coordinates, indices: np.ndarray
) -> Callable[[Block], Scalar]:
    return lambda block: metropolis.finite_or_impossible(
        log_density(coordinates.at[indices].set(block))
    )


def _fit(
    densities: Callable[[Float[Array, "k m"]], Float[Array, " k"]], start: Block, spacing: Block
) -> tuple[Block, Float[Array, "m m"], Scalar]:
    """The mean and root of a Gaussian fitted at `start`, and the log density there."""
    values = densities(start + jnp.asarray(newton.stencil(len(start)), start.dtype) * spacing)
    quadratic = newton.fit_quadratic(values, jnp.diag(spacing))
    return start + quadratic.step, quadratic.root, values[-1]


def _log_t(value: Block, mean: Block, root: Float[Array, "m m"]) -> Scalar:
    distance = jnp.sum(jnp.linalg.solve(root, value - mean) ** 2)
    return -jnp.linalg.slogdet(root)[1] - (DEGREES + len(value)) / 2 * jnp.log1p(distance / DEGREES)
