"""Drawing series from a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv.models import arguments
from jaxsv.models.abilities.realized import measured
from jaxsv.models.base import Model
from jaxsv.models.conditioning import Scenario, conditioned
from jaxsv.models.contract import split_covariates
from jaxsv.models.data import Data, Path, State
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.handling import without_priors
from jaxsv.models.parameters.space import Params
from jaxsv.models.transitions import Steered, is_steered, log_slope, move_of
from jaxsv.numerics.sharding import shardable
from jaxsv.runtime.fingerprints import is_ours


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Simulation:
    y: Float[Array, "n *p"]
    h: Path
    scale: Float[Array, " n"] | None  # λ_t, if the errors have heavy tails
    realized: Float[Array, " n"] | None = None


@shardable
def simulate(
    key: PRNGKeyArray,
    model: Model,
    params: Mapping[str, ArrayLike],
    n: int,
    *,
    x: Float[ArrayLike, "n k"] | None = None,
    w: Float[ArrayLike, "n m"] | None = None,
    start: Float[ArrayLike, "*r"] | None = None,
) -> Simulation:
    """Draw a series and its latent path, in the dtype of `params`. Lags before the first are zero.

    At a fixed key it is differentiable in `params` and `start`. A distribution of your own has
    whatever derivative its `sample` has.

    Args:
        key: A JAX random key.
        model: A model, such as `jaxsv.SV()`.
        params: A value for each parameter, by name. For a batch of them, use `jax.vmap`.
        n: How many steps to draw.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        start: The first state, h_1. By default it is drawn from the model's initial distribution.

    Returns:
        `y`, of shape (n,), or (n, p) for several assets; `h`, of shape (n,), or (n, r) for a vector
        state; `scale`, the λ_t of heavy tails; and `realized`, the realized variances. The last two
        have shape (n,), or are None.

    Examples:
        >>> params = {"mu": -0.5, "phi": 0.9, "sigma": 0.3}
        >>> jaxsv.simulate(jax.random.key(0), jaxsv.SV(), params, n=200).y.shape
        (200,)
    """
    n, dtype = arguments.as_samples("n", n, 1, 10), arguments.common_dtype(params, start)
    arguments.check_model(model)
    given = arguments.Covariates(x, w, np.full(n, np.nan) if model.has_realized else None)
    model, table = arguments.as_table(model.for_params(params), given, n, dtype)
    if model.w_moves_state:
        model.check_data(model.prepare(np.zeros((n, *model.observation_shape), dtype), table))
    if start is not None and np.shape(start) != model.state_shape:
        raise ValueError(f"start must have shape {model.state_shape}, not {np.shape(start)}.")
    is_steered(model)  # which refuses a law that cannot serve
    first = None if start is None else jnp.asarray(start, dtype)
    checked = arguments.as_params(model, params, dtype)
    return _simulate(key, without_priors(model), checked, table, first)


@jax.jit
def _simulate(
    key: PRNGKeyArray, model: Model, params: Params, x: Float[Array, "n k"], first: State | None
) -> Simulation:
    first_key, noise_key, key = jax.random.split(key, 3)
    first = model.initial(params).sample(first_key) if first is None else first
    lags = jnp.zeros(model.lags, x.dtype)
    return simulate_from((key, noise_key), model, params, first, lags, x)[0]


def simulate_from(
    keys: tuple[PRNGKeyArray, PRNGKeyArray],
    model: Model,
    params: Params,
    h: State,
    lags: Float[Array, " lags"],
    x: Float[Array, "n k"],
    scenario: Scenario | None = None,
    by_weight: bool = False,
) -> tuple[Simulation, Float[Array, " n"]]:
    """A step for each row of x, from the state h and the last observations, latest first.

    x has the columns that `split_covariates` takes apart. Any realized variance is not read.
    A user's distribution may jump, so `by_weight` takes the derivative off its draws, and puts it
    on each step's log weight of zero, which is the second result.
    """

    def step(carry: tuple[State, Array], given: tuple) -> tuple[tuple[State, Array], tuple]:
        (h, lags), (keys, x_t, noise_t, is_first) = carry, given
        data = unobserved_day(model, lags, x_t, noise_t)
        law = conditioned(model.observation(params, h, data), scenario, is_first)
        y, slope = drawn(keys[0], law)
        data = measured(keys[1], model, params, h, data._replace(y=y))
        h_next, more = drawn(keys[1], move_of(model, params, h, data))
        return (h_next, jnp.append(y, lags)[: model.lags]), (y, h, data.log_realized, slope + more)

    def drawn(key: PRNGKeyArray, law: Any) -> tuple[Array, Array]:
        value = law.sample(key)
        if not by_weight or (is_ours(law) and not isinstance(law, Steered)):
            return value, jnp.zeros((), x.dtype)
        return jax.lax.stop_gradient(value), log_slope(law, value).astype(x.dtype)

    noise = scales_of(model).draw(keys[1], params, (len(x),))
    if scenario is not None and noise is not None:
        noise = noise.at[0].set(scenario.noise)
    days = jax.random.split(keys[0], (len(x), 2)), x, noise, jnp.arange(len(x)) == 0
    y, path, logs, slopes = jax.lax.scan(step, (h, lags), days)[1]
    realized = None if logs is None else jnp.exp(logs)
    return Simulation(y, path, scales_of(model).scale_of(params, noise), realized), slopes


def unobserved_day(
    model: Model, lags: Float[Array, " lags"], row: Float[Array, " k"], noise: Array | None
) -> Data:
    """A day whose y is yet to be drawn."""
    blank, (x, w, _) = jnp.zeros(model.observation_shape, row.dtype), split_covariates(model, row)
    return Data(blank, jnp.array(True), jnp.append(lags, x), noise, w=w)
