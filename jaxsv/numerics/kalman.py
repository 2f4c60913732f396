"""The Kalman filter and smoothers, for vector states and correlated noise.

    y_t     = d_t + Z_t α_t + G_t u_t
    α_{t+1} = c_t + T_t α_t + H_t u_t        u_t ~ N(0, I),  α_1 ~ N(a, P)

One disturbance drives both equations, so their noises have the covariance G_t H_t'. Any element
of y may be NaN, which is missing. Everything works under `jit`, `vmap` and `grad`.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsv.numerics.matrices import small
from jaxsv.numerics.matrices.small import dot, semidefinite_root
from jaxsv.numerics.over_time import recurrences
from jaxsv.numerics.pytrees import preceding, take

__all__ = ["LinearGaussian", "kalman_filter", "sample_backward", "sample_disturbances", "smooth"]

Observations = Float[ArrayLike, "n p"]


class LinearGaussian(NamedTuple):
    """A linear Gaussian state space model, whose two equations may share their noise.

        y_t = d_t + Z_t α_t + G_t u_t        α_{t+1} = c_t + T_t α_t + H_t u_t        u_t ~ N(0, I)

    The fields are the mean and covariance of α_1, and then Z, G, T, H, d and c. Each of those six
    is constant, or has a leading axis for time.
    """

    initial_mean: Float[Array, " m"]  # a
    initial_covariance: Float[Array, "m m"]  # P
    design: Float[Array, "*n p m"]  # Z
    observation_loading: Float[Array, "*n p q"]  # G
    transition: Float[Array, "*n m m"]  # T
    state_loading: Float[Array, "*n m q"]  # H
    observation_offset: Float[Array, "*n p"] | float = 0.0  # d
    state_offset: Float[Array, "*n m"] | float = 0.0  # c


class Moments(NamedTuple):
    mean: Float[Array, "n m"]
    covariance: Float[Array, "n m m"]


class Filtered(NamedTuple):
    predicted: Moments  # of α_t given the observations before t
    filtered: Moments  # of α_t given those up to t
    log_likelihoods: Float[Array, " n"]  # of y_t given those before it

    @property
    def log_likelihood(self) -> Float[Array, ""]:
        return jnp.sum(self.log_likelihoods, axis=-1)


class Smoothed(NamedTuple):
    states: Moments  # of α_t given all of y
    disturbances: Moments  # of u_t given all of y


class Draw(NamedTuple):
    states: Float[Array, "n m"]
    disturbances: Float[Array, "n q"]


class _Step(NamedTuple):
    """One step's system and data. A missing element has a row of zeros, and `absent` is one."""

    y: Array  # less its offset
    absent: Array
    Z: Array
    G: Array
    T: Array
    H: Array
    c: Array


class _Update(NamedTuple):
    """What the filter learns at one step, in the notation of de Jong and Shephard (1995)."""

    a: Array
    P: Array
    v: Array  # the innovation
    F_inverse: Array
    L: Array  # T − KZ
    J: Array  # H − KG
    log_likelihood: Array


@jax.jit
def kalman_filter(system: LinearGaussian, y: Observations) -> Filtered:
    """Run the Kalman filter.

    Args:
        system: The state space model.
        y: The observations, of shape (n, p). NaN is missing.

    Returns:
        The `predicted` and `filtered` states, each with a `mean` (n, m) and a `covariance` (n, m,
        m); each step's `log_likelihoods`; and their sum, `log_likelihood`.

    Examples:
        >>> from jaxsv.numerics import kalman
        >>> one = np.eye(1)
        >>> system = kalman.LinearGaussian(0 * one[0], one, one, np.eye(1, 2), one, np.eye(1, 2, 1))
        >>> kalman.kalman_filter(system, np.ones((5, 1))).filtered.mean.shape
        (5, 1)
    """
    first, steps = _unpack(system, y)
    updates = _forward(first, steps)
    filtered = jax.vmap(_filtered)(steps, updates)
    return Filtered(Moments(updates.a, updates.P), filtered, updates.log_likelihood)


@jax.jit
def smooth(system: LinearGaussian, y: Observations) -> Smoothed:
    """Run the Kalman state smoother and the disturbance smoother, in one backward pass.

    Args:
        system: The state space model.
        y: The observations, of shape (n, p). NaN is missing.

    Returns:
        The `states` and the `disturbances` given all of y, each with a `mean` and a `covariance`.

    Examples:
        >>> from jaxsv.numerics import kalman
        >>> one = np.eye(1)
        >>> system = kalman.LinearGaussian(0 * one[0], one, one, np.eye(1, 2), one, np.eye(1, 2, 1))
        >>> kalman.smooth(system, np.ones((5, 1))).disturbances.mean.shape
        (5, 2)
    """
    first, steps = _unpack(system, y)
    return _backward(steps, _forward(first, steps))


