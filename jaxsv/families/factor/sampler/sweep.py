"""A collapsed Gibbs sweep over some of a factor model's series, with the factors integrated out.

The factors' normal given the returns is carried along. Taking one series' term out of it gives the
cavity distribution of that series' shock, and putting the new term in is an update of rank one.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from jaxsv.families.factor import collapsed, dynamics
from jaxsv.families.factor.collapsed import Days, Factors, Information, Shocks
from jaxsv.families.factor.model import FactorSV
from jaxsv.families.factor.sampler.one_series import OneSeries, one_series
from jaxsv.models.data import Data
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.batching import either
from jaxsv.numerics.matrices import small, stacked
from jaxsv.numerics.pytrees import take
from jaxsv.priors import Prior
from jaxsv.samplers.base import Position

Series = Float[Array, " n"]
# From a series' model, data, parameters, path and own row of something, to the last three anew.
Move = Callable[[OneSeries, Data, Params, Series, PyTree], tuple[Params, Series, PyTree]]


class Levelled(NamedTuple):
    """Some assets and all factors, each with a level, and all of the loadings at unit size."""

    series: Int[Array, " m"]  # the assets' numbers, and then p + j for factor j
    directions: Float[Array, "p k"]
    params: dict[str, Float[Array, " m"]]
    paths: Shocks

    @property
    def rise(self) -> Float[Array, " k"]:
        """The factors' levels."""
        return self.params["mu"][-self.directions.shape[1] :]


def levelled(
    model: FactorSV, position: Position, sizes: Float[Array, " p"], series: Int[Array, " m"]
) -> Levelled:
    loadings = position["loadings"]
    squares = jnp.mean((loadings / sizes[:, None]) ** 2, axis=0)
    rise = jnp.log(squares) if "loadings" in model.space().slices else jnp.zeros_like(squares)
    params = {name: position[name] for name in dynamics.NAMES if name in position}
    params["mu"] = jnp.concatenate([position["mu"], rise])
    paths = position["h"][:, series].T + jnp.pad(rise, (model.p, 0))[series, None]
    return Levelled(series, loadings * jnp.exp(-rise / 2), take(params, series), paths)


def unlevelled(state: Levelled, position: Position) -> Position:
    """The position, with these series in the place of its own."""
    series, rise, count = state.series, state.rise, len(state.series) - len(state.rise)
    names = sorted(state.params.keys() - {"mu"})
    moved = {name: position[name].at[series].set(state.params[name]) for name in names}
    moved["mu"] = position["mu"].at[series[:count]].set(state.params["mu"][:count])
    moved["h"] = position["h"].at[:, series].set(state.paths.T - jnp.pad(rise, (count, 0)))
    return position | moved | {"loadings": state.directions * jnp.exp(rise / 2)}


def sweep(
    model: FactorSV,
    data: Data,
    days: Days,
    state: Levelled,
    loadings_prior: Prior | None,
    move: Move,
    extras: PyTree,
    others: Information | None = None,
) -> tuple[Levelled, PyTree]:
    """`days` has any λ_t divided out. It and `extras` have a row for each of the state's series.

    `others` is what the remaining assets say of the factors, at the state's loadings.
    """
    rows = collapsed.rows_of(state.directions)[state.series]
    precision = jnp.finfo(rows.dtype).eps

    def visit(carry: tuple[Factors, Information], given: tuple) -> tuple[tuple, tuple]:
        (factors, information), (index, row, y, seen, params, path, extra) = carry, given
        own_days = Days(y, seen, days.has_next)
        old = collapsed.sites_of(params, path, own_days, params["mu"])
        information = _added(information, row, -old.weight, -old.pull(y))
        # Where an asset all but decides a factor, its site cannot be divided out.
        close = jnp.max(old.weight * _along(row, factors)[1]) > 1 - precision**0.25
        factors, weight, pull = either(
            close & (index < model.p),
            lambda: (information.moments(), 0 * y, 0 * y),
            lambda: (factors, old.weight, old.pull(y)),
        )
        reach, spread, fitted = _along(row, factors)
        others = jnp.maximum(1 - weight * spread, 100 * precision)  # their share of the precision
        observed = seen & data.observed & (others > 100 * precision)
        shock = y - (fitted - spread * pull) / others
        noise = jnp.where(observed, jnp.maximum(spread, 0) / others, 0)
        own = Data(jnp.where(observed, shock, 0), observed, noise, ahead=data.ahead)

        series = one_series(model, index, loadings_prior, state.directions, params["mu"])
        params, path, extra = move(series, own, params, path, extra)
        params = params | {"mu": series.level_at(params)}

        new = collapsed.sites_of(params, path, own_days, params["mu"])
        change, gain = new.weight - weight, reach / (others + new.weight * spread)
        mean = factors.mean + gain * (new.pull(y) - pull - change * fitted)
        factors = Factors(mean, factors.covariance - (change * gain)[:, None] * reach)
        return (factors, _added(information, row, new.weight, new.pull(y))), (params, path, extra)

    sites = collapsed.sites_of(state.params, state.paths, days, state.params["mu"])
    first = collapsed.added(collapsed.information_of(rows, sites, days.y), others)
    given = state.series, rows, days.y, days.seen, state.params, state.paths, extras
    params, paths, extras = lax.scan(visit, (first.moments(), first), given)[1]
    return state._replace(params=params, paths=paths), extras


def _along(row: Float[Array, " k"], factors: Factors) -> tuple[Float[Array, "k n"], Series, Series]:
    """The covariances of row'f with the factors, its variance, and its mean."""
    reach = small.total(a * column for a, column in zip(row, factors.covariance, strict=True))
    return reach, stacked.inner(row[:, None], reach), stacked.inner(row[:, None], factors.mean)


def _added(old: Information, row: Float[Array, " k"], weight: Series, pull: Series) -> Information:
    precision = old.precision + jnp.outer(row, row)[..., None] * weight
    return Information(precision, old.pull + row[:, None] * pull)
