"""A factor model's likelihood given its volatilities, with the factors integrated out.

Assets and factors are treated alike. With A = (Λ; −I), and y extended by zeros, each of the p + k
shocks is an element of y − A f. They are independent normals, so by Woodbury's identity a day costs
p k². Time is the last axis.
"""

import math
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsv.families.factor.dynamics import NAMES, dynamics_of, levels_of
from jaxsv.models import padding
from jaxsv.models.abilities.panel import seen_in
from jaxsv.models.data import Data
from jaxsv.models.distributions import LOG_TWO_PI
from jaxsv.models.errors.integrated_t import log_mgf_of_chi
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.matrices import stacked, sweeps
from jaxsv.numerics.noise import log_concave
from jaxsv.numerics.pytrees import Tree
from jaxsv.numerics.symmetric import matmul, positions, vech

Daily = Float[Array, " n"]
Shocks = Float[Array, "m n"]  # a row for each asset, and then for each factor
Rows = Float[Array, "m k"]

LEAST_NOISE = 0.6  # as a power of the precision: 4e-10 of the variance in float64


class Days(NamedTuple):
    y: Shocks
    seen: Bool[Array, "m n"]  # always, for a factor
    has_next: Bool[Array, " n"]


class Sites(NamedTuple):
    """Each shock's normal distribution, given its volatility today and tomorrow."""

    weight: Shocks  # the precision, or zero if the asset was not seen
    centre: Shocks | None  # the mean, which only leverage moves from zero
    log_variance: Shocks

    def pull(self, y: Shocks) -> Shocks:
        return self.weight * (y if self.centre is None else y - self.centre)


class Factors(NamedTuple):
    """The factors' normal distribution given the returns."""

    mean: Float[Array, "k n"]
    covariance: Float[Array, "k k n"]

    def colour(self, noise: Float[Array, "k n"]) -> Float[Array, "k n"]:
        """A draw, by a Cholesky factor that is found a column at a time for all days at once."""
        ridge = 1 + 16 * jnp.finfo(noise.dtype).eps * jnp.eye(len(noise), dtype=noise.dtype)

        def draw(index: Array, given: Factors) -> Factors:
            variance = given.covariance[index, index]
            column = given.covariance[index] * jnp.sqrt(jnp.where(variance > 0, 1 / variance, 0))
            return Factors(
                given.mean + column * noise[index], given.covariance - column[:, None] * column
            )

        first = Factors(self.mean, self.covariance * ridge[..., None])
        return jax.lax.fori_loop(0, len(noise), draw, first).mean


class Information(NamedTuple):
    """`Factors` in information form, in which the shocks' terms add up."""

    precision: Float[Array, "k k n"]
    pull: Float[Array, "k n"]

    def moments(self) -> Factors:
        solved = sweeps.solve(self.precision, self.pull[:, None])
        return Factors(solved.solution[:, 0], solved.inverse)

    def scaled(self, by: Float[Array, " k"]) -> "Information":
        """For loadings whose columns are multiplied by these."""
        return Information(self.precision * jnp.outer(by, by)[..., None], self.pull * by[:, None])


class QuadraticForms(NamedTuple):
    """y is N(m, Σ) at λ = 1, and these are y'Σ⁻¹y, y'Σ⁻¹m and m'Σ⁻¹m."""

    own: Daily
    cross: Daily | None
    centres: Daily | float
    log_det: Daily
    assets: Daily  # how many were seen

    def log_density(self, nu: Array | None) -> Daily:
        """For normal errors, or for t errors with λ integrated out."""
        if nu is None:
            return self.given_scale(1.0)
        reach, degrees = nu - 2 + self.own, nu + self.assets
        value = nu / 2 * jnp.log((nu - 2) / reach) - self.assets / 2 * jnp.log(reach * math.pi)
        value += gammaln(degrees / 2) - gammaln(nu / 2) - (self.log_det + self.centres) / 2
        if self.cross is None:
            return value
        lean = self.cross / jnp.sqrt(reach)
        return value + jax.vmap(log_mgf_of_chi)(lean, jnp.maximum(degrees, 3))

    def given_scale(self, scale: Daily | float) -> Daily:
        cross = 0 if self.cross is None else self.cross / scale**0.5
        rest = self.log_det + self.assets * (LOG_TWO_PI + jnp.log(scale))
        return cross - (self.own / scale + self.centres + rest) / 2

    def draw_scale(self, key: PRNGKeyArray, nu: Array) -> Daily:
        """λ, whose inverse root s has the density s^power exp(cross s − reach s²/2)."""
        reach, power = nu - 2 + self.own, nu + self.assets - 1
        half = 0 if self.cross is None else self.cross / 2
        mode = (half + jnp.sqrt(half**2 + reach * power)) / reach
        curvature = reach * mode**2

        def log_density(x: Daily) -> Daily:
            value = power * (jnp.log1p(x) - x) - curvature * x**2 / 2
            return jnp.where(x > -1, value, -jnp.inf)

        width = jnp.sqrt(2 / (power + curvature))
        return (mode * (1 + log_concave(key, log_density, -width / (1 + width), width))) ** -2


class Totals(NamedTuple):
    """Each day's sums over some of the shocks. Those of two sets of shocks add up."""

    precision: Float[Array, "k k n"]
    pulls: Float[Array, "k s n"]  # of the returns, and with leverage of the sites' centres
    uncommon: QuadraticForms  # as they would be with no factors

    def forms(self) -> QuadraticForms:
        own, cross, centres, log_det, assets = self.uncommon
        common, more = sweeps.explained(self.precision, self.pulls)
        if cross is not None:
            cross, centres = cross - common[0, 1], centres - common[1, 1]
        return QuadraticForms(own - common[0, 0], cross, centres, log_det + more, assets)

    def information(self, shrink: Daily | float) -> Information:
        """What they say of the factors, once the returns are multiplied by `shrink` = 1/√λ."""
        return Information(self.precision, self.pulls[:, 0] * shrink - self.pulls[:, 1:].sum(1))


