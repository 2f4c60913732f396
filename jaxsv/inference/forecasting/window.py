"""One window of a backtest: its fit, and its forecasts from each day until the next fit."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsv.inference.forecasting import portfolio as paths
from jaxsv.inference.forecasting import tails
from jaxsv.inference.forecasting.portfolio import NoTradeDays, Portfolio
from jaxsv.inference.forecasting.prediction import Gap, fill_lags
from jaxsv.inference.starts import Chain
from jaxsv.likelihood.filters.base import Filter, Posterior, Update
from jaxsv.models.contract import split_covariates
from jaxsv.models.data import Data
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.models.simulation import unobserved_day
from jaxsv.numerics.noise import normals
from jaxsv.numerics.pytrees import Numbers, take
from jaxsv.samplers.base import Sampler

PATHS = 4000  # behind each day's forecast of one step with normal errors
MORE_PATHS = 3  # times as many, for heavy tails, several steps or money
PLAIN_PATHS = 50_000  # for a user's distribution that is not normal
LOST_SHARE = 0.3  # of the draws' filters, beyond which a window needs a new fit
LEAST_LOG_WEIGHT = -10  # of a draw on one day, so that one which fails leaves a finite variance


class Plan(NamedTuple):
    """What decides a program's shapes."""

    sampler: Sampler
    filter: Filter
    draws: int
    history: int  # the fit's last days that the filter starts from


class ForecastInputs(NamedTuple):
    """What is known on each of the k days that a window forecasts."""

    days: Data  # those days themselves, for the filter and the scores alone
    lags: Float[Numbers, "k lags"]
    gap: Gap | None  # any days since those lags
    x: Float[Numbers, "k horizon regressors"]
    weights: Float[Numbers, "k portfolios horizon p"]
    outcome: Float[Numbers, "k portfolios"]  # over the horizon, and for the scores alone too


class Window(NamedTuple):
    chain: Chain
    keys: Numbers  # for the filter and the forecasts, as plain numbers
    recent: Data  # the fit's last days
    ahead: ForecastInputs
    still: NoTradeDays | None
    unit: Float[Numbers, ""] | None  # the log return of y = 1, if the weights are money
    drift: Float[Numbers, " k"]  # the variance of the draws' log weights that calls for a new fit


class Forecasts(NamedTuple):
    """A row for each day. The first two are NaN where nothing was observed."""

    log_score: Float[Numbers, " k"]
    pit: Float[Numbers, "k *p"]  # the probability integral transform of each series
    mean: Float[Numbers, "k *p"]  # of the first step
    covariance: Float[Numbers, "k horizon p p"]  # the predictive mean, given the states
    value_at_risk: Float[Numbers, "k portfolios levels"]
    expected_shortfall: Float[Numbers, "k portfolios levels"]
    outcome_pit: Float[Numbers, "k portfolios"]
    scored_well: Bool[Numbers, " k"]
    lost: Bool[Numbers, " k"]  # the filter could not follow that day, so later rows are void


def forecast_window(
    plan: Plan, rates: Float[Numbers, " levels"], run: tuple[Window, Posterior]
) -> tuple[Forecasts, Bool[Numbers, " k"]]:
    """Each day's forecast is made before the filter takes that day in.

    With them come the days after which the posterior has moved too far from the fit's.
    """
    (window, posterior), method = run, plan.filter
    model, keys = window.chain.model, jax.random.wrap_key_data(jnp.asarray(window.keys))
    draws, first = method.start(keys[0], model, posterior, window.recent)

    def step(predictions: object, given: tuple[Array, ForecastInputs]) -> tuple[object, tuple]:
        own, ahead = jax.random.split(given[0]), given[1]
        found = _forecast(own[0], method, draws, predictions, window._replace(ahead=ahead), rates)
        predictions, updates = jax.vmap(method.update, (0, None, 0, 0, None))(
            jax.random.split(own[1], method.count), model, draws, predictions, ahead.days
        )
        updates = Update(*updates)
        scores = jnp.where(jnp.isnan(updates.log_score), -jnp.inf, updates.log_score)
        log_score = jax.nn.logsumexp(scores) - math.log(method.count)
        row = Forecasts(
            jnp.where(ahead.days.observed, log_score, jnp.nan),
            *found,
            method.is_scored_well(scores) | ~ahead.days.observed,
            updates.lost.mean() > LOST_SHARE,
        )
        return predictions, (row, jnp.maximum(scores - log_score, LEAST_LOG_WEIGHT))

    days = jnp.arange(len(window.ahead.x))
    daily_keys = jax.vmap(jax.random.fold_in, (None, 0))(keys[1], days)
    rows, log_weights = lax.scan(step, first, (daily_keys, window.ahead))[1]
    return rows, jnp.cumsum(log_weights, axis=0).var(axis=1) > window.drift


