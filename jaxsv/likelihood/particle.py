"""Bootstrap (Gordon, Salmond and Smith, 1993) and auxiliary (Pitt and Shephard, 1999) filters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxsv.likelihood.particle_step import Particles, ParticleStep, particle_step_of, weighted_mean
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Gaps
from jaxsv.models.parameters.space import Params
from jaxsv.numerics import resampling
from jaxsv.numerics.batching import either
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.pytrees import take
from jaxsv.numerics.sharding import shardable
from jaxsv.runtime.programs import program

Method = Literal["bootstrap", "auxiliary"]
LogWeights = Float[Array, " N"]

PARTICLES = 10_000
LEAST_SIZE = 10  # effective particles, below which their weights have collapsed
RESAMPLE_BELOW = 0.8  # of the particles, in effective size
PLAIN_SHARE = 0.5  # of the first-stage weight that ignores y_{t+1}, which bounds the second stage's


class FilterState(NamedTuple):
    """All that a filter needs to take more observations."""

    particles: Particles
    log_weights: LogWeights
    data: Data  # of the last step
    recent: Float[Array, " lags"]  # the last observations, oldest first
    steps: Int[Array, ""]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Filtered:
    """A row for each observation, and for several assets a column each where that has a meaning."""

    log_predictive: Float[Array, " n"]  # log p(y_t and any log r_t | the past); zero if missing
    volatility: Float[Array, "n *p"]  # its mean given y_1, …, y_t
    uniform: Float[Array, "n *p"]  # P(Y_t ≤ y_t | the past), or NaN where y_t is missing
    ess: Float[Array, " n"]  # the particles' effective number
    state: FilterState
    states: Float[Array, "n *r N"] | None  # the history, if it was asked for
    log_weights: Float[Array, "n N"] | None

    @property
    def log_likelihood(self) -> Float[Array, ""]:
        return jnp.sum(self.log_predictive, axis=-1)

    @property
    def reflected(self) -> Float[Array, "n *p"]:
        """2|uniform − ½|, which is uniform too, and shows what volatility the model has missed."""
        return jnp.abs(2 * self.uniform - 1)


@shardable
def particle_filter(
    key: PRNGKeyArray,
    model: Model,
    params: Mapping[str, ArrayLike],
    y: Float[ArrayLike, "n *p"],
    *,
    x: Float[ArrayLike, "n k"] | None = None,
    w: Float[ArrayLike, "n m"] | None = None,
    realized: Float[ArrayLike, " n"] | None = None,
    method: Method = "auxiliary",
    particles: int = PARTICLES,
    state: FilterState | None = None,
    history: bool = False,
) -> Filtered:
    """Run a particle filter, which is also called sequential Monte Carlo (SMC).

    The exponential of its log-likelihood is unbiased, and the gradient is consistent. A day that
    leaves under ten effective particles, of a hundred or more, has a `log_predictive` of NaN.

    Args:
        key: A JAX random key.
        model: A model, such as `jaxsv.SV()`.
        params: A value for each of the model's parameters, by name.
        y: The observations, of shape (n,), or (n, p) for several assets. NaN is missing.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.
        method: "bootstrap", or the "auxiliary" filter of Pitt and Shephard (1999).
        particles: How many particles to use.
        state: The `.state` of an earlier call, which y continues, with as many particles as it has.
            With the same key, the results are those of one call on all of the observations.
        history: Whether to keep every step's particles and weights. Without it, memory does not
            grow with observations × particles, except under `grad`.

    Returns:
        `log_predictive` and `ess`, of shape (n,); the filtered `volatility`, the probability
        integral transform (PIT) as `uniform`, and `reflected`, in the shape of y; the
        `log_likelihood`; the `state`; and any history, as `states` and `log_weights`, with the
        particles along the last axis.

    Examples:
        >>> jaxsv.particle_filter(key, jaxsv.SV(), params, y, particles=500).volatility.shape
        (200,)
    """
    arguments.check_choice("method", method, ("bootstrap", "auxiliary"))
    arguments.check_likelihood(model, "particle_filter")
    given = arguments.Covariates(x, w, realized)
    model, checked, data = arguments.as_problem(model, params, y, given)
    data, recent = arguments.continued(model, data, y, given, state and state.recent)
    if state is None:
        each = values_per_particle(model, len(data.y) * history)
        state = start(model, checked, data, arguments.as_samples("particles", particles, 1, each))
    state = state._replace(recent=recent)
    return unless_collapsed(run_filter(key, model, checked, data, state, method, history))


def unless_collapsed(found: Filtered) -> Filtered:
    """With no density for a day that only a few particles explain, since it is far too low."""
    count = len(found.state.log_weights)
    terms = resampling.unless_collapsed(found.log_predictive, found.ess, LEAST_SIZE, count)
    return replace(found, log_predictive=terms)


def values_per_particle(model: Model, days_kept: int = 0) -> int:
    """Roughly the memory that a filter needs for each."""
    states = math.prod(model.state_shape)
    return (10 + days_kept) * (states + 1) if model.has_latent_path else 0


def start(model: Model, params: Params, data: Data, count: int) -> FilterState:
    """The state before any observation."""
    count = count if model.has_latent_path else 1
    dtype = data.y.dtype
    step = particle_step_of(model, params)
    h, normals = (
        jnp.zeros((*shape, count), dtype) for shape in (model.state_shape, (step.weighing_normals,))
    )
    last = _portable(take(data, 0))
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: step.weigh(h, last, normals)[1]))
    log_weights = jnp.full(count, -math.log(count), dtype)
    return FilterState(
        blank, log_weights, last, jnp.zeros(model.lags, dtype), jnp.zeros((), jnp.int32)
    )


@program("method", "history")
@full_precision
def run_filter(
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    data: Data,
    state: FilterState,
    method: Method,
    history: bool,
) -> Filtered:
    step = particle_step_of(model, params)
    count = len(state.log_weights)
    size = math.prod(model.state_shape)

    @jax.checkpoint
    def advance(state: FilterState, data_t: Data) -> tuple[FilterState, tuple]:
        keys = jax.random.split(jax.random.fold_in(key, state.steps))
        shape = (size + step.weighing_normals, (count + 1) // 2)
        half = jax.random.normal(keys[0], shape, data.y.dtype)
        ahead = data_t if method == "auxiliary" else None

        # Mirrored inside the branches, or XLA would compute every normal twice.
        def begin() -> tuple[Array, LogWeights, Array]:
            normals = resampling.mirrored(half, count)
            return step.first(normals[:size]), state.log_weights, normals[size:]

        def proceed() -> tuple[Array, LogWeights, Array]:
            normals = resampling.mirrored(half, count)
            return *_propagate(keys[1], step, state, ahead, normals[:size]), normals[size:]

        h, before, weighing = either(state.steps == 0, begin, proceed)
        particles, log_weights, log_predictive, volatility, effective = step.take_in(
            h, data_t, weighing, before
        )
        below, extra = step.cdf(h, data_t, weighing)
        seen = data_t.observed if data_t.seen is None else data_t.seen
        outputs = (
            log_predictive,
            volatility,
            jnp.where(seen, weighted_mean(below, resampling.shares(before + extra)), jnp.nan),
            effective,
            (h, log_weights) if history else (None, None),
        )
        return FilterState(
            particles, log_weights, _portable(data_t), state.recent, state.steps + 1
        ), outputs

    state, (*outputs, kept) = lax.scan(advance, state, data)
    return Filtered(*outputs, state, *kept)  # type: ignore[call-arg]


def _propagate(
    key: PRNGKeyArray, step: ParticleStep, state: FilterState, ahead: Data | None, normals: Array
) -> tuple[Array, LogWeights]:
    """New states, and weights with which they stand for the predictive distribution."""
    particles, log_weights = state.particles, state.log_weights

    chances = lax.stop_gradient(jnp.exp(log_weights))
    if ahead is not None:
        quiet = jnp.zeros((step.weighing_normals, len(chances)), chances.dtype)
        guess = step.weigh(step.move(particles, state.data, None), ahead, quiet)[0]
        favoured = resampling.shares(lax.stop_gradient(log_weights + guess))
        chances = PLAIN_SHARE * chances + (1 - PLAIN_SHARE) * favoured

    def resample() -> tuple[Particles, LogWeights]:
        uniform = jax.random.uniform(key, dtype=chances.dtype)
        return resampling.resample(uniform, particles, log_weights, chances)

    uneven = resampling.effective_size(chances) < RESAMPLE_BELOW * len(chances)
    particles, log_weights = either(uneven, resample, lambda: (particles, log_weights))
    h = step.move(particles, state.data, normals)
    return h, log_weights + step.log_slopes(particles, state.data, h)


def _portable(data: Data) -> Data:
    """A step's data, with nothing static that depends on the rest of the series."""
    return data if data.gaps is None else data._replace(gaps=Gaps(None))
