"""What the published samplers share: their state, their start, and the moves given the path."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.models.abilities import latent_scales
from jaxsv.models.abilities.path_density import path_log_density
from jaxsv.models.abilities.scales import scales_of
from jaxsv.models.base import Data, Model, Path
from jaxsv.models.parameters.space import Coordinates, Params
from jaxsv.models.several import whole_path
from jaxsv.models.several.multivariate import Multivariate
from jaxsv.samplers.base import Carried, Position, Sampler
from jaxsv.samplers.moves import tailored
from jaxsv.samplers.moves.scales import Tilt, move_noise
from jaxsv.samplers.sweeps import conjugate_moves
from jaxsv.samplers.whitening.panel_kernel import JointState
from jaxsv.samplers.whitening.sampler import Whitened
from jaxsv.samplers.whitening.series_kernel import WhitenedState
from jaxsv.samplers.whitening.series_variables import whitened_level

Scalar = Float[Array, ""]
Series = Float[Array, " n"]

CONDITIONAL_SPACING = 0.2  # the path pins parameters down several times tighter than y does
LARGEST_GROUP = 6  # a fit costs the square of the number of coordinates that move together


class GibbsTuning(NamedTuple):
    path: Path  # near the posterior mean
    centre: Coordinates
    spread: Coordinates  # the coordinates' posterior standard deviations


class GibbsState(NamedTuple):
    """It holds nothing that depends on the data, but for tuning that affects only efficiency."""

    position: Position
    tuning: GibbsTuning
    log_weight: Scalar | None = None


class Sweep(NamedTuple):
    """The chain within an iteration. The scales are in `data`, as noise."""

    params: Params
    data: Data
    h: Path


@dataclass(frozen=True, kw_only=True)
class GibbsSampler(Sampler[GibbsState, tuple]):
    """A sampler that alternates between the path and the parameters."""

    def obstacle(self, model: Model) -> str | None:
        if isinstance(model, Multivariate):
            return conjugate_moves.obstacle(model)
        return super().obstacle(model)

    def init(self, key: PRNGKeyArray, model: Model, data: Data, position: Position) -> GibbsState:
        """Start from the whitened sampler's Laplace fit, which spares a slow chain its burn-in."""
        space, start = model.space(), Whitened().init(key, model, data, {})
        path, spread = _path_and_spread(model, cast(WhitenedState | JointState, start))
        tuning = GibbsTuning(path, space.unconstrain(start.position, path.dtype), spread)
        fallback = {"scale": jnp.ones(len(path), path.dtype)} if scales_of(model) else {}
        fixed = {
            k: v for k, v in start.position.items() if k in space.parameters.keys() - space.slices
        }
        return GibbsState(fallback | start.position | position | fixed, tuning)

    def carried(self, model: Model, state: GibbsState) -> Carried:
        return super().carried(model, state)._replace(tuning={"centre": state.tuning.centre})

    def resume(
        self, key: PRNGKeyArray, model: Model, data: Data, old: Carried, known: Array
    ) -> GibbsState:
        state = super().resume(key, model, data, old, known)
        return state._replace(tuning=state.tuning._replace(centre=old.tuning["centre"]))


def _path_and_spread(model: Model, start: WhitenedState | JointState) -> tuple[Path, Coordinates]:
    path = start.tuning.reference.path
    if isinstance(start, JointState):
        return path.T, jnp.linalg.norm(start.tuning.standardiser.root, axis=1)
    path = latent_scales.split_states(model, start.position, path)[0]
    spread = start.tuning.proposal.scale
    if level := whitened_level(model):
        spread = spread.at[model.space().slices[level]].multiply(start.point.frame.level_sd)
    return path, spread


def begin(model: Model, data: Data, position: Position) -> Sweep:
    params = {name: position[name] for name in model.parameters()}
    noise = scales_of(model).noise_of(params, position.get("scale"))
    return Sweep(params, data._replace(noise=noise), position["h"])


