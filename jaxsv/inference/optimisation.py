"""Maximum likelihood and the posterior mode, by Optax's L-BFGS (Liu and Nocedal, 1989)."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsv import likelihood
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.handling import coordinate_units
from jaxsv.models.parameters.space import Coordinates, Params, joined
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.pytrees import Scalar
from jaxsv.numerics.symmetric import matmul
from jaxsv.runtime.programs import program

Square = Float[Array, "d d"]

PASSES = 4  # each measures the curvature, and then climbs in the coordinates that it whitens
MAX_ITERATIONS = 60
FIRST_SD = 0.1


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Optimum:
    params: Params
    errors: Params  # standard errors, from the curvature; NaN unless it is that of a maximum
    covariance: Square  # of the free parameters' elements, in the model's order
    log_likelihood: Scalar
    converged: Bool[Array, ""]


@program("method", "particles", "with_prior")
@full_precision
def maximise(
    model: Model,
    data: Data,
    start: Params,
    key: PRNGKeyArray | None,
    method: str,
    particles: int | None,
    with_prior: bool,
) -> Optimum:
    space, dtype = model.space(), data.y.dtype
    tolerance = max(1e-4, 200 * float(jnp.finfo(dtype).eps) ** 0.5 * (dtype == jnp.float32))
    spacing = max(1e-3, tolerance)  # both in standard errors

    @jax.jit
    def loss(free: Coordinates) -> Scalar:
        params = space.constrain(free)[0]
        value = likelihood.evaluate(model, params, data, method, particles, key)
        return -value - (space.log_prior(params) if with_prior else 0)

    def improve(carry: tuple[Coordinates, Square], _: None) -> tuple[tuple, tuple]:
        free, root = carry
        shifts = spacing * jnp.concatenate([0 * root.T[:1], root.T, -root.T])
        values, slopes = lax.map(jax.value_and_grad(loss), free + shifts)
        ahead, behind = jnp.split(matmul(slopes[1:], root), 2)
        curvatures, turn = jnp.linalg.eigh((ahead - behind) / (2 * spacing))
        fitted = matmul(root, turn) * lax.rsqrt(jnp.abs(curvatures))
        wide = jnp.maximum(
            1, jnp.max(jnp.abs(fitted) / (10 * jnp.max(jnp.abs(root), 1, keepdims=True)), 0)
        )
        root = jnp.where(jnp.isfinite(fitted).all(), fitted / wide, root)
        slope = matmul(slopes[0], root)
        step = _descend(lambda w: loss(free + matmul(root, w)), values[0], slope, tolerance)
        measured = jnp.where(curvatures[0] > 0, fitted, jnp.nan)
        return (free + matmul(root, step), root), (
            free,
            values[0],
            measured,
            matmul(slopes[0], measured),
        )

    first = (
        space.unconstrain(model.guess(data) | start, dtype),
        FIRST_SD * jnp.diag(coordinate_units(model, data)),
    )
    free, value, root, slope = (a[-1] for a in lax.scan(improve, first, length=PASSES)[1])
    params = space.constrain(free)[0]
    root = matmul(jax.jacfwd(lambda at: joined(space.constrain(at)[0], space.slices))(free), root)
    sd, errors = jnp.linalg.norm(root, axis=1), jax.tree.map(jnp.zeros_like, params)
    errors |= {name: sd[part].reshape(params[name].shape) for name, part in space.slices.items()}
    log_likelihood = -value - (space.log_prior(params) if with_prior else 0)
    converged = jnp.linalg.norm(slope) < 10 * tolerance
    return Optimum(params, errors, matmul(root, root.T), log_likelihood, converged)


def _descend(loss: Callable, value: Scalar, slope: Coordinates, tolerance: float) -> Coordinates:
    """L-BFGS from the origin, where the loss and its gradient are known."""
    import optax  # slow to import

    solver = optax.lbfgs(memory_size=20)

    def step(carry: tuple) -> tuple:
        point, state, value, slope, count, _ = carry
        change, state = solver.update(slope, state, point, value=value, grad=slope, value_fn=loss)
        lower, slope = (optax.tree.get(state, name) for name in ("value", "grad"))
        return (
            jnp.where(lower <= value, point + change, point),
            state,
            lower,
            slope,
            count + 1,
            lower < value,
        )

    def unfinished(carry: tuple) -> Array:
        return (jnp.linalg.norm(carry[3]) > tolerance) & (carry[4] < MAX_ITERATIONS) & carry[5]

    origin = jnp.zeros_like(slope)
    return lax.while_loop(unfinished, step, (origin, solver.init(origin), value, slope, 0, True))[0]
