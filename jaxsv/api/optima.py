"""Maximum likelihood and the posterior mode, as users call them."""

from collections.abc import Mapping
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from jaxsv import likelihood
from jaxsv.inference.optimisation import Optimum, maximise
from jaxsv.inputs import zeros
from jaxsv.inputs.containers import as_frame
from jaxsv.inputs.observations import observe
from jaxsv.models import arguments
from jaxsv.models.arguments import Covariates
from jaxsv.models.base import Model
from jaxsv.models.handling import for_tracing, in_units_of
from jaxsv.models.parameters.space import check_names
from jaxsv.numerics.derivatives import without_derivative
from jaxsv.numerics.sharding import shardable
from jaxsv.runtime import devices

Start = Mapping[str, ArrayLike] | None


def maximum_likelihood(
    model: Model,
    y: object,
    *,
    x: object = None,
    w: object = None,
    realized: object = None,
    method: str = "grid",
    start: Start = None,
    key: PRNGKeyArray | None = None,
    particles: int | None = None,
) -> Optimum:
    """Find the maximum likelihood estimate (MLE), under `jit` and `vmap` too.

    `Fixed` parameters stay fixed, and a prior with bounds keeps its parameter within them.

    Args:
        model: A model, such as `jaxsv.SV()`.
        y: The returns, which get the checks of `fit` and its treatment of many zeros, unless
            they are traced.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.
        method: The likelihood: "grid" for quadrature, "laplace", "importance" for the simulated
            likelihood, or "qml" for the quasi-likelihood.
        start: Where some or all of the parameters begin.
        key: The JAX random key of "importance", which stays fixed. The default has the seed zero.
        particles: The number of paths that "importance" draws.

    Returns:
        `params` and their standard `errors`, by name; the (d, d) `covariance` of the free ones; the
        `log_likelihood` there; and whether the search `converged`.

    Examples:
        >>> best = jaxsv.maximum_likelihood(jaxsv.GARCH(), y)
        >>> sorted(best.params)
        ['alpha', 'gamma', 'omega']
    """
    given = Covariates(x, w, realized)
    return _optimum(model, y, given, method, start, key, particles, with_prior=False)


def posterior_mode(
    model: Model,
    y: object,
    *,
    x: object = None,
    w: object = None,
    realized: object = None,
    method: str = "grid",
    start: Start = None,
    key: PRNGKeyArray | None = None,
    particles: int | None = None,
) -> Optimum:
    """Find the parameters' posterior mode (MAP), with the latent path integrated out.

    The density is that of the parameters as they are named, with no Jacobian. Default priors are
    scaled to the data, as in `fit`.

    Args:
        model: A model, such as `jaxsv.SV()`.
        y: The returns, which get the checks of `fit` and its treatment of many zeros, unless
            they are traced.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.
        method: The likelihood: "grid" for quadrature, "laplace", "importance" for the simulated
            likelihood, or "qml" for the quasi-likelihood.
        start: Where some or all of the parameters begin.
        key: The JAX random key of "importance", which stays fixed. The default has the seed zero.
        particles: The number of paths that "importance" draws.

    Returns:
        `params` and their standard `errors`, by name; the (d, d) `covariance` of the free ones; the
        `log_likelihood` there; and whether the search `converged`.

    Examples:
        >>> best = jaxsv.posterior_mode(jaxsv.GARCH(), y)
        >>> best.covariance.shape
        (3, 3)
    """
    given = Covariates(x, w, realized)
    return _optimum(model, y, given, method, start, key, particles, with_prior=True)


@shardable
def _optimum(
    model: Model,
    y: object,
    given: Covariates,
    method: str,
    start: Start,
    key: PRNGKeyArray | None,
    particles: int | None,
    with_prior: bool,
) -> Optimum:
    devices.check_process()
    arguments.check_model(model)
    arguments.check_choice("method", method, (*likelihood.SMOOTH, "importance"))
    if method != "importance" and not (key is None and particles is None):
        raise ValueError(f"key and particles belong to method='importance', not to {method!r}.")
    if particles is not None:
        particles = arguments.as_count("particles", particles, 1)
    if not any(isinstance(part, jax.core.Tracer) for part in (y, *given)):
        y, given = _checked(model, y, given)
    model, data = arguments.sized(model, cast(ArrayLike, y), given)
    likelihood.check_method(model, method)
    check_names(start or {}, model.parameters(), "start has")
    if not model.space().size:
        raise ValueError("Every parameter is fixed, so there is nothing to optimise.")
    start = {name: jnp.asarray(value, data.y.dtype) for name, value in (start or {}).items()}
    data = without_derivative(data, "An optimum")
    if with_prior:
        model = in_units_of(model, data)
    key = jax.random.key(0) if key is None and method == "importance" else key
    model = for_tracing(model, data.y.dtype)
    return maximise(
        without_derivative(model, "An optimum"), data, start, key, method, particles, with_prior
    )


def _checked(model: Model, y: object, given: Covariates) -> tuple[np.ndarray, Covariates]:
    found = observe(model, y, given, strict=False)
    single = all(dtype == np.float32 for dtype in as_frame(y, "y").dtypes)
    values = found.y.to_numpy()
    if zeros.find_halts(values).any() or any(zeros.find(values, "auto")):  # they leave no maximum
        values = zeros.treat(found.y, "auto").to_numpy()
    return values.astype(np.float32 if single else float), found.covariates
