"""The predictive distribution of a portfolio's return over a horizon, as a mixture of normals.

Given all that came before it and its scale λ, the last step's return is normal, and so is
integrated out. Over one step that leaves only λ, which is stratified. Over more, the earlier steps
are drawn with a drift towards a loss and weighted back: importance sampling, with a defensive
mixture of drifts that bounds the weights (Hesterberg, 1995). A warped normal is treated alike, by
its shock. A user's distribution that is not normal is simply drawn from.

Positions in money are not linear in the returns. For them the last step is drawn like the others,
and each path is a point.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsv.inference.forecasting.tails import NormalMixture
from jaxsv.models.abilities.realized import measured
from jaxsv.models.base import Model
from jaxsv.models.conditioning import Scenario, conditioned
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import Gaussian, Warp, Warped, normal_part
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.models.simulation import unobserved_day
from jaxsv.models.transitions import move_of
from jaxsv.numerics.precision import library_of
from jaxsv.numerics.pytrees import Numbers, Scalar, take

DRIFTS = (0.0, 1.5, 2.2, 3.0)  # over the whole horizon, in its standard deviations
MOST_WEIGHTED = 64  # steps whose scales may be weighted, which is far faster than exact draws
MOST_GROWTH = 10  # of a price, without which a short position's mean loss would be infinite
GOLDEN = (math.sqrt(5) - 1) / 2


class NoTradeDays(NamedTuple):
    """Days without a trade, which the future is to have as often as the past."""

    chances: Float[Numbers, "days p"]  # 0 or 1; for an asset with no value, its overall share
    days: Int[Numbers, ""]  # how many of those rows count
    returns: Float[Numbers, " p"]
    both_traded: Float[Numbers, "p p"]  # the share of days, for each pair of assets
    first: "tuple[NoTradeDays, ...]" = ()  # for the days on which a scenario has some assets trade

    def draw(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        """Whole days of the past, so that assets stand still together as they did."""
        keys = jax.random.split(key)
        chances = jnp.asarray(self.chances)[jax.random.randint(keys[0], shape, 0, self.days)]
        idle = jax.random.uniform(keys[1], chances.shape, chances.dtype) < chances
        for day, own in enumerate(self.first[: len(idle)]):
            idle = idle.at[day].set(own.draw(jax.random.fold_in(key, 2 + day), ()))
        return idle

    def after_trades_in(self, traded: Bool[np.ndarray, "days p"]) -> "NoTradeDays":
        """With first days like those of the past on which these assets traded."""

        def like(assets: Bool[np.ndarray, " p"]) -> NoTradeDays:
            past = np.asarray(self.chances)[: int(self.days)]
            alike = (past[:, assets] < 1).all(axis=1)
            past = past[alike | ~alike.any()] * ~assets
            chances = np.pad(past, ((0, len(self.chances) - len(past)), (0, 0)))
            return self._replace(chances=chances, days=np.array(len(past), np.int32))

        return self._replace(first=tuple(map(like, traded)))


class Portfolio(NamedTuple):
    """What is held at each step of a horizon, and what else is known of those steps."""

    weights: Float[Numbers, "steps p"]  # an asset's stays the same, but is zero while it is absent
    x: Float[Numbers, "steps k"]
    still: NoTradeDays | None
    unit: Float[Numbers, ""] | None = None  # the log return of y = 1, if the weights are money


class Path(NamedTuple):
    """One component of the mixture for the return up to each step."""

    mean: Float[Array, "*paths steps"]
    sd: Float[Array, "*paths steps"]
    log_weight: Float[Array, "*paths steps"]
    h: Float[Array, "*paths steps r"]
    capped: Bool[Array, "*paths steps"] | None = None  # whether a short position's price was
    warp: Warp | None = None


class Design(NamedTuple):
    """A path's quasi-random numbers, which stratify the paths."""

    spot: Float[Array, "*paths"]  # in (0, 1), for the scale of a single step
    drift: Float[Array, "*paths"]
    # Those of one series' return and state, which cost far less if they are drawn in bulk.
    normals: Float[Array, "*paths steps 1+r"] | None = None


def spread_out(key: PRNGKeyArray, shape: tuple[int, ...], dtype: np.dtype) -> Design:
    """A golden-ratio sequence, with a random start."""
    order = np.arange(math.prod(shape)).reshape(shape)
    spots = (jnp.asarray(order * GOLDEN % 1, dtype) + jax.random.uniform(key, (), dtype)) % 1
    drifts = jnp.asarray(DRIFTS, dtype)[order % len(DRIFTS)]
    return Design(jnp.clip(spots, 1e-7, 1 - 1e-7), drifts)


def amounts_of(weights: Float[Numbers, "steps *p"]) -> Float[Array, "*p"]:
    """Each asset's weight on the days that it is held."""
    return library_of(weights).where(weights.max(0) > 0, weights.max(0), weights.min(0))


