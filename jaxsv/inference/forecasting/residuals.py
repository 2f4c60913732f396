"""A fit's days, filtered at the posterior mean of its parameters.

After a day that the filter cannot follow, a short chain draws that day's state given the days up to
it, and the filter starts again from those draws.
"""

from collections.abc import Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.inference import starts
from jaxsv.inference.chain import Schedule
from jaxsv.inference.engine import Engine, Job, run_one
from jaxsv.inference.forecasting import portfolio
from jaxsv.inference.run import Draws, Run, data_of, mean_params, pooled
from jaxsv.inference.runner import pace_for
from jaxsv.likelihood.filters.base import Filter, Posterior
from jaxsv.likelihood.filters.choice import filter_class
from jaxsv.likelihood.filters.quadrature import QuadratureFilter
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Gaps
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.handling import with_priors, without_priors
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.pytrees import put, take
from jaxsv.priors import Fixed
from jaxsv.runtime.programs import program
from jaxsv.samplers.choice import choose_sampler

Daily = Float[np.ndarray, "n *p"]

MEMORY = 150  # the days before a surprise that its chain sees; the state has forgotten earlier ones
WARMUP, DRAWS = 100, 500
SCALE_SAMPLES = 2000  # behind each day's PIT, where the errors have heavy tails


def filter_at_mean(
    fit: Run, particles: int, seed: int, quantiles: Sequence[float] = ()
) -> tuple[Daily, Daily, Float[np.ndarray, "n *p quantiles"]]:
    """Each day's PIT, and the mean and quantiles of its volatility given the days up to it."""
    model, params, data = without_priors(fit.model), mean_params(fit), data_of(fit)
    method, keys = (
        filter_class(model).for_point(model, particles),
        jax.random.split(jax.random.key(seed), 3),
    )
    days = data if data.gaps is None else data._replace(gaps=Gaps(None))
    likely = pooled(fit.paths).mean(0) if isinstance(method, QuadratureFilter) else None
    prediction, day = _first(method, keys[0], model, params, likely), 0
    pit, volatility = np.zeros((2, *data.y.shape))
    bands, levels = np.zeros((*data.y.shape, len(quantiles))), np.array(quantiles, float)
    while day < len(data.y):
        stop, lost, found = jax.device_get(
            _filter(method, keys[1], model, params, prediction, data, likely, day, levels)
        )
        (pit[day:], volatility[day:], bands[day:]), day = take(found, slice(day, None)), int(stop)
        if lost:
            posterior = _states_given(fit.model, params, data, day, seed)
            key, recent = jax.random.fold_in(keys[2], day), take(days, slice(day - 1, day))
            prediction, drawn = _again(method, key, model, posterior, recent)
            volatility[day - 1] = np.mean(drawn, axis=0)
            bands[day - 1] = np.moveaxis(np.quantile(drawn, levels, axis=0), 0, -1)
    return pit, volatility, bands


def _states_given(model: Model, params: Draws, data: Data, end: int, seed: int) -> Posterior:
    """Draws of the state on the day before `end`. Every such chain has the same shapes."""
    start = max(end - MEMORY, 0)
    known = np.arange(start, start + min(MEMORY, len(data.y))) < end
    days = take(data, slice(start, start + len(known)))
    masks = {name: getattr(days, name) for name in ("y", "observed", "seen", "measured")}
    days = days._replace(**{k: (v.T * known).T for k, v in masks.items() if v is not None})
    if days.gaps is not None:
        most = min(days.gaps.most or 0, len(known)) if known.all() else len(known)
        days = days._replace(gaps=replace(days.gaps, most=most, spells=()))
    model = with_priors(model, {name: Fixed(value) for name, value in params.items()})
    sampler, schedule = choose_sampler("auto", model), Schedule(WARMUP, 1, DRAWS + 1, DRAWS)
    chains = [
        own._replace(last=np.int32(end - 1 - start))
        for own in starts.chains_for(seed, model, days, 1, end, 0)
    ]
    engine = Engine[None](sampler, schedule, pace=pace_for(sampler, chains, schedule, recent=1))
    records = take(run_one(engine, Job(None, chains), False).records, 0)
    return Posterior(records.draws, records.last_state, records.paths)


@program("method")
@full_precision
def _first(
    method: Filter, key: PRNGKeyArray, model: Model, params: Params, likely: Array | None
) -> object:
    return method.first(key, model, params, *([] if likely is None else [likely[0]]))


@program("method")
@full_precision
def _again(
    method: Filter, key: PRNGKeyArray, model: Model, posterior: Posterior, recent: Data
) -> tuple[object, Array]:
    """The next day's prediction, and this day's volatility at each draw."""
    params, prediction = take(method.start(key, model, posterior, recent), 0)
    each = jax.vmap(lambda h: method.volatility(model, params, h[None], take(recent, 0)))
    return prediction, each(posterior.last_state)


@program("method")
@full_precision
def _filter(
    method: Filter,
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    prediction: object,
    data: Data,
    likely: Array | None,
    first: Array,
    levels: Float[Array, " quantiles"],
) -> tuple[Array, Array, tuple[Array, Array, Array]]:
    """From the day `first`, up to the last or one that it cannot follow.

    Returns the next day, whether it is lost, and the rows. A grid that is told the `likely` path
    covers it, and so is never lost.
    """
    count = max(method.size, SCALE_SAMPLES * bool(scales_of(model)))

    def step(carry: tuple) -> tuple:
        index, _, prediction, found = carry
        keys, day = jax.random.split(jax.random.fold_in(key, index), 3), take(data, index)
        states, shares = method.sample(keys[0], prediction, count)
        spots = portfolio.spread_out(keys[1], (count,), shares.dtype).spot
        each = jax.vmap(portfolio.chance_below, (None, None, 0, None, 0))
        pit = portfolio.weighted_mean(*each(model, params, states, day, spots), shares)
        band = found[2][0]
        if len(levels):
            band = _quantiles(*method.volatilities(keys[2], model, params, prediction, day), levels)
        hint = [] if likely is None else [likely[jnp.minimum(index + 1, len(likely) - 1)]]
        prediction, (_, volatility, lost) = method.update(
            keys[2], model, params, prediction, day, *hint
        )
        row = jnp.where(day.observed if day.seen is None else day.seen, pit, jnp.nan)
        found = put(found, index, (row, volatility, band))
        return index + 1, jnp.asarray(lost) & (likely is None), prediction, found

    blank = jnp.zeros_like(data.y)
    start = first, jnp.array(False), prediction, (blank, blank, blank[..., None] * levels)
    stop, lost, _, found = lax.while_loop(lambda c: (c[0] < len(data.y)) & ~c[1], step, start)
    return stop, lost, found


def _quantiles(
    values: Float[Array, "samples *p"], weights: Float[Array, " samples"], levels: Array
) -> Float[Array, "*p quantiles"]:
    """Each value's weight is centred on it, which suits the nodes of a grid too."""

    def score(chances: Array) -> Array:  # in which a quantile is nearly linear
        return ndtri(jnp.clip(chances, 1e-12, 1 - 1e-12))

    def of_series(own: Array) -> Array:
        own, shares = lax.sort((own, weights), num_keys=1)
        return jnp.interp(score(levels), score(jnp.cumsum(shares) - shares / 2), own)

    return jnp.vectorize(of_series, signature="(n)->(q)")(values.T)
