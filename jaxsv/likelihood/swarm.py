"""One time step of a model, for many particles at once. The particles are the last axis."""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.models.abilities.moving_volatility import volatility_on
from jaxsv.models.abilities.realized import with_realized
from jaxsv.models.abilities.scales import scales_of
from jaxsv.models.base import Data, Model
from jaxsv.models.distributions import LOG_TWO_PI, Distribution, correlated, only_seen
from jaxsv.models.parameters.space import Params
from jaxsv.models.several.multivariate import Multivariate
from jaxsv.models.several.panel import seen_in
from jaxsv.numerics.matrices import correlations, stacked, wishart

States = Float[Array, "*r N"]
Values = Float[Array, " N"]
Normals = Float[Array, "k N"]


class Particles(NamedTuple):
    h: States
    shock: Array | None  # what else the next state depends on: the scale's noise, or the vector ε_t


class Swarm:
    """It serves any model, by mapping the model's own methods over the particles."""

    def __init__(self, model: Model, params: Params) -> None:
        self.model, self.params, self.scales = model, params, scales_of(model)
        self.weighing_normals = int(bool(self.scales))

    def first(self, normals: Normals) -> States:
        return jax.vmap(self.model.initial(self.params).colour, -1, -1)(self._shaped(normals))

    def move(self, particles: Particles, data: Data, normals: Normals | None) -> States:
        """The next states, or without `normals` their means."""

        def one(h: Array, data: Data, normal: Array | None) -> Array:
            move = self.model.transition(self.params, h, data)
            return move.mean if normal is None else move.colour(normal)

        return _over(one, particles, data, None if normals is None else self._shaped(normals))

    def weigh(self, h: States, data: Data, normals: Normals) -> tuple[Values, Particles]:
        """The logs of unbiased estimates of p(y_t | h_t), with the shocks behind them."""
        noise, log_weight = None, jnp.zeros(h.shape[-1], h.dtype)
        if self.scales.needed:
            mixing = self.scales.mixing(self.params)
            unit = Particles(h, mixing.noise(log_weight))
            squares = self._observe(lambda d, y: d.standardise(y) ** 2, unit, data)
            log_scale, log_weight = mixing.propose(normals[0], squares, 1)
            noise = mixing.noise(log_scale)
        particles = Particles(h, noise)
        log_weight += self._observe(lambda d, y: d.log_prob(y), particles, data)
        both = jax.vmap(lambda own, h: with_realized(own, self.model, self.params, h, data), -1)
        return both(jnp.where(data.observed, log_weight, 0), h), particles

    def cdf(self, h: States, data: Data, normals: Normals) -> tuple[Float[Array, "*p N"], Values]:
        """P(Y_t ≤ y_t | h_t, λ_t) for each series, and the log weights of the λ_t drawn."""
        noise, _, log_weight = self.scales.propose(self.params, normals)

        def below(distribution: Distribution, y: Array) -> Array:
            return distribution.cdf(y) if hasattr(distribution, "cdf") else jnp.nan * y

        return self._observe(below, Particles(h, noise), data), log_weight

    def volatility(self, h: States, data: Data) -> Float[Array, "*p N"]:
        own = volatility_on(self.model, self.params, jnp.moveaxis(h, -1, 0), data.w)
        return jnp.moveaxis(own, 0, -1)

    def _observe(self, read: Callable, particles: Particles, data: Data) -> Array:
        def one(h: Array, data: Data, _: None) -> Array:
            return read(self.model.observation(self.params, h, data), data.y)

        return _over(one, particles, data, None)

    def _shaped(self, normals: Normals) -> States:
        return normals.reshape(*self.model.state_shape, -1)


