"""BlackJAX's No-U-Turn sampler (NUTS; Hoffman and Gelman, 2014), for an exact likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.models import padding
from jaxsv.models.abilities.recursive import Recursive, exact_log_likelihood
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.handling import coordinate_units
from jaxsv.models.parameters.space import Coordinates
from jaxsv.samplers.base import Position, Sampler, WarmStart, by_kind
from jaxsv.samplers.moves.metropolis import finite_or_impossible

Density = Callable[[Coordinates], Float[Array, ""]]

ADAPTATION_STEPS = 400
TARGET_ACCEPTANCE = 0.9
MAX_DOUBLINGS = 8
STARTS = 200
GUESS_CREDIT = 20.0  # by how much another start's log density must beat the guess's


class NUTSState(NamedTuple):
    position: Position
    tuning: dict[str, Array]  # the step size and the inverse mass matrix


class NUTSInfo(NamedTuple):
    acceptance: Float[Array, ""]
    divergence: Float[Array, ""]


@dataclass(frozen=True, kw_only=True)
class NUTS(Sampler[NUTSState, NUTSInfo]):
    """BlackJAX's No-U-Turn sampler, for GARCH, EGARCH and BEKK.

    It tunes its step size and a dense mass matrix for 400 iterations as it starts.
    """

    name = "nuts"

    def obstacle(self, model: Model) -> str | None:
        return "a model with a latent path" if model.has_latent_path else None

    def padded(self, data: Data) -> Data:
        return padding.with_missing_days(data)

    def carried(self, model: Model, state: NUTSState) -> WarmStart:
        return WarmStart(by_kind(model, state.position)[0], {}, state.tuning)

    def resume(
        self, key: PRNGKeyArray, model: Model, data: Data, old: WarmStart, known: Array
    ) -> NUTSState:
        free = model.space().unconstrain(old.params, data.y.dtype)
        return NUTSState(_position(model, data, free), old.tuning)

    def init(self, key: PRNGKeyArray, model: Model, data: Data, position: Position) -> NUTSState:
        import blackjax  # slow to import

        space, tuning = model.space(), {}
        free = space.unconstrain(model.guess(data), data.y.dtype)
        if space.size:
            density, units = _in_units(model, data)
            free = _best_start(density, free / units)
            (state, found), _ = blackjax.window_adaptation(
                blackjax.nuts,
                density,
                is_mass_matrix_diagonal=False,
                initial_step_size=0.05,
                target_acceptance_rate=TARGET_ACCEPTANCE,
                max_num_doublings=MAX_DOUBLINGS,
            ).run(key, free, ADAPTATION_STEPS)
            free = state.position * units
            tuning = {k: found[k] for k in ("step_size", "inverse_mass_matrix")}
        free = space.unconstrain(position, free.dtype) if position else free
        return NUTSState(_position(model, data, free), tuning)

    def step(
        self, key: PRNGKeyArray, model: Model, data: Data, state: NUTSState
    ) -> tuple[NUTSState, NUTSInfo]:
        import blackjax

        free = model.space().unconstrain(state.position, data.y.dtype)
        if not len(free):
            return state, NUTSInfo(free.sum() + 1, free.sum())
        density, units = _in_units(model, data)
        kernel = blackjax.nuts(density, **state.tuning, max_num_doublings=MAX_DOUBLINGS)
        moved, info = kernel.step(key, kernel.init(free / units))
        rates = (rate.astype(free.dtype) for rate in (info.acceptance_rate, info.is_divergent))
        position = _position(model, data, moved.position * units)
        return state._replace(position=position), NUTSInfo(*rates)


@jax.jit
def log_posterior(model: Model, data: Data, free: Coordinates) -> Float[Array, ""]:
    params, log_jacobian = model.space().constrain(free)
    log_prior = model.space().log_prior(params) + log_jacobian
    return finite_or_impossible(exact_log_likelihood(model, params, data) + log_prior)


def _in_units(model: Model, data: Data) -> tuple[Density, Coordinates]:
    """The density of coordinates that are free of the data's units, as the adaptation assumes."""
    units = coordinate_units(model, data)
    return lambda free: log_posterior(model, data, free * units), units


def _best_start(density: Density, guess: Coordinates) -> Coordinates:
    """Priors can push the guess to where the recursion explodes, and NUTS never leaves there."""
    spreads = np.linspace(0, 3, STARTS)[:, None]
    offsets = spreads * np.random.default_rng(0).normal(size=(STARTS, len(guess)))
    starts = guess + offsets.astype(guess.dtype)
    densities = jax.lax.map(density, starts)
    return starts[jnp.argmax(densities.at[0].add(GUESS_CREDIT))]


def _position(model: Model, data: Data, free: Coordinates) -> Position:
    params = model.space().constrain(free)[0]
    return params | {"h": cast(Recursive, model).path(params, data)}
