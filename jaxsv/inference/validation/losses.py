"""Losses of risk forecasts, and tests of whether one model's are smaller than another's."""

import math

import numpy as np
import scipy
from jaxtyping import Float

Daily = Float[np.ndarray, " n"]
Losses = Float[np.ndarray, "n models"]

RESAMPLES = 5000


def quantile_loss(outcome: Daily, value_at_risk: Daily, rate: float) -> Daily:
    """The tick loss, whose mean is least at the true value at risk."""
    margin = outcome + value_at_risk
    return margin * (rate - (margin < 0))


def fissler_ziegel_loss(
    outcome: Daily, value_at_risk: Daily, shortfall: Daily, rate: float
) -> Daily:
    """Patton, Ziegel and Chen's (2019) FZ0, whose mean is least where both measures are true.

    Its differences have no units. It needs a positive expected shortfall.
    """
    shortfall = np.where(shortfall > 0, shortfall, np.nan)
    excess = np.maximum(-outcome - value_at_risk, 0)
    return (excess / rate + value_at_risk) / shortfall + np.log(shortfall) - 1


def memory(days: int, horizon: int) -> int:
    """The lags, or the mean length of a block, that allow for the losses' autocorrelation."""
    return max(math.ceil(math.sqrt(days)), 3 * (horizon - 1))


def newey_west_error(values: Daily, lags: int) -> float:
    """The mean's standard error, by Newey and West (1987)."""
    gaps, n = values - values.mean(), len(values)
    products = np.array([gaps[lag:] @ gaps[: n - lag] for lag in range(min(lags + 1, n))])
    weights = 1 - np.arange(len(products)) / (lags + 1)
    return math.sqrt(max(2 * weights @ products - products[0], 0)) / n


def diebold_mariano(gaps: Daily, lags: int) -> tuple[float, float, float]:
    """The standard error of the mean difference in loss, its t statistic, and a two-sided p-value.

    The degrees of freedom count the error's own noise, which many lags make large (Sun, 2014).
    """
    if not (error := newey_west_error(gaps, lags)) > 0:
        return error, np.nan, np.nan
    statistic, freedom = gaps.mean() / error, len(gaps) / (lags + 1)
    return error, statistic, 2 * scipy.special.stdtr(freedom, -abs(statistic))


def confidence_set_p(losses: Losses, block: int, seed: int) -> Float[np.ndarray, " models"]:
    """Each model's p-value for the model confidence set of Hansen, Lunde and Nason (2011).

    It uses their range statistic, and the stationary bootstrap of Politis and Romano (1994).
    """
    means, noise = losses.mean(0), _resampled_means(losses - losses.mean(0), block, seed)
    gaps, noise = means[:, None] - means, noise[:, :, None] - noise[:, None]
    errors = np.maximum(np.sqrt(np.mean(noise**2, axis=0)), np.finfo(float).tiny ** 0.5)
    gaps, noise = gaps / errors, noise / errors
    found, left, highest = np.ones(len(means)), list(range(len(means))), 0.0
    while len(left) > 1:
        worst, ranges = gaps[left][:, left].max(1), noise[:, left][..., left].max((1, 2))
        highest = max(highest, np.mean(ranges >= worst.max()))
        found[left.pop(worst.argmax())] = highest
    return found


def _resampled_means(losses: Losses, block: int, seed: int) -> Float[np.ndarray, "sets models"]:
    rng, n = np.random.default_rng(seed), len(losses)
    days, sums = rng.integers(n, size=RESAMPLES), np.zeros((RESAMPLES, losses.shape[1]))
    for _ in range(n):
        sums += losses[days]
        days += 1
        days[days == n] = 0
        jumps = np.flatnonzero(rng.random(RESAMPLES) < 1 / block)
        days[jumps] = rng.integers(n, size=len(jumps))
    return sums / n
