"""The base class of a user's own model of several series."""

import abc
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.models.abilities.panel import Panel, seen_in
from jaxsv.models.contract import split_covariates
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import Distribution, Gaussian, MaskedNormal
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.precision import library_of
from jaxsv.numerics.pytrees import Numbers, on_device


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class VectorModel(Panel[Gaussian]):
    """A model of your own in which y_t is a vector, which is normal given the state.

    A subclass writes `parameters`, `initial` and `transition` as for any `Model`, and
    `observation_covariance` in the place of `observation`. Any element of y may be missing. Its fit
    is a `MultivariateFit`.

    Args:
        assets: The number of series, which the methods can read as `self.assets`.
        priors: Priors by parameter name, in the place of the defaults in `parameters`.

    Examples:
        >>> from jaxsv.models import Interval, Parameter, VectorModel, gaussian
        >>> class Common(VectorModel):
        ...     def parameters(self):
        ...         return {"sigma": Parameter(Interval(0), jaxsv.priors.HalfNormal(1))}
        ...     def initial(self, params):
        ...         return gaussian(0 * params["sigma"], 0 * params["sigma"])
        ...     def transition(self, params, h, data):
        ...         return gaussian(0.9 * h, 2 * jnp.log(params["sigma"]))
        ...     def observation_covariance(self, params, h):
        ...         return jnp.exp(h) * jnp.eye(self.assets)
        >>> jaxsv.simulate(key, Common(assets=3), {"sigma": 0.3}, n=200).y.shape
        (200, 3)
    """

    max_assets: ClassVar[int] = 100

    @abc.abstractmethod
    def observation_covariance(self, params: Params, h: State) -> Float[Array, "p p"]:
        """State the covariance matrix of y_t given the state.

        Args:
            params: A value for each parameter, by name.
            h: The state h_t.

        Returns:
            A positive definite matrix with a row for each series.
        """

    def observation_mean(self, params: Params, h: State, data: Data) -> Float[Array, " p"]:
        """State the mean of y_t given the state, which by default is zero.

        Args:
            params: A value for each parameter, by name.
            h: The state h_t.
            data: What is known at step t, such as the regressors `data.x`.

        Returns:
            A vector with an element for each series.
        """
        return jnp.zeros_like(data.y)

    def observation(self, params: Params, h: State, data: Data) -> Distribution:
        covariance = self.observation_covariance(params, h).astype(data.y.dtype)
        return MaskedNormal(covariance, seen_in(data), self.observation_mean(params, h, data))

    def stated_variances(self, params: Params, h: State) -> Float[Array, " p"]:
        return jnp.diag(self.observation_covariance(params, h))

    def covariance(self, params: Params, h: Float[Array, "q *stack"]) -> Float[Array, "p p *stack"]:
        states, known = jnp.moveaxis(h, 0, -1), self.parameters()
        stack = states.shape[: states.ndim - len(self.state_shape)]

        def spread(name: str, value: Array) -> Array:
            own = range(len(known[name].shape))
            first = jnp.moveaxis(value, own, [axis - len(own) for axis in own])
            return jnp.broadcast_to(first, stack + known[name].shape)

        function = self.observation_covariance
        for _ in stack:
            function = jax.vmap(function)
        found = function({name: spread(name, value) for name, value in params.items()}, states)
        return jnp.moveaxis(found, (-2, -1), (0, 1))

    @property
    def has_mean(self) -> bool:
        return type(self).observation_mean is not VectorModel.observation_mean

    def prepare(self, y: Numbers, x: Numbers | None = None) -> Data:
        if x is None or not x.shape[1]:
            return super().prepare(y)
        xp = library_of(y, x)
        x, w, _ = split_covariates(self, xp.asarray(x))
        data = super().prepare(xp.where(xp.isnan(x).any(axis=1)[:, None], xp.nan, y))
        return on_device(data._replace(x=xp.where(xp.isnan(x), 0, x), w=w))

    def too_large(self) -> str:
        return "each step's covariance matrix costs too much to factor"

    def check(self) -> None:
        if self.lags:
            raise ValueError(f"{self} observes a vector, so give it any lags as columns of x.")
        super().check()
