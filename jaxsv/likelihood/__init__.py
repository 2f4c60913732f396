"""The likelihood of the parameters, with the latent path integrated out."""

from collections.abc import Mapping
from typing import cast

import jax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv.likelihood import guided, importance, particle, quasi
from jaxsv.likelihood.grid import grid_log_likelihood
from jaxsv.likelihood.laplace import laplace_log_likelihood
from jaxsv.models import arguments
from jaxsv.models.abilities.recursive import exact_log_likelihood
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.sharding import shardable

SMOOTH = ("grid", "laplace", "qml")
RANDOM = ("bootstrap", "auxiliary", "guided", "importance")


@shardable
def log_likelihood(
    model: Model,
    params: Mapping[str, ArrayLike],
    y: Float[ArrayLike, "n *p"],
    *,
    x: Float[ArrayLike, "n k"] | None = None,
    w: Float[ArrayLike, "n m"] | None = None,
    realized: Float[ArrayLike, " n"] | None = None,
    method: str = "grid",
    points: int | None = None,
    key: PRNGKeyArray | None = None,
    particles: int | None = None,
) -> Float[Array, ""]:
    """Compute log p(y | params), with the latent path integrated out.

    It is differentiable in `params` and `y`. With `realized=`, it is the density of y and log r
    together. For GARCH, EGARCH and BEKK, every method but "qml" gives the exact value.

    Args:
        model: A model, such as `jaxsv.SV()`.
        params: A value for each of the model's parameters, by name.
        y: The observations, of shape (n,), or (n, p) for several assets. NaN is missing.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.
        method: "grid", an exact quadrature filter for a scalar state; "laplace", an approximation
            for any model; "qml", the Gaussian quasi-likelihood of log y²; or the logarithm of an
            unbiased estimate, for any model, from a "bootstrap" or "auxiliary" particle filter, or
            far more precisely from "guided" particles or by "importance" sampling of whole paths.
            The last is smooth at a fixed key; `importance_sampling` gives its weights too.
        points: The grid's nodes for each time step. By default it takes as many as it needs, up to
            2,240, and returns NaN rather than an inexact value.
        key: A JAX random key, for the methods with particles.
        particles: Their number. A filter takes 10,000 by default, "guided" takes 200, and
            "importance" takes 320 paths.

    Returns:
        The log-likelihood, as a scalar array. An estimate whose weights have collapsed onto a few
        particles would be far too low, and is NaN.

    Examples:
        >>> slope = jax.grad(jaxsv.log_likelihood, 1)(jaxsv.SV(), params, y, method="qml")
        >>> sorted(slope)
        ['mu', 'phi', 'sigma']
    """
    points, particles = check_options(method, points, key, particles)
    model, checked, data = arguments.as_problem(
        model, params, y, arguments.Covariates(x, w, realized)
    )
    check_method(model, method)
    if method == "grid" and points and model.has_latent_path:
        arguments.as_samples("points", points, 8, points + len(data.y))
    if method in RANDOM and particles:
        arguments.as_samples("particles", particles, 1, particle.values_per_particle(model))
    return evaluate(model, checked, data, method, points if method == "grid" else particles, key)


def check_options(
    method: str, points: int | None, key: PRNGKeyArray | None, particles: int | None
) -> tuple[int | None, int | None]:
    arguments.check_choice("method", method, SMOOTH + RANDOM)
    if points is not None:
        points = arguments.as_count("points", points, 8)
    if particles is not None:
        particles = arguments.as_count("particles", particles, 1)
    if method in RANDOM and key is None:
        raise ValueError(f"method={method!r} is random, so it needs key=jax.random.key(seed).")
    return points, particles


def check_method(model: Model, method: str) -> None:
    arguments.check_likelihood(model, "likelihood")
    if method == "qml" and (obstacle := quasi.obstacle(model)):
        raise ValueError(f"The quasi-likelihood cannot serve {obstacle}. Try method='laplace'.")
    if method == "grid" and model.state_shape and model.has_latent_path:
        raise ValueError(
            f"The grid needs a scalar state, and that of {model} is a vector. "
            "Choose method='laplace', or 'importance' or 'guided' with a key."
        )


@jax.jit(static_argnames=("method", "size", "raw"))
@full_precision
def evaluate(
    model: Model,
    params: Params,
    data: Data,
    method: str,
    size: int | None = None,
    key: PRNGKeyArray | None = None,
    raw: bool = False,
) -> Float[Array, ""]:
    """`log_likelihood` for checked arguments. `size` counts points or particles.

    A `raw` estimate is never NaN for its weights, and is for those who average many and judge that.
    """
    if not model.has_latent_path:
        return exact_log_likelihood(model, params, data)
    if method == "grid":
        return grid_log_likelihood(model, params, data, size)
    if method == "laplace":
        return laplace_log_likelihood(model, params, data)
    if method == "qml":
        return quasi.quasi_log_likelihood(model, params, data)
    key = cast(PRNGKeyArray, key)
    if method == "guided":
        both = guided.guided_log_likelihood(key, model, params, data, size or guided.PARTICLES)
        return both[not raw]
    if method == "importance":
        value, judged = importance.weigh_paths(key, model, params, data, size)
        return value if raw else judged.log_likelihood
    state = particle.start(model, params, data, size or particle.PARTICLES)
    found = particle.run_filter(key, model, params, data, state, method, False)
    return (found if raw else particle.unless_collapsed(found)).log_likelihood
