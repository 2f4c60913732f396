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
from jaxsv.runtime.programs import program

REPLICATES = 10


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


def estimate_likelihood(key: PRNGKeyArray, model: Model, params: Given, data: Data) -> Estimate:
    """By the auxiliary particle filter for one series, and by guided particles for several."""
    batch = jax.tree.map(lambda value: np.broadcast_to(value, (REPLICATES, *value.shape)), params)
    method = "guided" if model.observation_shape else "auxiliary"
    return log_mean(np.asarray(each_likelihood(key, model, batch, data, method)))


@program("method")
def each_likelihood(
    key: PRNGKeyArray, model: Model, batch: Params, data: Data, method: str
) -> Array:
    def one(given: tuple[PRNGKeyArray, Params]) -> Array:
        return likelihood.evaluate(model, given[1], as_missing_days(data), method, None, given[0])

    keys = jax.random.split(key, len(next(iter(batch.values()))))
    return map_in_batches(one, (keys, batch), filter_size(model, data, particle.PARTICLES))


def filter_size(model: Model, data: Data, particles: int) -> int:
    """Roughly how many values one estimate of the likelihood holds, with its Gaussian guide."""
    states = math.prod(model.state_shape)
    return 100 * states * (len(data.y) * states + particles)