def profits(
    amounts: Float[Numbers, "*rows p"],
    returns: Float[Numbers, "*rows p"],
    unit: Numbers | None,
    most_growth: float = MOST_GROWTH,
) -> Float[Array, "*rows p"]:
    """Each asset's part of the outcome, given its log return over the horizon."""
    xp = library_of(amounts, returns, unit)
    if unit is None:
        return xp.multiply(amounts, returns)
    return amounts * xp.expm1(xp.minimum(unit * returns, math.log(most_growth)))


def portfolio_path(
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    start: tuple[State, Float[Array, " lags"]],
    portfolio: Portfolio,
    design: Design,
    horizon: Int[Array, ""] | int,
    scenario: Scenario | None = None,
    as_point: bool = False,
    only_last: bool = False,
    lead: Float[Array, "days *p"] | None = None,
) -> tuple[Path, Float[Array, "*p"] | None]:
    """One path from the first step's state and lags, over the portfolio's first `horizon` steps.

    Its drift suits any horizon from half of that. The horizon may be traced. If the path is a
    point, each asset's part of its last outcome comes with it. With `only_last`, the last step
    alone has a component. `lead` has the returns of any first steps that are already drawn, and the
    start and the scenario are then those of the step after them.
    """
    x, (h, lags), keys = jnp.asarray(portfolio.x), start, jax.random.split(key)
    steps, still, shape = len(x), portfolio.still, model.observation_shape
    weights = jnp.asarray(portfolio.weights).reshape(steps, *shape)
    amounts, idle = amounts_of(weights), jnp.zeros(weights.shape, bool)
    idle_returns = jnp.zeros(shape, x.dtype)
    if still is not None:
        idle = still.draw(keys[0], (steps,)).reshape(weights.shape)
        idle_returns = jnp.reshape(still.returns, shape)
    as_point |= portfolio.unit is not None
    led = 0 if lead is None else len(lead)
    share = lax.rsqrt(0.8 * jnp.maximum(horizon - led, 1).astype(x.dtype))
    drifts = share * jnp.asarray(DRIFTS, x.dtype)

    def advance(step: Array | int, carry: tuple) -> tuple:
        (h, lags, sums, log_ratios, rows), held = carry, jnp.where(idle[step], 0, weights[step])
        own = jax.random.split(jax.random.fold_in(keys[1], step), 3)
        noise, log_weight = _scale(own[0], model, params, steps, design.spot)
        if scenario is not None and noise is not None:
            noise = jnp.where(step == led, cast(Array, scenario.noise), noise)
            log_weight = jnp.where(step == led, 0, log_weight)
        log_ratios -= log_weight
        day = unobserved_day(model, lags, x[step], noise)
        whole = model.observation(params, h, day)
        law = conditioned(normal_part(whole), scenario, step == led)
        z = None if design.normals is None else design.normals[step].astype(x.dtype)
        y, (mean, sd) = _draw(own[1], law, take(z, 0)), normal_or_point(own[1], law, held)
        sums += jnp.where(idle[step] & (weights[step] != 0), idle_returns, 0)
        row = Path(jnp.sum(amounts * sums) + mean, sd, log_ratios, h)
        if hasattr(law, "along"):
            unit = jnp.where(sd > 0, 1 / sd, 0)
            y -= share * design.drift * unit * law.along(held)[1]
            log_ratios -= drifts * (unit * (jnp.sum(held * y) - mean) + (sd > 0) * drifts / 2)
        if isinstance(whole, Warped):
            y = (
                whole.warped(y)
                if scenario is None
                else scenario.on(step == led).imposed(whole.warped(y))
            )
        sums += jnp.where(held != 0, y, 0)
        if as_point:
            outcome = profits(amounts, sums, portfolio.unit).sum()
            row = Path(outcome, 0 * sd, log_ratios, h, is_capped(sums))
        move = move_of(model, params, h, measured(own[2], model, params, h, day._replace(y=y)))
        if only_last:
            rows = row._replace(h=rows.h.at[step].set(h))
        else:
            rows = jax.tree.map(lambda table, new: table.at[step].set(new), rows, _weighed(row))
        h = _draw(own[2], move, take(z, slice(1, None)))
        return h, jnp.append(y, lags)[: model.lags], sums, log_ratios, rows

    def replay(step: Array, carry: tuple) -> tuple:
        h, lags, sums, log_ratios, rows = carry
        y = jnp.where(idle[step], idle_returns, cast(Array, lead)[step])
        sums += jnp.where(weights[step] != 0, y, 0)
        outcome, capped = profits(amounts, sums, portfolio.unit).sum(), is_capped(sums)
        row = _weighed(Path(outcome, 0 * outcome, log_ratios, h, capped if as_point else None))
        rows = jax.tree.map(lambda table, new: table.at[step].set(new), rows, row)
        return h, lags, sums, log_ratios, rows

    def is_capped(sums: Array) -> Array:
        unit = 0 if portfolio.unit is None else portfolio.unit
        return jnp.any((amounts < 0) & (unit * sums > math.log(MOST_GROWTH)))

    zeros, states = jnp.zeros(steps, x.dtype), jnp.zeros((steps, *h.shape), h.dtype)
    blank = Path(zeros, zeros, zeros, None, zeros > 0 if as_point else None)  # type: ignore[arg-type]
    blank = take(blank, 0)._replace(log_weight=0 * drifts) if only_last else blank
    first = h, lags, jnp.zeros(shape, x.dtype), 0 * drifts, blank._replace(h=states)
    if led:
        first = lax.fori_loop(0, jnp.minimum(led, horizon), replay, first)
    # Without a loop, the compiler drops all that a single step does not need.
    _, _, sums, _, rows = (
        advance(0, first) if steps == 1 and not led else lax.fori_loop(led, horizon, advance, first)
    )
    if only_last:
        rows = take(_weighed(rows), None)._replace(h=rows.h)
    if as_point:
        return rows, profits(amounts, sums, portfolio.unit)
    noise = stratified_scale(model, params, design.spot)[0]
    law = model.observation(params, h, unobserved_day(model, lags, x[0], noise))
    if isinstance(law, Warped):
        warp = law.warp.signed(jnp.sign(amounts))
        rows = rows._replace(warp=jax.tree.map(lambda own: jnp.full_like(rows.sd, own), warp))
    return rows, None


