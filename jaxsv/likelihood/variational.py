"""The Gaussian closest to the path's posterior, in the Kullback–Leibler sense.

Under it, the gradient of log p(y, h) has mean zero, and the mean Hessian is minus its precision.
That is the fixed point of efficient importance sampling (Richard and Zhang, 2007). As in Koopman,
Lucas and Scharth (2015), the means are taken by Gauss–Hermite quadrature at each step, here over
the pair (h_t, h_{t+1}), so that a transition may be nonlinear.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsv.likelihood.approximation import scoring_blocks
from jaxsv.likelihood.mode import find_mode
from jaxsv.models import padding
from jaxsv.models.abilities.path_density import step_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.matrices import small
from jaxsv.numerics.matrices.small import dot
from jaxsv.numerics.over_time import tridiagonal
from jaxsv.numerics.over_time.tridiagonal import Cholesky, Matrices, Staggered
from jaxsv.numerics.pytrees import Scalar, following, preceding, select

NODES = 5
MAX_ROUNDS = 60
MODE_TOLERANCE = 0.05
MAX_STEP = 1.0
DAMPING = 0.9
TANGENT_ROUNDS = 10  # each cuts the error in the fixed point's derivative by about four fifths


class PathGaussian(NamedTuple):
    """A mean, and the diagonal and subdiagonal blocks of a precision."""

    mean: Path
    diagonal: Matrices
    below: Matrices

    def cholesky(self) -> Cholesky:
        return tridiagonal.factor(self.diagonal, self.below)


class _Search(NamedTuple):
    good: PathGaussian  # the last one from which a step could be taken
    trial: PathGaussian
    rounds: Int[Array, ""]
    settled: Bool[Array, ""]


def search(model: Model, params: Params, data: Data, tolerance: float) -> PathGaussian:
    """Iterate from Laplace's approximation, until no mean moves by more than `tolerance`."""

    def improve(now: _Search) -> _Search:
        new = _improved(model, params, data, now.trial)
        distance = jnp.max(jnp.abs(new.mean - now.trial.mean))
        sound = jnp.isfinite(distance)
        onward = _between(now.trial, new, jnp.minimum(1, MAX_STEP / distance))
        return _Search(
            select(sound, now.trial, now.good),
            select(sound, onward, _between(now.good, now.trial, 0.5)),
            now.rounds + 1,
            (distance < tolerance) & (now.rounds > 0),
        )

    mode = find_mode(model, params, data, "scoring", MODE_TOLERANCE).position
    first = PathGaussian(mode, *scoring_blocks(model, params, data, mode))
    start = _Search(first, first, jnp.zeros((), jnp.int32), jnp.array(False))
    return lax.while_loop(lambda now: ~now.settled & (now.rounds < MAX_ROUNDS), improve, start).good


@jax.custom_jvp
def closest_gaussian(model: Model, params: Params, data: Data) -> PathGaussian:
    """The fixed point to within rounding, as a smooth function of its arguments."""
    return search(model, params, data, float(jnp.finfo(data.y.dtype).eps) ** 0.5)


@closest_gaussian.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[PathGaussian, PathGaussian]:
    """The tangent is the fixed point of the linearised iteration."""
    found = closest_gaussian(*primals)
    push = jax.jvp(partial(_improved, now=found), primals, tangents)[1]
    carry_on = jax.linearize(partial(_improved, *primals), found)[1]

    def iterate(tangent: PathGaussian, _: None) -> tuple[PathGaussian, None]:
        return jax.tree.map(jnp.add, carry_on(tangent), push), None

    return found, lax.scan(iterate, push, length=TANGENT_ROUNDS)[0]


def _between(start: PathGaussian, end: PathGaussian, share: Scalar | float) -> PathGaussian:
    return jax.tree.map(lambda a, b: a + share * (b - a), start, end)