@jax.jit
def sample_backward(
    key: PRNGKeyArray, system: LinearGaussian, y: Observations
) -> Float[Array, "n m"]:
    """Draw the states by forward filtering and backward sampling (Carter and Kohn, 1994).

    The predicted covariances must be invertible. `sample_disturbances` has no such need.

    Args:
        key: A JAX random key.
        system: The state space model.
        y: The observations, of shape (n, p). NaN is missing.

    Returns:
        The states, of shape (n, m).

    Examples:
        >>> from jaxsv.numerics import kalman
        >>> one = np.eye(1)
        >>> system = kalman.LinearGaussian(0 * one[0], one, one, np.eye(1, 2), one, np.eye(1, 2, 1))
        >>> kalman.sample_backward(key, system, np.ones((5, 1))).shape
        (5, 1)
    """
    first, steps = _unpack(system, y)
    updates = _forward(first, steps)
    filtered = jax.vmap(_filtered)(steps, updates)
    noise = jax.random.normal(key, filtered.mean.shape, filtered.mean.dtype)

    def condition(
        now: Moments, update: _Update, ahead: Moments, noise_t: Array
    ) -> tuple[Array, Array]:
        shared = dot(update.P, update.L.T)  # the covariance of α_t and α_{t+1}, given y up to t
        gain = dot(shared, small.inverse(ahead.covariance))
        scatter = dot(semidefinite_root(now.covariance - dot(gain, shared.T)), noise_t)
        return gain, now.mean - dot(gain, ahead.mean) + scatter

    ahead = Moments(updates.a[1:], updates.P[1:])
    rows = jax.vmap(condition)(*take((filtered, updates), slice(-1)), ahead, noise[:-1])
    last = filtered.mean[-1] + dot(semidefinite_root(filtered.covariance[-1]), noise[-1])
    return jnp.concatenate([recurrences.affine(rows[0], rows[1], last, reverse=True), last[None]])


@jax.jit
def sample_disturbances(key: PRNGKeyArray, system: LinearGaussian, y: Observations) -> Draw:
    """Draw the disturbances and the states by Durbin and Koopman's (2002) simulation smoother.

    It simulates the system about zero, and adds the smoothed means given y less the simulation.

    Args:
        key: A JAX random key.
        system: The state space model.
        y: The observations, of shape (n, p). NaN is missing.

    Returns:
        The `states`, of shape (n, m), and the `disturbances`, of shape (n, q).

    Examples:
        >>> from jaxsv.numerics import kalman
        >>> one = np.eye(1)
        >>> system = kalman.LinearGaussian(0 * one[0], one, one, np.eye(1, 2), one, np.eye(1, 2, 1))
        >>> kalman.sample_disturbances(key, system, np.ones((5, 1))).states.shape
        (5, 1)
    """
    first, steps = _unpack(system, y)
    first_key, key = jax.random.split(key)
    dtype = steps.y.dtype
    start = dot(
        semidefinite_root(first.covariance), jax.random.normal(first_key, first.mean.shape, dtype)
    )
    noise = jax.random.normal(key, (len(steps.y), steps.H.shape[-1]), dtype)
    pushes = jax.vmap(dot)(steps.H, noise)
    states = recurrences.affine(steps.T, pushes, start, before=True)
    steps = steps._replace(
        y=steps.y - jax.vmap(dot)(steps.Z, states) - jax.vmap(dot)(steps.G, noise)
    )
    smoothed = _backward(steps, _forward(first, steps))
    return Draw(states + smoothed.states.mean, noise + smoothed.disturbances.mean)


def _unpack(system: LinearGaussian, y: Observations) -> tuple[Moments, _Step]:
    dtype = jnp.result_type(float, *jax.tree.leaves((system, y)))
    y, a, P, Z, G, T, H, d, c = (jnp.asarray(field, dtype) for field in (y, *system))
    if y.ndim != 2 or a.ndim != 1 or H.ndim < 2:
        raise ValueError("y must have shape (n, p), initial_mean (m,), and state_loading (m, q).")
    (n, p), m, q = y.shape, len(a), H.shape[-1]

    def over_time(name: str, value: Array, shape: tuple[int, ...]) -> Array:
        if value.shape not in (shape, (n, *shape)) and (value.ndim or len(shape) > 1):
            raise ValueError(f"{name} must have shape {shape} or {(n, *shape)}, not {value.shape}.")
        return jnp.broadcast_to(value, (n, *shape))

    if P.shape != (m, m):
        raise ValueError(f"initial_covariance must have shape {(m, m)}, not {P.shape}.")
    seen = ~jnp.isnan(y)
    return Moments(a, P), _Step(
        y=jnp.where(seen, y - over_time("observation_offset", d, (p,)), 0),
        absent=(~seen).astype(dtype),
        Z=jnp.where(seen[..., None], over_time("design", Z, (p, m)), 0),
        G=jnp.where(seen[..., None], over_time("observation_loading", G, (p, q)), 0),
        T=over_time("transition", T, (m, m)),
        H=over_time("state_loading", H, (m, q)),
        c=over_time("state_offset", c, (m,)),
    )


