"""The NumPyro distribution of a whole series. To import this file is to import NumPyro."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray
from numpyro.distributions import Distribution, biject_to, constraints, transforms

from jaxsv.likelihood import log_likelihood
from jaxsv.models.base import Model
from jaxsv.models.simulation import simulate


class RealOrMissing(type(constraints.real)):  # type: ignore[misc]
    def __call__(self, value: Array) -> Array:
        return ~jnp.isinf(value)


biject_to.register(RealOrMissing, lambda _: transforms.IdentityTransform())


class Series(Distribution):
    pytree_data_fields = ("model", "params", "covariates", "key")
    pytree_aux_fields = ("options",)

    def __init__(
        self, model: Model, params: dict, covariates: tuple, key: Any, options: tuple, *shapes: Any
    ) -> None:
        self.model, self.params, self.covariates = model, params, covariates
        self.key, self.options = key, options
        super().__init__(*shapes)

    @property
    def support(self) -> Any:
        return constraints.independent(RealOrMissing(), len(self.event_shape))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        def one(params: dict, x: Array | None, w: Array | None, key: PRNGKeyArray) -> Array:
            return simulate(key, self.model, params, self.event_shape[0], x=x, w=w).y

        shape = (*sample_shape, *self.batch_shape)
        return self._over(one, shape, jax.random.split(key, shape))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        def one(params: dict, x: Array | None, w: Array | None, y: Array) -> Array:
            options = dict(self.options)
            return log_likelihood(self.model, params, y, x=x, w=w, key=self.key, **options)

        value, rank = jnp.asarray(value), len(self.event_shape)
        if value.shape[-rank:] != self.event_shape:
            raise ValueError(
                f"A series must have the shape {self.event_shape}, on the last axes of an "
                f"array, but this array has shape {value.shape}."
            )
        shape = jnp.broadcast_shapes(value.shape[:-rank], self.batch_shape)
        return self._over(one, shape, jnp.broadcast_to(value, shape + self.event_shape))

    def _over(self, function: Callable, shape: tuple[int, ...], values: Array) -> Array:
        known = self.model.parameters()
        params = {k: jnp.broadcast_to(v, shape + known[k].shape) for k, v in self.params.items()}
        x, w = jax.tree.map(lambda a: jnp.broadcast_to(a, shape + a.shape[-2:]), self.covariates)
        for _ in shape:
            function = jax.vmap(function)
        return function(params, x, w, values)
