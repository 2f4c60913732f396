"""Averages over draws that carry importance weights. Without weights, the draws count equally."""

import numpy as np
from jaxtyping import Float, Int

Weights = Float[np.ndarray, " samples"] | None


def from_logs(log_weights: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """Weights that add up to one. One that underflows is zero; if any is NaN, all of them are."""
    with np.errstate(invalid="ignore"):
        weights = np.exp(log_weights - np.max(log_weights))
    return weights / weights.sum()


def effective_size(weights: Float[np.ndarray, "*shape"]) -> float:
    """Kish's number of equally weighted draws that these are worth."""
    return float(1 / np.sum(weights**2))


def quantiles(
    values: Float[np.ndarray, "samples *shape"], levels: tuple[float, ...], weights: Weights
) -> Float[np.ndarray, "levels *shape"]:
    if weights is None:
        return np.quantile(values, levels, axis=0)
    if np.isnan(weights).any():
        return np.full((len(levels), *values.shape[1:]), np.nan)
    return np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf")


def spaced(weights: Float[np.ndarray, " samples"], count: int) -> Int[np.ndarray, " count"]:
    """Indices at evenly spaced quantiles of the weights."""
    if not np.all(np.isfinite(weights)):
        raise ValueError("The importance weights are not finite. Fit with an exact sampler.")
    spots = (np.arange(count) + 0.5) / count
    return np.minimum(np.searchsorted(np.cumsum(weights), spots), len(weights) - 1)
