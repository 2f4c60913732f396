"""The predictive distribution of a portfolio's return over a horizon, as a mixture of normals.

Given all that came before it and its scale λ, the last step's return is normal, and so is
integrated out. Over one step that leaves only λ, which is stratified. Over more, the earlier steps
are drawn with a drift towards a loss and weighted back: importance sampling, with a defensive
mixture of drifts that bounds the weights (Hesterberg, 1995). A user's distribution that is not
normal is simply drawn from.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsv.inference.forecasting.tails import NormalMixture
from jaxsv.models.base import Model
from jaxsv.models.data import Data, State
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.models.simulation import unobserved_day
from jaxsv.numerics.precision import library_of
from jaxsv.numerics.pytrees import Numbers, Scalar, take

DRIFTS = (0.0, 1.5, 2.2, 3.0)  # over the whole horizon, in its standard deviations
MOST_WEIGHTED = 64  # steps whose scales may be weighted, which is far faster than exact draws
GOLDEN = (math.sqrt(5) - 1) / 2


class NoTradeDays(NamedTuple):
    """Days without a trade, which the future is to have as often as the past."""

    chances: Float[Numbers, "days p"]  # 0 or 1; for an asset with no value, its overall share
    days: Int[Numbers, ""]  # how many of those rows count
    returns: Float[Numbers, " p"]
    both_traded: Float[Numbers, "p p"]  # the share of days, for each pair of assets

    def draw(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        """Whole days of the past, so that assets stand still together as they did."""
        keys = jax.random.split(key)
        chances = jnp.asarray(self.chances)[jax.random.randint(keys[0], shape, 0, self.days)]
        return jax.random.uniform(keys[1], chances.shape, chances.dtype) < chances


class Portfolio(NamedTuple):
    """What is held at each step of a horizon, and what else is known of those steps."""

    weights: Float[Numbers, "steps p"]
    x: Float[Numbers, "steps k"]
    still: NoTradeDays | None


class Path(NamedTuple):
    """One component of the mixture for the return up to each step."""

    mean: Float[Array, "*paths steps"]
    sd: Float[Array, "*paths steps"]
    log_weight: Float[Array, "*paths steps"]
    h: Float[Array, "*paths steps r"]


class Design(NamedTuple):
    """A path's quasi-random numbers, which stratify the paths."""

    spot: Float[Array, "*paths"]  # in (0, 1), for the scale of a single step
    drift: Float[Array, "*paths"]


def spread_out(key: PRNGKeyArray, shape: tuple[int, ...], dtype: np.dtype) -> Design:
    """A golden-ratio sequence, with a random start."""
    order = np.arange(math.prod(shape)).reshape(shape)
    spots = (jnp.asarray(order * GOLDEN % 1, dtype) + jax.random.uniform(key, (), dtype)) % 1
    drifts = jnp.asarray(DRIFTS, dtype)[order % len(DRIFTS)]
    return Design(jnp.clip(spots, 1e-7, 1 - 1e-7), drifts)


def portfolio_path(
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    start: tuple[State, Float[Array, " lags"]],
    portfolio: Portfolio,
    design: Design,
    horizon: Int[Array, ""] | int,
) -> Path:
    """One path from the first step's state and lags, over the portfolio's first `horizon` steps.

    Its drift suits any horizon from half of that. The horizon may be traced.
    """
    x, weights = jnp.asarray(portfolio.x), jnp.asarray(portfolio.weights)
    (h, lags), steps, keys = start, len(x), jax.random.split(key)
    fixed = jnp.zeros(steps, x.dtype)  # what the assets that stand still have added
    if (still := portfolio.still) is not None:
        idle = still.draw(keys[0], (steps,))
        fixed = jnp.cumsum(jnp.sum(idle * still.returns * weights, axis=1))
        weights = jnp.where(idle, 0, weights)
    weights = weights.reshape(steps, *model.observation_shape)
    if steps == 1:
        noise, log_weight = stratified_scale(model, params, design.spot)
        law = model.observation(params, h, unobserved_day(model, lags, x[0], noise))
        mean, sd = normal_or_point(keys[1], law, weights[0])
        return take(Path(fixed[0] + mean, sd, log_weight, h), None)

    scales = scales_of(model)
    share = lax.rsqrt(0.8 * jnp.asarray(horizon, x.dtype))
    drifts = share * jnp.asarray(DRIFTS, x.dtype)

    def advance(step: Array, carry: tuple) -> tuple:
        (h, lags, total, log_ratios, rows), held = carry, weights[step]
        own = jax.random.split(jax.random.fold_in(keys[1], step), 3)
        if steps > MOST_WEIGHTED:
            noise = scales.draw(own[0], params, ())
        else:
            noise, _, log_weight = scales.propose(params, jax.random.normal(own[0], (1,), x.dtype))
            log_ratios -= log_weight
        day = unobserved_day(model, lags, x[step], noise)
        law = model.observation(params, h, day)
        y, (mean, sd) = law.sample(own[1]), normal_or_point(own[1], law, held)
        row = Path(fixed[step] + total + mean, sd, -jax.nn.logsumexp(log_ratios), h)
        if hasattr(law, "along"):
            unit = jnp.where(sd > 0, 1 / sd, 0)
            y -= share * design.drift * unit * law.along(held)[1]
            log_ratios -= drifts * (unit * (jnp.sum(held * y) - mean) + (sd > 0) * drifts / 2)
        return (
            model.transition(params, h, day._replace(y=y)).sample(own[2]),
            jnp.append(y, lags)[: model.lags],
            total + jnp.sum(held * y),
            log_ratios,
            jax.tree.map(lambda table, value: table.at[step].set(value), rows, row),
        )

    blank = Path(0 * fixed, 0 * fixed, 0 * fixed, jnp.zeros((steps, *h.shape), h.dtype))
    return lax.fori_loop(0, horizon, advance, (h, lags, 0 * share, 0 * drifts, blank))[-1]


