"""An approximate filter for a factor model, where particles would collapse.

It keeps an independent normal for each log variance. A day's returns update each by quadrature,
given what the other series say of its shock.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.models.abilities.scales import scales_of
from jaxsv.models.base import Data
from jaxsv.models.parameters.space import Params
from jaxsv.models.several import factor_days
from jaxsv.models.several.factor import FactorSV
from jaxsv.models.several.factor_days import Likelihood, Sites
from jaxsv.models.several.factor_laws import Independent
from jaxsv.models.several.panel import seen_in
from jaxsv.numerics.matrices import stacked
from jaxsv.numerics.pytrees import take
from jaxsv.numerics.symmetric import matmul

Nodes = Float[Array, "m nodes"]

NODES = np.linspace(-4.5, 9, 28)  # in standard deviations; a wild day reaches far up
ROUNDS = 4
LEAST_WIDTH = 0.85  # of the proposal for a score, in the prediction's standard deviations


class Update(NamedTuple):
    today: Independent  # given the day's returns
    tomorrow: Independent


def update(model: FactorSV, params: Params, predicted: Independent, day: Data) -> Update:
    rows, nodes = factor_days.rows_of(params["loadings"]), jnp.asarray(NODES, day.y.dtype)
    days = factor_days.days_of(take(day, None), model.factors)
    h = predicted.mean[:, None] + predicted.sd[:, None] * nodes
    variances, least = jnp.exp(h), 100 * jnp.finfo(h.dtype).eps

    def weigh(_: Array, carry: tuple[Nodes, Nodes, Array]) -> tuple[Nodes, Nodes, Array]:
        """Each node's mass, the variance of the shock as it is seen there, and that shock."""
        shares = carry[0] / carry[1]
        weight = days.seen * shares.sum(1, keepdims=True) / (shares * variances).sum(1)[:, None]
        sites, y = Sites(weight, None, weight), days.y
        if model.has_scales:
            squares = Likelihood(sites, days, model.factors)(rows)
            y = y * jnp.sqrt((params["nu"] + squares.assets) / (params["nu"] - 2 + squares.own))
        mean, covariance = factor_days.given_returns(rows, sites, y)
        spread = stacked.inner(matmul(rows, covariance[..., 0]).T, rows.T)[:, None]
        others = jnp.maximum(1 - weight * spread, least)
        known = days.seen & day.observed & (others > least)
        shock = jnp.where(known, (y - matmul(rows, mean)) / others, 0)
        total = jnp.where(known, variances + spread / others, 1 / least**2)
        logs = -(nodes**2 + shock**2 / total) / 2
        masses = jnp.exp(logs - logs.max(1, keepdims=True)) * lax.rsqrt(total)
        return masses / masses.sum(1, keepdims=True), total, shock

    first = jnp.exp(-(nodes**2) / 2) * jnp.ones_like(h), jnp.ones_like(h), 0 * days.y
    masses, total, shock = lax.fori_loop(0, ROUNDS, weigh, first)
    blind, rho = (
        jax.vmap(model.blind_transition, (None, 1, None), 1)(params, h, day),
        params.get("rho"),
    )
    gain = 0 if rho is None else rho[:, None] * jnp.sqrt(variances) / total
    onward = _moments(masses, blind.mean + blind.sd * gain * shock)
    left = jnp.sum(masses * blind.sd**2 * (1 - gain**2 * total), axis=1)
    return Update(_moments(masses, h), onward._replace(sd=jnp.sqrt(onward.sd**2 + left)))


def log_scores(
    model: FactorSV,
    params: Params,
    predicted: Independent,
    today: Independent,
    day: Data,
    noise: Float[Array, "m samples"],
) -> Float[Array, " samples"]:
    """Logs of unbiased estimates of the day's density under the prediction, from normals."""
    sd = jnp.maximum(today.sd, LEAST_WIDTH * predicted.sd)
    h = today.mean[:, None] + sd[:, None] * noise
    repeated = jax.tree.map(lambda part: jnp.repeat(part[None], noise.shape[1], 0), day)
    days, loadings = factor_days.days_of(repeated, model.factors), params["loadings"]
    sites = factor_days.sites_of({}, predicted.mean, h, days)
    squares = Likelihood(sites, days, model.factors)(factor_days.rows_of(loadings))
    ratios = [jax.vmap(law.log_prob, 1)(h) for law in (predicted, today._replace(sd=sd))]
    return squares.log_density(params.get("nu")) + ratios[0] - ratios[1]


def below(
    key: PRNGKeyArray, model: FactorSV, params: Params, h: Float[Array, "samples m"], day: Data
) -> Float[Array, " p"]:
    """Each asset's distribution function at its return, over these states; NaN if it is missing."""
    scales = scales_of(model)
    scale = scales.scale_of(params, scales.draw(key, params, (len(h), 1)))
    variances = model.variances(params, h) * (1 if scale is None else scale)
    return jnp.where(seen_in(day), ndtr(day.y * lax.rsqrt(variances)).mean(0), jnp.nan)


def residuals(
    key: PRNGKeyArray, model: FactorSV, params: Params, data: Data, samples: int
) -> tuple[Float[Array, "n p"], Float[Array, "n p"]]:
    """Each day's `below`, and the volatilities given that day too."""

    def step(predicted: Independent, given: tuple[Array, Data]) -> tuple[Independent, tuple]:
        keys, day = jax.random.split(given[0]), given[1]
        noise = jax.random.normal(keys[0], (samples, len(predicted.mean)), day.y.dtype)
        today, tomorrow = update(model, params, predicted, day)
        uniform = below(keys[1], model, params, predicted.mean + predicted.sd * noise, day)
        return tomorrow, (
            uniform,
            jnp.sqrt(model.variances(params, today.mean + today.sd * noise)).mean(0),
        )

    return lax.scan(step, model.initial(params), (jax.random.split(key, len(data.y)), data))[1]


def _moments(masses: Nodes, values: Nodes) -> Independent:
    mean = jnp.sum(masses * values, axis=1)
    variance = jnp.sum(masses * (values - mean[:, None]) ** 2, axis=1)
    return Independent(mean, jnp.sqrt(variance + jnp.finfo(mean.dtype).eps))
