"""An iteration for a factor model: each series by the whitened sampler, and then the loadings."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, PyTree

from jaxsv.families.factor import collapsed
from jaxsv.families.factor.collapsed import Days, Shocks
from jaxsv.families.factor.dynamics import levels_of
from jaxsv.families.factor.model import FactorSV
from jaxsv.families.factor.sampler import loadings_move, shears, start, sweep
from jaxsv.families.factor.sampler.loadings_move import MassMatrix
from jaxsv.families.factor.sampler.one_series import OneSeries
from jaxsv.families.factor.sampler.sweep import Series
from jaxsv.inference.chain import WORKING_PATHS
from jaxsv.models import padding
from jaxsv.models.abilities.panel import rough_sizes
from jaxsv.models.data import Data
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.pytrees import Scalar
from jaxsv.priors import Normal, NormalGamma, Prior
from jaxsv.samplers.base import Position, WarmStart, by_kind
from jaxsv.samplers.moves.adaptation import adapt_step_size
from jaxsv.samplers.moves.student_proposal import StudentProposal
from jaxsv.samplers.whitening import series_kernel
from jaxsv.samplers.whitening.series_kernel import WhitenedInfo, WhitenedState
from jaxsv.samplers.whitening.series_variables import Reference, at_level, point_at

METRIC_EVERY = 10


class SeriesTuning(NamedTuple):
    """Each has a row for each series. The first three are running moments of the draws."""

    path: Shocks
    variance: Shocks
    level: Float[Array, " m"]
    proposal: StudentProposal
    step_size: Float[Array, " m"]


class FactorTuning(NamedTuple):
    series: SeriesTuning
    metric: MassMatrix
    step_size: Float[Array, " 2"]  # for the loadings, and for the shears


class FactorState(NamedTuple):
    position: Position
    latest: tuple[
        Float[Array, "m d"], WhitenedInfo
    ]  # each series' coordinates and rates, to tune by
    tuning: FactorTuning


class FactorInfo(NamedTuple):
    path_acceptance: Scalar
    parameter_acceptance: Scalar
    loadings_acceptance: Scalar
    shear_acceptance: Scalar | None


def init(
    key: PRNGKeyArray, model: FactorSV, data: Data, position: Position, keep_path: bool = True
) -> FactorState:
    days, space, dtype = collapsed.days_of(data, model.factors), model.space(), data.y.dtype
    keys = jax.random.split(key, 2 + model.state_shape[0])
    rough = position if "h" in position else start.search(keys[0], model, data) | position
    if position and "h" not in position:
        rough["h"] = jnp.broadcast_to(levels_of(position), rough["h"].shape)
    rough = space.constrain(space.unconstrain(rough, dtype))[0] | {"h": rough["h"]}

    def settle(series: OneSeries, own: Data, params: Params, _: Series, key: Array) -> tuple:
        found, point, (reference, proposal, step_size) = series_kernel.init(
            key, series, own, params if position else {}
        )
        variance = cast(Array, reference.offsets)[0] ** 2
        tuning = SeriesTuning(reference.path, variance, reference.level, proposal, step_size)
        return point.frame.params, found["h"], (tuning, point.coordinates)

    prior = _loadings_prior(None, model, rough)
    moved, (tuning, coordinates) = _sweep(model, data, days, rough, prior, settle, keys[2:])
    metric, step_size = loadings_move.measure(model, days, moved), jnp.full(2, 0.2, dtype)
    latest = coordinates, WhitenedInfo(tuning.step_size, tuning.step_size)
    kept = {"h": position["h"]} if keep_path and "h" in position else {}
    return FactorState(moved | kept, latest, FactorTuning(tuning, metric, step_size))


def carried(model: FactorSV, state: FactorState) -> WarmStart:
    series, _, step_size = state.tuning
    tuning = series.proposal._asdict() | {"steps": series.step_size, "step_size": step_size}
    return WarmStart(*by_kind(model, state.position), tuning)


def resume(
    key: PRNGKeyArray, model: FactorSV, data: Data, old: WarmStart, known: Array
) -> FactorState:
    """Each path is drawn from a new Gaussian approximation, which copes with a crash."""
    state = init(key, model, data, old.params | old.daily, keep_path=False)
    proposal = StudentProposal(*(old.tuning[name] for name in StudentProposal._fields))
    series = state.tuning.series._replace(proposal=proposal, step_size=old.tuning["steps"])
    return state._replace(tuning=FactorTuning(series, state.tuning.metric, old.tuning["step_size"]))


def step(
    key: PRNGKeyArray, model: FactorSV, data: Data, state: FactorState
) -> tuple[FactorState, FactorInfo]:
    position, _, tuning = state
    keys = jax.random.split(key, 4 + model.state_shape[0])
    days = unscaled = collapsed.days_of(data, model.factors)
    if model.has_scales:
        sites = collapsed.sites_of(position, position["h"].T, days)
        rows = collapsed.rows_of(position["loadings"])
        scale = collapsed.Likelihood(sites, days, model.factors)(rows).draw_scale(
            keys[0], position["nu"]
        )
        unscaled = days._replace(y=days.y / jnp.sqrt(scale))
    prior = _loadings_prior(keys[1], model, position)
    extras = keys[4:], tuning.series
    position, latest = _sweep(model, data, unscaled, position, prior, _move_series, extras)
    shear_rate, (step_size, shear_step) = None, tuning.step_size
    if prior is not None and shears.possible(model).any():
        usual = tuning.metric.columns, tuning.series.path[model.p :]
        position, shear_rate = shears.move(
            keys[3], model, unscaled, position, prior, usual, shear_step
        )
    position, rate = loadings_move.move(
        keys[2], model, days, position, prior, tuning.metric, step_size
    )
    info = FactorInfo(latest[1][0].mean(), latest[1][1].mean(), rate, shear_rate)
    return FactorState(position, latest, tuning), info


def adapt(
    model: FactorSV,
    data: Data,
    state: FactorState,
    info: FactorInfo,
    iteration: Int[Array, ""],
    warmup: ArrayLike,
) -> FactorTuning:
    position, latest, (series, metric, step_size) = state
    days, count = collapsed.days_of(data, model.factors), iteration.astype(step_size.dtype)
    drawn, gain = sweep.levelled(model, position, rough_sizes(data)), 3 / (count + 20)
    gaps = drawn.paths - series.path
    tuned = jax.vmap(series_kernel.tuned, (0, 0, 0, 0, None))
    series = SeriesTuning(
        series.path + gain * gaps,
        series.variance + gain * (gaps**2 - series.variance),
        series.level + gain * (drawn.params["mu"] - series.level),
        *tuned(series.proposal, series.step_size, *latest, iteration),
    )

    def learn() -> MassMatrix:
        share, fresh = (
            jnp.minimum(METRIC_EVERY * gain, 1),
            loadings_move.measure(model, days, position),
        )
        return jax.tree.map(lambda old, new: old + share * (new - old), metric, fresh)

    metric = lax.cond(iteration % METRIC_EVERY == 0, learn, lambda: metric)
    rates = jnp.stack([rate for rate in info if rate is not None][2:])
    step_size = adapt_step_size(step_size, rates, count)
    return FactorTuning(series, metric, jnp.clip(step_size, 0.01, 1))


def _move_series(
    series: OneSeries, data: Data, params: Params, path: Series, extra: tuple[Array, SeriesTuning]
) -> tuple[Params, Series, tuple]:
    key, own = extra
    if series.held is not None:  # mu is then only an auxiliary variable, so draw it from its prior
        key, other = jax.random.split(key)
        idle = series.held + jax.random.normal(other, (), path.dtype)
        params = params | {"mu": jnp.where(jnp.isnan(idle), params["mu"], idle)}
    spread, zero = jnp.sqrt(jnp.minimum(own.variance, 4)), jnp.zeros_like(own.level)
    reference = Reference(own.path, jnp.stack([spread, -spread]), zero, zero, zero)
    reference = at_level(series, params, reference, own.level)
    point = point_at(series, data, reference, params, path)
    tuning = series_kernel.Tuning(reference, own.proposal, own.step_size)
    (_, point, _), info = series_kernel.step(key, series, data, WhitenedState({}, point, tuning))
    return (
        point.frame.params,
        padding.only_inside(data, point.path, own.path),
        (point.coordinates, info),
    )


def _sweep(
    model: FactorSV,
    data: Data,
    days: Days,
    position: Position,
    prior: Prior | None,
    move: sweep.Move,
    extras: PyTree,
) -> tuple[Position, tuple]:
    before = sweep.levelled(model, position, rough_sizes(data))
    after, extras = sweep.sweep(model, data, days, before, prior, move, extras)
    return position | sweep.unlevelled(after), extras


def _loadings_prior(key: PRNGKeyArray | None, model: FactorSV, position: Position) -> Prior | None:
    """A scale mixture becomes a normal: given a draw of its variances, or else their means."""
    space = model.space()
    if "loadings" not in space.slices:
        return None
    if not isinstance(prior := space.density("loadings"), NormalGamma):
        return prior
    if key is None:
        return Normal(0, prior.sd)
    return Normal(0, jnp.sqrt(prior.draw_variance(key, position["loadings"])))


def working_size(model: FactorSV, days: int) -> int:
    """Roughly the values that a chain works with. It moves a series at a time, and needs few."""
    return WORKING_PATHS // 3 * days * model.state_shape[0]
