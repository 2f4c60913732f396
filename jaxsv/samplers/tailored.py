"""A Metropolis–Hastings move whose proposal is fitted to the conditional density in hand."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsv.models.parameters import Coordinates
from jaxsv.numerics import newton
from jaxsv.samplers import metropolis

Scalar = Float[Array, ""]
Block = Float[Array, " m"]

DEGREES = 12
LOCAL_THRESHOLD = 1.64  # one move in twenty is a random walk, which can leave any tail


def move(
    key: PRNGKeyArray,
    log_density: Callable[[Coordinates], Scalar],
    coordinates: Coordinates,
    indices: Int[np.ndarray, " m"],
    spacing: Coordinates,
    anchor: Coordinates | None = None,
) -> tuple[Coordinates, Scalar]:
    """Move some coordinates by a t proposal that is centred one Newton step away.

    The step starts from `anchor`, which must not depend on those coordinates. Without an anchor it
    starts from the current point, and the ratio allows for that with a second fit. `spacing` is
    that of the finite differences.
    """
    size, old = len(indices), coordinates[indices]
    axes, stencil = jnp.diag(spacing[indices]), jnp.asarray(newton.stencil(size), old.dtype)

    def density(block: Block) -> Scalar:
        return metropolis.finite_or_impossible(log_density(coordinates.at[indices].set(block)))

    def fit(start: Block) -> tuple[Block, Float[Array, "m m"], Scalar]:
        points = start + stencil * spacing[indices]
        # The anchored densities hold recurrences, which are slow under vmap.
        values = jax.vmap(density)(points) if anchor is None else lax.map(density, points)
        quadratic = newton.fit_quadratic(values, axes)
        return start + quadratic.step, quadratic.root, values[-1]

    noise = jax.random.normal(key, (size + DEGREES + 3,), old.dtype)
    white, chi, (local, *pair) = jnp.split(noise, [size, size + DEGREES])
    mean, root, old_density = fit(old if anchor is None else anchor[indices])
    tailored = mean + root @ white * lax.rsqrt(jnp.mean(chi**2))
    new = jnp.where(local > LOCAL_THRESHOLD, old + axes @ white, tailored)
    if anchor is None:
        back_mean, back_root, new_density = fit(new)
    else:
        back_mean, back_root = mean, root
        old_density, new_density = lax.map(density, jnp.stack([old, new]))
    correction = _log_t(old, back_mean, back_root) - _log_t(new, mean, root)
    log_ratio = new_density - old_density + jnp.where(local > LOCAL_THRESHOLD, 0, correction)
    accepted, probability = metropolis.accept(
        log_ratio, metropolis.log_uniform_from_normals(jnp.stack(pair))
    )
    return coordinates.at[indices].set(jnp.where(accepted, new, old)), probability


def _log_t(value: Block, mean: Block, root: Float[Array, "m m"]) -> Scalar:
    distance = jnp.sum(jnp.linalg.solve(root, value - mean) ** 2)
    return -jnp.linalg.slogdet(root)[1] - (DEGREES + len(value)) / 2 * jnp.log1p(distance / DEGREES)
