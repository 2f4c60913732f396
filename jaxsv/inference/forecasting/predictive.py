"""A fit's predictive distribution: as paths, and as a mixture for a portfolio's return."""

import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.inference.forecasting import portfolio as paths
from jaxsv.inference.forecasting import scenarios
from jaxsv.inference.forecasting.contributions import Outcomes
from jaxsv.inference.forecasting.portfolio import NoTradeDays, Path, Portfolio
from jaxsv.inference.forecasting.prediction import Origin, gap_before
from jaxsv.inference.forecasting.tails import NormalMixture
from jaxsv.inference.run import (
    Draws,
    Run,
    covariates_of,
    data_of,
    pooled,
    pooled_draws,
    shares,
    with_paths,
)
from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.conditioning import Scenario
from jaxsv.models.data import Gaps
from jaxsv.models.handling import without_priors
from jaxsv.models.parameters.space import Params
from jaxsv.models.simulation import Simulation, simulate_from
from jaxsv.numerics import weights
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.pytrees import take
from jaxsv.runtime.devices import float64
from jaxsv.runtime.programs import program

ROUND = 32_000  # paths
MOST_ROUNDS = 64
MOST_WORK = 50_000_000  # values of the state over all of the rounds' steps
AT_ONCE = 2000  # paths, where each has the particles that cross a gap
PROPOSALS = 128  # for each draw, of where a scenario begins; it keeps a quarter as many
MOST_KEPT = 10_000_000  # values of the state, over all of those and their days


