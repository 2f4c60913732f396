"""The deviance information criterion (DIC; Spiegelhalter, Best, Carlin and van der Linde, 2002).

The latent path is integrated out. Call it with float64 enabled.
"""

import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxsv.inference.estimates import (
    GRID,
    REPLICATES,
    each_likelihood,
    estimator_for,
    log_mean,
    mean_of_chains,
)
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors.scales import scales_of
from jaxsv.runtime.fingerprints import is_ours


class DIC(NamedTuple):
    value: float  # smaller is better
    error: float  # the Monte Carlo standard error
    effective_parameters: float  # p_D


def deviance_criterion(
    seed: int,
    model: Model,
    data: Data,
    mean: dict[str, np.ndarray],
    draws: dict[str, Float[np.ndarray, "samples *shape"]],
) -> DIC:
    """2 E[D(θ)] − D(E[θ]), where D is −2 log p(y | θ): Ishihara, Omori and Asai (2014, §5.3)."""
    batch = {name: np.concatenate([[mean[name]] * REPLICATES, draws[name]]) for name in mean}
    key, logs = jax.random.key(seed), np.full(1, np.nan)
    if is_ours(model) and not (model.state_shape or scales_of(model).needed):
        logs = np.asarray(each_likelihood(key, model, batch, data, GRID))
    if np.isnan(logs).any():
        estimator = estimator_for(key, model, mean, data, None)
        # An estimate may collapse, and its log would swamp the average. A pair seldom does.
        pair = [
            each_likelihood(own, model, batch, data, estimator) for own in jax.random.split(key)
        ]
        logs = np.logaddexp(*np.asarray(pair)) - math.log(2)
    at_mean = log_mean(logs[:REPLICATES])
    average = mean_of_chains(logs[None, REPLICATES:])
    # The log of an unbiased estimate is too low by half its variance.
    bias = logs[:REPLICATES].var(ddof=1) / 2
    error = math.hypot(
        4 * average.error, 2 * at_mean.error, 4 * bias * (2 / (REPLICATES - 1)) ** 0.5
    )
    effective = float(2 * (at_mean.value - average.value - bias))
    return DIC(2 * effective - 2 * at_mean.value, error, effective)
