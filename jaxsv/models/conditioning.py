"""A day's returns given some of them, as a forecast's scenario has them on its first day."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsv.models.distributions import Gaussian, correlated
from jaxsv.numerics.pytrees import Numbers, Scalar

Returns = Float[Array, "*p"]


class Scenario(NamedTuple):
    marks: Float[Numbers, "k *p"]  # for each given return, a one at its asset
    values: Float[Numbers, " k"]
    noise: Scalar | None = None  # on one path, that of the first day's scale λ

    def log_density(self, law: Any) -> Scalar:
        if not hasattr(law, "along"):
            return law.log_prob(self.values[0])
        return self.marginal(law)[0].log_prob(jnp.asarray(self.values))

    def marginal(self, law: Any) -> tuple[Gaussian, Float[Array, "k *p"]]:
        """The normal law of the given returns, and their covariances with every return."""
        means, covariances = jax.vmap(law.along)(self.marks)
        return correlated(means, jax.vmap(self.pick)(covariances)), covariances

    def pick(self, returns: Returns) -> Float[Array, " k"]:
        return jnp.sum((self.marks * returns).reshape(len(self.marks), -1), axis=1)

    def imposed(self, returns: Returns, active: Bool[Array, ""] | bool) -> Returns:
        """The returns with the given ones in their places."""
        return jnp.where(self.covers(active), _combined(self.values, self.marks), returns)

    def covers(self, active: Bool[Array, ""] | bool) -> Bool[Array, "*p"]:
        return (jnp.sum(self.marks, axis=0) > 0) & active


class _Known(NamedTuple):
    """The law of one series, which need not be normal."""

    law: Any
    scenario: Scenario
    active: Bool[Array, ""] | bool

    def sample(self, key: PRNGKeyArray) -> Returns:
        return self.scenario.imposed(self.law.sample(key), self.active)


class _ConditionalNormal(_Known):
    """It needs only the covariances with the given returns, and never the whole matrix."""

    def sample(self, key: PRNGKeyArray) -> Returns:
        """Matheron's rule: an unconditional draw, moved by a regression on its gaps."""
        draw = self.law.sample(key)
        moved = draw + self._regressed(self.scenario.values - self.scenario.pick(draw))
        return self.scenario.imposed(moved, self.active)

    def along(self, weights: Returns) -> tuple[Scalar, Returns]:
        """A portfolio's mean and its covariances, which are exactly zero where nothing is left."""
        scenario, covered = self.scenario, self.scenario.covers(self.active)
        mean, covariances = self.law.along(jnp.where(covered, 0, weights))
        rise = self._regressed(scenario.values - scenario.marginal(self.law)[0].mean)
        covariances -= self._regressed(scenario.pick(covariances))
        mean += jnp.sum(weights * scenario.imposed(rise, self.active))
        return mean, jnp.where(covered, 0, covariances)

    def _regressed(self, gaps: Float[Numbers, " k"]) -> Returns:
        normal, covariances = self.scenario.marginal(self.law)
        slopes = jnp.sum(normal.precision * gaps, axis=1)
        return jnp.where(self.active, _combined(slopes, covariances), 0)


def conditioned(law: Any, scenario: Scenario | None, active: Bool[Array, ""] | bool) -> Any:
    """A day's law given the scenario; or as it was, if this is not the scenario's day."""
    if scenario is None:
        return law
    return (_ConditionalNormal if hasattr(law, "along") else _Known)(law, scenario, active)


def _combined(amounts: Float[Numbers, " k"], rows: Float[Numbers, "k *p"]) -> Returns:
    return jnp.sum(jnp.asarray(rows).T * amounts, axis=-1)
