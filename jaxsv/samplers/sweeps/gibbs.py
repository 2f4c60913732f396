"""Metropolis-within-Gibbs: the state, the start and the steps that the published samplers share."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, PRNGKeyArray

from jaxsv.likelihood.approximation import expand
from jaxsv.models.abilities.path_density import path_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.models.errors import latent_scales
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.family import family_of
from jaxsv.models.parameters.space import Coordinates, Params
from jaxsv.numerics.matrices import small
from jaxsv.numerics.over_time.tridiagonal import Matrices
from jaxsv.numerics.pytrees import Scalar, following, preceding, where_rows
from jaxsv.samplers.base import Position, Sampler, WarmStart
from jaxsv.samplers.moves import tailored
from jaxsv.samplers.moves.scales import Tilt, move_noise
from jaxsv.samplers.whitening.sampler import Whitened
from jaxsv.samplers.whitening.series_variables import whitened_level

# Each state's mean, a root of its covariance, and that root's inverse.
StateProposal = tuple[Path, Matrices, Matrices]

CONDITIONAL_SPACING = 0.2  # the path pins parameters down several times tighter than y does
NEWTON_STEPS = 2
WIDENING = 1.1  # a state's conditional has a longer right tail than its curvature suggests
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
        return super().obstacle(model) or moves_for(model).obstacle(model)

    def init(self, key: PRNGKeyArray, model: Model, data: Data, position: Position) -> GibbsState:
        """Start from the whitened sampler's Laplace fit, which spares a slow chain its burn-in."""
        space, start = model.space(), Whitened().init(key, model, data, {})
        path, spread = moves_for(model).path_and_spread(model, start)
        tuning = GibbsTuning(path, space.unconstrain(start.position, path.dtype), spread)
        fallback = {"scale": jnp.ones(len(path), path.dtype)} if scales_of(model) else {}
        fixed = {
            k: v for k, v in start.position.items() if k in space.parameters.keys() - space.slices
        }
        return GibbsState(fallback | start.position | position | fixed, tuning)

    def carried(self, model: Model, state: GibbsState) -> WarmStart:
        return super().carried(model, state)._replace(tuning={"centre": state.tuning.centre})

    def resume(
        self, key: PRNGKeyArray, model: Model, data: Data, old: WarmStart, known: Array
    ) -> GibbsState:
        state = super().resume(key, model, data, old, known)
        return state._replace(tuning=state.tuning._replace(centre=old.tuning["centre"]))


class GibbsMoves:
    """The steps of a sweep that a family may replace with better ones of its own."""

    def obstacle(self, model: Model) -> str | None:
        return None

    def path_and_spread(self, model: Model, start: Any) -> tuple[Path, Coordinates]:
        """A central path and the coordinates' spread, from the whitened sampler's first state."""
        path = latent_scales.split_states(model, start.position, start.tuning.reference.path)[0]
        spread = start.tuning.proposal.as_one().scale
        if level := whitened_level(model):
            spread = spread.at[model.space().slices[level]].multiply(start.point.frame.level_sd)
        return path, spread

    def complete(self, key: PRNGKeyArray, model: Model, sweep: Sweep) -> Sweep:
        """Impute any missing values that the other steps need, for this one sweep."""
        return sweep

    def move_all_parameters(
        self,
        key: PRNGKeyArray,
        model: Model,
        sweep: Sweep,
        tuning: GibbsTuning,
        stages: int,
        carry_path: bool,
    ) -> tuple[Sweep, Scalar | None]:
        """Given the path. `stages` is the most proposals, for moves with delayed rejection."""
        return move_parameters(key, model, sweep, tuning, model.parameters(), carry_path=carry_path)

    def propose_states(
        self, model: Model, sweep: Sweep, active: Bool[Array, " n"]
    ) -> StateProposal:
        """A normal for each active state given its neighbours, centred near its mode."""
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


def moves_for(model: Model) -> GibbsMoves:
    return (family_of(model).gibbs or GibbsMoves)()


def begin(model: Model, data: Data, position: Position) -> Sweep:
    params = {name: position[name] for name in model.parameters()}
    noise = scales_of(model).noise_of(params, position.get("scale"))
    return Sweep(params, data._replace(noise=noise), position["h"])


def finish(model: Model, sweep: Sweep) -> Position:
    position = sweep.params | {"h": sweep.h}
    scale = scales_of(model).scale_of(sweep.params, sweep.data.noise)
    return position if scale is None else position | {"scale": scale}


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
