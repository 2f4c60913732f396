"""Johnson's (1949) S_U errors: a + b sinh(tail × ε + skew), for a standard normal ε.

They are skewed and heavy with no latent scale. The shock ε follows from the error, so the density,
the quantiles, the expected shortfall and the transition under leverage all have closed forms.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv.models.distributions import Distribution, Gaussian, Warped
from jaxsv.models.errors.law import ErrorLaw
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.space import Parameter, Params
from jaxsv.numerics.logarithm import log
from jaxsv.numerics.precision import library_of, normal_cdf
from jaxsv.numerics.pytrees import Scalar
from jaxsv.priors import Gamma, Normal

BEND = 0.4  # the `skew` from which its coordinate is more like a logarithm


class Sinh(NamedTuple):
    """The `Warp` of these errors. Its arrays may be NumPy's."""

    tail: Any
    skew: Any

    def of(self, shock: Any) -> Any:
        shift, scale = self._standardisers()
        return scale * (library_of(self, shock).sinh(self.tail * shock + self.skew) - shift)

    def inverse(self, error: Any) -> tuple[Any, Any]:
        (shift, scale), xp = self._standardisers(), library_of(self, error)
        sinh = error * (1 / scale) + shift
        # XLA's own arcsinh takes four times as long.
        cosh, sign = xp.sqrt(1 + sinh**2), xp.where(sinh < 0, -1, 1).astype(sinh.dtype)
        shock = (sign * log(sign * sinh + cosh) - self.skew) * (1 / self.tail)
        return shock, scale * self.tail * cosh

    def mean_below(self, shock: Any) -> Any:
        shift, scale = self._standardisers()
        return scale * (self._exponentials_below(shock, 1, -1) - shift * normal_cdf(shock))

    def signed(self, sign: Any) -> "Sinh":
        return Sinh(self.tail, sign * self.skew)

    def share_of_falls(self) -> Any:
        """E[error²; error < 0]."""
        (shift, scale), zero = self._standardisers(), self.inverse(0 * self.tail)[0]
        squares = (self._exponentials_below(zero, 2, 1) - normal_cdf(zero)) / 2
        linear = self._exponentials_below(zero, 1, -1)
        return scale**2 * (squares - 2 * shift * linear + shift**2 * normal_cdf(zero))

    def _standardisers(self) -> tuple[Any, Any]:
        """The mean of the sinh, and the inverse of its standard deviation."""
        xp = library_of(self)
        excess = xp.expm1(self.tail**2)
        variance = excess * ((1 + excess) * xp.cosh(2 * self.skew) + 1) / 2
        return xp.sqrt(1 + excess) * xp.sinh(self.skew), variance**-0.5

    def _exponentials_below(self, shock: Any, power: int, sign: int) -> Any:
        """E[cosh(power × angle); ε < shock] for the sign 1, and the same of sinh for −1."""
        xp, tail, skew = library_of(self, shock), power * self.tail, power * self.skew
        rising, falling = (xp.exp(s * skew) * normal_cdf(shock - s * tail) for s in (1, -1))
        return xp.exp(tail**2 / 2) * (rising + sign * falling) / 2


@dataclass(frozen=True)
class Saturating(Interval):
    """The data say little of how large a large `skew` is, so its coordinate shortens the tails."""

    def constrain(self, free: Scalar, *guides: Array) -> tuple[Scalar, Scalar]:
        if self != Saturating():
            return super().constrain(free)
        return jnp.sinh(free) * BEND, jnp.log(jnp.cosh(free) * BEND)

    def unconstrain(self, value: Scalar, *guides: Array) -> Scalar:
        return jnp.arcsinh(value / BEND) if self == Saturating() else super().unconstrain(value)


class JohnsonErrors(ErrorLaw):
    """The normal is the limit as `tail` nears zero, where `skew` loses its meaning.

    So the prior of `tail` vanishes there, and that of `skew` is narrow enough to stand alone.
    """

    is_skewed = True

    def parameters(self) -> dict[str, Parameter]:
        tail = Parameter(Interval(0), Gamma(3, 8))
        return {"tail": tail, "skew": Parameter(Saturating(), Normal(0, 0.7))}

    def guess(self) -> dict[str, float]:
        return {"tail": 0.35, "skew": 0.0}

    def share_of_falls(self, params: Mapping[str, Any]) -> Scalar:
        return jnp.asarray(
            Sinh(*map(jnp.asarray, (params["tail"], params["skew"]))).share_of_falls()
        )

    def shock(self, params: Params, error: Scalar) -> Scalar:
        return Sinh(params["tail"], params["skew"]).inverse(error)[0]

    def marginal(self, params: Params, normal: Gaussian) -> Distribution:
        return Warped(normal, Sinh(params["tail"], params["skew"]))