class Predictive:
    """It keeps only what forecasts need of a fit. Make it in float64.

    `given` of the fit's last days are a scenario's, and each draw then has all of their states.
    """

    def __init__(self, fit: Run, seed: int, given: int = 0) -> None:
        self.model, self.seed, y = without_priors(fit.model), seed, fit.y.to_numpy()
        past = np.asarray(arguments.as_table(fit.model, covariates_of(fit), len(y), y.dtype)[1])
        lags, gap = gap_before(y, past, self.model.lags)
        # It starts before any gap, where only the kept paths have a state.
        day, needs_paths = -1 - len(gap.y), len(gap.y) or given > 1
        kept = with_paths(fit) if needs_paths else slice(None)
        states = fit.paths if needs_paths else np.asarray(fit.records.last_state)[:, :, None]
        states = np.array(states[:, :, slice(-given, None) if given else day], float)
        self.states: Any = pooled(states)  # or under a scenario, each draw's starts
        self.draws, self.state_size = pooled_draws(fit, kept), math.prod(fit.model.state_shape)
        self.scenario: Scenario | None = None
        own, count = shares(fit, kept), len(self.states)
        self.shares = np.full(count, 1 / count) if own is None else own
        last = take(data_of(fit), day)
        self.origin = Origin(
            last if last.gaps is None else last._replace(gaps=Gaps(None)), lags, gap
        )
        self.round_shape = min(count, ROUND), math.ceil(ROUND / count)
        self.round_size = math.prod(self.round_shape)
        self._kept: tuple[tuple, dict[int, Path]] = (), {}

    def condition(
        self, scenario: Scenario, x: Float[np.ndarray, "steps k"], before: Origin | None = None
    ) -> float:
        """Take in a scenario. Returns the effective share of the draws that is left.

        It has a leading axis for its days. If those are the fit's last, `before` is the origin
        without them.
        """
        is_normal = paths.law_offers("along", self.model, take(self.draws, 0), x)
        if self.model.observation_shape and not is_normal:
            raise ValueError("A scenario for several series needs a normal law given the state.")
        work = len(self.shares) * self.state_size * (8 if len(self.origin.gap.y) else 1)
        count = max(min(PROPOSALS, MOST_WORK // work), 4)
        days = len(scenario.values)
        kept = max(min(count // 4, MOST_KEPT // (work * days)), 1)
        self.origin, self.scenario = before or self.origin, take(scenario, -1)
        given = self.model, self.draws, self.states, self.origin, x[:days], scenario, count, kept
        key = jax.random.fold_in(jax.random.key(self.seed), 2**31)
        found = scenarios.weigh_starts(key, *given, before is not None)
        log_weights, self.states = jax.device_get(found)
        if before is None:
            with np.errstate(divide="ignore", invalid="ignore"):
                self.shares = weights.from_logs(np.log(self.shares) + log_weights)
        return float(np.nan_to_num(weights.effective_size(self.shares))) / len(self.shares)

    def paths(
        self, count: int, x: Float[np.ndarray, "steps k"], still: NoTradeDays | None
    ) -> tuple[Draws, Simulation]:
        """The parameters behind each path, and the paths."""
        params, states = self._spaced(count)
        key = jax.random.key(self.seed)
        return params, _paths(key, self.model, params, states, self.origin, x, still, self.scenario)

    def mixture(self, portfolio: Portfolio, horizon: int, number: int) -> NormalMixture:
        """One round of paths, with a row for each draw in the order of the chains."""
        return paths.as_mixture(*self._shared_round(portfolio, horizon, number))

    def capped_chance(self, portfolio: Portfolio, horizon: int) -> float:
        """The probability that the price of an asset that is sold short reaches its cap."""
        found, step = self._shared_round(portfolio, horizon, 0)
        if found.capped is None:
            return 0.0
        return float(np.sum(paths.as_mixture(found, step).weight * found.capped[..., step]))

    def outcomes(self, portfolio: Portfolio, horizon: int, number: int) -> Outcomes:
        """One round of paths, with each asset's part of the outcome."""
        found, assets = self._round(portfolio, horizon, number, True)
        weight = np.asarray(paths.as_mixture(found, horizon - 1).weight)
        return Outcomes(assets.reshape(*weight.shape, -1), weight)

    def most_rounds(self, horizon: int) -> int:
        return min(MOST_WORK // (self.round_size * horizon * self.state_size), MOST_ROUNDS)

    def _shared_round(self, portfolio: Portfolio, horizon: int, number: int) -> tuple[Path, int]:
        """Horizons up to the same power of two share their paths, and the last of these are kept.

        Returns the horizon's place among their steps too.
        """
        reach = min(1 << (horizon - 1).bit_length(), len(portfolio.x))
        if self._kept[0] != (asked := (reach, portfolio.weights.tobytes(), portfolio.unit)):
            self._kept = asked, {}
        rounds, first = self._kept[1], 1 << (horizon - 1).bit_length() >> 1
        if number not in rounds:
            found = self._round(portfolio, reach, number, False)[0]
            rounds[number] = jax.tree.map(lambda a: a[..., first:reach].copy(), found)
        return rounds[number], horizon - 1 - first

    def _round(
        self, portfolio: Portfolio, horizon: int, number: int, by_asset: bool
    ) -> tuple[Path, Any]:
        if horizon == 1:
            portfolio = portfolio._replace(weights=portfolio.weights[:1], x=portfolio.x[:1])
        (draws, repeats), future = self.round_shape, (portfolio, horizon, self.scenario)
        given = self.model, *self._spaced(draws), self.origin, *future, repeats, by_asset
        with float64():
            return jax.device_get(_round(jax.random.key(self.seed), number, *given))

    def _spaced(self, count: int) -> tuple[Draws, Any]:
        return take((self.draws, self.states), weights.spaced(self.shares, count))


@program(brief=True)
@full_precision
def _paths(
    key: PRNGKeyArray,
    model: Model,
    draws: Params,
    states: Array,
    origin: Origin,
    x: Array,
    still: NoTradeDays | None,
    scenario: Scenario | None,
) -> Simulation:
    def one(own: tuple) -> Simulation:
        keys = jax.random.split(own[0], 3)
        start, today, lead = scenarios.begin(keys[0], model, own[1], own[2], origin, scenario)
        rest = x if lead is None else x[len(lead.y) :]
        path = simulate_from((keys[1], keys[2]), model, own[1], *start, rest, today)[0]
        if lead is not None:
            path = jax.tree.map(
                lambda *parts: jnp.concatenate(parts), lead, replace(path, scale=None)
            )
        if still is None:
            return path
        idle = still.draw(jax.random.fold_in(own[0], len(x) + 3), (len(x),))
        y = jnp.where(idle, still.returns, path.y.reshape(idle.shape))
        return replace(path, y=y.reshape(path.y.shape))

    given = jax.random.split(key, len(jax.tree.leaves(states)[0])), draws, states
    return lax.map(one, given, batch_size=AT_ONCE) if len(origin.gap.y) else jax.vmap(one)(given)


@program("repeats", "by_asset", brief=True)
@full_precision
def _round(
    key: PRNGKeyArray,
    number: Array,
    model: Model,
    draws: Params,
    states: Array,
    origin: Origin,
    portfolio: Portfolio,
    horizon: Array,
    scenario: Scenario | None,
    repeats: int,
    by_asset: bool,
) -> tuple[Path, Array | None]:
    def one(params: Params, known: Array, key: PRNGKeyArray, design: paths.Design) -> tuple:
        keys = jax.random.split(key)
        start, today, lead = scenarios.begin(keys[0], model, params, known, origin, scenario)
        future = portfolio, design, horizon, today, by_asset
        drawn = None if lead is None else lead.y
        return paths.portfolio_path(keys[1], model, params, start, *future, lead=drawn)

    keys = jax.random.split(jax.random.fold_in(key, number))
    shape = len(jax.tree.leaves(states)[0]), repeats
    design = paths.spread_out(keys[0], shape, portfolio.x.dtype)
    given = draws, states, jax.random.split(keys[1], shape), design
    found, assets = jax.vmap(jax.vmap(one, (None, None, 0, 0)))(*given)
    return found._replace(h=jnp.zeros(0)), assets if by_asset else None