def _forecast(
    key: PRNGKeyArray,
    method: Filter,
    draws: Params,
    predictions: object,
    window: Window,
    rates: Float[Numbers, " levels"],
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """One day's PIT, mean and covariances, and each portfolio's risk and PIT."""
    model, ahead, still = window.chain.model, window.ahead, window.still
    keys, day, steps = jax.random.split(key, 4), ahead.days, len(ahead.x)
    offers = partial(paths.law_offers, model=model, params=take(draws, 0), x=ahead.x)
    in_money = window.unit is not None
    total = PATHS * (MORE_PATHS if steps > 1 or scales_of(model) or in_money else 1)
    each = math.ceil((total if offers("along") else PLAIN_PATHS) / method.count)
    states, shares = jax.vmap(method.sample, (0, 0, None))(
        jax.random.split(keys[0], method.count), predictions, each
    )
    design = paths.spread_out(keys[1], shares.shape, shares.dtype)
    if steps > 1 and not model.observation_shape:
        shape = steps, 1 + math.prod(model.state_shape), *shares.shape
        bulk = normals(keys[3], math.prod(shape), jnp.float32).reshape(shape)
        design = design._replace(normals=jnp.moveaxis(bulk, (0, 1), (2, 3)))

    def over_paths(function: Callable, *given: object) -> Any:
        """`function(params, h, ...)`, for each of each draw's states."""
        inner = jax.vmap(function, (None, 0, *[0] * len(given)))
        return jax.vmap(inner)(draws, states, *given)

    def path(
        weights: Array, params: Params, h: Array, key: PRNGKeyArray, design: paths.Design
    ) -> paths.Path:
        lags, portfolio = jnp.asarray(ahead.lags), Portfolio(weights, ahead.x, still, window.unit)
        if (gap := ahead.gap) is not None:  # most days have only padding, and skip its filter
            fill = partial(fill_lags, jax.random.fold_in(key, 9), model, params, h, gap=gap)
            lags = lax.cond(gap.inside.any(), fill, lambda lags: lags, lags)
        given = key, model, params, (h, lags), portfolio, design, steps
        return paths.portfolio_path(*given, only_last=True)[0]

    def chance_below(day: Data, flip: Array | bool = False) -> Array:
        def one(params: Params, h: Array, spot: Array) -> tuple[Array, Array]:
            return paths.chance_below(model, params, h, day, spot)

        below, log_weights = over_paths(one, design.spot)
        return paths.weighted_mean(jnp.where(flip, 1 - below, below), log_weights, shares)

    def first_mean(params: Params, h: Array, key: PRNGKeyArray) -> Array:
        noise = paths.stratified_scale(model, params, jnp.full((), 0.5, h.dtype))[0]
        law = model.observation(params, h, day._replace(noise=noise))
        return jax.grad(lambda held: paths.normal_or_point(key, law, held)[0])(jnp.ones_like(day.y))

    path_keys = jax.random.split(keys[2], shares.shape)
    plain = steps == 1 and still is None and ahead.gap is None and not model.observation_shape

    def risk(covariance: Array, given: tuple[Array, Array, Array]) -> tuple[Array, tuple]:
        """A portfolio's. The first one's paths give the covariances too."""
        weights, outcome, is_first = given
        found = over_paths(partial(path, weights), path_keys, design)
        mixture = paths.as_mixture(found, -1, shares)
        cdf = mixture.cdf
        if plain and not in_money and not offers("along") and offers("cdf"):

            def cdf(value: Array | float) -> Array:  # the PIT's own, so that the two agree
                known = unobserved_day(
                    model, jnp.asarray(ahead.lags), jnp.asarray(ahead.x[0]), None
                )
                return chance_below(known._replace(y=value / weights[0, 0]), weights[0, 0] < 0)

        w = split_covariates(model, ahead.x)[1]
        own = method.mean_covariance(model, draws, found.h, jnp.asarray(mixture.weight), w)
        risks = lax.map(lambda rate: tails.risk_of(mixture, rate, cdf), rates)
        return jnp.where(is_first, own, covariance), (*risks, cdf(outcome))

    count, _, p = ahead.weights.shape
    portfolios = jnp.asarray(ahead.weights), jnp.asarray(ahead.outcome), jnp.arange(count) == 0
    blank = jnp.zeros((steps, p, p), shares.dtype)
    covariance, (value_at_risk, shortfall, outcome_pit) = lax.scan(risk, blank, portfolios)
    mean = jnp.zeros_like(day.y)
    if model.has_mean or not model.observation_shape:
        mean = paths.weighted_mean(over_paths(first_mean, path_keys), 0 * shares, shares)
    return (
        jnp.where(day.observed if day.seen is None else day.seen, chance_below(day), jnp.nan),
        mean,
        covariance if still is None else covariance * still.both_traded,
        value_at_risk,
        shortfall,
        outcome_pit,
    )
