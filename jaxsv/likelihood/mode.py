"""The latent path's posterior mode, by Newton steps or by Omori and Watanabe's (2008) scoring."""

from collections.abc import Mapping
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxsv.likelihood.approximation import flat_path, scoring_blocks
from jaxsv.models import arguments
from jaxsv.models.abilities.path_density import (
    path_gradient,
    path_log_density,
    step_log_density,
    steps_of,
)
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.models.errors.latent_scales import ScalesAsStates
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.numerics import newton
from jaxsv.numerics.over_time import tridiagonal
from jaxsv.numerics.over_time.tridiagonal import Matrices
from jaxsv.numerics.pytrees import preceding
from jaxsv.numerics.sharding import shardable

Method = Literal["newton", "scoring"]
MAX_ITERATIONS = 200


class PathMode(NamedTuple):
    h: Path
    scale: Float[Array, " n"] | None
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]


@shardable
def path_mode(
    model: Model,
    params: Mapping[str, ArrayLike],
    y: Float[ArrayLike, " n"],
    *,
    x: Float[ArrayLike, "n k"] | None = None,
    w: Float[ArrayLike, "n m"] | None = None,
    realized: Float[ArrayLike, " n"] | None = None,
    method: Method = "newton",
) -> PathMode:
    """Find the mode of the latent path's posterior, p(h | y, params).

    Each step is halved until the density does not fall. Scales λ_t that cannot be integrated out in
    closed form are maximised over too, in the standardised form that the samplers use. It works
    under `jit` and `vmap`, and its derivative comes from the implicit function theorem.

    Args:
        model: A model, such as `jaxsv.SV()`.
        params: A value for each of the model's parameters, by name.
        y: The observations, of shape (n,), or (n, p) for several assets. NaN is missing.
        x: Regressors for the mean, with a row for each observation.
        w: Regressors for the log variance, with a row for each observation.
        realized: The realized variances, for `SV(realized=True)`. NaN is missing.
        method: "scoring" steps use a positive definite information matrix, after Omori and Watanabe
            (2008). "newton" steps use the Hessian wherever that is negative definite.

    Returns:
        The path `h`; any `scale` λ_t; the number of `iterations`; and whether the search
        `converged`.

    Examples:
        >>> bool(jaxsv.path_mode(jaxsv.SV(), params, y).converged)
        True
    """
    arguments.check_choice("method", method, ("newton", "scoring"))
    model, checked, data = arguments.as_problem(
        model, params, y, arguments.Covariates(x, w, realized)
    )
    arguments.check_latent(model, "path_mode")
    arguments.check_likelihood(model, "path_mode")
    scales, joint = scales_of(model), ScalesAsStates(inner=model)
    path, iterations, converged = _mode(joint if scales.needed else model, checked, data, method)
    h, noise = joint.split(path) if scales.needed else (path, None)
    scale = scales.scale_of(checked, noise)
    return PathMode(h, scale, iterations, converged)


@partial(jax.jit, static_argnames="method")
def _mode(model: Model, params: Params, data: Data, method: Method) -> tuple[Path, Array, Array]:
    best = find_mode(*jax.lax.stop_gradient((model, params, data)), method)
    return following_mode(model, params, data, best.position), best.iterations, best.converged


@jax.custom_jvp
def following_mode(model: Model, params: Params, data: Data, mode: Path) -> Path:
    """A mode that has been found, with its derivative in the other arguments."""
    return mode


@following_mode.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Path, Path]:
    """The gradient stays zero as the mode moves. The rule can itself be differentiated."""
    (model, params, data, _), h = primals, following_mode(*primals)
    push = jax.jvp(lambda m, p, d: path_gradient(m, p, d, h).total(), primals[:3], tangents[:3])[1]
    return h, tridiagonal.solve(tridiagonal.factor(*negative_hessian(model, params, data, h)), push)


@partial(jax.jit, static_argnames=("method", "tolerance"))
def find_mode(
    model: Model, params: Params, data: Data, method: Method, tolerance: float = 0
) -> newton.Maximum:
    def direction(h: Path) -> Path:
        cholesky = tridiagonal.factor(*curvature(model, params, data, h, method))
        return tridiagonal.solve(cholesky, path_gradient(model, params, data, h))

    start = flat_path(model, params, len(data.y))
    return newton.maximise(
        partial(path_log_density, model, params, data),
        direction,
        start,
        tolerance=max(tolerance, float(jnp.finfo(start.dtype).eps) ** 0.4),
        max_iterations=MAX_ITERATIONS,
    )


def curvature(
    model: Model, params: Params, data: Data, h: Path, method: Method
) -> tuple[Matrices, Matrices]:
    """Positive definite blocks: for "newton", minus the Hessian's if they will do."""
    if method == "scoring":
        return scoring_blocks(model, params, data, h)
    blocks = negative_hessian(model, params, data, h)
    definite = jnp.isfinite(tridiagonal.factor(*blocks).inverse_root).all()
    return jax.lax.cond(definite, lambda: blocks, lambda: scoring_blocks(model, params, data, h))


def negative_hessian(
    model: Model, params: Params, data: Data, h: Path
) -> tuple[Matrices, Matrices]:
    """The diagonal and subdiagonal blocks, for log p(y, h | params)."""
    if model.has_path_forms:
        return tridiagonal.probe(
            jax.linearize(jax.grad(lambda h: -path_log_density(model, params, data, h)), h)[1], h
        )

    def blocks(*step: PyTree[Array]) -> tuple[Array, Array, Array]:
        (own, _), (across, ahead) = jax.hessian(partial(step_log_density, model, params), (0, 1))(
            *step
        )
        return -own, -across, -ahead

    own, below, ahead = jax.vmap(blocks)(*steps_of(h, data))
    return own + preceding(ahead, model.initial(params).precision), below
