"""One day of a factor model, as distributions that hold no matrix of all the assets."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.families.factor import collapsed
from jaxsv.families.factor.collapsed import Days, Sites
from jaxsv.families.factor.dynamics import dynamics_of
from jaxsv.models.abilities.panel import seen_in
from jaxsv.models.data import Data
from jaxsv.models.distributions import LOG_TWO_PI, log_gamma_ratio
from jaxsv.models.errors.mixing import InverseGammaMixing
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.pytrees import Scalar
from jaxsv.numerics.symmetric import matmul

States = Float[Array, " m"]


class DiagonalNormal(NamedTuple):
    mean: States
    sd: States

    def log_prob(self, value: States) -> Scalar:
        squares = ((value - self.mean) / self.sd) ** 2
        return -jnp.sum((squares + LOG_TWO_PI) / 2 + jnp.log(self.sd))

    def sample(self, key: PRNGKeyArray) -> States:
        return self.mean + self.sd * jax.random.normal(key, self.mean.shape, self.mean.dtype)


class Returns(NamedTuple):
    """y_t given h_t, and given λ_t if the data have its noise."""

    params: Params
    h: States
    data: Data

    def log_prob(self, value: Float[Array, " p"]) -> Scalar:
        params, sites, days = self.at_unit_scale(value)
        rows = collapsed.rows_of(params["loadings"])
        squares = collapsed.Likelihood(sites, days, rows.shape[1])(rows)
        return (squares.log_density(params.get("nu")) - squares.assets * self.log_scale / 2)[0]

    def sample(self, key: PRNGKeyArray) -> Float[Array, " p"]:
        if "nu" in self.params and self.data.noise is None:
            key, own = jax.random.split(key)
            noise = InverseGammaMixing(self.params["nu"]).sample(own, ())
            return self._replace(data=self.data._replace(noise=noise)).sample(key)
        loadings, normals = (
            self.params["loadings"],
            jax.random.normal(key, self.h.shape, self.h.dtype),
        )
        own, factors = jnp.split(jnp.exp((self.h + self.log_scale) / 2) * normals, [len(loadings)])
        return self.centre + own + matmul(loadings, factors)

    def cdf(self, value: Float[Array, " p"]) -> Float[Array, " p"]:
        """Each asset's own, given λ_t."""
        own, common = self._variances()
        return ndtr(
            (value - self.centre) / jnp.sqrt(own + matmul(self.params["loadings"] ** 2, common))
        )

    def along(self, weights: Float[Array, " p"]) -> tuple[Scalar, Float[Array, " p"]]:
        """A portfolio's mean, and its covariance with each asset, given λ_t."""
        (own, common), loadings = self._variances(), self.params["loadings"]
        shared = matmul(loadings, common * matmul(loadings.T, weights))
        return jnp.sum(weights * self.centre), own * weights + shared

    def _variances(self) -> list[Array]:
        return jnp.split(jnp.exp(self.h + self.log_scale), [len(self.params["loadings"])])

    @property
    def centre(self) -> Float[Array, " p"] | float:
        return self.params.get("constant", 0.0)

    @property
    def log_scale(self) -> Scalar | float:
        noise = self.data.noise
        return 0.0 if noise is None else InverseGammaMixing(self.params["nu"]).log_scale(noise)

    def at_unit_scale(self, y: Float[Array, " p"]) -> tuple[Params, Sites, Days]:
        """The day as a stack of one. If λ_t is given, it is divided out, and ν is left out."""
        names = ("loadings", "nu") if self.data.noise is None else ("loadings",)
        params = {name: self.params[name] for name in names if name in self.params}
        seen = seen_in(self.data) & self.data.observed
        y = (y - self.centre) * jnp.exp(-self.log_scale / 2)
        data = Data(y[None], seen[:1], y[:0], seen=seen[None])
        days = collapsed.days_of(data, params["loadings"].shape[1])
        return params, collapsed.sites_of(params, self.h[:, None], days), days


class LeverageTransition(NamedTuple):
    """h_{t+1} given h_t and y_t, under leverage. It is drawn by way of the day's shocks."""

    returns: Returns

    @property
    def mean(self) -> States:
        params, sites, days = self.returns.at_unit_scale(self.returns.data.y)
        rows = collapsed.rows_of(params["loadings"])
        shocks = days.y - matmul(rows, collapsed.given_returns(rows, sites, days.y).mean)
        if "nu" in params:
            squares, nu = collapsed.Likelihood(sites, days, rows.shape[1])(rows), params["nu"]
            half = (nu + squares.assets[0]) / 2
            shocks *= jnp.exp(log_gamma_ratio(half + 0.5, half)) * jnp.sqrt(
                2 / (nu - 2 + squares.own)
            )
        return self._given(shocks, sites, days).mean

    def sample(self, key: PRNGKeyArray) -> States:
        keys = jax.random.split(key)
        params, sites, days = self.returns.at_unit_scale(self.returns.data.y)
        factors, scale = collapsed.completed(keys[0], params, sites, days)
        shocks = days.y / jnp.sqrt(scale) - matmul(collapsed.rows_of(params["loadings"]), factors)
        return self._given(shocks, sites, days).sample(keys[1])

    def _given(self, shocks: Float[Array, "m 1"], sites: Sites, days: Days) -> DiagonalNormal:
        dynamics, standard = dynamics_of(self.returns.params), shocks * jnp.sqrt(sites.weight)
        mean, variance = dynamics.given(self.returns.h, standard[:, 0], 1, 1, days.seen[:, 0])
        return DiagonalNormal(mean, jnp.sqrt(variance))
