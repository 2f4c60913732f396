"""Drawing series from a model."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv.models import arguments
from jaxsv.models.abilities.scales import scales_of
from jaxsv.models.base import Data, Model, Path, State
from jaxsv.models.handling import without_priors
from jaxsv.models.parameters.space import Params


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Simulation:
    y: Float[Array, "n *p"]
    h: Path
    scale: Float[Array, " n"] | None  # λ_t, if the errors have heavy tails


def simulate(
    key: PRNGKeyArray,
    model: Model,
    params: Mapping[str, ArrayLike],
    n: int,
    *,
    x: Float[ArrayLike, "n k"] | None = None,
) -> Simulation:
    """Draw a series and its latent path, in the dtype of `params`. Lags before the first are zero.

    Args:
        params: a value for every parameter, by name. For a batch of them, use `jax.vmap`.
        x: regressors for the mean, of shape (n, k).

    Returns:
        `y`, of shape (n,), or (n, p) for several assets; `h`, of shape (n,), or (n, r) for a vector
        state; and `scale`, the λ_t of heavy tails, of shape (n,), or None.
    """
    n, dtype = arguments.as_count("n", n, 1), arguments.common_dtype(params)
    arguments.check_model(model)
    model, regressors = arguments.as_regressors(model.for_params(params), x, n, dtype)
    return _simulate(
        key, without_priors(model), arguments.as_params(model, params, dtype), regressors
    )


@jax.jit
def _simulate(
    key: PRNGKeyArray, model: Model, params: Params, x: Float[Array, "n k"]
) -> Simulation:
    first_key, noise_key, key = jax.random.split(key, 3)
    first = model.initial(params).sample(first_key)
    return run_on((key, noise_key), model, params, first, jnp.zeros(model.lags, x.dtype), x)


def run_on(
    keys: tuple[PRNGKeyArray, PRNGKeyArray],
    model: Model,
    params: Params,
    h: State,
    lags: Float[Array, " lags"],
    x: Float[Array, "n k"],
) -> Simulation:
    """A step for each row of x, from the state h and the last observations, latest first."""

    def step(carry: tuple[State, Array], given: tuple) -> tuple[tuple[State, Array], tuple]:
        (h, lags), (keys, x_t, noise_t) = carry, given
        blank = jnp.zeros(model.observation_shape, h.dtype)
        data = Data(blank, jnp.array(True), jnp.append(lags, x_t), noise_t)
        y = model.observation(params, h, data).sample(keys[0])
        h_next = model.transition(params, h, data._replace(y=y)).sample(keys[1])
        return (h_next, jnp.append(y, lags)[: model.lags]), (y, h)

    noise = scales_of(model).draw(keys[1], params, (len(x),))
    y, path = jax.lax.scan(step, (h, lags), (jax.random.split(keys[0], (len(x), 2)), x, noise))[1]
    return Simulation(y, path, scales_of(model).scale_of(params, noise))
