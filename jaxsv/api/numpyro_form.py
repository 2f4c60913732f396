"""A model as a NumPyro distribution. NumPyro is imported only when one is asked for."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv import likelihood
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.handling import without_priors
from jaxsv.models.parameters.space import check_names
from jaxsv.models.simulation import simulate


def as_numpyro(
    model: Model,
    params: Mapping[str, ArrayLike],
    n: int,
    *,
    x: Float[ArrayLike, "n k"] | None = None,
    w: Float[ArrayLike, "n m"] | None = None,
    method: str = "grid",
    points: int | None = None,
    key: PRNGKeyArray | None = None,
    particles: int | None = None,
) -> Any:
    """Make the NumPyro distribution of a whole series, with its latent path integrated out.

    It serves `numpyro.sample(..., obs=y)` and `Predictive`. `sample_paths` recovers the path.

    Args:
        model: A model, such as `jaxsv.SV()`. Its own priors play no part.
        params: A value for each of the model's parameters, by name. Further leading axes make a
            batch of series, as under a `numpyro.plate`.
        n: The series' length.
        x: Regressors for the mean, with a row for each observation. A batch shares them.
        w: Regressors for the log variance, likewise.
        method: The likelihood, as in `log_likelihood`. The default is exact, and "laplace" is an
            approximation that costs far less.
        points: The grid's nodes for each time step.
        key: A JAX random key, for a simulated likelihood. Of those, only "importance" suits NUTS.
        particles: The number of particles or paths of a simulated likelihood.

    Returns:
        A `numpyro.distributions.Distribution` with the event shape (n,), or (n, p) for several
        assets. NaN in an observation is missing.

    Raises:
        ImportError: If NumPyro is not installed.

    Examples:
        >>> jaxsv.as_numpyro(jaxsv.SV(), params, n=200).sample(key, (3,)).shape
        (3, 200)
    """
    n = arguments.as_count("n", n, 1)
    arguments.check_model(model)
    likelihood.check_options(method, points, key, particles)
    if model.has_realized:
        raise ValueError(f"{model} observes two series. Give numpyro.factor its log_likelihood.")
    given = arguments.Covariates(x, w)
    model = arguments.as_table(model.for_params(params), given, n, arguments.common_dtype())[0]
    likelihood.check_method(model, method)
    known = model.parameters()
    check_names(params, known, "params has")
    if absent := [name for name in known if name not in params]:
        raise ValueError(f"params lacks {', '.join(absent)}.")
    batch = jnp.broadcast_shapes(
        *(jnp.shape(v)[: jnp.ndim(v) - len(known[k].shape)] for k, v in params.items())
    )
    if not batch:
        arguments.as_params(model, params, arguments.common_dtype(params))
    options = (("method", method), ("points", points), ("particles", particles))
    shapes = batch, (n, *model.observation_shape)
    arrays = {name: jnp.asarray(value) for name, value in params.items()}
    return _distribution_class()(without_priors(model), arrays, (x, w), key, options, *shapes)


@functools.cache
def _distribution_class() -> type:
    try:
        from numpyro.distributions import Distribution, constraints
    except ImportError as error:
        raise ImportError("as_numpyro needs NumPyro: pip install numpyro") from error

    class RealOrMissing(type(constraints.real)):  # type: ignore[misc]
        def __call__(self, value: Array) -> Array:
            return ~jnp.isinf(value)

    class Series(Distribution):
        pytree_data_fields = ("model", "params", "covariates", "key")
        pytree_aux_fields = ("options",)

        def __init__(
            self,
            model: Model,
            params: dict,
            covariates: tuple,
            key: Any,
            options: tuple,
            *shapes: Any,
        ) -> None:
            self.model, self.params, self.covariates = model, params, covariates
            self.key, self.options = key, options
            super().__init__(*shapes)

        @property
        def support(self) -> Any:
            return constraints.independent(RealOrMissing(), len(self.event_shape))

        def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
            def one(params: dict, key: PRNGKeyArray) -> Array:
                x, w = self.covariates
                return simulate(key, self.model, params, self.event_shape[0], x=x, w=w).y

            shape = (*sample_shape, *self.batch_shape)
            return self._over(one, shape, jax.random.split(key, shape))

        def log_prob(self, value: Any, intermediates: Any = None) -> Array:
            def one(params: dict, y: Array) -> Array:
                (x, w), options = self.covariates, dict(self.options)
                return likelihood.log_likelihood(
                    self.model, params, y, x=x, w=w, key=self.key, **options
                )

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
            params = {
                k: jnp.broadcast_to(v, shape + known[k].shape) for k, v in self.params.items()
            }
            for _ in shape:
                function = jax.vmap(function)
            return function(params, values)

    return Series
