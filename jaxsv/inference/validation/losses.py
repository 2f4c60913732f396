"""Losses of risk forecasts, and tests of whether one model's are smaller than another's."""

import math

import numpy as np
import scipy
from jaxtyping import Float

Daily = Float[np.ndarray, " n"]
Losses = Float[np.ndarray, "n models"]

ROTATIONS = 5000
COSINES = 0.4  # times n^(2/3) is the number of terms
HORIZONS_A_TERM = 2.5  # or fewer, so that overlapping horizons leave their spectrum flat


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


def qlike_loss(actual: Daily, forecast: Daily) -> Daily:
    """Its mean is least at the true variance, for any unbiased measure of that (Patton, 2011)."""
    forecast = np.where(forecast > 0, forecast, np.nan)
    return actual / forecast + np.log(forecast / np.where(actual > 0, actual, 1)) - 1


def memory(days: int, horizon: int) -> int:
    """The lags that allow for the losses' autocorrelation."""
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


def confidence_set_p(losses: Losses, horizon: int, seed: int) -> Float[np.ndarray, " models"]:
    """Each model's p-value for the model confidence set of Hansen, Lunde and Nason (2011).

    It uses their range statistic, with the cosine estimate of each error (Lazarus, Lewis, Stock and
    Watson, 2018). Among equal models, the losses' mean and their slowest cosine terms are alike and
    independent. So random rotations of them give the statistic's distribution, with the noise of
    its errors, which a block bootstrap leaves out.
    """
    days, count = losses.shape
    terms = max(int(min(COSINES * days ** (2 / 3), days / (HORIZONS_A_TERM * horizon))), 1)
    parts = scipy.fft.dct(losses - losses.mean(axis=1, keepdims=True), axis=0, norm="ortho")
    gaps = parts[: terms + 1, :, None] - parts[: terms + 1, None]
    # The first element of each unit vector rises with that pair's t statistic.
    gaps /= np.maximum(np.linalg.norm(gaps, axis=0), np.finfo(float).tiny)
    left, order, worst = list(range(count)), [], []
    while left:
        own = gaps[0][np.ix_(left, left)].max(axis=1)
        order.append(left.pop(own.argmax()))
        worst.append(own.max())
    turns = np.random.default_rng(seed).normal(size=(ROTATIONS, terms + 1))
    turns /= np.linalg.norm(turns, axis=1, keepdims=True)
    found, ranges = np.ones(count), np.zeros(ROTATIONS)
    for step in reversed(range(count - 1)):
        ranges = np.maximum(ranges, np.abs(turns @ gaps[:, order[step], order[step:]]).max(axis=1))
        found[step] = np.mean(ranges >= worst[step])
    return np.maximum.accumulate(found)[np.argsort(order)]