def complete(key: PRNGKeyArray, model: Model, sweep: Sweep) -> Sweep:
    """Draw a multivariate model's missing values, which serve for one sweep."""
    if not isinstance(model, Multivariate):
        return sweep
    return sweep._replace(data=whole_path.impute(key, model, *sweep))


def finish(model: Model, sweep: Sweep) -> Position:
    position = sweep.params | {"h": sweep.h}
    scale = scales_of(model).scale_of(sweep.params, sweep.data.noise)
    return position if scale is None else position | {"scale": scale}


def move_all_parameters(
    key: PRNGKeyArray,
    model: Model,
    sweep: Sweep,
    tuning: GibbsTuning,
    stages: int,
    carry_path: bool,
) -> tuple[Sweep, Scalar | None]:
    """The multivariate paper's moves, of so many stages each, or else the tailored ones."""
    if not isinstance(model, Multivariate):
        return move_parameters(key, model, sweep, tuning, model.parameters(), carry_path=carry_path)
    params, data, h = sweep
    keys = jax.random.split(key, 4)
    free = model.space().slices
    shocks, rates = whole_path.return_shocks(model, params, data, h.T), []
    for name, move, own_key in (
        ("mu", conjugate_moves.move_level, keys[0]),
        ("phi", conjugate_moves.move_persistence, keys[1]),
    ):
        if name in free:
            params, rate = move(own_key, model, params, h, shocks, stages)
            rates.append(rate)
    if "sigma" in free:
        moved, rate = conjugate_moves.move_shocks(keys[2], model, params, data, h, shocks, stages)
        params, h, rates = moved, h + (moved["mu"] - params["mu"]), [*rates, rate]
    sweep, tails_rate = move_parameters(keys[3], model, Sweep(params, data, h), tuning, ["nu"])
    rates += [] if tails_rate is None else [tails_rate]
    return sweep, jnp.mean(jnp.stack(rates)) if rates else None


def move_parameters(
    key: PRNGKeyArray,
    model: Model,
    sweep: Sweep,
    tuning: GibbsTuning,
    names: Iterable[str],
    *,
    carry_path: bool = False,
    tilt: Tilt | None = None,
) -> tuple[Sweep, Scalar | None]:
    """Move the named parameters given the path and the scales' noise.

    With `carry_path`, what is held fixed is the path's deviation from its level.
    """
    space, (params, data, h) = model.space(), sweep
    indices = space.indices(names)
    if not len(indices):
        return sweep, None

    def follow(moved: Params) -> Path:
        return h + model.initial(moved).mean - model.initial(params).mean if carry_path else h

    def log_density(coordinates: Coordinates) -> Scalar:
        moved, log_jacobian = space.constrain(coordinates)
        joint = path_log_density(model, moved, data, follow(moved))
        extra = jnp.sum(tilt(moved, data, follow(moved))) if tilt else 0
        return joint + extra + space.log_prior(moved) + log_jacobian

    coordinates = space.unconstrain(params, h.dtype)
    spacing = CONDITIONAL_SPACING * tuning.spread
    groups = np.array_split(indices, math.ceil(len(indices) / LARGEST_GROUP))
    rates = []
    for index, group in enumerate(groups):
        own_key = jax.random.fold_in(key, index)
        coordinates, rate = tailored.move(own_key, log_density, coordinates, group, spacing)
        rates.append(rate)
    moved = space.constrain(coordinates)[0]
    return Sweep(moved, data, follow(moved)), jnp.mean(jnp.stack(rates))


def move_scales(
    key: PRNGKeyArray, model: Model, sweep: Sweep, tilt: Tilt | None = None, repeats: int = 1
) -> tuple[Sweep, Scalar | None]:
    if sweep.data.noise is None:
        return sweep, None
    noise, rate = move_noise(key, model, *sweep, tilt, repeats)
    return sweep._replace(data=sweep.data._replace(noise=noise)), rate
