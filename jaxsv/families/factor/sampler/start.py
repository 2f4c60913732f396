"""Where a factor model's chain begins: EM, with volatilities that are constant for weeks at a time.

Each chain makes several searches from random loadings, and picks one by its likelihood plus noise.
So chains part ways where two arrangements of the factors fit nearly as well, and agree where one is
far the better.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.families.factor import collapsed
from jaxsv.families.factor.collapsed import Days, Likelihood, Shocks, Sites
from jaxsv.families.factor.model import FactorSV
from jaxsv.models.abilities.panel import rough_sizes, seen_in
from jaxsv.models.data import Data
from jaxsv.numerics.pytrees import take

SEARCHES, ROUNDS = 8, 50
SELECTION_NOISE = 10  # the sd of that noise, which is about how far this likelihood can be trusted
SCATTER = 0.15  # of each column, added to the others at the end
SPELL = 20  # days
PRIOR_DAYS = 4  # what a series' usual variance counts for in each spell
LEAST_NOISE = 1e-3  # of an asset's variance


class _Guess(NamedTuple):
    loadings: Float[Array, "p k"]
    variances: Shocks


def search(key: PRNGKeyArray, model: FactorSV, data: Data) -> dict[str, Any]:
    p, k, dtype, fixed = model.p, model.factors, data.y.dtype, model.space().fixed
    means = (
        {"constant": jnp.asarray(fixed.get("constant", _means(data)), dtype)}
        if model.constant
        else {}
    )
    data = collapsed.centred(data, means)
    days, sizes = collapsed.days_of(data, k), rough_sizes(data)[:, None]
    days = days._replace(y=jnp.clip(days.y / jnp.pad(sizes, ((0, k), (0, 0)), "edge"), -8, 8))
    noise = jax.random.normal(key, (SEARCHES, p + k + 1, k), dtype)
    firsts = noise[:, :p] * model.free / k**0.5
    if "loadings" in fixed:
        firsts = (jnp.asarray(fixed["loadings"], dtype) / sizes)[None]

    def climb(first: Float[Array, "p k"]) -> tuple[Array, _Guess]:
        def improve(_: Array, guess: _Guess) -> _Guess:
            return _improve(model, days, guess)

        guess = lax.fori_loop(0, ROUNDS, improve, _Guess(first, jnp.ones_like(days.y)))
        squares = Likelihood(_sites(guess, days), days, k)(collapsed.rows_of(guess.loadings))
        return squares.log_density(None).sum(), guess

    heights, guesses = lax.map(climb, firsts)
    loadings, variances = take(
        guesses, jnp.nanargmax(heights + SELECTION_NOISE * noise[: len(heights), -1, 0])
    )
    loadings += SCATTER * loadings @ noise[0, p:-1] * model.free
    h = jnp.log(variances) + 2 * jnp.pad(jnp.log(sizes), ((0, k), (0, 0)))
    start = {"loadings": loadings * sizes, "mu": h[:p].mean(1), "phi": 0.9, "sigma": 0.3}
    return start | means | {"rho": 0.0, "nu": 15.0, "h": h.T}


def _means(data: Data) -> Float[Array, " p"]:
    return data.y.sum(0) / jnp.maximum(seen_in(data).sum(0, dtype=data.y.dtype), 1)


def _sites(guess: _Guess, days: Days) -> Sites:
    logs = jnp.where(days.seen, jnp.log(guess.variances), 0)
    return Sites(days.seen / guess.variances, None, logs)


def _improve(model: FactorSV, days: Days, guess: _Guess) -> _Guess:
    p, k, sites = model.p, model.factors, _sites(guess, days)
    loadings, identity, free = guess.loadings, jnp.eye(k, dtype=days.y.dtype), model.free
    traded = days.seen[:p].any(0)
    mean, covariance = collapsed.given_returns(collapsed.rows_of(loadings), sites, days.y)
    if "loadings" in model.space().slices:
        moments, weight = covariance + mean[:, None] * mean, sites.weight * traded
        crossed = jnp.einsum("in,abn->iab", weight, moments)
        system = jnp.where(free[:, None] & free[..., None], crossed[:p], 0) + identity
        sides = (weight * days.y)[:p] @ mean.T * free
        loadings = jnp.linalg.solve(system, sides[..., None])[..., 0]
        mix = _remix(crossed[p:], guess.variances[p:], traded, bool(free.all()))
        loadings, mean = loadings @ jnp.linalg.inv(mix) * free, mix @ mean
        covariance = jnp.einsum("ab,bcn,dc->adn", mix, covariance, mix)
    rows = collapsed.rows_of(loadings)
    unsure = jnp.einsum("iab,abn->in", rows[:, None] * rows[..., None], covariance)
    return _Guess(loadings, _by_spell((days.y - rows @ mean) ** 2 + unsure, days.seen & traded))


def _remix(
    crossed: Float[Array, "k k k"], variances: Float[Array, "k n"], traded: Array, shear: bool
) -> Float[Array, "k k"]:
    """New factors as sums of the old, since EM alone would crawl along these directions.

    They get a typical variance of one. A Newton step, as in Pham (2001), makes them uncorrelated
    in calm spells and in wild ones alike.
    """
    count, identity = traded.sum(dtype=crossed.dtype), jnp.eye(len(crossed), dtype=crossed.dtype)
    shares = traded / count
    slopes = jnp.sum(crossed * identity[..., None], axis=1) * (1 - identity) / count
    curvatures = 1.02 * (shares / variances) @ variances.T
    step = (curvatures.T * slopes - slopes.T) / (curvatures * curvatures.T - 1)
    step /= jnp.maximum(1, 2 * jnp.linalg.norm(step))
    return jnp.exp(-jnp.log(variances) @ shares / 2)[:, None] * (identity - float(shear) * step)


def _by_spell(squares: Shocks, seen: Array) -> Shocks:
    def totals(values: Shocks) -> Float[Array, "m spells"]:
        padded = jnp.pad(jnp.where(seen, values, 0), ((0, 0), (0, -seen.shape[1] % SPELL)))
        return padded.reshape(len(values), -1, SPELL).sum(2)

    sums, counts = totals(squares), totals(jnp.ones_like(squares))
    usual = ((sums.sum(1) + 0.1) / (counts.sum(1) + 0.1) + LEAST_NOISE)[:, None]
    variances = (sums + PRIOR_DAYS * usual) / (counts + PRIOR_DAYS)
    return jnp.repeat(variances, SPELL, axis=1)[:, : seen.shape[1]]