def centred(data: Data, params: Params) -> Data:
    """With any means taken from the returns."""
    if "constant" not in params:
        return data
    return data._replace(y=jnp.where(seen_in(data), data.y - params["constant"], 0))


def days_of(data: Data, factors: int, assets: Int[Array, " few"] | slice = slice(None)) -> Days:
    below, seen = ((0, factors), (0, 0)), seen_in(data)[:, assets].T
    y = jnp.pad(jnp.where(seen, data.y[:, assets].T, 0), below)
    return Days(y, jnp.pad(seen, below, constant_values=True), padding.has_next(data))


def rows_of(loadings: Float[Array, "p k"]) -> Rows:
    return jnp.concatenate([loadings, -jnp.eye(loadings.shape[1], dtype=loadings.dtype)])


def sites_of(
    params: Params,
    h: Float[Array, "*m n"],
    days: Days,
    level: Float[Array, "*m"] | None = None,
    time_axis: int = -1,
) -> Sites:
    """For every series, or for one. `level` is needed where `params` are not the whole model's."""
    # A variance far below the returns' size would change nothing but destroy the precision.
    info = jnp.finfo(h.dtype)
    size = jax.lax.stop_gradient(jnp.mean(days.y**2, time_axis, keepdims=True))
    logs = jnp.maximum(h, jnp.log(info.eps**LEAST_NOISE * size + info.tiny**0.5))
    if "rho" not in params:
        return Sites(jnp.where(days.seen, jnp.exp(-logs), 0), None, jnp.where(days.seen, logs, 0))
    rho, sd = jnp.expand_dims(params["rho"], time_axis), jnp.exp(logs / 2)
    left = jnp.where(days.has_next, 1 - rho**2, 1)
    shocks = dynamics_of(params, level).shocks(h, time_axis)
    centre = jnp.where(days.has_next & days.seen, sd * rho * shocks, 0)
    logs = jnp.where(days.seen, logs + jnp.where(days.has_next, jnp.log1p(-(rho**2)), 0), 0)
    return Sites(jnp.where(days.seen, 1 / (left * sd**2), 0), centre, logs)


def sites_at(position: Params, days: Days, series: Int[Array, " few"] | slice) -> Sites:
    """At a chain's position, for the series that are the rows of `days`."""
    params = {name: position[name][series] for name in NAMES if name in position}
    return sites_of(params, position["h"][:, series].T, days, levels_of(position)[series])


def information_of(rows: Rows, sites: Sites, y: Shocks) -> Information:
    return Information(
        precision_of(rows, sites.weight), stacked.weighted_sums(rows.T, sites.pull(y))
    )


def given_returns(rows: Rows, sites: Sites, y: Shocks) -> Factors:
    return information_of(rows, sites, y).moments()


class Likelihood:
    """The squares as a function of the loadings, and of a rise in each whole path.

    What it holds depends on neither, so that a call is a few matrix products.
    """

    def __init__(self, sites: Sites, days: Days, factors: int) -> None:
        self.weight, self.seen = sites.weight, days.seen.astype(days.y.dtype)
        self.weighted, self.squared = sites.weight * days.y, sites.weight * days.y**2
        self.log_det, self.assets = sites.log_variance.sum(0), self.seen.sum(0) - factors
        self.leverage = None
        if (centre := sites.centre) is not None:
            weighted = sites.weight * centre
            self.leverage = weighted, weighted * days.y, jnp.sum(weighted * centre, axis=0)

    def __call__(self, rows: Rows) -> QuadraticForms:
        return self.totals(rows).forms()

    def totals(
        self, rows: Rows, rise: Float[Array, " m"] | None = None, others: Totals | None = None
    ) -> Totals:
        rise = jnp.zeros_like(rows[:, 0]) if rise is None else rise
        shrink = jnp.exp(-rise / 2)
        rows, log_det = rows * shrink[:, None], self.log_det + matmul(rise, self.seen)
        pulls = [stacked.weighted_sums(rows.T * shrink, self.weighted)]
        forms = QuadraticForms(matmul(shrink**2, self.squared), None, 0.0, log_det, self.assets)
        if self.leverage:
            pulls.append(stacked.weighted_sums(rows.T, self.leverage[0]))
            forms = forms._replace(cross=matmul(shrink, self.leverage[1]), centres=self.leverage[2])
        return added(Totals(precision_of(rows, self.weight), jnp.stack(pulls, 1), forms), others)


def added(sums: Tree, others: Tree | None) -> Tree:
    return sums if others is None else jax.tree.map(operator.add, sums, others)


def completed(key: PRNGKeyArray, params: Params, sites: Sites, days: Days) -> tuple[Array, Daily]:
    """A draw of the factors at λ = 1, and of λ, given the returns."""
    rows, keys = rows_of(params["loadings"]), jax.random.split(key)
    scale = jnp.ones_like(days.y[0])
    if "nu" in params:
        scale = Likelihood(sites, days, rows.shape[1])(rows).draw_scale(keys[0], params["nu"])
    law = given_returns(rows, sites, days.y / jnp.sqrt(scale))
    return law.colour(jax.random.normal(keys[1], law.mean.shape, scale.dtype)), scale


def precision_of(rows: Rows, weight: Shocks, axis: int = 0) -> Float[Array, "k k n"]:
    triangle = stacked.weighted_sums(vech(rows[:, None] * rows[..., None]).T, weight, axis)
    return triangle[positions(rows.shape[1])]
