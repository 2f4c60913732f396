"""The lower tail of a mixture of normals, and its quantiles, in NumPy or under a JAX trace."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from jaxsv.models.distributions import Warp
from jaxsv.numerics.precision import is_traced, library_of, normal_cdf
from jaxsv.numerics.pytrees import Numbers, Scalar

Components = Float[Numbers, "*components"]

MAX_STEPS = 100
FAR = 40  # standard deviations, beyond which a normal has no mass that a float can hold


class NormalMixture(NamedTuple):
    """A component with no spread is a point. So a weighted sample is such a mixture too.

    With a `warp`, each component has that shape in the place of the normal's.
    """

    mean: Components
    sd: Components
    weight: Components  # they add up to one
    warp: Warp | None = None

    def below(self, value: Scalar | float) -> Components:
        """Each component's probability of falling below the value."""
        return normal_cdf(self._shocks(value))

    def shortfall(self, value: Scalar | float) -> Components:
        """Each component's mean of max(value − X, 0)."""
        shocks = self._shocks(value)
        if self.warp is None:
            lower = -library_of(self).exp(-(shocks**2) / 2) / math.sqrt(2 * math.pi)
        else:
            lower = self.warp.mean_below(shocks)
        return (value - self.mean) * normal_cdf(shocks) - self.sd * lower

    def cdf(self, value: Scalar | float) -> Scalar:
        return self.average(self.below(value))

    def moments(self) -> tuple[Scalar, Scalar]:
        """The mixture's mean and standard deviation."""
        centre = self.average(self.mean)
        return centre, self.average(self.sd**2 + (self.mean - centre) ** 2) ** 0.5

    def average(self, values: Components) -> Scalar:
        xp = library_of(self)
        return xp.sum(self.weight * xp.where(self.weight > 0, values, 0))

    def _shocks(self, value: Scalar | float) -> Components:
        xp, gap = library_of(self), value - self.mean
        inside = xp.abs(gap) < (FAR if self.warp is None else FAR**8) * self.sd
        errors = xp.where(inside, gap, 0) / xp.where(inside, self.sd, 1)
        shocks = errors if self.warp is None else self.warp.inverse(errors)[0]
        return xp.where(inside, shocks, xp.sign(gap) * FAR)


def risk_of(
    mixture: NormalMixture, tail: Any, cdf: Callable[[Scalar], Scalar] | None = None
) -> tuple[Any, Any]:
    """The value at risk and the expected shortfall. Under a trace, `cdf` may be an exact one."""
    if is_traced(mixture):
        quantile: Any = invert(cdf or mixture.cdf, tail, *mixture.moments())
    else:
        quantile = quantile_of(mixture, tail)
    return -quantile, mixture.average(mixture.shortfall(quantile)) / tail - quantile


def quantile_of(mixture: NormalMixture, tail: float) -> float:
    """The lower quantile of a mixture of NumPy arrays."""
    centre, sd = map(float, mixture.moments())
    if not sd > 0:
        return centre
    used = mixture.weight > 0
    chance = tail * (1 - 1e-9)  # 1 − 0.99 is a shade over 0.01, and would skip a point
    if not mixture.sd[used].any():
        means, weights = mixture.mean[used], mixture.weight[used]
        return float(np.quantile(means, chance, weights=weights, method="inverted_cdf"))

    def excess(score: float) -> float:
        return float(np.log(max(float(mixture.cdf(centre + sd * score)), 1e-300) / chance))

    # Cantelli's inequality bounds the quantile.
    return centre + sd * scipy.optimize.brentq(excess, -(tail**-0.5), 1.01, xtol=1e-12, rtol=1e-9)


def invert(cdf: Callable[[Scalar], Scalar], chance: Scalar, centre: Scalar, sd: Scalar) -> Scalar:
    """A quantile, by the Illinois method on the normal score, which is nearly linear in it."""
    target, eps = ndtri(chance), jnp.finfo(sd.dtype).eps

    def error(score: Scalar) -> Scalar:
        return jnp.clip(ndtri(jnp.clip(cdf(centre + sd * score), 0, 1)), -FAR, FAR) - target

    def improve(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        steps, old, old_error, new, new_error = carry
        bracketed = old_error * new_error < 0
        secant = new - new_error * (new - old) / (new_error - old_error)
        outward = new - jnp.sign(new_error) * jnp.maximum(1.5 * abs(new_error), 2 * abs(new - old))
        score = jnp.where(bracketed, secant, outward)
        found = error(score)
        keep = bracketed & (found * new_error > 0)
        old, old_error = jnp.where(keep, old, new), jnp.where(keep, old_error / 2, new_error)
        return steps + 1, old, old_error, score, found

    def unfinished(carry: tuple[Array, ...]) -> Array:
        steps, old, _, new, new_error = carry
        apart = (steps == 0) | (abs(new - old) > 10 * eps * abs(new))
        return (steps < MAX_STEPS) & apart & (abs(new_error) > eps**0.5)

    start: tuple[Array, ...] = (jnp.int32(0), *(target, error(target)) * 2)
    return centre + sd * lax.while_loop(unfinished, improve, start)[3]