class _PanelSwarm(Swarm):
    """Each particle draws the part of ε_t that was not seen, so all share one state noise."""

    model: Multivariate

    def __init__(self, model: Multivariate, params: Params) -> None:
        super().__init__(model, params)
        self.weighing_normals += model.p
        shocks = correlations.assemble(params)
        self.among = shocks[: model.p, : model.p]
        self.loading, rest = wishart.regress(shocks, model.p)
        self.returns = correlated(0 * self.among[0], self.among)
        self.root = jnp.linalg.cholesky(rest)

    def move(self, particles: Particles, data: Data, normals: Normals | None) -> States:
        mu, phi = self.params["mu"][:, None], self.params["phi"][:, None]
        mean = (
            mu
            + phi * (particles.h - mu)
            + stacked.apply(self.loading, cast(Array, particles.shock))
        )
        return mean if normals is None else mean + stacked.apply(self.root, normals)

    def weigh(self, h: States, data: Data, normals: Normals) -> tuple[Values, Particles]:
        model, seen = self.model, seen_in(data)
        y = jnp.broadcast_to(data.y[:, None], (model.p, h.shape[1]))

        def complete() -> tuple[Array, ...]:
            shock = model.scaled(h, y, -0.5)
            white = stacked.apply(self.returns.inverse_sd, shock)
            log_det = sum(h[k] for k in model.diagonal) + 2 * self.returns.log_sd
            return stacked.inner(white, white), log_det, shock, jnp.zeros_like(shock)

        def partial() -> tuple[Array, ...]:
            """The part of ε_t that the seen assets explain, and a draw of the rest."""
            root = model.root(h)
            draw = stacked.apply(jnp.linalg.cholesky(self.among), normals[-model.p :])
            cross = stacked.apply(self.among, root).swapaxes(0, 1)
            sides = jnp.concatenate(
                [y[:, None], stacked.multiply(root, draw)[:, None], cross], axis=1
            )
            covariance = only_seen(stacked.multiply(cross[:, :, None], root), seen[:, None])
            products, log_det = stacked.border(covariance, jnp.where(seen[:, None, None], sides, 0))
            return products[0, 0], log_det, products[0, 2:], draw - products[1, 2:]

        whole = data.gaps is None or data.gaps.most == 0
        squares, log_det, explained, rest = (
            complete() if whole else lax.cond(seen.all(), complete, partial)
        )
        count = jnp.sum(seen, dtype=h.dtype)
        log_scale = 0 * squares
        log_weight = 0 * squares
        if self.scales:
            log_scale, log_weight = self.scales.mixing(self.params).propose(
                normals[0], squares, count
            )
        shrink = jnp.exp(-log_scale / 2)
        log_weight -= (squares * shrink**2 + log_det + count * (log_scale + LOG_TWO_PI)) / 2
        return jnp.where(data.observed, log_weight, 0), Particles(h, explained * shrink + rest)

    def cdf(self, h: States, data: Data, normals: Normals) -> tuple[Float[Array, "p N"], Values]:
        _, log_scale, log_weight = self.scales.propose(self.params, normals)
        return ndtr(
            data.y[:, None] * jnp.exp(-log_scale / 2) / self.volatility(h, data)
        ), log_weight


def swarm_of(model: Model, params: Params) -> Swarm:
    return _PanelSwarm(model, params) if isinstance(model, Multivariate) else Swarm(model, params)


def next_states(key: PRNGKeyArray, swarm: Swarm, h: States, day: Data, candidates: int) -> States:
    """A draw of h_{t+1} from each h_t, given that day's returns.

    Where the move depends on λ_t, that is chosen by weight among so many `candidates`. They come
    from a proposal that is all but its posterior.
    """
    keys, count, size = jax.random.split(key), h.shape[-1], h[..., 0].size
    candidates = candidates if swarm.scales.needed else 1
    shape = size + swarm.weighing_normals, count * candidates
    normals = jax.random.normal(keys[0], shape, h.dtype)
    log_weights, particles = swarm.weigh(jnp.repeat(h, candidates, -1), day, normals[size:])
    if candidates > 1:
        best = jax.random.categorical(keys[1], log_weights.reshape(count, candidates))
        particles = jax.tree.map(lambda a: a[..., candidates * jnp.arange(count) + best], particles)
    return swarm.move(particles, day, normals[:size, :count])


def _over(function: Callable, particles: Particles, data: Data, extra: Array | None) -> Array:
    def one(h: Array, noise: Array | None, extra: Array | None) -> Array:
        return function(h, data._replace(noise=noise), extra)

    return jax.vmap(one, -1, -1)(*particles, extra)
