"""What every model of several assets shares: its size, its gaps and its covariance."""

import abc
import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsv.models import arguments
from jaxsv.models.abilities.moving_volatility import needs_law, volatility_on
from jaxsv.models.abilities.spells import find_spells
from jaxsv.models.base import Law, Model
from jaxsv.models.data import Data, Gaps
from jaxsv.models.parameters.space import Params, check_names
from jaxsv.models.pytree import altered
from jaxsv.numerics.precision import is_traced, library_of
from jaxsv.numerics.pytrees import Numbers, on_device
from jaxsv.numerics.symmetric import matmul


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Panel(Model[Law]):
    """A model whose y_t is a vector with mean zero. It learns its size from the data."""

    assets: int | None = None

    max_assets: ClassVar[int]
    wide_from: ClassVar[float] = math.inf  # days from which a bare array may have more columns
    is_multivariate = True

    @abc.abstractmethod
    def covariance(self, params: Params, h: Float[Array, "q *stack"]) -> Float[Array, "p p *stack"]:
        """The covariance of y_t. The states, and maybe the parameters, have trailing axes."""

    @abc.abstractmethod
    def too_large(self) -> str:
        """Why there can be no more than `max_assets`."""

    @property
    def p(self) -> int:
        if self.assets is None:
            raise ValueError(f"{self} learns its size from the data. Until then, give it assets=.")
        return self.assets

    @property
    def observation_shape(self) -> tuple[int, ...]:
        return (self.p,)

    def for_series(self, y: Numbers) -> tuple[Self, Numbers]:
        y = y[:, None] if y.ndim == 1 else y
        if y.ndim != 2 or y.size == 0:
            raise ValueError(f"y must have a column for each asset, but has shape {y.shape}.")
        if self.assets not in (None, y.shape[1]):
            raise ValueError(f"The model has {self.assets} assets, but y has {y.shape[1]} columns.")
        return self if self.assets else dataclasses.replace(self, assets=y.shape[1]), y

    def prepare(self, y: Numbers, x: Numbers | None = None) -> Data:
        xp = library_of(y)
        seen, x = ~xp.isnan(y), xp.zeros((len(y), 0), y.dtype)
        gaps = Gaps(None)
        if not is_traced(y):
            absent = np.isnan(np.asarray(y))
            lacking = absent.sum(axis=1)
            widest = int(np.max(lacking % y.shape[1], initial=0))
            gaps = Gaps.for_count(
                int(np.count_nonzero(lacking)), len(y), widest, find_spells(absent)
            )
        return on_device(Data(xp.where(seen, y, 0), seen.any(axis=1), x, seen=seen, gaps=gaps))

    def volatility(self, h: Numbers) -> Array:
        covariance = self.covariance({}, jnp.moveaxis(jnp.asarray(h), -1, 0))
        return jnp.sqrt(jnp.diagonal(covariance))

    def check(self) -> None:
        if self.assets is None:
            known = dataclasses.replace(self, assets=2, priors={}).parameters()
            check_names(self.priors_given(), known, "There is a prior for")
        elif arguments.as_count("assets", self.assets, 1) > self.max_assets:
            limit = f"{type(self).__name__} takes at most {self.max_assets} assets."
            raise ValueError(f"{limit} With {self.assets}, {self.too_large()}.")
        else:
            self.space()

    def tables(self, rows: list[str]) -> dict[str, Bool[np.ndarray, " rows"]]:
        """Which rows of a fit's summary go in each of its tables, by title."""
        return {"dynamics": np.ones(len(rows), bool)}

    def priors_given(self) -> list[str]:
        return [name for key in self.priors for name in ((key,) if isinstance(key, str) else key)]


def resized(model: Panel, origins: Sequence[int | None], **options: Any) -> Panel:
    """The model for other assets. `origins` has each one's old position, or None if it is new."""
    try:
        altered(model, assets=model.p + 1, _data_sizes=None).space()
    except ValueError:
        raise ValueError(
            "The assets cannot change, since a prior has numbers for each of them. Give priors "
            "that are the same for all."
        ) from None
    return dataclasses.replace(model, assets=len(origins), **options)


def seen_in(data: Data) -> Bool[Array, "*n p"]:
    return jnp.ones(data.y.shape, bool) if data.seen is None else data.seen


def rough_sizes(data: Data) -> Float[Array, " p"]:
    """Each asset's typical standard deviation."""
    counts = jnp.maximum(jnp.sum(seen_in(data), axis=0, dtype=data.y.dtype), 1)
    sizes = 1.25 * jnp.sum(jnp.abs(data.y), axis=0) / counts
    return jnp.where(sizes > 0, sizes, 1)


def rough_covariance(data: Data) -> Float[Array, "p p"]:
    """A positive definite estimate that one wild day cannot swamp."""
    size = rough_sizes(data)
    tame = jnp.clip(data.y / size, -3, 3)
    products = matmul(tame.T, tame) + 3 * jnp.eye(len(size), dtype=size.dtype)
    factor = size / jnp.sqrt(jnp.diag(products))
    return products * jnp.outer(factor, factor)


def pair_names(names: list[str]) -> list[str]:
    """Labels for the elements of a lower triangle without its diagonal."""
    return [f"{first},{second}" for i, first in enumerate(names) for second in names[i + 1 :]]


def covariance_of(
    model: Model,
    params: Params,
    h: Float[Numbers, "samples days *r"],
    w: Float[Numbers, "days m"] | None = None,
) -> Float[Array, "p p samples days"]:
    """The covariance of y_t. For one series it is a 1×1 matrix."""
    if model.is_multivariate:
        return cast(Panel, model).covariance(params, jnp.moveaxis(h, -1, 0))
    if model.has_moving_volatility or needs_law(model):
        daily: Callable = jax.vmap(partial(volatility_on, model, params), (1, 0), 1)
        return daily(h, w)[None, None] ** 2
    return model.volatility(h)[None, None] ** 2
