"""A fit's predictive distribution: as paths, and as a mixture for a portfolio's return."""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.inference.forecasting import portfolio as paths
from jaxsv.inference.forecasting.portfolio import NoTradeDays, Portfolio
from jaxsv.inference.forecasting.prediction import Origin, first_state, gap_before, predict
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
from jaxsv.models.data import Gaps
from jaxsv.models.handling import without_priors
from jaxsv.models.parameters.space import Params
from jaxsv.models.simulation import Simulation
from jaxsv.numerics import weights
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.pytrees import take
from jaxsv.runtime.devices import float64
from jaxsv.runtime.programs import program

ROUND = 32_000  # paths
MOST_ROUNDS = 64
MOST_WORK = 50_000_000  # values of the state over all of the rounds' steps
AT_ONCE = 2000  # paths, where each has the particles that cross a gap


class Predictive:
    """It keeps only what forecasts need of a fit. Make it in float64."""

    def __init__(self, fit: Run, seed: int) -> None:
        self.model, self.seed, y = without_priors(fit.model), seed, fit.y.to_numpy()
        past = np.asarray(arguments.as_table(fit.model, covariates_of(fit), len(y), y.dtype)[1])
        lags, gap = gap_before(y, past, self.model.lags)
        # It starts before any gap, where only the kept paths have a state.
        day, kept = -1 - len(gap.y), with_paths(fit) if len(gap.y) else slice(None)
        states = fit.paths[:, :, day] if len(gap.y) else fit.records.last_state
        self.states, self.draws = pooled(np.asarray(states)), pooled_draws(fit, kept)
        own, count = shares(fit, kept), len(self.states)
        self.shares = np.full(count, 1 / count) if own is None else own
        last = take(data_of(fit), day)
        self.origin = Origin(
            last if last.gaps is None else last._replace(gaps=Gaps(None)), lags, gap
        )
        self.round_shape = min(count, ROUND), math.ceil(ROUND / count)
        self.round_size = math.prod(self.round_shape)
        self._kept: tuple[tuple, dict[int, paths.Path]] = (), {}

    def paths(
        self, count: int, x: Float[np.ndarray, "steps k"], still: NoTradeDays | None
    ) -> tuple[Draws, Simulation]:
        """The parameters behind each path, and the paths."""
        params, states = self._spaced(count)
        key = jax.random.key(self.seed)
        return params, _paths(key, self.model, params, states, self.origin, x, still)

    def mixture(self, portfolio: Portfolio, horizon: int, number: int) -> NormalMixture:
        """One round of paths, with a row for each draw in the order of the chains.

        Horizons up to the same power of two share their paths, and the last of these are kept.
        """
        reach = min(1 << (horizon - 1).bit_length(), len(portfolio.x))
        if self._kept[0] != (asked := (reach, portfolio.weights.tobytes())):
            self._kept = asked, {}
        rounds, (draws, repeats) = self._kept[1], self.round_shape
        first = 1 << (horizon - 1).bit_length() >> 1
        if number not in rounds:
            if reach == 1:
                portfolio = portfolio._replace(weights=portfolio.weights[:1], x=portfolio.x[:1])
            given = self.model, *self._spaced(draws), self.origin, portfolio, reach
            with float64():
                found = _round(jax.random.key(self.seed), number, *given, repeats)
            rounds[number] = jax.tree.map(lambda a: np.asarray(a)[..., first:reach].copy(), found)
        return paths.as_mixture(rounds[number], horizon - 1 - first)

    def most_rounds(self, horizon: int) -> int:
        work = self.round_size * horizon * self.states[0].size
        return min(MOST_WORK // work, MOST_ROUNDS)

    def _spaced(self, count: int) -> tuple[Draws, np.ndarray]:
        return take((self.draws, self.states), weights.spaced(self.shares, count))


@program()
@full_precision
def _paths(
    key: PRNGKeyArray,
    model: Model,
    draws: Params,
    states: Array,
    origin: Origin,
    x: Array,
    still: NoTradeDays | None,
) -> Simulation:
    def one(own: tuple) -> Simulation:
        path = predict(own[0], model, own[1], own[2], origin, x)
        if still is None:
            return path
        idle = still.draw(jax.random.fold_in(own[0], len(x) + 3), (len(x),))
        y = jnp.where(idle, still.returns, path.y.reshape(idle.shape))
        return replace(path, y=y.reshape(path.y.shape))

    given = jax.random.split(key, len(states)), draws, states
    return lax.map(one, given, batch_size=AT_ONCE) if len(origin.gap.y) else jax.vmap(one)(given)


@program("repeats")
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
    repeats: int,
) -> paths.Path:
    def one(params: Params, h: Array, key: PRNGKeyArray, design: paths.Design) -> paths.Path:
        keys = jax.random.split(key)
        start = first_state(keys[0], model, params, h, origin)
        return paths.portfolio_path(keys[1], model, params, start, portfolio, design, horizon)

    def of_draw(own: tuple) -> paths.Path:
        return jax.vmap(one, (None, None, 0, 0))(*own)

    keys, shape = jax.random.split(jax.random.fold_in(key, number)), (len(states), repeats)
    design = paths.spread_out(keys[0], shape, portfolio.x.dtype)
    given = draws, states, jax.random.split(keys[1], shape), design
    return jax.vmap(of_draw)(given)._replace(h=jnp.zeros(0))