def _forward(first: Moments, steps: _Step) -> _Update:
    """The covariances, then the means. Each loop holds its recurrence and nothing else."""

    def gains(P: Array, s: _Step) -> tuple[Array, ...]:
        spread = dot(P, s.Z.T)
        F = dot(s.Z, spread) + dot(s.G, s.G.T) + jnp.diag(s.absent)
        F_inverse = small.inverse(F)
        K = dot(dot(s.T, spread) + dot(s.H, s.G.T), F_inverse)
        return F, F_inverse, K, s.T - dot(K, s.Z), s.H - dot(K, s.G)

    def widen(P: Array, s: _Step) -> tuple[Array, Array]:
        *_, L, J = gains(P, s)
        return dot(dot(L, P), L.T) + dot(J, J.T), P  # Joseph's form stays positive semi-definite

    def score(a: Array, F: Array, F_inverse: Array, s: _Step) -> tuple[Array, Array]:
        v = s.y - dot(s.Z, a)
        log_det = 2 * jnp.sum(jnp.log(jnp.diag(small.cholesky(F))))
        constant = jnp.sum(1 - s.absent) * math.log(2 * math.pi)
        return v, -0.5 * (dot(v, dot(F_inverse, v)) + log_det + constant)

    def deviate(base: Array, s: _Step) -> tuple[Array, Array, Array]:
        """The step for P − base, where base is the last noise's covariance. GG' may be singular."""
        _, F_inverse, _, L, _ = gains(base, s)
        return L, widen(base, s)[0] - dot(s.H, s.H.T), dot(s.Z.T, dot(F_inverse, s.Z))

    if recurrences.is_parallel():
        bases = preceding(jax.vmap(dot)(steps.H, steps.H.mT), first.covariance)
        P = bases + recurrences.riccati(*jax.vmap(deviate)(bases, steps))
    else:
        P = lax.scan(widen, first.covariance, steps)[1]
    F, F_inverse, K, L, J = jax.vmap(gains)(P, steps)
    pushes = steps.c + jax.vmap(dot)(K, steps.y)
    a = recurrences.affine(L, pushes, first.mean, before=True)
    v, log_likelihoods = jax.vmap(score)(a, F, F_inverse, steps)
    return _Update(a, P, v, F_inverse, L, J, log_likelihoods)


def _filtered(s: _Step, u: _Update) -> Moments:
    spread = dot(u.P, s.Z.T)
    gain = dot(spread, u.F_inverse)
    return Moments(u.a + dot(gain, u.v), u.P - dot(gain, spread.T))


def _backward(steps: _Step, updates: _Update) -> Smoothed:
    def news(loading: Array, u: _Update) -> tuple[Array, Array]:
        weighted = dot(loading.T, u.F_inverse)
        return dot(weighted, u.v), dot(weighted, loading)

    def carry_back(through: Array, later: tuple[Array, Array], own: tuple[Array, Array]) -> tuple:
        return own[0] + dot(through.T, later[0]), own[1] + dot(through.T, dot(later[1], through))

    def finish(
        s: _Step, u: _Update, later: tuple[Array, Array], own: tuple[Array, Array]
    ) -> Smoothed:
        r, N = carry_back(u.L, later, own)
        mean, explained = carry_back(u.J, later, news(s.G, u))
        states = Moments(u.a + dot(u.P, r), u.P - dot(dot(u.P, N), u.P))
        return Smoothed(states, Moments(mean, small.identity_like(explained) - explained))

    own = jax.vmap(news)(steps.Z, updates)
    later = (
        recurrences.affine(
            updates.L.mT, own[0], jnp.zeros_like(own[0][0]), reverse=True, before=True
        ),
        recurrences.congruent(updates.L.mT, own[1], reverse=True, before=True),
    )
    return jax.vmap(finish)(steps, updates, later, own)