def _weighed(row: Path) -> Path:
    """From the log ratios of each drift's density to the plain one, to the mixture's weight."""
    return row._replace(log_weight=-jax.nn.logsumexp(row.log_weight))


def _draw(key: PRNGKeyArray, law: Any, normals: Array | None) -> Array:
    if normals is None or not isinstance(law, Gaussian):
        return law.sample(key)
    return law.colour(normals.reshape(law.mean.shape))


def _scale(
    key: PRNGKeyArray, model: Model, params: Params, steps: int, spot: Scalar
) -> tuple[Scalar | None, Scalar]:
    """The noise of one step's λ, and its log weight."""
    if steps == 1:
        return stratified_scale(model, params, spot)
    if steps > MOST_WEIGHTED:
        return scales_of(model).draw(key, params, ()), jnp.zeros_like(spot)
    noise, _, log_weight = scales_of(model).propose(
        params, jax.random.normal(key, (1,), spot.dtype)
    )
    return noise, log_weight


def normal_or_point(key: PRNGKeyArray, law: Any, weights: Array) -> tuple[Scalar, Scalar]:
    """The mean and sd of a weighted sum of normal returns. Any other law gives one draw of it."""
    if not hasattr(law := normal_part(law), "along"):
        value = jnp.sum(weights * law.sample(key))
        return value, jnp.zeros_like(value)
    mean, covariances = law.along(weights)
    return mean, jnp.sqrt(jnp.maximum(jnp.sum(weights * covariances), 0))


def stratified_scale(model: Model, params: Params, spot: Scalar) -> tuple[Scalar | None, Scalar]:
    """The noise of λ at a quantile of a logistic law, with heavier tails; and its log weight."""
    if not (scales := scales_of(model)):
        return None, jnp.zeros_like(spot)
    noise = jnp.log(spot) - jnp.log1p(-spot)
    return noise, scales.mixing(params).log_prob(noise) - jnp.log(spot) - jnp.log1p(-spot)


def chance_below(
    model: Model, params: Params, h: State, day: Data, spot: Scalar
) -> tuple[Float[Array, "*p"], Scalar]:
    """P(Y ≤ y) for each series given the state and a stratified λ, and the log weight of that λ."""
    noise, log_weight = stratified_scale(model, params, spot)
    law = model.observation(params, h, day._replace(noise=noise))
    return law.cdf(day.y) if hasattr(law, "cdf") else jnp.nan * day.y, log_weight


def law_offers(
    method: str, model: Model, params: Mapping[str, Numbers], x: Float[Numbers, "steps k"]
) -> bool:
    """Whether a day's distribution, given its state and its scale, has this method."""
    found = []

    def look(params: Params, row: Array) -> None:
        noise = stratified_scale(model, params, jnp.full((), 0.5, row.dtype))[0]
        day = unobserved_day(model, jnp.zeros(model.lags, row.dtype), row, noise)
        law = model.observation(params, jnp.zeros(model.state_shape, row.dtype), day)
        found.append(hasattr(normal_part(law), method))

    jax.eval_shape(look, params, x[0])
    return found[0]


def as_mixture(paths: Path, step: int, shares: Array | float = 1.0) -> NormalMixture:
    """That of the return up to a step. `shares` are the weights of the paths' first states."""
    mean, sd, log_weight, warp = jax.tree.map(lambda own: own[..., step], (*paths[:3], paths.warp))
    return NormalMixture(mean, sd, _weights(log_weight, shares), warp)


def weighted_mean(values: Float[Array, "*paths p"], log_weights: Array, shares: Array) -> Array:
    """The mean over paths, which are the leading axes."""
    weights = _weights(log_weights, shares)
    weights = weights.reshape(weights.shape + (1,) * (values.ndim - weights.ndim))
    return jnp.where(weights > 0, values * weights, 0).sum(tuple(range(shares.ndim)))


def _weights(log_weights: Array, shares: Array | float) -> Array:
    xp = library_of(log_weights)
    weights = shares * xp.exp(log_weights)
    weights = xp.where(weights > 0, weights, 0)
    return weights / weights.sum()
