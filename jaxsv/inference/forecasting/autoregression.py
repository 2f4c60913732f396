"""The heterogeneous autoregression of Corsi (2009), by least squares."""

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

Steps = Float[np.ndarray, " horizon"]

SPANS = np.array([1, 5, 22])
AVERAGES = (np.arange(SPANS[-1])[::-1, None] < SPANS) / SPANS  # of the last values, oldest first
FEWEST = 20  # days to regress


def forecast(values: Float[np.ndarray, " n"], horizon: int) -> tuple[Steps, Steps]:
    """Each step's mean and variance. NaN is missing."""
    filled = values[np.maximum.accumulate(np.arange(len(values)) * ~np.isnan(values))]
    targets, lags = values[len(AVERAGES) :], np.zeros((1, len(AVERAGES)))
    if len(targets):
        lags = sliding_window_view(filled, len(AVERAGES))
    design = np.column_stack([np.ones(len(lags)), lags @ AVERAGES])[:-1]
    if (used := ~np.isnan(design.sum(1) + targets)).sum() < FEWEST:
        raise ValueError(
            f"HAR needs {FEWEST} measurements in each window after its first {len(AVERAGES)}, and "
            f"one has {used.sum()}. Give a longer window, or start where the measurements do."
        )
    coefficients = np.linalg.lstsq(design[used], targets[used])[0]
    slopes = AVERAGES @ coefficients[1:]
    means, responses = list(lags[-1]), [0.0] * (len(slopes) - 1) + [1.0]
    for _ in range(horizon):
        means.append(coefficients[0] + slopes @ means[-len(slopes) :])
        responses.append(slopes @ responses[-len(slopes) :])
    variance = np.mean((targets - design @ coefficients)[used] ** 2)
    return np.array(means[-horizon:]), variance * np.cumsum(np.square(responses[-horizon - 1 : -1]))
