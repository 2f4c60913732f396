"""An iteration for a factor model, as a partially collapsed Gibbs sampler.

The factors' log variances and a few pivotal assets move with the factors integrated out. Then the
factors are drawn, and all other assets move at once, given them.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsv.families.factor import collapsed
from jaxsv.families.factor.collapsed import Daily
from jaxsv.families.factor.dynamics import levels_of
from jaxsv.families.factor.model import FactorSV
from jaxsv.families.factor.sampler import (
    loadings_move,
    ordinary,
    pivotal,
    regressions,
    shears,
    start,
    sweep,
)
from jaxsv.families.factor.sampler.loadings_move import MassMatrix
from jaxsv.families.factor.sampler.one_series import OneSeries
from jaxsv.families.factor.sampler.pivotal import Latest, SeriesTuning
from jaxsv.families.factor.sampler.shears import Paths
from jaxsv.families.factor.sampler.sweep import Series
from jaxsv.inference.chain import WORKING_PATHS
from jaxsv.models import padding
from jaxsv.models.abilities.panel import rough_sizes
from jaxsv.models.data import Data
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.pytrees import Scalar, put
from jaxsv.priors import Normal, NormalGamma, Prior
from jaxsv.samplers.base import Position, WarmStart, by_kind
from jaxsv.samplers.moves.adaptation import adapt_step_size
from jaxsv.samplers.moves.student_proposal import StudentProposal
from jaxsv.samplers.whitening import series_kernel
from jaxsv.samplers.whitening.series_kernel import WhitenedInfo

METRIC_EVERY = 10
# The loadings' rotation mixes slowest. Beside this many assets, another round of it costs little.
MORE_ROUNDS_FROM = 40, 100


class FactorTuning(NamedTuple):
    series: SeriesTuning
    metric: MassMatrix
    step_size: Float[Array, " 2"]  # for the loadings, and for the shears


class FactorState(NamedTuple):
    position: Position
    latest: Latest
    tuning: FactorTuning


class FactorInfo(NamedTuple):
    path_acceptance: Scalar
    parameter_acceptance: Scalar
    loadings_acceptance: Scalar
    shear_acceptance: Scalar | None


class _Given(NamedTuple):
    """What an iteration's moves share."""

    data: Data  # less any means
    prior: Prior | None  # the loadings', or None if they are fixed
    tuning: FactorTuning
    is_ordinary: Bool[Array, " p"]


def init(
    key: PRNGKeyArray, model: FactorSV, data: Data, position: Position, keep_path: bool = True
) -> FactorState:
    space, dtype, everything = model.space(), data.y.dtype, jnp.arange(model.state_shape[0])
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
    days = collapsed.days_of(collapsed.centred(data, rough), model.factors)
    first = sweep.levelled(model, rough, rough_sizes(data), everything)
    settled, (tuning, coordinates) = sweep.sweep(model, data, days, first, prior, settle, keys[2:])
    moved = sweep.unlevelled(settled, rough)
    metric, step_size = loadings_move.measure(model, data, moved), jnp.full(2, 0.2, dtype)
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
    (position, latest, tuning), keys, sizes = state, jax.random.split(key, 5), rough_sizes(data)
    series = pivotal.choose(model, data, tuning.metric.columns, tuning.series.path)
    given = _Given(
        collapsed.centred(data, position),
        _loadings_prior(keys[0], model, position),
        tuning,
        ~jnp.isin(jnp.arange(model.p), series),
    )
    position, shrink, moved, rate = _move_collapsed(keys[1], model, given, position, series, sizes)
    position, factors, shear_rate = _move_loadings(keys[2], model, given, position, shrink)
    shocks = regressions.residuals(given.data.y * shrink[:, None], position["loadings"], factors)
    if "constant" in model.space().slices:
        position["constant"], shocks = regressions.draw_means(
            keys[3], model, given.data, position, shocks, factors, shrink
        )
    if not pivotal.are_all(model):
        position, latest = ordinary.move_volatilities(
            keys[4], model, data, shocks, (position, latest), tuning.series, given.is_ordinary
        )
    latest = put(latest, series, moved)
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
    count = iteration.astype(step_size.dtype)
    drawn = sweep.levelled(model, position, rough_sizes(data), jnp.arange(len(series.level)))
    gain = 3 / (count + 20)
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
            loadings_move.measure(model, data, position),
        )
        return jax.tree.map(lambda old, new: old + share * (new - old), metric, fresh)

    metric = lax.cond(iteration % METRIC_EVERY == 0, learn, lambda: metric)
    rates = jnp.stack([rate for rate in info if rate is not None][2:])
    step_size = adapt_step_size(step_size, rates, count)
    return FactorTuning(series, metric, jnp.clip(step_size, 0.01, 1))


