"""How much of the priors' mass lies where the parameters may. Evidence must divide by it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxsv.models.parameters import Parameter, ParameterSpace, prior_bounds
from jaxsv.models.prior_table import Elementwise
from jaxsv.models.supports import Interval
from jaxsv.numerics.precision import float64
from jaxsv.priors import Fixed, NormalWishart, Wishart

FREE = np.linspace(-30, 30, 24_001)
DRAWS = 200_000
MIN_HITS = 50


def log_prior_mass(space: ParameterSpace, seed: int) -> tuple[float, float]:
    """Its logarithm and standard error: by quadrature for ranges, by simulation for constraints."""
    for prior in space.joint.values():
        if isinstance(prior, Wishart | NormalWishart) and prior.df <= len(prior.scale) - 1:
            raise ValueError("The Wishart prior is improper, so the model has no evidence.")
    rng, log_mass, drawn = np.random.default_rng(seed), 0.0, {}
    own = {name: p for name, p in space.parameters.items() if p.prior is not None}
    tied = [name for name in space.slices if name in own and own[name].support.ties]
    guides = {guide for name in tied for guide in own[name].support.guided_by} & own.keys()
    for name, parameter in own.items():
        if isinstance(parameter.prior, Fixed):
            drawn[name] = np.broadcast_to(parameter.prior.value, (DRAWS, *parameter.shape))
            continue
        ends = (parameter.support.lower, parameter.support.upper)
        parts = (
            parameter.prior.parts if isinstance(parameter.prior, Elementwise) else [parameter.prior]
        )
        cut = any(prior_bounds(part) != ends for part in parts)
        wanted = name in {*tied, *guides}
        if (cut or wanted) and ends != (-math.inf, math.inf):
            values, sums = _distribution(parameter)
            log_mass += float(np.sum(np.log(sums[-1]))) if cut else 0
            if wanted:
                columns = [np.interp(rng.uniform(0, s[-1], DRAWS), s, values) for s in sums.T]
                drawn[name] = np.stack(columns, axis=1).reshape(DRAWS, *parameter.shape)
    if not tied:
        return log_mass, 0.0
    hits = int(jnp.sum(jax.lax.map(partial(_allowed, space, tied), drawn, batch_size=2000)))
    if hits < MIN_HITS:
        raise ValueError(
            f"The priors for {', '.join(tied)} put too little mass inside their constraints to be "
            "normalised. Narrow them, or use a joint prior."
        )
    return log_mass + math.log(hits / DRAWS), math.sqrt(1 / hits - 1 / DRAWS)


def own_densities(space: ParameterSpace) -> list[Callable[[np.ndarray], np.ndarray] | None]:
    """Each free element's prior density, before any constraint; None under a joint prior."""

    def density(parameter: Parameter, index: int, values: np.ndarray) -> np.ndarray:
        with float64():
            return np.exp(_log_densities(parameter, values).reshape(len(values), -1)[:, index])

    return [
        partial(density, p, index) if p.prior and not getattr(p.prior, "event_shape", ()) else None
        for p in map(space.parameters.__getitem__, space.slices)
        for index in range(math.prod(p.shape))
    ]


def _log_densities(parameter: Parameter, values: Any) -> np.ndarray:
    prior: Any = parameter.prior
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


def _allowed(space: ParameterSpace, names: list[str], params: dict) -> jax.Array:
    supports = {name: space.parameters[name].support for name in names}
    free = [
        s.unconstrain(params[name], *map(params.get, s.guided_by)) for name, s in supports.items()
    ]
    return jnp.all(jnp.array([jnp.isfinite(values).all() for values in free]))
