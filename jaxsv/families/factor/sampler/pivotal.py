"""The few assets that come nearest to deciding a factor, and so cannot move with it held fixed.

They and the factors' own log variances move one at a time, with the factors integrated out.

An asset's leverage, in the regression of a day's returns on the loadings, is the share of its
shock's variance that is put down to noise in the factors. A day's leverages add up to under k, so
few of them can be large.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsv.families.factor import collapsed
from jaxsv.families.factor.collapsed import Days, Information, Shocks
from jaxsv.families.factor.model import FactorSV
from jaxsv.families.factor.sampler import sweep
from jaxsv.families.factor.sampler.one_series import OneSeries
from jaxsv.families.factor.sampler.sweep import Levelled, Series
from jaxsv.models import padding
from jaxsv.models.abilities.panel import seen_in
from jaxsv.models.data import Data
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.over_time.recurrences import is_parallel
from jaxsv.numerics.pytrees import take
from jaxsv.numerics.symmetric import matmul
from jaxsv.priors import Prior
from jaxsv.samplers.whitening import series_kernel
from jaxsv.samplers.whitening.series_kernel import Proposal, WhitenedInfo, WhitenedState
from jaxsv.samplers.whitening.series_variables import Reference, at_level, point_at

Latest = tuple[Float[Array, "m d"], WhitenedInfo]  # each series' coordinates and rates, to tune by

SPARE = 2  # pivotal assets, beyond one for each factor
FEWEST_OTHERS = 30  # fewer lanes than this save too little time to repay their slower mixing
EVERY = 16  # days, between those whose leverages count
FIXED_COUNTS = 5, 3  # of parameter moves and of leapfrog steps, on an accelerator


class SeriesTuning(NamedTuple):
    """Each has a row for each series. The first three are running moments of the draws."""

    path: Shocks
    variance: Shocks
    level: Float[Array, " m"]
    proposal: Proposal
    step_size: Float[Array, " m"]


def are_all(model: FactorSV) -> bool:
    """Whether there are so few assets that all count as pivotal."""
    return model.p < model.factors + SPARE + FEWEST_OTHERS


def choose(
    model: FactorSV, data: Data, loadings: Float[Array, "p k"], paths: Shocks
) -> Int[Array, " few"]:
    """The pivotal assets' numbers, and then p + j for each factor j.

    The loadings and the paths come from the tuning, so that the choice is fixed after the warm-up.
    The loadings are for factors whose log variances average zero.
    """
    p, k = model.p, model.factors
    if are_all(model):
        return jnp.arange(p + k)
    rise = jnp.mean(paths[p:], axis=1, where=padding.has_next(data))
    weight = jnp.exp(jnp.pad(rise, (p, 0))[:, None] - paths[:, ::EVERY])
    weight *= jnp.pad(seen := seen_in(data)[::EVERY].T, ((0, k), (0, 0)), constant_values=True)
    precision = collapsed.precision_of(collapsed.rows_of(loadings), weight)
    covariance = Information(precision, precision[0]).moments().covariance
    leverage = weight[:p] * jnp.einsum("ia,ib,abn->in", loadings, loadings, covariance)
    scores = jnp.sum(leverage**2, axis=1) / jnp.maximum(seen.sum(1, dtype=paths.dtype), 1)
    return jnp.concatenate([lax.top_k(jnp.nan_to_num(scores), k + SPARE)[1], p + jnp.arange(k)])


def tuning_for(
    tuning: SeriesTuning, state: Levelled, usual: Float[Array, "p k"], sizes: Float[Array, " p"]
) -> SeriesTuning:
    """The rows for these series. A factor takes that of the `usual` loadings nearest to its own.

    Two factors may trade places as they rotate, and would stick under each other's tuning. The
    choice is valid because the moves that use it keep the loadings' directions.
    """
    (p, k), usual = usual.shape, usual / sizes[:, None]
    cosines = matmul(state.directions.T / sizes, usual / jnp.linalg.norm(usual, axis=0))
    return take(tuning, state.series.at[-k:].set(p + jnp.argmax(jnp.abs(cosines), axis=1)))


def move(
    key: PRNGKeyArray,
    model: FactorSV,
    data: Data,
    days: Days,
    state: Levelled,
    prior: Prior | None,
    tuning: SeriesTuning,
    others: Information | None,
) -> tuple[Levelled, Latest]:
    """`days` has any λ_t divided out. It and `tuning` have a row for each of the state's series."""
    others = others and others.scaled(jnp.exp(-state.rise / 2))
    extras = jax.random.split(key, len(state.series)), tuning
    return sweep.sweep(model, data, days, state, prior, _move_series, extras, others)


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
    counts = FIXED_COUNTS if is_parallel() else ()
    state = WhitenedState({}, point, tuning)
    (_, point, _), info = series_kernel.step(key, series, data, state, *counts)
    return (
        point.frame.params,
        padding.only_inside(data, point.path, own.path),
        (point.coordinates, info),
    )
