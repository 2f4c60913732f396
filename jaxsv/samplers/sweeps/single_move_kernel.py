"""A baseline: one state at a time, given its neighbours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsv.likelihood.approximation import expand
from jaxsv.models import arguments
from jaxsv.models.abilities.path_density import step_terms
from jaxsv.models.base import Data, Model, Path
from jaxsv.models.several.multivariate import Multivariate
from jaxsv.models.several.whole_path import return_shocks
from jaxsv.numerics.matrices import small
from jaxsv.numerics.over_time.steady import autoregression_blocks
from jaxsv.numerics.over_time.tridiagonal import Matrices
from jaxsv.numerics.pytrees import following, preceding, where_rows
from jaxsv.samplers.moves import metropolis
from jaxsv.samplers.sweeps import gibbs
from jaxsv.samplers.sweeps.gibbs import GibbsSampler, GibbsState, Sweep
from jaxsv.samplers.sweeps.linear_dynamics import dynamics_of

Scalar = Float[Array, ""]
# Each state's mean, a root of its covariance, and that root's inverse.
_Proposal = tuple[Path, Matrices, Matrices]

NEWTON_STEPS = 2
WIDENING = 1.1  # the conditional's right tail is longer than its curvature suggests


class SingleMoveInfo(NamedTuple):
    path_acceptance: Scalar
    parameter_acceptance: Scalar | None
    scale_acceptance: Scalar | None


@dataclass(frozen=True, kw_only=True)
class SingleMove(GibbsSampler):
    """A Metropolis–Hastings move of each state, then of the parameters. It serves any model.

    The states at even times are independent given those at odd times, so they move together.
    For one series it mixes better than Jacquier, Polson and Rossi's, which the papers compare with.

    Args:
        delayed_rejection: the most proposals that a state, or a multivariate model's μ, φ or Σ,
            gets in an iteration. Ishihara, Omori and Asai use 5.
    """

    delayed_rejection: int = 1

    name = "single_move"

    def __post_init__(self) -> None:
        arguments.as_count("delayed_rejection", self.delayed_rejection, 1)

    def step(
        self, key: PRNGKeyArray, model: Model, data: Data, state: GibbsState
    ) -> tuple[GibbsState, SingleMoveInfo]:
        keys, stages = jax.random.split(key, 4), self.delayed_rejection
        sweep = gibbs.complete(keys[3], model, gibbs.begin(model, data, state.position))
        h, path_rate = move_states(keys[0], model, sweep, stages)
        sweep, parameter_rate = gibbs.move_all_parameters(
            keys[1], model, sweep._replace(h=h), state.tuning, stages, carry_path=False
        )
        sweep, scale_rate = gibbs.move_scales(keys[2], model, sweep)
        info = SingleMoveInfo(path_rate, parameter_rate, scale_rate)
        return state._replace(position=gibbs.finish(model, sweep)), info


def move_states(key: PRNGKeyArray, model: Model, sweep: Sweep, stages: int) -> tuple[Path, Scalar]:
    """Move each state once, with so many stages of delayed rejection."""
    params, data, h = sweep
    first, length = model.initial(params), len(h)
    noise_key, accept_key = jax.random.split(key)
    # Each state moves once, so both halves share one draw.
    noise = jax.random.normal(noise_key, (stages, *h.shape), h.dtype)
    log_uniforms = jnp.log(jax.random.uniform(accept_key, (stages, length), h.dtype))
    propose: Callable = _given_neighbours if isinstance(model, Multivariate) else _near_mode

    def half(h: Path, parity: Array) -> tuple[Path, Scalar]:
        active = jnp.arange(length) % 2 == parity
        centre, root, inverse_root = propose(model, sweep._replace(h=h), active)

        def log_weight(path: Path, z: Path) -> Float[Array, " n"]:
            terms = step_terms(model, params, data, path)
            local = terms + preceding(terms, first.log_prob(path[0]))
            return local + jax.vmap(small.dot)(z, z) / 2

        def candidate(z: Path) -> tuple[Path, Float[Array, " n"]]:
            path = where_rows(active, centre + jax.vmap(small.dot)(root, z), h)
            return path, log_weight(path, z)

        current = jax.vmap(small.dot)(inverse_root, h - centre)
        paths, weights = lax.map(candidate, jnp.concatenate([current[None], noise]))
        stage, probability = jax.vmap(metropolis.first_accepted, 1)(
            weights[1:] - weights[0], log_uniforms
        )
        moved = where_rows(stage > 0, paths[stage, jnp.arange(length)], h)
        return moved, jnp.sum(jnp.where(active, probability, 0))

    h, accepted = lax.scan(half, h, jnp.arange(2))
    return h, jnp.sum(accepted) / length


def _near_mode(model: Model, sweep: Sweep, active: Bool[Array, " n"]) -> _Proposal:
    params, data, h = sweep

    def improve(centre: Path, _: None) -> tuple[Path, Array]:
        terms = expand(model, params, data, centre)
        covariance = jax.vmap(small.inverse)(terms.precision()[0])
        step = jax.vmap(small.dot)(covariance, terms.gradient().total())
        return where_rows(active, centre + jnp.clip(step, -2, 2), h), covariance

    # The search starts from the neighbours, so that it does not depend on the state that moves.
    before = preceding(h, h[1] if len(h) > 1 else model.initial(params).mean)
    start = (before + following(h).at[-1].set(before[-1])) / 2
    centre, covariances = lax.scan(improve, where_rows(active, start, h), length=NEWTON_STEPS)
    root = WIDENING * jax.vmap(small.cholesky)(covariances[-1])
    return centre, root, jax.vmap(small.invert_lower)(root)


def _given_neighbours(model: Multivariate, sweep: Sweep, active: Bool[Array, " n"]) -> _Proposal:
    """The paper's N(γ_t, Γ_t): the state equation's conditional, with the day's own ε_t at zero."""
    (params, data, h), dynamics = sweep, dynamics_of(model, sweep.params)
    shocks = jnp.where(active, 0, return_shocks(model, params, data, h.T))
    kinds = autoregression_blocks(
        dynamics.phi, dynamics.weight, dynamics.first_weight, min(len(h), 3)
    )[0]
    roots = jnp.linalg.cholesky(jnp.linalg.inv(kinds))
    kind = np.minimum(np.arange(len(h)), 1)
    kind[-1] = len(kinds) - 1
    root, gradient = roots[kind], dynamics.gradient(params["mu"], h.T, shocks).T
    step = jax.vmap(small.dot)(root, jax.vmap(small.dot)(gradient, root))
    return h + step, root, jnp.linalg.inv(roots)[kind]