def normal_or_point(key: PRNGKeyArray, law: Any, weights: Array) -> tuple[Scalar, Scalar]:
    """The mean and sd of a weighted sum of normal returns. Any other law gives one draw of it."""
    if not hasattr(law, "along"):
        value = jnp.sum(weights * law.sample(key))
        return value, jnp.zeros_like(value)
    mean, covariances = law.along(weights)
    return mean, jnp.sqrt(jnp.maximum(jnp.sum(weights * covariances), 0))


def stratified_scale(model: Model, params: Params, spot: Scalar) -> tuple[Scalar | None, Scalar]:
    """The noise of λ at a quantile of a logistic law, with heavier tails; and its log weight."""
    if not (scales := scales_of(model)):
        return None, jnp.zeros_like(spot)
    noise = jnp.log(spot) - jnp.log1p(-spot)
    return noise, scales.mixing(params).log_prob(noise) - jnp.log(spot) - jnp.log1p(-spot)


def chance_below(
    model: Model, params: Params, h: State, day: Data, spot: Scalar
) -> tuple[Float[Array, "*p"], Scalar]:
    """P(Y ≤ y) for each series given the state and a stratified λ, and the log weight of that λ."""
    noise, log_weight = stratified_scale(model, params, spot)
    law = model.observation(params, h, day._replace(noise=noise))
    return law.cdf(day.y) if hasattr(law, "cdf") else jnp.nan * day.y, log_weight


def law_offers(method: str, model: Model, params: Params, x: Float[Numbers, "steps k"]) -> bool:
    """Whether a day's distribution, given its state and its scale, has this method."""
    found = []

    def look(params: Params, row: Array) -> None:
        noise = stratified_scale(model, params, jnp.full((), 0.5, row.dtype))[0]
        day = unobserved_day(model, jnp.zeros(model.lags, row.dtype), row, noise)
        law = model.observation(params, jnp.zeros(model.state_shape, row.dtype), day)
        found.append(hasattr(law, method))

    jax.eval_shape(look, params, x[0])
    return found[0]


def as_mixture(paths: Path, step: int, shares: Array | float = 1.0) -> NormalMixture:
    """That of the return up to a step. `shares` are the weights of the paths' first states."""
    mean, sd, log_weight = (part[..., step] for part in paths[:3])
    return NormalMixture(mean, sd, _weights(log_weight, shares))


def weighted_mean(values: Float[Array, "*paths p"], log_weights: Array, shares: Array) -> Array:
    """The mean over paths, which are the leading axes."""
    weights = _weights(log_weights, shares)
    weights = weights.reshape(weights.shape + (1,) * (values.ndim - weights.ndim))
    return jnp.where(weights > 0, values * weights, 0).sum(tuple(range(shares.ndim)))


def _weights(log_weights: Array, shares: Array | float) -> Array:
    xp = library_of(log_weights)
    weights = shares * xp.exp(log_weights)
    weights = xp.where(weights > 0, weights, 0)
    return weights / weights.sum()
