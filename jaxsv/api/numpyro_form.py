"""A model as a NumPyro distribution. NumPyro is imported only when one is asked for."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv import likelihood
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.handling import without_priors
from jaxsv.models.parameters.space import check_names


def as_numpyro(
    model: Model,
    params: Mapping[str, ArrayLike],
    n: int,
    *,
    x: Float[ArrayLike, "*batch n k"] | None = None,
    w: Float[ArrayLike, "*batch n m"] | None = None,
    method: str = "grid",
    points: int | None = None,
    key: PRNGKeyArray | None = None,
    particles: int | None = None,
) -> Any:
    """Make the NumPyro distribution of a whole series, with its latent path integrated out.

    It serves `numpyro.sample`, whether the series is observed or not, and `Predictive`.
    `sample_paths` recovers the path.

    Args:
        model: A model, such as `jaxsv.SV()`. Its own priors play no part.
        params: A value for each of the model's parameters, by name. Further leading axes make a
            batch of series, as under a `numpyro.plate`.
        n: The series' length.
        x: Regressors for the mean, with a row for each observation. A batch shares them,
            unless they have leading axes too, before those of the rows and the columns.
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
    covariates = tuple(map(_as_rows, (x, w)))
    given = arguments.Covariates(*(a if a is None else a[(0,) * (a.ndim - 2)] for a in covariates))
    model = arguments.as_table(model.for_params(params), given, n, arguments.common_dtype())[0]
    likelihood.check_method(model, method)
    known = model.parameters()
    check_names(params, known, "params has")
    if absent := [name for name in known if name not in params]:
        raise ValueError(f"params lacks {', '.join(absent)}.")
    batch = jnp.broadcast_shapes(
        *(jnp.shape(v)[: jnp.ndim(v) - len(known[k].shape)] for k, v in params.items()),
        *(own.shape[:-2] for own in covariates if own is not None),
    )
    if not batch:
        arguments.as_params(model, params, arguments.common_dtype(params))
    options = (("method", method), ("points", points), ("particles", particles))
    shapes = batch, (n, *model.observation_shape)
    arrays = {name: jnp.asarray(value) for name, value in params.items()}
    try:
        from jaxsv.api.numpyro_series import Series
    except ImportError as error:
        raise ImportError("as_numpyro needs NumPyro: pip install numpyro") from error
    return Series(without_priors(model), arrays, covariates, key, options, *shapes)


def _as_rows(values: ArrayLike | None) -> Float[Array, "*batch n k"] | None:
    if values is None:
        return None
    table = jnp.asarray(values if isinstance(values, jax.Array) else np.asarray(values, float))
    return table[:, None] if table.ndim == 1 else table
