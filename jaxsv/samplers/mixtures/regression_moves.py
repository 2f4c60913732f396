"""Kastner and Frühwirth-Schnatter's moves for (μ, φ, σ), which are regressions.

Each proposes from a regression's posterior under an auxiliary prior. The regression's likelihood
cancels from the acceptance ratio, which leaves the true prior over the auxiliary one, and the
first state's density.
"""

from typing import cast

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsv import priors
from jaxsv.models.base import Model
from jaxsv.models.parameters.space import ParameterSpace, Params
from jaxsv.numerics.matrices import small
from jaxsv.numerics.pytrees import Scalar
from jaxsv.samplers.mixtures.indicators import LinearData
from jaxsv.samplers.moves import metropolis
from jaxsv.samplers.sweeps.gibbs import Sweep


def move_centred(model: Model, sweep: Sweep, noise: Float[Array, " 5"]) -> tuple[Sweep, Scalar]:
    """Regress h_{t+1} on h_t, under a prior that is flat in the intercept, φ and log σ."""
    params, h, count = sweep.params, sweep.h, len(sweep.h) - 1
    before, after = jnp.mean(h[:-1]), jnp.mean(h[1:])
    lagged, led = h[:-1] - before, h[1:] - after
    square, cross = jnp.sum(lagged**2), jnp.sum(lagged * led)
    residual = jnp.sum((led - cross / square * lagged) ** 2)
    # residual/(2σ²) is a gamma variable, whose cube root is all but normal. The ratio mends that.
    shape = count / 2 - 4 / 3
    sigma = jnp.sqrt(residual / (2 * shape * (1 + noise[4] / (3 * shape**0.5)) ** 3))
    phi = cross / square + sigma * noise[0] / jnp.sqrt(square)
    intercept = after + sigma * noise[1] / count**0.5 - phi * before
    proposed = params | {"mu": intercept / (1 - phi), "phi": phi, "sigma": sigma}

    def log_weight(p: Params) -> Scalar:
        first = model.initial(p).log_prob(h[0])
        cube = residual / (2 * shape * p["sigma"] ** 2)
        over_normal = shape * (4.5 * (jnp.cbrt(cube) - 1) ** 2 + 1 - cube + jnp.log(cube))
        jacobian = jnp.log(p["sigma"] / (1 - p["phi"]))
        return _log_prior(model.space(), p) + first + jacobian + over_normal

    params, rate = metropolis.decide(
        log_weight(proposed) - log_weight(params), noise[2:4], proposed, params
    )
    return sweep._replace(params=params), rate


def move_persistence(model: Model, sweep: Sweep, noise: Float[Array, " 3"]) -> tuple[Sweep, Scalar]:
    """Regress the standardised path on its lag, under a flat prior for φ."""
    params, h = sweep.params, sweep.h
    standard = (h - params["mu"]) / params["sigma"]
    square = jnp.sum(standard[:-1] ** 2)
    phi = jnp.sum(standard[:-1] * standard[1:]) / square + noise[0] / jnp.sqrt(square)

    def log_weight(p: Params) -> Scalar:
        return _log_prior(model.space(), p) + model.initial(p).log_prob(h[0])

    proposed = params | {"phi": phi}
    params, rate = metropolis.decide(
        log_weight(proposed) - log_weight(params), noise[1:], proposed, params
    )
    return sweep._replace(params=params), rate


def move_noncentred(
    model: Model, sweep: Sweep, given: LinearData, noise: Float[Array, " 4"]
) -> tuple[Sweep, Scalar]:
    """Regress the log squares on the standardised path, for those of μ and σ that are free.

    σ ranges over the whole line here. A negative one is flipped, together with the path's sign.
    """
    space, params = model.space(), sweep.params
    standard = (sweep.h - params["mu"]) / params["sigma"]
    columns = {"mu": jnp.ones_like(standard), "sigma": standard}
    free = [name for name in columns if name in space.slices]
    weights = jnp.where(given.observed, given.inverse_sd**2, 0)
    old = jnp.stack([params[name] for name in free])
    stand_ins = zip(*(_stand_in(space.parameters[name].prior) for name in free), strict=True)
    centre, information = (jnp.array(values, old.dtype) for values in stand_ins)

    precision = jnp.array(
        [[jnp.sum(weights * columns[a] * columns[b]) for a in free] for b in free]
    )
    score = jnp.stack([jnp.sum(weights * columns[name] * (given.y - sweep.h)) for name in free])
    root = small.invert_lower(small.cholesky(precision + jnp.diag(information)))
    pull = small.dot(root, score - information * (old - centre))
    new = old + small.dot(pull + noise[: len(free)], root)

    def log_weight(values: Array) -> tuple[Scalar, Params]:
        p = params | dict(zip(free, values, strict=True))
        folded = p | {"sigma": jnp.abs(p["sigma"])}
        return _log_prior(space, folded) + jnp.sum(information * (values - centre) ** 2) / 2, p

    (new_weight, signed), old_weight = log_weight(new), log_weight(old)[0]
    moved = (
        signed | {"sigma": jnp.abs(signed["sigma"])},
        signed["mu"] + signed["sigma"] * standard,
    )
    (params, h), rate = metropolis.decide(
        new_weight - old_weight, noise[2:], moved, (params, sweep.h)
    )
    return Sweep(params, sweep.data, h), rate


def _stand_in(prior: object) -> tuple[ArrayLike, ArrayLike]:
    """The mean and precision of a normal that equals the prior, or else of a wide one."""
    if isinstance(prior, priors.Normal):
        return cast(float, prior.mean), cast(float, prior.sd) ** -2
    return 0.0, cast(float, prior.scale) ** -2 if isinstance(prior, priors.HalfNormal) else 1e-4


def _log_prior(space: ParameterSpace, params: Params) -> Scalar:
    """These proposals are not confined to the supports, so the density must be."""
    inside = jnp.array(True)
    for name in sorted(params.keys() & {"mu", "phi", "sigma"}):
        support = space.parameters[name].support
        inside &= (params[name] > support.lower) & (params[name] < support.upper)
    return jnp.where(inside, space.log_prior(params), -jnp.inf)