def _move_collapsed(
    key: PRNGKeyArray,
    model: FactorSV,
    given: _Given,
    position: Position,
    series: Int[Array, " few"],
    sizes: Float[Array, " p"],
) -> tuple[Position, Daily, Latest, Scalar]:
    """The pivotal series, with the factors integrated out. It also draws 1/√λ."""
    (data, prior, tuning, is_ordinary), keys, others = given, jax.random.split(key, 3), None
    days = collapsed.days_of(data, model.factors, series[: -model.factors])
    if not pivotal.are_all(model):
        sites = ordinary.sites_of(position, data)
        others = ordinary.totals(sites, data, position["loadings"], is_ordinary)
    position, rate = loadings_move.move(
        keys[0], model, days, position, prior, tuning.metric, tuning.step_size[0], series, others
    )
    shrink = jnp.ones_like(days.y[0])
    if model.has_scales:
        likelihood = loadings_move.likelihood_of(model, days, position, series)
        totals = likelihood.totals(collapsed.rows_of(position["loadings"])[series], None, others)
        shrink = totals.forms().draw_scale(keys[1], position["nu"]) ** -0.5
    few, days = sweep.levelled(model, position, sizes, series), days._replace(y=days.y * shrink)
    own = pivotal.tuning_for(tuning.series, few, tuning.metric.columns, sizes)
    few, latest = pivotal.move(
        keys[2], model, data, days, few, prior, own, others and others.information(shrink)
    )
    return sweep.unlevelled(few, position), shrink, latest, rate


def _move_loadings(
    key: PRNGKeyArray, model: FactorSV, given: _Given, position: Position, shrink: Daily
) -> tuple[Position, Paths, Scalar | None]:
    """Draw the factors, shear them, and draw the ordinary assets' loadings, a few times over."""
    (data, prior, tuning, is_ordinary), p = given, model.p
    sites, usual = ordinary.sites_of(position, data), tuning.metric.columns

    def once(carry: tuple[Position, Paths], keys: Array) -> tuple[tuple, Scalar | None]:
        position, rate = carry[0], None
        factors = regressions.draw_factors(keys[0], data, position, sites, shrink)
        if prior is not None and shears.possible(model).any():
            mass = usual, tuning.series.path[p:]
            position, factors, rate = shears.move(
                keys[1], model, data, position, factors, prior, mass, tuning.step_size[1]
            )
        if prior is not None and not pivotal.are_all(model):
            typical = usual * shears.units_of(model, padding.has_next(data), position)
            y, old = data.y * shrink[:, None], position["loadings"]
            new = regressions.draw_loadings(
                keys[2], model, y, sites, factors, old, prior, typical, is_ordinary
            )
            position = position | {"loadings": new}
        return (position, factors), rate

    rounds = 1 + sum(p >= least for least in MORE_ROUNDS_FROM)
    first = position, jnp.zeros((model.factors, len(shrink)), shrink.dtype)
    (position, factors), rates = lax.scan(once, first, jax.random.split(key, (rounds, 3)))
    return position, factors, None if rates is None else rates.mean()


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
    """Roughly the values that a chain works with. Few series move at a time, so it needs few."""
    return WORKING_PATHS // 3 * days * model.state_shape[0]
