"""One step of a particle filter for `MESV` and `MSV`, in which particles carry the shock ε_t."""

from typing import cast

import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from jaxsv.families.matrix_exponential import dynamics
from jaxsv.families.matrix_exponential.model import Multivariate
from jaxsv.likelihood.particle_step import Normals, Particles, ParticleStep, States, Values
from jaxsv.models.abilities.panel import seen_in
from jaxsv.models.data import Data
from jaxsv.models.distributions import LOG_TWO_PI, correlated, only_seen
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.batching import either
from jaxsv.numerics.matrices import correlations, stacked, wishart


class ShockParticles(ParticleStep):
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
        news = stacked.apply(self.loading, cast(Array, particles.shock))
        mean = dynamics.expected_state(self.params, particles.h) + news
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
            complete() if whole else either(seen.all(), complete, partial)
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
