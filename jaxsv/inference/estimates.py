"""Monte Carlo estimates with their standard errors."""

import math
from typing import NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv import likelihood
from jaxsv.likelihood import particle
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.padding import as_missing_days
from jaxsv.models.parameters.space import Given, Params
from jaxsv.numerics.batching import map_in_batches
from jaxsv.numerics.convergence import error_of_mean
from jaxsv.runtime.fingerprints import is_ours
from jaxsv.runtime.programs import program

REPLICATES = 10
MOST_SD = 1.0  # of a log-likelihood's estimates


class Estimate(NamedTuple):
    value: float
    error: float  # the Monte Carlo standard error


def log_mean(logs: Float[np.ndarray, " m"]) -> Estimate:
    """The log of the mean of independent terms, given their logs."""
    error = np.std(scipy.special.softmax(logs), ddof=1) * math.sqrt(len(logs))
    return Estimate(float(scipy.special.logsumexp(logs) - math.log(len(logs))), float(error))


def mean_of_chains(chains: Float[np.ndarray, "chains draws"]) -> Estimate:
    varies = chains.shape[1] >= 4 and np.ptp(chains) > 0
    error = error_of_mean(chains) if varies else chains.std() / chains.size**0.5
    return Estimate(float(chains.mean()), float(error))


class Estimator(NamedTuple):
    """A method of `log_likelihood`, and its number of particles."""

    method: str
    particles: int | None = None


GRID = Estimator("grid")
FILTERS = Estimator("auxiliary", 1000), Estimator("auxiliary", 10_000)


def estimate_likelihood(key: PRNGKeyArray, model: Model, params: Given, data: Data) -> Estimate:
    """By the grid where it serves, and else from many particles."""
    exact = math.nan if model.state_shape else _repeated(key, model, params, data, GRID)[0]
    if math.isfinite(exact):
        return Estimate(float(exact), 0.0)
    estimator = estimator_for(key, model, params, data, None)
    return log_mean(_repeated(key, model, params, data, estimator))


def estimator_for(
    key: PRNGKeyArray, model: Model, params: Given, data: Data, guided: int | None
) -> Estimator:
    """The quickest that is right at these parameters. `guided` is that method's particles.

    Guided particles rest on a Gaussian for the whole path, which suits jaxsv's own models. With a
    user's equations it may be far off, so they are tried first, against the grid if there is one.
    """
    if is_ours(model) or not model.has_latent_path:
        return Estimator("guided", guided)
    exact = math.nan if model.state_shape else _repeated(key, model, params, data, GRID)[0]
    for estimator in (Estimator("guided", guided), *FILTERS):
        logs = _repeated(key, model, params, data, estimator)
        value, error = log_mean(logs)
        if logs.std(ddof=1) < MOST_SD and not abs(value - exact) > 4 * error + 0.05:
            return estimator
    if math.isnan(exact):
        raise ValueError(
            f"The likelihood of {model} cannot be estimated well enough, since the particles' "
            "weights collapse. Compare its backtests instead."
        )
    return GRID


def _repeated(
    key: PRNGKeyArray, model: Model, params: Given, data: Data, estimator: Estimator
) -> Float[np.ndarray, " replicates"]:
    count = 1 if estimator == GRID else REPLICATES
    batch = jax.tree.map(lambda value: np.broadcast_to(value, (count, *np.shape(value))), params)
    return np.asarray(each_likelihood(key, model, batch, data, estimator))


@program("estimator")
def each_likelihood(
    key: PRNGKeyArray, model: Model, batch: Params, data: Data, estimator: Estimator
) -> Array:
    def one(given: tuple[PRNGKeyArray, Params]) -> Array:
        days = as_missing_days(data)
        return likelihood.evaluate(model, given[1], days, *estimator, given[0], raw=True)

    keys = jax.random.split(key, len(next(iter(batch.values()))))
    return map_in_batches(one, (keys, batch), filter_size(model, data, particle.PARTICLES))


def filter_size(model: Model, data: Data, particles: int) -> int:
    """Roughly how many values one estimate of the likelihood holds, with its Gaussian guide."""
    states = math.prod(model.state_shape)
    return 100 * states * (len(data.y) * states + particles)
