"""Each asset's part of a portfolio's risk, by Euler's rule (Tasche, 2008).

An asset's part of the value at risk is its mean loss given that the portfolio loses just that much,
and its part of the expected shortfall is its mean loss beyond there. Each is a weighted regression
of the asset's loss on the portfolio's, read at the portfolio's known figure. The losses add up to
the regressor, so the parts add up to that figure exactly.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Pair = Float[np.ndarray, " 2"]  # the value at risk and the expected shortfall
Parts = Float[np.ndarray, "2 p"]

BATCHES = 40
BANDWIDTH = 0.5  # of the kernel about the value at risk, in mean excesses over it


class Outcomes(NamedTuple):
    """Weighted paths, with a row for each draw in the order of the chains."""

    assets: Float[np.ndarray, "draws repeats p"]
    weight: Float[np.ndarray, "draws repeats"]


def split(rounds: Iterable[Outcomes], totals: Pair, errors: Pair) -> tuple[Parts, Parts]:
    """The parts, and their standard errors, by the jackknife over stretches of the chains."""
    sums = np.sum([_sums(outcomes, totals) for outcomes in rounds], axis=0)
    parts, slopes = _regressed(sums.sum(0))
    others = _regressed(sums.sum(0) - sums)[0]
    return parts, np.hypot(np.sqrt(others.var(0) * (len(sums) - 1)), slopes * errors[:, None])


def _sums(outcomes: Outcomes, totals: Pair) -> Float[np.ndarray, "batches 2 2 2+p"]:
    """Weighted sums of (1, gap) times (1, gap, each loss), where the gap is from the figure."""
    losses = np.where(outcomes.weight[..., None] > 0, -outcomes.assets, 0)
    gaps = losses.sum(-1) - totals[:, None, None]
    kernels = np.ones_like(gaps)
    if (excess := totals[1] - totals[0]) > 0:  # or else the whole tail is one point
        kernels = np.stack([np.exp(-((gaps[0] / (BANDWIDTH * excess)) ** 2) / 2), gaps[0] > 0])
    weights = np.stack([kernels, kernels * gaps], axis=1) * outcomes.weight
    own = [weights.sum(-1), np.sum(weights * gaps[:, None], axis=-1)]
    rows = np.concatenate(
        [np.stack(own, -1), np.einsum("abdr,drp->abdp", weights, losses, optimize=True)], axis=-1
    )
    batches = np.array_split(rows, min(BATCHES, len(losses)), axis=2)
    return np.array([batch.sum(2) for batch in batches])


def _regressed(sums: Float[np.ndarray, "*batches 2 2 2+p"]) -> tuple[np.ndarray, np.ndarray]:
    """The intercepts and the slopes."""
    with np.errstate(invalid="ignore", divide="ignore"):
        means, products = np.moveaxis(sums / sums[..., :1, :1], -2, 0)
        covariances = products - means[..., 1:2] * means
        varies = covariances[..., 1:2] > 1e-20 * np.sum(means[..., 2:] ** 2, -1, keepdims=True)
        slopes = np.where(varies, covariances[..., 2:] / covariances[..., 1:2], 0)
    return means[..., 2:] - slopes * means[..., 1:2], slopes
