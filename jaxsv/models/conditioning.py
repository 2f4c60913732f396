"""A day's returns given some of them, as a forecast's scenario has them on each of its days.

The given returns are taken in one at a time, so that one program serves any number of them.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsv.models.distributions import gaussian
from jaxsv.numerics.pytrees import Numbers, Scalar

Returns = Float[Array, "*p"]
Rows = Float[Array, "room *p"]


class Scenario(NamedTuple):
    marks: Float[Numbers, "room *p"]  # for each given return, a one at its asset; then zeros
    values: Float[Numbers, " room"]
    size: Int[Numbers, ""]  # how many are given
    noise: Scalar | None = None  # on one path, that of the day's scale λ

    def log_density(self, law: Any) -> Scalar:
        if not hasattr(law, "along"):
            return jnp.where(self.size > 0, law.log_prob(self.values[0]), 0)
        return self.regression(law)[2]

    def regression(self, law: Any) -> tuple[Rows, Returns, Scalar]:
        """For a normal law: the slopes on each given return, given those before it; how far they
        all move the mean; and their log density.
        """
        marks, values = jnp.asarray(self.marks), jnp.asarray(self.values)

        def take_in(index: Array, carry: tuple[Rows, Returns, Scalar]) -> tuple:
            (slopes, rise, total), mark = carry, marks[index]
            mean, covariances = law.along(mark)
            covariances = self._replace(size=index).moved(covariances, slopes, 0)
            variance = jnp.sum(mark * covariances)
            own = gaussian(mean + jnp.sum(mark * rise), jnp.log(variance))
            slope = covariances / variance
            rise += slope * (values[index] - own.mean)
            return slopes.at[index].set(slope), rise, total + own.log_prob(values[index])

        return lax.fori_loop(0, self.size, take_in, (0 * marks, 0 * marks[0], 0 * values[0]))

    def moved(self, returns: Returns, slopes: Rows, share: int = 1) -> Returns:
        """By the regression on each gap from this share of a given value."""
        marks, values = jnp.asarray(self.marks), share * jnp.asarray(self.values)

        def close(index: Array, own: Returns) -> Returns:
            return own + slopes[index] * (values[index] - jnp.sum(marks[index] * own))

        return lax.fori_loop(0, self.size, close, returns)

    @property
    def covered(self) -> Bool[Array, "*p"]:
        return (jnp.sum(self.marks, axis=0) > 0) & (self.size > 0)

    def imposed(self, returns: Returns) -> Returns:
        """The returns with the given ones in their places."""
        given = jnp.sum(jnp.asarray(self.marks).T * self.values, axis=-1)
        return jnp.where(self.covered, given, returns)

    def on(self, is_its_day: Bool[Array, ""] | bool) -> "Scenario":
        return self._replace(size=self.size * is_its_day)


class _Known(NamedTuple):
    """The law of one series, which need not be normal."""

    law: Any
    scenario: Scenario

    def sample(self, key: PRNGKeyArray) -> Returns:
        return self.scenario.imposed(self.law.sample(key))


class _ConditionalNormal(NamedTuple):
    """It needs only the covariances with the given returns, and never the whole matrix."""

    law: Any
    scenario: Scenario
    slopes: Rows
    rise: Returns

    def sample(self, key: PRNGKeyArray) -> Returns:
        """Matheron's rule: an unconditional draw, moved by a regression on its gaps."""
        return self.scenario.imposed(self.scenario.moved(self.law.sample(key), self.slopes))

    def along(self, weights: Returns) -> tuple[Scalar, Returns]:
        """A portfolio's mean and its covariances, which are exactly zero where nothing is left."""
        scenario = self.scenario
        mean, covariances = self.law.along(jnp.where(scenario.covered, 0, weights))
        mean += jnp.sum(weights * scenario.imposed(self.rise))
        return mean, jnp.where(scenario.covered, 0, scenario.moved(covariances, self.slopes, 0))


def conditioned(law: Any, scenario: Scenario | None, is_its_day: Bool[Array, ""] | bool) -> Any:
    """A day's law given the scenario; or as it was, on any other day."""
    if scenario is None:
        return law
    own = scenario.on(is_its_day)
    if not hasattr(law, "along"):
        return _Known(law, own)
    return _ConditionalNormal(law, own, *own.regression(law)[:2])