def _improved(model: Model, params: Params, data: Data, now: PathGaussian) -> PathGaussian:
    """A damped Newton step, with derivatives that are averaged over `now`. NaN if there is none."""
    shape, mean = now.mean.shape[1:], now.mean
    spread, slope, inverse_root = _pairs(now)
    along, across, weights = (table.astype(mean.dtype) for table in _rule(shape))
    root, has_next = jax.vmap(small.invert_lower)(inverse_root), padding.has_next(data)
    times = jax.vmap(dot)

    def gradients(a: Array, b: Array) -> tuple[Path, Path]:
        deviation = jax.vmap(dot, (0, None))(spread, a)
        ahead = following(mean) + times(slope, deviation) + jax.vmap(dot, (0, None))(root, b)
        score = jax.grad(partial(step_log_density, model, params), (0, 1))
        return jax.vmap(score)(mean + deviation, ahead, data, has_next)

    def regress(values: Array, nodes: np.ndarray, inverse: Matrices) -> Matrices:
        """By Stein's lemma, the slope of a gradient on the state is its mean derivative."""
        terms = (
            jax.vmap(small.outer, (0, None))(values[k], weights[k] * nodes[k])
            for k in range(len(nodes))
            if nodes[k].any()
        )
        return times(small.total(terms), inverse)

    own, ahead = jax.vmap(gradients)(jnp.asarray(along), jnp.asarray(across))
    inverse_spread = jax.vmap(small.invert_lower)(spread)
    later = _symmetric(regress(ahead, across, inverse_root))
    below = regress(ahead, along, inverse_spread) - times(later, slope)
    earlier = _symmetric(regress(own, along, inverse_spread) - times(_turned(below), slope))
    first = model.initial(params)
    blocks = preceding(-later, first.precision) - earlier, -below

    means = (small.total(w * part[k] for k, w in enumerate(weights)) for part in (own, ahead))
    gradient = Staggered(*means, jax.grad(first.log_prob)(mean[0]))  # type: ignore[call-arg]
    step = tridiagonal.solve(tridiagonal.factor(*blocks), gradient)
    return _between(now, PathGaussian(mean + step, *blocks), DAMPING)


def _pairs(gaussian: PathGaussian) -> tuple[Matrices, Matrices, Matrices]:
    """Cholesky factors and a slope: δ_t = S a, and δ_{t+1} = K δ_t + T b. Returns S, K and T⁻¹."""
    above = preceding(_turned(gaussian.below), jnp.zeros_like(gaussian.below[0]))
    backwards = tridiagonal.factor(gaussian.diagonal[::-1], above[::-1])
    spread = jax.vmap(small.cholesky)(tridiagonal.marginal_covariances(backwards)[::-1])
    gain, root = (following(part[::-1]) for part in backwards)
    noise = jax.vmap(lambda own: small.inverse_root(dot(own.T, own)))(root)
    return spread, -_turned(gain), noise


def _rule(shape: tuple[int, ...]) -> tuple[Float[np.ndarray, "k *r"], ...]:
    """Nodes for a and for b, and their weights: a one-dimensional rule along each axis.

    Given h_t the log density is close to a quadratic in h_{t+1}, so two nodes will do for b.
    """
    size, (nodes, weights) = int(np.prod(shape)), np.polynomial.hermite_e.hermegauss(NODES)
    nodes, weights = (np.delete(part, NODES // 2) for part in (nodes, weights / weights.sum()))
    along, across = np.kron(np.eye(size), nodes).T, np.kron(np.eye(size), [-1, 1]).T
    weights = np.concatenate([np.tile(weights, size), np.full(2 * size, 0.5)])
    return (
        np.pad(along, ((0, len(across) + 1), (0, 0))).reshape(-1, *shape),
        np.pad(across, ((len(along), 1), (0, 0))).reshape(-1, *shape),
        np.append(weights, 1 - weights.sum()),
    )


def _turned(matrices: Matrices) -> Matrices:
    return matrices if matrices.ndim == 1 else matrices.mT


def _symmetric(matrices: Matrices) -> Matrices:
    return (matrices + _turned(matrices)) / 2
