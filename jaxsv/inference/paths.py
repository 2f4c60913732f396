"""The latent path given the parameters, by split Hamiltonian Monte Carlo about a close Gaussian."""

import math
from collections.abc import Mapping
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv.likelihood import variational
from jaxsv.models import arguments
from jaxsv.models.abilities.path_density import path_gradient, path_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.models.errors import latent_scales
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.batching import largest_in_batch
from jaxsv.numerics.derivatives import without_derivative
from jaxsv.numerics.noise import normals
from jaxsv.numerics.over_time import tridiagonal
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.pytrees import Scalar
from jaxsv.numerics.sharding import shardable
from jaxsv.samplers.moves import hamiltonian, metropolis

TOLERANCE = 0.02  # any Gaussian gives exact draws, and a closer one gives quicker ones
WARMUP = 15  # draws, each of which is so many moves
MOVES = 2
TRAJECTORY_LENGTH = math.pi / 2  # turns a Gaussian z into an independent one
STEPS = (3, 64)  # leapfrog steps: the first number, and the most
LEAST_ACCEPTANCE = 0.7  # below it, a draw of the warm-up adds leapfrog steps
STUCK = 0.1


@shardable
def sample_paths(
    key: PRNGKeyArray,
    model: Model,
    params: Mapping[str, ArrayLike],
    y: Float[ArrayLike, "n *p"],
    *,
    x: Float[ArrayLike, "n k"] | None = None,
    w: Float[ArrayLike, "n m"] | None = None,
    realized: Float[ArrayLike, " n"] | None = None,
    draws: int = 1000,
) -> Float[Array, "draws n *r"]:
    """Draw the latent log variances, given the parameters and the returns.

    The draws are those of a Markov chain for the exact posterior, after a warm-up of its own, and
    are close to independent. It works under `jit` and `vmap`, and has no derivative. To recover
    the path behind each posterior draw of the parameters, map it over those with `draws=1`.

    Args:
        key: A JAX random key.
        model: A model with a latent path, such as `jaxsv.SV()`.
        params: A value for each of the model's parameters, by name.
        y: The observations, of shape (n,), or (n, p) for several assets. NaN is missing.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.
        draws: How many paths to return.

    Returns:
        An array of shape (draws, n), or (draws, n, r) for a vector state. It is NaN if the chain
        could not move.

    Raises:
        ValueError: If a parameter is outside its range, or the model has no latent path.

    Examples:
        >>> jaxsv.sample_paths(key, jaxsv.SV(), params, y, draws=100).shape
        (100, 200)
    """
    given = arguments.Covariates(x, w, realized)
    model, checked, data = arguments.as_problem(model, params, y, given)
    arguments.check_latent(model, "paths to draw")
    arguments.check_likelihood(model, "sample_paths")
    draws = arguments.as_samples("draws", draws, 1, len(data.y) * math.prod(model.state_shape))
    return _sample(key, *without_derivative((model, checked, data), "sample_paths"), draws)


@partial(jax.jit, static_argnames="draws")
@full_precision
def _sample(key: PRNGKeyArray, model: Model, params: Params, data: Data, draws: int) -> Array:
    target = latent_scales.without_scales(model)
    gaussian = variational.search(target, params, data, TOLERANCE)
    mean, cholesky = gaussian.mean, gaussian.cholesky()

    def path(z: Path) -> Path:
        return mean + tridiagonal.solve_upper(cholesky, z)

    def gradient(z: Path) -> Path:
        return tridiagonal.solve_lower(cholesky, path_gradient(target, params, data, path(z)))

    def move(steps: Array, point: tuple[Path, Scalar], noise: Array) -> tuple[tuple, Scalar]:
        size = TRAJECTORY_LENGTH / steps.astype(mean.dtype) * jnp.exp(0.1 * noise[2])
        fresh = noise[3:].reshape(mean.shape)
        z, momentum = hamiltonian.split_trajectory(gradient, (point[0], fresh), size, steps)
        density = metropolis.finite_or_impossible(path_log_density(target, params, data, path(z)))
        log_ratio = density - point[1] + jnp.sum(fresh**2 - momentum**2) / 2
        return metropolis.decide(log_ratio, noise[:2], (z, density), point)

    def draw(index: Array, carry: tuple) -> tuple:
        point, steps, accepted, table = carry
        noise = normals(jax.random.fold_in(key, index), MOVES * (mean.size + 3), mean.dtype)
        # A batch makes as many steps as its hardest member needs, which keeps the loop whole.
        shared = largest_in_batch(steps)
        point, rates = lax.scan(partial(move, shared), point, noise.reshape(MOVES, -1))
        more = (index < WARMUP - 3) & (rates.mean() < LEAST_ACCEPTANCE)
        h = latent_scales.split_states(model, params, path(point[0]))[0]
        return (
            point,
            jnp.where(more, jnp.minimum(steps + 1 + steps // 3, STEPS[1]), steps),
            accepted + jnp.where(index < WARMUP - 3, 0, rates.mean() / (draws + 3)),
            table.at[jnp.maximum(index - WARMUP, 0)].set(h),
        )

    # The first move is always accepted. It turns z = 0 into a draw from about the Gaussian.
    point = jnp.zeros_like(mean), jnp.full((), -jnp.inf, mean.dtype)
    table = jnp.zeros((draws, len(mean), *model.state_shape), mean.dtype)
    start = point, jnp.int32(STEPS[0]), jnp.zeros((), mean.dtype), table
    *_, accepted, table = lax.fori_loop(0, WARMUP + draws, draw, start)
    return jnp.where(accepted > STUCK, table, jnp.nan)
