"""The log score of a day that a fit's draws cannot explain, by path sampling.

Shrink the day's returns towards their predictive mean, y(s) = m + s (y − m). At a small s they are
ordinary, and the filter scores them well. From there, d log p(y(s) | past)/ds is the posterior mean
of d log p(y(s) | h, θ)/ds given the past and y(s), which a chain estimates (Gelman and Meng, 1998).
A Gauss–Legendre rule in log s adds those slopes up.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.inference.forecasting.window import Forecasts, Window
from jaxsv.inference.starts import Chain
from jaxsv.likelihood.filters.base import Posterior
from jaxsv.likelihood.particle_step import particle_step_of
from jaxsv.models.abilities.realized import without_realized
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.pytrees import Numbers, take

STAGES = 5
ORDINARY = 1.5  # a Mahalanobis distance at which any filter scores a day well
SCALE_SAMPLES = 16  # for each draw, where λ cannot be integrated out


class Ray(NamedTuple):
    """The line from a day's predictive mean to its returns."""

    mean: Float[np.ndarray, "*p"]
    step: Float[np.ndarray, "*p"]
    start: float  # the s at which the day is ordinary

    def at(self, share: float) -> Float[np.ndarray, "*p"]:
        return self.mean + share * self.step

    def stages(self) -> tuple[Float[np.ndarray, " stages"], Float[np.ndarray, " stages"]]:
        """Each stage's s, and the weight of its slope."""
        nodes, weights = np.polynomial.legendre.leggauss(STAGES)
        shares = self.start ** ((1 - nodes) / 2)
        return shares, -np.log(self.start) / 2 * weights * shares


def ray_of(window: Window, forecasts: Forecasts, index: int) -> Ray:
    day, mean = take(window.ahead.days, index), np.asarray(forecasts.mean[index])
    seen = np.ravel(day.observed if day.seen is None else day.seen)
    step = np.asarray(day.y - mean)
    gaps, covariance = step.ravel()[seen], forecasts.covariance[index, 0][np.ix_(seen, seen)]
    distance = np.sqrt(gaps @ np.linalg.solve(covariance, gaps))
    return Ray(mean, step, ORDINARY / float(np.fmax(distance, 2 * ORDINARY)))


def with_ordinary_day(window: Window, index: int, ray: Ray) -> Window:
    days = _with_returns(window.ahead.days, index, ray.at(ray.start))
    return window._replace(ahead=window.ahead._replace(days=days))


def stage_chains(chain: Chain, ray: Ray) -> list[Chain]:
    """One for each stage, from a chain whose last day is the surprising one."""
    return [
        chain._replace(
            run_key=chain.run_key ^ np.uint32(number + 1),
            data=_with_returns(chain.data, int(chain.last), ray.at(share)),
        )
        for number, share in enumerate(ray.stages()[0])
    ]


def mean_slope(
    _settings: None, _shared: tuple, run: tuple[Chain, Posterior, Numbers]
) -> Float[Array, ""]:
    """The derivative along a step of the last day's log density, averaged over a chain's draws."""
    chain, posterior, step = run
    day = without_realized(take(chain.data, jnp.asarray(chain.last)))

    def slope(key: Array, params: Params, h: Array) -> Array:
        def at(y: Array) -> Array:
            return _log_density(key, chain.model, params, h, day._replace(y=y))

        return jax.jvp(at, (day.y,), (jnp.asarray(step, day.y.dtype),))[1]

    keys = jax.random.split(jax.random.wrap_key_data(chain.start_key), len(posterior.last_state))
    return jax.vmap(slope)(keys, posterior.draws, posterior.last_state).mean()


def _log_density(key: Array, model: Model, params: Params, h: Array, day: Data) -> Array:
    if not scales_of(model).needed:
        return model.observation(params, h, day).log_prob(day.y)
    step = particle_step_of(model, params)
    normals = jax.random.normal(key, (step.weighing_normals, SCALE_SAMPLES), h.dtype)
    states = jnp.repeat(h[..., None], SCALE_SAMPLES, -1)
    return jax.nn.logsumexp(step.weigh(states, day, normals)[0])


def _with_returns(data: Data, index: int, values: np.ndarray) -> Data:
    """The score is the returns' alone, so the day loses any realized variance."""
    y: Any = np.array(data.y)
    y[index] = values
    if data.measured is None:
        return data._replace(y=y)
    return data._replace(y=y, measured=data.measured & (np.arange(len(y)) != index))
