"""The priors' mass within the parameters' ranges, by which the marginal likelihood is divided."""

import math
from collections.abc import Callable
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.space import Parameter, ParameterSpace, guides_of
from jaxsv.models.parameters.stationary_supports import Remainder
from jaxsv.numerics.pytrees import Numbers
from jaxsv.priors import NormalWishart, Prior, Wishart
from jaxsv.priors.conditional import conditions_of
from jaxsv.priors.foreign import prior_bounds
from jaxsv.priors.table import parts_of
from jaxsv.runtime.devices import float64
from jaxsv.runtime.fingerprints import is_ours

FREE = np.linspace(-30, 30, 24_001)
DRAWS = 200_000
MIN_HITS = 50


def log_prior_mass(space: ParameterSpace, seed: int) -> tuple[float, float]:
    """Its logarithm and standard error: by quadrature for ranges, by simulation for constraints.

    A constraint on a fixed parameter counts too, since it limits the free ones.
    """
    rng, log_mass, weights = np.random.default_rng(seed), 0.0, np.ones(DRAWS)
    drawn = {name: np.broadcast_to(v, (DRAWS, *v.shape)) for name, v in space.fixed.items()}
    drawn |= (shared := _joint_draws(space, seed))
    supports = {name: parameter.support for name, parameter in space.parameters.items()}
    own = [name for name in space.slices if space.parameters[name].prior is not None]
    tied = [name for name in (*drawn, *own) if supports[name].ties or name in shared]
    wanted = {*tied, *(guide for name in tied for guide in supports[name].guided_by)}
    for name in space.unguided_first(own):
        parameter, support = space.parameters[name], supports[name]
        ends, prior = (support.lower, support.upper), parameter.prior
        cut = any(prior_bounds(part) != ends for part in parts_of(prior))
        cut &= ends != (-math.inf, math.inf)
        if not (cut or name in wanted):
            continue
        values, sums = _distribution(parameter)
        log_mass += float(np.sum(np.log(sums[-1]))) if cut else 0
        if name not in wanted:
            continue
        tops = np.full((DRAWS, sums.shape[1]), support.upper)
        if isinstance(support, Remainder):  # a draw below its bound, weighted, is never wasted
            tops = np.nan_to_num(support.ceiling(*guides_of(support, drawn)))
        columns = []
        for below, top in zip(sums.T, tops.reshape(DRAWS, -1).T, strict=True):
            room = np.interp(top, values, below)
            weights *= room / below[-1]
            columns.append(np.interp(rng.uniform(0, room), below, values))
        drawn[name] = np.stack(columns, axis=1).reshape(DRAWS, *parameter.shape)
    if not tied:
        return log_mass, 0.0
    weights *= np.asarray(
        jax.lax.map(partial(meets_constraints, space, tied), drawn, batch_size=2000)
    )
    if weights.sum() <= MIN_HITS * weights.max():
        raise ValueError(
            f"The priors for {', '.join(tied)} put too little mass inside their constraints to be "
            "normalised. Narrow them, or use a joint prior."
        )
    return log_mass + math.log(weights.mean()), weights.std() / weights.mean() / math.sqrt(DRAWS)


def _joint_draws(space: ParameterSpace, seed: int) -> dict[str, np.ndarray]:
    """Draws of those parameters whose joint prior may reach beyond their supports."""
    drawn = {}
    for index, (names, prior) in enumerate(space.joint.items()):
        if isinstance(prior, Wishart | NormalWishart) and prior.df <= len(prior.scale) - 1:
            raise ValueError("The Wishart prior is improper, so the model has no evidence.")
        if is_ours(prior) or all(space.parameters[name].support == Interval() for name in names):
            continue
        if not hasattr(prior, "sample"):
            raise ValueError(
                f"The joint prior for {names} needs a sample method, since the evidence depends on "
                "how much of its mass lies where those parameters may."
            )
        shapes = [space.parameters[name].shape for name in names]
        ends = np.cumsum(list(map(math.prod, shapes)))
        whole = getattr(prior, "shape", lambda: (1,))()  # a scalar law serves each element
        key = jax.random.fold_in(jax.random.key(seed), index)
        values = np.asarray(prior.sample(key, (DRAWS,) if whole else (DRAWS, ends[-1])))
        for name, shape, part in zip(names, shapes, np.split(values, ends[:-1], 1), strict=True):
            drawn[name] = part.reshape(DRAWS, *shape)
    return drawn


def own_densities(space: ParameterSpace) -> list[Callable[[np.ndarray], np.ndarray] | None]:
    """Each free element's prior density, before any constraint; None if it involves others."""

    def density(parameter: Parameter, index: int, values: np.ndarray) -> np.ndarray:
        with float64():
            return np.exp(_log_densities(parameter, values).reshape(len(values), -1)[:, index])

    return [
        partial(density, p, index)
        if p.prior and not (getattr(p.prior, "event_shape", ()) or conditions_of(p.prior))
        else None
        for p in map(space.parameters.__getitem__, space.slices)
        for index in range(math.prod(p.shape))
    ]


def _log_densities(parameter: Parameter, values: Numbers) -> np.ndarray:
    prior = cast(Prior, parameter.prior)
    return np.asarray(jax.vmap(lambda x: prior.log_prob(jnp.full(parameter.shape, x)))(values))


def _distribution(parameter: Parameter) -> tuple[Float[np.ndarray, " k"], Float[np.ndarray, "k m"]]:
    """Nodes over the range, and each element's mass below them."""
    values, log_slopes = jax.vmap(
        Interval(parameter.support.lower, parameter.support.upper).constrain
    )(jnp.asarray(FREE))
    densities = _log_densities(parameter, values)
    if densities.shape[1:] != parameter.shape:
        raise ValueError(f"{parameter.prior} is cut to a range, so it must go element by element.")
    masses = np.nan_to_num(np.exp(densities.reshape(len(FREE), -1) + log_slopes[:, None]), posinf=0)
    return np.asarray(values), (np.cumsum(masses, axis=0) - masses / 2) * (FREE[1] - FREE[0])


def meets_constraints(space: ParameterSpace, names: list[str], params: dict) -> jax.Array:
    supports = {name: space.parameters[name].support for name in names}
    free = [s.unconstrain(params[name], *guides_of(s, params)) for name, s in supports.items()]
    return jnp.all(jnp.array([jnp.isfinite(values).all() for values in free]))
