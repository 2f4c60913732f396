"""What backtests and residuals ask of a filter."""

import abc
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsv.likelihood.particle_step import particle_step_of
from jaxsv.models.abilities.moving_volatility import volatility_on
from jaxsv.models.abilities.panel import covariance_of
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.parameters.space import Params
from jaxsv.numerics import resampling

BAND_SAMPLES = 2000

# The distribution of a day's state given the days before it, in whatever form a filter keeps it.
Prediction = TypeVar("Prediction")


class Posterior(NamedTuple):
    """A chain's draws."""

    draws: Params
    last_state: Float[Array, "draws *r"]
    recent: Float[Array, "filters days *r"]  # the ends of evenly spaced draws' paths


class Update(NamedTuple):
    """What a filter learns from one day."""

    log_score: Float[Array, ""]  # the log predictive density of the returns alone
    volatility: Float[Array, "*p"]  # its mean, given that day too
    lost: Bool[Array, ""]  # whether the day was too surprising for the filter to follow


@dataclass(frozen=True)
class Filter(abc.ABC, Generic[Prediction]):
    """What carries a fit through new days, in backtests and residuals. A family may have its own.

    A subclass writes `first`, `start`, `update` and `sample`, as pure JAX functions. They share a
    prediction: any pytree that stands for a day's state's distribution, given the earlier days.

    Args:
        count: How many of a fit's draws get a filter of their own.
        size: The particles, nodes or samples of each.
    """

    count: int  # how many draws get a filter of their own
    size: int  # the particles, nodes or samples of each

    history: ClassVar[int] = 1  # how many of the fit's last days `start` reads

    @classmethod
    def for_draws(cls, model: Model, draws: int, days: int) -> Self:
        """Size the filter for a backtest.

        Args:
            model: A model, such as `jaxsv.SV()`.
            draws: How many draws each fit has.
            days: How many days pass between fits.

        Returns:
            The filter. By default every draw has one, of size 1.
        """
        return cls(draws, 1)

    @classmethod
    def for_point(cls, model: Model, particles: int) -> Self:
        """Size the filter for one value of the parameters, as `Fit.residuals` needs.

        Args:
            model: A model, such as `jaxsv.SV()`.
            particles: How many particles the user asked for.

        Returns:
            A filter whose `count` is 1.
        """
        return cls(1, 1)

    @abc.abstractmethod
    def first(self, key: PRNGKeyArray, model: Model, params: Params) -> Prediction:
        """Predict a series' first state.

        Args:
            key: A JAX random key.
            model: A model, such as `jaxsv.SV()`.
            params: A value for each of the model's parameters, by name.

        Returns:
            The prediction.
        """

    @abc.abstractmethod
    def start(
        self, key: PRNGKeyArray, model: Model, posterior: Posterior, recent: Data
    ) -> tuple[Params, Prediction]:
        """Predict the state on the day after a fit's last.

        Args:
            key: A JAX random key.
            model: A model, such as `jaxsv.SV()`.
            posterior: The chain's `draws` by name, and each draw's `last_state`.
            recent: The fit's last day, with a leading axis of length 1.

        Returns:
            `count` draws of the parameters, and a prediction for each, along the leading axis.
        """

    @abc.abstractmethod
    def update(
        self, key: PRNGKeyArray, model: Model, params: Params, prediction: Prediction, day: Data
    ) -> tuple[Prediction, Update]:
        """Take in one day, and predict the next.

        Args:
            key: A JAX random key.
            model: A model, such as `jaxsv.SV()`.
            params: A value for each of the model's parameters, by name.
            prediction: The prediction for this day.
            day: This day's data.

        Returns:
            The next prediction, and a triple: the day's log predictive density, which is zero if it
            is missing; its filtered volatility; and whether the day was too surprising to follow,
            so that the model must be fitted again.
        """

    @abc.abstractmethod
    def sample(
        self, key: PRNGKeyArray, prediction: Prediction, count: int
    ) -> tuple[Float[Array, "count *r"], Float[Array, " count"]]:
        """Draw states from a prediction.

        Args:
            key: A JAX random key.
            prediction: The prediction.
            count: How many states to return.

        Returns:
            The states, along the leading axis, and weights that add up to one.
        """

    def is_scored_well(self, log_scores: Float[Array, " count"]) -> Bool[Array, ""]:
        """Return whether the draws' densities of a day are even enough to trust their mean."""
        shares = jax.nn.softmax(log_scores)
        return 1 / jnp.sum(shares**2) >= min(max(1.2 * self.count**0.5, 16), self.count / 2)

    def volatility(
        self, model: Model, params: Params, h: Float[Array, "samples *r"], day: Data
    ) -> Float[Array, "*p"]:
        """Return the mean volatility over equally weighted states."""
        return volatility_on(model, params, h, day.w).mean(0)

    def volatilities(
        self, key: PRNGKeyArray, model: Model, params: Params, prediction: Prediction, day: Data
    ) -> tuple[Float[Array, "samples *p"], Float[Array, " samples"]]:
        """Return volatilities given this day too, and their weights, for the filtered bands."""
        step, keys = particle_step_of(model, params), jax.random.split(key)
        states, shares = self.sample(keys[0], prediction, max(self.size, BAND_SAMPLES))
        normals = jax.random.normal(keys[1], (step.weighing_normals, len(shares)), shares.dtype)
        log_density = step.weigh(jnp.moveaxis(states, 0, -1), day, normals)[0]
        weights = resampling.shares(jnp.log(shares) + log_density)
        return volatility_on(model, params, states, day.w), weights

    def mean_covariance(
        self,
        model: Model,
        draws: Params,
        h: Float[Array, "count paths steps *r"],
        weights: Float[Array, "count paths"],
        w: Float[Array, "steps m"] | None,
    ) -> Float[Array, "steps p p"]:
        """Each step's covariance of the returns, averaged over weighted paths."""
        each = jax.vmap(covariance_of, (None, 0, 0, None))(model, draws, h, w)
        weights = weights[:, None, None, :, None]
        return jnp.moveaxis(jnp.where(weights > 0, each * weights, 0).sum((0, 3)), -1, 0)

    def chosen(self, draws: int) -> Array:
        """The draws that get a filter, which are those whose paths a chain keeps."""
        return (jnp.arange(self.count) + 1) * (draws // self.count) - 1
